//! GML, the Topology Zoo's other format: nested lists of keys and values, as in `graph [ node [ id 0 ] ]`.

use super::attributes::{AttributedGraph, Attributes, Edge, Node};
use super::{Builder, Format};
use crate::text::{FileError, line_of};

pub(super) const FORMAT: Format = Format { name: "GML", recognises, read };

/// A word, a bracket or a quoted string with its quotes, and its offset in the file.
type Token<'a> = (usize, &'a str);

fn tokens(text: &str) -> impl Iterator<Item = Token<'_>> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start();
        while rest.starts_with('#') {
            rest = rest.split_once('\n').map_or("", |(_, next)| next.trim_start());
        }
        let length = match rest.chars().next()? {
            '[' | ']' => 1,
            '"' => rest[1..].find('"').map_or(rest.len(), |end| end + 2),
            _ => rest.find(|c: char| c.is_whitespace() || c == '[' || c == ']').unwrap_or(rest.len()),
        };
        let token = (text.len() - rest.len(), &rest[..length]);
        rest = &rest[length..];
        Some(token)
    })
}

/// `Creator` and `Version` may come before the graph.
fn recognises(text: &str) -> bool {
    let start: Vec<_> = tokens(text).take(12).map(|(_, token)| token).collect();
    start.windows(2).any(|pair| pair[0].eq_ignore_ascii_case("graph") && pair[1] == "[")
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    let file = builder.file;
    let error = |offset, cause: &str| FileError::new(file, cause).at_line(line_of(text.as_bytes(), offset));
    let mut graph = AttributedGraph::default();
    // The lists that are open, each by its key.
    let mut open: Vec<Token<'_>> = Vec::new();
    // Of the node or edge that is open.
    let mut attributes = Attributes::default();
    let mut tokens = tokens(text);
    while let Some((offset, key)) = tokens.next() {
        if key == "]" {
            let (offset, list) = open.pop().ok_or_else(|| error(offset, "this `]` closes nothing"))?;
            if open.len() == 1 {
                add_element(&mut graph, list, offset, std::mem::take(&mut attributes))
                    .map_err(|cause| error(offset, &cause))?;
            }
            continue;
        }
        match tokens.next() {
            None | Some((_, "]")) => return Err(error(offset, &format!("`{key}` has no value"))),
            Some((_, "[")) => open.push((offset, key)),
            Some((_, value)) if open.len() == 1 => graph.attributes.add(key, &unquoted(value)),
            Some((_, value)) if open.len() == 2 => attributes.add(key, &unquoted(value)),
            // Deeper lists say how to draw the graph.
            Some(_) => {}
        }
    }
    if let Some((offset, key)) = open.pop() {
        return Err(error(offset, &format!("`{key} [` is never closed")));
    }
    builder.lists_directions = graph.attributes.take(&["directed"]).is_some_and(|value| value == "1");
    graph.build(text, builder)
}

fn add_element(
    graph: &mut AttributedGraph,
    kind: &str,
    offset: usize,
    mut attributes: Attributes,
) -> Result<(), String> {
    let mut required = |name| attributes.take(&[name]).ok_or_else(|| format!("the {name} is missing"));
    if kind.eq_ignore_ascii_case("node") {
        graph.nodes.push(Node { offset, id: required("id")?, attributes });
    } else if kind.eq_ignore_ascii_case("edge") {
        graph.edges.push(Edge { offset, source: required("source")?, target: required("target")?, attributes });
    }
    Ok(())
}

/// A value without its quotes. Strings write special characters as HTML does, such as `&amp;` and `&#252;`.
fn unquoted(value: &str) -> String {
    let mut parts = value.trim_matches('"').split('&');
    let mut text = parts.next().unwrap_or("").to_owned();
    for part in parts {
        match part.split_once(';').and_then(|(entity, rest)| Some((character(entity)?, rest))) {
            Some((character, rest)) => {
                text.push(character);
                text.push_str(rest);
            }
            None => {
                text.push('&');
                text.push_str(part);
            }
        }
    }
    text
}

fn character(entity: &str) -> Option<char> {
    let code = match entity {
        "amp" => return Some('&'),
        "quot" => return Some('"'),
        "lt" => return Some('<'),
        "gt" => return Some('>'),
        _ => match entity.strip_prefix("#x") {
            Some(digits) => u32::from_str_radix(digits, 16).ok()?,
            None => entity.strip_prefix('#')?.parse().ok()?,
        },
    };
    char::from_u32(code).filter(|character| *character != '\0')
}
