//! From the forwarder's outbox to the transports, in three steps:
//!
//! 1. Collect each face's frames.
//! 2. Apply the link service. Most frames need nothing of it, and are sent straight from the outbox.
//! 3. Send, with one call for each transport.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::face_cache::{CachedFace, FaceCache, FaceSlot};
use super::link_timers::LinkTimers;
use super::pool::{Message, WorkerPool};
use crate::face::counters::{Counter, Counters};
use crate::face::link::{FrameBuffer, LinkEncoder, Sequences, SizeGrouper, pad_runs};
use crate::face::status::Persistency;
use crate::face::table::FaceTable;
use crate::face::transport::{TxBurst, TxOutput};
use crate::pipeline::{Outbox, Time};
use crate::sys::udp::{Batch, Fault};
use crate::wire::{Frame, MAX_FRAME, Packet};

/// The kernel forgets a path's MTU after this long.
const OFFLOAD_RETRY: Duration = Duration::from_secs(600);
/// How often a face that sends large frames asks for its path's MTU.
const MTU_CHECK_INTERVAL: Duration = Duration::from_secs(5);
/// Frames up to this size fit every IP path.
const ALWAYS_FITS: usize = 512;
/// The first so many outputs keep their frame lists from round to round at any length, and the others up to this one.
const KEPT_LISTS: usize = 64;
const KEPT_LIST_LENGTH: usize = 64;

/// What the worker lends to [`Egress::flush`].
pub(super) struct EgressContext<'a> {
    pub table: &'a FaceTable,
    pub pool: &'a WorkerPool,
    pub faces: &'a mut FaceCache,
    pub worker_id: usize,
    pub now: Time,
}

/// A face that has output in this round.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct PendingFace {
    /// Whether its frames are in the link service's buffer and no longer in the outbox.
    is_encoded: bool,
    /// The address of its transport. Sorting by it puts the faces that share a transport side by side.
    transport: usize,
    slot: FaceSlot,
    /// Its place in `Egress::outputs`.
    output_index: usize,
}

/// One worker's sending state. Its buffers are reused from round to round.
#[derive(Default)]
pub(super) struct Egress {
    pub link_timers: LinkTimers,
    pending: Vec<PendingFace>,
    /// One for each pending face, followed by spare ones.
    outputs: Vec<TxOutput>,
    /// The outputs that go to one transport, while it sends them.
    burst: Vec<TxOutput>,
    /// The frames that the link service has made.
    encoded: FrameBuffer,
    /// The frames that other workers have left for the reliable link in hand.
    left_by_others: FrameBuffer,
    grouper: SizeGrouper,
    batch: Batch,
}

impl Egress {
    #[inline]
    pub fn has_pending(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Has the next flush look at a face, and returns the list of its frames. A reliable link may have
    /// acknowledgements to send even if that stays empty.
    #[inline]
    pub fn schedule(&mut self, faces: &mut FaceCache, slot: FaceSlot) -> &mut Vec<Range<usize>> {
        let face = &mut faces[slot];
        let index = *face.output_index.get_or_insert_with(|| {
            let output_index = self.pending.len();
            let transport = Arc::as_ptr(&face.shared.transport).addr();
            self.pending.push(PendingFace { is_encoded: false, transport, slot, output_index });
            if self.outputs.len() == output_index {
                self.outputs.push(TxOutput::new());
            }
            output_index
        });
        &mut self.outputs[index].frames
    }

    /// Sends the outbox's frames, and returns how many Data packets among them wait for slow readers.
    pub fn flush(&mut self, cx: &mut EgressContext<'_>, outbox: &Outbox) -> usize {
        self.collect_by_face(cx, outbox);
        for index in 0..self.pending.len() {
            self.pending[index].is_encoded = self.apply_link_service(cx, index, outbox.bytes());
        }
        let delayed_data = self.send(cx, outbox.bytes());
        for output in self.outputs[..self.pending.len()].iter_mut().skip(KEPT_LISTS) {
            output.frames.shrink_to(KEPT_LIST_LENGTH);
        }
        self.pending.clear();
        self.encoded.bytes.clear();
        delayed_data
    }

    fn collect_by_face(&mut self, cx: &mut EgressContext<'_>, outbox: &Outbox) {
        let mut spans = outbox.spans().peekable();
        while let Some((face, first)) = spans.next() {
            // The face may have closed since the forwarder chose it.
            let Some(slot) = cx.faces.find(cx.table, face) else { continue };
            let frames = self.schedule(cx.faces, slot);
            frames.push(first);
            while let Some((_, frame)) = spans.next_if(|(next_face, _)| *next_face == face) {
                frames.push(frame);
            }
        }
    }

    /// Returns whether the face's frames had to be encoded anew, for a mark, padding, fragmentation or reliability.
    #[inline]
    fn apply_link_service(&mut self, cx: &mut EgressContext<'_>, index: usize, outbox: &[u8]) -> bool {
        let face = &mut cx.faces[self.pending[index].slot];
        let frames = &mut self.outputs[index].frames;
        let (now, counters) = (cx.now, &cx.table.counters);
        apply_rate_cap(face, frames, now, counters);
        let left = &mut self.left_by_others;
        left.ranges.clear();
        if face.settings.reliability && cx.table.worker_count > 1 {
            let link = &face.shared.link;
            let writer = link.writer.get(cx.worker_id);
            if writer != cx.worker_id {
                if link.writer.leave(writer, outbox, frames, counters) {
                    cx.pool.mailboxes[writer].post(Message::LinkOutput(face.shared.id));
                }
                frames.clear();
                return false;
            }
            link.writer.take(left);
        }
        face.retry_offload(now);
        // Grouping comes before numbering: the peer of a reliable link would take a change of order for loss.
        if face.max_segment > 0 {
            self.grouper.group(&left.bytes, &mut left.ranges);
            self.grouper.group(outbox, frames);
        }
        let sizes = left.ranges.iter().chain(frames.iter()).map(Range::len);
        let bytes = sizes.clone().sum();
        let longest = sizes.max().unwrap_or(0);
        let mark = face.settings.congestion_marking && bytes > 0 && is_mark_due(face, cx.worker_id, now, bytes);
        follow_path_mtu(face, longest, now);
        let mtu = face.settings.mtu();
        if !mark && !face.settings.reliability && longest <= mtu.unwrap_or(MAX_FRAME) {
            let encoded_before = self.encoded.bytes.len();
            let max_size = face.max_segment.min(mtu.unwrap_or(MAX_FRAME)).min(MAX_FRAME);
            let is_padded = may_pad(face) && pad_runs(outbox, frames, max_size, &mut self.encoded);
            face.shared
                .count_sent(cx.worker_id, if is_padded { self.encoded.bytes.len() - encoded_before } else { bytes });
            return is_padded;
        }

        let link = &face.shared.link;
        let mut reliability = face.settings.reliability.then(|| link.reliability.lock());
        let encoded_before = self.encoded.bytes.len();
        let mut encoder = LinkEncoder {
            now,
            mtu,
            mark,
            sequences: Sequences { shared: &link.next_sequence, reserved: &mut face.reserved_sequences },
            reliability: reliability.as_deref_mut(),
            counters,
            out: &mut self.encoded,
        };
        for frame in left.ranges.drain(..) {
            encoder.encode(&left.bytes[frame]);
        }
        for frame in frames.drain(..) {
            encoder.encode(&outbox[frame]);
        }
        if let Some(deadline) = encoder.finish() {
            self.link_timers.set(face.shared.id, deadline);
        }
        frames.append(&mut self.encoded.ranges);
        face.shared.count_sent(cx.worker_id, self.encoded.bytes.len() - encoded_before);
        true
    }

    /// Returns how many Data packets wait for slow readers.
    fn send(&mut self, cx: &mut EgressContext<'_>, outbox: &[u8]) -> usize {
        let counters = &cx.table.counters;
        let mut delayed_data = 0;
        self.pending.sort_unstable();
        for group in self.pending.chunk_by(|a, b| (a.is_encoded, a.transport) == (b.is_encoded, b.transport)) {
            for pending in group {
                let mut output = std::mem::replace(&mut self.outputs[pending.output_index], TxOutput::new());
                address_output(&mut output, &cx.faces[pending.slot]);
                self.burst.push(output);
            }
            let bytes = if group[0].is_encoded { &self.encoded.bytes } else { outbox };
            let (outputs, batch) = (&mut self.burst, &mut self.batch);
            let transport = &cx.faces[group[0].slot].shared.transport;
            transport.send_burst(&mut TxBurst {
                worker_id: cx.worker_id,
                now: cx.now,
                bytes,
                outputs,
                batch,
                counters,
            });

            for (pending, mut output) in group.iter().zip(self.burst.drain(..)) {
                let face = &mut cx.faces[pending.slot];
                face.output_index = None;
                while let Some(fault) = output.faults.pop() {
                    on_send_fault(face, fault, cx.now, counters);
                }
                if std::mem::take(&mut output.is_delayed) {
                    delayed_data += output.frames.iter().filter(|frame| is_data(&bytes[(*frame).clone()])).count();
                }
                output.frames.clear();
                self.outputs[pending.output_index] = output;
            }
        }
        delayed_data
    }
}

/// Padding is a header of our own, as tags are. It spends the link's bytes to save CPU, so not if the link is short.
#[inline]
fn may_pad(face: &CachedFace) -> bool {
    let info = &face.settings.info;
    face.max_segment > 0 && info.tags && !info.local && !face.backlog_sampler.is_long
}

#[inline]
fn apply_rate_cap(face: &CachedFace, frames: &mut Vec<Range<usize>>, now: Time, counters: &Counters) {
    if let Some(rate) = face.settings.rate_cap
        && face.settings.persistency == Persistency::OnDemand
    {
        let before = frames.len();
        let mut bucket = face.shared.link.rate_limiter.lock();
        frames.retain(|frame| bucket.admits(now, frame.len(), rate));
        counters.add(Counter::RateCapped, before - frames.len());
    }
}

#[inline]
fn follow_path_mtu(face: &mut CachedFace, longest_frame: usize, now: Time) {
    if longest_frame > ALWAYS_FITS && now >= face.next_mtu_check && face.settings.follows_path_mtu() {
        face.next_mtu_check = now + MTU_CHECK_INTERVAL;
        face.shared.refresh_path_mtu();
        face.refresh();
    }
}

/// Whether one of the `bytes` that the face is about to send should carry a congestion mark.
#[inline]
fn is_mark_due(face: &mut CachedFace, worker_id: usize, now: Time, bytes: usize) -> bool {
    let (interval, threshold) = (face.settings.marking_interval, face.settings.marking_threshold);
    if !face.backlog_sampler.is_due(now, bytes, interval, threshold) {
        return false;
    }
    let is_long = face.shared.transport.backlog(worker_id, face.shared.peer) as u64 > threshold;
    face.backlog_sampler.is_long = is_long;
    face.shared.link.marker.lock().observe(now, is_long, interval)
}

#[inline]
fn address_output(output: &mut TxOutput, face: &CachedFace) {
    output.peer = face.shared.peer;
    output.local_address = face.settings.local_address;
    output.max_segment = face.max_segment;
}

fn is_data(frame: &[u8]) -> bool {
    matches!(Frame::parse(frame), Ok(Frame { packet: Packet::Data(_), .. }))
}

#[cold]
fn on_send_fault(face: &mut CachedFace, fault: Fault, now: Time, counters: &Counters) {
    let remote = &face.shared.remote;
    match fault {
        Fault::Offload { max_segment } => {
            face.max_segment = face.max_segment.min(max_segment);
            face.retry_offload_at = now + OFFLOAD_RETRY;
            // The usual cause is that the path's MTU has fallen.
            face.next_mtu_check = now;
            counters.add(Counter::OffloadRefusals, 1);
        }
        Fault::Full { datagrams } => counters.add_for(Counter::SendQueueDrops, datagrams, remote),
        Fault::Failed { datagrams, error } => {
            face.shared.count_send_errors(datagrams);
            counters.add_for(Counter::SendErrors, datagrams, format_args!("{remote}: {error}"));
            // Our address may be gone. The routing table picks another, until the peer writes again.
            if face.settings.local_address.is_some() {
                face.shared.update(|settings| settings.local_address = None);
            }
        }
    }
}
