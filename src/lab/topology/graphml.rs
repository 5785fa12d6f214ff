//! GraphML, as the Internet Topology Zoo and NetworkX write it.
//!
//! A router is named by its label where that is unique. A link's delay is its `delay` or `latency`
//! in ms, or else the time that light takes in fibre between its routers' coordinates.

use std::time::Duration;

use hashbrown::HashMap;
use roxmltree::{Document, Node};

use super::LinkChange;
use super::file::Builder;
use crate::lab::units::{parse_duration_in, parse_rate_in};
use crate::text::{FileError, parse_decimal};

/// The XML parser recurses, so depth is checked before it runs.
const MAX_DEPTH: usize = 64;
const EARTH_RADIUS_KM: f64 = 6371.0;
const FIBRE_KM_PER_SECOND: f64 = 200_000.0;

struct Site {
    name: String,
    /// Latitude and longitude in radians.
    position: Option<[f64; 2]>,
}

#[derive(Default)]
struct Keys<'a> {
    /// The name of each `<key>` in lower case, by its id.
    names: HashMap<&'a str, String>,
    /// The `<default>` of each key that links can have, by its name.
    link_defaults: HashMap<String, &'a str>,
}

pub(super) fn read(file: &str, text: &str, builder: &mut Builder) -> Result<(), FileError> {
    let xml = text.trim_start();
    let lines_above = text[..text.len() - xml.len()].matches('\n').count();
    let error = |row: u32, cause: String| FileError::new(file, cause).at_line(lines_above + row as usize);
    if nests_too_deeply(xml) {
        return Err(FileError::new(file, format!("elements are nested deeper than the limit of {MAX_DEPTH}")));
    }
    let document = Document::parse(xml).map_err(|fault| error(fault.pos().row, format!("not valid XML: {fault}")))?;
    let error_at = |node: Node<'_, '_>, cause| error(document.text_pos_at(node.range().start).row, cause);
    let all = |tag: &'static str| document.descendants().filter(move |node| has_tag(*node, tag));

    let mut keys = Keys::default();
    all("key").for_each(|key| keys.declare(key));
    let mut uses = HashMap::<&str, usize>::new();
    for node in all("node") {
        let label = keys.value(node, &["label", "name"]).filter(|&label| Some(label) != attribute(node, "id"));
        label.into_iter().chain(attribute(node, "id")).for_each(|name| *uses.entry(name).or_default() += 1);
    }
    let mut sites = HashMap::new();
    for node in all("node") {
        let id = attribute(node, "id").ok_or_else(|| error_at(node, "a node has no id".into()))?;
        let name = keys.value(node, &["label", "name"]).filter(|label| uses[label] == 1).unwrap_or(id);
        builder.router(name).map_err(|cause| error_at(node, cause))?;
        sites.insert(id, Site { name: name.to_owned(), position: keys.position(node) });
    }
    all("edge").try_for_each(|edge| read_edge(edge, &keys, &sites, builder).map_err(|cause| error_at(edge, cause)))
}

fn read_edge(
    edge: Node<'_, '_>,
    keys: &Keys<'_>,
    sites: &HashMap<&str, Site>,
    builder: &mut Builder,
) -> Result<(), String> {
    let site = |end| {
        let id = attribute(edge, end).ok_or_else(|| format!("an edge has no {end}"))?;
        sites.get(id).ok_or_else(|| format!("no node has the id `{id}`"))
    };
    let (from, to) = (site("source")?, site("target")?);
    let delay = keys.link_value(edge, &["delay", "delay_ms", "latency", "latency_ms"], |text| {
        parse_duration_in(text, 1e-3).map(Some)
    })?;
    let delay = delay.or_else(|| from.position.zip(to.position).map(|(a, b)| fibre_delay(a, b)));
    // The Zoo writes 0 for a speed that it does not know.
    let rate = keys.link_value(edge, &["linkspeedraw"], |text| {
        (parse_decimal(text) != Ok(0.0)).then(|| parse_rate_in(text, 1.0)).transpose()
    })?;
    builder.link(&from.name, &to.name, LinkChange { delay, rate, ..LinkChange::default() })
}

impl<'k> Keys<'k> {
    fn declare(&mut self, key: Node<'k, '_>) {
        let Some(id) = attribute(key, "id") else { return };
        let name = attribute(key, "attr.name").map_or_else(|| id.to_owned(), str::to_lowercase);
        let is_for_links = attribute(key, "for").is_none_or(|kind| matches!(&*kind.to_lowercase(), "edge" | "all"));
        if is_for_links && let Some(text) = key.children().find(|it| has_tag(*it, "default")).and_then(|it| it.text()) {
            self.link_defaults.insert(name.clone(), text.trim());
        }
        self.names.insert(id, name);
    }

    /// The link's own value, or else its key's default. A default such as `unknown` stands for no value.
    fn link_value<T>(
        &self,
        edge: Node<'_, '_>,
        names: &[&str],
        parse: impl Fn(&str) -> Result<Option<T>, String>,
    ) -> Result<Option<T>, String> {
        match self.value(edge, names) {
            Some(text) => parse(text),
            None => Ok(names.iter().find_map(|name| parse(self.link_defaults.get(*name)?).ok()?)),
        }
    }

    fn value<'a>(&self, node: Node<'a, '_>, names: &[&str]) -> Option<&'a str> {
        let is_wanted = |key: &str| names.contains(&self.names.get(key).map_or(key, String::as_str));
        let data = node.children().find(|child| attribute(*child, "key").is_some_and(is_wanted))?;
        data.text().map(str::trim).filter(|text| !text.is_empty())
    }

    fn position(&self, node: Node<'_, '_>) -> Option<[f64; 2]> {
        let angle = |name| self.value(node, &[name])?.replace(',', ".").parse::<f64>().ok().filter(|a| a.is_finite());
        Some([angle("latitude")?.to_radians(), angle("longitude")?.to_radians()])
    }
}

fn has_tag(node: Node<'_, '_>, tag: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(tag)
}

fn attribute<'a>(node: Node<'a, '_>, name: &str) -> Option<&'a str> {
    node.attributes().find(|attribute| attribute.name().eq_ignore_ascii_case(name)).map(|found| found.value())
}

fn fibre_delay([lat_a, long_a]: [f64; 2], [lat_b, long_b]: [f64; 2]) -> Duration {
    let cosine = lat_a.sin() * lat_b.sin() + lat_a.cos() * lat_b.cos() * (long_a - long_b).cos();
    Duration::from_secs_f64(cosine.clamp(-1.0, 1.0).acos() * EARTH_RADIUS_KM / FIBRE_KM_PER_SECOND)
}

fn nests_too_deeply(xml: &str) -> bool {
    let (mut rest, mut depth) = (xml, 0_usize);
    while let Some((_, tag)) = rest.split_once('<') {
        let opaque = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")];
        if let Some((inside, end)) = opaque.iter().find_map(|(start, end)| Some((tag.strip_prefix(start)?, end))) {
            rest = inside.split_once(end).map_or("", |(_, after)| after);
            continue;
        }
        let mut quote = None;
        let end = tag.find(|c| {
            match quote {
                None if c == '"' || c == '\'' => quote = Some(c),
                Some(open) if open == c => quote = None,
                _ => {}
            }
            c == '>' && quote.is_none()
        });
        let (inside, after) = tag.split_at(end.unwrap_or(tag.len()));
        if inside.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !inside.ends_with('/') {
            depth += 1;
        }
        if depth > MAX_DEPTH {
            return true;
        }
        rest = after;
    }
    false
}
