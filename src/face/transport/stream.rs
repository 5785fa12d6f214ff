//! Unix and TCP connections, which carry frames back to back.
//!
//! A connection has one writer at a time, and no lock is held during a write. A worker that finds another one writing
//! leaves its frames in the send queue, for that writer to send. What the kernel does not take at once waits there too,
//! so a slow reader stalls nobody.

use std::io::{self, IoSlice, Read};
use std::net::Shutdown;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use smallvec::SmallVec;
use socket2::Socket;

use super::send_queue::{Chunk, SendQueue, SendQueueBudget};
use super::{Framing, Receiver, RxContext, RxMessage, RxStatus, Transport, TxBurst, TxOutput};
use crate::face::counters::{Counter, Counters};
use crate::face::peer::Peer;
use crate::face::uri::FaceUri;
use crate::sys;
use crate::sys::poll::Registration;
use crate::wire::{MAX_FRAME, WireError, tlv};

/// The most slices in one write.
const MAX_SLICES: usize = 128;
/// The most chunks of the send queue in one write.
const MAX_CHUNKS: usize = 16;
/// Any web page can make a browser send one of these to the TCP port on loopback. Passing over it as a malformed packet
/// would let the page put commands in the bytes that follow.
const WEB_REQUESTS: [&[u8]; 5] = [b"GET ", b"HEAD", b"POST", b"OPTI", b"\x16\x03\x01"];

/// One face's transport. It outlasts its connection, since a permanent TCP face is dialled again.
pub(in crate::face) struct StreamTransport {
    /// Taken before the queue's own lock.
    state: Mutex<State>,
    queue: SendQueue,
}

#[derive(Default)]
struct State {
    connection: Option<Arc<Connection>>,
    is_closed: bool,
    /// A worker is in a write, and will look at the queue when it returns.
    is_writing: bool,
    /// The socket was full, and the poller will say when it has room. Unless this or `is_writing`, the queue is empty.
    awaits_room: bool,
}

struct Connection {
    socket: Socket,
    /// The socket's entry in the poller of the worker that reads it.
    registration: Registration,
}

impl State {
    fn has(&self, connection: &Arc<Connection>) -> bool {
        self.connection.as_ref().is_some_and(|current| Arc::ptr_eq(current, connection))
    }
}

impl StreamTransport {
    /// A transport that has no connection yet.
    pub fn new(budget: &Arc<SendQueueBudget>) -> Arc<Self> {
        Arc::new(Self { state: Mutex::default(), queue: SendQueue::new(budget) })
    }

    /// Gives the transport a connection, and returns its receiving half. `remote` names the peer in logs.
    pub fn connect(
        self: &Arc<Self>,
        socket: Socket,
        remote: FaceUri,
        registration: Registration,
    ) -> io::Result<StreamReceiver> {
        socket.set_nonblocking(true)?;
        let mut state = self.state.lock();
        if state.is_closed {
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        registration.add(&socket)?;
        let connection = Arc::new(Connection { socket, registration });
        state.connection = Some(connection.clone());
        Ok(StreamReceiver { transport: self.clone(), connection, remote, partial_frame: Vec::new() })
    }

    /// Drops the connection and the queue. The shutdown also makes the receiver report that it has closed.
    fn drop_connection(&self, state: &mut State) {
        if let Some(connection) = state.connection.take() {
            connection.socket.shutdown(Shutdown::Both).ok();
        }
        state.is_writing = false;
        state.awaits_room = false;
        self.queue.clear();
    }

    fn send(&self, buffer: &[u8], output: &mut TxOutput, counters: &Counters) {
        let mut state = self.state.lock();
        let Some(connection) = state.connection.clone() else {
            output.fail(io::ErrorKind::NotConnected);
            return;
        };
        if state.is_writing || state.awaits_room {
            output.is_delayed = state.awaits_room;
            self.queue.push(buffer, &output.frames, counters);
            return;
        }
        state.is_writing = true;
        let unwritten = MutexGuard::unlocked(&mut state, || write_frames(&connection.socket, buffer, &output.frames));
        if !state.has(&connection) {
            return;
        }
        if !unwritten.partial.is_empty() || !unwritten.frames.is_empty() {
            self.queue.push_front(unwritten.partial, buffer, unwritten.frames, counters);
            self.finish_writing(&mut state, &connection);
        } else {
            self.write_queue(state, &connection);
        }
    }

    /// Makes one write from the queue, if it holds anything. The caller has become the writer, and ceases to be it.
    fn write_queue(&self, mut state: MutexGuard<'_, State>, connection: &Arc<Connection>) {
        let mut chunks: SmallVec<[Chunk; MAX_CHUNKS]> =
            std::iter::from_fn(|| self.queue.pop()).take(MAX_CHUNKS).collect();
        if !chunks.is_empty() {
            MutexGuard::unlocked(&mut state, || write_chunks(&connection.socket, &mut chunks));
            if !state.has(connection) {
                return;
            }
            self.queue.put_back(chunks.into_iter().filter(|chunk| !chunk.unwritten().is_empty()));
        }
        self.finish_writing(&mut state, connection);
    }

    /// Leaves whatever is still queued to the worker that reads the connection.
    fn finish_writing(&self, state: &mut State, connection: &Connection) {
        state.is_writing = false;
        let awaits_room = self.queue.bytes() > 0;
        if awaits_room != state.awaits_room {
            state.awaits_room = awaits_room;
            // This fails only if the worker has just dropped the receiver, and then nothing more will be written.
            connection.registration.watch_output(&connection.socket, awaits_room).ok();
        }
    }
}

impl Transport for StreamTransport {
    fn send_burst(&self, burst: &mut TxBurst<'_>) {
        for output in burst.outputs.iter_mut() {
            self.send(burst.bytes, output, burst.counters);
        }
    }

    fn backlog(&self, _worker_id: usize, _peer: Peer) -> usize {
        let connection = self.state.lock().connection.clone();
        self.queue.bytes() + connection.map_or(0, |connection| sys::socket::unsent_bytes(&connection.socket))
    }

    fn queued_bytes(&self) -> usize {
        self.queue.bytes()
    }

    fn disconnect(&self) {
        let mut state = self.state.lock();
        // With a reset, the kernel does not go on sending what the peer never acknowledged.
        if let Some(connection) = &state.connection {
            connection.socket.set_linger(Some(std::time::Duration::ZERO)).ok();
        }
        self.drop_connection(&mut state);
    }

    fn on_face_closed(&self) {
        let mut state = self.state.lock();
        state.is_closed = true;
        self.drop_connection(&mut state);
    }
}

/// Returns how many bytes the socket took. After an error they all count as taken: the receiver meets the same error,
/// and ends the connection.
fn write(socket: &Socket, slices: &[IoSlice<'_>]) -> usize {
    match socket.send_vectored_with_flags(slices, libc::MSG_NOSIGNAL) {
        Ok(written) => written,
        Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => 0,
        Err(_) => slices.iter().map(|slice| slice.len()).sum(),
    }
}

fn write_chunks(socket: &Socket, chunks: &mut [Chunk]) {
    let slices: SmallVec<[IoSlice<'_>; MAX_CHUNKS]> =
        chunks.iter().map(|chunk| IoSlice::new(chunk.unwritten())).collect();
    let mut written = write(socket, &slices);
    drop(slices);
    for chunk in chunks {
        let taken = written.min(chunk.unwritten().len());
        chunk.written += taken;
        written -= taken;
    }
}

/// What a full socket did not take.
struct Unwritten<'a> {
    /// The rest of a frame that is partly written.
    partial: &'a [u8],
    frames: &'a [Range<usize>],
}

fn write_frames<'a>(socket: &Socket, buffer: &'a [u8], mut frames: &'a [Range<usize>]) -> Unwritten<'a> {
    while !frames.is_empty() {
        let adjacent_frames = frames.chunk_by(|a, b| a.end == b.start).take(MAX_SLICES);
        let mut slices = SmallVec::<[IoSlice<'_>; MAX_SLICES]>::new();
        slices.extend(adjacent_frames.map(|run| IoSlice::new(&buffer[run[0].start..run[run.len() - 1].end])));
        let mut written = write(socket, &slices);
        let is_full = written < slices.iter().map(|slice| slice.len()).sum();
        while let [first, rest @ ..] = frames
            && written > 0
        {
            if written < first.len() {
                return Unwritten { partial: &buffer[first.start + written..first.end], frames: rest };
            }
            written -= first.len();
            frames = rest;
        }
        if is_full {
            break;
        }
    }
    Unwritten { partial: &[], frames }
}

/// The receiving half of one connection. Dropping it disconnects the transport.
pub(in crate::face) struct StreamReceiver {
    transport: Arc<StreamTransport>,
    connection: Arc<Connection>,
    remote: FaceUri,
    /// The start of a frame whose end has not arrived.
    partial_frame: Vec<u8>,
}

impl Receiver for StreamReceiver {
    fn recv_burst(&mut self, cx: RxContext<'_>, deliver: &mut dyn FnMut(&[RxMessage<'_>])) -> RxStatus {
        let buffer = &mut cx.buffers.stream;
        let carried = self.partial_frame.len();
        let filled = match (&self.connection.socket).read(&mut buffer[carried..]) {
            Ok(count @ 1..) => carried + count,
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                return RxStatus::Drained;
            }
            Ok(0) | Err(_) => return RxStatus::Closed,
        };
        buffer[..carried].copy_from_slice(&self.partial_frame);
        let (bytes, rest) = split_whole_frames(&buffer[..filled]);
        if !bytes.is_empty() {
            deliver(&[RxMessage { framing: Framing::Elements, ..RxMessage::single(Peer::Connected, bytes) }]);
        }
        let Some(rest) = rest else {
            cx.counters.add_for(Counter::BrokenStreams, 1, &self.remote);
            return RxStatus::Closed;
        };
        self.partial_frame.clear();
        self.partial_frame.extend_from_slice(rest);
        if filled == buffer.len() { RxStatus::Busy } else { RxStatus::Drained }
    }

    fn on_writable(&mut self) {
        let mut state = self.transport.state.lock();
        if state.has(&self.connection) && !state.is_writing {
            state.is_writing = true;
            self.transport.write_queue(state, &self.connection);
        }
    }
}

/// Returns the whole frames at the start of `bytes`, and the start of the next. That is `None` if the stream is broken:
/// after an element that is too long, there is no telling where the next one starts.
fn split_whole_frames(bytes: &[u8]) -> (&[u8], Option<&[u8]>) {
    if WEB_REQUESTS.iter().any(|request| bytes.starts_with(request)) {
        return (&[], None);
    }
    let mut end = 0;
    loop {
        let (whole, rest) = bytes.split_at(end);
        let size = match tlv::split_header(rest) {
            Ok((_, length, value)) => length.saturating_add((rest.len() - value.len()) as u64),
            Err(WireError::Truncated) => return (whole, Some(rest)),
            Err(_) => return (whole, None),
        };
        if size > MAX_FRAME as u64 {
            return (whole, None);
        }
        if size > rest.len() as u64 {
            return (whole, Some(rest));
        }
        end += size as usize;
    }
}

impl AsFd for StreamReceiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.connection.socket.as_fd()
    }
}

impl Drop for StreamReceiver {
    fn drop(&mut self) {
        let mut state = self.transport.state.lock();
        if state.has(&self.connection) {
            self.transport.drop_connection(&mut state);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use socket2::{Domain, Type};

    use super::*;
    use crate::face::options::Limits;
    use crate::sys::poll::Poller;

    const WRITERS: u8 = 4;
    const FRAMES_EACH: usize = 250;
    const FRAME_BYTES: usize = 5000;

    #[test]
    fn concurrent_writers_on_a_socket_that_keeps_filling_up_never_mix_or_reorder_frames() {
        for _ in 0..5 {
            let (ours, theirs) = Socket::pair(Domain::UNIX, Type::STREAM, None).unwrap();
            // A buffer this small takes a frame in two pieces.
            ours.set_send_buffer_size(4096).unwrap();
            theirs.set_nonblocking(true).unwrap();
            let budget = Arc::new(SendQueueBudget::default());
            budget.set_limits(&Limits::default());
            let transport = StreamTransport::new(&budget);
            let registration = Registration::new(Arc::new(Poller::new().unwrap()), 1);
            let mut receiver = transport.connect(ours, FaceUri::Null, registration).unwrap();
            let mut received = Vec::new();
            std::thread::scope(|scope| {
                for writer in 0..WRITERS {
                    let transport = &transport;
                    scope.spawn(move || send_numbered_frames(transport, writer));
                }
                let deadline = Instant::now() + Duration::from_secs(60);
                while received.len() < usize::from(WRITERS) * FRAMES_EACH * FRAME_BYTES {
                    assert!(Instant::now() < deadline, "bytes were lost");
                    // This ends with an error as soon as the socket is empty.
                    (&theirs).read_to_end(&mut received).ok();
                    receiver.on_writable();
                }
            });
            let mut counts = [0; WRITERS as usize];
            for frame in received.chunks(FRAME_BYTES) {
                let count = counts.get_mut(usize::from(frame[0])).expect("frames were mixed");
                assert!(frame == numbered_frame(frame[0], *count), "frames were mixed or reordered");
                *count += 1;
            }
        }
    }

    fn numbered_frame(writer: u8, number: usize) -> Vec<u8> {
        [writer, number as u8].repeat(FRAME_BYTES / 2)
    }

    fn send_numbered_frames(transport: &StreamTransport, writer: u8) {
        let counters = Counters::new();
        for number in 0..FRAMES_EACH {
            let mut output = TxOutput::new();
            output.frames.push(0..FRAME_BYTES);
            transport.send(&numbered_frame(writer, number), &mut output, &counters);
            std::thread::yield_now();
        }
    }
}
