//! The incoming Data pipeline.

use smallvec::SmallVec;

use super::cache::{Cache, Verdict};
use super::context::PipelineCx;
use super::rx::RxPacket;
use super::shared::Shard;
use super::triggers::Cause;
use super::{DropReason, Step};
use crate::policy::Offer;
use crate::strategy::{Action, steering};
use crate::sys::memory::same_bytes;
use crate::table::{CsMeta, FaceId, InRecord, Pit, PitEntry, Time};
use crate::wire::control::traceroute::Request;
use crate::wire::{Data, Scope, Tags};

/// A `for` loop over a slice that nearly always has one item. That case gets straight code, since the compiler's
/// preparations for a loop would cost a twentieth of the pipeline.
macro_rules! for_each {
    ($item:pat in $items:expr => $body:expr) => {
        if let [only] = $items {
            let $item = only;
            $body;
        } else {
            std::hint::cold_path();
            for $item in $items {
                $body;
            }
        }
    };
}

/// Of PIT entries.
pub type Slots = SmallVec<[u32; 4]>;

/// What the PIT entries that one Data has satisfied add up to.
#[derive(Clone, Copy, Default)]
pub struct Satisfied {
    pub entries: usize,
    /// How many of them had a downstream that asked with `CanBePrefix`.
    pub prefix_requests: usize,
    /// When the Data's face was first asked for it, if it was.
    pub asked: Option<Time>,
    /// A strategy has kept it out of the cache.
    pub no_cache: bool,
}

/// The entries that Data has satisfied in other shards.
#[derive(Default)]
pub struct SatisfiedElsewhere {
    pub satisfied: Satisfied,
    pub downstreams: SmallVec<[InRecord; 1]>,
    /// Whether entries in its own shard matched it too, before it left.
    pub matches_in_own_shard: bool,
}

impl PipelineCx<'_> {
    /// `elsewhere` is given when the Data is back from visiting other shards.
    #[inline(never)]
    pub(super) fn on_incoming_data(
        &mut self,
        shard: &mut Shard,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        elsewhere: Option<&SatisfiedElsewhere>,
    ) {
        let name = data.name();

        // 1. Check the scope.
        if name.scope() == Scope::Host && !rx.face.info.local {
            return self.drop(DropReason::Scope, Some(rx.face.id), name);
        }

        // 2. Find the PIT entries for its name, and those with `CanBePrefix` for a prefix of it.
        let mut slots = Slots::new();
        if elsewhere.is_none_or(|elsewhere| elsewhere.matches_in_own_shard || shard.pit.may_hold(rx.hash)) {
            match shard.pit.only_named(rx.hash, name) {
                Some(slot) if shard.pit[slot].expiry > self.now => slots = Slots::from_buf_and_len([slot; _], 1),
                _ => self.match_name(&shard.pit, rx.hash, data, &mut slots),
            }
            if !self.shared.pending_prefixes.is_empty() {
                let other_shards = self.match_prefixes(shard, name, &mut slots);
                // The Data satisfies any entries there first, and then starts this pipeline again.
                if other_shards != 0 && elsewhere.is_none() {
                    return self.start_visiting_shards(rx, other_shards, !slots.is_empty());
                }
            }
        }

        // 3. Drop it if it is unsolicited, unless the rules say to cache such Data.
        let mut satisfied = elsewhere.map(|elsewhere| elsewhere.satisfied).unwrap_or_default();
        let (Shard { pit, cache, disk, .. }, slots) = (shard, &slots[..]);
        if satisfied.entries + slots.len() == 0
            && !self.tables.rules.unsolicited.admits(rx.face.info.local)
            && !self.is_from_verifier(rx)
        {
            return self.drop(DropReason::Unsolicited, Some(rx.face.id), name);
        }

        // 4. Satisfy each entry, which tells its strategy, and find who waits in them.
        for_each!(&slot in slots => self.satisfy_entry(&mut pit[slot], rx, &mut satisfied));
        let merged;
        let downstreams = match (slots, elsewhere) {
            (&[only], None) => &pit[only].ins[..],
            ([], Some(elsewhere)) if satisfied.entries == 1 => &elsewhere.downstreams[..],
            _ => {
                merged = self.merge_downstreams(pit, slots, elsewhere, satisfied.entries);
                &merged[..]
            }
        };

        // 5. Offer it to the Content Store. A border face sets the cost tag, which admission may read.
        let mut tags = rx.frame.headers.tags;
        if let Some(weight) = rx.face.weight {
            tags.set_cost(weight);
        }
        let may_cache = !self.awaits_verification(rx, data, &tags);
        let mut is_cached = may_cache
            && !name.is_management()
            && !Request::owns(name)
            && self.offer_to_cache(cache, rx, data, &tags, downstreams.first(), satisfied);
        if let Some(disk) = disk
            && may_cache
        {
            is_cached |= self.offer_to_disk(disk, rx, data, &tags, downstreams.first(), satisfied);
        }

        // 6. Send it to each downstream.
        for_each!(record in downstreams => self.on_outgoing_data(record, rx, data, &tags, is_cached));

        // 7. Remove the entries.
        for_each!(&slot in slots => self.remove_satisfied_entry(pit, slot, rx, data, satisfied.entries > 1));
    }

    /// Adds the entries for the Data's name, with any selectors. Its digest is computed only if one asks for that.
    #[inline(never)]
    fn match_name(&self, pit: &Pit, hash: u64, data: &Data<'_>, slots: &mut Slots) {
        let mut digest = None;
        pit.each_named(hash, data.name(), |slot, entry| {
            let is_wanted = |wanted: &[u8]| wanted == digest.get_or_insert_with(|| data.implicit_digest());
            if entry.expiry > self.now && entry.digest().is_none_or(is_wanted) {
                slots.push(slot);
            }
        });
    }

    #[inline(always)]
    pub(super) fn satisfy_entry(&mut self, entry: &mut PitEntry, rx: &RxPacket<'_>, satisfied: &mut Satisfied) {
        satisfied.entries += 1;
        if entry.is_for_prefix() && !entry.ins.is_empty() {
            satisfied.prefix_requests += 1;
        }
        self.counters.satisfied.add(u64::from(!entry.has(PitEntry::SATISFIED)));
        if entry.has(PitEntry::WATCHED | PitEntry::FLOODED) {
            satisfied.no_cache |= self.before_satisfy_interest(entry, rx);
        }
        if let Some(record) = entry.out_record(rx.face.id) {
            satisfied.asked = Some(record.sent.min(satisfied.asked.unwrap_or(Time::MAX)));
            let wait = self.now.as_nanos().saturating_sub(record.sent.as_nanos());
            self.state.shortest_wait = self.state.shortest_wait.min(wait);
            if let Some(traffic) = rx.face.traffic.get(self.worker_id) {
                traffic.latest_wait.set(wait);
            }
        }
    }

    /// Tells the entry's strategy. The entry is marked as satisfied if the strategy wants it to linger. Returns whether
    /// it keeps the Data out of the cache.
    #[inline(never)]
    fn before_satisfy_interest(&mut self, entry: &mut PitEntry, rx: &RxPacket<'_>) -> bool {
        self.notify_strategy(entry, Cause::Reply(rx), |strategy, cx| {
            steering::before_satisfy_interest(cx);
            if cx.entry.has(PitEntry::WATCHED) {
                strategy.before_satisfy_interest(cx);
            }
        });
        entry.set(PitEntry::SATISFIED, false);
        let mut no_cache = false;
        for position in 0..self.state.actions.len() {
            match self.state.actions[position] {
                Action::Linger(until) => {
                    entry.set(PitEntry::SATISFIED, true);
                    entry.expiry = until;
                }
                Action::Announce { is_own } => self.announce(entry, rx, is_own),
                Action::DoNotCache => no_cache = true,
                _ => {}
            }
        }
        no_cache
    }

    /// A face that waits in several entries gets one copy for each PIT token that it used. The result does not depend
    /// on the order in which the entries were satisfied.
    #[inline(never)]
    fn merge_downstreams(
        &self,
        pit: &Pit,
        slots: &[u32],
        elsewhere: Option<&SatisfiedElsewhere>,
        entries: usize,
    ) -> SmallVec<[InRecord; 2]> {
        fn key(record: &InRecord) -> impl Ord {
            (record.face, record.token.as_bytes(), record.tsi, record.centrality)
        }
        let here = slots.iter().flat_map(|slot| &pit[*slot].ins);
        let all = elsewhere.into_iter().flat_map(|elsewhere| &elsewhere.downstreams).chain(here);
        let mut downstreams: SmallVec<[InRecord; 2]> = all.cloned().collect();
        if entries > 1 {
            downstreams.retain(|record| record.expiry > self.now);
            downstreams.sort_unstable_by(|a, b| key(a).cmp(&key(b)));
            downstreams.dedup_by(|a, b| a.face == b.face && same_bytes(a.token.as_bytes(), b.token.as_bytes()));
        }
        downstreams
    }

    #[inline(always)]
    pub(super) fn remove_satisfied_entry(
        &self,
        pit: &mut Pit,
        slot: u32,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        is_one_of_several: bool,
    ) {
        // An Interest that is still looping will meet the cached Data and stop, unless that is soon stale. If there
        // are several entries, several Interests are under way.
        let entry = &pit[slot];
        let lingers = entry.has(PitEntry::SATISFIED);
        let may_find_it_stale = entry.has(PitEntry::MUST_BE_FRESH) && data.freshness_ms() < Pit::DEAD_NONCE_MS;
        if is_one_of_several || may_find_it_stale {
            self.insert_dead_nonces(pit, slot);
        }
        if lingers { linger(pit, slot, rx) } else { pit.remove(slot) }
    }

    /// Admission decides once, for the downstream that has waited longest. Returns whether the cache has the Data.
    #[inline(always)]
    fn offer_to_cache(
        &mut self,
        cache: &mut Cache,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        tags: &Tags,
        first: Option<&InRecord>,
        satisfied: Satisfied,
    ) -> bool {
        let (now, name) = (self.now, data.name());
        // Only now is it known which name the `CanBePrefix` Interests were for.
        for _ in 0..satisfied.prefix_requests {
            cache.note_interest(now, name, rx.hash, None);
        }
        if !cache.admits() || rx.frame.headers.no_cache || satisfied.no_cache {
            return false;
        }
        let mut offer = self.offer(rx.hash, data, tags, first, satisfied.asked);
        let fresh_until = now.plus_ms(data.freshness_ms());
        let meta = CsMeta { fresh_until, cost: tags.cost, note: 0.0, unsolicited: satisfied.entries == 0 };
        self.keep_in_memory(cache, data, &mut offer, meta, rx.face.id)
    }

    /// What an admission policy is told of Data for which `first` has waited longest.
    #[inline(always)]
    pub(super) fn offer<'d>(
        &self,
        hash: u64,
        data: &Data<'d>,
        tags: &Tags,
        first: Option<&InRecord>,
        asked: Option<Time>,
    ) -> Offer<'d> {
        let (own_tsi, centrality) = first.map_or((1, 0), |first| (first.tsi, first.centrality));
        let position_on_path = tags.tsb.unwrap_or(1).max(1);
        let caches_on_path = tags.tsi.unwrap_or(own_tsi.saturating_add(position_on_path - 1)).max(position_on_path);
        Offer {
            now: self.now,
            name: data.name(),
            hash,
            x: position_on_path,
            c: caches_on_path,
            tagged: tags.tsb.is_some(),
            distance: tags.distance.unwrap_or(1).max(1),
            cost: tags.cost().unwrap_or(1.0),
            marked: tags.mark,
            most_central: self.tables.rules.centrality >= tags.centrality.max(centrality),
            asked,
            victim: None,
            note: 0.0,
            spare_victim: false,
        }
    }

    /// Lets the cache decide on an offer, and counts what it does. Returns whether it has the Data.
    #[inline(always)]
    pub(super) fn keep_in_memory(
        &mut self,
        cache: &mut Cache,
        data: &Data<'_>,
        offer: &mut Offer<'_>,
        meta: CsMeta,
        face: FaceId,
    ) -> bool {
        let (now, name, tables, counters) = (self.now, data.name(), self.tables, self.counters);
        let verdict = cache.offer(data, offer, meta, |store, victim| {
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
                self.trace(Step::Admitted(weight), Some(face), name);
                if tables.rules.log_cache_changes {
                    self.outbox.log_cache_change(name, true);
                }
                true
            }
            Verdict::Declined(weight) => {
                counters.declined.add(1);
                self.trace(Step::Declined(weight), Some(face), name);
                false
            }
        }
    }
}

/// Keeps a satisfied entry, so that its strategy hears from the slower upstreams too.
#[inline(never)]
fn linger(pit: &mut Pit, slot: u32, rx: &RxPacket<'_>) {
    let entry = &mut pit[slot];
    entry.ins.clear();
    entry.outs.retain(|record| record.face != rx.face.id);
    entry.alarm = Time::MAX;
    pit.reschedule(slot);
}
