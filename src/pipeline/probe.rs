//! Probes for the nearest replica, and their answers. Every router takes part, whatever its strategy.
//!
//! A probe leaves no PIT entry, changes no cache and reaches no application. It leaves only a trail, which its
//! answers follow back, writing the TFIB as they go.

use std::sync::atomic::Ordering::Relaxed;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::DropReason;
use super::context::PipelineCx;
use crate::strategy::steering::{Neighbours, allowed_radius, neighbours};
use crate::table::{Face, FaceId, PitEntry, ProbeState, ReplicaHop, hash_name, hash_object, set_bits};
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
        }
    }

    fn trail_key(&self, nonce: u64) -> u64 {
        xxh3_64_with_seed(&nonce.to_le_bytes(), self.shared.seed)
    }

    fn on_question(&mut self, face: &Face, question: Question<'_>) {
        let (Question { nonce, radius, name, .. }, limits) = (question, &self.tables.rules.limits.strategies);
        self.counters.probes_received.add(1);
        if name.scope() != Scope::Global {
            return self.drop(DropReason::Scope, Some(face.id), name);
        }
        if !face.probes.caused.allows(self.now, limits.probes_per_second) {
            return self.drop(DropReason::ProbeRate, Some(face.id), name);
        }
        let (key, object) = (self.trail_key(nonce), hash_object(name, self.shared.seed).0);
        let news = self.shared.probes.with_or_default(key, self.now, limits.for_probe_states(), |trail| {
            let is_news = trail.radius == 0 || (radius > trail.radius && object == trail.object);
            is_news.then(|| {
                (trail.object, trail.parent, trail.radius) = (object, Some(face.id), radius);
                trail.nearest
            })
        });
        let Some(nearest) = news else { return self.drop(DropReason::Probe, Some(face.id), name) };
        if self.is_source(name) || self.holds(&question) {
            return self.send_probe(face.id, &Probe::Answer { nonce, distance: 0 });
        }
        // It came again by a shorter way, which has yet to hear what was found.
        if let Some(distance) = nearest {
            self.send_probe(face.id, &Probe::Answer { nonce, distance });
        }
        if radius > 1 {
            let onward = Probe::Question(Question { radius: radius - 1, ..question });
            let Neighbours { faces, withheld } =
                neighbours(&self.tables.faces, face.id, self.now, limits, &mut self.state.random);
            self.counters.probes_withheld.add(withheld.into());
            faces.into_iter().for_each(|face| self.send_probe(face, &onward));
        }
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
        if !question.can_be_prefix || digest.is_some() {
            return false;
        }
        set_bits(self.shards_that_may_cache_under(name))
            .any(|number| self.shared.shards[number].lock().cache.first_under(name, fresh_at).is_some())
    }

    fn on_answer(&mut self, face: &Face, nonce: u64, distance: u8) {
        let limits = &self.tables.rules.limits.strategies;
        self.counters.answers_received.add(1);
        let nearer = self.shared.probes.with(self.trail_key(nonce), self.now, limits.for_probe_states(), |trail| {
            let is_possible = trail.parent != Some(face.id) && distance < trail.radius;
            (is_possible && trail.nearest.is_none_or(|nearest| distance < nearest)).then(|| {
                trail.nearest = Some(distance);
                (trail.object, trail.parent)
            })
        });
        let Some((object, parent)) = nearer.flatten() else {
            return self.drop(DropReason::Probe, Some(face.id), Name::ROOT);
        };
        let way = ReplicaHop { face: face.id, distance, found: self.now };
        let waiting = self.shared.tfib.with_or_default(object, self.now, limits.for_tfib(), |entry| entry.learn(way));
        if let Some(parent) = parent {
            self.send_probe(parent, &Probe::Answer { nonce, distance });
        }
        for hash in waiting {
            self.release(hash);
        }
    }

    /// Fires the alarm of each entry with this hash that waits for an answer.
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
        let (name, bound) = (interest.name(), self.tables.rules.limits.strategies.for_probe_states());
        let trail = ProbeState {
            object: hash_object(name, self.shared.seed).0,
            parent: None,
            radius: radius + 1,
            nearest: None,
        };
        self.shared.probes.with_or_default(self.trail_key(nonce), self.now, bound, |held| *held = trail);
        let (can_be_prefix, must_be_fresh) = (interest.can_be_prefix(), interest.must_be_fresh());
        self.send_probe(face, &Probe::Question(Question { nonce, radius, name, can_be_prefix, must_be_fresh }));
    }

    fn send_probe(&mut self, face: FaceId, probe: &Probe<'_>) {
        if !self.tables.faces.get(face).is_some_and(Face::may_explore) {
            return self.drop(DropReason::UnknownFace, Some(face), Name::ROOT);
        }
        match probe {
            Probe::Question(_) => self.counters.probes_sent.add(1),
            Probe::Answer { .. } => self.counters.answers_sent.add(1),
        }
        let value = &mut self.state.packet_buffer;
        value.clear();
        probe.encode(value);
        self.outbox.push(face, |bytes| Frame::encode_probe(value, bytes));
    }
}
