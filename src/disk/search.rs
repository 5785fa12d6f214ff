//! Finding the packet that answers an Interest. A search uses only what is in memory, and otherwise ends with the
//! [`Read`] that it needs. It is repeated once that has been done.

use std::cmp::Ordering;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::format::Run;
use super::names::{Place, before_version, preference};
use super::piece::{Part, Piece, Read, Record, Records};
use super::region::Region;
use super::store::{Regions, Store};
use crate::pipeline::{CacheQuery, DiskPacket};
use crate::wire::{Name, NameBuf, sha256};

/// A prefix search looks in this many of the oldest regions that have a key, and as many of the newest.
const REGIONS_FROM_EACH_END: usize = 4;
/// In each it looks at no more runs than this.
const MAX_RUNS_PER_REGION: usize = 256;

pub struct Found {
    piece: Arc<Piece>,
    record: Record,
}

impl Found {
    pub fn run(&self) -> &Records {
        match &*self.piece {
            Piece::Run(run) => run,
            _ => unreachable!("only a run has records"),
        }
    }

    pub fn name(&self) -> Name<'_> {
        Name::trusted(&self.run().bytes[self.record.name.clone()])
    }

    pub fn packet(&self, now_ms: u64) -> DiskPacket<&[u8]> {
        let wire = &self.run().bytes[self.record.packet.clone()];
        DiskPacket { wire, fresh_ms: self.record.fresh_ms(now_ms), cost: self.record.header.cost }
    }
}

/// The run that one region offers to a prefix search.
struct Candidate {
    /// Of the first packet at `positions`.
    name: NameBuf,
    region: Arc<Region>,
    run: Run,
    positions: u32,
}

/// One search.
struct Search<'a> {
    store: &'a Store,
    query: &'a CacheQuery<'a>,
    now_ms: u64,
}

impl Store {
    pub fn find(&self, query: &CacheQuery<'_>, now_ms: u64) -> Result<Option<Found>, Read> {
        let search = Search { store: self, query, now_ms };
        if query.wants_latest() {
            return search.under_prefix();
        }
        match search.exact()? {
            None if query.can_be_prefix => search.under_prefix(),
            found => Ok(found),
        }
    }
}

impl Search<'_> {
    fn get(&self, read: Read) -> Result<Arc<Piece>, Read> {
        self.store.buffers.get(read.id()).ok_or(read)
    }

    fn may_be_usable(&self, fresh_until_ms: u64) -> bool {
        !self.query.must_be_fresh || self.now_ms < fresh_until_ms
    }

    /// The better of two answers comes first.
    fn compare(&self, (name, run): (Name<'_>, &Run), other: &Candidate) -> Ordering {
        let by_age =
            if self.query.wants_latest() { other.run.fresh_until_ms.cmp(&run.fresh_until_ms) } else { Ordering::Equal };
        by_age.then_with(|| preference(name, other.name.as_name()))
    }

    fn regions_with(&self, key: u64) -> Regions {
        let mut regions = self.store.regions_with(key);
        regions.retain(|region| self.may_be_usable(region.fresh_until_ms()));
        regions
    }

    /// Of several packets with one name, the one that came last.
    fn exact(&self) -> Result<Option<Found>, Read> {
        let place = Place::of(self.query.name);
        let regions = self.regions_with(self.store.folder.secret.group_key(place.object, place.group()));
        if regions.is_empty() {
            return Ok(None);
        }
        let group_name = place.group_name();
        for region in regions {
            if let Some(run) = region.run_of(group_name.as_name(), place.position(), &|read| self.get(read))?
                && self.may_be_usable(run.fresh_until_ms)
                && let Some(found) = self.first_answer(region, run, 1 << place.position())?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    fn under_prefix(&self) -> Result<Option<Found>, Read> {
        let (prefix, secret) = (self.query.name, self.store.folder.secret);
        let mut candidates = Vec::new();
        // A region that has an object's first group needs no other key for the object's name.
        for key in [secret.group_key(prefix, 0), secret.prefix_key(prefix)] {
            let mut regions = self.regions_with(key);
            if regions.len() > 2 * REGIONS_FROM_EACH_END {
                regions.drain(REGIONS_FROM_EACH_END..regions.len() - REGIONS_FROM_EACH_END);
            }
            for region in regions {
                candidates.extend(self.best_in(region)?);
            }
        }
        // The sort is stable, so a newer region stays ahead.
        candidates.sort_by(|a, b| self.compare((a.name.as_name(), &a.run), b));
        for Candidate { region, run, positions, .. } in candidates {
            if let Some(found) = self.first_answer(region, run, positions)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    fn best_in(&self, region: Arc<Region>) -> Result<Option<Candidate>, Read> {
        let prefix = self.query.name;
        let mut best: Option<Candidate> = None;
        // Once there is a candidate, only names under this can be better.
        let mut rivals_under: Option<NameBuf> = None;
        let mut visited = 0;
        region.each_under(prefix, &|read| self.get(read), |group_name, run, positions| {
            visited += 1;
            let is_rival = rivals_under.as_ref().is_none_or(|stem| group_name.starts_with(stem.as_name()));
            if visited > MAX_RUNS_PER_REGION || !is_rival {
                return ControlFlow::Break(());
            }
            let is_worse = best.as_ref().is_some_and(|best| self.compare((group_name, run), best).is_gt());
            if positions == 0 || is_worse || !self.may_be_usable(run.fresh_until_ms) {
                return ControlFlow::Continue(());
            }
            let name = Place::of(group_name).name_at(positions.trailing_zeros());
            if best.as_ref().is_none_or(|best| self.compare((name.as_name(), run), best).is_lt()) {
                if !self.query.wants_latest() {
                    rivals_under = Some(before_version(group_name, prefix).unwrap_or(group_name).to_buf());
                }
                best = Some(Candidate { name, region: region.clone(), run: run.clone(), positions });
            }
            ControlFlow::Continue(())
        })?;
        Ok(best)
    }

    /// The packet's own name and age decide, whatever the index and the directory have said.
    fn first_answer(&self, region: Arc<Region>, run: Run, positions: u32) -> Result<Option<Found>, Read> {
        let piece = self.get(Read { region, part: Part::Run(run) })?;
        let Piece::Run(Records { bytes, records, .. }) = &*piece else { return Ok(None) };
        let CacheQuery { name: wanted, digest, can_be_prefix, must_be_fresh } = *self.query;
        let answers = |record: &&Record| {
            let name = Name::trusted(&bytes[record.name.clone()]);
            (name == wanted || can_be_prefix && name.starts_with(wanted))
                && (!must_be_fresh || record.fresh_ms(self.now_ms) != 0)
                && digest.is_none_or(|digest| digest == sha256(&bytes[record.packet.clone()]))
        };
        let record = records.iter().filter(|record| positions & 1 << record.position != 0).find(answers).cloned();
        Ok(record.map(|record| Found { piece, record }))
    }
}
