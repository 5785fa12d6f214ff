//! The threads that forward. Each reads a burst from one of its inputs, runs it through the forwarder and sends the
//! result:
//!
//! ```text
//! Receiver::recv_burst -> ingress::receive -> Engine::forward -> Egress::flush -> Transport::send_burst
//!    one read           face, link service     the forwarder     link service        one write
//! ```
//!
//! With several workers, the forwarder may hand a packet to the worker that owns its shard, which then sends the
//! result.
//!
//! A busy worker goes from read to read, and looks at its other inputs only now and then. An idle one sleeps until a
//! packet, a message or a deadline comes.

mod coalesce;
mod egress;
mod engine;
mod face_cache;
mod hot;
mod ingress;
mod link_timers;
mod load;
mod new_peers;
mod pool;

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use hashbrown::HashMap;
use tokio::sync::watch;

pub(super) use pool::{Demux, FrameInjector, Input, InputId, PeerRequest, WorkerPool};

use crate::face::error::FaceError;
use crate::face::options::Workers;
use crate::face::peer::Peer;
use crate::face::table::FaceTable;
use crate::face::transport::{RxBuffers, RxContext, RxMessage, RxStatus};
use crate::pipeline::Time;
use crate::sys::udp::Undelivered;
use crate::sys::{self, poll::Event};
use engine::Engine;
use hot::HotSockets;
use pool::{MAILBOX_TOKEN, Mailbox, Message};

/// The longest that busy inputs keep a worker from looking at the others.
const POLL_INTERVAL: Duration = Duration::from_micros(500);
/// After packets from an overloaded worker, more are about to come, and waking for each batch would slow that worker.
const HANDOFF_SPIN: Duration = Duration::from_micros(100);
const MAX_EVENTS: usize = 64;

/// Starts one worker. If it ever panics, `has_failed` becomes true.
pub(super) fn spawn(
    table: &Arc<FaceTable>,
    pool: &Arc<WorkerPool>,
    worker_id: usize,
    options: &Workers,
    has_failed: watch::Sender<bool>,
) -> Result<JoinHandle<()>, FaceError> {
    let cpu = options.cpu_of(worker_id);
    let (table, pool, options) = (table.clone(), pool.clone(), options.clone());
    let mut forwarder = table.control.forwarder();
    // Workers start in order, so its number in the group, by which others wake it, is its `worker_id`.
    forwarder.join_group();
    let (report_pinning, pinning) = mpsc::channel();
    let run = move || {
        let mailbox = &pool.mailboxes[worker_id];
        let _guard = ExitGuard { mailbox, has_failed };
        let pinned = cpu.map_or(Ok(()), sys::thread::pin);
        let may_run = pinned.is_ok();
        if report_pinning.send(pinned).is_ok() && may_run {
            sys::thread::reduce_timer_slack();
            let engine = Engine::new(table.clone(), pool.clone(), worker_id, forwarder, options.coalesce);
            Worker::new(&table, engine, mailbox, options.busy_poll).run();
        }
    };
    let thread = std::thread::Builder::new().name(format!("worker-{worker_id}")).spawn(run);
    let thread = thread.map_err(|error| FaceError::new("start a worker thread", error))?;
    if let (Ok(Err(error)), Some(cpu)) = (pinning.recv(), cpu) {
        let error = FaceError::new(format!("pin a worker to processor {cpu}"), error);
        return Err(error.advise("choose among the processors that this process may use"));
    }
    Ok(thread)
}

/// Closes the mailbox however the worker ends, so that nobody is left waiting for it.
struct ExitGuard<'a> {
    mailbox: &'a Mailbox,
    has_failed: watch::Sender<bool>,
}

impl Drop for ExitGuard<'_> {
    fn drop(&mut self) {
        self.mailbox.close();
        if std::thread::panicking() {
            self.has_failed.send_replace(true);
        }
    }
}

struct Worker<'a> {
    table: &'a Arc<FaceTable>,
    engine: Engine,
    mailbox: &'a Mailbox,
    /// By the token under which the poller reports them.
    inputs: HashMap<u64, Input>,
    /// The tokens of the inputs to read in this round.
    ready: Vec<u64>,
    hot_sockets: HotSockets,
    buffers: RxBuffers,
    busy_poll: Duration,
    next_poll: Time,
    /// Until then the worker polls without sleeping.
    spin_until: Time,
    /// Whether the last round ran packets that other workers had handed over.
    had_handoffs: bool,
    is_stopped: bool,
}

impl<'a> Worker<'a> {
    fn new(table: &'a Arc<FaceTable>, engine: Engine, mailbox: &'a Mailbox, busy_poll: Duration) -> Self {
        Self {
            table,
            engine,
            mailbox,
            inputs: HashMap::new(),
            ready: Vec::with_capacity(MAX_EVENTS),
            hot_sockets: HotSockets::default(),
            buffers: RxBuffers::new(),
            busy_poll,
            next_poll: Time::ZERO,
            spin_until: Time::ZERO,
            had_handoffs: false,
            is_stopped: false,
        }
    }

    fn run(&mut self) {
        let mut events = [Event::NONE; MAX_EVENTS];
        while !self.is_stopped {
            if (self.ready.is_empty() && !self.had_handoffs) || self.engine.now >= self.next_poll {
                let events = self.poll(&mut events);
                self.handle_events(events);
            }
            self.read_ready_inputs();
            self.serve_own_shard();
            self.engine.run_timers();
        }
    }

    /// Runs the packets that other workers have received for this worker's shard.
    fn serve_own_shard(&mut self) {
        self.had_handoffs = self.engine.forward_handed_frames();
        if self.had_handoffs {
            self.engine.read_clock();
        }
        if self.engine.forwarder.take_expects_handoffs() {
            self.spin_until = self.spin_until.max(self.engine.now + HANDOFF_SPIN);
        }
    }

    /// Asks which descriptors are ready. With nothing else to do, it sleeps until one is or a timer is due.
    fn poll<'e>(&mut self, events: &'e mut [Event]) -> &'e [Event] {
        let now = self.engine.now;
        let mut timeout = Some(Duration::ZERO);
        if self.ready.is_empty() && !self.had_handoffs && now >= self.spin_until && self.engine.forwarder.try_sleep() {
            let Engine { coalescer, forwarder, .. } = &mut self.engine;
            if let Some(pause) = coalescer.pause(now, || forwarder.take_answers()) {
                std::thread::sleep(pause);
                self.engine.read_clock();
            }
            timeout = self.engine.deadline().map(|deadline| deadline - self.engine.now);
        }
        let socket_of = |token| self.inputs.get(&token).map(|input| input.receiver.as_fd());
        let events = self.hot_sockets.wait(&self.mailbox.poller, now, socket_of, events, timeout);
        self.engine.read_clock();
        self.engine.forwarder.wake();
        let load = self.engine.load_meter.after_poll(now, self.engine.now, !events.is_empty());
        self.engine.forwarder.set_load(load);
        self.next_poll = self.engine.now + POLL_INTERVAL;
        events
    }

    fn handle_events(&mut self, events: &[Event]) {
        // The poller reports every input that still has frames, and takes them in turn if there are many.
        self.ready.clear();
        for event in events {
            if event.has_error() || event.is_writable() {
                self.notify_receiver(*event);
            }
            if event.is_readable() {
                self.ready.push(event.token());
            }
        }
        if self.ready.contains(&MAILBOX_TOKEN) {
            self.read_mailbox();
        }
    }

    /// Passes on what an event reports besides frames to read.
    fn notify_receiver(&mut self, event: Event) {
        let Some(Input { receiver, demux, .. }) = self.inputs.get_mut(&event.token()) else { return };
        if event.is_writable() {
            receiver.on_writable();
        }
        if event.has_error()
            && let Demux::Channel(channel) = demux
        {
            receiver.on_error(&mut |peer, report| {
                let Some(face) = self.table.find_peer(channel.id, peer) else { return };
                face.count_send_errors(1);
                if report == Undelivered::Refused {
                    self.table.fail(&face);
                }
            });
        }
    }

    /// Reads each ready input once, and keeps those in the list that probably have more.
    fn read_ready_inputs(&mut self) {
        if !self.ready.is_empty() {
            self.spin_until = self.engine.now + self.busy_poll;
        }
        let mut ready = std::mem::take(&mut self.ready);
        ready.retain(|token| self.read_input(*token));
        self.ready = ready;
    }

    /// Reads one burst, forwards it and sends the result. Returns whether to read again without polling.
    fn read_input(&mut self, token: u64) -> bool {
        let Some(Input { receiver, demux, .. }) = self.inputs.get_mut(&token) else { return false };
        let cx = RxContext { now: self.engine.now, buffers: &mut self.buffers, counters: &self.table.counters };
        let status = receiver.recv_burst(cx, &mut |messages| ingress::receive(&mut self.engine, demux, messages));
        match status {
            RxStatus::Drained => return false,
            RxStatus::Busy => {}
            RxStatus::Hot => self.hot_sockets.mark_hot(&self.mailbox.poller, self.engine.now, token, receiver.as_fd()),
            RxStatus::Closed => {
                self.remove_input(token);
                return false;
            }
        }
        self.engine.read_clock();
        true
    }

    fn remove_input(&mut self, token: u64) {
        let Some(Input { receiver, on_closed, .. }) = self.inputs.remove(&token) else { return };
        self.mailbox.poller.remove(receiver.as_fd());
        drop(receiver);
        // The last frames of a connection must run while its face still exists.
        self.engine.finish_handoffs();
        if let Some(on_closed) = on_closed {
            on_closed();
        }
    }

    fn read_mailbox(&mut self) {
        for message in self.mailbox.take() {
            match message {
                Message::Attach(token, input) => {
                    self.inputs.insert(token, input);
                }
                Message::Detach(token) => self.remove_input(token),
                Message::FacesRemoved(faces) => {
                    for face in faces.iter() {
                        self.engine.faces.remove(*face);
                    }
                }
                Message::PeerDecided(channel, peer) => ingress::receive_held(&mut self.engine, channel, peer),
                Message::LinkOutput(face) => self.engine.schedule_link(face),
                Message::Check(face) => self.engine.send_check(face),
                Message::Frame(face, frame, _permit) => {
                    let message = RxMessage::single(Peer::Connected, &frame);
                    ingress::receive(&mut self.engine, &Demux::Face(face), &[message]);
                }
                Message::DiskAnswers(answers) => self.engine.forward_disk_answers(&answers),
                Message::Barrier(sender) => drop(sender),
                Message::Stop => self.is_stopped = true,
            }
        }
    }
}
