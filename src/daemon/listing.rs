//! The lists of `namefwd pit` and `namefwd cache list`: the first names under a prefix, and a count of all.
//!
//! Making one reads a whole table and sleeps often, so it needs a thread of its own.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::disk::Disk;
use crate::pipeline::{Control, FaceId, Time};
use crate::table::PitEntry;
use crate::wire::{Name, NameBuf};

pub const MAX_ROWS: usize = 10_000;
const MAX_NAME_BYTES: usize = 4 << 20;
/// Of each kind, in one row of the PIT.
const MAX_RECORDS: usize = 16;
/// Longer than a scan holds a lock, so that a worker has its shard most of the time.
const PAUSE: Duration = Duration::from_micros(100);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Query {
    pub table: Table,
    pub under: NameBuf,
    pub limit: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Table {
    Pit,
    Cache,
    /// The cache, with one row for all the segments of an object.
    CachedObjects,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Listing<R> {
    /// How many PIT entries or cached packets are under the prefix, listed or not.
    pub total: u64,
    /// Whether the limit left any out.
    pub truncated: bool,
    /// Whether only a part of the disk could be searched in time.
    #[serde(default)]
    pub partial: bool,
    /// In canonical order.
    pub entries: Vec<R>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct CachedRow {
    pub name: NameBuf,
    pub packets: u64,
    pub bytes: u64,
    /// Until the first of its packets turns stale.
    pub fresh_ms: u64,
    pub tier: Tier,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Tier {
    Memory,
    Disk,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct PendingRow {
    pub name: NameBuf,
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
    pub expires_ms: u64,
    pub downstreams: Vec<Downstream>,
    pub upstreams: Vec<Upstream>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Downstream {
    pub face: u32,
    pub face_name: Option<String>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Upstream {
    pub face: u32,
    pub face_name: Option<String>,
    /// Since the Interest was last sent there.
    pub waited_ms: u64,
    pub nack: Option<String>,
}

/// The rows with the lowest names. `K` tells apart rows of one name.
struct FirstRows<K, R> {
    under: NameBuf,
    limit: usize,
    total: u64,
    rows: BTreeMap<(NameBuf, K), R>,
    name_bytes: usize,
    /// The lowest row that has been left out. None from there on may enter, or it would have only part of its counts.
    cutoff: Option<(NameBuf, K)>,
}

impl<K: Ord + Copy, R> FirstRows<K, R> {
    fn new(query: &Query) -> Self {
        let (under, limit) = (query.under.clone(), query.limit.min(MAX_ROWS));
        Self { under, limit, total: 0, rows: BTreeMap::new(), name_bytes: 0, cutoff: None }
    }

    /// Counts an entry of this name, if it is under the prefix.
    fn counts(&mut self, name: Name<'_>) -> bool {
        let is_under = name.starts_with(self.under.as_name());
        self.total += u64::from(is_under);
        is_under
    }

    /// Makes or changes a row, unless it comes too late in the order.
    fn update(&mut self, name: Name<'_>, kind: K, make: impl FnOnce() -> R, change: impl FnOnce(&mut R)) {
        if self.cutoff.as_ref().is_some_and(|(first, first_kind)| (name, kind) >= (first.as_name(), *first_kind)) {
            return;
        }
        change(self.rows.entry((name.to_buf(), kind)).or_insert_with(|| {
            self.name_bytes += name.as_bytes().len();
            make()
        }));
        while self.rows.len() > self.limit || self.name_bytes > MAX_NAME_BYTES {
            let Some((key, _)) = self.rows.pop_last() else { break };
            self.name_bytes -= key.0.as_name().as_bytes().len();
            self.cutoff = Some(key);
        }
    }

    fn finish(self) -> Listing<R> {
        Listing {
            total: self.total,
            truncated: self.cutoff.is_some(),
            partial: false,
            entries: self.rows.into_values().collect(),
        }
    }
}

/// Takes cached packets in any order.
struct CacheRows {
    rows: FirstRows<Tier, CachedRow>,
    by_object: bool,
}

impl CacheRows {
    fn new(query: &Query) -> Self {
        Self { rows: FirstRows::new(query), by_object: query.table == Table::CachedObjects }
    }

    fn add(&mut self, name: Name<'_>, bytes: usize, fresh_ms: u64, tier: Tier) {
        if !self.rows.counts(name) {
            return;
        }
        let name = if self.by_object { name.split_segment().0 } else { name };
        let empty = || CachedRow { name: name.to_buf(), packets: 0, bytes: 0, fresh_ms, tier };
        self.rows.update(name, tier, empty, |row| {
            row.packets += 1;
            row.bytes += bytes as u64;
            row.fresh_ms = row.fresh_ms.min(fresh_ms);
        });
    }
}

fn pause() {
    std::thread::sleep(PAUSE);
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis() as u64
}

pub fn cache(control: &Control, query: &Query, now: Time) -> Listing<CachedRow> {
    let mut rows = CacheRows::new(query);
    control.scan_cache(
        |name, entry| rows.add(name, entry.packet_size(), millis(entry.meta.fresh_until - now), Tier::Memory),
        pause,
    );
    let from_disk = |name: Name<'_>, bytes, fresh_ms| rows.add(name, bytes, fresh_ms, Tier::Disk);
    let is_complete = control.disk::<Disk>().is_none_or(|disk| disk.list(query.under.as_name(), from_disk));
    Listing { partial: !is_complete, ..rows.rows.finish() }
}

pub fn pit(control: &Control, query: &Query, now: Time) -> Listing<PendingRow> {
    let names = control.tables().face_names.lock().clone();
    let name_of = |face: FaceId| names.get(&face).cloned();
    let mut rows = FirstRows::new(query);
    let visit = |entry: &PitEntry| {
        if rows.counts(entry.name()) {
            let selectors = (entry.is_for_prefix(), entry.has(PitEntry::MUST_BE_FRESH));
            rows.update(entry.name(), selectors, || pending_row(entry, now, name_of), |_| {});
        }
    };
    control.scan_pit(visit, pause);
    rows.finish()
}

fn pending_row(entry: &PitEntry, now: Time, name_of: impl Fn(FaceId) -> Option<String>) -> PendingRow {
    let downstreams =
        entry.ins.iter().map(|record| Downstream { face: record.face.0, face_name: name_of(record.face) });
    let upstreams = entry.outs.iter().map(|record| Upstream {
        face: record.face.0,
        face_name: name_of(record.face),
        waited_ms: millis(now - record.sent),
        nack: record.nack.map(|reason| format!("{reason:?}")),
    });
    PendingRow {
        name: entry.name().to_buf(),
        can_be_prefix: entry.is_for_prefix(),
        must_be_fresh: entry.has(PitEntry::MUST_BE_FRESH),
        expires_ms: millis(entry.expiry - now),
        downstreams: downstreams.take(MAX_RECORDS).collect(),
        upstreams: upstreams.take(MAX_RECORDS).collect(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::pipeline::{Forwarder, Settings};
    use crate::wire::{Data, DataBuilder};

    fn name(uri: &str) -> NameBuf {
        uri.parse().unwrap()
    }

    proptest! {
        #[test]
        fn whatever_the_order_the_first_objects_are_listed_with_all_their_packets(
            packets in prop::collection::vec((any::<bool>(), 0..20u8, 0..9u8), 0..200),
            limit in 0..25usize,
        ) {
            let mut rows = CacheRows::new(&Query { table: Table::CachedObjects, under: name("/true"), limit });
            let mut model = BTreeMap::<NameBuf, u64>::new();
            for (is_under, object, segment) in packets {
                rows.add(name(&format!("/{is_under}/{object}/seg={segment}")).as_name(), 1, 0, Tier::Memory);
                if is_under {
                    *model.entry(name(&format!("/true/{object}"))).or_default() += 1;
                }
            }
            let listing = rows.rows.finish();
            prop_assert_eq!((listing.total, listing.truncated), (model.values().sum(), model.len() > limit));
            let listed: Vec<_> = listing.entries.into_iter().map(|row| (row.name, row.packets)).collect();
            prop_assert_eq!(listed, model.into_iter().take(limit).collect::<Vec<_>>());
        }
    }

    #[test]
    fn long_names_shorten_the_list() {
        let mut rows = CacheRows::new(&Query { table: Table::Cache, under: NameBuf::new(), limit: usize::MAX });
        for number in 0..1000 {
            let long = name(&format!("/{number}")).with(crate::wire::Component::generic(&[0; 8000]));
            rows.add(long.as_name(), 1, 0, Tier::Memory);
        }
        let listing = rows.rows.finish();
        assert!(listing.truncated && listing.total == 1000 && listing.entries.len() * 8000 <= MAX_NAME_BYTES);
    }

    #[test]
    fn a_scan_sees_every_shard_and_frees_each_lock_between_few_packets() {
        let control = Forwarder::new(Settings { workers: 2, ..Settings::default() }).control();
        for segment in 0..3000 {
            let wire = DataBuilder::new(name(&format!("/a/seg={segment}")).as_name(), b"").to_vec();
            control.place(Time::ZERO, &Data::parse(&wire).unwrap());
        }
        let (seen, mut longest_run, mut seen_before) = (std::cell::Cell::new(0), 0, 0);
        let between_locks = || {
            // This takes every shard's lock, and so would never return if the scan held one.
            assert_eq!(control.counters().cache_entries, 3000);
            longest_run = longest_run.max(seen.get() - seen_before);
            seen_before = seen.get();
        };
        control.scan_cache(|_, _| seen.set(seen.get() + 1), between_locks);
        assert_eq!((seen.get(), longest_run), (3000, 512));
    }
}
