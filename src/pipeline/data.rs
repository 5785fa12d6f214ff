//! The incoming Data pipeline.

use smallvec::SmallVec;

use super::cache::Verdict;
use super::context::PipelineCx;
use super::rx::RxPacket;
use super::shared::Shard;
use super::triggers::Cause;
use super::{DropReason, Step};
use crate::policy::Offer;
use crate::strategy::{Action, steering};
use crate::table::{CsMeta, InRecord, Pit, PitEntry, Time};
use crate::wire::{Data, Scope, Tags};

/// Of PIT entries.
pub type Slots = SmallVec<[u32; 4]>;

/// What the PIT entries that one Data satisfies add up to.
#[derive(Default)]
pub struct Satisfied {
    pub entries: usize,
    /// How many of them had a downstream that asked with `CanBePrefix`.
    prefix_requests: usize,
    downstreams: SmallVec<[InRecord; 1]>,
    /// When the Data's face was first asked for it, if it was.
    asked: Option<Time>,
    /// The Data is back from satisfying `CanBePrefix` entries in other shards.
    pub has_visited_other_shards: bool,
}

impl PipelineCx<'_> {
    /// `satisfied` starts empty, unless the Data is back from other shards.
    #[inline(never)]
    pub(super) fn on_incoming_data(
        &mut self,
        shard: &mut Shard,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        satisfied: &mut Satisfied,
    ) {
        let name = data.name();

        // 1. Check the scope.
        if name.scope() == Scope::Host && !rx.face.info.local {
            return self.drop(DropReason::Scope, Some(rx.face.id), name);
        }

        // 2. Find the PIT entries for its name, and those with `CanBePrefix` for a prefix of it.
        let mut slots = Slots::new();
        shard.pit.each_named(rx.hash, name, |slot, entry| {
            if entry.expiry > self.now && entry.digest().is_none() {
                slots.push(slot);
            }
        });
        if shard.pit.has_digest_entries() {
            self.match_by_digest(&shard.pit, rx.hash, data, &mut slots);
        }
        if !self.shared.pending_prefixes.is_empty() {
            let other_shards = self.match_prefixes(shard, name, &mut slots);
            // The Data satisfies any entries there first, and then starts this pipeline again.
            if other_shards != 0 && !satisfied.has_visited_other_shards {
                return self.start_visiting_shards(rx, other_shards, !slots.is_empty());
            }
        }

        // 3. Drop it if it is unsolicited, unless the rules say to cache such Data.
        let entries = satisfied.entries + slots.len();
        if entries == 0 && !self.tables.rules.unsolicited.admits(rx.face.info.local) {
            return self.drop(DropReason::Unsolicited, Some(rx.face.id), name);
        }

        // 4. Satisfy each entry: tell its strategy, take its downstreams and remove it.
        for &slot in &slots {
            self.satisfy_entry(&mut shard.pit, slot, rx, data, entries > 1, satisfied);
        }
        if entries > 1 {
            self.keep_one_per_token(&mut satisfied.downstreams);
        }

        // 5. Offer it to the Content Store. A border face sets the cost tag, which admission may read.
        let mut tags = rx.frame.headers.tags;
        if let Some(weight) = rx.face.weight {
            tags.set_cost(weight);
        }
        let is_cached = !name.is_management() && self.offer_to_cache(shard, rx, data, &tags, satisfied);

        // 6. Send it to each downstream.
        for record in &satisfied.downstreams {
            self.on_outgoing_data(record, rx, data, &tags, is_cached);
        }
    }

    /// Adds the entries that name this Data by its implicit digest, which is computed only if one may.
    #[inline(never)]
    fn match_by_digest(&self, pit: &Pit, hash: u64, data: &Data<'_>, slots: &mut Slots) {
        let mut digest = None;
        pit.each_named(hash, data.name(), |slot, entry| {
            let is_wanted = |wanted: &[u8]| wanted == digest.get_or_insert_with(|| data.implicit_digest());
            if entry.expiry > self.now && entry.digest().is_some_and(is_wanted) {
                slots.push(slot);
            }
        });
    }

    #[inline(always)]
    pub(super) fn satisfy_entry(
        &mut self,
        pit: &mut Pit,
        slot: u32,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        is_one_of_several: bool,
        satisfied: &mut Satisfied,
    ) {
        let entry = &mut pit[slot];
        satisfied.entries += 1;
        satisfied.prefix_requests += usize::from(entry.is_for_prefix() && !entry.ins.is_empty());
        let mut linger_until = None;
        if entry.has(PitEntry::WATCHED | PitEntry::FLOODED) {
            linger_until = self.before_satisfy_interest(entry, rx);
        }

        if let Some(record) = entry.out_record(rx.face.id) {
            satisfied.asked = Some(record.sent.min(satisfied.asked.unwrap_or(Time::MAX)));
            let wait = self.now.as_nanos().saturating_sub(record.sent.as_nanos());
            self.state.shortest_wait = self.state.shortest_wait.min(wait);
        }
        if satisfied.downstreams.is_empty() {
            std::mem::swap(&mut satisfied.downstreams, &mut entry.ins);
        } else {
            satisfied.downstreams.append(&mut entry.ins);
        }
        self.counters.satisfied.add(u64::from(!entry.has(PitEntry::SATISFIED)));

        // An Interest that is still looping will meet the cached Data and stop, unless that is soon stale. If there
        // are several entries, several Interests are under way.
        let may_find_it_stale = entry.has(PitEntry::MUST_BE_FRESH) && data.freshness_ms() < Pit::DEAD_NONCE_MS;
        if is_one_of_several || may_find_it_stale {
            self.insert_dead_nonces(pit, slot);
        }
        match linger_until {
            Some(until) => linger(pit, slot, rx, until),
            None => pit.remove(slot),
        }
    }

    /// Tells the entry's strategy. Returns until when it wants the entry kept, if it does.
    #[inline(never)]
    fn before_satisfy_interest(&mut self, entry: &mut PitEntry, rx: &RxPacket<'_>) -> Option<Time> {
        self.notify_strategy(entry, Cause::Reply(rx), |strategy, cx| {
            steering::before_satisfy_interest(cx);
            if cx.entry.has(PitEntry::WATCHED) {
                strategy.before_satisfy_interest(cx);
            }
        });
        let mut linger_until = None;
        for position in 0..self.state.actions.len() {
            match self.state.actions[position] {
                Action::Linger(until) => linger_until = Some(until),
                Action::Announce { is_own } => self.announce(entry, rx, is_own),
                _ => {}
            }
        }
        linger_until
    }

    /// A face that waits in several entries gets one copy for each PIT token that it used. The result does not depend
    /// on the order in which the entries were satisfied.
    #[cold]
    fn keep_one_per_token(&self, downstreams: &mut SmallVec<[InRecord; 1]>) {
        fn key(record: &InRecord) -> impl Ord {
            (record.face, record.token.as_bytes(), record.tsi, record.centrality)
        }
        downstreams.retain(|record| record.expiry > self.now);
        downstreams.sort_unstable_by(|a, b| key(a).cmp(&key(b)));
        downstreams.dedup_by(|a, b| a.face == b.face && a.token.as_bytes() == b.token.as_bytes());
    }

    /// Admission decides once, for the downstream that has waited longest. Returns whether the cache has the Data.
    #[inline(always)]
    fn offer_to_cache(
        &mut self,
        shard: &mut Shard,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        tags: &Tags,
        satisfied: &Satisfied,
    ) -> bool {
        let (now, name, tables, counters) = (self.now, data.name(), self.tables, self.counters);
        // Only now is it known which name the `CanBePrefix` Interests were for.
        for _ in 0..satisfied.prefix_requests {
            shard.cache.note_interest(now, name, rx.hash, None);
        }
        if !shard.cache.admits() || rx.frame.headers.no_cache {
            return false;
        }
        let (own_tsi, centrality) = satisfied.downstreams.first().map_or((1, 0), |first| (first.tsi, first.centrality));
        let position_on_path = tags.tsb.unwrap_or(1).max(1);
        let offer = Offer {
            now,
            name,
            hash: rx.hash,
            x: position_on_path,
            c: tags.tsi.unwrap_or(own_tsi.saturating_add(position_on_path - 1)).max(position_on_path),
            tagged: tags.tsb.is_some(),
            distance: tags.distance.unwrap_or(1).max(1),
            cost: tags.cost().unwrap_or(1.0),
            marked: tags.mark,
            most_central: tables.rules.centrality >= tags.centrality.max(centrality),
            asked: satisfied.asked,
            victim: None,
            note: 0.0,
            spare_victim: false,
        };
        let fresh_until = now.plus_ms(data.freshness_ms());
        let meta = CsMeta { fresh_until, cost: tags.cost, note: 0.0, unsolicited: satisfied.entries == 0 };
        let verdict = shard.cache.offer(data, offer, meta, |store, victim| {
            counters.evictions.add(1);
            if tables.tracer.is_some() {
                tables.trace(now, Step::Evicted, None, store.name(victim));
            }
            if tables.rules.log_cache_changes {
                self.outbox.log_cache_change(store.name(victim), false);
            }
        });
        match verdict {
            Verdict::Refreshed => true,
            Verdict::Admitted(weight) => {
                counters.admitted.add(1);
                self.trace(Step::Admitted(weight), Some(rx.face.id), name);
                if tables.rules.log_cache_changes {
                    self.outbox.log_cache_change(name, true);
                }
                true
            }
            Verdict::Declined(weight) => {
                counters.declined.add(1);
                self.trace(Step::Declined(weight), Some(rx.face.id), name);
                false
            }
        }
    }
}

/// Keeps a satisfied entry, so that its strategy hears from the slower upstreams too.
#[inline(never)]
fn linger(pit: &mut Pit, slot: u32, rx: &RxPacket<'_>, until: Time) {
    let entry = &mut pit[slot];
    entry.outs.retain(|record| record.face != rx.face.id);
    entry.set(PitEntry::SATISFIED, true);
    entry.expiry = until;
    entry.alarm = Time::MAX;
    pit.reschedule(slot);
}
