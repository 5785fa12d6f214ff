//! The incoming Interest pipeline.

use super::actions::Cause;
use super::cache::Cache;
use super::counters::Kind;
use super::pass::{Arrival, Pass};
use super::shared::Shard;
use super::{DropReason, Step};
use crate::strategy::Forward;
use crate::strategy::steering::{self, SteerMode};
use crate::table::{Face, FaceId, InRecord, LimitEvent, Pit, PitEntry, Route, Time, Token, hash_name};
use crate::wire::{Headers, Interest, MAX_FRAME, NackReason, Name, Scope};

/// Entries whose names differ only in the implicit digest share a hash, so more would make lookups slow.
const MOST_DIGESTS: usize = 64;
/// How many entries of a full PIT are looked at to tell which face holds most.
const SAMPLES: usize = 8;

/// An Interest that has passed the checks, with its nonce and hop limit as they will be forwarded.
pub struct Inbound<'a> {
    pub face: &'a Face,
    pub headers: &'a Headers<'a>,
    pub interest: &'a Interest<'a>,
    pub nonce: u32,
    hash: u64,
}

impl Inbound<'_> {
    #[inline(always)]
    fn fresh_at(&self, now: Time) -> Option<Time> {
        self.interest.must_be_fresh().then_some(now)
    }
}

struct Loop;

impl Pass<'_> {
    #[inline(never)]
    pub(super) fn on_exact_interest(&mut self, shard: &mut Shard, arrival: &Arrival<'_>, interest: &Interest<'_>) {
        self.on_incoming_interest(Some(shard), arrival, interest);
    }

    /// `shard` is that of the name's hash, or `None` for a `CanBePrefix` Interest.
    #[inline(always)]
    pub(super) fn on_incoming_interest(
        &mut self,
        shard: Option<&mut Shard>,
        arrival: &Arrival<'_>,
        interest: &Interest<'_>,
    ) {
        let Arrival { face, frame, hash } = *arrival;
        let refusal = match () {
            () if interest.hop_limit() == Some(0) => Some(DropReason::HopLimit),
            () if !face.info.local && interest.name().scope() == Scope::Host => Some(DropReason::Scope),
            () if frame.headers.next_hop_face.is_some() && !face.info.local_fields => {
                Some(DropReason::NextHopNotAllowed)
            }
            () => None,
        };
        if let Some(reason) = refusal {
            return self.drop(reason, Some(face.id), interest.name());
        }
        let changes =
            interest.hop_limit().is_some() | interest.has_hint() | self.tables.rules.default_hop_limit.is_some();
        match interest.nonce() {
            Some(nonce) if !changes => {
                self.accept(shard, &Inbound { face, headers: &frame.headers, interest, nonce, hash })
            }
            _ => self.rewrite_and_accept(shard, arrival, interest),
        }
    }

    #[inline(never)]
    fn rewrite_and_accept(&mut self, shard: Option<&mut Shard>, arrival: &Arrival<'_>, interest: &Interest<'_>) {
        let rules = &self.tables.rules;
        let nonce = interest.nonce().unwrap_or_else(|| self.scratch.random.nonce());
        let hop_limit = interest.hop_limit().map(|hops| hops - 1).or(rules.default_hop_limit);
        let has_arrived =
            interest.hints().any(|hint| rules.regions.iter().any(|region| region.as_name().starts_with(hint)));
        let mut wire = std::mem::take(&mut self.scratch.incoming);
        wire.clear();
        if has_arrived || interest.nonce().is_none() || hop_limit.is_some() != interest.hop_limit().is_some() {
            interest.rewrite(nonce, hop_limit, !has_arrived, &mut wire);
        } else {
            wire.extend_from_slice(interest.wire());
            interest.hop_limit_at().into_iter().for_each(|at| wire[at] -= 1);
        }
        let Arrival { face, frame, hash } = *arrival;
        match &Interest::parse(&wire) {
            Ok(interest) if wire.len() <= MAX_FRAME => {
                self.accept(shard, &Inbound { face, headers: &frame.headers, interest, nonce, hash });
            }
            Ok(_) => self.drop(DropReason::TooLarge, Some(face.id), interest.name()),
            Err(_) => self.drop(DropReason::Malformed, Some(face.id), interest.name()),
        }
        self.scratch.incoming = wire;
    }

    #[inline(always)]
    fn accept(&mut self, shard: Option<&mut Shard>, inbound: &Inbound<'_>) {
        let Some(Shard { pit, cache }) = shard else { return self.accept_prefix(inbound) };
        let Ok(slot) = self.find_entry(pit, inbound) else { return };
        let (name, digest) = inbound.interest.split_digest();
        if !name.is_management() {
            let searches = slot.is_none_or(|slot| pit[slot].ins.is_empty());
            if searches
                && cache.serves
                && let Some(hit) = cache.store.find(inbound.hash, name, digest, inbound.fresh_at(self.now))
            {
                return self.on_cache_hit(cache, hit, name, inbound);
            }
            cache.note_interest(self.now, name, inbound.hash, None);
            if searches {
                self.count_miss(inbound);
            }
        }
        self.on_cache_miss(pit, slot, inbound);
    }

    /// The PIT is unlocked while the shards are searched, to keep the order of locks.
    #[inline(never)]
    fn accept_prefix(&mut self, inbound: &Inbound<'_>) {
        let mut pit = self.shared.prefix_pit.0.lock();
        let Ok(mut slot) = self.find_entry(&mut pit, inbound) else { return };
        if slot.is_none_or(|slot| pit[slot].ins.is_empty()) && !inbound.interest.name().is_management() {
            if parking_lot::MutexGuard::unlocked(&mut pit, || self.serve_prefix(inbound)) {
                return;
            }
            self.count_miss(inbound);
            let Ok(found) = self.find_entry(&mut pit, inbound) else { return };
            slot = found;
        }
        self.on_cache_miss(&mut pit, slot, inbound);
    }

    fn serve_prefix(&mut self, inbound: &Inbound<'_>) -> bool {
        let (prefix, fresh_at) = (inbound.interest.name(), inbound.fresh_at(self.now));
        // The name itself sorts first, and needs no search.
        self.serve_named(prefix, inbound) || {
            let firsts = self.shared.shards.iter().filter_map(|shard| {
                let store = &mut shard.0.lock().cache.store;
                store.first_under(prefix, fresh_at).map(|slot| store[slot].name().to_buf())
            });
            firsts.min().is_some_and(|name| self.serve_named(name.as_name(), inbound))
        }
    }

    fn serve_named(&mut self, name: Name<'_>, inbound: &Inbound<'_>) -> bool {
        let hash = hash_name(name, self.shared.seed);
        let cache = &mut self.shared.shard(hash).lock().cache;
        let hit = cache.store.find(hash, name, None, inbound.fresh_at(self.now)).filter(|_| cache.serves);
        hit.map(|slot| self.on_cache_hit(cache, slot, name, inbound)).is_some()
    }

    /// Finds the Interest's entry, and deals with a loop.
    #[inline(always)]
    fn find_entry(&mut self, pit: &mut Pit, inbound: &Inbound<'_>) -> Result<Option<u32>, Loop> {
        let slot = pit.find(inbound.hash, inbound.interest).filter(|slot| self.is_alive(pit, *slot));
        let is_loop = |entry: &PitEntry| {
            let own = entry.in_record(inbound.face.id).filter(|_| inbound.face.is_point_to_point());
            entry.holds_nonce(inbound.nonce) && own.is_none_or(|record| record.nonce != inbound.nonce)
        };
        if pit.is_dead(self.now, inbound.hash, inbound.nonce) || slot.is_some_and(|slot| is_loop(&pit[slot])) {
            self.refuse(inbound, DropReason::Loop, NackReason::Duplicate);
            return Err(Loop);
        }
        Ok(slot)
    }

    /// Refuses an Interest that has no in-record.
    #[cold]
    fn refuse(&mut self, inbound: &Inbound<'_>, why: DropReason, reason: NackReason) {
        let Inbound { face, interest, .. } = *inbound;
        self.drop(why, Some(face.id), interest.name());
        if face.is_point_to_point() {
            let headers = Headers { pit_token: inbound.headers.pit_token, nack: Some(reason), ..Headers::NONE };
            self.send(face, Kind::Nack, &headers, interest.wire(), interest.name());
        }
    }

    #[inline(always)]
    fn count_miss(&self, inbound: &Inbound<'_>) {
        self.counters.misses.add(1);
        self.trace(Step::CacheMiss, Some(inbound.face.id), inbound.interest.name());
    }

    #[inline(never)]
    fn on_cache_hit(&mut self, cache: &mut Cache, slot: u32, name: Name<'_>, inbound: &Inbound<'_>) {
        let Inbound { face, headers: asked, .. } = *inbound;
        let mark = cache.note_interest(self.now, name, cache.store[slot].hash, Some(slot));
        self.scratch.shortest_wait = 0;
        self.counters.hits.add(1);
        self.counters.satisfied.add(1);
        self.trace(Step::CacheHit, Some(face.id), name);
        let entry = &cache.store[slot];
        let incoming_face = face.info.local_fields.then_some(FaceId::CONTENT_STORE.0.into());
        let mut headers = Headers { pit_token: asked.pit_token, incoming_face, ..Headers::NONE };
        if face.takes_tags() {
            let tags = &mut headers.tags;
            (tags.tsi, tags.tsb) = (Some(asked.tags.tsi.unwrap_or(0)), Some(1));
            (tags.cost, tags.centrality, tags.mark) = (entry.label.cost, asked.tags.centrality, mark);
        }
        self.send(face, Kind::Data, &headers, entry.wire(), name);
    }

    #[inline(always)]
    fn on_cache_miss(&mut self, pit: &mut Pit, found: Option<u32>, inbound: &Inbound<'_>) {
        let record = self.in_record(inbound.face, inbound.headers, inbound.nonce, self.lifetime_ms(inbound.interest));
        if let Some(slot) = found {
            if !pit[slot].has(PitEntry::SATISFIED) {
                return self.join_entry(pit, slot, record, inbound);
            }
            self.end_entry(pit, slot);
        }
        if (self.is_full(pit) || inbound.interest.split_digest().1.is_some()) && !self.make_room(pit, inbound) {
            return self.refuse(inbound, DropReason::PitFull, NackReason::Congestion);
        }
        let (slot, deadline) = pit.insert(inbound.hash, inbound.interest, record.expiry);
        self.wake_by(deadline);
        pit[slot].ins.push(record);
        self.dispatch_to_strategy(pit, slot, inbound, inbound.interest);
    }

    #[inline(always)]
    pub(super) fn in_record(&self, face: &Face, headers: &Headers<'_>, nonce: u32, lifetime_ms: u32) -> InRecord {
        let (tables, tags) = (self.tables, &headers.tags);
        InRecord {
            face: face.id,
            nonce,
            expiry: self.now.plus_ms(lifetime_ms.into()),
            token: Token::new(headers.pit_token),
            centrality: tags.centrality.max(if tables.is_cache { tables.rules.centrality } else { 0 }),
            tsi: tags.tsi.unwrap_or(0).saturating_add(tables.is_cache.into()),
            steer: tags.steer,
            non_discovery: headers.non_discovery,
        }
    }

    /// A retransmission, or another downstream's Interest.
    #[inline(never)]
    fn join_entry(&mut self, pit: &mut Pit, slot: u32, record: InRecord, inbound: &Inbound<'_>) {
        let over_budget = pit.bytes() > self.share(pit, self.tables.rules.limits.pit_bytes).saturating_mul(2);
        let entry = &mut pit[slot];
        match entry.ins.iter().position(|held| held.face == record.face) {
            Some(position) => drop(entry.ins.remove(position)),
            None if over_budget => return self.refuse(inbound, DropReason::PitFull, NackReason::Congestion),
            None => {}
        }
        // The latest comes last.
        entry.ins.push(record);
        entry.expiry = entry.ins.iter().map(|record| record.expiry).fold(Time::ZERO, Time::max);
        pit.recharge(slot);
        let deadline = pit.reschedule(slot);
        self.wake_by(deadline);
        let frames = self.outbox.len();
        // The route is that of the hint which made the entry.
        self.with_stored(pit, slot, |pass, pit, first| pass.dispatch_to_strategy(pit, slot, inbound, first));
        if self.outbox.len() == frames {
            self.counters.aggregated.add(1);
            self.trace(Step::Aggregated, Some(inbound.face.id), inbound.interest.name());
        }
    }

    #[inline(always)]
    fn dispatch_to_strategy(&mut self, pit: &mut Pit, slot: u32, inbound: &Inbound<'_>, routed_as: &Interest<'_>) {
        if let Some(face) = inbound.headers.next_hop_face {
            let forward = Forward::to(FaceId(face.try_into().unwrap_or(0)));
            return self.send_interest(pit, slot, forward, inbound.interest, Some(inbound));
        }
        let (strategy, route) = self.guidance(routed_as);
        if inbound.headers.tags.steer == 0 || !self.steer(&mut pit[slot], route, inbound) {
            strategy.after_receive_interest(&mut self.context(&mut pit[slot], route, Cause::Interest(inbound)));
        }
        self.carry_out(pit, slot, inbound.interest, Some(inbound));
    }

    /// Decides for a steered Interest. Returns `false` if its tag is not to be heeded.
    #[cold]
    fn steer(&mut self, entry: &mut PitEntry, route: Option<&Route>, inbound: &Inbound<'_>) -> bool {
        let course = SteerMode::read(inbound.headers.tags.steer).filter(|_| inbound.face.may_explore());
        let Some((course, links)) = course else {
            entry.ins.last_mut().into_iter().for_each(|record| record.steer = 0);
            return false;
        };
        steering::after_receive_interest(&mut self.context(entry, route, Cause::Interest(inbound)), course, links);
        true
    }

    /// How long to remember an Interest. It counts a cut, so ask once for each that arrives.
    #[inline(always)]
    pub(super) fn lifetime_ms(&self, interest: &Interest<'_>) -> u32 {
        let (asked, limit) = (interest.lifetime_ms(), self.tables.rules.limits.interest_lifetime_ms);
        if asked > limit.into() {
            self.shared.limit_events.count(LimitEvent::LifetimeCut);
            return limit;
        }
        asked as u32
    }

    #[inline(always)]
    pub(super) fn is_full(&self, pit: &Pit) -> bool {
        let limits = &self.tables.rules.limits;
        pit.len() >= self.share(pit, limits.pit_entries) || pit.bytes() >= self.share(pit, limits.pit_bytes)
    }

    /// Takes room from the face that holds most of the PIT, unless that is the newcomer's.
    #[cold]
    fn make_room(&mut self, pit: &mut Pit, inbound: &Inbound<'_>) -> bool {
        let (name, digest) = inbound.interest.split_digest();
        let mut namesakes = 0;
        pit.each_named(inbound.hash, name, |_, _| namesakes += 1);
        if digest.is_some() && namesakes >= MOST_DIGESTS {
            return false;
        }
        // Small entries may have to make room for a large one; a limit that was just lowered can wait.
        for _ in 0..64 {
            if !self.is_full(pit) {
                break;
            }
            let Some((owner, slot)) = self.heaviest(pit) else { break };
            if owner == inbound.face.id {
                return false;
            }
            self.drop(DropReason::PitEvicted, Some(owner), pit[slot].name());
            self.end_entry(pit, slot);
        }
        true
    }

    /// The face with the most memory in a sample of entries, and the one of them that has waited longest.
    fn heaviest(&mut self, pit: &Pit) -> Option<(FaceId, u32)> {
        let drawn = [(); SAMPLES].map(|()| pit.sample(&mut self.scratch.random));
        let owner = |slot: u32| pit[slot].ins.first().map_or(FaceId::NULL, |record| record.face);
        let held_by =
            |face| drawn.iter().flatten().filter(|(slot, _)| owner(*slot) == face).map(|drawn| drawn.1).sum::<usize>();
        let sent = |slot: u32| pit[slot].outs.first().map_or(Time::ZERO, |record| record.sent);
        let slots = drawn.iter().flatten().map(|(slot, _)| *slot);
        let slot = slots.max_by_key(|slot| (held_by(owner(*slot)), std::cmp::Reverse(sent(*slot))))?;
        Some((owner(slot), slot))
    }
}
