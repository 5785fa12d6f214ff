//! What a strategy sees during one call, and what it can ask for.

use crate::table::{Face, FaceId, Faces, InRecord, NextHop, OutRecord, PitEntry, Random, Route, Time};
use crate::wire::{Data, Headers, NackReason, Name};

/// How an Interest is sent to one upstream.
#[derive(Clone, Copy, Debug)]
pub struct Forward {
    pub face: FaceId,
    /// A retry or a measurement needs one, or an upstream that saw the first takes it for a loop.
    pub new_nonce: bool,
    pub non_discovery: bool,
    /// The steering tag, which the next router's strategy reads.
    pub steer: u8,
    /// Kept in the out-record.
    pub suppression_ms: f32,
}

impl Forward {
    #[inline(always)]
    pub const fn to(face: FaceId) -> Self {
        Self { face, new_nonce: false, non_discovery: false, steer: 0, suppression_ms: 0.0 }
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
    pub(crate) faces: &'a Faces,
    pub(crate) random: &'a mut Random,
    pub(crate) actions: &'a mut Vec<Action>,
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
        let hops = self.route.map_or(&[][..], |route| &route.value);
        hops.iter().copied().filter(|hop| self.is_eligible(hop.face))
    }

    /// Whether the face exists, is within the name's scope, and does not lead straight back. Outside
    /// [`after_receive_interest`](super::Strategy::after_receive_interest), any one downstream will do.
    #[inline]
    pub fn is_eligible(&self, face: FaceId) -> bool {
        let Some(face) = self.faces.get(face) else { return false };
        let scope = self.name().scope();
        let suits = |from: &Face| face.may_follow(from.id) && scope.allows(from.info.local, face.info.local);
        match self.ingress {
            Some(ingress) if self.for_interest => suits(ingress),
            _ => self.entry.ins.iter().filter_map(|record| self.faces.get(record.face)).any(suits),
        }
    }

    /// Whether an earlier Interest is still waiting on some upstream.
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
        self.act(Action::Forward(Forward::to(face)));
    }

    /// Refuses every downstream, and ends the entry.
    pub fn nack(&mut self, reason: NackReason) {
        self.actions.extend(self.entry.ins.iter().map(|record| Action::Nack(record.face, reason)));
        self.act(Action::Reject);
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
            // That neighbour may be waiting for us, as we are for it.
            (Some(only), None) if self.entry.in_record(only).is_some() => self.act(Action::Nack(only, reason)),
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
        self.act(Action::SetAlarm(at));
    }

    /// Asks to hear when a route gains a next hop.
    pub fn await_hops(&mut self) {
        self.act(Action::AwaitHops);
    }

    #[inline(always)]
    pub(crate) fn act(&mut self, action: Action) {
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
}
