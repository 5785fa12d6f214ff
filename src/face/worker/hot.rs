//! Watching a worker's busiest datagram sockets outside its poller.
//!
//! While epoll watches a socket, the kernel takes two locks for every datagram that leaves or enters it, which is 4% of
//! the cost of forwarding without offload. `poll` is on the socket's list only while the worker sleeps.

use std::os::fd::BorrowedFd;
use std::time::Duration;

use crate::pipeline::Time;
use crate::sys::poll::{Event, MAX_EXTRAS, Poller};

/// A socket that has had no long burst for this long goes back to the poller, which is quicker to ask.
const COOL_DOWN: Duration = Duration::from_millis(20);

struct HotSocket {
    token: u64,
    hot_until: Time,
}

#[derive(Default)]
pub(super) struct HotSockets(Vec<HotSocket>);

impl HotSockets {
    /// Notes that the socket has had a long burst.
    #[inline]
    pub fn mark_hot(&mut self, poller: &Poller, now: Time, token: u64, socket: BorrowedFd<'_>) {
        let hot_until = now + COOL_DOWN;
        if let Some(hot) = self.0.iter_mut().find(|hot| hot.token == token) {
            hot.hot_until = hot_until;
        } else if self.0.len() < MAX_EXTRAS {
            poller.remove(socket);
            self.0.push(HotSocket { token, hot_until });
        }
    }

    /// As [`Poller::wait`], for the poller's descriptors and these. `socket_of` finds a token's socket, if it is open.
    #[inline]
    pub fn wait<'a, 's>(
        &mut self,
        poller: &Poller,
        now: Time,
        socket_of: impl Fn(u64) -> Option<BorrowedFd<'s>>,
        events: &'a mut [Event],
        timeout: Option<Duration>,
    ) -> &'a [Event] {
        self.0.retain(|hot| {
            let Some(socket) = socket_of(hot.token) else { return false };
            // A socket that the poller refuses must stay here, or it would never be read again.
            now < hot.hot_until || poller.add(socket, hot.token).is_err()
        });
        if self.0.is_empty() {
            return poller.wait(events, timeout);
        }
        let sockets = self.0.iter().filter_map(|hot| Some((socket_of(hot.token)?, hot.token)));
        poller.wait_also(sockets, events, timeout)
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use super::*;
    use crate::sys::poll::Waker;
    use crate::sys::udp::{Options, Socket};

    #[test]
    fn a_socket_is_heard_once_while_it_is_hot_and_after_it_has_cooled() {
        let (poller, waker, mut hot) = (Poller::new().unwrap(), Waker::new().unwrap(), HotSockets::default());
        let socket = Socket::bind(([127, 0, 0, 1], 0).into(), &Options::default()).unwrap();
        poller.add(&waker, 1).unwrap();
        poller.add(&socket, 2).unwrap();
        hot.mark_hot(&poller, Time::ZERO, 2, socket.as_fd());
        let tokens = |events: &[Event]| {
            let mut tokens: Vec<_> = events.iter().filter(|event| event.is_readable()).map(|it| it.token()).collect();
            tokens.sort_unstable();
            tokens
        };
        let (mut events, patience) = ([Event::NONE; 8], Some(Duration::from_secs(10)));
        let socket_of = |_| Some(socket.as_fd());
        assert!(hot.wait(&poller, Time::ZERO, socket_of, &mut events, Some(Duration::ZERO)).is_empty());
        socket.raw().send_to(b"x", &socket.address().into()).unwrap();
        assert_eq!(tokens(hot.wait(&poller, Time::ZERO, socket_of, &mut events, patience)), [2]);
        waker.wake();
        assert_eq!(tokens(hot.wait(&poller, Time::ZERO, socket_of, &mut events, patience)), [1, 2]);
        assert_eq!(tokens(poller.wait(&mut events, patience)), [1]);
        assert_eq!(tokens(hot.wait(&poller, Time::ZERO + COOL_DOWN, socket_of, &mut events, patience)), [1, 2]);
        assert_eq!(tokens(poller.wait(&mut events, patience)), [1, 2]);
    }
}
