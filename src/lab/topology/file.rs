//! What all topology files share: telling the format from the content, and cleaning the graph.

use super::{Graph, LinkChange, LinkSpec, MAX_ROUTERS, edge_list, graphml, mini_ndn, rocketfuel};
use crate::text::FileError;

pub(crate) const MAX_FILE_BYTES: u64 = 64 << 20;
const MAX_LINKS: usize = 1_000_000;

/// Reads a topology in any known format. Returns its largest connected part, and notes for the
/// user on what was left out.
pub(crate) fn parse(file: &str, text: &str) -> Result<(Graph, Vec<String>), FileError> {
    let mut builder = Builder::default();
    let start = text.trim_start();
    if start.starts_with('<') {
        graphml::read(file, text, &mut builder)?;
    } else if start.starts_with('{') || is_gml_or_dot(text) {
        return Err(FileError::new(
            file,
            "GML, DOT and JSON graphs are not read; export it as GraphML or an edge list",
        ));
    } else if mini_ndn::recognises(text) {
        mini_ndn::read(file, text, &mut builder)?;
    } else if rocketfuel::recognises(text) {
        rocketfuel::read(file, text, &mut builder)?;
    } else {
        edge_list::read(file, text, &mut builder)?;
    }
    builder.finish(file)
}

fn is_gml_or_dot(text: &str) -> bool {
    text.lines().zip(text.lines().skip(1).chain([""])).take(5).any(|(line, next)| {
        let mut words = line.split_whitespace();
        matches!(words.next(), Some("graph" | "digraph" | "strict"))
            && words.next_back().map_or(next.trim_start().starts_with(['[', '{']), |last| last.ends_with(['[', '{']))
    })
}

/// Collects a file's routers and links, within the limits.
#[derive(Default)]
pub(super) struct Builder {
    pub notes: Vec<String>,
    graph: Graph,
    /// Links that were listed again in the same direction; listing the way back is usual.
    repeats: usize,
    listed: hashbrown::HashSet<[usize; 2]>,
    loops: usize,
    without_delay: usize,
}

impl Builder {
    pub fn router(&mut self, name: &str) -> Result<usize, String> {
        let router = self.graph.add_router(name);
        if router < MAX_ROUTERS { Ok(router) } else { Err(format!("more than the limit of {MAX_ROUTERS} routers")) }
    }

    pub fn link(&mut self, from: &str, to: &str, properties: LinkChange) -> Result<(), String> {
        let ends = [self.router(from)?, self.router(to)?];
        if ends[0] == ends[1] {
            self.loops += 1;
        } else if self.listed.insert(ends) {
            let links = self.graph.links().len();
            self.graph.connect(ends, properties.applied_to(LinkSpec::default()));
            self.without_delay += usize::from(properties.delay.is_none() && self.graph.links().len() > links);
        } else {
            self.repeats += 1;
        }
        if self.graph.links().len() > MAX_LINKS {
            return Err(format!("more than the limit of {MAX_LINKS} links"));
        }
        Ok(())
    }

    fn finish(self, file: &str) -> Result<(Graph, Vec<String>), FileError> {
        if self.graph.links().is_empty() && self.graph.len() != 1 {
            return Err(FileError::new(file, "holds no links; expected GraphML, Rocketfuel, Mini-NDN or an edge list"));
        }
        let mut notes = self.notes;
        let mut note = |text: String| notes.push(FileError::new(file, text).to_string());
        if self.repeats > 0 {
            note(format!("duplicate links left out: {}; the first of each is used", self.repeats));
        }
        if self.loops > 0 {
            note(format!("links from a router to itself left out: {}", self.loops));
        }
        if (1..self.graph.links().len()).contains(&self.without_delay) {
            note(format!("links without a delay, which get the default: {}", self.without_delay));
        }
        if let Some([a, b]) = names_alike(&self.graph) {
            note(format!("`{a}` and `{b}` differ only in letter case, and are taken as two routers"));
        }
        let parts = self.graph.parts();
        if parts.len() == 1 {
            return Ok((self.graph, notes));
        }
        note(format!(
            "the graph is disconnected, in {} parts; using the largest, with {} of {} routers, which holds `{}`",
            parts.len(),
            parts[0].len(),
            self.graph.len(),
            self.graph.name(parts[0][0]),
        ));
        Ok((self.graph.subgraph(&parts[0]), notes))
    }
}

fn names_alike(graph: &Graph) -> Option<[&str; 2]> {
    let mut seen = hashbrown::HashMap::new();
    let mut names = (0..graph.len()).map(|router| graph.name(router));
    names.find_map(|name| Some([seen.insert(name.to_lowercase(), name)?, name]))
}

/// The lines that are neither blank nor comments, trimmed, each with its number.
pub(super) fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with(['#', ';']))
}
