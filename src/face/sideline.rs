//! Keeps one UDP peer from overflowing the receive buffer that it shares with the others.
//!
//! Each worker has a second socket on the port, the sideline, and reads the two in turn. When the first fills up, the
//! peer that sends most is steered to the second, where what it sends in excess displaces only its like.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::FaceUri;
use super::counters::{Counter, Counters};
use crate::pipeline::Time;
use crate::sys::udp::{Received, Socket};
use crate::sys::{self, steer};

const MAX_PEERS: usize = 16;
/// A peer that has been there this long leaves when another comes, so that a past burst is not held against it.
const TERM: Duration = Duration::from_secs(10);
/// How often a socket whose every read is full has its buffer looked at.
const CHECK_INTERVAL: Duration = Duration::from_millis(1);
/// The share of the buffer from which on it counts as filling up.
const CROWDED: f32 = 0.25;

/// The steering of one port.
pub(super) struct Sideline {
    workers: usize,
    is_spread: bool,
    peers: Mutex<VecDeque<(SocketAddr, Time)>>,
}

impl Sideline {
    /// `socket` is any of the port's.
    pub fn start(socket: &Socket, workers: usize, is_spread: bool) -> io::Result<Arc<Self>> {
        steer::divide_datagrams(socket, workers, is_spread, std::iter::empty())?;
        Ok(Arc::new(Self { workers, is_spread, peers: Mutex::default() }))
    }

    /// Returns whether the peer is new there.
    fn add(&self, socket: &Socket, now: Time, peer: SocketAddr) -> bool {
        let mut peers = self.peers.lock();
        if peers.iter().any(|(listed, _)| *listed == peer) {
            return false;
        }
        while peers.len() >= MAX_PEERS || peers.front().is_some_and(|(_, since)| now - *since > TERM) {
            peers.pop_front();
        }
        peers.push_back((peer, now));
        steer::divide_datagrams(socket, self.workers, self.is_spread, peers.iter().map(|(peer, _)| *peer)).is_ok()
    }
}

/// One worker's watch on its first socket.
pub(super) struct Lookout {
    sideline: Arc<Sideline>,
    next_check: Time,
    suspect: Option<SocketAddr>,
}

impl Lookout {
    pub fn new(sideline: Arc<Sideline>) -> Self {
        Self { sideline, next_check: Time::ZERO, suspect: None }
    }

    /// Call it after each read. A peer is moved once it has been the heaviest at two checks in a row.
    #[inline]
    pub fn check(&mut self, now: Time, socket: &Socket, received: &Received, counters: &Counters) {
        if !received.is_full() || now < self.next_check {
            return;
        }
        self.next_check = now + CHECK_INTERVAL;
        let heaviest = (sys::socket::receive_buffer_use(socket) > CROWDED).then(|| heaviest_peer(received)).flatten();
        if let Some(peer) = std::mem::replace(&mut self.suspect, heaviest).filter(|peer| Some(*peer) == heaviest)
            && self.sideline.add(socket, now, peer)
        {
            counters.add_for(Counter::PeersSidelined, 1, FaceUri::Udp(peer));
        }
    }
}

/// The peer that sent more than a third of the burst's messages, or else such a host, with port 0.
#[cold]
fn heaviest_peer(received: &Received) -> Option<SocketAddr> {
    let mut peers: Vec<_> = received.iter().map(|run| run.path.peer).collect();
    peers.sort_unstable();
    let heaviest = |is_same: fn(&SocketAddr, &SocketAddr) -> bool| {
        let most = peers.chunk_by(is_same).max_by_key(|messages| messages.len())?;
        (most.len() * 3 > peers.len()).then_some(most[0])
    };
    heaviest(|a, b| a == b).or_else(|| Some(SocketAddr::new(heaviest(|a, b| a.ip() == b.ip())?.ip(), 0)))
}
