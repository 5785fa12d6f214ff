//! SNDlib's native format: sections such as `NODES ( ... )`, with an item on each line.

use super::builder::Position;
use super::{Builder, Format, content_lines};
use crate::lab::topology::LinkChange;
use crate::lab::units::{bits_per_second_in, parse_rate_in};
use crate::text::{FileError, parse_decimal, plain};

pub(super) const FORMAT: Format = Format { name: "SNDlib", recognises, read };

fn recognises(text: &str) -> bool {
    content_lines(text).next().is_some_and(|(_, line)| line.starts_with('?') && plain(line).starts_with("sndlib"))
}

fn read(text: &str, builder: &mut Builder<'_>) -> Result<(), FileError> {
    let mut section = String::new();
    let mut open_brackets = 0;
    let mut rate_unit = None;
    let mut positions = Vec::new();
    for (number, line) in content_lines(text).skip(1) {
        let line = line.split('#').next().unwrap_or(line);
        let fields: Vec<_> =
            line.split(|c: char| c.is_whitespace() || "()=".contains(c)).filter(|field| !field.is_empty()).collect();
        let is_heading = open_brackets == 0;
        open_brackets = (open_brackets + line.matches('(').count()).saturating_sub(line.matches(')').count());
        match (section.as_str(), &fields[..]) {
            (_, []) => {}
            (_, [heading, ..]) if is_heading => section = heading.to_uppercase(),
            // The unit is spelled as in `MBITPERSEC`.
            ("META", ["unit", unit]) => rate_unit = bits_per_second_in(plain(unit).trim_end_matches("persec")),
            ("META", _) => {}
            ("NODES", [name, coordinates @ ..]) => {
                let router = builder.router(name).map_err(|cause| builder.error(number, cause))?;
                if let [longitude, latitude] = coordinates {
                    positions.push((router, position(longitude, latitude)));
                }
            }
            ("LINKS", _) => read_link(&fields, rate_unit, builder).map_err(|cause| builder.error(number, cause))?,
            (other, _) => builder.skip(other),
        }
    }
    if open_brackets > 0 {
        return Err(FileError::new(builder.file, format!("the file ends within `{section} (`")));
    }
    // Some of SNDlib's networks have coordinates in a drawing, which shows in their range.
    match positions.into_iter().map(|(router, position)| Some((router, position?))).collect::<Option<Vec<_>>>() {
        Some(positions) => {
            for (router, position) in positions {
                builder.place(router, position);
            }
        }
        None => builder.skip("coordinates (they are not degrees)"),
    }
    Ok(())
}

fn position(longitude: &str, latitude: &str) -> Option<Position> {
    let degrees = |text: &str, limit: f64| text.parse::<f64>().ok().filter(|angle| angle.abs() <= limit);
    Some(Position { latitude: degrees(latitude, 90.0)?, longitude: degrees(longitude, 180.0)? })
}

/// `L1 ( a b ) 10.0 0 0 0 ( 40.0 2.5 )`: id, routers, installed capacity, three costs, and modules that could be bought.
fn read_link(fields: &[&str], rate_unit: Option<f64>, builder: &mut Builder<'_>) -> Result<(), String> {
    let [_, from, to, capacity, ref rest @ ..] = *fields else {
        return Err("expected a link such as `L1 ( a b ) 10.0 0 0 0 ( )`".into());
    };
    builder.require_listed([from, to], "NODES")?;
    let mut link = LinkChange::default();
    if parse_decimal(capacity)? > 0.0 {
        match rate_unit {
            Some(unit) => link.rate = Some(parse_rate_in(capacity, unit)?),
            None => builder.skip("capacities (the file declares no unit)"),
        }
    }
    if rest.iter().any(|field| parse_decimal(field) != Ok(0.0)) {
        builder.skip("costs and modules");
    }
    builder.link(from, to, link)
}
