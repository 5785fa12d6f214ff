//! Interests that leave the FIB's way on a guess: by the TFIB, in a flood, or on a parallel path.
//!
//! The steering tag marks them, and every router treats them alike, whatever its strategy. Two rules keep a bad
//! guess harmless. A steered Interest has a budget of links, and is refused wherever it cannot go on. And a plain
//! Interest never waits for a steered one, so the way by the FIB is always open.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use super::{Action, Forward, Strategy, StrategyCx};
use crate::table::{FaceId, Faces, LimitEvent, LimitEvents, OutRecord, PitEntry, Random, StrategyLimits, Time, Way};
use crate::wire::NackReason;

pub const MOST_RADIUS: u8 = 16;
/// All that the tag can hold.
pub const MOST_LINKS: u8 = 31;
/// The most neighbours that one probe or flood goes to.
const MOST_NEIGHBOURS: usize = 64;
/// A steered Interest joins another that was sent this recently.
const JOIN_MS: u64 = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Course {
    Tfib = 1,
    Flood = 2,
    Parallel = 3,
}

impl Course {
    /// The course and the budget that a tag gives.
    pub fn read(tag: u8) -> Option<(Self, u8)> {
        let course = [Self::Tfib, Self::Flood, Self::Parallel].into_iter().find(|course| *course as u8 == tag >> 5)?;
        Some((course, tag & MOST_LINKS))
    }

    pub fn of(record: &OutRecord) -> Option<Self> {
        Self::read(record.steer).map(|(course, _)| course)
    }

    /// `links` is how many the Interest may cross, this one included.
    pub fn to(self, face: FaceId, links: u8) -> Forward {
        Forward { steer: (self as u8) << 5 | links.min(MOST_LINKS), ..Forward::to(face) }
    }
}

/// How far a neighbour's probe or flood may go.
pub fn allowed_radius(asked: u8, events: &LimitEvents) -> u8 {
    if asked > MOST_RADIUS {
        events.count(LimitEvent::RadiusCut);
    }
    asked.min(MOST_RADIUS)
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
    let mut routers: SmallVec<[_; 16]> = routers.filter(|face| face.id != from && face.may_explore()).collect();
    let count = routers.len();
    if count > MOST_NEIGHBOURS {
        // Strangers must not crowd out the routers that the operator set up.
        routers.select_nth_unstable_by_key(MOST_NEIGHBOURS, |face| (!face.info.router, face.id));
        routers.truncate(MOST_NEIGHBOURS);
    }
    (1..routers.len()).for_each(|position| routers.swap(position, random.below(position + 1)));
    let allowed = routers.into_iter().filter(|face| face.probes.sent.allows(now, limits.probes_per_second));
    let faces: SmallVec<_> = allowed.map(|face| face.id).collect();
    Neighbours { withheld: (count - faces.len()) as u32, faces }
}

/// The routers to explore for the Interest that just arrived. None, if its face has used up its allowance.
pub fn explorable(cx: &mut StrategyCx<'_>) -> SmallVec<[FaceId; 16]> {
    let found = match cx.ingress {
        Some(from) if from.probes.caused.allows(cx.now, cx.limits.probes_per_second) => {
            neighbours(cx.faces, from.id, cx.now, cx.limits, cx.random)
        }
        _ => Neighbours { withheld: 1, ..Neighbours::default() },
    };
    if found.withheld != 0 {
        cx.act(Action::CountWithheld(found.withheld));
    }
    found.faces
}

/// Returns whether the Interest went anywhere.
pub fn flood(cx: &mut StrategyCx<'_>, radius: u8) -> bool {
    let faces = explorable(cx);
    cx.entry.set(PitEntry::FLOODED, true);
    faces.iter().for_each(|face| cx.act(Action::Flood(Course::Flood.to(*face, radius))));
    !faces.is_empty()
}

/// The application on this host that the Interest's route leads to.
pub fn producer(cx: &StrategyCx<'_>) -> Option<FaceId> {
    cx.faces.producer(&cx.route?.value).filter(|face| cx.is_eligible(*face))
}

/// A steered Interest missed the cache. `links` counts the one that it came over.
pub fn after_receive_interest(cx: &mut StrategyCx<'_>, course: Course, links: u8) {
    let (Some(from), now) = (cx.ingress(), cx.now) else { return };
    let is_worth_joining =
        |record: &OutRecord| record.is_pending(now) && (record.steer == 0 || now < record.sent.plus_ms(JOIN_MS));
    let goes_on = match producer(cx) {
        // That neighbour waits for us, as we do for it.
        _ if cx.entry.out_record(from).is_some_and(|record| record.is_pending(now)) => false,
        _ if cx.upstreams().iter().any(is_worth_joining) => true,
        Some(face) => {
            cx.forward(face);
            true
        }
        None => links > 1 && pass_on(cx, course, links - 1),
    };
    if !goes_on {
        cx.act(Action::Nack(from, NackReason::NoRoute));
        if cx.downstreams().len() == 1 {
            cx.act(Action::Reject);
        }
    }
}

fn pass_on(cx: &mut StrategyCx<'_>, course: Course, links: u8) -> bool {
    let face = match course {
        Course::Flood => return flood(cx, allowed_radius(links, cx.limit_events)),
        Course::Tfib => {
            cx.with_tfib(|entry| entry.way).flatten().map(|way| way.face).filter(|face| cx.may_steer(*face))
        }
        Course::Parallel => cx.eligible_hops().next().map(|hop| hop.face),
    };
    face.map(|face| cx.act(Action::Forward(course.to(face, links)))).is_some()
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
    if cx.answered().is_none_or(|record| record.steer == 0) || after_refusal(cx) {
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
            if Course::of(&record) == Some(Course::Tfib) {
                cx.with_tfib(|entry| entry.fail(record.face, record.sent));
            }
        }
    }
}

/// Data that answers a flood shows the way for the object's other chunks.
pub fn before_satisfy_interest(cx: &mut StrategyCx<'_>) {
    if let Some(record) = cx.answered()
        && let Some((Course::Flood, distance)) = Course::read(record.steer)
    {
        let way = Way { face: record.face, distance, found: cx.now };
        cx.with_tfib_or_default(|entry, _| entry.way = Some(way));
    }
}
