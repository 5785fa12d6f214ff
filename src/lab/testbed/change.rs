//! Faults and repairs, and when in a run they happen.

use std::time::Duration;

use super::plan::Plan;
use super::{Error, Result};
use crate::lab::units::parse_duration;

const FORMS: &str = "`cut A B`, `mend A B`, `stop A` or `start A`";

/// A change to a link or a node, which is given by its index in the plan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    Cut(usize),
    Mend(usize),
    Stop(usize),
    Start(usize),
}

/// When an event happens, counted from the end of the warm-up.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum EventTime {
    After(Duration),
    /// Once this share of the counted requests has been made.
    Share(f64),
}

#[derive(Debug, Clone)]
pub(crate) struct Event {
    pub(super) at: EventTime,
    pub(super) change: Change,
    pub(super) text: String,
}

impl Change {
    pub fn parse(text: &str, plan: &Plan) -> Result<Self> {
        let malformed = || Error::Usage(format!("expected {FORMS}, not {text:?}"));
        let (verb, names) = text.trim().split_once(' ').ok_or_else(malformed)?;
        match verb.to_lowercase().as_str() {
            "cut" => link(names, plan).map(Self::Cut),
            "mend" => link(names, plan).map(Self::Mend),
            "stop" => node(names, plan).map(Self::Stop),
            "start" => node(names, plan).map(Self::Start),
            _ => Err(malformed()),
        }
    }
}

impl Event {
    /// Reads `WHEN: CHANGE`.
    pub fn parse(text: &str, plan: &Plan) -> Result<Self> {
        let malformed =
            || Error::Usage(format!("expected an event such as \"5s: cut A B\" or \"50%: stop A\", not {text:?}"));
        let (when, change) = text.split_once(':').ok_or_else(malformed)?;
        let at = match when.trim().strip_suffix('%').map(|percent| percent.trim().parse::<f64>()) {
            Some(Ok(percent @ 0.0..100.0)) => EventTime::Share(percent / 100.0),
            Some(_) => return Err(malformed()),
            None => EventTime::After(parse_duration(when.trim()).map_err(|_| malformed())?),
        };
        Ok(Self { at, change: Change::parse(change, plan)?, text: text.into() })
    }
}

fn node(name: &str, plan: &Plan) -> Result<usize> {
    let name = name.trim();
    let found = plan.names().position(|(known, _)| known == name);
    let found = found.or_else(|| plan.names().position(|(known, id)| known.eq_ignore_ascii_case(name) || id == name));
    found.ok_or_else(|| {
        let some: Vec<String> = plan.names().take(8).map(|(known, _)| format!("{known:?}")).collect();
        Error::Usage(format!("no router is called {name:?}; the first are {}", some.join(", ")))
    })
}

/// Names may hold spaces, so each space is tried as the one between the two.
fn link(names: &str, plan: &Plan) -> Result<usize> {
    let between = |at: usize| {
        let (a, b) = (node(&names[..at], plan).ok()?, node(&names[at..], plan).ok()?);
        plan.links.iter().position(|link| link.ends == [a, b] || link.ends == [b, a])
    };
    let found = names.match_indices(' ').find_map(|(at, _)| between(at));
    found.ok_or_else(|| Error::Usage(format!("{names:?} does not name two routers with a link between them")))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::testbed::plan::tests::plan;

    #[test]
    fn events_name_routers_as_the_results_do_or_by_id() {
        let plan = plan("topology = { kind = 'line', routers = 3 }");
        let read = |text| Event::parse(text, &plan).map(|event| (event.at, event.change)).map_err(|e| e.to_string());
        assert_eq!(read("50%: cut 3 2"), Ok((EventTime::Share(0.5), Change::Cut(1))));
        assert_eq!(
            read("1.5s:Mend repository 1 1"),
            Ok((EventTime::After(Duration::from_millis(1500)), Change::Mend(2)))
        );
        assert_eq!(read("0%: stop r2"), Ok((EventTime::Share(0.0), Change::Stop(1))));
        assert!(read("1s: cut 1 3").unwrap_err().contains("with a link between"));
        assert!(read("1s: start 9").unwrap_err().contains("no router is called \"9\""));
        assert!(["cut 1 2", "100%: stop 1", "soon: stop 1", "1s: melt 1"].iter().all(|text| read(text).is_err()));
    }
}
