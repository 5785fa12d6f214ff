//! Counts of limits that were reached without a packet being dropped, in the core or in the daemon around it.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

macro_rules! limit_events {
    ($($variant:ident $name:literal $limit:literal,)*) => {
        /// What a limit cost.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum LimitEvent { $($variant,)* }

        const TABLE: &[(LimitEvent, &str, &str)] = &[$((LimitEvent::$variant, $name, $limit),)*];
    };
}

// The name in metrics and JSON, then the limit: its key, if it has one.
limit_events! {
    LifetimeCut "lifetimes_cut" "interest_lifetime",
    InterestNotKept "interests_not_kept" "the differing Interests of one PIT entry",
    DeadNonceEvicted "dead_nonces_evicted" "dead_nonces",
    MeasurementEvicted "measurements_evicted" "measurements",
    SearchCut "searches_cut" "the work for one search of the cache",
    RadiusCut "radii_cut" "the reach of a probe",
    LessonDropped "lessons_dropped" "what self-learning may queue",
    AnnouncementNotKept "announcements_not_kept" "kept prefix announcements",
    DatasetEvicted "datasets_evicted" "stored datasets",
    FaceEventMissed "face_events_missed" "kept face events",
    CommandNonceEvicted "command_nonces_evicted" "remembered nonces of commands",
    ValidationRefused "validations_refused" "packets that wait for certificates",
    CertificateEvicted "certificates_evicted" "verified certificates",
    CommandKeysEvicted "command_keys_evicted" "remembered keys of commands",
    VerificationSkipped "verifications_skipped" "Data that waits to be verified",
    VerificationFailed "verifications_failed" "what [[verify]] lets into the cache",
    TraceRefused "traces_refused" "running traces",
    TraceStepLost "trace_steps_lost" "how far a trace may fall behind",
}

impl LimitEvent {
    pub fn name(self) -> &'static str {
        TABLE[self as usize].1
    }

    pub fn limit(self) -> &'static str {
        TABLE[self as usize].2
    }
}

/// None of these counts on the path of a usual packet, so all threads share them.
#[derive(Default)]
#[repr(align(128))]
pub struct LimitEvents([AtomicU64; TABLE.len()]);

impl LimitEvents {
    #[cold]
    pub fn count(&self, event: LimitEvent) {
        self.0[event as usize].fetch_add(1, Relaxed);
    }

    pub fn total(&self, event: LimitEvent) -> u64 {
        self.0[event as usize].load(Relaxed)
    }

    pub fn totals(&self) -> impl Iterator<Item = (LimitEvent, u64)> {
        TABLE.iter().map(|row| (row.0, self.total(row.0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_of_limits_names_every_event() {
        for (_, name, _) in TABLE {
            assert!(include_str!("../../docs/security.md").contains(&format!("`{name}`")), "{name}");
        }
    }
}
