//! Things to do, in order of simulated time.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::pipeline::Time;

/// Items that are due at the same time come out in the order in which they went in.
pub(super) struct Agenda<T> {
    heap: BinaryHeap<Entry<T>>,
    added: u64,
}

struct Entry<T> {
    when: (Time, u64),
    item: T,
}

impl<T> Default for Agenda<T> {
    fn default() -> Self {
        Self { heap: BinaryHeap::new(), added: 0 }
    }
}

impl<T> Agenda<T> {
    #[inline]
    pub fn add(&mut self, time: Time, item: T) {
        self.added += 1;
        self.heap.push(Entry { when: (time, self.added), item });
    }

    /// When the first item is due; never if there is none.
    #[inline]
    pub fn next_time(&self) -> Time {
        self.heap.peek().map_or(Time::MAX, |entry| entry.when.0)
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.heap.pop().map(|entry| entry.item)
    }
}

impl<T> Ord for Entry<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.when.cmp(&self.when)
    }
}

impl<T> PartialOrd for Entry<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.when == other.when
    }
}

impl<T> Eq for Entry<T> {}
