//! From a transport to the forwarder: finds each frame's face, applies the link service, and gathers bursts.
//!
//! Frames stay where the kernel put them. Only fragments are copied.

use std::sync::Arc;

use smallvec::SmallVec;

use super::engine::Engine;
use super::face_cache::FaceSlot;
use super::new_peers::Held;
use super::pool::{Demux, PeerRequest};
use crate::face::counters::Counter;
use crate::face::link::LpFields;
use crate::face::peer::Peer;
use crate::face::table::{Channel, ChannelId};
use crate::face::transport::{Framing, RxMessage};
use crate::pipeline::FaceId;
use crate::wire::{MAX_FRAME, tlv};

/// The most frames that the forwarder is given at once.
const MAX_BURST: usize = 128;

/// Forwards the frames of one read, and sends what that gives.
pub(super) fn receive(engine: &mut Engine, demux: &Demux, messages: &[RxMessage<'_>]) {
    let mut ingress = Ingress { engine, burst: [(FaceId(0), &[]); MAX_BURST], burst_length: 0, last_peer: None };
    for message in messages {
        let slot = match demux {
            Demux::Channel(channel) => ingress.find_face(channel, message),
            Demux::Face(id) => ingress.engine.faces.find(&ingress.engine.table, *id),
        };
        if let Some(slot) = slot {
            ingress.receive_message(slot, message);
        }
    }
    ingress.forward_burst();
    ingress.engine.flush();
}

/// Forwards what a new peer sent while it waited for its face, or drops that if it got none.
pub(super) fn receive_held(engine: &mut Engine, channel: ChannelId, peer: Peer) {
    let held = engine.new_peers.take(channel, peer);
    match engine.table.find_peer(channel, peer) {
        Some(face) => {
            let messages: Vec<_> = held.iter().map(|message| message.as_message(peer)).collect();
            receive(engine, &Demux::Face(face.id), &messages);
        }
        None => engine.table.counters.add_for(Counter::FacesRefused, held.len(), peer),
    }
}

/// Looks in the face table. If the sender is new, its message is kept and the control plane is asked for a face.
#[cold]
fn find_uncached_face(
    engine: &mut Engine,
    channel: &Arc<Channel>,
    peer: Peer,
    message: &RxMessage<'_>,
) -> Option<FaceSlot> {
    // While messages are kept, later ones must not overtake them, even if the face exists by now.
    if !engine.new_peers.is_waiting(channel.id, peer)
        && let Some(face) = engine.table.find_peer(channel.id, peer)
        && let Some(slot) = engine.faces.insert(face)
    {
        return Some(slot);
    }
    let Some(owner) = channel.policy.load().owner_if_accepted(peer) else {
        engine.table.counters.add_for(Counter::NotAllowed, 1, peer);
        return None;
    };
    match engine.new_peers.hold(channel.id, owner, message) {
        Held::First => {
            let request = PeerRequest {
                worker_id: engine.worker_id,
                channel: Arc::downgrade(channel),
                channel_id: channel.id,
                peer,
                local_address: message.local_address,
            };
            // This fails only while the router is stopping.
            engine.pool.peer_requests.send(request).ok();
        }
        Held::Later => {}
        Held::Dropped => engine.table.counters.add_for(Counter::FacesRefused, 1, peer),
    }
    None
}

struct Ingress<'e, 'b> {
    engine: &'e mut Engine,
    burst: [(FaceId, &'b [u8]); MAX_BURST],
    burst_length: usize,
    /// Datagrams mostly come in runs from one peer, so the last lookup is remembered.
    last_peer: Option<(Peer, FaceSlot)>,
}

impl<'b> Ingress<'_, 'b> {
    /// The face of a datagram's sender or group. `None` if it has none yet.
    #[inline]
    fn find_face(&mut self, channel: &Arc<Channel>, message: &RxMessage<'_>) -> Option<FaceSlot> {
        let peer = message.group.unwrap_or(message.sender);
        let slot = match self.last_peer {
            Some((last, slot)) if last == peer => slot,
            _ => match self.engine.faces.find_peer(channel.id, peer) {
                Some(slot) => slot,
                None => find_uncached_face(self.engine, channel, peer, message)?,
            },
        };
        self.last_peer = Some((peer, slot));
        // Replies must come from the address that the peer last wrote to.
        let face = &mut self.engine.faces[slot];
        if message.local_address.is_some() && message.local_address != face.settings.local_address {
            face.shared.update(|settings| settings.local_address = message.local_address);
            face.refresh();
        }
        Some(slot)
    }

    #[inline]
    fn receive_message(&mut self, slot: FaceSlot, message: &RxMessage<'b>) {
        let engine = &*self.engine;
        engine.faces[slot].shared.count_received(engine.worker_id, engine.now, message.bytes.len());
        match message.framing {
            Framing::Segments(size) => self.receive_frames(slot, message.sender, message.bytes.chunks(size)),
            Framing::Elements => {
                let frames = tlv::elements(message.bytes).flatten().map(|element| element.wire);
                self.receive_frames(slot, message.sender, frames);
            }
        }
    }

    #[inline]
    fn receive_frames(&mut self, slot: FaceSlot, sender: Peer, frames: impl Iterator<Item = &'b [u8]>) {
        let face = &self.engine.faces[slot];
        let id = face.shared.id;
        if face.settings.reliability {
            self.receive_reliably(slot, sender, frames);
            return;
        }
        for frame in frames {
            self.receive_frame(slot, id, sender, frame);
        }
    }

    #[inline]
    fn receive_frame(&mut self, slot: FaceSlot, id: FaceId, sender: Peer, frame: &'b [u8]) {
        if frame.len() > MAX_FRAME || LpFields::has_sequence(frame) {
            self.receive_numbered(slot, sender, frame);
        } else {
            self.push(id, frame);
        }
    }

    /// Handles a frame that is too long, or has a Sequence and so may be a fragment.
    #[inline(never)]
    fn receive_numbered(&mut self, slot: FaceSlot, sender: Peer, frame: &'b [u8]) {
        let face = &self.engine.faces[slot].shared;
        let id = face.id;
        if frame.len() > MAX_FRAME {
            self.engine.table.counters.add_for(Counter::Oversized, 1, &face.remote);
            return;
        }
        match LpFields::parse(frame) {
            Ok(fields) if fields.is_fragment() => self.reassemble(slot, sender, &fields),
            // The forwarder counts what is malformed.
            _ => self.push(id, frame),
        }
    }

    /// Takes in a reliable link's acknowledgements, and drops repeats.
    ///
    /// Forwarding may send on this very link, so its state is locked for a batch of frames and released before that.
    #[inline(never)]
    fn receive_reliably(&mut self, slot: FaceSlot, sender: Peer, frames: impl Iterator<Item = &'b [u8]>) {
        let id = self.engine.faces[slot].shared.id;
        self.engine.faces[slot].shared.link.writer.claim(self.engine.worker_id);
        let mut frames = frames.peekable();
        let mut accepted = SmallVec::<[&[u8]; MAX_BURST]>::new();
        while frames.peek().is_some() {
            let Engine { faces, egress, now, .. } = &mut *self.engine;
            // Even a repeat has to be acknowledged.
            egress.schedule(faces, slot);
            let mut reliability = faces[slot].shared.link.reliability.lock();
            for frame in frames.by_ref().take(MAX_BURST) {
                match LpFields::parse(frame) {
                    Ok(fields) if frame.len() <= MAX_FRAME => {
                        if reliability.receive(*now, &fields) {
                            accepted.push(fields.bare_packet().unwrap_or(frame));
                        }
                    }
                    _ => accepted.push(frame),
                }
            }
            drop(reliability);
            for frame in accepted.drain(..) {
                self.receive_frame(slot, id, sender, frame);
            }
        }
    }

    fn reassemble(&mut self, slot: FaceSlot, sender: Peer, fragment: &LpFields<'_>) {
        let Engine { table, faces, reassembler, now, .. } = &mut *self.engine;
        let face = &mut faces[slot];
        let id = face.shared.id;
        let budget = table.limits.load().reassembly_bytes / table.worker_count;
        let Some(frame) = reassembler.add(*now, (id, sender), fragment, budget, &table.counters) else { return };
        if !face.settings.peer_fragments {
            face.shared.update(|settings| settings.peer_fragments = true);
            face.refresh();
        }
        // What came before a reassembled packet must reach the forwarder before it.
        self.forward_burst();
        self.engine.forward(&[(id, frame.bytes())]);
        self.engine.reassembler.recycle(frame);
    }

    #[inline]
    fn push(&mut self, face: FaceId, frame: &'b [u8]) {
        self.burst[self.burst_length] = (face, frame);
        self.burst_length += 1;
        if self.burst_length == MAX_BURST {
            self.forward_burst();
        }
    }

    fn forward_burst(&mut self) {
        if self.burst_length > 0 {
            self.engine.forward(&self.burst[..self.burst_length]);
            self.burst_length = 0;
        }
    }
}
