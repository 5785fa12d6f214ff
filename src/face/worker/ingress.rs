//! From received bytes to bursts for the forwarder. Frames stay where the kernel put them.

use std::net::IpAddr;
use std::sync::Arc;

use super::engine::Engine;
use super::known::Slot;
use crate::face::counters::Counter;
use crate::face::link::{Origin, Parts};
use crate::face::port::{Peer, Port};
use crate::pipeline::FaceId;
use crate::wire::MAX_FRAME;

const BURST: usize = 128;
/// Output is sent once there is this much, while it is still in the processor's cache.
const FLUSH_BYTES: usize = 192 << 10;

/// Gathers the frames of one read. Call `finish` at the end.
pub(super) struct Ingress<'e, 'b> {
    pub engine: &'e mut Engine,
    burst: [(FaceId, &'b [u8]); BURST],
    waiting: usize,
    /// Datagrams mostly come in runs from one peer.
    last_peer: Option<(Peer, Slot)>,
}

impl<'e, 'b> Ingress<'e, 'b> {
    #[inline]
    pub fn new(engine: &'e mut Engine) -> Self {
        Self { engine, burst: [(FaceId(0), &[]); BURST], waiting: 0, last_peer: None }
    }

    /// The face of a datagram's sender, who wrote to our address `source`. All calls must name the same port.
    #[inline]
    pub fn face_of(&mut self, port: &Arc<Port>, peer: Peer, source: Option<IpAddr>) -> Option<Slot> {
        let Engine { known, hub, .. } = &mut *self.engine;
        let slot = match self.last_peer {
            Some((last, slot)) if last == peer => slot,
            _ => known.find_peer(port.id, peer).or_else(|| known.learn(hub.admit_peer(port, peer, source)?))?,
        };
        self.last_peer = Some((peer, slot));
        let known = &mut known[slot];
        if source.is_some() && source != known.settings.source {
            known.face.change(|settings| settings.source = source);
            known.refresh();
        }
        Some(slot)
    }

    /// Takes frames that arrived together on one face.
    #[inline]
    pub fn take(&mut self, slot: Slot, origin: Origin, frames: impl Iterator<Item = &'b [u8]>) {
        let known = &self.engine.known[slot];
        let (face, is_reliable, mut bytes) = (known.face.id, known.settings.reliability, 0);
        for frame in frames {
            bytes += frame.len();
            if is_reliable || frame.len() > MAX_FRAME || Parts::has_sequence(frame) {
                self.take_through_link(slot, origin, frame);
            } else {
                self.push(face, frame);
            }
        }
        self.engine.known[slot].face.count_received(self.engine.worker, self.engine.now, bytes);
    }

    #[inline(always)]
    fn push(&mut self, face: FaceId, frame: &'b [u8]) {
        self.burst[self.waiting % BURST] = (face, frame);
        self.waiting += 1;
        if self.waiting == BURST {
            self.forward();
        }
    }

    #[inline(never)]
    fn take_through_link(&mut self, slot: Slot, origin: Origin, frame: &'b [u8]) {
        let engine = &mut *self.engine;
        let (face, now) = (engine.known[slot].face.id, engine.now);
        if frame.len() > MAX_FRAME {
            return engine.hub.counters.add_for(Counter::Oversized, 1, &engine.known[slot].face.remote);
        }
        // The forwarder counts what is malformed.
        let Ok(parts) = Parts::parse(frame) else { return self.push(face, frame) };
        if engine.known[slot].settings.reliability
            && !engine.known.mark_pending(slot).face.link.reliability.lock().receive(now, &parts)
        {
            return;
        }
        if (parts.index, parts.count) == (0, 1) {
            return self.push(face, frame);
        }
        // What came before a reassembled packet must reach the forwarder before it.
        self.forward();
        let Engine { hub, reassembler, forwarder, outbox, .. } = &mut *self.engine;
        let budget = hub.limits.load().reassembly_bytes / hub.crew.len();
        if let Some(whole) = reassembler.add(now, (face, origin), &parts, budget, &hub.counters) {
            forwarder.handle_packet(now, face, whole, outbox);
        }
    }

    fn forward(&mut self) {
        let engine = &mut *self.engine;
        if let burst @ [_, ..] = &self.burst[..std::mem::take(&mut self.waiting)] {
            engine.forwarder.handle_burst(engine.now, burst, &mut engine.outbox);
            engine.coalescer.count_received(burst.len());
        }
        if engine.outbox.bytes().len() >= FLUSH_BYTES {
            engine.flush();
        }
    }

    #[inline]
    pub fn finish(&mut self) {
        self.forward();
        self.engine.flush();
    }
}
