//! The incoming Data pipeline: match the PIT, offer to the cache, tag, and send downstream.

use std::cell::OnceCell;

use smallvec::SmallVec;

use super::actions::Cause;
use super::cache::{Cache, Verdict};
use super::counters::Kind;
use super::pass::{Arrival, Pass, trace};
use super::shared::Shard;
use super::{DropReason, Outbox, Step, Tables};
use crate::policy::Offer;
use crate::strategy::{Action, steering};
use crate::table::{Face, InRecord, Label, Pit, PitEntry, Time};
use crate::wire::{Data, Headers, Name, Scope, Tags};

type Slots = SmallVec<[u32; 4]>;

/// Where Data came from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub face: &'a Face,
    pub headers: &'a Headers<'a>,
    /// Of its name.
    pub hash: u64,
}

/// What the matching entries add up to.
#[derive(Default)]
struct Matched {
    entries: usize,
    /// When the Data's face was asked.
    asked: Option<Time>,
}

impl Pass<'_> {
    #[inline(never)]
    pub(super) fn on_incoming_data(&mut self, shard: &mut Shard, arrival: &Arrival<'_>, data: &Data<'_>) {
        let Arrival { face, frame, hash } = *arrival;
        if !face.info.local && data.name().scope() == Scope::Host {
            return self.drop(DropReason::Scope, Some(face.id), data.name());
        }
        if !self.satisfy_only(shard, Source { face, headers: &frame.headers, hash }, data) {
            self.satisfy_all(shard, arrival, data);
        }
    }

    /// Nearly all Data answers one entry that no strategy watches, whose records can be used where they are.
    /// Returns `false`, having done nothing, if this Data may not be such.
    #[inline(always)]
    pub(super) fn satisfy_only(&mut self, shard: &mut Shard, source: Source<'_>, data: &Data<'_>) -> bool {
        let Shard { pit, cache } = shard;
        let Some(slot) = pit.only_named(source.hash, data.name()) else { return false };
        let entry = &pit[slot];
        let is_special = entry.has(PitEntry::WATCHED | PitEntry::FLOODED | PitEntry::SATISFIED);
        if is_special || entry.expiry <= self.now || self.may_satisfy_prefix(data.name()) {
            return false;
        }
        let matched = Matched { entries: 1, asked: entry.out_record(source.face.id).map(|record| record.sent) };
        self.deliver(cache, source, data, &entry.ins, &matched);
        self.settle(pit, slot, data, &matched);
        pit.remove(slot);
        true
    }

    #[inline(always)]
    pub(super) fn may_satisfy_prefix(&self, name: Name<'_>) -> bool {
        let filter = &self.shared.prefix_filter;
        !filter.is_empty() && filter.may_hold_prefix_of(name, self.shared.seed)
    }

    /// Gathers the downstreams of every entry that the Data matches, and delivers it to them.
    #[inline(never)]
    fn satisfy_all(&mut self, shard: &mut Shard, arrival: &Arrival<'_>, data: &Data<'_>) {
        let (face, name) = (arrival.face, data.name());
        let (mut exact, digest) = (Slots::new(), OnceCell::new());
        shard.pit.each_named(arrival.hash, name, |slot, entry| {
            let is_wanted = |wanted: &[u8]| wanted == digest.get_or_init(|| data.implicit_digest());
            if entry.expiry > self.now && entry.digest().is_none_or(is_wanted) {
                exact.push(slot);
            }
        });
        self.scratch.downstreams.clear();
        let mut matched = Matched { entries: exact.len(), asked: None };
        if !self.shared.prefix_filter.is_empty() {
            self.satisfy_prefixes(&mut shard.cache, arrival, data, &mut matched);
        }
        for slot in &exact {
            self.satisfy(&mut shard.pit, *slot, arrival, data, &mut matched);
        }
        if matched.entries == 0 && !self.tables.rules.unsolicited.admits(face.info.local) {
            return self.drop(DropReason::Unsolicited, Some(face.id), name);
        }
        let mut downstreams = std::mem::take(&mut self.scratch.downstreams);
        if matched.entries > 1 {
            self.keep_one_per_token(&mut downstreams);
        }
        self.deliver(
            &mut shard.cache,
            Source { face, headers: &arrival.frame.headers, hash: arrival.hash },
            data,
            &downstreams,
            &matched,
        );
        self.scratch.downstreams = downstreams;
    }

    #[inline(always)]
    fn deliver(
        &mut self,
        cache: &mut Cache,
        source: Source<'_>,
        data: &Data<'_>,
        downstreams: &[InRecord],
        matched: &Matched,
    ) {
        if let Some(asked) = matched.asked {
            let wait = self.now.as_nanos().saturating_sub(asked.as_nanos());
            self.scratch.shortest_wait = self.scratch.shortest_wait.min(wait);
        }
        let mut tags = source.headers.tags;
        if let Some(weight) = source.face.weight {
            tags.set_cost(weight);
        }
        let may_cache = cache.admits() && !source.headers.no_cache && !data.name().is_management();
        let kept = may_cache && self.offer_to_cache(cache, source, data, &tags, downstreams.first(), matched);
        self.send_downstream(source, data, &tags, kept, downstreams);
    }

    /// Counts an entry as satisfied, and remembers its nonces if a late loop could otherwise go round again.
    #[inline(always)]
    fn settle(&mut self, pit: &mut Pit, slot: u32, data: &Data<'_>, matched: &Matched) {
        let entry = &pit[slot];
        self.counters.satisfied.add(u64::from(!entry.has(PitEntry::SATISFIED)));
        // A cached copy stops such a loop, unless it is soon stale. Several entries mean several Interests under way.
        if matched.entries > 1 || (entry.has(PitEntry::MUST_BE_FRESH) && data.freshness_ms() < Pit::DEAD_NONCE_MS) {
            self.bury(pit, slot);
        }
    }

    #[inline(never)]
    fn satisfy_prefixes(&mut self, cache: &mut Cache, arrival: &Arrival<'_>, data: &Data<'_>, matched: &mut Matched) {
        let mut candidates = self.shared.prefix_filter.candidates(data.name(), self.shared.seed).peekable();
        if candidates.peek().is_none() {
            return;
        }
        let (mut pit, mut slots) = (self.shared.prefix_pit.0.lock(), Slots::new());
        for (prefix, hash) in candidates {
            pit.each_named(hash, prefix, |slot, entry| slots.extend((entry.expiry > self.now).then_some(slot)));
        }
        matched.entries += slots.len();
        for slot in slots {
            // Only now is it known which name these Interests were for.
            if !data.name().is_management() && !pit[slot].ins.is_empty() {
                cache.note_interest(self.now, data.name(), arrival.hash, None);
            }
            self.satisfy(&mut pit, slot, arrival, data, matched);
        }
    }

    /// Takes an entry's downstreams, and ends it.
    fn satisfy(&mut self, pit: &mut Pit, slot: u32, arrival: &Arrival<'_>, data: &Data<'_>, matched: &mut Matched) {
        let linger = if pit[slot].has(PitEntry::WATCHED | PitEntry::FLOODED) {
            self.tell_strategy(pit, slot, arrival)
        } else {
            None
        };
        let entry = &mut pit[slot];
        matched.asked = matched.asked.or(entry.out_record(arrival.face.id).map(|record| record.sent));
        self.scratch.downstreams.extend(entry.ins.drain(..));
        self.settle(pit, slot, data, matched);
        match linger {
            Some(until) => self.linger(pit, slot, arrival, until),
            None => pit.remove(slot),
        }
    }

    /// Returns until when the strategy wants the entry kept.
    #[inline(never)]
    fn tell_strategy(&mut self, pit: &mut Pit, slot: u32, arrival: &Arrival<'_>) -> Option<Time> {
        self.inform(pit, slot, Cause::Reply(arrival), |strategy, cx| {
            steering::before_satisfy_interest(cx);
            if cx.entry.has(PitEntry::WATCHED) {
                strategy.before_satisfy_interest(cx);
            }
        });
        let mut linger = None;
        for position in 0..self.scratch.actions.len() {
            match self.scratch.actions[position] {
                Action::Linger(until) => linger = Some(until),
                Action::Announce { is_own } => self.announce(&mut pit[slot], arrival, is_own),
                _ => {}
            }
        }
        linger
    }

    #[inline(never)]
    fn linger(&mut self, pit: &mut Pit, slot: u32, arrival: &Arrival<'_>, until: Time) {
        let entry = &mut pit[slot];
        entry.outs.retain(|record| record.face != arrival.face.id);
        entry.set(PitEntry::SATISFIED, true);
        (entry.expiry, entry.alarm) = (until, Time::MAX);
        let deadline = pit.reschedule(slot);
        self.wake_by(deadline);
    }

    /// Decides once, on behalf of the downstream that has waited longest. Returns whether the cache has the Data.
    #[inline(always)]
    fn offer_to_cache(
        &mut self,
        cache: &mut Cache,
        source: Source<'_>,
        data: &Data<'_>,
        tags: &Tags,
        first: Option<&InRecord>,
        matched: &Matched,
    ) -> bool {
        let (now, name, tables, counters) = (self.now, data.name(), self.tables, self.counters);
        let (own_tsi, centrality) = first.map_or((1, 0), |first| (first.tsi, first.centrality));
        let x = tags.tsb.unwrap_or(1).max(1);
        let offer = Offer {
            now,
            name,
            hash: source.hash,
            x,
            c: tags.tsi.unwrap_or(own_tsi.saturating_add(x - 1)).max(x),
            tagged: tags.tsb.is_some(),
            distance: tags.distance.unwrap_or(1).max(1),
            cost: tags.cost().unwrap_or(1.0),
            marked: tags.mark,
            most_central: tables.rules.centrality >= tags.centrality.max(centrality),
            asked: matched.asked,
            victim: None,
            note: 0.0,
            spare_victim: false,
        };
        let fresh_until = now.plus_ms(data.freshness_ms());
        let label = Label { fresh_until, cost: tags.cost, note: 0.0, unsolicited: matched.entries == 0 };
        let verdict = cache.offer(
            data,
            offer,
            label,
            #[inline(always)]
            |evicted| {
                counters.evictions.add(1);
                if tables.tracer.is_some() | tables.rules.log_cache_changes {
                    report_eviction(tables, now, self.outbox, evicted.name());
                }
            },
        );
        match verdict {
            Verdict::Refreshed => true,
            Verdict::Admitted(weight) => {
                counters.admitted.add(1);
                self.trace(Step::Admitted(weight), Some(source.face.id), name);
                if tables.rules.log_cache_changes {
                    self.outbox.log_cache_change(name, true);
                }
                true
            }
            Verdict::Declined(weight) => {
                counters.declined.add(1);
                self.trace(Step::Declined(weight), Some(source.face.id), name);
                false
            }
        }
    }

    #[inline(always)]
    fn send_downstream(
        &mut self,
        source: Source<'_>,
        data: &Data<'_>,
        tags: &Tags,
        kept: bool,
        downstreams: &[InRecord],
    ) {
        let (x, is_cache) = (tags.tsb.unwrap_or(1).max(1), self.tables.is_cache);
        for record in downstreams {
            let Some(face) = self.tables.faces.get(record.face) else { continue };
            if record.expiry <= self.now || !face.may_follow(source.face.id) {
                continue;
            }
            let mut headers = Headers {
                pit_token: record.token.as_bytes(),
                incoming_face: face.info.local_fields.then_some(source.face.id.0.into()),
                congestion_mark: source.headers.congestion_mark,
                ..Headers::NONE
            };
            if face.takes_tags() {
                headers.tags = Tags {
                    tsi: Some(record.tsi.saturating_add(x - 1)),
                    // Data that has met no cache stays without one, so the first can tell that its source is a producer.
                    tsb: (is_cache || tags.tsb.is_some()).then(|| x.saturating_add(is_cache.into())),
                    distance: (!kept).then(|| tags.distance.unwrap_or(1).max(1).saturating_add(1)),
                    mark: tags.mark && !is_cache,
                    steer: 0,
                    centrality: tags.centrality.max(record.centrality),
                    cost: tags.cost,
                };
            }
            self.send(face, Kind::Data, &headers, data.wire(), data.name());
        }
    }

    /// A face that waits in several entries gets one copy for each token that it used.
    #[cold]
    fn keep_one_per_token(&self, downstreams: &mut Vec<InRecord>) {
        downstreams.retain(|record| record.expiry > self.now);
        downstreams.sort_unstable_by(|a, b| (a.face, a.token.as_bytes()).cmp(&(b.face, b.token.as_bytes())));
        downstreams.dedup_by(|a, b| (a.face, a.token.as_bytes()) == (b.face, b.token.as_bytes()));
    }
}

#[cold]
fn report_eviction(tables: &Tables, now: Time, outbox: &mut Outbox, name: Name<'_>) {
    trace(tables, now, Step::Evicted, None, name);
    if tables.rules.log_cache_changes {
        outbox.log_cache_change(name, false);
    }
}
