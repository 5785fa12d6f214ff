//! The writer's account of a region that has no index file yet.

use std::sync::Arc;

use hashbrown::HashSet;

use super::format::{Entry, RecordHeader, Run};
use super::names::{Place, Secret};
use super::region::{Directory, Region};
use crate::wire::{Data, Name, NameBuf};

/// With less than 8 bytes for a key, this holds the index to 16 bytes for a packet.
const KEYS_PER_PACKET: usize = 2;
/// So that the first names in a region get keys for all their prefixes.
const SPARE_KEYS: usize = 64;
/// What an entry of an open directory takes besides its name, roughly.
const ENTRY_OVERHEAD: usize = 160;

/// Gathers records that follow each other into runs.
#[derive(Default)]
pub struct RunBuilder {
    finished: Vec<Entry>,
    current: Option<Entry>,
    packet_sizes: Vec<u16>,
    next_offset: u64,
}

impl RunBuilder {
    /// Whether a record of this name, if it came next, would go on with the present run.
    fn continues(&self, name: Name<'_>) -> bool {
        let place = Place::of(name);
        self.current.as_ref().is_some_and(|Entry { group_name, run }| {
            run.written >> place.position() == 0 && place.is_in_group_of(Place::of(group_name.as_name()))
        })
    }

    pub fn push(&mut self, offset: u64, header: RecordHeader, data: &Data<'_>) {
        let place = Place::of(data.name());
        if offset != self.next_offset || !self.continues(data.name()) {
            self.end_run();
        }
        let Entry { run, .. } = self.current.get_or_insert_with(|| {
            let run = Run { offset, fresh_until_ms: 0, written: 0, live: 0, packet_sizes: Arc::default() };
            Entry { group_name: place.group_name(), run }
        });
        run.written |= 1 << place.position();
        run.fresh_until_ms = run.fresh_until_ms.max(header.received_ms.saturating_add(data.freshness_ms()));
        self.packet_sizes.push(header.packet_size);
        self.next_offset = offset + header.record_size() as u64;
    }

    fn end_run(&mut self) {
        if let Some(mut entry) = self.current.take() {
            entry.run.live = entry.run.written;
            entry.run.packet_sizes = self.packet_sizes.drain(..).collect();
            self.finished.push(entry);
        }
    }

    pub fn finish(mut self) -> Vec<Entry> {
        self.end_run();
        self.finished
    }
}

pub struct OpenRegion {
    pub region: Arc<Region>,
    /// Of the data file.
    pub size: u64,
    pub packets: u64,
    pub directory_memory: usize,
    keys: HashSet<u64>,
}

impl OpenRegion {
    pub fn new(region: Arc<Region>) -> Self {
        Self { region, size: 0, packets: 0, directory_memory: 0, keys: HashSet::new() }
    }

    /// Enters a run in the directory, and adds the keys that the region gains by it to `new_keys`.
    pub fn add(&mut self, Entry { group_name, run }: Entry, secret: Secret, new_keys: &mut Vec<u64>) {
        let name = group_name.clone();
        let new_packets = self.region.add(group_name, run);
        if new_packets != 0 {
            self.packets += u64::from(new_packets);
            self.directory_memory += name.as_name().as_bytes().len() + ENTRY_OVERHEAD;
            self.add_keys(&name, secret, new_keys);
        }
    }

    /// The group's own key, and then its prefixes from the longest, as far as the budget goes. The longest are those
    /// that find an object's versions and its metadata.
    fn add_keys(&mut self, group_name: &NameBuf, secret: Secret, new_keys: &mut Vec<u64>) {
        let place = Place::of(group_name.as_name());
        let max_keys = self.packets as usize * KEYS_PER_PACKET + SPARE_KEYS;
        let own_key = secret.group_key(place.object, place.group());
        if self.keys.insert(own_key) {
            new_keys.push(own_key);
        }
        let mut prefixes: Vec<_> = place.object.prefixes().collect();
        if self.keys.contains(&secret.group_key(place.object, 0)) {
            prefixes.pop();
        }
        for prefix in prefixes.into_iter().rev() {
            let key = secret.prefix_key(prefix);
            // A prefix that the region has already got its own prefixes, if the budget allowed.
            if self.keys.len() >= max_keys || !self.keys.insert(key) {
                break;
            }
            new_keys.push(key);
        }
    }

    pub fn sorted_keys(&self) -> Vec<u64> {
        let mut keys: Vec<_> = self.keys.iter().copied().collect();
        keys.sort_unstable();
        keys
    }

    pub fn entries(&self) -> Vec<Entry> {
        let Directory::Open(entries) = &self.region.directory else { return Vec::new() };
        let entry = |name: &NameBuf, run: &Run| Entry { group_name: name.clone(), run: run.clone() };
        entries.read().iter().flat_map(|(name, runs)| runs.iter().map(move |run| entry(name, run))).collect()
    }
}
