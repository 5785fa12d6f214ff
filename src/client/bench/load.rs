//! The load generator: a fixed window of Interests, their producers, and a check of every byte of Data.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::link::{Frames, Link};
use super::packets::Packets;
use super::{BenchError, Plan};
use crate::wire::{Frame, Headers, Packet, tlv, types};

/// The low bits of a name's number are its slot in the window, which has one Interest out at a time.
const SLOT_BITS: u32 = 16;
/// An Interest is given up after this long.
const PATIENCE: Duration = Duration::from_secs(1);
/// Nothing at all for this long ends the run.
const SILENCE: Duration = Duration::from_secs(10);
/// A repeated name is among about this many of the latest, so that any cache of the usual size still has it.
const RECENT_NAMES: usize = 8192;

pub struct Pair {
    pub consumer: Link,
    pub producer: Link,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    /// The number of its newest name, and of the one that it is waiting for (0 for none).
    newest: u64,
    awaited: u64,
    /// How many names it has used.
    names: u64,
    sent: Duration,
}

/// What happened in one stretch of load.
#[derive(Clone)]
pub struct Tally {
    pub elapsed: Duration,
    /// Interests that reached a producer, and right answers that reached a consumer.
    pub served: u64,
    pub answered: u64,
    /// The size of those packets.
    pub bytes: u64,
    /// Interests that were refused or given up.
    pub lost: u64,
    /// From sending an Interest to its Data, in nanoseconds.
    pub latency: Histogram<u64>,
}

pub struct Load {
    pairs: Vec<Pair>,
    state: Window,
    frames: Frames,
}

struct Window {
    packets: Packets,
    slots: Vec<Slot>,
    faces: u32,
    routes: u32,
    hit_ratio: f64,
    /// Its next value is also the next nonce.
    asked: u64,
}

/// Spreads consecutive numbers evenly, with no pattern that a table could gain from.
#[inline]
fn scatter(number: u64) -> u64 {
    let mixed = (number ^ (number >> 29)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ (mixed >> 32)).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 32
}

/// The packet in a frame, and whether link headers need a closer look. Tags and sequence numbers do not.
#[inline]
fn unwrap(frame: &[u8]) -> (&[u8], bool) {
    let Ok(fields) = tlv::whole(frame, types::LP_PACKET) else { return (frame, false) };
    let mut matters = false;
    for field in tlv::elements(fields).flatten() {
        match field.kind {
            types::FRAGMENT => return (field.value, matters),
            kind => matters |= kind == types::NACK || kind == types::PIT_TOKEN,
        }
    }
    (&[], false)
}

impl Window {
    /// Route `r` leads to producer `r % faces`, and a slot keeps to the routes of its own pair.
    #[inline]
    fn route(&self, number: u64) -> u32 {
        if self.routes == 1 {
            return 0;
        }
        let pair = u32::from(number as u16) % self.faces;
        let own_routes = (self.routes - pair).div_ceil(self.faces);
        ((scatter(number) * u64::from(own_routes)) >> 32) as u32 * self.faces + pair
    }

    #[inline]
    fn ask(&mut self, slot: usize, now: Duration, frames: &mut Frames) {
        self.asked += 1;
        let depth = self.slots[slot].names.min((RECENT_NAMES / self.slots.len()).max(1) as u64);
        let repeats =
            self.hit_ratio > 0.0 && depth > 0 && (scatter(self.asked) as f64) < self.hit_ratio * 4_294_967_296.0;
        let state = &mut self.slots[slot];
        if repeats {
            state.awaited = state.newest - ((scatter(!self.asked) % depth) << SLOT_BITS);
        } else {
            (state.newest, state.names) = (state.newest + (1 << SLOT_BITS), state.names + 1);
            state.awaited = state.newest;
        }
        state.sent = now;
        let number = state.awaited;
        self.packets.put_interest(self.route(number), number, self.asked as u32, &mut frames.bytes);
        frames.close();
    }

    /// The producer's side.
    #[inline]
    fn serve(&self, frame: &[u8], tally: &mut Tally, frames: &mut Frames) {
        let (packet, has_headers) = unwrap(frame);
        let is_served = if has_headers {
            self.serve_with_token(frame, frames)
        } else {
            self.packets.put_data(packet, &mut frames.bytes)
        };
        if is_served {
            frames.close();
            tally.served += 1;
            tally.bytes += packet.len() as u64;
        }
    }

    /// Some forwarders match Data by nothing but their token.
    fn serve_with_token(&self, frame: &[u8], frames: &mut Frames) -> bool {
        let (Ok(Frame { headers, packet: Packet::Interest(interest) }), mut data) = (Frame::parse(frame), Vec::new())
        else {
            return false;
        };
        let is_ours = self.packets.put_data(interest.wire(), &mut data);
        if is_ours {
            Headers { pit_token: headers.pit_token, ..Headers::NONE }.encode(&data, &mut frames.bytes);
        }
        is_ours
    }

    /// The consumer's side: the slot that this frame answers, or an error for wrong Data.
    #[inline]
    fn take(&self, frame: &[u8], tally: &mut Tally) -> Result<Option<usize>, ()> {
        let (packet, _) = unwrap(frame);
        // A refused Interest waits to be given up, so that a forwarder without a route is not hammered.
        if packet.first() != Some(&(types::DATA as u8)) {
            return Ok(None);
        }
        let (route, number) = self.packets.check_data(packet).ok_or(())?;
        let slot = usize::from(number as u16);
        let state =
            self.slots.get(slot).filter(|state| route == self.route(number) && number <= state.newest).ok_or(())?;
        if state.awaited != number {
            return Ok(None);
        }
        tally.answered += 1;
        tally.bytes += packet.len() as u64;
        Ok(Some(slot))
    }
}

impl Load {
    pub fn new(plan: &Plan, pairs: Vec<Pair>) -> Result<Self, BenchError> {
        // A random start keeps a long-running forwarder from having the names already.
        let start = (rand::random::<u64>() >> 2 | 1 << 62) >> SLOT_BITS << SLOT_BITS;
        let slots = (0..plan.window as u64).map(|slot| Slot { newest: start + slot, ..Slot::default() }).collect();
        let (faces, routes, hit_ratio) = (plan.faces as u32, plan.routes, plan.hit_ratio);
        let state = Window { packets: Packets::new(plan)?, slots, faces, routes, hit_ratio, asked: 0 };
        Ok(Self { pairs, state, frames: Frames::default() })
    }

    /// Keeps the window full until `is_enough`, and then waits for the last answers.
    pub fn run(&mut self, repeats: bool, is_enough: impl Fn(&Tally) -> bool) -> Result<Tally, BenchError> {
        let latency = Histogram::new_with_bounds(1, 60_000_000_000, 2).expect("these bounds are valid");
        let mut tally = Tally { elapsed: Duration::ZERO, served: 0, answered: 0, bytes: 0, lost: 0, latency };
        let hit_ratio = self.state.hit_ratio;
        self.state.hit_ratio = if repeats { hit_ratio } else { 0.0 };
        let (start, mut next_review, mut last_answer) = (Instant::now(), Duration::ZERO, (0, Duration::ZERO));
        let (mut in_flight, mut refills) = (0, true);
        while refills || in_flight > 0 {
            if tally.elapsed >= next_review {
                next_review = tally.elapsed + PATIENCE / 4;
                in_flight = self.review(&mut tally, refills)?;
                if tally.answered != last_answer.0 {
                    last_answer = (tally.answered, tally.elapsed);
                } else if tally.elapsed - last_answer.1 > SILENCE {
                    return Err(BenchError::Failed(
                        "no Data comes back; check the forwarder's faces and routes".into(),
                    ));
                }
            }
            let before = tally.answered;
            if !self.turn(start, &mut tally, refills)? {
                std::thread::yield_now();
            }
            in_flight -= if refills { 0 } else { tally.answered - before };
            tally.elapsed = start.elapsed();
            refills = refills && !is_enough(&tally);
        }
        self.state.hit_ratio = hit_ratio;
        Ok(tally)
    }

    /// Gives up overdue Interests, and fills empty slots if asked to. Returns how many Interests are out.
    fn review(&mut self, tally: &mut Tally, refills: bool) -> Result<u64, BenchError> {
        let faces = self.pairs.len();
        for (first, pair) in self.pairs.iter_mut().enumerate() {
            for slot in (first..self.state.slots.len()).step_by(faces) {
                let state = &mut self.state.slots[slot];
                if state.awaited != 0 && tally.elapsed > state.sent + PATIENCE {
                    state.awaited = 0;
                    tally.lost += 1;
                }
                if state.awaited == 0 && refills {
                    self.state.ask(slot, tally.elapsed, &mut self.frames);
                }
            }
            pair.consumer.send(&mut self.frames)?;
        }
        Ok(self.state.slots.iter().filter(|slot| slot.awaited != 0).count() as u64)
    }

    /// Serves each link once, and says whether any had input.
    fn turn(&mut self, start: Instant, tally: &mut Tally, refills: bool) -> Result<bool, BenchError> {
        let (state, frames, mut is_busy, mut is_wrong) = (&mut self.state, &mut self.frames, false, false);
        for Pair { consumer, producer } in &mut self.pairs {
            is_busy |= producer.receive(|frame| state.serve(frame, tally, frames))?;
            producer.send(frames)?;
            // Interests that left together and came back together are recorded together.
            let (mut now, mut run) = (None, (Duration::ZERO, 0));
            let record = |tally: &mut Tally, now: Duration, (sent, count): (Duration, u64)| {
                if count != 0 {
                    tally.latency.saturating_record_n((now - sent).as_nanos() as u64, count);
                }
            };
            is_busy |= consumer.receive(|frame| match state.take(frame, tally) {
                Ok(Some(slot)) => {
                    let (now, sent) = (*now.get_or_insert_with(|| start.elapsed()), state.slots[slot].sent);
                    if sent != run.0 {
                        record(tally, now, std::mem::replace(&mut run, (sent, 0)));
                    }
                    run.1 += 1;
                    if refills { state.ask(slot, now, frames) } else { state.slots[slot].awaited = 0 }
                }
                Ok(None) => {}
                Err(()) => is_wrong = true,
            })?;
            consumer.send(frames)?;
            record(tally, now.unwrap_or_default(), run);
        }
        if is_wrong {
            Err(BenchError::Failed("the forwarder delivered Data that no producer sent".into()))
        } else {
            Ok(is_busy)
        }
    }
}
