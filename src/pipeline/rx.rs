//! Taking in a frame: parsing it, counting it, and handing it to its pipeline.

use std::sync::atomic::Ordering::Relaxed;

use parking_lot::MutexGuard;

use super::context::PipelineCx;
use super::counters::Kind;
use super::fib_lookup::FibWalk;
use super::interest::CsLookup;
use super::liveness::is_check;
use super::shared::Shard;
use super::{DropReason, Step};
use crate::sys::memory::prefetch_whole;
use crate::table::{Face, FaceId, hash_name};
use crate::wire::control::traceroute::Request;
use crate::wire::{Frame, Headers, Interest, MAX_FRAME, Name, Packet};

/// A frame as it was received.
#[derive(Clone, Copy)]
pub struct RxFrame<'f> {
    pub face: FaceId,
    pub wire: &'f [u8],
    /// Its [`RxPacket::hash`], if that has already been computed to choose its shard.
    pub hash: Option<u64>,
}

/// Frames that belong to one shard, in order.
#[derive(Clone, Copy)]
pub struct RxFrames<'r, 'f> {
    pub frames: &'r [(FaceId, &'f [u8])],
    /// One for each frame, or none if they have not been computed yet.
    pub hashes: &'r [u64],
}

impl<'f> RxFrames<'_, 'f> {
    /// Starts loading the start of a frame, which another processor may have written. There need be no such frame.
    #[inline(always)]
    pub fn prefetch(&self, position: usize) {
        if let Some((_, wire)) = self.frames.get(position) {
            prefetch_whole(wire.as_ptr().cast::<[u8; 128]>());
        }
    }

    #[inline(always)]
    pub fn get(&self, position: usize) -> RxFrame<'f> {
        let (face, wire) = self.frames[position];
        RxFrame { face, wire, hash: self.hashes.get(position).copied() }
    }
}

/// A frame that has been parsed.
#[derive(Clone, Copy)]
pub struct RxPacket<'f> {
    pub face: &'f Face,
    /// The whole frame.
    pub wire: &'f [u8],
    pub frame: &'f Frame<'f>,
    /// Of the name, less any implicit digest. It chooses the shard, and is the key of the PIT and the cache.
    pub hash: u64,
}

/// An Interest that has passed the first checks, with its nonce and hop limit as they will be forwarded.
#[derive(Clone, Copy)]
pub struct RxInterest<'f> {
    pub face: &'f Face,
    pub headers: &'f Headers<'f>,
    pub interest: &'f Interest<'f>,
    pub nonce: u32,
    pub hash: u64,
}

impl<'a> PipelineCx<'a> {
    /// Parses `received` into `frame`, and returns its face and its hash. `None` means that it was dropped.
    #[inline(always)]
    pub(super) fn parse<'f>(&self, received: RxFrame<'f>, frame: &mut Frame<'f>) -> Option<(&'a Face, u64)> {
        let Some(face) = self.tables.faces.get(received.face) else {
            self.drop(DropReason::UnknownFace, Some(received.face), Name::ROOT);
            return None;
        };
        if frame.read(received.wire).is_err() {
            self.drop_malformed(face.id, received.wire);
            return None;
        }
        let (name, packet) = match &frame.packet {
            Packet::Interest(interest) | Packet::Nack(_, interest) => (interest.split_digest().0, interest.wire()),
            Packet::Data(data) => (data.name(), data.wire()),
            Packet::Probe(_) => return Some((face, 0)),
            Packet::Idle => return None,
        };
        if packet.len() > MAX_FRAME {
            self.drop(DropReason::TooLarge, Some(face.id), name);
            return None;
        }
        match received.hash {
            Some(hash) => Some((face, hash)),
            None => Some((face, hash_name(name, self.shared.seed))),
        }
    }

    /// Runs a packet through the pipeline of its kind. `fib_walk` is its FIB lookup, if that was started early.
    #[inline(always)]
    pub(super) fn dispatch(
        &mut self,
        shard: &mut MutexGuard<'_, Shard>,
        rx: &RxPacket<'_>,
        fib_walk: Option<&FibWalk<'a>>,
    ) {
        match &rx.frame.packet {
            Packet::Interest(check) if is_check(check) => self.on_incoming_check(rx.face, &rx.frame.headers, check),
            Packet::Nack(_, check) if is_check(check) => self.on_check_answered(rx.face, check),
            Packet::Interest(interest) => {
                self.count_received(rx, Kind::Interest, interest.split_digest().0);
                if Request::owns(interest.name()) && self.on_traceroute(shard, rx, interest) {
                    return;
                }
                self.on_incoming_interest(shard, rx, interest, CsLookup::Needed, fib_walk);
            }
            Packet::Data(data) => {
                self.count_received(rx, Kind::Data, data.name());
                self.on_incoming_data(shard, rx, data, None);
            }
            Packet::Nack(reason, interest) => {
                self.count_received(rx, Kind::Nack, interest.split_digest().0);
                self.on_incoming_nack(&mut shard.pit, rx, *reason, interest);
            }
            // A probe belongs to no one shard, and locks those that it needs.
            Packet::Probe(value) => MutexGuard::unlocked(shard, || self.on_incoming_probe(rx.face, value)),
            Packet::Idle => {}
        }
    }

    #[inline(always)]
    fn count_received(&mut self, rx: &RxPacket<'_>, kind: Kind, name: Name<'_>) {
        self.counters.traffic.received[kind as usize].add(1);
        rx.face.traffic[self.worker_id].received[kind as usize].add(1);
        if rx.frame.headers.tags.tsi.is_some() && !rx.face.sent_tags.load(Relaxed) {
            rx.face.sent_tags.store(true, Relaxed);
        }
        if kind == Kind::Interest && self.tables.rules.sample_names {
            self.state.sampler.count(self.now, name, &self.shared.samples);
        }
        self.start_tracing(name);
        self.trace(Step::Received(kind, rx.wire), Some(rx.face.id), name);
    }
}
