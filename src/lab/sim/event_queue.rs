//! Pending events, in order of simulated time.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::pipeline::Time;

/// Items that are due at the same time come out in the order in which they went in.
pub(super) struct EventQueue<T> {
    /// An item that was added to an empty queue. It is often the only one, and then never touches the heap.
    single: Option<(Time, T)>,
    heap: BinaryHeap<Entry<T>>,
    added: u64,
}

struct Entry<T> {
    when: (Time, u64),
    item: T,
}

impl<T> Default for EventQueue<T> {
    fn default() -> Self {
        Self { single: None, heap: BinaryHeap::new(), added: 0 }
    }
}

impl<T> EventQueue<T> {
    #[inline]
    pub fn add(&mut self, time: Time, item: T) {
        if let Some((time, item)) = self.single.take() {
            self.push(time, item);
        }
        if self.heap.is_empty() {
            self.single = Some((time, item));
        } else {
            self.push(time, item);
        }
    }

    /// Removes the only item if it is `unwanted`, so that the next need not go through the heap.
    #[inline]
    pub fn cancel_single(&mut self, unwanted: impl FnOnce(&T) -> bool) {
        self.single.take_if(|(_, item)| unwanted(item));
    }

    fn push(&mut self, time: Time, item: T) {
        self.added += 1;
        self.heap.push(Entry { when: (time, self.added), item });
    }

    /// When the first item is due; never if there is none.
    #[inline]
    pub fn next_time(&self) -> Time {
        match &self.single {
            Some((time, _)) => *time,
            None => self.heap.peek().map_or(Time::MAX, |entry| entry.when.0),
        }
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        self.single.take().map(|(_, item)| item).or_else(|| self.heap.pop().map(|entry| entry.item))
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
