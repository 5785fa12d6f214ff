//! Transports move frames to and from the kernel, in bursts. They know peers by address, and know nothing of faces.
//!
//! A transport has two halves. All workers share its sending half, the [`Transport`], which may serve many faces. Each
//! of its sockets or rings is a [`Receiver`], which belongs to the one worker that reads it. A worker makes one dynamic
//! call for each burst.

pub(super) mod ethernet;
pub(super) mod internal;
pub(super) mod isolation;
pub(super) mod null;
pub(super) mod overflow;
pub(super) mod send_queue;
pub(super) mod stream;
pub(super) mod udp;
pub(super) mod websocket;

use std::io;
use std::net::IpAddr;
use std::ops::Range;
use std::os::fd::AsFd;

use crate::face::counters::Counters;
use crate::face::peer::Peer;
use crate::pipeline::Time;
use crate::sys::udp::{Batch, Fault, Received, Undelivered};

/// The most bytes that one read takes from a stream.
const STREAM_READ_BYTES: usize = 256 << 10;

/// The sending half of a transport. No method may block.
pub(super) trait Transport: Send + Sync {
    /// Sends every frame of the burst, or queues it, or drops and counts it.
    fn send_burst(&self, burst: &mut TxBurst<'_>);

    /// Whether frames of one size cost less to send if they are side by side.
    fn uses_gso(&self) -> bool {
        false
    }

    /// The bytes that have been sent to `peer` and have not left this host yet. Congestion marking goes by this.
    fn backlog(&self, _worker_id: usize, _peer: Peer) -> usize {
        0
    }

    /// The longest frame that reaches `peer` without IP fragmentation. Asking may also probe the path, so that a later
    /// answer is lower. It takes a few system calls.
    fn path_mtu(&self, _peer: Peer, _local_address: Option<IpAddr>) -> Option<usize> {
        None
    }

    /// The part of the backlog that is in the router's own memory.
    fn queued_bytes(&self) -> usize {
        0
    }

    /// Ends the present connection, if the transport has such a thing.
    fn disconnect(&self) {}

    /// Called when a face on this transport has closed. A transport that serves only that face shuts down.
    fn on_face_closed(&self) {}
}

/// The receiving half of a transport. Its descriptor is readable while frames wait. No method may block.
pub(super) trait Receiver: AsFd + Send {
    /// Reads once, and lends what arrived to `deliver`.
    fn recv_burst(&mut self, cx: RxContext<'_>, deliver: &mut dyn FnMut(&[RxMessage<'_>])) -> RxStatus;

    /// Called when the descriptor reports an error. Calls `report` for each frame that is known not to have arrived.
    fn on_error(&mut self, _report: &mut dyn FnMut(Peer, Undelivered)) {}

    /// Called when the descriptor has room to write, if the transport asked to be told.
    fn on_writable(&mut self) {}
}

/// What a worker lends to a receiver for one read.
pub(super) struct RxContext<'a> {
    pub now: Time,
    pub buffers: &'a mut RxBuffers,
    pub counters: &'a Counters,
}

/// One worker's receive buffers, which all its receivers use in turn.
pub(super) struct RxBuffers {
    datagrams: Received,
    stream: Vec<u8>,
}

impl RxBuffers {
    pub fn new() -> Self {
        Self { datagrams: Received::new(), stream: vec![0; STREAM_READ_BYTES] }
    }
}

/// One or more frames that arrived together from one sender.
#[derive(Clone, Copy)]
pub(super) struct RxMessage<'a> {
    pub sender: Peer,
    /// The multicast group that they were sent to, if any. They then belong to the group's face.
    pub group: Option<Peer>,
    /// Our address that they were sent to, if the socket has several.
    pub local_address: Option<IpAddr>,
    pub bytes: &'a [u8],
    pub framing: Framing,
}

impl<'a> RxMessage<'a> {
    /// A message of one frame.
    #[inline]
    pub fn single(sender: Peer, frame: &'a [u8]) -> Self {
        let framing = Framing::Segments(frame.len().max(1));
        Self { sender, group: None, local_address: None, bytes: frame, framing }
    }
}

/// Where one frame of a message ends and the next begins.
#[derive(Clone, Copy)]
pub(super) enum Framing {
    /// Each frame has this size, which is not 0. The last may be shorter.
    Segments(usize),
    /// Each frame is one whole TLV element.
    Elements,
}

/// What a worker should do with a receiver after a read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RxStatus {
    /// Wait until its descriptor is readable.
    Drained,
    /// Read it again without asking the poller, since more is probably waiting.
    Busy,
    /// As `Busy`, and so many datagrams arrive that the socket costs less outside the poller.
    Hot,
    /// Drop it: the connection has ended.
    Closed,
}

/// All that one worker sends on one transport in one round.
pub(super) struct TxBurst<'a> {
    pub worker_id: usize,
    pub now: Time,
    /// The buffer that holds every frame.
    pub bytes: &'a [u8],
    pub outputs: &'a mut [TxOutput],
    /// The worker's scratch space for `sendmmsg`.
    pub batch: &'a mut Batch,
    pub counters: &'a Counters,
}

impl TxBurst<'_> {
    pub fn frame_count(&self) -> usize {
        self.outputs.iter().map(|output| output.frames.len()).sum()
    }
}

/// The frames of a burst that go to one peer, and what became of them.
pub(super) struct TxOutput {
    pub peer: Peer,
    /// Our address to send from, if the socket has several.
    pub local_address: Option<IpAddr>,
    /// The longest datagram that may be sent to this peer with GSO.
    pub max_segment: usize,
    /// Where each frame is in [`TxBurst::bytes`].
    pub frames: Vec<Range<usize>>,
    /// Set by the transport: what went wrong.
    pub faults: Vec<Fault>,
    /// Set by the transport: the frames had to queue behind others, because the peer reads slowly.
    pub is_delayed: bool,
}

impl TxOutput {
    /// Reports that none of its frames can be sent.
    #[cold]
    pub fn fail(&mut self, cause: io::ErrorKind) {
        if !self.frames.is_empty() {
            self.faults.push(Fault::Failed { datagrams: self.frames.len(), error: cause.into() });
        }
    }

    pub fn new() -> Self {
        Self {
            peer: Peer::Connected,
            local_address: None,
            max_segment: 0,
            frames: Vec::new(),
            faults: Vec::new(),
            is_delayed: false,
        }
    }
}
