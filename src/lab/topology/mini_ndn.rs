//! Mini-NDN's topology files. Switches become routers.

use hashbrown::HashSet;

use super::LinkChange;
use super::file::{Builder, content_lines};
use crate::lab::units::{parse_duration_in, parse_rate_in};
use crate::text::{FileError, parse_decimal};

pub(super) fn recognises(text: &str) -> bool {
    content_lines(text).any(|(_, line)| matches!(section_of(line).as_deref(), Some("nodes" | "links")))
}

fn section_of(line: &str) -> Option<String> {
    Some(line.strip_prefix('[')?.split_once(']')?.0.trim().to_lowercase())
}

pub(super) fn read(file: &str, text: &str, builder: &mut Builder) -> Result<(), FileError> {
    let mut section = String::new();
    let (mut nodes, mut links) = (HashSet::new(), Vec::new());
    for (number, line) in content_lines(text) {
        let line = line.split(" #").next().unwrap_or(line);
        match (section_of(line), section.as_str()) {
            (Some(next), _) => section = next,
            (None, "nodes" | "switches") => {
                let name = line.split([':', ' ', '\t']).next().unwrap_or(line);
                builder.router(name).map_err(|cause| FileError::new(file, cause).at_line(number))?;
                nodes.insert(name);
            }
            (None, "links") => links.push((number, line)),
            _ => {}
        }
    }
    links.into_iter().try_for_each(|(number, line)| {
        read_link(line, &nodes, builder).map_err(|cause| FileError::new(file, cause).at_line(number))
    })
}

/// `a:b delay=10ms bw=100 loss=1 max_queue_size=50`, with `bw` in Mb/s and `loss` in per cent.
fn read_link(line: &str, nodes: &HashSet<&str>, builder: &mut Builder) -> Result<(), String> {
    let (from, rest) = line.split_once(':').ok_or("expected a link such as `a:b delay=10ms`")?;
    let mut words = rest.split_whitespace();
    let (from, to) = (from.trim(), words.next().unwrap_or(""));
    if let Some(unknown) = [from, to].into_iter().find(|name| !nodes.contains(name)) {
        return Err(format!("`{unknown}` is not listed under [nodes]"));
    }
    let mut link = LinkChange::default();
    for word in words {
        let (key, value) =
            word.split_once('=').ok_or_else(|| format!("`{word}` is not a setting such as delay=10ms"))?;
        match key.to_lowercase().as_str() {
            // As for netem, a bare delay is in microseconds.
            "delay" => link.delay = Some(parse_duration_in(value, 1e-6)?),
            "bw" => link.rate = Some(parse_rate_in(value, 1e6)?),
            "loss" => match parse_decimal(value.trim_end_matches('%'))? {
                percent @ 0.0..=100.0 => link.loss = Some(percent / 100.0),
                _ => return Err(format!("`{word}` is not between 0 and 100 per cent")),
            },
            "max_queue_size" => link.queue = Some(value.parse().map_err(|_| format!("`{word}` is not a count"))?),
            _ => {}
        }
    }
    builder.link(from, to, link)
}
