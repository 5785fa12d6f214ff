//! The sending side of a Unix, TCP or WebSocket face. Any worker writes to it, once per burst.
//!
//! What the kernel does not take at once waits in a bounded queue, so a slow reader stalls nobody. A full queue drops
//! new frames. When all queues together are over their limit, the longest is emptied.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;
use socket2::Socket;
use tokio::sync::Notify;

use super::counters::Counter;
use super::hub::Hub;
use super::state::Face;
use super::worker::{Attachment, Source};
use crate::sys;

/// The queue grows and shrinks by pieces of this size.
const CHUNK: usize = 32 << 10;
/// The most slices in one write.
const VECTORS: usize = 128;

enum Outlet {
    Down,
    Closed,
    Socket(Arc<Socket>, Attachment),
    /// A task takes the chunks when it is told that there are some.
    Task(Arc<Notify>),
}

/// Bytes that end where a frame ends.
struct Chunk {
    bytes: Vec<u8>,
    frames: usize,
}

struct Output {
    outlet: Outlet,
    chunks: VecDeque<Chunk>,
    /// How much of the first chunk has been written.
    written: usize,
    queued: usize,
}

pub(super) struct Stream(Mutex<Output>);

impl Stream {
    pub fn new() -> Self {
        Self::with(Outlet::Down)
    }

    pub fn for_task(wake: Arc<Notify>) -> Self {
        Self::with(Outlet::Task(wake))
    }

    fn with(outlet: Outlet) -> Self {
        Self(Mutex::new(Output { outlet, chunks: VecDeque::new(), written: 0, queued: 0 }))
    }

    /// Gives the face its connection, and a worker the job of reading it.
    pub fn connect(hub: &Hub, face: &Arc<Face>, socket: Socket) -> io::Result<()> {
        let Some(stream) = face.stream() else { return Ok(()) };
        let mut output = stream.0.lock();
        if matches!(output.outlet, Outlet::Down) {
            socket.set_nonblocking(true)?;
            let socket = Arc::new(socket);
            let source = Source::Stream { face: face.clone(), socket: socket.clone(), unfinished: Vec::new() };
            output.outlet = Outlet::Socket(socket, hub.crew.attach(hub.crew.next_worker(), source)?);
        }
        Ok(())
    }

    /// Drops the connection and the queue. The face may be connected again.
    pub fn disconnect(&self, hub: &Hub) {
        self.0.lock().end(hub, Outlet::Down);
    }

    pub fn close(&self, hub: &Hub) {
        self.0.lock().end(hub, Outlet::Closed);
    }

    pub fn queued_bytes(&self) -> usize {
        self.0.lock().queued
    }

    /// What waits here and in the kernel.
    pub fn backlog(&self) -> usize {
        let output = self.0.lock();
        output.queued
            + if let Outlet::Socket(socket, _) = &output.outlet { sys::socket::unsent_bytes(socket) } else { 0 }
    }

    /// Returns whether the frames have to wait for a reader that is behind.
    pub fn send(&self, hub: &Hub, buffer: &[u8], frames: &[Range<usize>]) -> bool {
        let output = self.0.lock();
        let is_behind = !output.chunks.is_empty();
        Self::write_or_queue(output, hub, buffer, frames);
        is_behind
    }

    fn write_or_queue(mut output: MutexGuard<'_, Output>, hub: &Hub, buffer: &[u8], mut frames: &[Range<usize>]) {
        let mut started = 0;
        match &output.outlet {
            Outlet::Down | Outlet::Closed => return hub.counters.add(Counter::SendErrors, frames.len()),
            Outlet::Socket(socket, attachment) if output.chunks.is_empty() => {
                // The reader meets the same error, and ends the connection.
                let Ok(unsent) = write_frames(socket, buffer, frames) else { return };
                (frames, started) = unsent;
                if frames.is_empty() {
                    return;
                }
                hub.crew.watch_output(*attachment, socket, true);
            }
            Outlet::Socket(..) => {}
            Outlet::Task(wake) => wake.notify_one(),
        }
        let (limits, before) = (hub.limits.load(), output.queued);
        let mut dropped = 0;
        for frame in frames {
            // A frame that is partly written must be finished, whatever the limit.
            let skip = std::mem::take(&mut started);
            if skip > 0 || output.queued + frame.len() <= limits.send_queue_bytes {
                output.enqueue(&buffer[frame.start + skip..frame.end]);
            } else {
                dropped += 1;
            }
        }
        let added = output.queued - before;
        let total = hub.queued_bytes.fetch_add(added, Relaxed) + added;
        drop(output);
        hub.counters.add(Counter::SendQueueDrops, dropped);
        if total > limits.total_send_queue_bytes {
            shed_longest_queue(hub);
        }
    }

    /// Writes from the queue, now that the socket has room.
    pub fn drain(&self, hub: &Hub) {
        let output = &mut *self.0.lock();
        let Outlet::Socket(socket, attachment) = &output.outlet else { return };
        let mut slices: SmallVec<[IoSlice<'_>; VECTORS]> =
            output.chunks.iter().take(VECTORS).map(|chunk| IoSlice::new(&chunk.bytes)).collect();
        if let Some(first) = slices.first_mut() {
            first.advance(output.written);
        }
        let written = write(socket, &slices).unwrap_or(output.queued);
        drop(slices);
        hub.queued_bytes.fetch_sub(written, Relaxed);
        output.queued -= written;
        output.written += written;
        while let Some(chunk) = output.chunks.pop_front_if(|chunk| chunk.bytes.len() <= output.written) {
            output.written -= chunk.bytes.len();
        }
        if output.chunks.is_empty() {
            hub.crew.watch_output(*attachment, socket, false);
        }
    }

    /// The next whole frames, for a task to send.
    pub fn take_chunk(&self, hub: &Hub) -> Option<Vec<u8>> {
        let mut output = self.0.lock();
        let bytes = output.chunks.pop_front()?.bytes;
        output.queued -= bytes.len();
        hub.queued_bytes.fetch_sub(bytes.len(), Relaxed);
        Some(bytes)
    }
}

impl Output {
    fn enqueue(&mut self, frame: &[u8]) {
        if self.chunks.back().is_none_or(|chunk| chunk.bytes.len() + frame.len() > CHUNK) {
            self.chunks.push_back(Chunk { bytes: Vec::with_capacity(CHUNK), frames: 0 });
        }
        if let Some(chunk) = self.chunks.back_mut() {
            chunk.bytes.extend_from_slice(frame);
            chunk.frames += 1;
            self.queued += frame.len();
        }
    }

    fn end(&mut self, hub: &Hub, next: Outlet) {
        match &self.outlet {
            Outlet::Closed => return,
            Outlet::Down => {}
            Outlet::Socket(socket, attachment) => {
                socket.shutdown(Shutdown::Both).ok();
                hub.crew.detach(*attachment);
            }
            Outlet::Task(wake) => wake.notify_one(),
        }
        hub.queued_bytes.fetch_sub(self.queued, Relaxed);
        *self = Self { outlet: next, chunks: VecDeque::new(), written: 0, queued: 0 };
    }
}

/// Keeps only the first chunk of the longest queue, since that one may be partly written.
#[cold]
fn shed_longest_queue(hub: &Hub) {
    let faces = hub.faces(|face| face.stream().is_some());
    let Some(longest) = faces.iter().filter_map(|face| face.stream()).max_by_key(|stream| stream.queued_bytes()) else {
        return;
    };
    let mut output = longest.0.lock();
    let kept = output.chunks.len().min(1);
    for chunk in output.chunks.split_off(kept) {
        output.queued -= chunk.bytes.len();
        hub.queued_bytes.fetch_sub(chunk.bytes.len(), Relaxed);
        hub.counters.add(Counter::SendQueueDrops, chunk.frames);
    }
}

fn write(socket: &Socket, slices: &[IoSlice<'_>]) -> io::Result<usize> {
    match socket.send_vectored_with_flags(slices, libc::MSG_NOSIGNAL) {
        Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => Ok(0),
        result => result,
    }
}

/// Returns the frames that were not written in full, and how much of the first of them was.
fn write_frames<'a>(
    socket: &Socket,
    buffer: &[u8],
    mut frames: &'a [Range<usize>],
) -> io::Result<(&'a [Range<usize>], usize)> {
    while !frames.is_empty() {
        let runs = frames.chunk_by(|a, b| a.end == b.start).take(VECTORS);
        let slices: SmallVec<[IoSlice<'_>; VECTORS]> =
            runs.map(|run| IoSlice::new(&buffer[run[0].start..run[run.len() - 1].end])).collect();
        let mut written = write(socket, &slices)?;
        let is_short = written < slices.iter().map(|slice| slice.len()).sum();
        while let [first, rest @ ..] = frames
            && first.len() <= written
        {
            (frames, written) = (rest, written - first.len());
        }
        if is_short {
            return Ok((frames, written));
        }
    }
    Ok((frames, 0))
}
