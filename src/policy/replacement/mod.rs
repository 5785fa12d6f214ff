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

/// The eviction order of one shard. Packets are named by slot: small numbers that are reused.
pub trait Replacement: Send {
    /// A packet was put in this slot.
    fn inserted(&mut self, slot: u32, resident: Resident);

    /// The packet answered an Interest.
    fn used(&mut self, slot: u32);

    /// The packet left, as a victim or otherwise.
    fn removed(&mut self, slot: u32);

    /// The slot to evict next. Asked only when some packet is held, and not always acted on.
    fn victim(&mut self, now: Time, random: &mut Random) -> u32;

    /// The same packet arrived again.
    fn refreshed(&mut self, slot: u32, _resident: Resident) {
        self.used(slot);
    }

    /// The packet was named as the victim, and admission preferred it to the newcomer.
    fn spared(&mut self, slot: u32) {
        self.used(slot);
    }

    /// Evicts the victim, and takes a new packet into its slot, which it returns. This saves two calls.
    #[doc(hidden)]
    fn recycle(&mut self, now: Time, random: &mut Random, resident: Resident) -> u32 {
        let slot = self.victim(now, random);
        self.removed(slot);
        self.inserted(slot, resident);
        slot
    }

    /// Fills `slots` with the likely next victims, so that they can be prefetched, and returns how many it gave.
    fn upcoming(&self, _slots: &mut [u32]) -> usize {
        0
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
