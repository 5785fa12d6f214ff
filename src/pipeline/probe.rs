//! Probes for the nearest replica, and their replies. Every router takes part, whatever its strategy.
//!
//! A probe leaves no PIT entry, changes no cache and reaches no application. It leaves only a [`ProbeState`], by which
//! its replies find their way back. A yes writes the TFIB at each router. A no is passed back once every neighbour
//! has said no, so the router that asked hears of a miss after one round trip over the radius.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::DropReason;
use super::context::PipelineCx;
use super::disk::CacheQuery;
use crate::strategy::steering::{Neighbours, allowed_radius, neighbours};
use crate::table::{Face, FaceId, PitEntry, ProbeState, ReplicaHop, TfibEntry, hash_name, hash_object, set_bits};
use crate::wire::{Component, Frame, Interest, Name, Probe, Question, Scope};

impl PipelineCx<'_> {
    /// No lock is held.
    pub(super) fn on_incoming_probe(&mut self, face: &Face, value: &[u8]) {
        let Ok(probe) = Probe::parse(value) else { return self.drop(DropReason::Malformed, Some(face.id), Name::ROOT) };
        if !face.may_explore() {
            return self.drop(DropReason::ProbeNotAllowed, Some(face.id), Name::ROOT);
        }
        if !face.sent_tags.load(Relaxed) {
            face.sent_tags.store(true, Relaxed);
        }
        match probe {
            Probe::Question(question) => {
                let radius = allowed_radius(question.radius, &self.shared.limit_events);
                self.on_question(face, Question { radius, ..question });
            }
            Probe::Answer { nonce, distance } => self.on_answer(face, nonce, distance.saturating_add(1)),
            Probe::NotFound { nonce, radius } => self.on_not_found(face, nonce, radius),
        }
        self.release_waiting_interests();
    }

    fn probe_key(&self, nonce: u64) -> u64 {
        xxh3_64_with_seed(&nonce.to_le_bytes(), self.shared.seed)
    }

    fn with_probe_state<T>(&self, nonce: u64, work: impl FnOnce(&mut ProbeState) -> T) -> Option<T> {
        let limits = self.tables.rules.limits.strategies.for_probe_states();
        self.shared.probes.with(self.probe_key(nonce), self.now, limits, work)
    }

    fn with_new_probe_state<T>(&self, nonce: u64, work: impl FnOnce(&mut ProbeState) -> T) -> T {
        let limits = self.tables.rules.limits.strategies.for_probe_states();
        self.shared.probes.with_or_default(self.probe_key(nonce), self.now, limits, work)
    }

    fn on_question(&mut self, face: &Face, question: Question<'_>) {
        let Question { nonce, radius, name, wants_not_found, .. } = question;
        self.counters.probes_received.add(1);

        // 1. Check the scope and the rate.
        if name.scope() != Scope::Global {
            return self.drop(DropReason::Scope, Some(face.id), name);
        }
        if !face.probes.caused.allows(self.now, self.tables.rules.limits.strategies.probes_per_second) {
            return self.drop(DropReason::ProbeRate, Some(face.id), name);
        }

        // 2. Make the sender the parent, unless the probe has been here before with as much radius.
        let object = hash_object(name, self.shared.seed).0;
        let replaced = self.with_new_probe_state(nonce, |state| {
            if !state.is_extended_by(object, radius) {
                return Err(state.parent);
            }
            let (parent, nearest) = (Some(face.id), state.nearest);
            let extended = ProbeState { object, parent, radius, nearest, sent: self.now, ..ProbeState::default() };
            Ok(std::mem::replace(state, extended))
        });
        let earlier = match replaced {
            Ok(earlier) => earlier,
            Err(parent) => {
                // The parent gets the reply for this branch, so any other sender need not wait for it.
                if wants_not_found && parent != Some(face.id) {
                    self.send_probe(face.id, &Probe::NotFound { nonce, radius });
                }
                return self.drop(DropReason::Probe, Some(face.id), name);
            }
        };
        if let Some(old_parent) = earlier.parent.filter(|parent| *parent != face.id && !earlier.awaited.is_empty()) {
            self.send_probe(old_parent, &Probe::NotFound { nonce, radius: earlier.radius });
        }

        // 3. Answer if the Data is here, or if an earlier pass of the probe has found it.
        if self.is_source(name) || self.holds(&question) {
            return self.send_probe(face.id, &Probe::Answer { nonce, distance: 0 });
        }
        if let Some(distance) = earlier.nearest {
            self.send_probe(face.id, &Probe::Answer { nonce, distance });
        }

        // 4. Pass it on. With no neighbour to wait for, say no at once.
        let owes_reply = wants_not_found && earlier.nearest.is_none();
        let awaited = self.pass_on_question(face, question);
        if owes_reply && awaited.is_empty() {
            self.send_probe(face.id, &Probe::NotFound { nonce, radius });
        } else if owes_reply {
            self.with_probe_state(nonce, |state| state.awaited = awaited);
        }
    }

    /// Returns the neighbours whose replies are worth waiting for.
    fn pass_on_question(&mut self, from: &Face, question: Question<'_>) -> SmallVec<[FaceId; 4]> {
        let onward = Question { radius: question.radius - 1, ..question };
        if onward.radius == 0 {
            return SmallVec::new();
        }
        let limits = &self.tables.rules.limits.strategies;
        let Neighbours { faces, withheld } =
            neighbours(&self.tables.faces, from.id, self.now, limits, &mut self.state.random);
        self.counters.probes_withheld.add(withheld.into());
        let mut awaited = SmallVec::new();
        for face in faces {
            if self.send_question(face, onward) {
                awaited.push(face);
            }
        }
        awaited
    }

    fn is_source(&self, name: Name<'_>) -> bool {
        self.tables.fib.longest_match(name).and_then(|route| self.tables.faces.producer(&route.value)).is_some()
    }

    fn holds(&mut self, question: &Question<'_>) -> bool {
        let fresh_at = question.must_be_fresh.then_some(self.now);
        let digest = question.name.last().filter(|last| last.kind() == Component::IMPLICIT_DIGEST);
        let name = digest.and_then(|_| question.name.parent()).unwrap_or(question.name);
        let hash = hash_name(name, self.shared.seed);
        if self.shared.shard(hash).lock().cache.find(hash, name, digest.map(Component::value), fresh_at).is_some() {
            return true;
        }
        let can_be_prefix = question.can_be_prefix && digest.is_none();
        let shards = if can_be_prefix { self.shards_that_may_cache_under(name, fresh_at) } else { 0 };
        if set_bits(shards).any(|number| self.shared.shards[number].lock().cache.first_under(name, fresh_at).is_some())
        {
            return true;
        }
        let digest = digest.map(Component::value);
        self.disk_may_answer(hash, &CacheQuery { name, digest, can_be_prefix, must_be_fresh: question.must_be_fresh })
    }

    fn on_answer(&mut self, face: &Face, nonce: u64, distance: u8) {
        let Some((object, parent)) = self.on_reply(face, nonce, |state| state.on_found(face.id, distance)) else {
            return self.drop(DropReason::Probe, Some(face.id), Name::ROOT);
        };
        let hop = ReplicaHop { face: face.id, distance, found: self.now };
        let limits = self.tables.rules.limits.strategies.for_tfib();
        let waiting = self.shared.tfib.with_or_default(object, self.now, limits, |entry| entry.learn(hop));
        self.state.released.extend(waiting);
        if let Some(parent) = parent {
            self.send_probe(parent, &Probe::Answer { nonce, distance });
        }
    }

    fn on_not_found(&mut self, face: &Face, nonce: u64, radius: u8) {
        let Some((object, parent)) = self.on_reply(face, nonce, |state| state.on_not_found(face.id, radius)) else {
            return;
        };
        if let Some(parent) = parent {
            return self.send_probe(parent, &Probe::NotFound { nonce, radius: radius + 1 });
        }
        let limits = self.tables.rules.limits.strategies.for_tfib();
        let waiting = self.shared.tfib.with(object, self.now, limits, TfibEntry::fail_search);
        self.state.released.extend(waiting.unwrap_or_default());
    }

    /// Counts and times a reply, and has `record` note it. If that returns true, the reply changes this router's own,
    /// and the result is the probe's object and parent.
    fn on_reply(
        &self,
        face: &Face,
        nonce: u64,
        record: impl FnOnce(&mut ProbeState) -> bool,
    ) -> Option<(u64, Option<FaceId>)> {
        self.counters.answers_received.add(1);
        self.with_probe_state(nonce, |state| {
            face.probes.replies.on_reply(self.now - state.sent);
            record(state).then_some((state.object, state.parent))
        })?
    }

    /// Fires the alarms of the Interests whose search has ended. No lock may be held, since they can be in any shard.
    #[inline]
    pub(super) fn release_waiting_interests(&mut self) {
        if !self.state.released.is_empty() {
            for hash in std::mem::take(&mut self.state.released) {
                self.release(hash);
            }
        }
    }

    #[cold]
    fn release(&mut self, hash: u64) {
        let mut shard = self.shared.shard(hash).lock();
        for slot in shard.pit.with_hash(hash) {
            if shard.pit[slot].has(PitEntry::AWAITS_ANSWER) {
                self.on_timer(&mut shard.pit, slot);
            }
        }
        self.leave_shard(&mut shard);
    }

    /// Asks one neighbour, on behalf of a client's Interest.
    pub(super) fn start_probe(&mut self, face: FaceId, nonce: [u32; 2], radius: u8, interest: &Interest<'_>) {
        let nonce = u64::from(nonce[0]) << 32 | u64::from(nonce[1]);
        let (name, can_be_prefix, must_be_fresh) =
            (interest.name(), interest.can_be_prefix(), interest.must_be_fresh());
        let question = Question { nonce, radius, name, can_be_prefix, must_be_fresh, wants_not_found: true };
        let is_awaited = self.send_question(face, question);
        self.with_new_probe_state(nonce, |state| {
            state.object = hash_object(name, self.shared.seed).0;
            state.radius = radius + 1;
            state.sent = self.now;
            if is_awaited {
                state.awaited.push(face);
            }
        });
    }

    /// Returns whether the neighbour's reply is worth waiting for.
    fn send_question(&mut self, face: FaceId, question: Question<'_>) -> bool {
        self.send_probe(face, &Probe::Question(question));
        let Some(face) = self.tables.faces.get(face).filter(|_| question.wants_not_found) else { return false };
        face.probes.replies.on_probe(self.now);
        face.probes.replies.is_awaited(self.now, question.radius)
    }

    fn send_probe(&mut self, face: FaceId, probe: &Probe<'_>) {
        if !self.tables.faces.get(face).is_some_and(Face::may_explore) {
            return self.drop(DropReason::UnknownFace, Some(face), Name::ROOT);
        }
        match probe {
            Probe::Question(_) => self.counters.probes_sent.add(1),
            Probe::Answer { .. } | Probe::NotFound { .. } => self.counters.answers_sent.add(1),
        }
        let value = &mut self.state.packet_buffer;
        value.clear();
        probe.encode(value);
        self.outbox.push(face, |bytes| Frame::encode_probe(value, bytes));
    }
}
