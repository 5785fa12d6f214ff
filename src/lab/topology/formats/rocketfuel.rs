//! Rocketfuel's maps: `latencies.intra` (two routers and a delay in ms) and router-level `.cch`.

use super::{Builder, Format, content_lines};
use crate::lab::topology::LinkChange;
use crate::lab::units::parse_duration_in;
use crate::text::FileError;

pub(super) const FORMAT: Format = Format { name: "Rocketfuel", recognises, read };

fn recognises(text: &str) -> bool {
    is_cch(text) || content_lines(text).take(100).any(|(_, line)| is_intra_line(line))
}

/// Names such as `Perth,+Australia4160` hold commas, which an edge list would split at.
fn is_intra_line(line: &str) -> bool {
    let words: Vec<_> = line.split_whitespace().collect();
    matches!(words[..], [from, to, value] if (from.contains(",+") || to.contains(",+")) && !value.contains('+'))
}

/// Other networks' routers have negative numbers, and any number of them may come first.
fn is_cch(text: &str) -> bool {
    let mut own_routers = content_lines(text).filter(|(_, line)| !line.starts_with('-')).take(100);
    own_routers.any(|(_, line)| {
        line.contains("->") && line.split_whitespace().nth(1).is_some_and(|place| place.starts_with('@'))
    })
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    builder.lists_directions = true;
    let read_line = if is_cch(text) { read_router } else { read_link };
    for (number, line) in content_lines(text) {
        read_line(line, builder).map_err(|cause| builder.error(number, cause))?;
    }
    Ok(())
}

fn read_link(line: &str, builder: &mut Builder<'_>) -> Result<(), String> {
    let [from, to, value] = line.split_whitespace().collect::<Vec<_>>()[..] else {
        return Err("expected two routers and a delay in ms, separated by spaces".into());
    };
    let mut delay = Some(parse_duration_in(value, 1e-3)?);
    // Only its name tells `weights.intra`, whose third column is a routing weight.
    if builder.file.rsplit('/').next().is_some_and(|name| name.contains("weights")) {
        builder.skip("routing weights");
        delay = None;
    }
    builder.link(from, to, LinkChange { delay, ..LinkChange::default() })
}

/// `7 @Perth,+Australia + bb (2) &1 -> <8> <9> {-31} =name r0`.
fn read_router(line: &str, builder: &mut Builder<'_>) -> Result<(), String> {
    if line.starts_with('-') {
        builder.skip("other networks' routers");
        return Ok(());
    }
    let (Some(router), Some((_, neighbours))) = (line.split_whitespace().next(), line.split_once("->")) else {
        return Err("expected a router and its neighbours, as in `7 @Perth (2) -> <8> <9> =name r0`".into());
    };
    builder.router(router)?;
    for neighbour in neighbours.split_whitespace().filter_map(|word| word.strip_prefix('<')?.strip_suffix('>')) {
        builder.link(router, neighbour, LinkChange::default())?;
    }
    Ok(())
}
