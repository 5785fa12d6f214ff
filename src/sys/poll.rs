//! Waiting for descriptors (level-triggered epoll), and waking the waiter from another thread.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use socket2::Socket;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::{adopt, check};

pub(crate) const MAX_EXTRAS: usize = 4;

/// A set of watched descriptors. Any thread may change it while one waits.
pub(crate) struct Poller(OwnedFd);

/// What happened to one descriptor.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Event(libc::epoll_event);

impl Event {
    pub const NONE: Self = Self(libc::epoll_event { events: 0, u64: 0 });

    pub fn token(self) -> u64 {
        self.0.u64
    }

    /// A read will not block: it gives bytes, the end of the stream or an error.
    pub fn is_readable(self) -> bool {
        self.0.events & (libc::EPOLLIN | libc::EPOLLHUP | libc::EPOLLERR) as u32 != 0
    }

    pub fn is_writable(self) -> bool {
        self.0.events & libc::EPOLLOUT as u32 != 0
    }

    pub fn has_error(self) -> bool {
        self.0.events & libc::EPOLLERR as u32 != 0
    }
}

impl Poller {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the call returns a new descriptor.
        unsafe { adopt(libc::epoll_create1(libc::EPOLL_CLOEXEC)) }.map(Self)
    }

    /// Starts to watch for input.
    pub fn add(&self, fd: impl AsFd, token: u64) -> io::Result<()> {
        self.change(libc::EPOLL_CTL_ADD, fd.as_fd(), token, libc::EPOLLIN)
    }

    /// Stops watching. A descriptor that was not watched is no error.
    pub fn remove(&self, fd: impl AsFd) {
        self.change(libc::EPOLL_CTL_DEL, fd.as_fd(), 0, 0).ok();
    }

    fn change(&self, operation: libc::c_int, fd: BorrowedFd<'_>, token: u64, events: libc::c_int) -> io::Result<()> {
        let mut event = libc::epoll_event { events: events as u32, u64: token };
        // SAFETY: the call reads one event.
        check(unsafe { libc::epoll_ctl(self.0.as_raw_fd(), operation, fd.as_raw_fd(), &raw mut event) }).map(drop)
    }

    /// Waits for events, for at most `timeout` rounded up to a millisecond. A signal ends the wait early.
    pub fn wait<'a>(&self, events: &'a mut [Event], timeout: Option<Duration>) -> &'a [Event] {
        // SAFETY: `Event` is an `epoll_event`, and the kernel writes at most `events.len()` of them.
        let count = unsafe {
            libc::epoll_wait(self.0.as_raw_fd(), events.as_mut_ptr().cast(), events.len() as _, millis(timeout))
        };
        &events[..count.max(0) as usize]
    }

    /// As [`wait`](Self::wait), and also for input on [a few](MAX_EXTRAS) descriptors that were not added.
    /// `events` must have room for more than those.
    pub fn wait_also<'a>(
        &self,
        extras: impl Iterator<Item = (impl AsFd, u64)>,
        events: &'a mut [Event],
        timeout: Option<Duration>,
    ) -> &'a [Event] {
        let mut watched = [libc::pollfd { fd: self.0.as_raw_fd(), events: libc::POLLIN, revents: 0 }; 1 + MAX_EXTRAS];
        let (mut tokens, mut count) = ([0; 1 + MAX_EXTRAS], 1);
        for (fd, token) in extras.take(MAX_EXTRAS) {
            (watched[count].fd, tokens[count]) = (fd.as_fd().as_raw_fd(), token);
            count += 1;
        }
        // SAFETY: the call reads and writes the first `count` entries.
        unsafe { libc::poll(watched.as_mut_ptr(), count as _, millis(timeout)) };
        let mut found = 0;
        for (extra, token) in watched[..count].iter().zip(tokens).skip(1).filter(|(extra, _)| extra.revents != 0) {
            // The two calls give their flags the same values.
            events[found] = Event(libc::epoll_event { events: extra.revents as u32, u64: token });
            found += 1;
        }
        if watched[0].revents != 0 {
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
        let events = if on { libc::EPOLLIN | libc::EPOLLOUT } else { libc::EPOLLIN };
        self.poller.change(libc::EPOLL_CTL_MOD, fd.as_fd(), self.token, events)
    }
}

fn millis(timeout: Option<Duration>) -> libc::c_int {
    timeout.map_or(-1, |timeout| {
        (timeout.as_secs().min(86_400) as u32 * 1000 + timeout.subsec_nanos().div_ceil(1_000_000)) as libc::c_int
    })
}

/// A descriptor that is readable from a `wake` to the next `reset`.
pub(crate) struct Waker(File);

impl Waker {
    pub fn new() -> io::Result<Self> {
        // SAFETY: the call returns a new descriptor.
        unsafe { adopt(libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK)) }.map(|fd| Self(fd.into()))
    }

    pub fn wake(&self) {
        // Fails only when the counter is full, and then it is readable already.
        (&self.0).write_all(&1u64.to_ne_bytes()).ok();
    }

    pub fn reset(&self) {
        (&self.0).read_exact(&mut [0; 8]).ok();
    }
}

impl AsFd for Waker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// A non-blocking socket that tokio watches for input.
pub(crate) struct AsyncSocket(AsyncFd<Socket>);

impl AsyncSocket {
    /// Call it inside the runtime.
    pub fn new(socket: Socket) -> io::Result<Self> {
        // SAFETY: the socket owns its descriptor, and this type gives nobody the means to replace it.
        Ok(Self(unsafe { AsyncFd::register_with_interest(socket, Interest::READABLE) }?))
    }

    pub fn socket(&self) -> &Socket {
        self.0.get_ref()
    }

    /// Calls `read` whenever there may be input, until it no longer says that it would block.
    pub async fn read_with<T>(&self, read: impl FnMut(&Socket) -> io::Result<T>) -> io::Result<T> {
        self.0.async_io(Interest::READABLE, read).await
    }
}
