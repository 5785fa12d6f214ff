//! Replacement: what makes room in a full cache.

mod bias;
mod fifo;
mod lru;
mod priority_fifo;
mod random;

use std::str::FromStr;
use std::sync::Arc;

use super::Random;
use super::spec::{Row, SpecError, Term, known_by_text};
use crate::table::Time;

pub(crate) const TABLE: &[Row<Box<dyn Replacement>>] =
    &[lru::ROW, fifo::ROW, random::ROW, bias::ROW, priority_fifo::ROW];

/// What replacement may know of a cached packet.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Resident {
    /// When it turns stale.
    pub fresh_until: Time,
    /// Whether nobody asked for it.
    pub unsolicited: bool,
}

/// [`Resident`] under a plainer name.
pub type CachedPacket = Resident;

/// The eviction order of one shard. Packets are named by slot: small numbers that are reused.
pub trait Replacement: Send {
    /// A packet was put in this slot.
    fn inserted(&mut self, slot: u32, packet: CachedPacket);

    /// The packet answered an Interest.
    fn used(&mut self, slot: u32);

    /// The packet left, as a victim or otherwise.
    fn removed(&mut self, slot: u32);

    /// The slot to evict next. Asked only when some packet is held, and not always acted on.
    fn victim(&mut self, now: Time, random: &mut Random) -> u32;

    /// The same packet arrived again.
    fn refreshed(&mut self, slot: u32, _packet: CachedPacket) {
        self.used(slot);
    }

    /// The packet was named as the victim, and admission preferred it to the newcomer.
    fn spared(&mut self, slot: u32) {
        self.used(slot);
    }

    /// The cache is giving memory back, and has moved a packet to a lower slot. By default it counts as new there.
    fn moved(&mut self, from: u32, to: u32, packet: CachedPacket) {
        self.removed(from);
        self.inserted(to, packet);
    }

    /// After some moves, all slots in use are below `slots`. Tables that are indexed by slot can shrink.
    fn truncate(&mut self, _slots: usize) {}

    /// The bytes of its tables, which count against a capacity in bytes. It is asked often, so must be quick.
    fn memory(&self) -> usize {
        0
    }

    /// A hint that the packet in this slot, if it is still there, is about to be used.
    fn prefetch(&self, _slot: u32) {}

    /// Evicts the victim, and takes a new packet into its slot, which it returns. The cache does not call it.
    #[doc(hidden)]
    fn recycle(&mut self, now: Time, random: &mut Random, packet: CachedPacket) -> u32 {
        let slot = self.victim(now, random);
        self.removed(slot);
        self.inserted(slot, packet);
        slot
    }

    /// Fills `slots` with the likely next victims, so that they can be prefetched, and returns how many it gave.
    fn upcoming(&self, _slots: &mut [u32]) -> usize {
        0
    }

    /// As [`upcoming`](Self::upcoming), for a policy that draws its victims. `random` is a copy of the stream that
    /// [`victim`](Self::victim) will get.
    fn upcoming_drawn(&self, slots: &mut [u32], _random: &mut Random) -> usize {
        self.upcoming(slots)
    }
}

/// A replacement policy as users write it. The default is `lru`.
#[derive(Clone)]
pub struct ReplacementSpec {
    text: String,
    make: Arc<dyn Fn() -> Box<dyn Replacement> + Send + Sync>,
}

known_by_text!(ReplacementSpec, "lru");

impl FromStr for ReplacementSpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let choice = text.parse::<Term>()?.resolve("replacement policy", TABLE)?;
        Ok(Self { text: text.trim().to_owned(), make: Arc::new(move || choice.build()) })
    }
}

impl ReplacementSpec {
    /// A policy of your own, which prints as `name`. `make` is called for each shard.
    pub fn custom<R: Replacement + 'static>(name: &str, make: impl Fn() -> R + Send + Sync + 'static) -> Self {
        Self { text: name.to_owned(), make: Arc::new(move || Box::new(make())) }
    }

    pub(crate) fn instance(&self) -> Box<dyn Replacement> {
        (self.make)()
    }
}
