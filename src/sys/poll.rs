//! Waiting for descriptors (level-triggered epoll), and waking the waiter from another thread.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd};
use smallvec::{SmallVec, smallvec};

/// The most descriptors that [`Poller::wait_also`] takes.
pub(crate) const MAX_EXTRAS: usize = 4;
/// The most events that one wait takes from epoll.
const MAX_EVENTS: usize = 64;

/// A set of watched descriptors. Any thread may change it while one waits.
pub(crate) struct Poller(OwnedFd);

/// What happened to one descriptor.
#[derive(Clone, Copy)]
pub(crate) struct Event {
    token: u64,
    flags: EventFlags,
}

impl Event {
    pub const NONE: Self = Self { token: 0, flags: EventFlags::empty() };

    pub fn token(self) -> u64 {
        self.token
    }

    /// A read will not block: it gives bytes, the end of the stream or an error.
    pub fn is_readable(self) -> bool {
        self.flags.intersects(EventFlags::IN | EventFlags::HUP | EventFlags::ERR)
    }

    pub fn is_writable(self) -> bool {
        self.flags.contains(EventFlags::OUT)
    }

    pub fn has_error(self) -> bool {
        self.flags.contains(EventFlags::ERR)
    }
}

impl Poller {
    pub fn new() -> io::Result<Self> {
        Ok(Self(epoll::create(epoll::CreateFlags::CLOEXEC)?))
    }

    /// Starts to watch for input.
    pub fn add(&self, fd: impl AsFd, token: u64) -> io::Result<()> {
        Ok(epoll::add(&self.0, fd, EventData::new_u64(token), EventFlags::IN)?)
    }

    /// Stops watching. A descriptor that was not watched is no error.
    pub fn remove(&self, fd: impl AsFd) {
        epoll::delete(&self.0, fd).ok();
    }

    /// Waits for events, for at most `timeout` rounded up to a millisecond. A signal ends the wait early.
    pub fn wait<'a>(&self, events: &'a mut [Event], timeout: Option<Duration>) -> &'a [Event] {
        let mut buffer = [const { std::mem::MaybeUninit::uninit() }; MAX_EVENTS];
        let buffer = &mut buffer[..events.len().min(MAX_EVENTS)];
        let Ok((reported, _)) = epoll::wait(&self.0, buffer, timeout.map(whole_millis).as_ref()) else { return &[] };
        for (event, reported) in events.iter_mut().zip(reported.iter()) {
            *event = Event { token: reported.data.u64(), flags: reported.flags };
        }
        &events[..reported.len()]
    }

    /// As [`wait`](Self::wait), and also for input on [a few](MAX_EXTRAS) descriptors that were not added.
    /// `events` must have room for more than those.
    pub fn wait_also<'a, 'fd>(
        &self,
        extras: impl Iterator<Item = (BorrowedFd<'fd>, u64)>,
        events: &'a mut [Event],
        timeout: Option<Duration>,
    ) -> &'a [Event] {
        let extras: SmallVec<[_; MAX_EXTRAS]> = extras.take(MAX_EXTRAS).collect();
        let mut watched: SmallVec<[_; 1 + MAX_EXTRAS]> = smallvec![PollFd::new(&self.0, PollFlags::IN)];
        watched.extend(extras.iter().map(|(fd, _)| PollFd::new(fd, PollFlags::IN)));
        rustix::event::poll(&mut watched, timeout.map(whole_millis).as_ref()).ok();
        let mut found = 0;
        for (extra, &(_, token)) in watched[1..].iter().zip(&extras) {
            if !extra.revents().is_empty() {
                // `poll` and epoll give their flags the same values.
                events[found] = Event { token, flags: EventFlags::from_bits_retain(extra.revents().bits().into()) };
                found += 1;
            }
        }
        if !watched[0].revents().is_empty() {
            found += self.wait(&mut events[found..], Some(Duration::ZERO)).len();
        }
        &events[..found]
    }
}

/// A poller, and the token under which it is to report one descriptor.
pub(crate) struct Registration {
    poller: Arc<Poller>,
    token: u64,
}

impl Registration {
    pub fn new(poller: Arc<Poller>, token: u64) -> Self {
        Self { poller, token }
    }

    /// Starts to watch for input.
    pub fn add(&self, fd: impl AsFd) -> io::Result<()> {
        self.poller.add(fd, self.token)
    }

    /// Starts or stops watching the added descriptor for room to write as well.
    pub fn watch_output(&self, fd: impl AsFd, on: bool) -> io::Result<()> {
        let flags = if on { EventFlags::IN | EventFlags::OUT } else { EventFlags::IN };
        Ok(epoll::modify(&self.poller.0, fd, EventData::new_u64(self.token), flags)?)
    }
}

/// Rounds up to a millisecond, and cuts off at a day.
fn whole_millis(timeout: Duration) -> Timespec {
    let millis = timeout.min(Duration::from_secs(86_400)).as_nanos().div_ceil(1_000_000) as i64;
    Timespec { tv_sec: millis / 1000, tv_nsec: (millis % 1000 * 1_000_000) as _ }
}

/// A descriptor that is readable from a `wake` to the next `reset`.
pub(crate) struct Waker(OwnedFd);

impl Waker {
    pub fn new() -> io::Result<Self> {
        Ok(Self(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?))
    }

    pub fn wake(&self) {
        // Fails only when the counter is full, and then it is readable already.
        rustix::io::write(&self.0, &1u64.to_ne_bytes()).ok();
    }

    pub fn reset(&self) {
        rustix::io::read(&self.0, &mut [0; 8]).ok();
    }
}

impl AsFd for Waker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
