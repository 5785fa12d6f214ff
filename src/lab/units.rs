//! Durations and bit rates as people write them: `1.5 ms`, `100 Mb/s`.

use std::time::Duration;

use crate::text::parse_decimal;

/// Ten years, so that sums of durations stay far from overflow.
const MAX_SECONDS: f64 = 3.2e8;

/// The seconds in a unit of time, which is in lower case.
pub(super) fn seconds_in(unit: &str) -> Option<f64> {
    Some(match unit {
        "ns" | "nsec" | "nanoseconds" => 1e-9,
        "us" | "µs" | "μs" | "usec" | "microseconds" => 1e-6,
        "ms" | "msec" | "milliseconds" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86400.0,
        _ => return None,
    })
}

/// The bits per second in a unit of rate, which is in lower case and may lack its slash.
pub(super) fn bits_per_second_in(unit: &str) -> Option<f64> {
    Some(match ["b/s", "bps", "bs", "bit/s", "bits", "bit"].iter().find_map(|suffix| unit.strip_suffix(suffix))? {
        "" => 1.0,
        "k" => 1e3,
        "m" => 1e6,
        "g" => 1e9,
        "t" => 1e12,
        _ => return None,
    })
}

/// Refuses text with a unit such as `MB/s`, which only its letter case tells from `Mb/s`.
pub(super) fn check_not_bytes(text: &str) -> Result<(), String> {
    if text.contains("B/s") || text.contains("Bps") {
        return Err(format!("`{text}` reads as bytes; give rates in bits, as in \"100 Mb/s\""));
    }
    Ok(())
}

pub(super) fn parse_duration(text: &str) -> Result<Duration, String> {
    let (number, unit) = split_unit(text);
    let seconds = match seconds_in(&unit.to_lowercase()) {
        Some(seconds) if !number.is_empty() => seconds,
        _ if (number, unit) == ("0", "") => 0.0,
        _ => return Err(format!("`{text}` is not a duration such as \"5 ms\" (units: ns, us, ms, s, min, h, d)")),
    };
    duration_of(parse_decimal(number)? * seconds)
}

/// Reads a duration with its unit, or a bare number of `unit` seconds.
pub(super) fn parse_duration_in(text: &str, unit: f64) -> Result<Duration, String> {
    if has_unit(text) { parse_duration(text) } else { duration_of(parse_decimal(text)? * unit) }
}

fn duration_of(seconds: f64) -> Result<Duration, String> {
    if !(0.0..=MAX_SECONDS).contains(&seconds) {
        return Err("a duration must be between 0 and ten years".into());
    }
    Ok(Duration::from_nanos((seconds * 1e9).round() as u64))
}

/// Bits per second; infinite for `unlimited`.
pub(super) fn parse_rate(text: &str) -> Result<f64, String> {
    if text.trim().eq_ignore_ascii_case("unlimited") {
        return Ok(f64::INFINITY);
    }
    check_not_bytes(text)?;
    let (number, unit) = split_unit(text);
    let Some(bits) = bits_per_second_in(&unit.to_lowercase()).filter(|_| !number.is_empty()) else {
        return Err(format!("`{text}` is not a rate such as \"100 Mb/s\" or \"unlimited\""));
    };
    rate_of(parse_decimal(number)? * bits)
}

/// Reads a rate with its unit, or a bare number of `unit` bits per second.
pub(super) fn parse_rate_in(text: &str, unit: f64) -> Result<f64, String> {
    if has_unit(text) { parse_rate(text) } else { rate_of(parse_decimal(text)? * unit) }
}

fn rate_of(bits: f64) -> Result<f64, String> {
    if bits >= 1e3 { Ok(bits) } else { Err("a rate must be at least 1 kb/s".into()) }
}

pub(super) fn has_unit(text: &str) -> bool {
    !split_unit(text).1.is_empty()
}

/// The number and the unit of a quantity.
pub(super) fn split_unit(text: &str) -> (&str, &str) {
    let text = text.trim();
    let (number, unit) = text.split_at(text.rfind(|c: char| c.is_ascii_digit()).map_or(0, |at| at + 1));
    (number.trim(), unit.trim())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_read_in_their_usual_spellings() {
        for text in ["1.5 ms", "1,5ms", "1500 US", "0.0015 s", "1.5e6 ns"] {
            assert_eq!(parse_duration(text), Ok(Duration::from_micros(1500)), "{text}");
        }
        for text in ["20 Mb/s", "20Mbps", "20 Mbit/s", "0,02 Gb/s", "20000kbit"] {
            assert_eq!(parse_rate(text), Ok(20e6), "{text}");
        }
    }

    #[test]
    fn a_missing_or_doubtful_unit_is_refused() {
        assert!(parse_duration("5").is_err() && parse_duration("-5 ms").is_err());
        assert!(parse_rate("20").is_err() && parse_rate("20 MB/s").is_err() && parse_rate("0 Mb/s").is_err());
        assert!(parse_duration("ms").unwrap_err().starts_with("`ms` is not a duration"));
    }
}
