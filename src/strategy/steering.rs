//! Steered Interests: those that are sent by the TFIB, in a flood or on a parallel path, and not by the FIB.
//!
//! The steering tag marks them, and every router treats them alike, whatever its strategy. They may find no Data, so
//! two rules keep them harmless. A steered Interest may cross only so many links, and gets a Nack wherever it cannot
//! go on. And an Interest that goes by the FIB is never aggregated behind a steered one.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::{Action, Forward, Strategy, StrategyCx, parallel};
use crate::table::{
    FaceId, Faces, LimitEvent, LimitEvents, OutRecord, PitEntry, Random, ReplicaHop, StrategyLimits, TfibEntry, Time,
};
use crate::wire::NackReason;

pub const MAX_RADIUS: u8 = 16;
/// All that the tag can hold.
pub const MAX_LINKS: u8 = 31;
/// The most neighbours that one probe or flood goes to.
const MAX_NEIGHBOURS: usize = 64;
/// A steered Interest joins another that was sent this recently.
const JOIN_MS: u64 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SteerMode {
    Tfib = 1,
    Flood = 2,
    Parallel = 3,
}

impl SteerMode {
    /// The mode and the budget that a tag gives.
    pub fn read(tag: u8) -> Option<(Self, u8)> {
        let mode = [Self::Tfib, Self::Flood, Self::Parallel].into_iter().find(|mode| *mode as u8 == tag >> 5)?;
        Some((mode, tag & MAX_LINKS))
    }

    pub fn of(record: &OutRecord) -> Option<Self> {
        Self::read(record.steer).map(|(mode, _)| mode)
    }

    /// `links` is how many the Interest may cross, this one included.
    pub fn to(self, face: FaceId, links: u8) -> Forward {
        Forward { steer: (self as u8) << 5 | links.min(MAX_LINKS), ..Forward::to(face) }
    }
}

/// How far a neighbour's probe or flood may go.
pub fn allowed_radius(asked: u8, events: &LimitEvents) -> u8 {
    if asked > MAX_RADIUS {
        events.count(LimitEvent::RadiusCut);
    }
    asked.min(MAX_RADIUS)
}

#[derive(Default)]
pub struct Neighbours {
    pub faces: SmallVec<[FaceId; 16]>,
    /// Those left out for a limit.
    pub withheld: u32,
}

/// The routers to pass a probe or a flood to, each charged for it. The order is random, which breaks ties among
/// equally near copies.
pub fn neighbours(faces: &Faces, from: FaceId, now: Time, limits: &StrategyLimits, random: &mut Random) -> Neighbours {
    let routers = faces.iter().filter(|face| face.info.router || face.sent_tags.load(Relaxed));
    let mut routers: SmallVec<[_; 16]> =
        routers.filter(|face| face.id != from && face.info.up && face.may_explore()).collect();
    let count = routers.len();
    if count > MAX_NEIGHBOURS {
        // Faces that the operator set up come first, so that on-demand faces cannot crowd them out.
        routers.select_nth_unstable_by_key(MAX_NEIGHBOURS, |face| (!face.info.router, face.id));
        routers.truncate(MAX_NEIGHBOURS);
    }
    for position in 1..routers.len() {
        routers.swap(position, random.below(position + 1));
    }
    let allowed = routers.into_iter().filter(|face| face.probes.sent.allows(now, limits.probes_per_second));
    let faces: SmallVec<_> = allowed.map(|face| face.id).collect();
    Neighbours { withheld: (count - faces.len()) as u32, faces }
}

/// The routers to explore for the Interest that just arrived. None, if its face has used up its allowance.
pub fn exploration_faces(cx: &mut StrategyCx<'_>) -> SmallVec<[FaceId; 16]> {
    let found = match cx.ingress {
        Some(from) if from.probes.caused.allows(cx.now, cx.limits.probes_per_second) => {
            neighbours(cx.faces, from.id, cx.now, cx.limits, cx.random)
        }
        _ => Neighbours { withheld: 1, ..Neighbours::default() },
    };
    if found.withheld != 0 {
        cx.push_action(Action::CountWithheld(found.withheld));
    }
    found.faces
}

/// Returns whether the Interest went anywhere.
pub fn flood(cx: &mut StrategyCx<'_>, radius: u8) -> bool {
    let faces = exploration_faces(cx);
    cx.entry.set(PitEntry::FLOODED, true);
    for &face in &faces {
        cx.push_action(Action::Flood(SteerMode::Flood.to(face, radius)));
    }
    !faces.is_empty()
}

/// The application on this host that the Interest's route leads to.
pub fn producer(cx: &StrategyCx<'_>) -> Option<FaceId> {
    cx.faces.producer(&cx.route?.value).filter(|face| cx.is_eligible(*face))
}

/// A steered Interest missed the cache. `links` counts the one that it came over.
pub fn after_receive_interest(cx: &mut StrategyCx<'_>, mode: SteerMode, links: u8) {
    let Some(from) = cx.ingress() else { return };
    if !forward_or_aggregate(cx, from, mode, links) {
        cx.push_action(Action::Nack(from, NackReason::NoRoute));
        if cx.downstreams().len() == 1 {
            cx.push_action(Action::Reject);
        }
    }
}

/// Returns whether the Interest is now pending upstream.
fn forward_or_aggregate(cx: &mut StrategyCx<'_>, from: FaceId, mode: SteerMode, links: u8) -> bool {
    let now = cx.now;
    // If this router has asked the sender too, aggregating would make each wait for the other.
    if cx.entry.out_record(from).is_some_and(|record| record.is_pending(now)) {
        return false;
    }
    let is_recent = |record: &OutRecord| record.steer == 0 || now < record.sent.plus_ms(JOIN_MS);
    if cx.upstreams().iter().any(|record| record.is_pending(now) && is_recent(record)) {
        return true;
    }
    if let Some(face) = producer(cx) {
        cx.forward(face);
        return true;
    }
    links > 1 && pass_on(cx, mode, links - 1)
}

fn pass_on(cx: &mut StrategyCx<'_>, mode: SteerMode, links: u8) -> bool {
    let path_id = if mode == SteerMode::Parallel { cx.headers.tags.path_id } else { 0 };
    let face = match mode {
        SteerMode::Flood => return flood(cx, allowed_radius(links, cx.limit_events)),
        SteerMode::Tfib => {
            cx.with_tfib(|entry| entry.replica).flatten().map(|hop| hop.face).filter(|face| cx.may_steer(*face))
        }
        SteerMode::Parallel => parallel::next_hop(cx, path_id),
    };
    let Some(face) = face else { return false };
    cx.push_action(Action::Forward(Forward { path_id, ..mode.to(face, links) }));
    true
}

/// An upstream refused a steered Interest. Returns whether the strategy must now see to plain downstreams.
fn after_refusal(cx: &mut StrategyCx<'_>) -> bool {
    let face = cx.ingress();
    abandon(cx, |record| Some(record.face) == face);
    if cx.is_pending_upstream() {
        return false;
    }
    let steered = cx.entry.ins.iter().filter(|record| record.steer != 0);
    cx.actions.extend(steered.map(|record| Action::Nack(record.face, NackReason::NoRoute)));
    cx.downstreams().iter().any(|record| record.steer == 0)
}

pub fn after_receive_nack(strategy: &dyn Strategy, cx: &mut StrategyCx<'_>, reason: NackReason) {
    if cx.ingress_out_record().is_none_or(|record| record.steer == 0) || after_refusal(cx) {
        strategy.after_receive_nack(cx, reason);
    }
}

/// Stops waiting for some steered Interests, and deletes the TFIB entry that sent them.
pub fn abandon(cx: &mut StrategyCx<'_>, chosen: impl Fn(&OutRecord) -> bool) {
    for position in 0..cx.upstreams().len() {
        let record = cx.upstreams()[position];
        if record.steer != 0 && chosen(&record) {
            // Any reason that comes by the FIB is milder, so that is the one which downstreams hear.
            cx.entry.outs[position].nack = Some(NackReason::Unspecified);
            if SteerMode::of(&record) == Some(SteerMode::Tfib) {
                cx.with_tfib(|entry| entry.fail(record.face, record.sent));
            }
        }
    }
}

/// The face that answers a flood becomes the TFIB's next hop for the object's other chunks, which waited for it.
pub fn before_satisfy_interest(cx: &mut StrategyCx<'_>) {
    if !cx.entry.has(PitEntry::FLOODED) {
        return;
    }
    let waiting = if let Some(record) = cx.ingress_out_record()
        && let Some((SteerMode::Flood, distance)) = SteerMode::read(record.steer)
    {
        let hop = ReplicaHop { face: record.face, distance, found: cx.now };
        cx.with_tfib_or_default(|entry, _| entry.learn(hop))
    } else {
        cx.with_tfib(TfibEntry::fail_search).unwrap_or_default()
    };
    cx.release(waiting);
}
