//! Mini-NDN's topology files. Switches become routers. Mini-NDN ignores the letter case of names, so this does too.

use hashbrown::HashMap;

use super::{Builder, Format, content_lines};
use crate::lab::topology::LinkChange;
use crate::lab::units::{parse_duration_in, parse_rate_in};
use crate::text::{FileError, parse_decimal};

pub(super) const FORMAT: Format = Format { name: "Mini-NDN", recognises, read };

/// Each name as it is first spelled, by its lower case.
type Spellings<'a> = HashMap<String, &'a str>;

fn recognises(text: &str) -> bool {
    content_lines(text).any(|(_, line)| matches!(section_of(line).as_deref(), Some("nodes" | "links" | "stations")))
}

fn section_of(line: &str) -> Option<String> {
    Some(line.strip_prefix('[')?.split_once(']')?.0.trim().to_lowercase())
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    let mut section = String::new();
    let mut spellings = Spellings::new();
    let mut links = Vec::new();
    for (number, line) in content_lines(text) {
        let line = line.split(" #").next().unwrap_or(line);
        match (section_of(line), section.as_str()) {
            (Some(next), _) => section = next,
            (None, "nodes" | "switches") => {
                read_node(line, &mut spellings, builder).map_err(|cause| builder.error(number, cause))?
            }
            (None, "links") => links.push((number, line)),
            (None, "stations" | "accesspoints") => {
                return Err(builder
                    .error(number, "Mini-NDN's Wi-Fi files are not read, since their links depend on radio range"));
            }
            (None, "") => builder.skip("the lines above the first section"),
            (None, other) => builder.skip(&format!("[{other}]")),
        }
    }
    for (number, line) in links {
        read_link(line, &spellings, builder).map_err(|cause| builder.error(number, cause))?;
    }
    Ok(())
}

/// `a: _ radius=0.5 cache=100`.
fn read_node<'a>(line: &'a str, spellings: &mut Spellings<'a>, builder: &mut Builder<'_>) -> Result<(), String> {
    let (name, settings) = line.split_once([':', ' ', '\t']).unwrap_or((line, ""));
    let name = *spellings.entry(name.to_lowercase()).or_insert(name);
    builder.router(name)?;
    for (key, _) in settings.split_whitespace().filter_map(|setting| setting.split_once('=')) {
        let hint = if key.eq_ignore_ascii_case("cache") { " (the scenario sets capacities)" } else { "" };
        builder.skip(&format!("node {key}{hint}"));
    }
    Ok(())
}

/// `a:b delay=10ms bw=100 loss=1 max_queue_size=50`, with `bw` in Mb/s and `loss` in per cent.
fn read_link(line: &str, spellings: &Spellings<'_>, builder: &mut Builder<'_>) -> Result<(), String> {
    let (from, rest) = line.split_once(':').ok_or("expected a link such as `a:b delay=10ms`")?;
    let mut words = rest.split_whitespace();
    let node =
        |name: &str| spellings.get(&name.to_lowercase()).ok_or_else(|| format!("`{name}` is not listed under [nodes]"));
    let (from, to) = (node(from.trim())?, node(words.next().unwrap_or(""))?);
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
            _ => builder.skip(&format!("link {key}")),
        }
    }
    builder.link(from, to, link)
}
