//! Collects the routers and links that a reader finds, and makes a connected graph of them.

use std::time::Duration;

use hashbrown::{HashMap, HashSet};

use super::summary::Summary;
use super::{TopologyFile, unknown_format};
use crate::lab::topology::{Graph, LinkChange, LinkSpec, MAX_ROUTERS};
use crate::text::FileError;

pub(super) const MAX_LINKS: usize = 1_000_000;
const EARTH_RADIUS_KM: f64 = 6371.0;
const FIBRE_KM_PER_SECOND: f64 = 200_000.0;

/// A place on Earth, in degrees.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub latitude: f64,
    pub longitude: f64,
}

/// What the file says about a pair of routers, with parallel links merged.
struct Listing {
    /// In the direction that was listed first.
    forward: LinkChange,
    reverse: Option<LinkChange>,
}

pub(super) struct Builder<'a> {
    pub file: &'a str,
    pub notes: Vec<String>,
    /// Whether the format lists each direction apart, so that `b a` after `a b` is the same link and no second one.
    pub lists_directions: bool,
    graph: Graph,
    /// By link of `graph`.
    listings: Vec<Listing>,
    positions: HashMap<usize, Position>,
    unread: Vec<String>,
    unread_set: HashSet<String>,
    parallel_links: usize,
    self_loops: usize,
}

impl<'a> Builder<'a> {
    pub fn new(file: &'a str) -> Self {
        Self {
            file,
            notes: Vec::new(),
            lists_directions: false,
            graph: Graph::default(),
            listings: Vec::new(),
            positions: HashMap::new(),
            unread: Vec::new(),
            unread_set: HashSet::new(),
            parallel_links: 0,
            self_loops: 0,
        }
    }

    pub fn error(&self, line: usize, cause: impl std::fmt::Display) -> FileError {
        FileError::new(self.file, cause).at_line(line)
    }

    pub fn note(&mut self, text: impl std::fmt::Display) {
        self.notes.push(FileError::new(self.file, text).to_string());
    }

    /// Records that the file has something which is not read.
    pub fn skip(&mut self, what: &str) {
        if !self.unread_set.contains(what) {
            self.unread_set.insert(what.to_owned());
            self.unread.push(what.to_owned());
        }
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn router(&mut self, name: &str) -> Result<usize, String> {
        let router = self.graph.add_router(name);
        if router < MAX_ROUTERS { Ok(router) } else { Err(format!("more than the limit of {MAX_ROUTERS} routers")) }
    }

    /// A link without a delay between two placed routers gets the time that light takes in fibre.
    pub fn place(&mut self, router: usize, position: Position) {
        self.positions.insert(router, position);
    }

    /// Fails unless the file has listed both routers, in the part that users know as `section`.
    pub fn require_listed(&self, ends: [&str; 2], section: &str) -> Result<(), String> {
        match ends.into_iter().find(|name| self.graph.find_exact(name).is_none()) {
            Some(name) => Err(format!("`{name}` is not listed under {section}")),
            None => Ok(()),
        }
    }

    pub fn link(&mut self, from: &str, to: &str, properties: LinkChange) -> Result<(), String> {
        let ends = [self.router(from)?, self.router(to)?];
        if ends[0] == ends[1] {
            self.self_loops += 1;
            return Ok(());
        }
        let Some(link) = self.graph.link_between(ends) else {
            if self.listings.len() == MAX_LINKS {
                return Err(format!("more than the limit of {MAX_LINKS} links"));
            }
            self.graph.connect(ends, LinkSpec::default());
            self.listings.push(Listing { forward: properties, reverse: None });
            return Ok(());
        };
        let listing = &mut self.listings[link];
        if self.lists_directions && self.graph.links()[link].ends != ends {
            listing.reverse = Some(listing.reverse.map_or(properties, |first| in_parallel(first, properties)));
        } else {
            listing.forward = in_parallel(listing.forward, properties);
            self.parallel_links += 1;
        }
        Ok(())
    }

    pub fn finish(mut self, format: &'static str) -> Result<TopologyFile, FileError> {
        if self.listings.is_empty() && self.graph.len() != 1 {
            return Err(unknown_format(self.file, "holds no links"));
        }
        self.note_oddities();
        let parts = self.graph.parts();
        let largest = &parts[0];
        let mut summary = Summary::new(format, largest.len(), std::mem::take(&mut self.unread));
        for (link, listing) in self.listings.iter().enumerate() {
            let ends = self.graph.links()[link].ends;
            if largest.binary_search(&ends[0]).is_err() {
                continue;
            }
            let mut properties = listing.forward;
            if properties.delay.is_none()
                && let [Some(a), Some(b)] = ends.map(|end| self.positions.get(&end))
            {
                properties.delay = Some(fibre_delay(*a, *b));
                summary.delays_from_positions += 1;
            }
            summary.add_link(&properties);
            *self.graph.connect(ends, LinkSpec::default()) = properties.applied_to(LinkSpec::default());
        }
        if parts.len() > 1 {
            self.note(format!(
                "the graph is disconnected, in {} parts; using the largest, with {} of {} routers, which holds `{}`",
                parts.len(),
                largest.len(),
                self.graph.len(),
                self.graph.name(largest[0]),
            ));
            self.graph = self.graph.subgraph(largest);
        }
        let summary = FileError::new(self.file, summary).to_string();
        Ok(TopologyFile { graph: self.graph, summary, notes: self.notes })
    }

    fn note_oddities(&mut self) {
        if self.parallel_links > 0 {
            let count = self.parallel_links;
            self.note(format!(
                "parallel links merged: {count}; their rates and queues add up, and the first delay is used"
            ));
        }
        let is_asymmetric = |listing: &&Listing| listing.reverse.is_some_and(|reverse| reverse != listing.forward);
        let asymmetric = self.listings.iter().filter(is_asymmetric).count();
        if asymmetric > 0 {
            self.note(format!("links whose two directions differ: {asymmetric}; the first listed is used for both"));
        }
        if self.self_loops > 0 {
            self.note(format!("links from a router to itself left out: {}", self.self_loops));
        }
        if let Some([a, b]) = names_differing_in_case(&self.graph) {
            self.note(format!("`{a}` and `{b}` differ only in letter case, and are taken as two routers"));
        }
    }
}

/// One link that carries as much as both.
fn in_parallel(first: LinkChange, second: LinkChange) -> LinkChange {
    LinkChange {
        delay: first.delay.or(second.delay),
        rate: [first.rate, second.rate].into_iter().flatten().reduce(|a, b| a + b),
        queue: [first.queue, second.queue].into_iter().flatten().reduce(usize::saturating_add),
        loss: first.loss.or(second.loss),
    }
}

/// Along the great circle.
fn fibre_delay(a: Position, b: Position) -> Duration {
    let (sin_a, cos_a) = a.latitude.to_radians().sin_cos();
    let (sin_b, cos_b) = b.latitude.to_radians().sin_cos();
    let cosine = sin_a * sin_b + cos_a * cos_b * (a.longitude.to_radians() - b.longitude.to_radians()).cos();
    Duration::from_secs_f64(cosine.clamp(-1.0, 1.0).acos() * EARTH_RADIUS_KM / FIBRE_KM_PER_SECOND)
}

fn names_differing_in_case(graph: &Graph) -> Option<[&str; 2]> {
    let mut seen = HashMap::new();
    for name in (0..graph.len()).map(|router| graph.name(router)) {
        if let Some(earlier) = seen.insert(name.to_lowercase(), name) {
            return Some([earlier, name]);
        }
    }
    None
}
