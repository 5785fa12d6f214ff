//! The line that tells the user how a topology file was read.

use std::fmt;

use crate::lab::topology::{LinkChange, LinkSpec};
use crate::text::counted;

/// The Topology Zoo's files have dozens of attributes.
const MAX_UNREAD_SHOWN: usize = 8;

pub(super) struct Summary {
    pub delays_from_positions: usize,
    format: &'static str,
    routers: usize,
    links: usize,
    /// In seconds, of the links that have one.
    delays: Vec<f64>,
    rates: Vec<f64>,
    unread: Vec<String>,
}

impl Summary {
    pub fn new(format: &'static str, routers: usize, unread: Vec<String>) -> Self {
        Self { delays_from_positions: 0, format, routers, links: 0, delays: Vec::new(), rates: Vec::new(), unread }
    }

    pub fn add_link(&mut self, link: &LinkChange) {
        self.links += 1;
        self.delays.extend(link.delay.map(|delay| delay.as_secs_f64()));
        self.rates.extend(link.rate);
    }

    /// Writes the range of one property, and how many links lack it.
    fn write_property(
        &self,
        f: &mut fmt::Formatter<'_>,
        name: &str,
        values: &[f64],
        default: f64,
        show: fn(f64) -> String,
    ) -> fmt::Result {
        let default = show(default);
        let (Some(min), Some(max)) = (values.iter().copied().reduce(f64::min), values.iter().copied().reduce(f64::max))
        else {
            return write!(f, "; no link has a {name} (default: {default})");
        };
        let (min, max) = (show(min), show(max));
        write!(f, "; {name} {min}")?;
        if min != max {
            write!(f, " to {max}")?;
        }
        match self.links - values.len() {
            0 => Ok(()),
            1 => write!(f, ", but 1 of {} links has no {name} (default: {default})", self.links),
            missing => write!(f, ", but {missing} of {} links have no {name} (default: {default})", self.links),
        }
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}, {}", self.format, counted(self.routers, "router"), counted(self.links, "link"))?;
        self.write_property(f, "delay", &self.delays, LinkSpec::default().delay.as_secs_f64(), show_delay)?;
        if self.delays_from_positions > 0 {
            write!(f, "; {} from coordinates", counted(self.delays_from_positions, "delay"))?;
        }
        self.write_property(f, "rate", &self.rates, f64::INFINITY, show_rate)?;
        if !self.unread.is_empty() {
            write!(f, "; not read: {}", self.unread[..self.unread.len().min(MAX_UNREAD_SHOWN)].join(", "))?;
        }
        if self.unread.len() > MAX_UNREAD_SHOWN {
            write!(f, " and {} more", self.unread.len() - MAX_UNREAD_SHOWN)?;
        }
        Ok(())
    }
}

fn show_delay(seconds: f64) -> String {
    format!("{} ms", three_digits(seconds * 1e3))
}

fn show_rate(bits: f64) -> String {
    match bits {
        f64::INFINITY => "unlimited".into(),
        1e9.. => format!("{} Gb/s", three_digits(bits / 1e9)),
        1e6.. => format!("{} Mb/s", three_digits(bits / 1e6)),
        _ => format!("{} kb/s", three_digits(bits / 1e3)),
    }
}

fn three_digits(number: f64) -> f64 {
    format!("{number:.2e}").parse().unwrap_or(number)
}
