//! What a router remembers of the nearest-replica probes that pass it, and of how its neighbours reply to them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use smallvec::SmallVec;

use super::{FaceId, Time};

/// The time-out for a neighbour that has never replied.
const UNMEASURED_TIMEOUT: Duration = Duration::from_millis(100);
/// The shortest time-out, which allows for a busy host's scheduling delays.
const MIN_TIMEOUT: Duration = Duration::from_millis(10);
/// Each reply takes this part off the slowest reply time, so that an old outlier fades.
const DECAY_DIVISOR: u64 = 64;

/// One probe at one router. It makes the probe pass once, and leads its replies back.
#[derive(Default)]
pub struct ProbeState {
    /// The hash of the object's name.
    pub object: u64,
    /// Where it came from. The router that started it has none.
    pub parent: Option<FaceId>,
    /// The greatest radius that it has arrived with; 0 if it is new. Neighbours were sent one less.
    pub radius: u8,
    /// Links to the nearest copy that has answered.
    pub nearest: Option<u8>,
    /// When it was passed on.
    pub sent: Time,
    /// The neighbours that must all say no before this router does. Empty once it has replied either way.
    pub awaited: SmallVec<[FaceId; 4]>,
}

impl ProbeState {
    /// Whether a probe that arrives with this radius is to be passed on: it is new, or reaches farther than before.
    pub fn is_extended_by(&self, object: u64, radius: u8) -> bool {
        self.radius == 0 || (radius > self.radius && object == self.object && self.parent.is_some())
    }

    /// Takes the news of a copy `distance` links away. Returns whether it is the nearest so far.
    pub fn on_found(&mut self, face: FaceId, distance: u8) -> bool {
        let is_possible = self.parent != Some(face) && distance < self.radius;
        let is_nearest = is_possible && self.nearest.is_none_or(|nearest| distance < nearest);
        if is_nearest {
            self.nearest = Some(distance);
            self.awaited.clear();
        }
        is_nearest
    }

    /// Takes a neighbour's no to a probe of this radius. Returns whether it was the last that was awaited.
    pub fn on_not_found(&mut self, face: FaceId, radius: u8) -> bool {
        // A no for a smaller radius replies to an earlier pass of the probe.
        if radius.saturating_add(1) != self.radius || !self.awaited.contains(&face) {
            return false;
        }
        self.awaited.retain(|awaited| *awaited != face);
        self.awaited.is_empty()
    }
}

/// How one neighbour replies to probes. Any worker may update it; a lost update costs one poorer estimate.
#[derive(Default)]
pub struct ReplyTimer {
    /// When the first probe since its last reply was sent, in nanoseconds plus 1; 0 if there is none.
    unanswered_since: AtomicU64,
    /// The slowest of its recent replies, in nanoseconds; 0 before the first.
    slowest: AtomicU64,
}

impl ReplyTimer {
    pub fn on_probe(&self, now: Time) {
        if self.unanswered_since.load(Relaxed) == 0 {
            self.unanswered_since.store(now.as_nanos().saturating_add(1), Relaxed);
        }
    }

    pub fn on_reply(&self, taken: Duration) {
        let slowest = self.slowest.load(Relaxed);
        let taken = u64::try_from(taken.as_nanos()).unwrap_or(u64::MAX);
        self.slowest.store(taken.max(slowest - slowest / DECAY_DIVISOR).max(1), Relaxed);
        self.unanswered_since.store(0, Relaxed);
    }

    /// How long its reply to a probe of this radius may take, once it has been measured. The measured replies may
    /// all have come from the neighbour itself, so each further link is allowed as long again.
    pub fn timeout(&self, radius: u8) -> Option<Duration> {
        match self.slowest.load(Relaxed) {
            0 => None,
            slowest => Some(Duration::from_nanos(slowest.saturating_mul(u64::from(radius) + 1)).max(MIN_TIMEOUT)),
        }
    }

    /// Whether to wait for its reply. Not once it has let a time-out pass in silence, until it replies again.
    pub fn is_awaited(&self, now: Time, radius: u8) -> bool {
        let Some(since) = self.unanswered_since.load(Relaxed).checked_sub(1) else { return true };
        now < Time::from_nanos(since) + self.timeout(radius).unwrap_or(UNMEASURED_TIMEOUT)
    }
}
