//! A timer wheel over slot numbers, with 1 ms ticks. Setting and clearing a timer are O(1).
//!
//! A timer never fires early. One that is more than a turn away is passed over on each turn until it is due.

use super::{Time, TrimmedVec};
use crate::sys::memory::prefetch_to_write;

const TICK_NANOS: u64 = 1_000_000;
/// A turn is a little longer than the default Interest lifetime.
const SPOKES: usize = 4096;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Link {
    previous: u32,
    next: u32,
    tick: u64,
}

#[derive(Default)]
pub struct Wheel {
    /// Empty until the first timer, since many PITs never get one.
    heads: Vec<u32>,
    /// A bit for each spoke that may have a timer.
    occupied: Vec<u64>,
    links: TrimmedVec<Link>,
    /// Every tick before this one has fired.
    cursor: u64,
}

impl Wheel {
    /// Starts the slot's timer, which must not be running. Returns when it will fire.
    #[inline(always)]
    pub fn set(&mut self, slot: u32, deadline: Time) -> Time {
        if slot as usize >= self.links.len() {
            self.extend(slot);
        }
        let tick = deadline.as_nanos().div_ceil(TICK_NANOS).max(self.cursor);
        let spoke = tick as usize % SPOKES;
        let next = std::mem::replace(&mut self.heads[spoke], slot);
        self.links[slot as usize] = Link { previous: NONE, next, tick };
        match self.links.get_mut(next as usize) {
            Some(next) => next.previous = slot,
            None => self.occupied[spoke / 64] |= 1 << (spoke % 64),
        }
        Time::from_nanos(tick.saturating_mul(TICK_NANOS))
    }

    #[inline]
    pub fn prefetch(&self, slot: u32) {
        prefetch_to_write(self.links.as_ptr().wrapping_add(slot as usize));
    }

    #[cold]
    fn extend(&mut self, slot: u32) {
        self.heads.resize(SPOKES, NONE);
        self.occupied.resize(SPOKES / 64, 0);
        self.links.extend_to(slot as usize + 1, Link { previous: NONE, next: NONE, tick: 0 });
    }

    pub fn memory(&self) -> usize {
        self.links.memory() + size_of_val(&self.heads[..])
    }

    /// Gives the running timer of `from` to `to`, a slot that has none.
    pub fn renumber(&mut self, from: u32, to: u32) {
        let tick = self.links[from as usize].tick;
        self.clear(from);
        self.set(to, Time::from_nanos(tick.saturating_mul(TICK_NANOS)));
    }

    /// Gives back the memory for slots from `len` on, which must have no timers.
    pub fn truncate(&mut self, len: usize) {
        self.links.truncate(len);
    }

    /// Stops the slot's timer, which must be running.
    #[inline(always)]
    pub fn clear(&mut self, slot: u32) {
        let Link { previous, next, tick } = self.links[slot as usize];
        if let Some(next) = self.links.get_mut(next as usize) {
            next.previous = previous;
        }
        if let Some(previous) = self.links.get_mut(previous as usize) {
            previous.next = next;
            return;
        }
        let spoke = tick as usize % SPOKES;
        self.heads[spoke] = next;
        if next == NONE {
            self.occupied[spoke / 64] &= !(1 << (spoke % 64));
        }
    }

    /// The first tick from `from` up to `to` whose spoke has a timer.
    fn next_occupied(&self, mut from: u64, to: u64) -> Option<u64> {
        while from < to {
            let spoke = from as usize % SPOKES;
            match self.occupied.get(spoke / 64)? >> (spoke % 64) {
                0 => from += (64 - spoke % 64) as u64,
                bits => return Some(from + u64::from(bits.trailing_zeros())).filter(|tick| *tick < to),
            }
        }
        None
    }

    /// Lists the timers that are due, earliest first. The caller must clear each.
    pub fn due(&mut self, now: Time, due: &mut Vec<u32>) {
        let end = now.as_nanos() / TICK_NANOS + 1;
        let (mut from, to) = (self.cursor, end.min(self.cursor + SPOKES as u64));
        while let Some(tick) = self.next_occupied(from, to) {
            let (mut slot, first) = (self.heads[tick as usize % SPOKES], due.len());
            while let Some(link) = self.links.get(slot as usize) {
                if link.tick < end {
                    due.push(slot);
                }
                slot = link.next;
            }
            due[first..].reverse();
            from = tick + 1;
        }
        self.cursor = self.cursor.max(end);
    }

    /// No timer fires before this.
    pub fn next_deadline(&self) -> Time {
        let tick = self.next_occupied(self.cursor, self.cursor + SPOKES as u64);
        tick.map_or(Time::MAX, |tick| Time::from_nanos(tick.saturating_mul(TICK_NANOS)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::Random;

    #[test]
    fn each_timer_fires_within_a_tick_of_its_deadline() {
        let (mut wheel, mut random) = (Wheel::default(), Random::new(3, "test", 0));
        let deadlines: Vec<_> = (0..3000).map(|_| Time::from_nanos(random.below(20_000_000_000) as u64)).collect();
        for (slot, deadline) in (0..).zip(&deadlines) {
            wheel.set(slot, *deadline);
        }
        (0..3000).step_by(3).for_each(|slot| wheel.clear(slot));
        let (mut fired, mut due) = (0, Vec::new());
        while wheel.next_deadline() != Time::MAX {
            let now = wheel.next_deadline();
            wheel.due(now, &mut due);
            for slot in due.drain(..) {
                let deadline = deadlines[slot as usize];
                assert!(slot % 3 != 0 && deadline <= now && now < deadline.plus_ms(1));
                wheel.clear(slot);
                fired += 1;
            }
        }
        assert_eq!(fired, 2000);
    }
}
