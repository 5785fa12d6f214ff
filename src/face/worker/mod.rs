//! The threads that forward. Each reads a burst from one of its sources, runs it to completion and sends the result.
//!
//! A busy worker goes from read to read, and looks at its other sources only now and then. An idle one sleeps until a
//! packet, a message or a deadline comes.

mod coalesce;
mod crew;
mod egress;
mod engine;
mod hot;
mod ingress;
mod known;
mod source;

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use hashbrown::HashMap;
use tokio::sync::watch;

pub(super) use crew::{Attachment, Crew, Feeder, Message};
pub(super) use source::{Role, Source};

use super::hub::Hub;
use super::link::Origin;
use super::{FaceError, Workers};
use crate::pipeline::Time;
use crate::sys::{self, poll::Event};
use crew::{MAIL_TOKEN, Mailbox};
use engine::Engine;
use hot::HotSockets;
use ingress::Ingress;
use source::{Buffers, Flow};

/// The longest that busy sources keep a worker from looking at the others.
const POLL_INTERVAL: Duration = Duration::from_micros(500);
const EVENTS: usize = 64;
/// From this many messages in one read, a socket costs less outside the poller.
const LONG_BURST: usize = 8;

/// Starts one worker. If it ever panics, `failure` becomes true.
pub(super) fn spawn(
    hub: &Arc<Hub>,
    index: usize,
    options: &Workers,
    failure: watch::Sender<bool>,
) -> Result<JoinHandle<()>, FaceError> {
    let cpu = index.checked_rem(options.cpus.len()).map(|at| options.cpus[at]);
    let (hub, forwarder, Workers { busy_poll, coalesce, .. }) = (hub.clone(), hub.control.forwarder(), options.clone());
    let (report, pinned) = mpsc::channel();
    let work = move || {
        let exit = Exit { mailbox: &hub.crew.mailboxes[index], failure };
        let pinning = cpu.map_or(Ok(()), sys::thread::pin);
        let may_run = pinning.is_ok();
        if report.send(pinning).is_ok() && may_run {
            sys::thread::sharpen_timers();
            Worker::new(Engine::new(hub.clone(), index, forwarder, coalesce), exit.mailbox, busy_poll).run();
        }
    };
    let thread = std::thread::Builder::new().name(format!("worker-{index}")).spawn(work);
    let thread = thread.map_err(|error| FaceError::new("start a worker thread", error))?;
    if let (Ok(Err(error)), Some(cpu)) = (pinned.recv(), cpu) {
        let error = FaceError::new(format!("pin a worker to processor {cpu}"), error);
        return Err(error.advise("choose among the processors that this process may use"));
    }
    Ok(thread)
}

/// However a worker ends, nobody may be left waiting for it.
struct Exit<'a> {
    mailbox: &'a Mailbox,
    failure: watch::Sender<bool>,
}

impl Drop for Exit<'_> {
    fn drop(&mut self) {
        self.mailbox.close();
        if std::thread::panicking() {
            self.failure.send_replace(true);
        }
    }
}

struct Worker<'a> {
    engine: Engine,
    mailbox: &'a Mailbox,
    sources: HashMap<u64, Source>,
    hot: HotSockets,
    buffers: Buffers,
    /// The tokens of the sources to read in this round.
    ready: Vec<u64>,
    events: [Event; EVENTS],
    busy_poll: Duration,
    next_poll: Time,
    spin_until: Time,
    is_stopped: bool,
}

impl<'a> Worker<'a> {
    fn new(engine: Engine, mailbox: &'a Mailbox, busy_poll: Duration) -> Self {
        Self {
            engine,
            mailbox,
            sources: HashMap::new(),
            hot: HotSockets::default(),
            buffers: Buffers::new(),
            ready: Vec::with_capacity(2 * EVENTS),
            events: [Event::NONE; EVENTS],
            busy_poll,
            next_poll: Time::ZERO,
            spin_until: Time::ZERO,
            is_stopped: false,
        }
    }

    fn run(&mut self) {
        while !self.is_stopped {
            if self.ready.is_empty() || self.engine.now >= self.next_poll {
                self.poll();
            }
            self.read_ready();
            self.engine.run_timers();
        }
    }

    fn poll(&mut self) {
        let Engine { now, forwarder, coalescer, .. } = &mut self.engine;
        let may_sleep = self.ready.is_empty() && *now >= self.spin_until;
        if may_sleep && let Some(pause) = coalescer.pause(*now, || forwarder.take_answers()) {
            std::thread::sleep(pause);
        }
        let now = self.engine.now;
        let timeout = if may_sleep { self.engine.deadline().map(|at| at - now) } else { Some(Duration::ZERO) };
        let events = self.hot.wait(&self.mailbox.poller, now, &mut self.events, timeout);
        self.engine.now = self.engine.hub.clock.now();
        self.next_poll = self.engine.now + POLL_INTERVAL;
        // The poller reports every source that still has input, and takes them in turn if there are many.
        self.ready.clear();
        let mut has_mail = false;
        for &event in events {
            has_mail |= event.token() == MAIL_TOKEN;
            if (event.has_error() || event.is_writable())
                && let Some(source) = self.sources.get_mut(&event.token())
            {
                source.attend(&self.engine, event);
            }
            self.ready.extend(event.is_readable().then_some(event.token()));
        }
        if has_mail {
            self.read_mail();
        }
    }

    fn read_ready(&mut self) {
        if !self.ready.is_empty() {
            self.spin_until = self.engine.now + self.busy_poll;
        }
        self.ready.retain(|token| {
            let Some(source) = self.sources.get_mut(token) else { return false };
            let flow = source.read(&mut self.engine, &mut self.buffers);
            if let Source::Udp { socket, .. } = source
                && self.buffers.datagrams.len() >= LONG_BURST
            {
                self.hot.heat(&self.mailbox.poller, self.engine.now, *token, socket);
            }
            match flow {
                Flow::Busy => self.engine.now = self.engine.hub.clock.now(),
                Flow::Quiet => {}
                Flow::Ended => self.sources.remove(token).iter().for_each(|source| self.mailbox.poller.remove(source)),
            }
            flow == Flow::Busy
        });
    }

    fn read_mail(&mut self) {
        for message in self.mailbox.take() {
            match message {
                Message::Attach(token, source) => drop(self.sources.insert(token, source)),
                Message::Detach(token) => {
                    self.hot.forget(token);
                    self.sources.remove(&token).iter().for_each(|source| self.mailbox.poller.remove(source))
                }
                Message::Forget(faces) => faces.iter().for_each(|face| self.engine.known.forget(*face)),
                Message::Frame(face, frame, _permit) => {
                    if let Some(slot) = self.engine.known.find(&self.engine.hub, face) {
                        let mut ingress = Ingress::new(&mut self.engine);
                        ingress.take(slot, Origin::OnlyPeer, std::iter::once(&frame[..]));
                        ingress.finish();
                    }
                }
                Message::Receipt(receipt) => drop(receipt),
                Message::Stop => self.is_stopped = true,
            }
        }
    }
}
