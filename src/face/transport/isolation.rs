//! Keeps one UDP peer's backlog from counting against the others.
//!
//! The kernel charges a socket for every datagram that has not left the host, even one that waits seconds for an ARP
//! reply from a neighbour that is switched off. On a shared socket that would bring congestion marks, and then drops,
//! to every face. So while a worker's socket is backed up, each peer that is sent to moves to a spare socket of the
//! same port. It keeps that for as long as it has a backlog there, which is then its own.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwap;

use crate::pipeline::Time;
use crate::sys::socket::unsent_bytes;
use crate::sys::udp::Socket;

/// They are opened with the listener, since a router that has given up root could not bind them later.
pub(in crate::face) const SPARE_SOCKETS: usize = 16;
/// A shared socket that holds more than this is backed up. It is half the default threshold for marking.
const BACKED_UP_BYTES: usize = 32 << 10;
/// How often a worker that is sending looks at the backlogs.
const CHECK_INTERVAL: Duration = Duration::from_millis(1);

/// The peer that each spare socket serves.
pub(super) type Assignments = [Option<SocketAddr>; SPARE_SOCKETS];

/// What one worker saw at its last check. No other thread writes it.
#[derive(Default)]
#[repr(align(128))]
struct WorkerView {
    next_check_nanos: AtomicU64,
    is_backed_up: AtomicBool,
    /// Every spare socket had a backlog too, so the congestion is not that of a few peers.
    is_exhausted: AtomicBool,
}

pub(in crate::face) struct Isolation {
    spares: [Arc<Socket>; SPARE_SOCKETS],
    assignments: ArcSwap<Assignments>,
    workers: Box<[WorkerView]>,
}

impl Isolation {
    pub fn new(spares: [Arc<Socket>; SPARE_SOCKETS], workers: usize) -> Self {
        let workers = (0..workers).map(|_| WorkerView::default()).collect();
        Self { spares, assignments: ArcSwap::default(), workers }
    }

    /// Gives spare sockets to those of `peers` that need one, and returns all assignments, unless there are none.
    #[inline]
    pub(super) fn assign(
        &self,
        worker_id: usize,
        peers: impl Iterator<Item = SocketAddr> + Clone,
    ) -> Option<Arc<Assignments>> {
        let current = self.assignments.load();
        if self.workers[worker_id].is_backed_up.load(Relaxed)
            && current.contains(&None)
            && peers.clone().any(|peer| !current.contains(&Some(peer)))
        {
            self.assignments.rcu(|current| with_peers(**current, peers.clone()));
            return Some(self.assignments.load_full());
        }
        if current.iter().all(Option::is_none) { None } else { Some(Arc::clone(&current)) }
    }

    /// The spare socket that serves `peer`.
    pub(super) fn socket_of(&self, assignments: &Assignments, peer: SocketAddr) -> Option<&Socket> {
        let index = assignments.iter().position(|assigned| *assigned == Some(peer))?;
        Some(&self.spares[index])
    }

    /// Call it after sending on `shared`. A socket that `was_full` is looked at even if no check is due.
    #[inline]
    pub(super) fn check(&self, worker_id: usize, now: Time, shared: &Socket, was_full: bool) {
        let view = &self.workers[worker_id];
        if now.as_nanos() < view.next_check_nanos.load(Relaxed) && !was_full {
            return;
        }
        view.next_check_nanos.store((now + CHECK_INTERVAL).as_nanos(), Relaxed);
        view.is_backed_up.store(unsent_bytes(shared) > BACKED_UP_BYTES, Relaxed);
        view.is_exhausted.store(self.release_drained() == SPARE_SOCKETS, Relaxed);
    }

    /// Frees the spare sockets that are empty, and returns how many stay assigned.
    fn release_drained(&self) -> usize {
        let before = self.assignments.load();
        let mut after = **before;
        for (peer, socket) in after.iter_mut().zip(&self.spares) {
            if peer.is_some() && unsent_bytes(socket) == 0 {
                *peer = None;
            }
        }
        if after != **before {
            // If another worker has changed them meanwhile, the next check tries again.
            self.assignments.compare_and_swap(&before, Arc::new(after));
        }
        after.iter().flatten().count()
    }

    /// The backlog that `peer` answers for. That of the shared socket counts only when no spare can be had.
    pub(super) fn backlog(&self, worker_id: usize, peer: SocketAddr, shared: &Socket) -> usize {
        match self.socket_of(&self.assignments.load(), peer) {
            Some(own) => unsent_bytes(own),
            None if self.workers[worker_id].is_exhausted.load(Relaxed) => unsent_bytes(shared),
            None => 0,
        }
    }
}

/// Assigns the free sockets to those of `peers` that have none.
fn with_peers(mut assignments: Assignments, peers: impl Iterator<Item = SocketAddr>) -> Assignments {
    for peer in peers {
        let Some(free) = assignments.iter().position(Option::is_none) else { break };
        if !assignments.contains(&Some(peer)) {
            assignments[free] = Some(peer);
        }
    }
    assignments
}
