//! Keeps the packets with the highest hit density times cost, and learns the densities from the requests themselves.
//!
//! From LHD (Beckmann, Chen and Cidon, "LHD: Improving Cache Hit Rate by Maximizing Hit Density") it takes the ranking by
//! expected hits for each unit of space and time, learned by class and age. From TinyLFU it takes the memory of names
//! that are not cached, and the refusal of a newcomer that is worth less than the victim. The cost of a miss comes from
//! the admission term of the same name, as the packet's note.

mod history;
mod model;
mod usage;

use std::ops::Range;

use self::history::{History, Key};
use self::model::Model;
use self::usage::{Clock, Usage};
use super::{CachedPacket, Newcomer, Replacement};
use crate::policy::spec::Descriptor;
use crate::sys::memory::{prefetch, prefetch_to_write};
use crate::table::{Random, Time, TrimmedVec};

pub const DESCRIPTOR: Descriptor<Box<dyn Replacement>> = Descriptor {
    name: "density",
    summary: "Evict the packet with the fewest expected hits for its size, or refuse a newcomer that has fewer still",
    parameters: &[],
    build: |_| Ok(Box::new(Density::new())),
};

/// Of 8 bytes each. With 16 for a cached packet, that makes 64 a slot.
const NAMES_PER_SLOT: usize = 6;
/// A small cache gets up to this many names a slot, as long as they are no more than `SMALL_HISTORY_NAMES` in all.
const SMALL_NAMES_PER_SLOT: usize = 16;
const SMALL_HISTORY_NAMES: usize = 8192;
/// A victim is the least valuable of this many runs of neighbouring slots. Each run is two processor cache lines.
const SAMPLE_RUNS: usize = 2;
const RUN_SLOTS: usize = 8;
/// The Interests between two learnings start at a quarter of the capacity, and grow to this many for each slot.
const MAX_INTERVAL_PER_SLOT: usize = 16;
/// The bounds on that. Learning takes the same time for any capacity, which a tiny cache cannot spend so often. In a
/// huge one, the counts of many intervals must stay below 2^24, where a float stops counting.
const MAX_INTERVAL: Range<usize> = 1 << 11..1 << 22;
const MIN_INTERVAL: usize = 64;
/// The census advances once in this many Interests.
const CENSUS_STEP: usize = 32;

#[derive(Clone, Copy)]
struct Slot {
    key: Key,
    usage: Usage,
    /// Cost over size. It is not a number in a free slot, whose value is therefore never the least.
    weight: f32,
}

struct Density {
    capacity: usize,
    slots: TrimmedVec<Slot>,
    history: History,
    model: Model,
    clock: Clock,
    /// The Interests from one learning to the next, and how many of them have passed.
    interval: usize,
    interests: usize,
    /// Where the next victim is sought. They are drawn ahead, so that their memory is loaded by then.
    next_runs: [usize; SAMPLE_RUNS],
    /// The victim that a newcomer has beaten.
    beaten: Option<u32>,
    /// Where the search goes on if the runs hold only free slots.
    hand: usize,
}

fn weight_of(packet: &CachedPacket) -> f32 {
    // Without an admission term that notes a cost, all misses cost the same.
    let cost = if packet.note > 0.0 { packet.note.min(f32::MAX) } else { 1.0 };
    cost / packet.size.max(1) as f32
}

impl Density {
    fn new() -> Self {
        Self {
            capacity: 1,
            slots: TrimmedVec::default(),
            history: History::new(0),
            model: Model::new(),
            clock: Clock::new(0, 1),
            interval: MIN_INTERVAL,
            interests: 0,
            next_runs: [0; SAMPLE_RUNS],
            beaten: None,
            hand: 0,
        }
    }

    #[inline]
    fn value(&self, usage: Usage, weight: f32) -> f32 {
        self.model.density(usage.class(), self.clock.age(usage)) * weight
    }

    /// Records that a known name has been asked for again, and returns what is known of it now.
    #[inline]
    fn on_return(&mut self, usage: Usage) -> Usage {
        self.model.record_return(usage.class(), self.clock.age(usage));
        self.clock.after_request(usage)
    }

    #[inline]
    fn remember(&mut self, key: Key, usage: Usage) {
        if let Some(forgotten) = self.history.insert(key, usage, &self.clock) {
            self.model.record_exit(forgotten.class(), self.clock.age(forgotten));
        }
    }

    #[inline]
    fn tick(&mut self) {
        self.clock.now = self.clock.now.wrapping_add(1);
        self.interests += 1;
        if self.interests.is_multiple_of(CENSUS_STEP) {
            self.advance_census();
        }
    }

    /// Counts the next share of the names that are still waiting, so that one pass over all of them takes one interval.
    /// Without them the model would see only the early returns, and overrate them.
    #[inline(never)]
    fn advance_census(&mut self) {
        let share_of =
            |len: usize| (self.interests - CENSUS_STEP) * len / self.interval..self.interests * len / self.interval;
        let cached = self.slots[share_of(self.slots.len())].iter().filter(|slot| !slot.weight.is_nan());
        let uncached = share_of(self.history.sets()).flat_map(|set| self.history.usages_in(set));
        for usage in cached.map(|slot| slot.usage).chain(uncached) {
            self.model.record_waiting(usage.class(), self.clock.age(usage));
        }
        if self.interests == self.interval {
            self.model.learn();
            let max_interval = (MAX_INTERVAL_PER_SLOT * self.capacity).clamp(MAX_INTERVAL.start, MAX_INTERVAL.end);
            self.start_interval(max_interval.min(self.interval + self.interval / 4));
        }
    }

    fn start_interval(&mut self, interests: usize) {
        self.interval = interests.max(MIN_INTERVAL).next_multiple_of(CENSUS_STEP);
        self.interests = 0;
    }

    /// The least valuable slot of a sample, with its value. Some packet must be held.
    #[inline]
    fn sample(&mut self, random: &mut Random) -> (u32, f32) {
        let len = self.slots.len();
        let mut least = (None, f32::INFINITY);
        for run in 0..SAMPLE_RUNS {
            let start = if self.next_runs[run] < len { self.next_runs[run] } else { 0 };
            for (index, slot) in (start..).zip(&self.slots[start..len.min(start + RUN_SLOTS)]) {
                let value = self.value(slot.usage, slot.weight);
                if value < least.1 {
                    least = (Some(index), value);
                }
            }
            self.next_runs[run] = random.below(len.div_ceil(RUN_SLOTS)) * RUN_SLOTS;
            for offset in [0, RUN_SLOTS / 2, RUN_SLOTS - 1] {
                prefetch(self.slots.as_ptr().wrapping_add(self.next_runs[run] + offset));
            }
        }
        (least.0.unwrap_or_else(|| self.next_held()) as u32, least.1)
    }

    #[cold]
    fn next_held(&mut self) -> usize {
        let len = self.slots.len();
        let mut from_hand = (0..len).map(|step| (self.hand + step) % len);
        self.hand = from_hand.find(|index| !self.slots[*index].weight.is_nan()).unwrap_or(0);
        self.hand
    }
}

impl Replacement for Density {
    fn set_capacity(&mut self, packets: usize) {
        if packets != self.capacity {
            self.capacity = packets;
            self.history =
                History::new((NAMES_PER_SLOT * packets).max(SMALL_HISTORY_NAMES.min(SMALL_NAMES_PER_SLOT * packets)));
            self.model = Model::new();
            self.clock = Clock::new(self.clock.now, packets);
            self.start_interval((packets / 4).min(MAX_INTERVAL.end));
        }
    }

    fn watches_names(&self) -> bool {
        true
    }

    fn missed(&mut self, hash: u64) {
        self.tick();
        let key = Key::of(hash);
        let usage = match self.history.take(key) {
            Some(usage) => self.on_return(usage),
            None => Usage::new(self.clock.now),
        };
        self.remember(key, usage);
    }

    fn admits(&mut self, newcomer: &Newcomer<'_>, random: &mut Random) -> bool {
        if !newcomer.needs_room {
            return true;
        }
        let usage = self.history.get(Key::of(newcomer.packet.hash)).unwrap_or(Usage::new(self.clock.now));
        let (victim, value) = self.sample(random);
        let wins = self.value(usage, weight_of(&newcomer.packet)) > value;
        self.beaten = wins.then_some(victim);
        wins
    }

    fn inserted(&mut self, slot: u32, packet: CachedPacket) {
        let key = Key::of(packet.hash);
        let usage = self.history.take(key).unwrap_or(Usage::new(self.clock.now));
        self.slots.extend_to(slot as usize + 1, Slot { key, usage, weight: f32::NAN });
        self.slots[slot as usize] = Slot { key, usage, weight: weight_of(&packet) };
        self.beaten = None;
    }

    fn used(&mut self, slot: u32) {
        self.tick();
        self.slots[slot as usize].usage = self.on_return(self.slots[slot as usize].usage);
    }

    fn removed(&mut self, slot: u32) {
        let Slot { key, usage, .. } = self.slots[slot as usize];
        self.slots[slot as usize].weight = f32::NAN;
        self.beaten = None;
        self.remember(key, usage);
    }

    fn victim(&mut self, _: Time, random: &mut Random) -> u32 {
        self.beaten.take().unwrap_or_else(|| self.sample(random).0)
    }

    /// Neither this nor a contest that the packet wins is a request for it.
    fn refreshed(&mut self, _: u32, _: CachedPacket) {}

    fn spared(&mut self, _: u32) {}

    fn moved(&mut self, from: u32, to: u32, _: CachedPacket) {
        self.slots[to as usize] = self.slots[from as usize];
        self.slots[from as usize].weight = f32::NAN;
    }

    fn truncate(&mut self, slots: usize) {
        self.slots.truncate(slots);
    }

    fn memory(&self) -> usize {
        self.slots.memory() + self.history.memory() + self.model.memory()
    }

    fn prefetch(&self, slot: u32) {
        prefetch_to_write(self.slots.as_ptr().wrapping_add(slot as usize));
    }

    fn prefetch_name(&self, hash: u64) {
        self.history.prefetch(Key::of(hash));
    }
}
