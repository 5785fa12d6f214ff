//! Counts of what the face layer refused, dropped or repaired. Trouble is also logged, once in a while.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Each kind of trouble is logged at most this often.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

macro_rules! counters {
    ($($variant:ident $name:literal $is_trouble:literal $help:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Counter { $(#[doc = $help] $variant,)* }

        const TABLE: &[(Counter, &str, bool, &str)] = &[$((Counter::$variant, $name, $is_trouble, $help),)*];
    };
}

counters! {
    NotAllowed "not_allowed" true "Datagrams and connections from peers that a listener does not accept",
    FacesRefused "faces_refused" true "Datagrams from new peers dropped at the limit on faces, or while too many waited for theirs",
    FacesEvicted "faces_evicted" true "On-demand faces closed to make room",
    PeersSidelined "peers_sidelined" true "UDP peers moved to a second socket for sending more than can be read",
    ConnectionsRefused "connections_refused" true "Connections refused at the limit",
    ConnectionsEvicted "connections_evicted" true "Connections closed to make room",
    TlsFailures "tls_failures" true "TLS handshakes that failed",
    OriginsRefused "origins_refused" true "Pages on this host that got no local face, since `origins` does not list them",
    BrokenStreams "broken_streams" true "Connections closed because their bytes could not be cut into packets",
    Oversized "oversized" true "Frames dropped for being larger than the link allows",
    BadFragments "bad_fragments" true "Fragments dropped for being repeated, out of range or at odds with earlier ones",
    ReassemblyTimeouts "reassembly_timeouts" false "Partial packets dropped because a fragment never came",
    ReassemblyEvicted "reassembly_evicted" true "Partial packets dropped to make room",
    SendQueueDrops "send_queue_drops" true "Frames dropped because a send queue was full",
    SendErrors "send_errors" true "Frames that could not be sent: no route, or the face is down",
    RateCapped "rate_capped" true "Frames to on-demand faces dropped by the rate cap",
    OffloadRefusals "offload_refusals" false "GSO messages that the kernel refused, and that went out one by one",
    XdpFallbacks "xdp_fallbacks" true "Frames read with AF_PACKET since AF_XDP did not get them; restart after adding queues",
    Retransmissions "retransmissions" false "Frames sent again on reliable links",
    Abandoned "abandoned" false "Frames that a reliable link gave up on",
    CongestionMarks "congestion_marks" false "Congestion marks added",
}

impl Counter {
    pub fn name(self) -> &'static str {
        TABLE[self as usize].1
    }
}

/// Threads count in separate stripes, up to this many, since under a flood or on a lossy link they count every packet.
const STRIPES: usize = 64;

thread_local! {
    static STRIPE: usize = {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        THREADS.fetch_add(1, Relaxed) % STRIPES
    };
}

#[repr(align(128))]
struct Stripe([AtomicU64; TABLE.len()]);

#[repr(align(128))]
pub(super) struct Counters {
    stripes: Box<[Stripe]>,
    /// In milliseconds from `start`.
    next_log: [AtomicU64; TABLE.len()],
    start: Instant,
}

impl Counters {
    pub fn new() -> Self {
        let zeros = || std::array::from_fn(|_| AtomicU64::new(0));
        Self { stripes: (0..STRIPES).map(|_| Stripe(zeros())).collect(), next_log: zeros(), start: Instant::now() }
    }

    #[inline]
    pub fn add(&self, counter: Counter, count: usize) {
        if count != 0 {
            self.record(counter, count as u64, None);
        }
    }

    /// Counts, and names the peer or the cause if this is the time that gets logged.
    pub fn add_for(&self, counter: Counter, count: usize, detail: impl std::fmt::Display) {
        self.record(counter, count as u64, Some(&detail));
    }

    #[cold]
    fn record(&self, counter: Counter, count: u64, detail: Option<&dyn std::fmt::Display>) {
        let (_, name, is_trouble, help) = TABLE[counter as usize];
        self.stripes[STRIPE.with(|stripe| *stripe)].0[counter as usize].fetch_add(count, Relaxed);
        if !is_trouble {
            return;
        }
        let now = self.start.elapsed().as_millis() as u64;
        let postpone = |due| (now >= due).then_some(now + LOG_INTERVAL.as_millis() as u64);
        if self.next_log[counter as usize].fetch_update(Relaxed, Relaxed, postpone).is_ok() {
            tracing::warn!(
                counter = name,
                total = self.total(counter),
                latest = detail.map(tracing::field::display),
                "{help}"
            );
        }
    }

    fn total(&self, counter: Counter) -> u64 {
        self.stripes.iter().map(|stripe| stripe.0[counter as usize].load(Relaxed)).sum()
    }

    pub fn read(&self) -> Vec<(Counter, u64)> {
        TABLE.iter().map(|row| (row.0, self.total(row.0))).collect()
    }
}
