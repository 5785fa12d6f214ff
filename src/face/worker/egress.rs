//! From the outbox to the kernel: one system call per port or stream, and no copy unless the link service needs one.

use std::ops::Range;
use std::time::Duration;

use super::engine::Engine;
use super::known::{Known, KnownFaces, Slot};
use crate::face::Persistency;
use crate::face::counters::Counter;
use crate::face::hub::Hub;
use crate::face::link::{Frames, Wrapper};
use crate::face::port::{Medium, Peer, PortId};
use crate::face::state::Transport;
use crate::pipeline::Time;
use crate::sys::ethernet;
use crate::sys::udp::{self, Batch, Fault, Path};
use crate::wire::{Frame, MAX_FRAME, Packet};

/// The kernel forgets a path's MTU after this long.
const OFFLOAD_RETRY: Duration = Duration::from_secs(600);

type Pending = (Option<PortId>, Slot);

/// Buffers that are reused from round to round.
#[derive(Default)]
pub(super) struct Egress {
    /// The output of the link service, and the faces whose frames are in it.
    wrapped: Frames,
    wrapped_faces: Vec<Pending>,
    sender: Sender,
}

#[derive(Default)]
struct Sender {
    batch: Batch,
    faults: Vec<(Slot, Fault)>,
    /// The Data of this round that waits for slow readers.
    queued: usize,
}

impl Engine {
    /// Sends and empties the outbox.
    #[inline]
    pub fn flush(&mut self) {
        if !self.outbox.is_empty() || !self.known.pending.is_empty() {
            self.sort_by_face();
            self.send_pending();
            self.outbox.clear();
        }
    }

    fn sort_by_face(&mut self) {
        let mut spans = self.outbox.spans();
        let mut next = spans.next();
        while let Some((face, first)) = next.take() {
            let Some(slot) = self.known.find(&self.hub, face) else {
                next = spans.next();
                continue;
            };
            let frames = &mut self.known.mark_pending(slot).frames;
            frames.push(first);
            for span in &mut spans {
                if span.0 != face {
                    next = Some(span);
                    break;
                }
                frames.push(span.1);
            }
        }
    }

    fn send_pending(&mut self) {
        let mut plain_faces = std::mem::take(&mut self.known.pending);
        plain_faces.sort_unstable();
        plain_faces.retain(|&(port, slot)| {
            let is_wrapped = self.apply_link_service(slot);
            self.egress.wrapped_faces.extend(is_wrapped.then_some((port, slot)));
            !is_wrapped
        });
        let Egress { wrapped, wrapped_faces, sender } = &mut self.egress;
        for (faces, buffer) in [(&mut plain_faces, self.outbox.bytes()), (wrapped_faces, &wrapped.bytes[..])] {
            for neighbours in faces.chunk_by(|a, b| a.0.is_some() && a.0 == b.0) {
                sender.send(&self.hub, self.worker, &mut self.known, neighbours, buffer);
            }
            faces.drain(..).for_each(|(_, slot)| self.known.mark_done(slot));
        }
        wrapped.bytes.clear();
        self.coalescer.count_queued(std::mem::take(&mut sender.queued));
        self.known.pending = plain_faces;
    }

    /// Returns whether the face's frames are now in `wrapped` and no longer in the outbox.
    #[inline]
    fn apply_link_service(&mut self, slot: Slot) -> bool {
        let (known, now) = (&mut self.known[slot], self.now);
        if now >= known.retry_offload {
            (known.max_segment, known.retry_offload) = (usize::MAX, Time::MAX);
        }
        if let (Some(rate), Persistency::OnDemand) = (known.settings.rate_cap, known.settings.persistency) {
            let (before, mut bucket) = (known.frames.len(), known.face.link.bucket.lock());
            known.frames.retain(|frame| bucket.admits(now, frame.len(), rate));
            self.hub.counters.add(Counter::RateCapped, before - known.frames.len());
        }
        let (mut bytes, mut longest, mut size_changes, mut previous) = (0, 0, 0, 0);
        for length in known.frames.iter().map(|frame| frame.end - frame.start) {
            (bytes, longest) = (bytes + length, longest.max(length));
            (size_changes, previous) = (size_changes + usize::from(length != previous), length);
        }
        let mark = known.settings.congestion_marking && bytes > 0 && is_mark_due(known, self.worker, now, bytes);
        let (face, mtu) = (&known.face, known.settings.mtu());
        if !mark && !known.settings.reliability && longest <= mtu.unwrap_or(MAX_FRAME) {
            face.count_sent(self.worker, bytes);
            // GSO needs runs of one size. Frames of one size keep their order, and so does a short or tidy burst.
            if size_changes > 8
                && known.max_segment > 0
                && matches!(face.transport, Transport::Datagram(_, Peer::Udp(_)))
            {
                known.frames.sort_unstable_by_key(|frame| (frame.start.wrapping_sub(frame.end), frame.start));
            }
            return false;
        }
        let out = &mut self.egress.wrapped;
        let start = out.bytes.len();
        let mut reliability = known.settings.reliability.then(|| face.link.reliability.lock());
        let (next_sequence, counters) = (&face.link.next_sequence, &self.hub.counters);
        let mut wrapper =
            Wrapper { now, mtu, mark, next_sequence, reliability: reliability.as_deref_mut(), counters, out };
        known.frames.drain(..).for_each(|frame| wrapper.wrap(&self.outbox.bytes()[frame]));
        if let Some(deadline) = wrapper.finish() {
            self.link_timers.set(face.id, deadline);
        }
        known.frames.append(&mut out.ranges);
        face.count_sent(self.worker, out.bytes.len() - start);
        true
    }
}

#[inline]
fn is_mark_due(known: &mut Known, worker: usize, now: Time, bytes: usize) -> bool {
    let (interval, threshold) = (known.settings.marking_interval, known.settings.marking_threshold);
    if !known.sampler.is_due(now, bytes, interval, threshold) {
        return false;
    }
    let backlog = match &known.face.transport {
        Transport::Datagram(port, _) => port.medium.backlog(worker),
        Transport::Stream(stream) => stream.backlog(),
        Transport::Internal(_) | Transport::Nowhere => 0,
    };
    known.sampler.is_long = backlog as u64 > threshold;
    known.face.link.marker.lock().observe(now, known.sampler.is_long, interval)
}

impl Sender {
    /// Sends for the faces of one port, or for one face that has no port.
    #[inline]
    fn send(&mut self, hub: &Hub, worker: usize, known: &mut KnownFaces, faces: &[Pending], buffer: &[u8]) {
        let first = &known[faces[0].1];
        match &first.face.transport {
            Transport::Datagram(port, _) => {
                let faces = faces.iter().map(|&(_, slot)| (slot, &known[slot]));
                match &port.medium {
                    Medium::Udp(sockets) => self.send_udp(&sockets[worker % sockets.len()], faces, buffer),
                    Medium::Ethernet(senders) => {
                        let senders = senders.load();
                        match worker.checked_rem(senders.len()).filter(|_| port.is_up()) {
                            Some(index) => send_ethernet(hub, &mut senders[index].lock(), faces, buffer),
                            None => hub.counters.add(Counter::SendErrors, faces.map(|(_, it)| it.frames.len()).sum()),
                        }
                    }
                }
            }
            Transport::Stream(stream) => {
                if stream.send(hub, buffer, &first.frames) {
                    let is_data = |frame: &&Range<usize>| {
                        matches!(Frame::parse(&buffer[(*frame).clone()]), Ok(Frame { packet: Packet::Data(_), .. }))
                    };
                    self.queued += first.frames.iter().filter(is_data).count();
                }
            }
            Transport::Internal(queue) => {
                let is_dropped = |frame: &&Range<usize>| !queue.push(&buffer[(*frame).clone()]);
                hub.counters.add(Counter::SendQueueDrops, first.frames.iter().filter(is_dropped).count());
            }
            Transport::Nowhere => {}
        }
        while let Some((slot, fault)) = self.faults.pop() {
            note_fault(hub, &mut known[slot], fault);
        }
    }

    #[inline]
    fn send_udp<'a>(&mut self, socket: &udp::Socket, faces: impl Iterator<Item = (Slot, &'a Known)>, buffer: &[u8]) {
        for (slot, known) in faces {
            if let Transport::Datagram(_, Peer::Udp(peer)) = known.face.transport {
                let path = Path { peer, source: known.settings.source };
                self.batch.to(path, known.max_segment.min(socket.max_segment()), slot);
                known.frames.iter().for_each(|frame| self.batch.push(frame.clone()));
            }
        }
        socket.send(&mut self.batch, buffer, false, |slot, fault| self.faults.push((slot, fault)));
    }
}

fn send_ethernet<'a>(
    hub: &Hub,
    ring: &mut ethernet::Sender,
    faces: impl Iterator<Item = (Slot, &'a Known)>,
    buffer: &[u8],
) {
    for (_, known) in faces {
        let Transport::Datagram(_, Peer::Ether(peer)) = known.face.transport else { continue };
        known.frames.iter().for_each(|frame| ring.push(peer.0, &buffer[frame.clone()]));
    }
    hub.counters.add(Counter::SendQueueDrops, ring.flush());
}

#[cold]
fn note_fault(hub: &Hub, known: &mut Known, fault: Fault) {
    match fault {
        Fault::Offload { max_segment } => {
            known.max_segment = known.max_segment.min(max_segment);
            known.retry_offload = hub.clock.now() + OFFLOAD_RETRY;
            hub.counters.add(Counter::OffloadRefusals, 1);
        }
        Fault::Full { datagrams } => hub.counters.add_for(Counter::SendQueueDrops, datagrams, &known.face.remote),
        Fault::Failed { datagrams, error } => {
            hub.counters.add_for(Counter::SendErrors, datagrams, format_args!("{}: {error}", known.face.remote));
            // Our address may be gone. The routing table picks another, until the peer writes again.
            if known.settings.source.is_some() {
                known.face.change(|settings| settings.source = None);
            }
        }
    }
}
