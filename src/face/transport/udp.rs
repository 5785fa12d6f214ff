//! UDP, unicast and multicast. All faces of a listener share its sockets, so one system call sends for all of them.

use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use smallvec::SmallVec;

use super::isolation::Isolation;
use super::overflow::HeavyHitterDetector;
use super::{Framing, Receiver, RxContext, RxMessage, RxStatus, Transport, TxBurst, TxOutput};
use crate::face::peer::Peer;
use crate::sys;
use crate::sys::udp::{Batch, Fault, MAX_BURST, Path, Socket, Undelivered};
use crate::wire::{MAX_FRAME, tlv, types};

/// From this many messages in one read, a socket costs less outside the poller.
const HOT_BURST: usize = 8;
/// An unassigned NDNLPv2 header, of the kind that a receiver must ignore.
const PADDING: u32 = 828;

pub(in crate::face) struct UdpTransport {
    /// The workers divide these among themselves.
    sockets: Vec<Arc<Socket>>,
    isolation: Option<Isolation>,
    /// Sends path MTU probes over IPv4. IPv6 needs none, since its routers report every datagram that is too long.
    prober: Option<Arc<Socket>>,
}

impl UdpTransport {
    /// For a listener, with one socket for each worker.
    pub fn unicast(sockets: Vec<Arc<Socket>>, isolation: Isolation, prober: Option<Arc<Socket>>) -> Self {
        Self { sockets, isolation: Some(isolation), prober }
    }

    /// For the one face of a multicast group.
    pub fn multicast(socket: Socket) -> Self {
        Self { sockets: vec![Arc::new(socket)], isolation: None, prober: None }
    }

    fn socket(&self, worker_id: usize) -> &Socket {
        &self.sockets[worker_id % self.sockets.len()]
    }
}

impl Transport for UdpTransport {
    fn send_burst(&self, burst: &mut TxBurst<'_>) {
        let shared = self.socket(burst.worker_id);
        let all = 0..burst.outputs.len();
        let Some(isolation) = &self.isolation else {
            send(shared, burst, all);
            return;
        };
        match isolation.assign(burst.worker_id, burst.outputs.iter().filter_map(address)) {
            None => send(shared, burst, all),
            Some(assignments) => {
                let mut others = SmallVec::<[usize; 64]>::new();
                for index in all {
                    match address(&burst.outputs[index]).and_then(|peer| isolation.socket_of(&assignments, peer)) {
                        Some(own) => send(own, burst, [index]),
                        None => others.push(index),
                    }
                }
                send(shared, burst, others);
            }
        }
        let mut faults = burst.outputs.iter().flat_map(|output| &output.faults);
        let was_full = faults.any(|fault| matches!(fault, Fault::Full { .. }));
        isolation.check(burst.worker_id, burst.now, shared, was_full);
    }

    fn uses_gso(&self) -> bool {
        self.sockets[0].max_segment() > 0
    }

    fn path_mtu(&self, peer: Peer, local_address: Option<IpAddr>) -> Option<usize> {
        let Peer::Udp(peer) = peer else { return None };
        let path = Path { peer, source: local_address };
        let mtu = sys::udp::max_datagram(path).ok()?.min(MAX_FRAME);
        if let Some(prober) = &self.prober
            && !peer.ip().is_loopback()
        {
            send_probe(prober, path, mtu);
        }
        Some(mtu)
    }

    fn backlog(&self, worker_id: usize, peer: Peer) -> usize {
        match (&self.isolation, peer) {
            (Some(isolation), Peer::Udp(peer)) => isolation.backlog(worker_id, peer, self.socket(worker_id)),
            _ => sys::socket::unsent_bytes(self.socket(worker_id)),
        }
    }
}

/// Sends an idle frame of `size` bytes that routers must not fragment. One that would have to answers with ICMP, from
/// which the kernel learns. Only probes carry that bit, so a path that filters ICMP loses no real packet.
fn send_probe(socket: &Socket, path: Path, size: usize) {
    // The LpPacket's type and length take four bytes, and those of the padding six.
    let padding = vec![0; size.saturating_sub(4 + 6)];
    let mut frame = Vec::new();
    tlv::put_header(&mut frame, types::LP_PACKET, tlv::size(PADDING, padding.len()));
    tlv::put(&mut frame, PADDING, &padding);
    let mut batch = Batch::new();
    batch.to(path, 0, 0);
    batch.push(0..frame.len());
    socket.send(&mut batch, &frame, false, |_, _| {});
}

fn address(output: &TxOutput) -> Option<SocketAddr> {
    if let Peer::Udp(address) = output.peer { Some(address) } else { None }
}

/// Sends the burst's outputs at these `indexes`, with one system call.
#[inline]
fn send(socket: &Socket, burst: &mut TxBurst<'_>, indexes: impl IntoIterator<Item = usize>) {
    for index in indexes {
        let output = &burst.outputs[index];
        let Some(peer) = address(output) else { continue };
        let max_segment = output.max_segment.min(socket.max_segment());
        burst.batch.to(Path { peer, source: output.local_address }, max_segment, index);
        for frame in &output.frames {
            burst.batch.push(frame.clone());
        }
    }
    socket.send(burst.batch, burst.bytes, false, |index, fault| burst.outputs[index].faults.push(fault));
}

pub(in crate::face) struct UdpReceiver {
    socket: Arc<Socket>,
    group: Option<Peer>,
    detector: Option<HeavyHitterDetector>,
}

impl UdpReceiver {
    /// With a `detector`, senders that flood this socket are steered to an overflow socket.
    pub fn unicast(socket: Arc<Socket>, detector: Option<HeavyHitterDetector>) -> Self {
        Self { socket, group: None, detector }
    }

    /// For a socket that receives only what is sent to `group`.
    pub fn multicast(socket: Socket, group: SocketAddr) -> Self {
        Self { socket: Arc::new(socket), group: Some(Peer::Udp(group)), detector: None }
    }
}

impl Receiver for UdpReceiver {
    fn recv_burst(&mut self, cx: RxContext<'_>, deliver: &mut dyn FnMut(&[RxMessage<'_>])) -> RxStatus {
        let received = &mut cx.buffers.datagrams;
        // An error here is an ICMP report about something that we sent. The poller reports it too, for `on_error`.
        let Ok(count @ 1..) = self.socket.receive(received, false) else { return RxStatus::Drained };
        if let Some(detector) = &mut self.detector {
            detector.check(cx.now, &self.socket, received, cx.counters);
        }
        let mut messages = SmallVec::<[RxMessage<'_>; MAX_BURST]>::new();
        let mut frames_were_coalesced = false;
        for run in received.iter() {
            frames_were_coalesced |= run.bytes.len() > run.segment;
            messages.push(RxMessage {
                sender: Peer::Udp(run.path.peer),
                group: self.group,
                local_address: run.path.source,
                bytes: run.bytes,
                framing: Framing::Segments(run.segment),
            });
        }
        deliver(&messages);
        if count >= HOT_BURST {
            RxStatus::Hot
        } else if count > 1 || frames_were_coalesced {
            RxStatus::Busy
        } else {
            RxStatus::Drained
        }
    }

    fn on_error(&mut self, report: &mut dyn FnMut(Peer, Undelivered)) {
        self.socket.take_errors(|peer, cause| report(Peer::Udp(peer), cause));
    }
}

impl AsFd for UdpReceiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
