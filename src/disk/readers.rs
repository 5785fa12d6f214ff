//! The threads that read, and the Interests that wait for them.
//!
//! Each piece is read once, however many searches need it. A reader then repeats those searches, and each either ends
//! or waits for another piece. A further thread ends the waits that take too long, even if every reader hangs.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::{Condvar, Mutex, MutexGuard};

use super::buffers::MAX_UNUSED_RUNS;
use super::names::Place;
use super::piece::{PieceId, Read};
use super::read_ahead::Streams;
use super::search::Found;
use super::store::Store;
use crate::pipeline::{CacheQuery, DiskAnswer, DiskPacket, FaceId};
use crate::sys::wall_clock;
use crate::wire::{Name, NameBuf};

/// Enough reads at once to keep a flash disk busy.
pub const READER_THREADS: usize = 8;
/// After this an Interest is forwarded as a miss.
const MAX_WAIT: Duration = Duration::from_millis(500);
const TICK: Duration = Duration::from_millis(50);
/// Interests that wait or are on their way back, together with searches ahead of them.
pub const MAX_WAITERS: usize = 4096;

/// Hands Interests back to the workers. It must not block.
pub type Deliver = Box<dyn Fn(Vec<DiskAnswer>) + Send + Sync>;

/// A search that needs a piece.
struct Waiter {
    name: NameBuf,
    digest: Option<Vec<u8>>,
    can_be_prefix: bool,
    must_be_fresh: bool,
    /// `None` when reading ahead.
    interest: Option<(FaceId, Vec<u8>)>,
    since: Instant,
    permit: Arc<()>,
}

impl Waiter {
    fn query(&self) -> CacheQuery<'_> {
        let Self { can_be_prefix, must_be_fresh, .. } = *self;
        CacheQuery { name: self.name.as_name(), digest: self.digest.as_deref(), can_be_prefix, must_be_fresh }
    }

    fn answer(self, packet: Option<DiskPacket<Vec<u8>>>, erasures: u64) -> Option<DiskAnswer> {
        let (face, frame) = self.interest?;
        Some(DiskAnswer { face, frame, packet, erasures, _permit: self.permit })
    }
}

struct Pending {
    /// `None` once a reader has taken it.
    read: Option<Read>,
    since: Instant,
    is_urgent: bool,
    waiters: Vec<Waiter>,
}

#[derive(Default)]
struct Queue {
    pending: HashMap<PieceId, Pending>,
    /// What Interests wait for is read first. Both lists may name pieces that have been taken or given up.
    urgent: VecDeque<PieceId>,
    ahead: VecDeque<PieceId>,
    /// Every reader has been stuck for longer than an Interest may wait.
    is_stalled: bool,
    timer_is_asleep: bool,
}

impl Queue {
    fn next(&mut self) -> Option<Read> {
        while let Some(id) = self.urgent.pop_front().or_else(|| self.ahead.pop_front()) {
            if let Some(read) = self.pending.get_mut(&id).and_then(|pending| pending.read.take()) {
                return Some(read);
            }
        }
        None
    }

    fn take_overdue(&mut self, now: Instant) -> Vec<Waiter> {
        let is_overdue = |since: Instant| now.saturating_duration_since(since) >= MAX_WAIT;
        let mut overdue = Vec::new();
        self.pending.retain(|_, pending| {
            overdue.extend(pending.waiters.extract_if(.., |waiter| is_overdue(waiter.since)));
            pending.read.is_none() || !pending.waiters.is_empty()
        });
        let is_queued = |id: &PieceId| self.pending.get(id).is_some_and(|pending| pending.read.is_some());
        self.urgent.retain(is_queued);
        self.ahead.retain(is_queued);
        let stuck = self.pending.values().filter(|pending| pending.read.is_none() && is_overdue(pending.since));
        self.is_stalled = stuck.count() >= READER_THREADS;
        overdue
    }
}

pub struct Readers {
    store: Arc<Store>,
    queue: Mutex<Queue>,
    has_reads: Condvar,
    has_waiters: Condvar,
    permits: Arc<()>,
    streams: Streams,
    deliver: Deliver,
}

impl Readers {
    pub fn new(store: Arc<Store>, deliver: Deliver) -> Self {
        Self {
            store,
            queue: Mutex::default(),
            has_reads: Condvar::new(),
            has_waiters: Condvar::new(),
            permits: Arc::default(),
            streams: Streams::default(),
            deliver,
        }
    }

    pub fn waiters(&self) -> usize {
        Arc::strong_count(&self.permits) - 1
    }

    /// Has a search go on once `read` is done. Returns `false` if it cannot wait.
    pub fn wait_for(&self, read: Read, query: &CacheQuery<'_>, interest: Option<(FaceId, &[u8])>) -> bool {
        // Reading ahead leaves room for Interests.
        if self.waiters() >= if interest.is_some() { MAX_WAITERS } else { MAX_WAITERS / 2 } {
            return false;
        }
        let waiter = Waiter {
            name: query.name.to_buf(),
            digest: query.digest.map(<[u8]>::to_vec),
            can_be_prefix: query.can_be_prefix,
            must_be_fresh: query.must_be_fresh,
            interest: interest.map(|(face, frame)| (face, frame.to_vec())),
            since: Instant::now(),
            permit: self.permits.clone(),
        };
        self.enqueue(read, waiter).is_none()
    }

    /// Gives the waiter back if it is refused.
    fn enqueue(&self, read: Read, waiter: Waiter) -> Option<Waiter> {
        let (id, now, is_urgent) = (read.id(), Instant::now(), waiter.interest.is_some());
        let mut guard = self.queue.lock();
        let queue = &mut *guard;
        let has_room_ahead = queue.pending.len() + self.store.buffers.unused_runs() < MAX_UNUSED_RUNS;
        let is_stuck = queue.pending.get(&id).is_some_and(|pending| now - pending.since >= MAX_WAIT);
        if queue.is_stalled || is_stuck || !(is_urgent || has_room_ahead) || self.store.is_stopping.load(Relaxed) {
            return Some(waiter);
        }
        let is_new = !queue.pending.contains_key(&id);
        let new = || Pending { read: Some(read), since: now, is_urgent: false, waiters: Vec::new() };
        let pending = queue.pending.entry(id).or_insert_with(new);
        pending.waiters.push(waiter);
        if is_urgent && !pending.is_urgent {
            pending.is_urgent = true;
            queue.urgent.push_back(id);
        } else if is_new {
            queue.ahead.push_back(id);
        }
        let wakes_timer = std::mem::take(&mut queue.timer_is_asleep);
        drop(guard);
        if is_new {
            self.has_reads.notify_one();
        }
        if wakes_timer {
            self.has_waiters.notify_one();
        }
        None
    }

    /// Counts a hit, and reads ahead of it.
    pub fn note_hit(&self, found: &Found, now_ms: u64) {
        self.store.counters.hits.fetch_add(1, Relaxed);
        if self.store.buffers.mark_used(found.run()) {
            for name in self.streams.names_ahead(self.store.folder.secret, Place::of(found.name())) {
                self.read_ahead(name.as_name(), now_ms);
            }
        }
    }

    fn read_ahead(&self, name: Name<'_>, now_ms: u64) {
        let query = CacheQuery { name, digest: None, can_be_prefix: false, must_be_fresh: false };
        if let Err(read) = self.store.find(&query, now_ms) {
            self.wait_for(read, &query, None);
        }
    }

    /// The life of a reader's thread.
    pub fn read_until_stopped(&self) {
        let mut queue = self.queue.lock();
        while !self.store.is_stopping.load(Relaxed) {
            let Some(read) = queue.next() else {
                self.has_reads.wait(&mut queue);
                continue;
            };
            MutexGuard::unlocked(&mut queue, || self.store.read_into_buffers(&read));
            queue.is_stalled = false;
            let waiters = queue.pending.remove(&read.id()).map(|pending| pending.waiters).unwrap_or_default();
            MutexGuard::unlocked(&mut queue, || {
                self.send(waiters.into_iter().filter_map(|waiter| self.search_again(waiter)).collect());
            });
        }
    }

    fn search_again(&self, waiter: Waiter) -> Option<DiskAnswer> {
        let (erasures, now_ms) = (self.store.erasures.load(Acquire), wall_clock::unix_ms());
        match self.store.find(&waiter.query(), now_ms) {
            Err(_) if waiter.since.elapsed() >= MAX_WAIT => self.give_up(waiter),
            Err(read) => self.give_up(self.enqueue(read, waiter)?),
            Ok(_) if waiter.interest.is_none() => None,
            Ok(Some(found)) => {
                self.note_hit(&found, now_ms);
                let DiskPacket { wire, fresh_ms, cost } = found.packet(now_ms);
                waiter.answer(Some(DiskPacket { wire: wire.to_vec(), fresh_ms, cost }), erasures)
            }
            Ok(None) => {
                self.store.counters.misses.fetch_add(1, Relaxed);
                waiter.answer(None, erasures)
            }
        }
    }

    fn give_up(&self, waiter: Waiter) -> Option<DiskAnswer> {
        let answer = waiter.answer(None, 0)?;
        self.store.counters.reads_late.fetch_add(1, Relaxed);
        self.store.counters.misses.fetch_add(1, Relaxed);
        Some(answer)
    }

    fn send(&self, answers: Vec<DiskAnswer>) {
        if !answers.is_empty() {
            (self.deliver)(answers);
        }
    }

    /// The life of the timer's thread. It sleeps while nothing is being read.
    pub fn time_until_stopped(&self) {
        let mut queue = self.queue.lock();
        while !self.store.is_stopping.load(Relaxed) {
            if queue.pending.is_empty() {
                queue.timer_is_asleep = true;
                self.has_waiters.wait(&mut queue);
            } else {
                self.has_waiters.wait_for(&mut queue, TICK);
            }
            let overdue = queue.take_overdue(Instant::now());
            MutexGuard::unlocked(&mut queue, || {
                self.send(overdue.into_iter().filter_map(|waiter| self.give_up(waiter)).collect());
            });
        }
    }

    /// Ends the threads, and hands back all that wait as misses. [`Store::is_stopping`] must be set.
    pub fn stop(&self) {
        let pending = std::mem::take(&mut self.queue.lock().pending);
        self.has_reads.notify_all();
        self.has_waiters.notify_all();
        let waiters = pending.into_values().flat_map(|pending| pending.waiters);
        self.send(waiters.filter_map(|waiter| waiter.answer(None, 0)).collect());
    }
}
