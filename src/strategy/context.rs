//! What a strategy sees during one call, and what it can ask for.

use crate::table::{
    Face, FaceId, Faces, InRecord, LimitEvents, NextHop, NextHops, OutRecord, PitEntry, PrefixMap, Random, Route,
    StrategyLimits, Tfib, TfibEntry, Time, hash_name, hash_object,
};
use crate::wire::{Data, Headers, NackReason, Name, NameBuf};

/// How an Interest is sent to one upstream.
#[derive(Clone, Copy, Debug)]
pub struct Forward {
    pub face: FaceId,
    /// A retry or a measurement needs one, or an upstream that saw the first takes it for a loop.
    pub new_nonce: bool,
    pub non_discovery: bool,
    /// The steering tag, which the next router's strategy reads.
    pub steer: u8,
    /// The path tag of an Interest on a parallel path, or 0.
    pub path_id: u32,
    /// Kept in the out-record.
    pub suppression_ms: f32,
}

impl Forward {
    #[inline(always)]
    pub const fn to(face: FaceId) -> Self {
        Self { face, new_nonce: false, non_discovery: false, steer: 0, path_id: 0, suppression_ms: 0.0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Action {
    Forward(Forward),
    /// Refuses one downstream, and forgets it.
    Nack(FaceId, NackReason),
    /// Ends the entry.
    Reject,
    SetAlarm(Time),
    AwaitHops,
    /// Keeps an entry that Data is satisfying until this time, so that slower upstreams' Data is heard too.
    Linger(Time),
    /// Sends a meta-Interest. The nonce is in halves, which keeps an action small.
    Probe {
        face: FaceId,
        nonce: [u32; 2],
        radius: u8,
    },
    /// Forwards the Interest, and counts it as flooded.
    Flood(Forward),
    /// Counts probes or flooded Interests that a limit held back.
    CountWithheld(u32),
    /// Sends the arriving Data to discovering routers with a prefix announcement: this router's, or the Data's.
    Announce {
        is_own: bool,
    },
    /// Withdraws the route that was learned from this face.
    Forget(FaceId),
    /// Keeps the arriving Data out of this router's cache.
    DoNotCache,
}

/// An Interest that will probably reach the strategy a few packets from now.
pub struct UpcomingInterest<'a> {
    pub(crate) name: Name<'a>,
    pub(crate) route_key: u64,
    pub(crate) shard: usize,
    pub(crate) seed: u64,
}

/// One PIT entry and its surroundings. Actions take effect when the trigger returns, in the order asked.
pub struct StrategyCx<'a> {
    pub(crate) now: Time,
    pub(crate) entry: &'a mut PitEntry,
    /// Where the Interest, Nack or Data of this trigger came from.
    pub(crate) ingress: Option<&'a Face>,
    /// Whether that packet is an Interest.
    pub(crate) for_interest: bool,
    /// That packet's headers.
    pub(crate) headers: &'a Headers<'a>,
    /// That packet, if it is Data.
    pub(crate) data: Option<&'a Data<'a>>,
    pub(crate) route: Option<&'a Route>,
    pub(crate) fib: &'a PrefixMap<NextHops>,
    pub(crate) faces: &'a Faces,
    pub(crate) router_name: &'a NameBuf,
    /// The key of the name hash.
    pub(crate) seed: u64,
    /// The PIT shard of the entry's name hash, and how many shards there are.
    pub(crate) shard: usize,
    pub(crate) shard_count: usize,
    pub(crate) tfib: &'a Tfib,
    pub(crate) limits: &'a StrategyLimits,
    pub(crate) limit_events: &'a LimitEvents,
    pub(crate) random: &'a mut Random,
    pub(crate) actions: &'a mut Vec<Action>,
    /// The name hashes of Interests whose search has ended. The pipeline runs their alarms once it holds no lock.
    pub(crate) released: &'a mut Vec<u64>,
}

impl<'a> StrategyCx<'a> {
    /// The time.
    #[inline]
    pub fn now(&self) -> Time {
        self.now
    }

    /// The Interest's name.
    #[inline]
    pub fn name(&self) -> Name<'_> {
        self.entry.name()
    }

    /// The face that this trigger's Interest, Nack or Data came from. Timers have none.
    #[inline]
    pub fn ingress(&self) -> Option<FaceId> {
        self.ingress.map(|face| face.id)
    }

    /// The strategy's source of randomness.
    #[inline]
    pub fn random(&mut self) -> &mut Random {
        self.random
    }

    /// The FIB's next hops that the Interest may take, cheapest first.
    #[inline]
    pub fn eligible_hops(&self) -> impl Iterator<Item = NextHop> + Clone {
        self.next_hops().iter().copied().filter(|hop| self.is_eligible(hop.face))
    }

    /// Whether the face exists, is up, is within the name's scope, and does not lead straight back. Outside
    /// [`after_receive_interest`](super::Strategy::after_receive_interest), any one downstream will do.
    /// Next hops that are down are eligible if no other is.
    #[inline]
    pub fn is_eligible(&self, face: FaceId) -> bool {
        self.faces
            .get(face)
            .is_some_and(|face| self.may_leave_on(face) && (face.info.up || self.is_last_resort(face.id)))
    }

    #[cold]
    fn is_last_resort(&self, face: FaceId) -> bool {
        let mut hops = self.next_hops().iter().filter_map(|hop| self.faces.get(hop.face));
        self.is_next_hop(face) && !hops.any(|other| other.info.up && self.may_leave_on(other))
    }

    #[inline]
    fn may_leave_on(&self, face: &Face) -> bool {
        let scope = self.name().scope();
        let is_allowed_from = |from: &Face| face.may_follow(from.id) && scope.allows(from.info.local, face.info.local);
        match self.ingress {
            Some(ingress) if self.for_interest => is_allowed_from(ingress),
            _ => self.entry.ins.iter().filter_map(|record| self.faces.get(record.face)).any(is_allowed_from),
        }
    }

    /// Whether an earlier Interest is still pending on some upstream.
    #[inline]
    pub fn is_pending_upstream(&self) -> bool {
        self.entry.is_pending_upstream(self.now)
    }

    /// When the Interest was last sent on this face.
    #[inline]
    pub fn last_sent(&self, face: FaceId) -> Option<Time> {
        self.entry.out_record(face).map(|record| record.sent)
    }

    /// Sends the Interest on a face, which need not be a next hop. Scope and hop limit are still enforced.
    #[inline]
    pub fn forward(&mut self, face: FaceId) {
        self.push_action(Action::Forward(Forward::to(face)));
    }

    /// Refuses every downstream, and ends the entry.
    pub fn nack(&mut self, reason: NackReason) {
        self.actions.extend(self.entry.ins.iter().map(|record| Action::Nack(record.face, reason)));
        self.push_action(Action::Reject);
    }

    /// There is nowhere to send the Interest. Refuses every downstream, unless an earlier one is still under way.
    pub fn no_route(&mut self) {
        if !self.is_pending_upstream() {
            self.nack(NackReason::NoRoute);
        }
    }

    /// NFD's common rule: once every upstream has refused, pass the mildest reason to every downstream.
    pub fn relay_nacks(&mut self) {
        let mut unrefused = self.upstreams().iter().filter(|record| record.nack.is_none()).map(|record| record.face);
        let Some(reason) = self.upstreams().iter().filter_map(|record| record.nack).min() else { return };
        match (unrefused.next(), unrefused.next()) {
            (None, _) => self.nack(reason),
            // The last upstream is also a downstream. Each may be waiting for the other, so break the deadlock.
            (Some(only), None) if self.entry.in_record(only).is_some() => self.push_action(Action::Nack(only, reason)),
            _ => {}
        }
    }

    /// Asks to hear when Data satisfies this entry, and when it ends otherwise.
    #[inline]
    pub fn watch(&mut self) {
        self.entry.set(PitEntry::WATCHED, true);
    }

    /// Asks for one call at this time, if the entry lives that long. It replaces any earlier alarm.
    pub fn set_alarm(&mut self, at: Time) {
        self.push_action(Action::SetAlarm(at));
    }

    /// Asks to hear when a route gains a next hop.
    pub fn await_hops(&mut self) {
        self.push_action(Action::AwaitHops);
    }

    #[inline(always)]
    pub(crate) fn push_action(&mut self, action: Action) {
        self.actions.push(action);
    }

    #[inline]
    pub(crate) fn upstreams(&self) -> &[OutRecord] {
        &self.entry.outs
    }

    #[inline]
    pub(crate) fn downstreams(&self) -> &[InRecord] {
        &self.entry.ins
    }

    /// As [`is_pending_upstream`](Self::is_pending_upstream), but a steered Interest does not count.
    #[inline]
    pub(crate) fn is_pending_by_fib(&self) -> bool {
        self.upstreams().iter().any(|record| record.steer == 0 && record.is_pending(self.now))
    }

    /// Whether no namefwd router has handled the arriving Interest before this one.
    pub(crate) fn is_from_client(&self) -> bool {
        self.headers.tags.tsi.is_none()
    }

    /// All the route's next hops, eligible or not.
    #[inline]
    pub(crate) fn next_hops(&self) -> &'a [NextHop] {
        self.route.map_or(&[], |route| &route.value)
    }

    #[inline]
    pub(crate) fn is_next_hop(&self, face: FaceId) -> bool {
        self.next_hops().iter().any(|hop| hop.face == face)
    }

    pub(crate) fn may_steer(&self, face: FaceId) -> bool {
        self.is_eligible(face) && self.faces.get(face).is_some_and(Face::may_explore)
    }

    /// The first of these faces that has no live out-record, or else the one whose out-record is oldest.
    pub(crate) fn least_recently_used(&self, faces: impl Iterator<Item = FaceId>) -> Option<FaceId> {
        let tried = |face| self.entry.out_record(face).filter(|record| !record.has_expired(self.now));
        faces.min_by_key(|face| tried(*face).map(|record| record.sent))
    }

    /// The out-record of the face that this trigger's Data or Nack came from.
    pub(crate) fn ingress_out_record(&self) -> Option<OutRecord> {
        self.entry.out_record(self.ingress()?).copied()
    }

    /// Keeps the entry that Data is satisfying, if another upstream has yet to reply.
    pub(crate) fn linger_ms(&mut self, ms: u64) {
        if self.upstreams().iter().any(|record| Some(record.face) != self.ingress() && record.is_pending(self.now)) {
            let until = if self.entry.has(PitEntry::SATISFIED) { self.entry.expiry } else { self.now.plus_ms(ms) };
            self.push_action(Action::Linger(until));
        }
    }

    /// The key for what a strategy measures by FIB prefix.
    #[inline]
    pub fn route_key(&self) -> u64 {
        self.route.map_or(0, Route::hash)
    }

    /// The key for what a strategy measures by any name or prefix. A peer cannot predict it.
    #[inline]
    pub fn name_key(&self, name: Name<'_>) -> u64 {
        hash_name(name, self.seed)
    }

    /// Ends the wait of the Interests with these name hashes, which may be in any shard.
    pub(crate) fn release(&mut self, waiting: Vec<u64>) {
        self.released.extend(waiting);
    }

    /// Calls `work` with the TFIB entry of the Interest's object, if it has one.
    pub(crate) fn with_tfib<T>(&self, work: impl FnOnce(&mut TfibEntry) -> T) -> Option<T> {
        self.tfib.with(hash_object(self.name(), self.seed).0, self.now, self.limits.for_tfib(), work)
    }

    /// As [`with_tfib`](Self::with_tfib), but makes the entry if need be, and also passes the chunk's number.
    pub(crate) fn with_tfib_or_default<T>(&self, work: impl FnOnce(&mut TfibEntry, Option<u64>) -> T) -> T {
        let (object, chunk) = hash_object(self.name(), self.seed);
        self.tfib.with_or_default(object, self.now, self.limits.for_tfib(), |entry| work(entry, chunk))
    }
}
