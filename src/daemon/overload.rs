//! Logs that a limit was reached. The core does no I/O, so counters are read now and then instead.

use std::time::Duration;

use crate::pipeline::{Control, Counters, DropReason};
use crate::table::LimitEvents;

const INTERVAL: Duration = Duration::from_secs(5);

/// What was counted, how often, and the limit: its key, if it has one.
fn refusals(counters: &Counters, events: &LimitEvents) -> Vec<(&'static str, u64, &'static str)> {
    let dropped = |reason: DropReason, key| (reason.name(), counters.dropped(reason), key);
    let mut refusals = vec![
        dropped(DropReason::PitFull, "pit_entries or pit_bytes"),
        dropped(DropReason::PitEvicted, "pit_entries or pit_bytes"),
        dropped(DropReason::ProbeRate, "probes_per_second"),
        ("withheld", counters.probes_withheld, "probes_per_second, or on the neighbours of a probe,"),
        ("probes_evicted", counters.probe_evictions, "probes"),
        ("tfib_evicted", counters.tfib_evictions, "tfib_entries"),
    ];
    refusals.extend(events.totals().map(|(event, total)| (event.name(), total, event.limit())));
    refusals
}

/// Never returns.
pub async fn watch(control: Control) {
    let mut before = refusals(&Counters::default(), &LimitEvents::default());
    loop {
        tokio::time::sleep(INTERVAL).await;
        let now = refusals(&control.counters(), control.limit_events());
        for ((counter, total, key), (_, earlier, _)) in now.iter().copied().zip(before) {
            if total > earlier {
                tracing::warn!(counter, total, "the limit on {key} was reached");
            }
        }
        before = now;
    }
}
