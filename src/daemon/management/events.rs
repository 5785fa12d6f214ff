//! `faces/events`: one numbered Data packet for each change to a face.
//!
//! An Interest for an event that has not happened stays pending in the PIT, and the event then satisfies it.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::FRESHNESS_MS;
use crate::table::{LimitEvent, LimitEvents};
use crate::wire::control::{FaceEvent, Record};
use crate::wire::{Component, DataBuilder, Interest, Name};

const STREAM: Name<'static> = Name::trusted(b"\x08\x09localhost\x08\x03nfd\x08\x05faces\x08\x06events");
/// A subscriber further behind than this must start again.
const KEPT: usize = 4096;

#[derive(Default)]
pub(super) struct Stream {
    /// The newest events, each with its time.
    recent: VecDeque<(Instant, Vec<u8>)>,
    next: u64,
    /// The events that somebody has asked for in advance.
    awaited: BTreeSet<u64>,
    limit_events: Arc<LimitEvents>,
}

impl Stream {
    pub fn new(limit_events: Arc<LimitEvents>) -> Self {
        Self { limit_events, ..Self::default() }
    }

    /// Stores the event, and gives its packet if somebody is waiting for it.
    pub fn publish(&mut self, event: &FaceEvent, now: Instant) -> Option<Vec<u8>> {
        let name = STREAM.to_buf().with_number(Component::SEQUENCE, self.next);
        let data = DataBuilder::new(name.as_name(), &event.to_vec()).freshness_ms(FRESHNESS_MS).to_vec();
        let awaited = self.awaited.remove(&self.next).then(|| data.clone());
        if self.recent.len() == KEPT {
            self.recent.pop_front();
        }
        self.recent.push_back((now, data));
        self.next += 1;
        awaited
    }

    /// The stored event that answers `interest`. If that event is still to come, it is noted as awaited.
    pub fn answer(&mut self, interest: &Interest<'_>, now: Instant) -> Option<Vec<u8>> {
        let first = self.next - self.recent.len() as u64;
        let suffix = interest.name().strip_prefix(STREAM)?;
        let number = match suffix.last() {
            Some(last) => last.number(Component::SEQUENCE).filter(|_| suffix.len() == 1)?,
            None if !interest.can_be_prefix() => return None,
            None => {
                let is_stale = |at: Instant| now - at >= Duration::from_millis(FRESHNESS_MS);
                first + self.recent.partition_point(|(at, _)| interest.must_be_fresh() && is_stale(*at)) as u64
            }
        };
        if (self.next..self.next + KEPT as u64).contains(&number) {
            self.awaited.insert(number);
        } else if number < first {
            self.limit_events.count(LimitEvent::FaceEventMissed);
        }
        Some(self.recent.get(number.checked_sub(first)?.try_into().ok()?)?.1.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::InterestBuilder;

    #[test]
    fn a_forgotten_event_counts_only_when_it_is_asked_for() {
        let (mut stream, now) = (Stream::default(), Instant::now());
        (0..KEPT + 10).for_each(|_| _ = stream.publish(&FaceEvent::default(), now));
        let is_answered = |number| {
            let name = STREAM.to_buf().with_number(Component::SEQUENCE, number);
            stream.answer(&Interest::parse(&InterestBuilder::new(name.as_name()).to_vec()).unwrap(), now).is_some()
        };
        assert_eq!([9, 10, KEPT as u64 + 10].map(is_answered), [false, true, false]);
        assert_eq!(stream.limit_events.total(LimitEvent::FaceEventMissed), 1);
    }
}
