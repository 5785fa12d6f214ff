//! GraphML, as the Internet Topology Zoo, NetworkX and FNSS write it.

use hashbrown::HashMap;
use roxmltree::{Document, Node as Element};

use super::attributes::{AttributedGraph, Attributes, Edge, Node};
use super::{Builder, Format, unknown_format};
use crate::text::{FileError, line_of};

pub(super) const FORMAT: Format =
    Format { name: "GraphML", recognises: |text| text.trim_start().starts_with('<'), read };

/// The XML parser recurses, so depth is checked before it runs.
const MAX_DEPTH: usize = 64;
/// Each default is copied to each edge.
const MAX_DEFAULTS: usize = 32;

/// The `<key>` elements, which declare the attributes.
#[derive(Default)]
struct Keys<'a> {
    /// By id.
    names: HashMap<&'a str, &'a str>,
    /// The name and `<default>` of each attribute that edges can have.
    edge_defaults: Vec<(&'a str, &'a str)>,
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    // The parser allows nothing before the XML declaration.
    let xml = text.trim_start();
    let indent = text.len() - xml.len();
    if nests_too_deeply(xml) {
        return Err(FileError::new(builder.file, format!("elements are nested deeper than the limit of {MAX_DEPTH}")));
    }
    let document = Document::parse(xml).map_err(|fault| {
        let line = line_of(text.as_bytes(), indent) - 1 + fault.pos().row as usize;
        builder.error(line, format!("not valid XML: {fault}"))
    })?;
    let root = document.root_element();
    if !has_tag(root, "graphml") && !has_tag(root, "graph") {
        return Err(unknown_format(builder.file, format!("this XML is <{}>, not GraphML", root.tag_name().name())));
    }
    let all = |tag: &'static str| document.descendants().filter(move |element| has_tag(*element, tag));
    let offset = |element: Element<'_, '_>| indent + element.range().start;
    let required = |element, name| match attribute(element, name) {
        Some(value) => Ok(value.to_owned()),
        None => Err(builder.error(line_of(text.as_bytes(), offset(element)), format!("the {name} is missing"))),
    };
    let mut keys = Keys::default();
    for key in all("key") {
        keys.declare(key);
    }
    let mut graph = AttributedGraph::default();
    for node in all("node") {
        graph.nodes.push(Node { offset: offset(node), id: required(node, "id")?, attributes: keys.attributes(node) });
    }
    for edge in all("edge") {
        let (source, target) = (required(edge, "source")?, required(edge, "target")?);
        graph.edges.push(Edge { offset: offset(edge), source, target, attributes: keys.edge_attributes(edge) });
    }
    if let Some(element) = all("graph").next() {
        graph.attributes = keys.attributes(element);
        builder.lists_directions =
            attribute(element, "edgedefault").is_some_and(|kind| kind.eq_ignore_ascii_case("directed"));
    }
    if all("hyperedge").next().is_some() {
        builder.skip("hyperedges");
    }
    graph.build(text, builder)
}

impl<'k> Keys<'k> {
    fn declare(&mut self, key: Element<'k, '_>) {
        let Some(id) = attribute(key, "id") else { return };
        let name = attribute(key, "attr.name").unwrap_or(id);
        self.names.insert(id, name);
        let is_for_edges = attribute(key, "for").is_none_or(|kind| matches!(&*kind.to_lowercase(), "edge" | "all"));
        let default = key.children().find(|child| has_tag(*child, "default")).and_then(|default| default.text());
        // A default such as `unknown` stands for no value.
        let number = default.map(str::trim).filter(|text| text.starts_with(|c: char| c.is_ascii_digit() || c == '.'));
        if let Some(number) = number
            && is_for_edges
            && self.edge_defaults.len() < MAX_DEFAULTS
        {
            self.edge_defaults.push((name, number));
        }
    }

    fn attributes(&self, element: Element<'_, '_>) -> Attributes {
        let mut attributes = Attributes::default();
        for data in element.children() {
            if let (Some(key), Some(value)) = (attribute(data, "key"), data.text()) {
                attributes.add(self.names.get(key).copied().unwrap_or(key), value);
            }
        }
        attributes
    }

    fn edge_attributes(&self, edge: Element<'_, '_>) -> Attributes {
        let mut attributes = self.attributes(edge);
        for (name, value) in &self.edge_defaults {
            if !attributes.has(name) {
                attributes.add(name, value);
            }
        }
        attributes
    }
}

fn has_tag(element: Element<'_, '_>, tag: &str) -> bool {
    element.tag_name().name().eq_ignore_ascii_case(tag)
}

fn attribute<'a>(element: Element<'a, '_>, name: &str) -> Option<&'a str> {
    element.attributes().find(|attribute| attribute.name().eq_ignore_ascii_case(name)).map(|found| found.value())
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
