//! Snapshots of status datasets, kept while clients fetch their segments.
//!
//! When there are too many, or they are too large together, the one read longest ago goes, neighbours' first.
//! Its reader times out.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::FRESHNESS_MS;
use crate::table::{LimitEvent, LimitEvents};
use crate::wire::{Component, DataBuilder, Interest, MAX_FRAME, Name, NameBuf, Scope};

const SEGMENT_SIZE: usize = 8000;
/// What a segment needs besides its content and the request's name, with room for a PIT token.
const OVERHEAD: usize = 160;
const MAX_SNAPSHOTS: usize = 256;
/// The newest snapshot stays even if it alone is larger.
const MAX_BYTES: usize = 128 << 20;
const UNREAD_LIFETIME: Duration = Duration::from_secs(10);
/// A dataset this large is not built again while it is fresh, so that asking for it cannot keep management busy.
const COSTLY_BYTES: usize = 1 << 20;

pub(super) type Content = Arc<Vec<u8>>;

struct Snapshot {
    request: NameBuf,
    version: u64,
    content: Content,
    read_at: Instant,
}

#[derive(Default)]
pub(super) struct DatasetStore {
    /// In the order that they were last read.
    snapshots: VecDeque<Snapshot>,
    last_version: u64,
    /// By the dataset's path, with the time at which each was built.
    costly: HashMap<String, (Content, Instant)>,
    limit_events: Arc<LimitEvents>,
}

impl DatasetStore {
    pub fn new(limit_events: Arc<LimitEvents>) -> Self {
        Self { limit_events, ..Self::default() }
    }

    /// Stores `content` under a new version of `request`, and gives its first segment.
    pub fn publish(&mut self, request: Name<'_>, content: Content, unix_ms: u64, now: Instant) -> Option<Vec<u8>> {
        self.last_version = unix_ms.max(self.last_version + 1);
        let snapshot = Snapshot { request: request.to_buf(), version: self.last_version, content, read_at: now };
        let first = snapshot.segment(0)?;
        loop {
            // Snapshots that share their content each count for a part of it.
            let share = |kept: &Snapshot| kept.content.len() / Arc::strong_count(&kept.content);
            let needs_bytes = self.snapshots.iter().chain([&snapshot]).map(share).sum::<usize>() > MAX_BYTES;
            let is_full = needs_bytes || self.snapshots.len() >= MAX_SNAPSHOTS;
            let evicted = if is_full { self.snapshots.remove(self.victim(needs_bytes)) } else { None };
            let Some(evicted) = evicted else {
                self.snapshots.push_back(snapshot);
                return Some(first);
            };
            if !evicted.is_sent_whole() {
                self.limit_events.count(LimitEvent::DatasetEvicted);
            }
        }
    }

    /// The snapshot to evict: first one that has been sent whole, then a neighbour's, then the one read longest ago.
    fn victim(&self, needs_bytes: bool) -> usize {
        let finished = self.snapshots.iter().position(|kept| !needs_bytes && kept.is_sent_whole());
        let remote = || self.snapshots.iter().position(|kept| kept.request.as_name().scope() != Scope::Host);
        finished.or_else(remote).unwrap_or(0)
    }

    /// The content of a costly dataset that is still fresh.
    pub fn recent(&self, path: &str) -> Option<Content> {
        self.costly.get(path).map(|(content, _)| content.clone())
    }

    /// Takes the newly built content of a dataset that has no argument.
    pub fn remember(&mut self, path: &str, content: &Content, now: Instant) {
        if content.len() >= COSTLY_BYTES {
            self.costly.insert(path.into(), (content.clone(), now));
        }
    }

    /// Whoever has just changed something must see the change.
    pub fn forget_recent(&mut self) {
        self.costly.clear();
    }

    /// The stored segment that `interest` names; the first, if it names only a version.
    pub fn segment(&mut self, interest: &Interest<'_>, now: Instant) -> Option<Vec<u8>> {
        let (object, number) = interest.name().split_segment();
        let number = number.or(interest.can_be_prefix().then_some(0))?;
        let wanted = (object.parent()?, object.last()?.number(Component::VERSION)?);
        let at = self.snapshots.iter().rposition(|kept| (kept.request.as_name(), kept.version) == wanted)?;
        let snapshot = Snapshot { read_at: now, ..self.snapshots.remove(at)? };
        let segment = snapshot.segment(number);
        self.snapshots.push_back(snapshot);
        segment
    }

    /// Drops what nobody reads, and says when to call again.
    pub fn expire(&mut self, now: Instant) -> Option<Instant> {
        while self.snapshots.pop_front_if(|oldest| oldest.read_at + UNREAD_LIFETIME <= now).is_some() {}
        let freshness = Duration::from_millis(FRESHNESS_MS);
        self.costly.retain(|_, (_, built_at)| now < *built_at + freshness);
        let stale_at = self.costly.values().map(|(_, built_at)| *built_at + freshness);
        stale_at.chain(self.snapshots.front().map(|oldest| oldest.read_at + UNREAD_LIFETIME)).min()
    }
}

impl Snapshot {
    /// Whether its first segment, which answered the request, is its only one.
    fn is_sent_whole(&self) -> bool {
        self.content.len() <= self.segment_size()
    }

    /// A long request leaves less room, and perhaps none.
    fn segment_size(&self) -> usize {
        MAX_FRAME.saturating_sub(self.request.as_name().as_bytes().len() + OVERHEAD).min(SEGMENT_SIZE)
    }

    fn segment(&self, number: u64) -> Option<Vec<u8>> {
        let size = self.segment_size();
        let last = self.content.len().saturating_sub(1).checked_div(size)? as u64;
        if number > last {
            return None;
        }
        let content = self.content.chunks(size).nth(number as usize).unwrap_or_default();
        let name = self.request.clone().with_number(Component::VERSION, self.version);
        let name = name.with_number(Component::SEGMENT, number);
        Some(DataBuilder::new(name.as_name(), content).freshness_ms(FRESHNESS_MS).final_segment(last).to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{Data, InterestBuilder};

    fn publish(store: &mut DatasetStore, length: usize, now: Instant) -> u64 {
        let first = store.publish("/d".parse::<NameBuf>().unwrap().as_name(), vec![0; length].into(), 1, now).unwrap();
        Data::parse(&first).unwrap().name().get(1).unwrap().number(Component::VERSION).unwrap()
    }

    /// The length of the segment's content.
    fn read(store: &mut DatasetStore, version: u64, segment: u64, now: Instant) -> Option<usize> {
        let name: NameBuf = format!("/d/v={version}/seg={segment}").parse().unwrap();
        let interest = InterestBuilder::new(name.as_name()).to_vec();
        Some(Data::parse(&store.segment(&Interest::parse(&interest).unwrap(), now)?).unwrap().content().len())
    }

    #[test]
    fn content_is_cut_every_8000_bytes_and_nothing_is_one_empty_segment() {
        let (mut store, now) = (DatasetStore::default(), Instant::now());
        for (length, expected) in [(0, [Some(0), None]), (8000, [Some(8000), None]), (8001, [Some(8000), Some(1)])] {
            let version = publish(&mut store, length, now);
            assert_eq!([0, 1].map(|segment| read(&mut store, version, segment, now)), expected);
        }
    }

    #[test]
    fn a_flood_of_small_requests_stays_bounded_and_spares_a_dataset_that_is_being_read() {
        let (mut store, now) = (DatasetStore::default(), Instant::now());
        let long = publish(&mut store, 20_000, now);
        (0..1000).for_each(|_| _ = publish(&mut store, 10, now));
        assert_eq!((store.snapshots.len(), read(&mut store, long, 2, now)), (MAX_SNAPSHOTS, Some(4000)));
        assert_eq!(store.limit_events.total(LimitEvent::DatasetEvicted), 0, "no reader lost anything");
    }

    #[test]
    fn a_small_dataset_that_a_long_request_cuts_in_two_is_spared_as_well() {
        let (mut store, now) = (DatasetStore::default(), Instant::now());
        let request: NameBuf = format!("/d/{}", "x".repeat(2000)).parse().unwrap();
        store.publish(request.as_name(), vec![0; SEGMENT_SIZE].into(), 1, now).unwrap();
        (0..1000).for_each(|_| _ = publish(&mut store, 10, now));
        assert!(store.snapshots[0].request == request && store.snapshots[0].segment(1).is_some());
    }

    #[test]
    fn a_neighbours_requests_do_not_push_out_what_an_application_is_reading() {
        let (mut store, now) = (DatasetStore::default(), Instant::now());
        let [local, remote] = ["/localhost/d", "/localhop/d"].map(|uri| uri.parse::<NameBuf>().unwrap());
        for request in std::iter::once(&local).chain([&remote; MAX_SNAPSHOTS + 9]) {
            store.publish(request.as_name(), vec![0; 20_000].into(), 1, now).unwrap();
        }
        assert!(store.snapshots[0].request == local);
        assert_eq!(store.limit_events.total(LimitEvent::DatasetEvicted), 10);
    }

    #[test]
    fn only_a_costly_dataset_is_used_again_and_only_while_it_is_fresh() {
        let (mut store, now) = (DatasetStore::default(), Instant::now());
        store.remember("small", &vec![0; COSTLY_BYTES - 1].into(), now);
        store.remember("large", &vec![0; COSTLY_BYTES].into(), now);
        assert!(store.recent("small").is_none() && store.recent("large").is_some());
        let stale_at = store.expire(now).unwrap();
        assert!(store.expire(stale_at).is_none() && store.recent("large").is_none());
    }

    #[test]
    fn large_snapshots_push_out_the_one_read_longest_ago_and_all_go_in_time() {
        let (mut store, now) = (DatasetStore::default(), Instant::now());
        let [first, second] = [(); 2].map(|()| publish(&mut store, MAX_BYTES / 2, now));
        read(&mut store, first, 1, now);
        publish(&mut store, MAX_BYTES / 2, now);
        assert_eq!([first, second].map(|version| read(&mut store, version, 1, now)), [Some(8000), None]);
        assert_eq!(store.limit_events.total(LimitEvent::DatasetEvicted), 1);
        assert_eq!((store.expire(now + UNREAD_LIFETIME), store.snapshots.len()), (None, 0));
    }
}
