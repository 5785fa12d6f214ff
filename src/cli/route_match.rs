//! `namefwd route get`

use super::router::{OutputFormat, columns, face_label, health_cells, table};
use super::{Error, Outcome};
use crate::client::Connection;
use crate::daemon::route_match::{MatchedHop, RouteMatch};
use crate::wire::NameBuf;

pub(super) fn show(connection: &mut Connection, name: &NameBuf, format: OutputFormat) -> Outcome {
    let json = connection.fetch_dataset("fib/match", Some(name.as_name().as_bytes()))?;
    let found: RouteMatch = serde_json::from_slice(&json)
        .map_err(|error| Error::failed(format!("cannot read the router's answer: {error}")))?;
    if found.prefix.is_some() || format.json {
        format.print(&found, text)?;
    }
    if found.prefix.is_some() {
        return Ok(());
    }
    let longer: Vec<_> = found.longer_prefixes.iter().map(ToString::to_string).collect();
    let advice = match longer.as_slice() {
        [] => "; start its producer, or add one with `namefwd route add`".into(),
        _ => format!(", only to longer names such as {}", longer.join(", ")),
    };
    Err(Error::failed(format!("this router has no route to {name}{advice}")))
}

fn text(found: &RouteMatch) -> String {
    let choice = columns([
        ["route".into(), found.prefix.clone().unwrap_or_default().to_string()],
        ["strategy".into(), format!("{}, chosen for {}", found.strategy, found.strategy_prefix)],
    ]);
    let preferred = found.next_hops.iter().position(|hop| hop.preferred);
    let row = |(index, hop): (usize, &MatchedHop)| {
        let [state, heard, rtt, timeouts, errors] = health_cells(Some(&hop.health));
        let face = face_label(hop.face.into(), hop.face_name.as_deref());
        let mark = match preferred {
            Some(preferred) if index == preferred => "tried first",
            Some(preferred) if index < preferred && hop.up => "skipped: brings no Data",
            _ => "",
        };
        [face, hop.remote.clone(), hop.cost.to_string(), state, heard, rtt, timeouts, errors, mark.into()]
    };
    let heading = ["NEXT HOP", "REMOTE", "COST", "STATE", "HEARD", "RTT", "TIMEOUTS", "ERRORS", ""];
    format!("{choice}\n{}", table(heading, found.next_hops.iter().enumerate().map(row)))
}
