//! How other threads reach the workers: each has a mailbox, and a poller that watches its inputs.

use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak, mpsc};

use parking_lot::Mutex;
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::face::peer::Peer;
use crate::face::table::{Channel, ChannelId};
use crate::face::transport::Receiver;
use crate::pipeline::{DiskAnswer, FaceId};
use crate::sys::poll::{Poller, Registration, Waker};

/// The poller's token for the mailbox. Inputs get the higher ones.
pub(super) const MAILBOX_TOKEN: u64 = 0;
/// How many frames one injector may have waiting in mailboxes.
const INJECTION_WINDOW: usize = 1024;

/// A socket or ring that a worker reads.
pub(in crate::face) struct Input {
    pub receiver: Box<dyn Receiver>,
    pub demux: Demux,
    /// Called on the worker's thread when the connection has ended. It must not block.
    pub on_closed: Option<Box<dyn FnOnce() + Send>>,
}

impl Input {
    pub fn of_channel(channel: &Arc<Channel>, receiver: impl Receiver + 'static) -> Self {
        Self { receiver: Box::new(receiver), demux: Demux::Channel(channel.clone()), on_closed: None }
    }
}

/// How to find the face of a received frame.
pub(in crate::face) enum Demux {
    /// By its sender, among the faces of this channel.
    Channel(Arc<Channel>),
    /// Every frame belongs to this face.
    Face(FaceId),
}

/// Names an input, and the worker that reads it.
#[derive(Clone, Copy)]
pub(in crate::face) struct InputId {
    worker_id: usize,
    token: u64,
}

/// A worker's request for the face of a new peer. It has one request at most for each peer that it keeps waiting.
pub(in crate::face) struct PeerRequest {
    pub worker_id: usize,
    /// Weak, so that a request does not keep a closed listener's sockets open.
    pub channel: Weak<Channel>,
    pub channel_id: ChannelId,
    pub peer: Peer,
    pub local_address: Option<IpAddr>,
}

/// A mailbox needs no bound of its own: frames hold permits, and the rest follow faces and new peers, which have
/// limits.
pub(super) enum Message {
    Attach(u64, Input),
    Detach(u64),
    FacesRemoved(Arc<[FaceId]>),
    /// This peer now has its face, or has been refused one.
    PeerDecided(ChannelId, Peer),
    /// Another worker has left frames for this reliable link.
    LinkOutput(FaceId),
    /// A face's monitor asks for at most ten of these a second.
    Check(FaceId),
    Frame(FaceId, Vec<u8>, OwnedSemaphorePermit),
    /// The disk tier bounds these.
    DiskAnswers(Vec<DiskAnswer>),
    /// The worker drops the sender once it has dealt with all earlier messages.
    Barrier(mpsc::Sender<()>),
    Stop,
}

pub(super) struct Mailbox {
    pub poller: Arc<Poller>,
    waker: Waker,
    /// `None` once the worker has ended.
    messages: Mutex<Option<Vec<Message>>>,
}

impl Mailbox {
    fn new() -> io::Result<Self> {
        let poller = Arc::new(Poller::new()?);
        let waker = Waker::new()?;
        poller.add(&waker, MAILBOX_TOKEN)?;
        Ok(Self { poller, waker, messages: Mutex::new(Some(Vec::new())) })
    }

    pub fn post(&self, message: Message) {
        let mut guard = self.messages.lock();
        let Some(messages) = guard.as_mut() else { return };
        let was_empty = messages.is_empty();
        messages.push(message);
        drop(guard);
        if was_empty {
            self.waker.wake();
        }
    }

    /// Ends the worker's sleep, with no message.
    pub fn wake(&self) {
        self.waker.wake();
    }

    pub fn take(&self) -> Vec<Message> {
        self.waker.reset();
        self.messages.lock().as_mut().map(std::mem::take).unwrap_or_default()
    }

    pub fn close(&self) {
        let unread = self.messages.lock().take();
        drop(unread);
    }
}

pub(in crate::face) struct WorkerPool {
    pub(super) mailboxes: Box<[Mailbox]>,
    pub(super) peer_requests: UnboundedSender<PeerRequest>,
    last_token: AtomicU64,
    next_worker: AtomicUsize,
    is_stopped: AtomicBool,
}

impl WorkerPool {
    pub fn new(workers: usize, peer_requests: UnboundedSender<PeerRequest>) -> io::Result<Self> {
        let mailboxes = (0..workers).map(|_| Mailbox::new()).collect::<io::Result<_>>()?;
        Ok(Self {
            mailboxes,
            peer_requests,
            last_token: MAILBOX_TOKEN.into(),
            next_worker: 0.into(),
            is_stopped: false.into(),
        })
    }

    pub fn len(&self) -> usize {
        self.mailboxes.len()
    }

    /// Has a worker send a liveness check.
    pub fn send_check(&self, face: FaceId) {
        self.mailboxes[0].post(Message::Check(face));
    }

    /// The id of each worker in turn.
    pub fn next_worker(&self) -> usize {
        self.next_worker.fetch_add(1, Relaxed) % self.len()
    }

    /// Gives a worker an input to read.
    pub fn attach(&self, worker_id: usize, input: Input) -> io::Result<InputId> {
        self.attach_with(worker_id, |registration| {
            registration.add(input.receiver.as_fd())?;
            Ok(input)
        })
    }

    /// As `attach`, for an input that `open` makes and adds to the worker's poller itself.
    pub fn attach_with(
        &self,
        worker_id: usize,
        open: impl FnOnce(Registration) -> io::Result<Input>,
    ) -> io::Result<InputId> {
        let token = self.last_token.fetch_add(1, Relaxed) + 1;
        let mailbox = &self.mailboxes[worker_id];
        let input = open(Registration::new(mailbox.poller.clone(), token))?;
        mailbox.post(Message::Attach(token, input));
        Ok(InputId { worker_id, token })
    }

    /// Takes inputs from their workers, and blocks until they have been dropped.
    pub fn detach(&self, inputs: impl IntoIterator<Item = InputId>) {
        for input in inputs {
            self.mailboxes[input.worker_id].post(Message::Detach(input.token));
        }
        let (barrier, passed) = mpsc::channel();
        self.broadcast(move || Message::Barrier(barrier.clone()));
        // Nothing is ever sent: this returns once every sender has been dropped.
        passed.recv().ok();
    }

    /// Has the workers drop what they have cached of these faces.
    pub fn forget_faces(&self, faces: &Arc<[FaceId]>) {
        self.broadcast(|| Message::FacesRemoved(faces.clone()));
    }

    /// Tells a worker that its request has been decided.
    pub fn answer(&self, request: &PeerRequest) {
        self.mailboxes[request.worker_id].post(Message::PeerDecided(request.channel_id, request.peer));
    }

    /// Hands back Interests that have waited for the disk. Those that waited together go to one worker.
    pub fn post_disk_answers(&self, answers: Vec<DiskAnswer>) {
        if let Some(first) = answers.first() {
            self.mailboxes[first.face.0 as usize % self.len()].post(Message::DiskAnswers(answers));
        }
    }

    pub fn stop(&self) {
        self.is_stopped.store(true, Relaxed);
        self.broadcast(|| Message::Stop);
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped.load(Relaxed)
    }

    fn broadcast(&self, message: impl Fn() -> Message) {
        for mailbox in &self.mailboxes {
            mailbox.post(message());
        }
    }
}

/// Hands the frames that a task has received to the workers, and makes the task wait while they are behind.
#[derive(Clone)]
pub(in crate::face) struct FrameInjector {
    workers: Arc<WorkerPool>,
    window: Arc<Semaphore>,
}

impl FrameInjector {
    pub fn new(workers: &Arc<WorkerPool>) -> Self {
        Self { workers: workers.clone(), window: Arc::new(Semaphore::new(INJECTION_WINDOW)) }
    }

    /// One face's frames all go to one worker, and so keep their order.
    pub async fn inject(&self, face: FaceId, frame: Vec<u8>) {
        if let Ok(permit) = self.window.clone().acquire_owned().await {
            let worker_id = face.0 as usize % self.workers.len();
            self.workers.mailboxes[worker_id].post(Message::Frame(face, frame, permit));
        }
    }
}
