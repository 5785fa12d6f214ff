//! Matching `CanBePrefix` Interests, whose Data has another name and so may belong to another shard.
//!
//! A worker holds one shard at a time. So a packet that needs other shards visits them one after another, carrying
//! its [`Progress`], and returns to its own shard if work is left there. Filters tell it which shards to visit. With
//! one shard, nothing ever leaves it.

use super::context::PipelineCx;
use super::data::{SatisfiedElsewhere, Slots};
use super::disk::CacheQuery;
use super::interest::CsLookup;
use super::rx::{RxInterest, RxPacket};
use super::shared::Shard;
use crate::table::{LimitEvent, Time, set_bits};
use crate::wire::{Data, Name, NameBuf, Packet};

/// How far a packet that visits other shards has got. Sets of shards have a bit for each.
pub enum Progress {
    /// An Interest is looking for the first cached name under its prefix.
    Searching(Search),
    /// It found none, and returns to its own shard.
    Missed,
    /// Data is satisfying the entries for its prefixes.
    Satisfying { unvisited: u64, so_far: SatisfiedElsewhere },
    /// It has done so, and returns to its own shard.
    Satisfied(SatisfiedElsewhere),
}

#[derive(Default)]
pub struct Search {
    unvisited: u64,
    /// The best name so far, the end of its freshness, and the shard that has it.
    best: Option<(NameBuf, Time, usize)>,
}

/// What became of an Interest after it searched a shard.
#[derive(Clone, Copy, PartialEq)]
pub enum SearchOutcome {
    Answered,
    MovedToAnotherShard,
    Missed,
}

/// Takes the lowest shard out of a set.
fn take_next(shards: &mut u64) -> Option<usize> {
    let next = set_bits(*shards).next()?;
    *shards &= !(1 << next);
    Some(next)
}

impl PipelineCx<'_> {
    /// Goes on with a packet that has come from another shard.
    pub(super) fn resume(&mut self, shard: &mut Shard, packet: &RxPacket<'_>, progress: Progress) {
        match (&packet.frame.packet, progress) {
            (Packet::Interest(interest), Progress::Searching(search)) => {
                // A hit needs neither the nonce nor the changes of the Interest pipeline.
                let rx = RxInterest {
                    face: packet.face,
                    headers: &packet.frame.headers,
                    interest,
                    nonce: 0,
                    hash: packet.hash,
                };
                if self.search_prefix(shard, packet, &rx, search) == SearchOutcome::Missed {
                    self.pass_to_shard(self.shared.shard_number(packet.hash), packet, Progress::Missed);
                }
            }
            (Packet::Interest(interest), Progress::Missed) => {
                self.start_tracing(interest.name());
                self.on_incoming_interest(shard, packet, interest, CsLookup::Missed, None);
            }
            (Packet::Data(data), Progress::Satisfying { unvisited, so_far }) => {
                self.satisfy_prefixes(shard, packet, data, unvisited, so_far);
            }
            (Packet::Data(data), Progress::Satisfied(elsewhere)) => {
                self.start_tracing(data.name());
                self.on_incoming_data(shard, packet, data, Some(&elsewhere));
            }
            _ => debug_assert!(false, "a packet comes back with the progress that it left with"),
        }
    }

    /// Searches the caches for Data under the Interest's name, starting with its own shard.
    #[inline(never)]
    pub(super) fn start_prefix_search(
        &mut self,
        shard: &mut Shard,
        packet: &RxPacket<'_>,
        rx: &RxInterest<'_>,
    ) -> SearchOutcome {
        let mut unvisited = self.shards_that_may_cache_under(rx.interest.name(), self.fresh_at(rx.interest));
        if CacheQuery::of(rx.interest).wants_latest() {
            // A packet with the Interest's very name competes too.
            unvisited |= 1 << shard.number;
        }
        if unvisited == 0 || !shard.cache.serves() {
            return SearchOutcome::Missed;
        }
        self.search_prefix(shard, packet, rx, Search { unvisited, best: None })
    }

    pub(super) fn shards_that_may_cache_under(&mut self, prefix: Name<'_>, fresh_at: Option<Time>) -> u64 {
        match &mut self.state.cached_prefixes {
            Some(filters) => filters.shards_under(prefix, fresh_at),
            None => self.shared.all_shards(),
        }
    }

    /// Searches one shard.
    fn search_prefix(
        &mut self,
        shard: &mut Shard,
        packet: &RxPacket<'_>,
        rx: &RxInterest<'_>,
        mut search: Search,
    ) -> SearchOutcome {
        let this_shard = 1 << shard.number;
        let mut found = None;
        let wants_latest = CacheQuery::of(rx.interest).wants_latest();
        if search.unvisited & this_shard != 0 && wants_latest {
            found = shard.cache.store.latest_under(rx.interest.name()).filter(|_| shard.cache.serves());
        } else if search.unvisited & this_shard != 0 {
            found = shard.cache.first_under(rx.interest.name(), self.fresh_at(rx.interest));
            if shard.cache.store.last_search_gave_up() {
                self.shared.limit_events.count(LimitEvent::SearchCut);
            }
        }
        search.unvisited &= !this_shard;
        let store = &shard.cache.store;
        let is_better = |slot: &u32| match &search.best {
            None => true,
            Some((best, until, _)) if wants_latest => {
                (store[*slot].meta.fresh_until, store.name(*slot)) > (*until, best.as_name())
            }
            Some((best, ..)) => store.name(*slot) < best.as_name(),
        };
        if let Some(slot) = found.filter(is_better) {
            let (name, fresh_until) = (store.name(slot).to_buf(), store[slot].meta.fresh_until);
            if search.unvisited == 0 {
                self.start_tracing(name.as_name());
                self.on_content_store_hit(&mut shard.cache, slot, name.as_name(), rx);
                return SearchOutcome::Answered;
            }
            search.best = Some((name, fresh_until, shard.number));
        }
        // After the last shard, the Interest goes back to the one with the best name, and searches only that.
        if search.unvisited == 0
            && let Some((.., holder)) = search.best.take()
        {
            search.unvisited = 1 << holder;
        }
        let Some(next) = set_bits(search.unvisited).next() else { return SearchOutcome::Missed };
        self.pass_to_shard(next, packet, Progress::Searching(search));
        SearchOutcome::MovedToAnotherShard
    }

    /// Adds this shard's `CanBePrefix` entries for prefixes of `name` to `slots`. Returns the other shards that may
    /// have some.
    #[inline(never)]
    pub(super) fn match_prefixes(&self, shard: &Shard, name: Name<'_>, slots: &mut Slots) -> u64 {
        let mut other_shards = 0;
        self.shared.pending_prefixes.each_candidate(name, |prefix, hash| {
            let number = self.shared.shard_number(hash);
            if number != shard.number {
                other_shards |= 1 << number;
                return;
            }
            shard.pit.each_named(hash, prefix, |slot, entry| {
                if entry.is_for_prefix() && entry.expiry > self.now {
                    slots.push(slot);
                }
            });
        });
        other_shards
    }

    /// Sends Data round these shards, of which there must be at least one.
    #[inline(never)]
    pub(super) fn start_visiting_shards(&mut self, rx: &RxPacket<'_>, mut unvisited: u64, matches_in_own_shard: bool) {
        if let Some(first) = take_next(&mut unvisited) {
            let so_far = SatisfiedElsewhere { matches_in_own_shard, ..SatisfiedElsewhere::default() };
            self.pass_to_shard(first, rx, Progress::Satisfying { unvisited, so_far });
        }
    }

    fn satisfy_prefixes(
        &mut self,
        shard: &mut Shard,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        mut unvisited: u64,
        mut so_far: SatisfiedElsewhere,
    ) {
        self.start_tracing(data.name());
        let mut slots = Slots::new();
        self.match_prefixes(shard, data.name(), &mut slots);
        // A shard that is still to be visited probably has an entry too.
        let are_several = so_far.satisfied.entries + slots.len() > 1 || so_far.matches_in_own_shard || unvisited != 0;
        for slot in slots {
            self.satisfy_entry(&mut shard.pit[slot], rx, &mut so_far.satisfied);
            so_far.downstreams.append(&mut shard.pit[slot].ins);
            self.remove_satisfied_entry(&mut shard.pit, slot, rx, data, are_several);
        }
        match take_next(&mut unvisited) {
            Some(next) => self.pass_to_shard(next, rx, Progress::Satisfying { unvisited, so_far }),
            None => self.pass_to_shard(self.shared.shard_number(rx.hash), rx, Progress::Satisfied(so_far)),
        }
    }
}
