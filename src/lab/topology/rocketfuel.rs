//! Rocketfuel's maps: `latencies.intra` (two routers and a delay in ms) and router-level `.cch`.

use super::LinkChange;
use super::file::{Builder, content_lines};
use crate::lab::units::parse_duration_in;
use crate::text::FileError;

/// Names such as `Perth,+Australia4160` hold commas, which an edge list would split at.
pub(super) fn recognises(text: &str) -> bool {
    content_lines(text).take(100).any(|(_, line)| line.contains(",+") || is_cch(line))
}

fn is_cch(line: &str) -> bool {
    line.contains(" @") && line.contains("->")
}

pub(super) fn read(file: &str, text: &str, builder: &mut Builder) -> Result<(), FileError> {
    let cch = content_lines(text).any(|(_, line)| is_cch(line));
    // The third column of `weights.intra` is a routing weight.
    let has_delays = !file.rsplit('/').next().is_some_and(|name| name.contains("weights"));
    for (number, line) in content_lines(text) {
        let read = if cch { read_router(line, builder) } else { read_link(line, has_delays, builder) };
        read.map_err(|cause| FileError::new(file, cause).at_line(number))?;
    }
    Ok(())
}

fn read_link(line: &str, has_delays: bool, builder: &mut Builder) -> Result<(), String> {
    let [from, to, delay] = line.split_whitespace().collect::<Vec<_>>()[..] else {
        return Err("expected two routers and a delay in ms, separated by spaces".into());
    };
    let delay = Some(parse_duration_in(delay, 1e-3)?).filter(|_| has_delays);
    builder.link(from, to, LinkChange { delay, ..LinkChange::default() })
}

/// `7 @Perth,+Australia + bb (2) &1 -> <8> <9> {-31} =name r0`. Negative numbers are other networks'.
fn read_router(line: &str, builder: &mut Builder) -> Result<(), String> {
    if line.starts_with('-') {
        return Ok(());
    }
    let (Some(router), Some((_, neighbours))) = (line.split_whitespace().next(), line.split_once("->")) else {
        return Err("expected a router and its neighbours, as in `7 @Perth (2) -> <8> <9> =name r0`".into());
    };
    builder.router(router)?;
    let mut neighbours = neighbours.split_whitespace().filter_map(|word| word.strip_prefix('<')?.strip_suffix('>'));
    neighbours.try_for_each(|neighbour| builder.link(router, neighbour, LinkChange::default()))
}
