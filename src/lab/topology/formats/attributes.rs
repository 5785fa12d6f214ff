//! Graphs whose nodes and edges have named attributes, as in GraphML, GML and NetworkX's edge lists.
//!
//! No standard names these attributes, so the usual names are matched in any letter case and punctuation. A unit may be
//! in the value (`5 ms`), in the name (`delay_us`), or in a second attribute of the edge or the graph (`delay_unit`, as
//! FNSS writes it, or the Topology Zoo's `LinkSpeedUnits`). A delay without one is in ms. A rate without one is not read.

use hashbrown::HashMap;

use super::builder::{Builder, Position};
use crate::lab::topology::LinkChange;
use crate::lab::units::{bits_per_second_in, has_unit, parse_duration_in, parse_rate_in, seconds_in};
use crate::text::{FileError, line_of, parse_decimal, plain};

const PREFIXES: [&str; 4] = ["link", "edge", "propagation", "prop"];
const DELAY_NAMES: [&str; 2] = ["delay", "latency"];
const RATE_NAMES: [&str; 7] = ["speedraw", "bandwidth", "bw", "capacity", "datarate", "rate", "speed"];
const QUEUE_NAMES: [&str; 3] = ["queue", "queuesize", "maxqueuesize"];
/// NetworkX numbers edges with these, which says nothing about the network.
const BOOKKEEPING_NAMES: [&str; 2] = ["id", "key"];

struct Attribute {
    written: String,
    /// As [`plain`] text, less any of [`PREFIXES`].
    name: String,
    value: String,
    is_read: bool,
}

/// The attributes of one node, edge or graph.
#[derive(Default)]
pub(super) struct Attributes(Vec<Attribute>);

/// `offset` is where it starts in the file.
pub(super) struct Node {
    pub offset: usize,
    pub id: String,
    pub attributes: Attributes,
}

pub(super) struct Edge {
    pub offset: usize,
    pub source: String,
    pub target: String,
    pub attributes: Attributes,
}

#[derive(Default)]
pub(super) struct AttributedGraph {
    pub attributes: Attributes,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

impl Attributes {
    /// An empty value is no value.
    pub fn add(&mut self, written: &str, value: &str) {
        if value.trim().is_empty() {
            return;
        }
        let name = plain(written);
        let name = PREFIXES.iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(&name).to_owned();
        self.0.push(Attribute { written: written.to_owned(), name, value: value.trim().to_owned(), is_read: false });
    }

    pub fn has(&self, written: &str) -> bool {
        self.0.iter().any(|attribute| attribute.written == written)
    }

    /// The value of the first attribute with one of these names, which counts as read from now on.
    pub fn take(&mut self, names: &[&str]) -> Option<String> {
        let attribute = self.0.iter_mut().find(|attribute| names.contains(&attribute.name.as_str()))?;
        attribute.is_read = true;
        Some(attribute.value.clone())
    }

    /// The link that these attributes of an edge describe. `graph` may declare their units.
    pub fn into_link(mut self, graph: &mut Self, builder: &mut Builder<'_>) -> Result<LinkChange, String> {
        let link =
            LinkChange { delay: self.delay(graph)?, rate: self.rate(graph, builder), queue: self.queue(), loss: None };
        self.skip_unread("link", builder);
        Ok(link)
    }

    fn delay(&mut self, graph: &mut Self) -> Result<Option<std::time::Duration>, String> {
        let Some((index, base, named_unit)) = self.find(&DELAY_NAMES, seconds_in) else { return Ok(None) };
        let unit = match self.declared_unit(base, graph) {
            Some(unit) => seconds_in(&plain(&unit)).ok_or_else(|| format!("`{unit}` is not a unit of time"))?,
            None => 1e-3,
        };
        self.0[index].is_read = true;
        parse_duration_in(&self.0[index].value, named_unit.unwrap_or(unit)).map(Some)
    }

    fn rate(&mut self, graph: &mut Self, builder: &mut Builder<'_>) -> Option<f64> {
        let (index, base, named_unit) = self.find(&RATE_NAMES, bits_per_second_in)?;
        let unit = if base == "speedraw" {
            // The Zoo gives each speed twice: in b/s, and as a number with a unit.
            self.take(&["speed"]);
            self.take(&["speedunits"]);
            Some(1.0)
        } else {
            self.declared_unit(base, graph).and_then(|unit| rate_unit(&unit))
        };
        let Attribute { written, value, is_read, .. } = &mut self.0[index];
        *is_read = true;
        let unit = named_unit.map(|unit| if is_in_bytes(written) { unit * 8.0 } else { unit }).or(unit);
        // The Zoo writes 0 for a speed that it does not know.
        if parse_decimal(value) == Ok(0.0) {
            return None;
        }
        if unit.is_none() && !has_unit(value) {
            builder.skip(&format!("link {written} (it has no unit; name it {written}_mbps, for example)"));
            return None;
        }
        let rate = parse_rate_in(value, unit.unwrap_or(1.0));
        if rate.is_err() {
            builder.skip(&format!("link {written} (where it is not a rate of 1 kb/s or more)"));
        }
        rate.ok()
    }

    fn queue(&mut self) -> Option<usize> {
        let attribute = self.0.iter_mut().find(|attribute| QUEUE_NAMES.contains(&attribute.name.as_str()))?;
        let packets = attribute.value.parse().ok()?;
        attribute.is_read = true;
        Some(packets)
    }

    /// The attribute that has the first of `names`, alone or before a unit: its index, that name, and the unit.
    fn find(
        &self,
        names: &[&'static str],
        units: fn(&str) -> Option<f64>,
    ) -> Option<(usize, &'static str, Option<f64>)> {
        for &name in names {
            for (index, attribute) in self.0.iter().enumerate() {
                match attribute.name.strip_prefix(name) {
                    Some("") => return Some((index, name, None)),
                    Some(suffix) if units(suffix).is_some() => return Some((index, name, units(suffix))),
                    _ => {}
                }
            }
        }
        None
    }

    fn declared_unit(&mut self, name: &str, graph: &mut Self) -> Option<String> {
        let names = [&*format!("{name}unit"), &*format!("{name}units")];
        self.take(&names).or_else(|| graph.take(&names))
    }

    fn position(&mut self) -> Option<Position> {
        let mut degrees =
            |names: &[&str]| self.take(names)?.replace(',', ".").parse::<f64>().ok().filter(|angle| angle.is_finite());
        Some(Position {
            latitude: degrees(&["latitude", "lat"])?,
            longitude: degrees(&["longitude", "lon", "lng", "long"])?,
        })
    }

    fn skip_unread(&self, owner: &str, builder: &mut Builder<'_>) {
        for attribute in &self.0 {
            if !attribute.is_read && !BOOKKEEPING_NAMES.contains(&attribute.name.as_str()) {
                builder.skip(&format!("{owner} {}", attribute.written));
            }
        }
    }
}

fn is_in_bytes(unit: &str) -> bool {
    unit.contains("Bps") || unit.contains("B/s")
}

/// The bits per second in a unit such as `Mbps`, or in the Zoo's bare `G`.
fn rate_unit(written: &str) -> Option<f64> {
    let unit = plain(written);
    let bits = bits_per_second_in(&unit).or_else(|| bits_per_second_in(&format!("{unit}bps")))?;
    Some(if is_in_bytes(written) { bits * 8.0 } else { bits })
}

impl AttributedGraph {
    /// A router is named by its label where no other node has that as its label or id.
    pub fn build(mut self, text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
        let file = builder.file;
        let error_at = |offset, cause: String| FileError::new(file, cause).at_line(line_of(text.as_bytes(), offset));
        let labels: Vec<_> = self.nodes.iter_mut().map(|node| node.attributes.take(&["label", "name"])).collect();
        let mut uses = HashMap::<String, usize>::new();
        for (node, label) in self.nodes.iter().zip(&labels) {
            *uses.entry_ref(&node.id).or_default() += 1;
            if let Some(label) = label.as_ref().filter(|label| **label != node.id) {
                *uses.entry_ref(label).or_default() += 1;
            }
        }
        let mut names = HashMap::new();
        for (node, label) in self.nodes.iter_mut().zip(labels) {
            let name = label.filter(|label| uses[label] == 1).unwrap_or_else(|| node.id.clone());
            let router = builder.router(&name).map_err(|cause| error_at(node.offset, cause))?;
            if let Some(position) = node.attributes.position() {
                builder.place(router, position);
            }
            names.insert(node.id.clone(), name);
        }
        for Edge { offset, source, target, attributes } in self.edges {
            let name =
                |id: &String| names.get(id).ok_or_else(|| error_at(offset, format!("no node has the id `{id}`")));
            let (from, to) = (name(&source)?, name(&target)?);
            let link = attributes.into_link(&mut self.attributes, builder).map_err(|cause| error_at(offset, cause))?;
            builder.link(from, to, link).map_err(|cause| error_at(offset, cause))?;
        }
        for node in &self.nodes {
            node.attributes.skip_unread("node", builder);
        }
        Ok(())
    }
}
