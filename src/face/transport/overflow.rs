//! Keeps one UDP peer from filling the receive buffer that it shares with the others.
//!
//! Each worker has a second socket on the port, the overflow socket, and reads the two in turn. When the first fills
//! up, the peer that sends most is steered to the second, where its excess displaces only that of other heavy senders.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use crate::face::counters::{Counter, Counters};
use crate::face::uri::FaceUri;
use crate::pipeline::Time;
use crate::sys::udp::{Received, Socket};
use crate::sys::{self, steer};

const MAX_HEAVY_HITTERS: usize = 16;
/// A peer that has been listed this long is taken off when another comes, so that a past burst is not held against it.
const LISTING_LIFETIME: Duration = Duration::from_secs(10);
/// While every read of a socket is a full burst, its buffer is checked this often.
const CHECK_INTERVAL: Duration = Duration::from_millis(1);
/// A buffer counts as filling up once this share of it is taken.
const BUFFER_THRESHOLD: f32 = 0.25;

/// Decides which socket of one port gets each datagram.
pub(in crate::face) struct Steering {
    workers: usize,
    is_spread: bool,
    /// The peers that go to the overflow sockets, and since when.
    heavy_hitters: Mutex<VecDeque<(SocketAddr, Time)>>,
}

impl Steering {
    /// `socket` is any of the port's.
    pub fn start(socket: &Socket, workers: usize, is_spread: bool) -> io::Result<Arc<Self>> {
        steer::divide_datagrams(socket, workers, is_spread, std::iter::empty())?;
        Ok(Arc::new(Self { workers, is_spread, heavy_hitters: Mutex::default() }))
    }

    /// Steers a peer to the overflow sockets. Returns false if it was there already, or the kernel refused.
    fn add_heavy_hitter(&self, socket: &Socket, now: Time, peer: SocketAddr) -> bool {
        let mut listed = self.heavy_hitters.lock();
        if listed.iter().any(|(address, _)| *address == peer) {
            return false;
        }
        listed.retain(|(_, since)| now - *since <= LISTING_LIFETIME);
        if listed.len() >= MAX_HEAVY_HITTERS {
            listed.pop_front();
        }
        listed.push_back((peer, now));
        let addresses = listed.iter().map(|(address, _)| *address);
        steer::divide_datagrams(socket, self.workers, self.is_spread, addresses).is_ok()
    }
}

/// Watches one worker's first socket. The overflow socket holds only heavy senders, so it is not searched for more.
pub(in crate::face) struct HeavyHitterDetector {
    steering: Arc<Steering>,
    next_check: Time,
    /// The heaviest sender at the previous check.
    suspect: Option<SocketAddr>,
}

impl HeavyHitterDetector {
    pub fn new(steering: Arc<Steering>) -> Self {
        Self { steering, next_check: Time::ZERO, suspect: None }
    }

    /// Call it after each read. A peer is moved once it has been the heaviest at two checks in a row.
    #[inline]
    pub(super) fn check(&mut self, now: Time, socket: &Socket, received: &Received, counters: &Counters) {
        if !received.is_full() || now < self.next_check {
            return;
        }
        self.next_check = now + CHECK_INTERVAL;
        let is_filling_up = sys::socket::receive_buffer_use(socket) > BUFFER_THRESHOLD;
        let previous_suspect = self.suspect;
        self.suspect = if is_filling_up { heaviest_sender(received) } else { None };
        if let Some(peer) = self.suspect
            && self.suspect == previous_suspect
            && self.steering.add_heavy_hitter(socket, now, peer)
        {
            counters.add_for(Counter::PeersSidelined, 1, FaceUri::Udp(peer));
        }
    }
}

/// The peer that sent more than a third of the burst's messages. Failing that, such a host, with port 0.
#[cold]
fn heaviest_sender(received: &Received) -> Option<SocketAddr> {
    let mut senders: Vec<_> = received.iter().map(|run| run.path.peer).collect();
    senders.sort_unstable();
    if let Some(peer) = dominant(&senders) {
        return Some(peer);
    }
    for sender in &mut senders {
        sender.set_port(0);
    }
    dominant(&senders)
}

/// The address that makes up more than a third of a sorted list.
fn dominant(sorted: &[SocketAddr]) -> Option<SocketAddr> {
    let longest_run = sorted.chunk_by(|a, b| a == b).max_by_key(|run| run.len())?;
    (longest_run.len() * 3 > sorted.len()).then_some(longest_run[0])
}
