//! The cache's second tier, as the pipelines see it.
//!
//! An Interest that misses in memory asks the [`DiskTier`], which never blocks. If the tier must read first, it keeps
//! a copy of the frame and later hands it back with the result, as a [`DiskAnswer`]. Until then the Interest has no PIT
//! entry and is not forwarded. Arriving Data is offered to both tiers, and each has its own admission policy.

use std::any::Any;
use std::sync::Arc;

use super::context::PipelineCx;
use super::counters::Kind;
use super::data::Satisfied;
use super::interest::CsLookup;
use super::rx::{RxFrame, RxInterest, RxPacket};
use super::shared::Shard;
use super::{Control, DropReason, Step};
use crate::policy::admission::AdmissionChain;
use crate::policy::{AdmissionSpec, Request, ShardInfo};
use crate::table::{CsMeta, FaceId, InRecord, Random, Time};
use crate::wire::control::traceroute;
use crate::wire::{Data, Frame, Headers, Interest, Name, Packet, Scope, Tags};

/// What an Interest or a probe asks of a cache.
#[derive(Clone, Copy)]
pub struct CacheQuery<'a> {
    /// Less any implicit digest.
    pub name: Name<'a>,
    pub digest: Option<&'a [u8]>,
    /// Never set together with a digest.
    pub can_be_prefix: bool,
    pub must_be_fresh: bool,
}

impl<'a> CacheQuery<'a> {
    pub fn of(interest: &Interest<'a>) -> Self {
        let (name, digest) = interest.split_digest();
        let can_be_prefix = interest.can_be_prefix() && digest.is_none();
        Self { name, digest, can_be_prefix, must_be_fresh: interest.must_be_fresh() }
    }

    /// Whether it is version discovery that takes a stale answer. It gets the packet whose freshness ends last, which
    /// is the producer's latest word. The first name would be the oldest version, or a refusal that no longer holds.
    pub fn wants_latest(&self) -> bool {
        self.can_be_prefix && !self.must_be_fresh && self.name.as_bytes().ends_with(b"\x20\x08metadata")
    }
}

/// Data from the disk, whose checksum has been verified.
#[derive(Clone, Copy)]
pub struct DiskPacket<W> {
    pub wire: W,
    /// How much longer it stays fresh.
    pub fresh_ms: u64,
    /// The cost tag that it came with.
    pub cost: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DiskLookup {
    Hit,
    Miss,
    /// The frame will come back in a [`DiskAnswer`].
    Reading,
}

/// An Interest that has waited for the disk.
pub struct DiskAnswer {
    pub face: FaceId,
    pub frame: Vec<u8>,
    pub packet: Option<DiskPacket<Vec<u8>>>,
    /// The tier's [`erasures`](DiskTier::erasures) before it looked.
    pub erasures: u64,
    /// The tier counts the clones of this, and so bounds the Interests that are on their way back too.
    pub _permit: Arc<()>,
}

/// Slow storage. Workers call it under a shard's lock, so no method may wait for I/O.
pub trait DiskTier: Any + Send + Sync {
    /// Calls `on_hit` if it has the answer at hand. `frame` holds the Interest, and came from `face`.
    fn find(
        &self,
        query: &CacheQuery<'_>,
        face: FaceId,
        frame: &[u8],
        on_hit: &mut dyn FnMut(DiskPacket<&[u8]>),
    ) -> DiskLookup;

    /// Whether it probably has an answer.
    fn may_answer(&self, query: &CacheQuery<'_>) -> bool;

    /// Takes a copy of the Data to write, unless it is too far behind.
    fn store(&self, data: &Data<'_>, cost: Option<u32>) -> bool;

    /// Counts Data that the admission policy declined.
    fn count_declined(&self);

    /// A number that changes whenever packets are erased.
    fn erasures(&self) -> u64;
}

/// One shard's use of the tier, which all shards share.
pub struct DiskShard {
    tier: Arc<dyn DiskTier>,
    admission: AdmissionChain,
    random: Random,
    /// NFD's switch, which holds for both tiers.
    pub admits: bool,
}

/// Tells the tier's admission policy of an Interest that has missed in memory. Returns whether to mark the Data.
fn note_interest(admission: &mut AdmissionChain, now: Time, name: Name<'_>, hash: u64, hit: bool) -> bool {
    let mut request = Request { now, name, hash, hit, mark: false };
    if admission.watches_interests {
        admission.on_interest(&mut request);
    }
    request.mark
}

impl Control {
    /// Puts a tier behind the memory cache, with an admission policy that sizes its tables for `slots` packets.
    pub(crate) fn attach_disk(&self, tier: &Arc<dyn DiskTier>, admission: &AdmissionSpec, slots: usize) {
        let (shards, seed) = (self.0.shards.len(), self.0.seed);
        let sites =
            (0..shards).map(|_| ShardInfo { slots: slots.div_ceil(shards).max(1), shards, seed, cache_bytes: None });
        for (shard, admission) in self.0.shards.iter().zip(admission.instances(sites)) {
            let shard = &mut *shard.lock();
            let random = Random::new(seed, "disk admission", shard.number);
            shard.disk = Some(Box::new(DiskShard { tier: tier.clone(), admission, random, admits: false }));
        }
        // This sets `admits`, and makes the router count as a cache.
        self.configure_cache(|_| {});
    }

    /// The tier that is attached, if it is of this type.
    pub(crate) fn disk<T: DiskTier>(&self) -> Option<Arc<T>> {
        let tier: Arc<dyn Any + Send + Sync> = self.0.shards[0].lock().disk.as_ref()?.tier.clone();
        tier.downcast().ok()
    }

    pub(crate) fn detach_disk(&self) {
        for shard in &self.0.shards {
            let disk = shard.lock().disk.take();
            drop(disk);
        }
        self.configure_cache(|_| {});
    }
}

impl PipelineCx<'_> {
    /// Returns whether the tier has answered the Interest or is keeping it.
    #[inline(never)]
    pub(super) fn look_on_disk(&mut self, shard: &mut Shard, packet: &RxPacket<'_>, rx: &RxInterest<'_>) -> bool {
        let query = CacheQuery::of(rx.interest);
        if !shard.cache.serves() || query.name.scope() != Scope::Global || rx.face.info.skips_disk {
            return false;
        }
        // It is taken out for the call, since a hit needs the rest of the shard.
        let Some(mut disk) = shard.disk.take() else { return false };
        let DiskShard { tier, admission, .. } = &mut *disk;
        let lookup = tier.find(&query, rx.face.id, packet.wire, &mut |found| {
            self.on_disk_hit(shard, admission, packet, query.name, found);
        });
        if lookup == DiskLookup::Miss && !query.can_be_prefix {
            note_interest(&mut disk.admission, self.now, query.name, rx.hash, false);
        }
        shard.disk = Some(disk);
        lookup != DiskLookup::Miss
    }

    /// Goes on with an Interest that has waited for the disk. No lock is held.
    pub(super) fn on_disk_answer(&mut self, answer: &DiskAnswer) {
        let mut frame = Frame::IDLE;
        let received = RxFrame { face: answer.face, wire: &answer.frame, hash: None };
        let Some((face, hash)) = self.parse(received, &mut frame) else { return };
        let Packet::Interest(interest) = &frame.packet else {
            return self.drop(DropReason::Malformed, Some(face.id), Name::ROOT);
        };
        let packet = &RxPacket { face, wire: &answer.frame, frame: &frame, hash };
        let query = CacheQuery::of(interest);
        self.start_tracing(query.name);

        let shard = &mut *self.shared.shard(hash).lock();
        // While the tier is out of the shard, the Interest pipeline does not ask it again.
        let mut disk = shard.disk.take();
        let may_serve = shard.cache.serves();
        match (&mut disk, &answer.packet) {
            (Some(disk), Some(found)) if may_serve && disk.tier.erasures() == answer.erasures => {
                let found = DiskPacket { wire: &found.wire[..], fresh_ms: found.fresh_ms, cost: found.cost };
                self.on_disk_hit(shard, &mut disk.admission, packet, query.name, found);
            }
            (disk, _) => {
                if let Some(disk) = disk.as_mut().filter(|_| !query.can_be_prefix) {
                    note_interest(&mut disk.admission, self.now, query.name, hash, false);
                }
                self.on_incoming_interest(shard, packet, interest, CsLookup::Missed, None);
            }
        }
        shard.disk = disk;
        self.leave_shard(shard);
    }

    /// Sends the Data, and offers it to the memory cache. `asked` is the Interest's name.
    fn on_disk_hit(
        &mut self,
        shard: &mut Shard,
        admission: &mut AdmissionChain,
        packet: &RxPacket<'_>,
        asked: Name<'_>,
        found: DiskPacket<&[u8]>,
    ) {
        let Ok(data) = Data::parse(found.wire) else { return };
        let (name, face, received) = (data.name(), packet.face, &packet.frame.headers);
        self.state.shortest_wait = 0;
        self.counters.hits.add(1);
        self.counters.satisfied.add(1);
        self.trace(Step::CacheHit, Some(face.id), name);

        // Data with a longer name may belong to another shard.
        let mut mark = false;
        if name == asked {
            mark = note_interest(admission, self.now, name, packet.hash, true);
            self.promote(shard, packet, &data, found);
        }

        let incoming_face = face.info.local_fields.then_some(FaceId::CONTENT_STORE.0.into());
        let mut headers = Headers { pit_token: received.pit_token, incoming_face, ..Headers::NONE };
        if face.takes_tags() {
            let (tsi, centrality) = (Some(received.tags.tsi.unwrap_or(0)), received.tags.centrality);
            headers.tags = Tags { tsi, tsb: Some(1), cost: found.cost, centrality, mark, ..Tags::NONE };
        }
        self.send(face, Kind::Data, &headers, found.wire, name);
    }

    /// To the memory cache's policies, the disk is a source one link away.
    fn promote(&mut self, shard: &mut Shard, packet: &RxPacket<'_>, data: &Data<'_>, found: DiskPacket<&[u8]>) {
        shard.cache.note_interest(self.now, data.name(), packet.hash, None);
        if !shard.cache.admits() {
            return;
        }
        let tags = Tags { cost: found.cost, ..Tags::NONE };
        let mut offer = self.offer(packet.hash, data, &tags, None, None);
        let meta = CsMeta { fresh_until: self.now.plus_ms(found.fresh_ms), cost: found.cost, ..CsMeta::default() };
        self.keep_in_memory(&mut shard.cache, data, &mut offer, meta, packet.face.id);
    }

    /// Returns whether the tier has taken the Data. Names that may not leave this host or link are not worth keeping.
    #[inline(never)]
    pub(super) fn offer_to_disk(
        &mut self,
        disk: &mut DiskShard,
        rx: &RxPacket<'_>,
        data: &Data<'_>,
        tags: &Tags,
        first: Option<&InRecord>,
        satisfied: Satisfied,
    ) -> bool {
        if data.name().scope() != Scope::Global || traceroute::Request::owns(data.name()) || satisfied.no_cache {
            return false;
        }
        for _ in 0..satisfied.prefix_requests {
            note_interest(&mut disk.admission, self.now, data.name(), rx.hash, false);
        }
        if !disk.admits || rx.frame.headers.no_cache {
            return false;
        }
        let weight = disk.admission.weight(&mut self.offer(rx.hash, data, tags, first, satisfied.asked));
        if !disk.random.chance(weight) {
            disk.tier.count_declined();
            return false;
        }
        disk.tier.store(data, tags.cost)
    }

    /// For a probe, which cannot wait. `hash` is that of the query's name.
    pub(super) fn disk_may_answer(&self, hash: u64, query: &CacheQuery<'_>) -> bool {
        let shard = self.shared.shard(hash).lock();
        shard.cache.serves() && shard.disk.as_ref().is_some_and(|disk| disk.tier.may_answer(query))
    }
}
