//! Logs that the core has reached a limit. The core does no I/O, so its counters are read now and then instead.

use std::time::Duration;

use crate::pipeline::{Control, Counters, DropReason};

const INTERVAL: Duration = Duration::from_secs(5);

/// What was counted, how often, and the key that would raise the limit.
fn refusals(counters: &Counters) -> [(&'static str, u64, &'static str); 6] {
    let dropped = |reason: DropReason, key| (reason.name(), counters.dropped(reason), key);
    [
        dropped(DropReason::PitFull, "pit_entries or pit_bytes"),
        dropped(DropReason::PitEvicted, "pit_entries or pit_bytes"),
        dropped(DropReason::ProbeRate, "probes_per_second"),
        ("withheld", counters.probes_withheld, "probes_per_second"),
        ("probes_evicted", counters.probe_evictions, "probes"),
        ("tfib_evicted", counters.tfib_evictions, "tfib_entries"),
    ]
}

/// Never returns.
pub async fn watch(control: Control) {
    let mut before = refusals(&Counters::default());
    loop {
        tokio::time::sleep(INTERVAL).await;
        let now = refusals(&control.counters());
        for ((counter, total, key), (_, earlier, _)) in now.into_iter().zip(before) {
            if total > earlier {
                tracing::warn!(counter, total, "the limit on {key} was reached");
            }
        }
        before = now;
    }
}
