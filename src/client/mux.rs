//! Shares one face among many consumers and producers, as a state machine without I/O or a clock of its own.
//!
//! Each user has a *port*, with a queue of the frames that are meant for it. Data and Nacks go to the ports that have a
//! pending Interest of that name, and an Interest goes to the port that serves its longest prefix.

use std::collections::VecDeque;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use hashbrown::HashMap;
use smallvec::SmallVec;

use super::ClientError;
use super::packet::certificate_reply;
use crate::security::SigningKey;
use crate::wire::{Frame, Interest, MAX_FRAME, Name, NameBuf, Packet};

/// The most frames that wait for one port: twice the largest window.
const MAX_QUEUED_FRAMES: usize = 16_384;
/// Frames are dropped while this many bytes wait for the router.
const MAX_OUTBOX: usize = 16 << 20;
/// Expired Interests are not looked for in a smaller table.
const MIN_SWEEP_SIZE: usize = 1024;
/// A longer lifetime could overflow the clock.
const MAX_LIFETIME: Duration = Duration::from_secs(365 * 86_400);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct PortId(u64);

#[derive(Debug, PartialEq)]
pub(super) enum Input {
    Frame(Bytes),
    /// The face is a new one, and has no routes. Only ports that serve a prefix are told.
    Reconnected,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Connected,
    Reconnecting,
    /// For good.
    Closed,
    /// For good, because the peer sent something else than NDN.
    NotNdn,
}

#[derive(Default)]
struct Queue {
    inputs: VecDeque<Input>,
    waker: Option<Waker>,
}

struct Pending {
    port: PortId,
    can_be_prefix: bool,
    expires: Instant,
}

pub(super) struct Mux {
    state: State,
    /// Whether any frame has ever come. If none has, the peer may be no router at all.
    pub has_heard: bool,
    ports: HashMap<PortId, Queue>,
    next_port: u64,
    /// By name, less any implicit digest. The receiver checks that.
    pending: HashMap<NameBuf, SmallVec<[Pending; 1]>>,
    sweep_at_size: usize,
    served: Vec<(NameBuf, PortId)>,
    /// Their certificates are served with or without a route, since a router asks the face that a command came on.
    keys: Vec<SigningKey>,
    /// Whole frames, for the driver to take.
    pub outbox: BytesMut,
    dropped: u64,
}

pub(super) fn lifetime(interest: &Interest<'_>) -> Duration {
    Duration::from_millis(interest.lifetime_ms()).min(MAX_LIFETIME)
}

impl Mux {
    pub fn new() -> Self {
        Self {
            state: State::Connected,
            has_heard: false,
            ports: HashMap::new(),
            next_port: 0,
            pending: HashMap::new(),
            sweep_at_size: MIN_SWEEP_SIZE,
            served: Vec::new(),
            keys: Vec::new(),
            outbox: BytesMut::new(),
            dropped: 0,
        }
    }

    pub fn state(&self) -> State {
        self.state
    }

    /// What was on its way to or from the old face is dropped.
    pub fn set_state(&mut self, state: State) {
        self.state = state;
        self.outbox.clear();
        self.pending.clear();
        for (_, port) in &self.served {
            let Some(queue) = self.ports.get_mut(port) else { continue };
            queue.inputs.clear();
            if state == State::Connected {
                queue.inputs.push_back(Input::Reconnected);
            }
        }
        self.ports.values_mut().for_each(Queue::wake);
    }

    pub fn open(&mut self) -> PortId {
        self.next_port += 1;
        let port = PortId(self.next_port);
        self.ports.insert(port, Queue::default());
        port
    }

    /// Returns the prefixes that are no longer served by any port.
    pub fn close(&mut self, port: PortId) -> Vec<NameBuf> {
        self.ports.remove(&port);
        let ended = self.served.extract_if(.., |(_, server)| *server == port);
        let mut prefixes: Vec<_> = ended.map(|(prefix, _)| prefix).collect();
        prefixes.retain(|prefix| self.served.iter().all(|(other, _)| other != prefix));
        prefixes
    }

    /// Of two ports with one prefix, the later gets its Interests.
    pub fn serve(&mut self, port: PortId, prefix: Name<'_>) {
        self.served.push((prefix.to_buf(), port));
    }

    pub fn add_key(&mut self, key: &SigningKey) {
        if !self.keys.contains(key) {
            self.keys.push(key.clone());
        }
    }

    /// Queues a frame whose answer, if any, is of no interest.
    pub fn send(&mut self, frame: &[u8]) -> Result<(), ClientError> {
        if frame.len() > MAX_FRAME {
            return Err(ClientError::NameTooLong);
        }
        if self.outbox.len() >= MAX_OUTBOX {
            self.count_drop();
        } else if self.state == State::Connected {
            self.outbox.extend_from_slice(frame);
        }
        Ok(())
    }

    /// Queues an Interest, bare or in a frame, and has its answer go to `port`.
    pub fn express(&mut self, port: PortId, wire: &[u8], now: Instant) -> Result<(), ClientError> {
        let Packet::Interest(interest) = Frame::parse(wire).map_err(ClientError::BadPacket)?.packet else {
            return Err(ClientError::BadOption("only an Interest can be expressed".into()));
        };
        self.send(wire)?;
        if self.pending.len() >= self.sweep_at_size {
            self.pending.retain(|_, waiting| waiting.iter().any(|pending| pending.expires > now));
            self.sweep_at_size = MIN_SWEEP_SIZE.max(2 * self.pending.len());
        }
        let waiting = self.pending.entry(interest.split_digest().0.to_buf()).or_default();
        let can_be_prefix = interest.can_be_prefix();
        waiting.retain(|old| old.expires > now && (old.port, old.can_be_prefix) != (port, can_be_prefix));
        // The router's own timer starts a little later than ours.
        waiting.push(Pending { port, can_be_prefix, expires: now + 2 * lifetime(&interest) });
        Ok(())
    }

    /// Takes one frame from the router. A malformed or unwanted one is ignored.
    pub fn handle(&mut self, wire: &[u8]) {
        let Ok(frame) = Frame::parse(wire) else { return };
        self.has_heard = true;
        let mut receivers = SmallVec::<[PortId; 2]>::new();
        match frame.packet {
            Packet::Data(data) => self.take_pending(data.name(), &mut receivers),
            Packet::Nack(_, interest) => {
                let waiting = self.pending.get(interest.split_digest().0.as_bytes());
                receivers.extend(waiting.into_iter().flatten().map(|pending| pending.port));
            }
            Packet::Interest(_)
                if let Some(reply) = self.keys.iter().find_map(|key| certificate_reply(key, &frame)) =>
            {
                let _ = self.send(&reply);
            }
            Packet::Interest(interest) => {
                let matching = self.served.iter().filter(|(prefix, _)| interest.name().starts_with(prefix.as_name()));
                let longest = matching.max_by_key(|(prefix, _)| prefix.as_name().as_bytes().len());
                receivers.extend(longest.map(|(_, port)| *port));
            }
            _ => {}
        }
        if receivers.is_empty() {
            return;
        }
        receivers.sort_unstable_by_key(|port| port.0);
        receivers.dedup();
        // A copy, so that one slow reader cannot keep whole receive buffers alive.
        let frame = Bytes::copy_from_slice(wire);
        for port in receivers {
            match self.ports.get_mut(&port) {
                Some(queue) if queue.inputs.len() < MAX_QUEUED_FRAMES => {
                    queue.inputs.push_back(Input::Frame(frame.clone()));
                    queue.wake();
                }
                Some(_) => self.count_drop(),
                None => {}
            }
        }
    }

    fn take_pending(&mut self, name: Name<'_>, receivers: &mut SmallVec<[PortId; 2]>) {
        for prefix in name.prefixes() {
            let Some(waiting) = self.pending.get_mut(prefix.as_bytes()) else { continue };
            waiting.retain(|pending| {
                let is_satisfied = pending.can_be_prefix || prefix == name;
                if is_satisfied {
                    receivers.push(pending.port);
                }
                !is_satisfied
            });
            if waiting.is_empty() {
                self.pending.remove(prefix.as_bytes());
            }
        }
    }

    /// The port's next input. If there is none, `waker` is woken when there is.
    pub fn poll_input(&mut self, port: PortId, waker: &Waker) -> Poll<Result<Input, ClientError>> {
        let Some(queue) = self.ports.get_mut(&port) else { return Poll::Ready(Err(ClientError::Closed)) };
        match (queue.inputs.pop_front(), self.state) {
            (Some(input), _) => Poll::Ready(Ok(input)),
            (None, State::Closed) => Poll::Ready(Err(ClientError::Closed)),
            (None, State::Reconnecting) if !self.has_heard => Poll::Ready(Err(ClientError::Closed)),
            (None, State::NotNdn) => Poll::Ready(Err(ClientError::NotNdn)),
            (None, State::Connected | State::Reconnecting) => {
                queue.waker = Some(waker.clone());
                Poll::Pending
            }
        }
    }

    fn count_drop(&mut self) {
        self.dropped += 1;
        if self.dropped.is_power_of_two() {
            tracing::warn!(total = self.dropped, "dropped a packet: this program or its router does not keep up");
        }
    }
}

impl Queue {
    fn wake(&mut self) {
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{DataBuilder, InterestBuilder};

    fn name(uri: &str) -> NameBuf {
        uri.parse().unwrap()
    }

    fn interest(uri: &str, can_be_prefix: bool) -> Vec<u8> {
        InterestBuilder::new(name(uri).as_name()).can_be_prefix(can_be_prefix).nonce(1).lifetime_ms(1000).to_vec()
    }

    fn count_inputs(mux: &mut Mux, port: PortId) -> usize {
        std::iter::from_fn(|| mux.poll_input(port, Waker::noop()).is_ready().then_some(())).count()
    }

    #[test]
    fn data_goes_once_to_each_port_that_asked_for_it() {
        let (mut mux, now) = (Mux::new(), Instant::now());
        let ports = [(); 4].map(|()| mux.open());
        let asked = [(0, "/a/b", false), (0, "/a", true), (1, "/a", true), (2, "/a", false), (3, "/a/b/c", true)];
        for (port, uri, can_be_prefix) in asked {
            mux.express(ports[port], &interest(uri, can_be_prefix), now).unwrap();
        }
        let data = DataBuilder::new(name("/a/b").as_name(), b"").to_vec();
        mux.handle(&data);
        mux.handle(&data);
        assert_eq!(ports.map(|port| count_inputs(&mut mux, port)), [1, 1, 0, 0]);
    }

    #[test]
    fn an_interest_goes_to_the_longest_prefix_and_a_shared_prefix_outlasts_one_port() {
        let mut mux = Mux::new();
        let ports = [(); 3].map(|()| mux.open());
        for (port, prefix) in ports.into_iter().zip(["/a/b", "/a", "/a"]) {
            mux.serve(port, name(prefix).as_name());
        }
        for uri in ["/a/b/c", "/a/c", "/a", "/b"] {
            mux.handle(&interest(uri, false));
        }
        assert_eq!(ports.map(|port| count_inputs(&mut mux, port)), [1, 0, 2]);
        assert_eq!([mux.close(ports[2]), mux.close(ports[1])], [vec![], vec![name("/a")]]);
    }

    #[test]
    fn nothing_grows_without_bound() {
        let (mut mux, start) = (Mux::new(), Instant::now());
        let port = mux.open();
        mux.serve(port, Name::ROOT);
        for number in 0..20_000 {
            let wire = interest(&format!("/{number}"), false);
            mux.express(port, &wire, start + Duration::from_millis(10 * number)).unwrap();
            mux.handle(&wire);
            mux.send(&[0; 1000]).unwrap();
        }
        assert!(mux.pending.len() <= MIN_SWEEP_SIZE && mux.outbox.len() < MAX_OUTBOX + MAX_FRAME);
        assert_eq!(count_inputs(&mut mux, port), MAX_QUEUED_FRAMES);
    }
}
