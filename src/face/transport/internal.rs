//! The transport of an in-process face: the frames that wait for its task.
//!
//! Such a task is far slower than a worker, so a neighbour can always fill a queue. Frames under `/localhost`, which
//! only local faces can send, have a queue of their own, and the two queues take turns. So do the faces in the
//! neighbours' queue. The local queue keeps the order of arrival, since one key may sign on several faces, and its
//! timestamps must rise. In a full queue the face that has the most frames there loses its newest.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Transport, TxBurst};
use crate::face::counters::Counter;
use crate::wire::{Frame, Packet, Scope};

const MAX_QUEUE_FRAMES: usize = 4096;

/// The IncomingFaceId of a frame.
type Sender = Option<u64>;

/// Any worker may push; one task receives.
#[derive(Default)]
pub(crate) struct InternalTransport {
    queues: Mutex<Queues>,
    filled: Notify,
    is_closed: AtomicBool,
}

#[derive(Default)]
struct Queues {
    neighbours: RoundRobinQueue,
    local: FifoQueue,
    is_local_turn: bool,
}

#[derive(Default)]
struct FifoQueue {
    /// By the number of their arrival.
    frames: BTreeMap<u64, (Sender, Vec<u8>)>,
    /// The arrival numbers of each sender's frames.
    held: HashMap<Sender, VecDeque<u64>>,
    arrivals: u64,
}

/// Each sender has at most one frame in a round.
#[derive(Default)]
struct RoundRobinQueue {
    /// By round, then in order of arrival.
    frames: BTreeMap<(u64, u64), (Sender, Vec<u8>)>,
    /// The rounds in which a sender has frames.
    rounds: HashMap<Sender, Range<u64>>,
    round: u64,
    arrivals: u64,
}

impl InternalTransport {
    /// Returns `false` if a frame, this one or another, was dropped.
    fn push(&self, wire: &[u8]) -> bool {
        let Ok(Frame { headers, packet }) = Frame::parse(wire) else { return false };
        let is_local = match packet {
            Packet::Interest(interest) | Packet::Nack(_, interest) => interest.name().scope() == Scope::Host,
            Packet::Data(data) => data.name().scope() == Scope::Host,
            Packet::Probe(_) | Packet::Idle => false,
        };
        let sender = headers.incoming_face;
        let frame = wire.to_vec();
        let mut queues = self.queues.lock();
        let had_room = if is_local { queues.local.push(sender, frame) } else { queues.neighbours.push(sender, frame) };
        drop(queues);
        self.filled.notify_one();
        had_room
    }

    /// The frame whose turn it is, or `None` once the face has closed. Cancelling the call loses none.
    pub async fn recv(&self) -> Option<Vec<u8>> {
        // A queue that never empties must not keep the runtime's one thread from accepting applications.
        tokio::task::coop::consume_budget().await;
        loop {
            if let Some(frame) = self.pop() {
                return Some(frame);
            }
            if self.is_closed.load(Acquire) {
                return None;
            }
            self.filled.notified().await;
        }
    }

    /// The frame whose turn it is, if any waits.
    pub fn pop(&self) -> Option<Vec<u8>> {
        let mut queues = self.queues.lock();
        for _ in 0..2 {
            queues.is_local_turn = !queues.is_local_turn;
            let frame = if queues.is_local_turn { queues.local.pop() } else { queues.neighbours.pop() };
            if frame.is_some() {
                return frame;
            }
        }
        None
    }
}

impl Transport for InternalTransport {
    fn send_burst(&self, burst: &mut TxBurst<'_>) {
        for frame in burst.outputs.iter().flat_map(|output| &output.frames) {
            if !self.push(&burst.bytes[frame.clone()]) {
                burst.counters.add(Counter::SendQueueDrops, 1);
            }
        }
    }

    fn on_face_closed(&self) {
        self.is_closed.store(true, Release);
        self.filled.notify_one();
    }
}

impl FifoQueue {
    fn push(&mut self, sender: Sender, frame: Vec<u8>) -> bool {
        self.arrivals += 1;
        self.frames.insert(self.arrivals, (sender, frame));
        self.held.entry(sender).or_default().push_back(self.arrivals);
        let had_room = self.frames.len() <= MAX_QUEUE_FRAMES;
        if !had_room && let Some((&most, _)) = self.held.iter().max_by_key(|(_, held)| (held.len(), held.back())) {
            self.take(most, VecDeque::pop_back);
        }
        had_room
    }

    fn pop(&mut self) -> Option<Vec<u8>> {
        let (_, &(sender, _)) = self.frames.first_key_value()?;
        self.take(sender, VecDeque::pop_front)
    }

    fn take(&mut self, sender: Sender, which: fn(&mut VecDeque<u64>) -> Option<u64>) -> Option<Vec<u8>> {
        let held = self.held.get_mut(&sender)?;
        let arrival = which(held)?;
        if held.is_empty() {
            self.held.remove(&sender);
        }
        self.frames.remove(&arrival).map(|(_, frame)| frame)
    }
}

impl RoundRobinQueue {
    fn push(&mut self, sender: Sender, frame: Vec<u8>) -> bool {
        let next_round = self.round + 1;
        let rounds = self.rounds.entry(sender).or_insert(next_round..next_round);
        self.frames.insert((rounds.end, self.arrivals), (sender, frame));
        rounds.end += 1;
        self.arrivals += 1;
        let had_room = self.frames.len() <= MAX_QUEUE_FRAMES;
        // The frame that would wait longest is the newest of the sender that holds most.
        if !had_room && let Some((_, (sender, _))) = self.frames.pop_last() {
            self.shorten(sender, |rounds| rounds.end -= 1);
        }
        had_room
    }

    fn pop(&mut self) -> Option<Vec<u8>> {
        let ((round, _), (sender, frame)) = self.frames.pop_first()?;
        self.round = round;
        self.shorten(sender, |rounds| rounds.start += 1);
        Some(frame)
    }

    fn shorten(&mut self, sender: Sender, change: impl FnOnce(&mut Range<u64>)) {
        let Some(rounds) = self.rounds.get_mut(&sender) else { return };
        change(rounds);
        if rounds.is_empty() {
            self.rounds.remove(&sender);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::tests::{framed, interest};

    const FULL: u64 = MAX_QUEUE_FRAMES as u64;

    fn command(face: u64, scope: &str, number: u64) -> Vec<u8> {
        framed(&interest(&format!("/{scope}/nfd/rib/{number}"), 1), |headers| headers.incoming_face = Some(face))
    }

    fn drain(queue: &InternalTransport) -> Vec<Vec<u8>> {
        let frames = std::iter::from_fn(|| queue.pop()).collect();
        let queues = queue.queues.lock();
        assert!(queues.neighbours.rounds.is_empty() && queues.local.held.is_empty());
        frames
    }

    #[test]
    fn a_flood_loses_its_newest_and_only_a_neighbour_overtakes_it() {
        for (scope, place) in [("localhop", 1), ("localhost", MAX_QUEUE_FRAMES - 1)] {
            let queue = InternalTransport::default();
            assert_eq!((0..FULL + 10).filter(|number| !queue.push(&command(300, scope, *number))).count(), 10);
            assert!(!queue.push(&command(301, scope, 0)));
            let mut expected: Vec<_> = (0..FULL - 1).map(|number| command(300, scope, number)).collect();
            expected.insert(place, command(301, scope, 0));
            assert!(drain(&queue) == expected);
        }
    }

    #[test]
    fn a_local_face_has_every_other_turn_however_many_neighbours_flood() {
        let queue = InternalTransport::default();
        assert_eq!((0..2 * FULL).filter(|face| queue.push(&command(1000 + face, "localhop", 0))).count(), 4096);
        let local: Vec<_> = (0..3).map(|number| command(300, "localhost", number)).collect();
        assert!(local.iter().all(|frame| queue.push(frame)));
        assert_eq!(drain(&queue).into_iter().step_by(2).take(3).collect::<Vec<_>>(), local);
    }

    #[test]
    fn a_face_that_asks_again_at_once_does_not_hold_up_a_longer_queue() {
        let queue = InternalTransport::default();
        assert!((0..3).all(|number| queue.push(&command(300, "localhop", number))));
        for number in 0..3 {
            let again = command(301, "localhop", number);
            assert!(queue.push(&again));
            assert_eq!([queue.pop(), queue.pop()], [Some(command(300, "localhop", number)), Some(again)]);
        }
    }
}
