//! Nearest-replica routing: section 6 of Rossini and Rossi, "Coupling Caching and Forwarding: Benefits, Analysis,
//! and Implementation". This is the part of the client's own router; [`steering`] and the probe pipeline are
//! the part of all the others.
//!
//! Every Interest that is held back or steered here has an alarm, at which it is forwarded by the FIB instead.

use std::sync::Arc;

use super::per_shard::PerShard;
use super::spr::{ShortestPath, any_cheapest};
use super::steering::{self, MAX_RADIUS, SteerMode};
use super::suppression::{INITIAL, MAX, MULTIPLIER, Suppression};
use super::{Action, Forward, Strategy, StrategyCx};
use crate::policy::SpecError;
use crate::policy::spec::{Descriptor, Parameter, Params};
use crate::table::{FaceId, PitEntry, ReplicaHop, StrategyLimits, TfibDecision, TfibEntry, Time, hash_object};
use crate::wire::{Interest, NackReason, Probe, Scope};

const PARAMETERS: &[Parameter] = &[
    Parameter { name: "radius", default: "3", help: "how many links away to look; 0 is spr" },
    Parameter { name: "wait", default: "100", help: "the most ms to wait for a neighbour that does not reply" },
    Parameter { name: "silence", default: "300", help: "ms to wait for Data from a copy before using the FIB" },
    INITIAL,
    MAX,
    MULTIPLIER,
];

pub const DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "nrr",
    summary: "Probe for the nearest copy, then fetch from it alone",
    parameters: PARAMETERS,
    build: |params| Nearest::build(params, false),
};

pub const FLOOD_DESCRIPTOR: Descriptor<Arc<dyn Strategy>> = Descriptor {
    name: "nrr-flood",
    summary: "Flood the Interest itself; every copy that it finds answers with Data",
    parameters: PARAMETERS,
    build: |params| Nearest::build(params, true),
};

/// How many objects' TFIB decisions a shard remembers, and for how long it uses one without asking the TFIB again.
const RECENT_DECISIONS: usize = 64;
const RECENT_DECISION_MS: u64 = 1;

/// All workers share the TFIB. These copies spare them its lock for most chunks of a transfer.
#[derive(Clone, Copy)]
struct RecentDecision {
    object: u64,
    decision: TfibDecision,
    valid_until: Time,
}

struct Nearest {
    recent: PerShard<[Option<RecentDecision>; RECENT_DECISIONS]>,
    floods: bool,
    radius: u8,
    wait_ms: u64,
    silence_ms: u64,
    fib: ShortestPath,
}

/// `ms` from now, but at most a third of the Interest's remaining lifetime, which leaves time to retry by the FIB.
fn deadline(cx: &StrategyCx<'_>, ms: u64) -> Time {
    cx.now.plus_ms(ms).min(cx.now + (cx.entry.expiry - cx.now) / 3)
}

impl Nearest {
    fn build(params: &Params, floods: bool) -> Result<Arc<dyn Strategy>, SpecError> {
        Ok(Arc::new(Self {
            recent: PerShard::default(),
            floods,
            radius: params.integer("radius", 0..=MAX_RADIUS.into())? as u8,
            wait_ms: params.integer("wait", 1..=StrategyLimits::PROBE_STATE_MS)?,
            silence_ms: params.integer("silence", 1..=60_000)?,
            fib: ShortestPath(Suppression::new(params)?),
        }))
    }

    /// How far to look for this Interest's Data; 0 if a copy elsewhere is of no use.
    fn search_radius(&self, cx: &StrategyCx<'_>) -> u8 {
        let Ok(interest) = Interest::parse(cx.entry.wire()) else { return 0 };
        let name = interest.name();
        // Parameters make a request of its own, which only the producer can answer.
        let is_shared = name.scope() == Scope::Global && interest.parameters().is_none();
        let is_wanted = is_shared && name.as_bytes().len() <= Probe::MAX_NAME_BYTES && steering::producer(cx).is_none();
        if is_wanted { self.radius.min(interest.hop_limit().unwrap_or(u8::MAX)) } else { 0 }
    }

    /// Returns whether the Interest is taken care of.
    fn steer(&self, cx: &mut StrategyCx<'_>) -> bool {
        let (object, chunk) = hash_object(cx.name(), cx.seed);
        let is_first_chunk = chunk.unwrap_or(0) == 0;
        let mut decisions = self.recent.lock(cx, || [None; RECENT_DECISIONS]);
        let slot = &mut decisions[object as usize % RECENT_DECISIONS];
        let recent = slot.filter(|recent| recent.object == object);

        // A client that has used up its probes keeps only the transfers that it has in progress.
        if recent.is_none() && cx.ingress.is_some_and(|client| client.probes.caused.is_exhausted(cx.now)) {
            cx.push_action(Action::CountWithheld(1));
            return false;
        }
        let recent = recent.filter(|recent| cx.shard_count > 1 && !is_first_chunk && cx.now < recent.valid_until);
        if recent.is_some_and(|recent| recent.decision == TfibDecision::UseFib) {
            return false;
        }
        let radius = self.search_radius(cx);
        if radius == 0 {
            return false;
        }
        let decision = recent.map(|recent| recent.decision).unwrap_or_else(|| {
            let (now, hash) = (cx.now, cx.entry.name_hash());
            let decision =
                cx.with_tfib(|entry| entry.decide(now, hash, is_first_chunk)).unwrap_or(TfibDecision::Explore);
            let is_settled = matches!(decision, TfibDecision::UseFib | TfibDecision::Follow(_));
            let valid_until = if is_settled { now.plus_ms(RECENT_DECISION_MS) } else { now };
            *slot = Some(RecentDecision { object, decision, valid_until });
            decision
        });
        match decision {
            TfibDecision::UseFib => false,
            TfibDecision::Follow(hop) => self.follow(cx, hop),
            TfibDecision::Wait(until) => {
                await_answer(cx, until.min(deadline(cx, self.wait_ms)));
                true
            }
            TfibDecision::Explore if self.floods => self.flood(cx, radius),
            TfibDecision::Explore => self.probe(cx, radius),
        }
    }

    /// Floods this one chunk. The object's others wait for its Data to show where a copy is.
    fn flood(&self, cx: &mut StrategyCx<'_>, radius: u8) -> bool {
        if !steering::flood(cx, radius) {
            return false;
        }
        let until = deadline(cx, self.wait_ms);
        cx.with_tfib_or_default(|entry, _| entry.start_search(until, None));
        cx.set_alarm(until);
        true
    }

    fn probe(&self, cx: &mut StrategyCx<'_>, radius: u8) -> bool {
        let faces = steering::exploration_faces(cx);
        if faces.is_empty() {
            return false;
        }
        let nonce = [cx.random.nonce(), cx.random.nonce()];
        for &face in &faces {
            cx.push_action(Action::Probe { face, nonce, radius });
        }
        // With no reply to wait for, the search is over as it starts. A copy that answers serves the later chunks.
        let until = self.search_deadline(cx, &faces, radius).unwrap_or(cx.now);
        let (waits, hash) = (until > cx.now, cx.entry.name_hash());
        cx.with_tfib_or_default(|entry, _| entry.start_search(until, waits.then_some(hash)));
        if waits {
            await_answer(cx, until);
        }
        waits
    }

    /// When the last of these neighbours should have replied; `None` if none of them is awaited.
    fn search_deadline(&self, cx: &StrategyCx<'_>, faces: &[FaceId], radius: u8) -> Option<Time> {
        let latest = deadline(cx, self.wait_ms);
        let timers = faces.iter().filter_map(|face| cx.faces.get(*face)).map(|face| &face.probes.replies);
        let awaited = timers.filter(|timer| timer.is_awaited(cx.now, radius));
        awaited.map(|timer| timer.timeout(radius).map_or(latest, |timeout| latest.min(cx.now + timeout))).max()
    }

    fn follow(&self, cx: &mut StrategyCx<'_>, hop: ReplicaHop) -> bool {
        let is_open = cx.may_steer(hop.face);
        if is_open {
            cx.push_action(Action::Forward(SteerMode::Tfib.to(hop.face, hop.distance)));
            cx.set_alarm(deadline(cx, self.silence_ms));
        } else {
            cx.with_tfib(|entry| entry.fail(hop.face, hop.found));
        }
        is_open
    }
}

fn await_answer(cx: &mut StrategyCx<'_>, until: Time) {
    cx.entry.set(PitEntry::AWAITS_ANSWER, true);
    cx.set_alarm(until);
}

fn fall_back(cx: &mut StrategyCx<'_>) {
    cx.set_alarm(Time::MAX);
    if cx.is_pending_by_fib() {
        return;
    }
    match any_cheapest(cx) {
        // Routers on the way may have seen the old nonce.
        Some(face) => {
            cx.push_action(Action::Forward(Forward { new_nonce: !cx.upstreams().is_empty(), ..Forward::to(face) }))
        }
        None => cx.no_route(),
    }
}

impl Strategy for Nearest {
    fn after_receive_interest(&self, cx: &mut StrategyCx<'_>) {
        if cx.is_from_client() {
            if cx.entry.alarm != Time::MAX {
                return;
            }
            // A retransmission is a sign of trouble, and goes by the FIB.
            if self.radius > 0 && cx.upstreams().is_empty() && self.steer(cx) {
                return;
            }
        }
        self.fib.after_receive_interest(cx);
    }

    fn after_receive_nack(&self, cx: &mut StrategyCx<'_>, _: NackReason) {
        match cx.ingress_out_record().as_ref().and_then(SteerMode::of) {
            // The search that it waits for is still open.
            Some(_) if cx.entry.has(PitEntry::AWAITS_ANSWER) => {}
            Some(mode) if cx.entry.alarm != Time::MAX => {
                if mode == SteerMode::Flood {
                    let waiting = cx.with_tfib(TfibEntry::fail_search);
                    cx.release(waiting.unwrap_or_default());
                }
                fall_back(cx);
            }
            _ => cx.relay_nacks(),
        }
    }

    fn on_alarm(&self, cx: &mut StrategyCx<'_>) {
        let now = cx.now;
        if cx.entry.has(PitEntry::AWAITS_ANSWER) {
            cx.entry.set(PitEntry::AWAITS_ANSWER, false);
            let hop = cx.with_tfib(|entry| entry.outcome(now)).flatten();
            if !cx.is_pending_by_fib() && hop.is_some_and(|hop| self.follow(cx, hop)) {
                return;
            }
        } else {
            // To look again would find the same silent copy, and cost the same wait.
            cx.with_tfib(TfibEntry::give_up);
            steering::abandon(cx, |_| true);
        }
        fall_back(cx);
    }
}
