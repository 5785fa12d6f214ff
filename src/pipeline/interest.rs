//! The incoming Interest pipeline.

use smallvec::SmallVec;

use super::cache::Cache;
use super::context::PipelineCx;
use super::counters::Kind;
use super::disk::CacheQuery;
use super::fib_lookup::{FibLookup, FibWalk};
use super::prefix_matching::SearchOutcome;
use super::rx::{RxInterest, RxPacket};
use super::shared::Shard;
use super::triggers::Cause;
use super::{DropReason, Step};
use crate::strategy::Forward;
use crate::strategy::steering::{self, SteerMode};
use crate::table::{FaceId, InRecord, LimitEvent, Pit, PitEntry, Time, Token, push_record};
use crate::wire::{Headers, Interest, MAX_FRAME, NackReason, Name, Scope};

/// Room for a changed copy of an Interest. Most fit on the stack.
type InterestCopy = SmallVec<[u8; 256]>;

#[derive(Clone, Copy, PartialEq)]
pub enum CsLookup {
    Needed,
    /// The Interest has `CanBePrefix`, and is back from searching other shards in vain. Or it is back from the disk.
    Missed,
}

impl<'a> PipelineCx<'a> {
    #[inline(never)]
    pub(super) fn on_incoming_interest(
        &mut self,
        shard: &mut Shard,
        packet: &RxPacket<'_>,
        received: &Interest<'_>,
        cs_lookup: CsLookup,
        fib_walk: Option<&FibWalk<'a>>,
    ) {
        // 1. Check the hop limit and the scope.
        if let Some(reason) = reason_to_drop(packet, received) {
            return self.drop(reason, Some(packet.face.id), received.name());
        }

        // 2. Make the changes that a forwarder makes: lower the hop limit, add a nonce, remove a hint that has arrived.
        let (mut copy, changed);
        let mut interest = received;
        if self.may_need_changes(received) {
            copy = InterestCopy::new();
            changed = match self.change_interest(received, &mut copy) {
                Ok(changed) => changed,
                Err(reason) => return self.drop(reason, Some(packet.face.id), received.name()),
            };
            interest = &changed;
        }
        let nonce = interest.nonce().unwrap_or_default();
        let rx = &RxInterest { face: packet.face, headers: &packet.frame.headers, interest, nonce, hash: packet.hash };

        // 3. Find its PIT entry, and detect a loop.
        let pit = &mut shard.pit;
        let slot = pit.find(rx.hash, interest).filter(|slot| self.is_entry_alive(pit, *slot));
        if pit.is_dead_nonce(self.now, rx.hash, nonce) || slot.is_some_and(|slot| is_loop(&pit[slot], rx)) {
            return self.on_interest_loop(rx);
        }

        // 4. Look in the Content Store, unless an earlier Interest has missed it and is still pending.
        let is_pending = slot.is_some_and(|slot| !pit[slot].ins.is_empty());
        let (name, digest) = interest.split_digest();
        if !name.is_management() {
            let is_exact = !interest.can_be_prefix() || digest.is_some();
            if !is_pending && cs_lookup == CsLookup::Needed {
                if let Some(hit) = shard.cache.find(rx.hash, name, digest, self.fresh_at(interest))
                    && (is_exact || !CacheQuery::of(interest).wants_latest())
                {
                    return self.on_content_store_hit(&mut shard.cache, hit, name, rx);
                }
                // Data with a longer name may be in any shard. The search answers the Interest, or takes it along.
                if !is_exact && self.start_prefix_search(shard, packet, rx) != SearchOutcome::Missed {
                    return;
                }
            }
            if shard.disk.is_some() && !is_pending && self.look_on_disk(shard, packet, rx) {
                return;
            }
            if is_exact {
                shard.cache.note_interest(self.now, name, rx.hash, None);
            }
            if !is_pending {
                self.counters.misses.add(1);
                self.trace(Step::CacheMiss, Some(rx.face.id), interest.name());
            }
        }

        // 5. Record the downstream in the PIT, and forward.
        self.on_content_store_miss(&mut shard.pit, slot, rx, fib_walk);
    }

    #[inline(always)]
    fn may_need_changes(&self, interest: &Interest<'_>) -> bool {
        interest.hop_limit_at().is_some()
            | interest.nonce().is_none()
            | interest.has_hint()
            | self.tables.rules.default_hop_limit.is_some()
    }

    /// The Interest as it will be forwarded, which always has a nonce.
    #[inline(always)]
    fn change_interest<'c>(
        &mut self,
        interest: &Interest<'_>,
        copy: &'c mut InterestCopy,
    ) -> Result<Interest<'c>, DropReason> {
        let rules = &self.tables.rules;
        let is_in_region = |hint: Name<'_>| rules.regions.iter().any(|region| region.as_name().starts_with(hint));
        let hint_has_arrived = interest.has_hint() && interest.hints().any(is_in_region);
        let gains_hop_limit = interest.hop_limit().is_none() && rules.default_hop_limit.is_some();
        if hint_has_arrived || gains_hop_limit || interest.nonce().is_none() {
            return self.encode_again(interest, !hint_has_arrived, copy);
        }
        copy.extend_from_slice(interest.wire());
        Ok(interest.with_one_hop_less(copy))
    }

    #[inline(never)]
    fn encode_again<'c>(
        &mut self,
        interest: &Interest<'_>,
        keeps_hint: bool,
        copy: &'c mut InterestCopy,
    ) -> Result<Interest<'c>, DropReason> {
        let nonce = interest.nonce().unwrap_or_else(|| self.state.random.nonce());
        let hop_limit = interest.hop_limit().map(|hops| hops - 1).or(self.tables.rules.default_hop_limit);
        let wire = &mut self.state.packet_buffer;
        wire.clear();
        interest.rewrite(nonce, hop_limit, keeps_hint, wire);
        if wire.len() > MAX_FRAME {
            return Err(DropReason::TooLarge);
        }
        copy.extend_from_slice(wire);
        Interest::parse(copy).map_err(|_| DropReason::Malformed)
    }

    /// The time at which cached Data must still be fresh to answer this Interest, if it must.
    #[inline(always)]
    pub(super) fn fresh_at(&self, interest: &Interest<'_>) -> Option<Time> {
        interest.must_be_fresh().then_some(self.now)
    }

    /// Sends the cached Data in `slot`, whose name is `name`.
    #[inline(never)]
    pub(super) fn on_content_store_hit(&mut self, cache: &mut Cache, slot: u32, name: Name<'_>, rx: &RxInterest<'_>) {
        let mark = cache.note_interest(self.now, name, cache.store[slot].hash, Some(slot));
        self.state.shortest_wait = 0;
        self.counters.hits.add(1);
        self.counters.satisfied.add(1);
        self.trace(Step::CacheHit, Some(rx.face.id), name);

        let incoming_face = rx.face.info.local_fields.then_some(FaceId::CONTENT_STORE.0.into());
        let mut headers = Headers { pit_token: rx.headers.pit_token, incoming_face, ..Headers::NONE };
        if rx.face.takes_tags() {
            headers.tags.tsi = Some(rx.headers.tags.tsi.unwrap_or(0));
            headers.tags.tsb = Some(1);
            headers.tags.cost = cache.store[slot].meta.cost;
            headers.tags.centrality = rx.headers.tags.centrality;
            headers.tags.mark = mark;
        }
        self.send(rx.face, Kind::Data, &headers, cache.store.wire(slot), name);
    }

    /// `found` is the Interest's PIT entry, if it has one.
    #[inline(always)]
    pub(super) fn on_content_store_miss(
        &mut self,
        pit: &mut Pit,
        found: Option<u32>,
        rx: &RxInterest<'_>,
        fib_walk: Option<&FibWalk<'a>>,
    ) {
        // 5a. Join the entry, if another Interest waits in it.
        let expiry = self.now.plus_ms(self.limited_lifetime_ms(rx.interest));
        if let Some(slot) = found {
            if !pit[slot].has(PitEntry::SATISFIED) {
                return self.join_entry(pit, slot, rx, expiry);
            }
            self.on_interest_finalize(pit, slot);
        }

        // 5b. Otherwise make one.
        if !self.find_room_in_pit(pit, rx) {
            return self.refuse(rx, DropReason::PitFull, NackReason::Congestion);
        }
        let slot = pit.insert(rx.hash, rx.interest, expiry);
        push_record(&mut pit[slot].ins, self.in_record(rx, expiry));

        // 5c. Look up the route, and let its strategy decide, unless it is known what it would decide.
        let lookup = self.look_up_fib(rx.interest, fib_walk);
        let follows_fib = rx.headers.next_hop_face.is_none() && rx.headers.tags.steer == 0;
        match lookup.fixed_next_hop {
            Some(upstream)
                if follows_fib && upstream.id != rx.face.id && rx.interest.name().scope() == Scope::Global =>
            {
                self.on_outgoing_interest(pit, slot, upstream, Forward::to(upstream.id), rx.interest, Some(rx));
            }
            _ => self.dispatch_to_strategy(pit, slot, rx, lookup),
        }
    }

    /// How long to remember an Interest. It counts a `LifetimeCut` if it shortens that, so call it once for each.
    #[inline(always)]
    fn limited_lifetime_ms(&self, interest: &Interest<'_>) -> u64 {
        let limit = self.tables.rules.limits.interest_lifetime_ms.into();
        if interest.lifetime_ms() > limit {
            self.shared.limit_events.count(LimitEvent::LifetimeCut);
        }
        interest.lifetime_ms().min(limit)
    }

    #[inline(always)]
    fn in_record(&self, rx: &RxInterest<'_>, expiry: Time) -> InRecord {
        let (tables, tags) = (self.tables, &rx.headers.tags);
        InRecord {
            face: rx.face.id,
            nonce: rx.nonce,
            expiry,
            token: Token::new(rx.headers.pit_token),
            centrality: tags.centrality.max(if tables.is_cache { tables.rules.centrality } else { 0 }),
            tsi: tags.tsi.unwrap_or(0).saturating_add(tables.is_cache.into()),
            steer: tags.steer,
            non_discovery: rx.headers.non_discovery,
        }
    }

    /// The Interest is a retransmission, or another downstream's.
    #[inline(never)]
    fn join_entry(&mut self, pit: &mut Pit, slot: u32, rx: &RxInterest<'_>, expiry: Time) {
        match pit[slot].ins.iter().position(|record| record.face == rx.face.id) {
            Some(position) => drop(pit[slot].ins.remove(position)),
            None if !self.has_room_for_record(pit) => {
                return self.refuse(rx, DropReason::PitFull, NackReason::Congestion);
            }
            None => {}
        }
        // The latest downstream comes last.
        let may_grow = self.has_room_for_record(pit);
        let entry = &mut pit[slot];
        entry.ins.push(self.in_record(rx, expiry));
        if !entry.keep_interest_of(rx.face.id, rx.interest, may_grow) {
            self.shared.limit_events.count(LimitEvent::InterestNotKept);
        }
        entry.expiry = entry.ins.iter().map(|record| record.expiry).fold(Time::ZERO, Time::max);
        pit.recharge(slot);
        pit.reschedule(slot);

        // The route is that of the Interest which made the entry, whose forwarding hint may differ.
        let lookup = self.look_up_fib_for_entry(&pit[slot]);
        let frames_before = self.outbox.len();
        self.dispatch_to_strategy(pit, slot, rx, lookup);
        if self.outbox.len() == frames_before {
            self.counters.aggregated.add(1);
            self.trace(Step::Aggregated, Some(rx.face.id), rx.interest.name());
        }
    }

    /// The strategy decides, unless an application has chosen the next hop or a neighbour is steering the Interest.
    #[inline(never)]
    fn dispatch_to_strategy(&mut self, pit: &mut Pit, slot: u32, rx: &RxInterest<'_>, lookup: FibLookup<'_>) {
        if let Some(face) = rx.headers.next_hop_face {
            let forward = Forward::to(FaceId(face.try_into().unwrap_or(0)));
            return self.forward(pit, slot, forward, rx.interest, Some(rx));
        }
        let steering = SteerMode::read(rx.headers.tags.steer).filter(|_| rx.face.may_explore());
        if steering.is_none()
            && let Some(record) = pit[slot].ins.last_mut()
        {
            record.steer = 0;
        }
        let cx = &mut self.strategy_context(&mut pit[slot], lookup.route, Cause::Interest(rx));
        match steering {
            Some((mode, links)) => steering::after_receive_interest(cx, mode, links),
            None => lookup.strategy.after_receive_interest(cx),
        }
        let lives = self.apply_actions(pit, slot, rx.interest, Some(rx));
        if self.tables.faces.any_is_down()
            && lives
            && let Some(route) = lookup.route
        {
            self.try_down_hops(route, &pit[slot], rx);
        }
    }

    #[cold]
    fn on_interest_loop(&mut self, rx: &RxInterest<'_>) {
        if self.tables.rules.nacks_every_loop || self.tables.strategy_for(rx.interest.name()).0.nacks_loops() {
            self.refuse(rx, DropReason::Loop, NackReason::Duplicate);
        } else {
            self.drop(DropReason::Loop, Some(rx.face.id), rx.interest.name());
        }
    }

    /// Drops an Interest that has no in-record, and tells its sender.
    #[cold]
    fn refuse(&mut self, rx: &RxInterest<'_>, why: DropReason, reason: NackReason) {
        self.drop(why, Some(rx.face.id), rx.interest.name());
        if rx.face.is_point_to_point() {
            let headers = Headers { pit_token: rx.headers.pit_token, nack: Some(reason), ..Headers::NONE };
            self.send(rx.face, Kind::Nack, &headers, rx.interest.wire(), rx.interest.name());
        }
    }
}

#[inline(always)]
fn reason_to_drop(packet: &RxPacket<'_>, interest: &Interest<'_>) -> Option<DropReason> {
    let face = &packet.face.info;
    if interest.hop_limit() == Some(0) {
        return Some(DropReason::HopLimit);
    }
    if interest.name().scope() == Scope::Host && !face.local {
        return Some(DropReason::Scope);
    }
    if packet.frame.headers.next_hop_face.is_some() && !face.local_fields {
        return Some(DropReason::NextHopNotAllowed);
    }
    None
}

/// The same nonce from the same point-to-point face is a retransmission. From any other face it has looped.
fn is_loop(entry: &PitEntry, rx: &RxInterest<'_>) -> bool {
    let own_record = entry.in_record(rx.face.id).filter(|_| rx.face.is_point_to_point());
    entry.holds_nonce(rx.nonce) && own_record.is_none_or(|record| record.nonce != rx.nonce)
}
