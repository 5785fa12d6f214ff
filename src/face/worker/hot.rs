//! Watching a worker's busiest datagram sockets outside its poller.
//!
//! While epoll watches a socket, the kernel takes two locks for every datagram that leaves or enters it, which is 4% of
//! the cost of forwarding without offload. `poll` is on the socket's list only while the worker sleeps.

use std::sync::Arc;
use std::time::Duration;

use crate::pipeline::Time;
use crate::sys::poll::{Event, MOST_EXTRAS, Poller};
use crate::sys::udp::Socket;

/// A socket that has had no long burst for this long goes back to the poller, which is quicker to ask.
const COOLING: Duration = Duration::from_millis(20);

struct Hot {
    token: u64,
    socket: Arc<Socket>,
    until: Time,
}

#[derive(Default)]
pub(super) struct HotSockets(Vec<Hot>);

impl HotSockets {
    /// Notes that the socket had a long burst.
    #[inline]
    pub fn heat(&mut self, poller: &Poller, now: Time, token: u64, socket: &Arc<Socket>) {
        let until = now + COOLING;
        if let Some(hot) = self.0.iter_mut().find(|hot| hot.token == token) {
            hot.until = until;
        } else if self.0.len() < MOST_EXTRAS {
            poller.remove(socket);
            self.0.push(Hot { token, socket: socket.clone(), until });
        }
    }

    pub fn forget(&mut self, token: u64) {
        self.0.retain(|hot| hot.token != token);
    }

    /// As [`Poller::wait`], for the poller's sources and these.
    #[inline]
    pub fn wait<'a>(
        &mut self,
        poller: &Poller,
        now: Time,
        events: &'a mut [Event],
        timeout: Option<Duration>,
    ) -> &'a [Event] {
        self.0.retain(|hot| now < hot.until || poller.add(&hot.socket, hot.token).is_err());
        if self.0.is_empty() {
            return poller.wait(events, timeout);
        }
        poller.wait_also(self.0.iter().map(|hot| (&hot.socket, hot.token)), events, timeout)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::poll::Waker;
    use crate::sys::udp::Options;

    #[test]
    fn a_socket_is_heard_once_while_it_is_hot_and_after_it_has_cooled() {
        let (poller, waker, mut hot) = (Poller::new().unwrap(), Waker::new().unwrap(), HotSockets::default());
        let socket = Arc::new(Socket::bind(([127, 0, 0, 1], 0).into(), &Options::default()).unwrap());
        poller.add(&waker, 1).unwrap();
        poller.add(&socket, 2).unwrap();
        hot.heat(&poller, Time::ZERO, 2, &socket);
        let tokens = |events: &[Event]| {
            let mut tokens: Vec<_> = events.iter().filter(|event| event.is_readable()).map(|it| it.token()).collect();
            tokens.sort_unstable();
            tokens
        };
        let (mut events, patience) = ([Event::NONE; 8], Some(Duration::from_secs(10)));
        assert!(hot.wait(&poller, Time::ZERO, &mut events, Some(Duration::ZERO)).is_empty());
        socket.raw().send_to(b"x", &socket.address().into()).unwrap();
        assert_eq!(tokens(hot.wait(&poller, Time::ZERO, &mut events, patience)), [2]);
        waker.wake();
        assert_eq!(tokens(hot.wait(&poller, Time::ZERO, &mut events, patience)), [1, 2]);
        assert_eq!(tokens(poller.wait(&mut events, patience)), [1]);
        assert_eq!(tokens(hot.wait(&poller, Time::ZERO + COOLING, &mut events, patience)), [1, 2]);
        assert_eq!(tokens(poller.wait(&mut events, patience)), [1, 2]);
    }
}
