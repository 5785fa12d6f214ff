//! Replacement: what makes room in a full cache.

mod arc;
mod bias;
mod count_min;
pub(super) mod density;
mod fifo;
mod gdsf;
mod ghosts;
mod lfu;
mod lru;
mod priority_fifo;
mod random;
mod s3_fifo;
mod segments;
mod sieve;
mod slru;
mod w_tinylfu;

use std::str::FromStr;
use std::sync::Arc;

use super::Random;
use super::known::Known;
use super::spec::{Descriptor, SpecError, known_by_text};
use crate::table::Time;
use crate::wire::Name;

pub(crate) static KNOWN: Known<Box<dyn Replacement>> = Known::new("replacement policy", TABLE);

pub(crate) const TABLE: &[Descriptor<Box<dyn Replacement>>] = &[
    lru::DESCRIPTOR,
    fifo::DESCRIPTOR,
    random::DESCRIPTOR,
    bias::DESCRIPTOR,
    priority_fifo::DESCRIPTOR,
    s3_fifo::DESCRIPTOR,
    sieve::DESCRIPTOR,
    arc::DESCRIPTOR,
    lfu::DESCRIPTOR,
    slru::DESCRIPTOR,
    w_tinylfu::DESCRIPTOR,
    gdsf::DESCRIPTOR,
    density::DESCRIPTOR,
];

/// A policy that passes over packets which were used stops at this many, so that no eviction stalls the shard.
const MAX_SECOND_CHANCES: usize = 4096;

/// What replacement may know of a cached packet.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Resident {
    /// When it turns stale.
    pub fresh_until: Time,
    /// Whether nobody asked for it.
    pub unsolicited: bool,
    /// Its name's hash, as in [`Offer::hash`](super::Offer::hash).
    pub hash: u64,
    /// What it counts for against the capacity: 1 if that is in packets, and otherwise its bytes.
    pub size: u64,
    /// The [`Offer::note`](super::Offer::note) that it was admitted with.
    pub note: f32,
}

/// [`Resident`] under a plainer name.
pub type CachedPacket = Resident;

/// Data that the admission policy has accepted.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Newcomer<'a> {
    /// Its name.
    pub name: Name<'a>,
    /// What [`Replacement::inserted`] will be given.
    pub packet: CachedPacket,
    /// Whether some packet must be evicted for it.
    pub needs_room: bool,
}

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

    /// The shard holds this many packets when full: at least 1, and an estimate if the capacity is in bytes.
    /// It is told before the first packet, and again whenever the cache's settings change.
    fn set_capacity(&mut self, _packets: usize) {}

    /// Whether to call [`missed`](Self::missed), [`admits`](Self::admits) and [`prefetch_name`](Self::prefetch_name),
    /// which are for a policy that remembers names that are not cached. Asked once.
    fn watches_names(&self) -> bool {
        false
    }

    /// An Interest for the name with this hash found no packet.
    fn missed(&mut self, _hash: u64) {}

    /// Hears of a newcomer before room is made for it, and may refuse it. If not, it is the next to be inserted.
    fn admits(&mut self, _newcomer: &Newcomer<'_>, _random: &mut Random) -> bool {
        true
    }

    /// A hint that a name with this hash comes soon.
    fn prefetch_name(&self, _hash: u64) {}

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
        let choice = KNOWN.resolve(text.parse()?)?;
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
