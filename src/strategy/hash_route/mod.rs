//! Many routers as one cache: symmetric hash routing, after Saino, Psaras and Pavlou, "Hash-routing schemes for
//! information centric networking".
//!
//! An Interest makes two legs. The first takes it to the object's owner, by the route for that member's name. After a
//! miss there, the second takes it to the source, by its own route. The path tag says which leg it is on, and only the
//! owner keeps the Data.
//!
//! The second leg may cross routers and links of the first, so it has a new nonce, and a PIT entry that is on the first
//! leg changes over when the second arrives. The Data then serves both from there.

mod members;

use std::sync::Arc;

use members::{MAX_MEMBERS, Members, parse_name, tag_of};

use super::best_route::BestRoute;
use super::suppression::{INITIAL, MAX, MULTIPLIER, Suppression};
use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::SpecError;
use crate::policy::spec::{Descriptor, Parameter, Params};
use crate::table::{FaceId, NextHop, OutRecord, Time};
use crate::wire::{NackReason, NameBuf, Scope};

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "hash-route",
    summary: "To the member that owns the object, which alone caches it, and from there to the source",
    parameters: &[
        Parameter { name: "members", default: "none", help: "their names, with any weights, as in /a /b /c:2" },
        Parameter { name: "self", default: "name", help: "which member this is; by default the router's name" },
        Parameter { name: "per", default: "object", help: "what has an owner: each object or each chunk" },
        Parameter { name: "cluster", default: "1", help: "a number that differs from that of a cluster upstream" },
        INITIAL,
        MAX,
        MULTIPLIER,
    ],
    build: |params| Ok(Arc::new(HashRoute::new(params)?)),
};

/// How often a waiting Interest looks whether its face has gone down, and for how long after it was sent.
const WATCH_INTERVAL_MS: u64 = 250;
const WATCH_FOR_MS: u64 = 10_000;
/// After this many members have refused an Interest, it goes straight to the source.
const MAX_REFUSALS: u8 = 4;

/// Where an Interest is going.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Leg {
    /// It is new to the cluster.
    None,
    ToOwner(u8),
    ToSource,
}

impl Leg {
    fn code(self) -> u8 {
        match self {
            Self::None => 0,
            Self::ToSource => 1,
            Self::ToOwner(member) => member.saturating_add(2),
        }
    }

    fn from_code(code: u8) -> Self {
        match code {
            0 => Self::None,
            1 => Self::ToSource,
            _ => Self::ToOwner(code - 2),
        }
    }
}

/// What a PIT entry's note holds.
#[derive(Clone, Copy)]
struct State {
    /// Of the Interest that this router has sent.
    leg: Leg,
    /// Of the latest one that it has received.
    arrived_on: Leg,
    refusals: u8,
    /// An Interest entered the cluster here, so this router chooses the owner.
    is_ingress: bool,
    is_owner: bool,
}

impl State {
    fn read(cx: &StrategyCx<'_>) -> Self {
        let [leg, arrived_on, refusals, flags] = cx.entry.note.to_le_bytes();
        Self {
            leg: Leg::from_code(leg),
            arrived_on: Leg::from_code(arrived_on),
            refusals,
            is_ingress: flags & 1 != 0,
            is_owner: flags & 2 != 0,
        }
    }

    fn write(self, cx: &mut StrategyCx<'_>) {
        let flags = u8::from(self.is_ingress) | u8::from(self.is_owner) << 1;
        cx.entry.note = u32::from_le_bytes([self.leg.code(), self.arrived_on.code(), self.refusals, flags]);
    }

    /// What was sent on another leg must not hold back this one, nor count as tried.
    fn start_leg(&mut self, cx: &mut StrategyCx<'_>, leg: Leg) {
        if std::mem::replace(&mut self.leg, leg) != leg {
            cx.entry.outs.clear();
        }
    }

    /// The face that the Interest came from, unless it may turn round as it does at an owner.
    fn barred_face(self, cx: &StrategyCx<'_>) -> Option<FaceId> {
        let turns_round = matches!(self.arrived_on, Leg::ToOwner(_)) && self.leg != self.arrived_on;
        cx.downstreams().last().filter(|_| !turns_round).map(|record| record.face)
    }
}

struct HashRoute {
    members: Members,
    own_name: Option<NameBuf>,
    per_chunk: bool,
    /// The path tag of the second leg.
    source_tag: u32,
    suppression: Suppression,
}

impl HashRoute {
    fn new(params: &Params) -> Result<Self, SpecError> {
        let accepted = format!("up to {MAX_MEMBERS} different names, each with an optional weight, as in /a /b /c:2");
        let members = Members::parse(params.text("members")).ok_or_else(|| params.error("members", accepted))?;
        let own_name = match params.text("self") {
            "name" => None,
            text => Some(parse_name(text).ok_or_else(|| params.error("self", "a name such as /a"))?),
        };
        Ok(Self {
            members,
            own_name,
            per_chunk: params.choice("per", &[("object", false), ("chunk", true)])?,
            source_tag: tag_of(&params.integer("cluster", 0..=u64::MAX)?.to_be_bytes()),
            suppression: Suppression::new(params)?,
        })
    }

    fn applies_to(&self, cx: &StrategyCx<'_>) -> bool {
        !self.members.is_empty() && cx.name().scope() == Scope::Global
    }

    fn arriving_leg(&self, cx: &StrategyCx<'_>) -> Leg {
        match cx.headers.tags.path_id {
            _ if !cx.ingress.is_some_and(|face| face.may_explore()) => Leg::None,
            tag if tag == self.source_tag => Leg::ToSource,
            tag => self.members.with_tag(tag).map_or(Leg::None, |member| Leg::ToOwner(member as u8)),
        }
    }

    fn is_self(&self, cx: &StrategyCx<'_>, member: usize) -> bool {
        let own_name = self.own_name.as_ref().unwrap_or(cx.router_name).as_name().as_bytes();
        // Parameters are read in lower case, and a host's name need not be.
        self.members.get(member).is_some_and(|member| member.name.as_name().as_bytes().eq_ignore_ascii_case(own_name))
    }

    /// The cheapest face towards a member that is up.
    fn face_towards(&self, cx: &StrategyCx<'_>, member: usize, barred: Option<FaceId>) -> Option<FaceId> {
        let name = self.members.get(member)?.name.as_name();
        let hops = &cx.fib.get(name)?.value;
        // What the route has only inherited, say from a default route, does not lead to the member.
        let parent = name.parent().filter(|_| hops.len() > 1).and_then(|parent| cx.fib.longest_match(parent));
        let is_own = |hop: &NextHop| parent.is_none_or(|parent| !parent.value.contains(hop));
        let has_own = hops.iter().any(is_own);
        let mut faces = hops.iter().filter(|hop| is_own(hop) || !has_own).filter_map(|hop| cx.faces.get(hop.face));
        faces.find(|face| face.info.up && face.may_explore() && Some(face.id) != barred).map(|face| face.id)
    }

    /// Sends the Interest to the first member in its object's order, `after` one, that can be reached.
    fn choose_owner(&self, cx: &mut StrategyCx<'_>, state: &mut State, mut after: Option<usize>) {
        while state.refusals < MAX_REFUSALS {
            let name = cx.entry.name_without_digest();
            after = self.members.owner(if self.per_chunk { name } else { name.split_segment().0 }, after);
            match after {
                Some(member) if self.send_to_owner(cx, state, member) => return,
                Some(_) => {}
                None => break,
            }
        }
        self.send_to_source(cx, state);
    }

    /// Returns whether the member can be reached.
    fn send_to_owner(&self, cx: &mut StrategyCx<'_>, state: &mut State, member: usize) -> bool {
        if self.is_self(cx, member) {
            state.is_owner = true;
            self.send_to_source(cx, state);
            return true;
        }
        let leg = Leg::ToOwner(member as u8);
        let barred = cx.downstreams().last().filter(|_| state.arrived_on == leg).map(|record| record.face);
        let (Some(face), Some(owner)) = (self.face_towards(cx, member, barred), self.members.get(member)) else {
            return false;
        };
        state.start_leg(cx, leg);
        if !cx.for_interest {
            cx.entry.outs.clear();
        }
        if let Some(decision) = self.suppression.per_entry(cx) {
            // Routers that have refused the Interest remember its nonce.
            send(cx, Forward { path_id: owner.tag, new_nonce: !cx.for_interest, ..decision.to(face) });
        }
        true
    }

    fn send_to_source(&self, cx: &mut StrategyCx<'_>, state: &mut State) {
        state.start_leg(cx, Leg::ToSource);
        let decision = if cx.for_interest { self.suppression.per_entry(cx) } else { Some(self.suppression.first()) };
        let Some(decision) = decision else { return };
        let barred = state.barred_face(cx);
        let hops = cx.next_hops().iter().filter_map(|hop| cx.faces.get(hop.face)).filter(|it| Some(it.id) != barred);
        let has_one_up = hops.clone().any(|face| face.info.up);
        let mut faces = hops.filter(|face| face.info.up || !has_one_up).map(|face| face.id);
        let face = match cx.for_interest {
            true if decision.is_new => faces.next(),
            true => cx.least_recently_used(faces),
            false => faces.find(|face| cx.last_sent(*face).is_none()),
        };
        let Some(face) = face else {
            if !cx.is_pending_upstream() {
                let mildest = cx.upstreams().iter().filter_map(|record| record.nack).min();
                cx.nack(mildest.unwrap_or(NackReason::NoRoute));
            }
            return;
        };
        let new_nonce = match state.arrived_on {
            Leg::None => !cx.for_interest,
            Leg::ToOwner(_) => true,
            Leg::ToSource => false,
        };
        send(cx, Forward { path_id: self.source_tag, new_nonce, ..decision.to(face) });
    }

    fn send_again(&self, cx: &mut StrategyCx<'_>, state: &mut State, member: usize) {
        if !self.send_to_owner(cx, state, member) {
            self.skip_member(cx, state, member);
        }
    }

    /// The member cannot be reached from here. Only the router where the Interest entered chooses another, so that
    /// all such routers choose alike.
    fn skip_member(&self, cx: &mut StrategyCx<'_>, state: &mut State, member: usize) {
        if state.is_ingress {
            self.choose_owner(cx, state, Some(member));
        } else {
            cx.nack(NackReason::Congestion);
        }
    }
}

fn send(cx: &mut StrategyCx<'_>, forward: Forward) {
    cx.watch();
    cx.push_action(Action::Forward(forward));
    cx.set_alarm(cx.now.plus_ms(WATCH_INTERVAL_MS));
}

impl Strategy for HashRoute {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        if !self.applies_to(cx) {
            return BestRoute(self.suppression).after_receive_interest(cx);
        }
        let mut state = State::read(cx);
        state.arrived_on = self.arriving_leg(cx);
        state.is_ingress |= state.arrived_on == Leg::None;
        match (state.arrived_on, state.leg) {
            (Leg::ToOwner(member), sent) if sent != Leg::ToSource || self.is_self(cx, member.into()) => {
                if !self.send_to_owner(cx, &mut state, member.into()) {
                    cx.push_action(Action::Nack(cx.ingress().unwrap_or_default(), NackReason::Congestion));
                    if cx.downstreams().len() == 1 {
                        cx.push_action(Action::Reject);
                    }
                }
            }
            // The members that have refused this Interest are not asked again.
            (Leg::None, Leg::ToOwner(member)) => self.send_again(cx, &mut state, member.into()),
            (Leg::None, Leg::None) => self.choose_owner(cx, &mut state, None),
            _ => self.send_to_source(cx, &mut state),
        }
        state.write(cx);
    }

    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, reason: NackReason) {
        if !self.applies_to(cx) {
            return cx.relay_nacks();
        }
        let mut state = State::read(cx);
        match state.leg {
            // The owner has been to the source, and another would fare no better.
            Leg::ToOwner(_) if reason == NackReason::NoRoute => cx.nack(reason),
            Leg::ToOwner(member) => {
                state.refusals = state.refusals.saturating_add(1);
                self.skip_member(cx, &mut state, member.into());
            }
            _ => self.send_to_source(cx, &mut state),
        }
        state.write(cx);
    }

    fn on_alarm(&self, cx: &mut StrategyCx<'_>) {
        if !self.applies_to(cx) || !cx.is_pending_upstream() {
            return;
        }
        let is_up = |record: &&OutRecord| cx.faces.get(record.face).is_some_and(|face| face.info.up);
        let pending = cx.upstreams().iter().filter(|record| record.is_pending(cx.now));
        if let Some(sent) = pending.filter(is_up).map(|record| record.sent).max() {
            let is_recent = cx.now < sent.plus_ms(WATCH_FOR_MS);
            return cx.set_alarm(if is_recent { cx.now.plus_ms(WATCH_INTERVAL_MS) } else { Time::MAX });
        }
        let mut state = State::read(cx);
        match state.leg {
            Leg::ToOwner(member) => self.send_again(cx, &mut state, member.into()),
            _ => self.send_to_source(cx, &mut state),
        }
        state.write(cx);
    }

    fn before_satisfy_interest(&self, cx: &mut StrategyCx<'_>) {
        if self.applies_to(cx) && !State::read(cx).is_owner {
            cx.push_action(Action::DoNotCache);
        }
    }
}
