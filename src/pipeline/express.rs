//! The express lane, for what most traffic is: a new exact Interest with a foregone next hop, and its Data.
//!
//! It decides nothing of its own. It takes a packet only when a glance shows what the full pipeline would do, and
//! otherwise leaves it untouched for that pipeline. A test holds the two to the same results.

use super::counters::Kind;
use super::data::Source;
use super::pass::Pass;
use super::shared::Shard;
use crate::table::{Face, OutRecord, hash_name};
use crate::wire::{Data, Frame, Headers, Interest, MAX_FRAME, Packet, Scope, Tags, UsualTags, types};

/// A packet that is waiting for its shard.
#[derive(Clone, Copy)]
pub struct Staged<'f> {
    pub face: &'f Face,
    pub hash: u64,
    pub body: Body<'f>,
}

#[derive(Clone, Copy)]
pub enum Body<'f> {
    Interest(Interest<'f>, UsualTags),
    Data(Data<'f>, UsualTags),
    /// Not for this lane: the position of its frame among those that are parsed in full.
    Other(usize),
}

impl<'f> Body<'f> {
    /// The frame as the full pipelines take it.
    #[inline]
    pub fn frame(&self, others: &[Frame<'f>]) -> Frame<'f> {
        let (packet, tags) = match *self {
            Self::Interest(interest, tags) => (Packet::Interest(interest), tags),
            Self::Data(data, tags) => (Packet::Data(data), tags),
            Self::Other(position) => return others[position],
        };
        Frame { headers: Headers { tags: tags.into(), ..Headers::NONE }, packet }
    }
}

impl Pass<'_> {
    /// A tracer must see every step, and a default hop limit changes every Interest.
    #[inline(always)]
    pub(super) fn is_express_open(&self) -> bool {
        self.tables.tracer.is_none() && self.tables.rules.default_hop_limit.is_none()
    }

    /// Parses, counts and hashes a frame of the usual shape into `place`. Returns `None` for any other.
    #[inline(always)]
    pub(super) fn receive_express<'f>(&mut self, face: &'f Face, wire: &'f [u8], place: &mut Staged<'f>) -> Option<()> {
        let (packet, tags) = Frame::unwrap_usual(wire).filter(|_| wire.len() <= MAX_FRAME)?;
        let (kind, name) = if u32::from(*packet.first()?) == types::DATA {
            let data = Data::parse_usual(packet)?;
            place.body = Body::Data(data, tags);
            // A burst must stop at Data that may answer a `CanBePrefix` Interest.
            (!self.may_satisfy_prefix(data.name())).then_some((Kind::Data, data.name()))?
        } else {
            let interest = Interest::parse_usual(packet)?;
            (!interest.can_be_prefix() && interest.hop_limit_at().is_none()).then_some(())?;
            place.body = Body::Interest(interest, tags);
            (Kind::Interest, interest.name())
        };
        (name.scope() == Scope::Global).then_some(())?;
        self.count_arrival(face, kind, tags.tsi.is_some(), name);
        (place.face, place.hash) = (face, hash_name(name, self.shared.seed));
        Some(())
    }

    /// Returns `false`, having done nothing, if the packet needs a full pipeline.
    #[inline(always)]
    pub(super) fn run_express(&mut self, shard: &mut Shard, staged: &Staged<'_>) -> bool {
        match &staged.body {
            Body::Interest(interest, tags) => self.express_interest(shard, staged, interest, tags.tsi).is_some(),
            Body::Data(data, tags) => self.express_data(shard, staged, data, *tags),
            Body::Other(_) => false,
        }
    }

    #[inline(never)]
    fn express_data(&mut self, shard: &mut Shard, staged: &Staged<'_>, data: &Data<'_>, tags: UsualTags) -> bool {
        // The same code as for any Data, less all that the compiler now knows to be absent.
        let headers = Headers { tags: tags.into(), ..Headers::NONE };
        self.satisfy_only(shard, Source { face: staged.face, headers: &headers, hash: staged.hash }, data)
    }

    #[inline(never)]
    fn express_interest(
        &mut self,
        shard: &mut Shard,
        staged: &Staged<'_>,
        interest: &Interest<'_>,
        tsi: Option<u8>,
    ) -> Option<()> {
        let (Shard { pit, cache }, Staged { face, hash, .. }, now) = (shard, *staged, self.now);
        let nonce = interest.nonce()?;
        if pit.may_hold(hash) || cache.store.may_hold(hash) || self.is_full(pit) || pit.is_dead(now, hash, nonce) {
            return None;
        }
        let upstream =
            self.foregone_hop(interest).filter(|upstream| upstream.id != face.id && !upstream.info.local_fields)?;
        cache.note_interest(now, interest.name(), hash, None);
        self.counters.misses.add(1);

        let (lifetime_ms, headers) =
            (self.lifetime_ms(interest), Headers { tags: Tags { tsi, ..Tags::NONE }, ..Headers::NONE });
        let downstream = self.in_record(face, &headers, nonce, lifetime_ms);
        let ((slot, deadline), tags) =
            (pit.insert(hash, interest, downstream.expiry), downstream.tags_towards(upstream, 0));
        self.wake_by(deadline);
        pit[slot].start(downstream, OutRecord::plain(upstream.id, nonce, now, lifetime_ms));
        self.send(upstream, Kind::Interest, &Headers { tags, ..Headers::NONE }, interest.wire(), interest.name());
        Some(())
    }
}
