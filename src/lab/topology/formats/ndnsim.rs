//! ndnSIM's annotated topologies: a `router` section, then a `link` section. Values have ns-3's units.

use super::{Builder, Format, content_lines, words};
use crate::lab::topology::LinkChange;
use crate::lab::units::{parse_duration_in, parse_rate_in, split_unit};
use crate::text::{FileError, parse_decimal};

pub(super) const FORMAT: Format = Format { name: "ndnSIM", recognises, read };

fn is_heading(line: &str, heading: &str) -> bool {
    matches!(words(line)[..], [word] if word.eq_ignore_ascii_case(heading))
}

/// ndnSIM passes over whatever stands above the first heading.
fn recognises(text: &str) -> bool {
    let mut lines = content_lines(text);
    lines.by_ref().take(20).any(|(_, line)| is_heading(line, "router"))
        && lines.any(|(_, line)| is_heading(line, "link"))
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    builder.lists_directions = true;
    let mut lines = content_lines(text).skip_while(|(_, line)| !is_heading(line, "router")).skip(1);
    for (number, line) in lines.by_ref().take_while(|(_, line)| !is_heading(line, "link")) {
        // The other fields say where to draw it.
        builder.router(words(line)[0]).map_err(|cause| builder.error(number, cause))?;
    }
    for (number, line) in lines {
        read_link(&words(line), builder).map_err(|cause| builder.error(number, cause))?;
    }
    Ok(())
}

/// `a b 10Mbps 1 20ms 50`: the routers, then optionally rate, routing metric, delay, queue and error model.
fn read_link(fields: &[&str], builder: &mut Builder<'_>) -> Result<(), String> {
    let [from, to, ..] = *fields else { return Err("expected a link such as `a b 10Mbps 1 20ms 50`".into()) };
    builder.require_listed([from, to], "`router`")?;
    let mut link = LinkChange::default();
    if let Some(rate) = fields.get(2) {
        link.rate = Some(data_rate(rate)?);
    }
    if fields.get(3).is_some_and(|metric| *metric != "1") {
        builder.skip("routing metrics");
    }
    if let Some(delay) = fields.get(4) {
        link.delay = Some(parse_duration_in(delay, 1.0)?);
    }
    if let Some(queue) = fields.get(5) {
        link.queue = queue.trim_end_matches('p').parse().ok();
        if link.queue.is_none() {
            builder.skip(&format!("queue {}", class_of(queue)));
        }
    }
    if let Some(model) = fields.get(6) {
        link.loss = packet_loss(model);
        if link.loss.is_none() {
            builder.skip(&format!("error model {}", class_of(model)));
        }
    }
    builder.link(from, to, link)
}

/// In ns-3 a capital `B` means bytes, `Ki`, `Mi` and `Gi` are powers of 1024, and a bare number is in b/s.
fn data_rate(text: &str) -> Result<f64, String> {
    let (number, unit) = split_unit(text);
    let mut factor = if unit.ends_with("Bps") || unit.ends_with("B/s") { 8.0 } else { 1.0 };
    let mut unit = unit.to_lowercase();
    if let Some(power) = ["ki", "mi", "gi"].iter().position(|prefix| unit.starts_with(prefix)) {
        factor *= 1.024_f64.powi(power as i32 + 1);
        unit.remove(1);
    }
    Ok(parse_rate_in(&format!("{number}{unit}"), 1.0)? * factor)
}

/// The class in a list such as `ns3::RedQueue,MeanPktSize=100`.
fn class_of(list: &str) -> &str {
    list.split(',').next().unwrap_or(list)
}

/// Reads `ns3::RateErrorModel,ErrorUnit=ERROR_UNIT_PACKET,ErrorRate=0.01`. Its default unit is the byte.
fn packet_loss(model: &str) -> Option<f64> {
    if class_of(model) != "ns3::RateErrorModel" || !model.contains("ErrorUnit=ERROR_UNIT_PACKET") {
        return None;
    }
    let rate = model.split(',').find_map(|setting| setting.strip_prefix("ErrorRate="))?;
    parse_decimal(rate).ok().filter(|rate| (0.0..=1.0).contains(rate))
}
