//! NDN directly over Ethernet. All faces on one interface share its rings.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::{Receiver, RxContext, RxMessage, RxStatus, Transport, TxBurst};
use crate::face::counters::Counter;
use crate::face::peer::Peer;
use crate::face::uri::Mac;
use crate::sys::ethernet;
use crate::sys::udp::Undelivered;
use crate::wire::tlv;

#[derive(Default)]
pub(in crate::face) struct EthernetTransport {
    /// A worker locks its ring once for each burst, and shares it only if the device has too few queues. There are no
    /// rings while the interface is missing.
    rings: ArcSwap<Vec<Mutex<ethernet::Sender>>>,
    has_carrier: AtomicBool,
}

impl EthernetTransport {
    pub fn set_rings(&self, rings: Vec<ethernet::Sender>) {
        self.rings.store(Arc::new(rings.into_iter().map(Mutex::new).collect()));
    }

    pub fn set_carrier(&self, has_carrier: bool) {
        self.has_carrier.store(has_carrier, Relaxed);
    }
}

impl Transport for EthernetTransport {
    fn send_burst(&self, burst: &mut TxBurst<'_>) {
        let rings = self.rings.load();
        if rings.is_empty() || !self.has_carrier.load(Relaxed) {
            for output in burst.outputs.iter_mut() {
                output.fail(std::io::ErrorKind::NetworkDown);
            }
            return;
        }
        let mut ring = rings[burst.worker_id % rings.len()].lock();
        for output in burst.outputs.iter() {
            let Peer::Ether(destination) = output.peer else { continue };
            for frame in &output.frames {
                ring.push(destination.0, &burst.bytes[frame.clone()]);
            }
        }
        let dropped = ring.flush();
        burst.counters.add(Counter::SendQueueDrops, dropped);
    }

    fn backlog(&self, worker_id: usize, _peer: Peer) -> usize {
        let rings = self.rings.load();
        if rings.is_empty() { 0 } else { rings[worker_id % rings.len()].lock().backlog() }
    }
}

pub(in crate::face) struct EthernetReceiver {
    pub ring: ethernet::Receiver,
    pub own_address: Mac,
    pub group: Option<Mac>,
    /// The ring gets what AF_XDP should have had, which is worth telling the operator.
    pub is_xdp_fallback: bool,
}

impl Receiver for EthernetReceiver {
    fn recv_burst(&mut self, cx: RxContext<'_>, deliver: &mut dyn FnMut(&[RxMessage<'_>])) -> RxStatus {
        let count = self.ring.receive(|frames| {
            let mut messages = SmallVec::<[RxMessage<'_>; ethernet::MAX_BURST]>::new();
            messages.extend(frames.iter().filter_map(|frame| to_message(frame, self.own_address, self.group)));
            if self.is_xdp_fallback {
                cx.counters.add(Counter::XdpFallbacks, messages.len());
            }
            deliver(&messages);
        });
        // Looking at a ring takes no system call, so any frame at all is reason to look again.
        if count > 0 { RxStatus::Busy } else { RxStatus::Drained }
    }

    fn on_error(&mut self, _report: &mut dyn FnMut(Peer, Undelivered)) {
        self.ring.clear_error();
    }
}

/// `None` if the frame is not from another station, or is neither for us nor for our group.
#[inline]
fn to_message<'a>(frame: &ethernet::Frame<'a>, own_address: Mac, group: Option<Mac>) -> Option<RxMessage<'a>> {
    let source = Mac(frame.source);
    let destination = Mac(frame.destination);
    if source == own_address || source.is_group() {
        return None;
    }
    // A short frame has padding after its element. One with no whole element goes on, to be counted as malformed.
    let unpadded = tlv::split(frame.payload).map_or(frame.payload, |(element, _)| element.wire);
    let message = RxMessage::single(Peer::Ether(source), unpadded);
    if destination == own_address {
        Some(message)
    } else if Some(destination) == group {
        Some(RxMessage { group: Some(Peer::Ether(destination)), ..message })
    } else {
        None
    }
}

impl AsFd for EthernetReceiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.ring.as_fd()
    }
}
