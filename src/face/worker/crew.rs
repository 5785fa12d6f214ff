//! How other threads reach the workers: a mailbox and a set of watched descriptors for each.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Source;
use crate::face::hub::Hub;
use crate::pipeline::FaceId;
use crate::sys::poll::{Poller, Waker};

pub(super) const MAIL_TOKEN: u64 = 0;
/// How many frames one feeder may have waiting in mailboxes.
const FEED_WINDOW: usize = 1024;

/// A mailbox needs no bound of its own: frames hold permits, and the rest follow faces, which have their limits.
pub(in crate::face) enum Message {
    Attach(u64, Source),
    Detach(u64),
    Forget(Arc<[FaceId]>),
    Frame(FaceId, Vec<u8>, OwnedSemaphorePermit),
    /// Dropped once all earlier messages have been dealt with.
    Receipt(mpsc::Sender<()>),
    Stop,
}

/// Names a source that a worker reads.
#[derive(Clone, Copy)]
pub(in crate::face) struct Attachment {
    worker: usize,
    token: u64,
}

pub(super) struct Mailbox {
    pub poller: Poller,
    waker: Waker,
    /// `None` once the worker has ended.
    messages: Mutex<Option<Vec<Message>>>,
}

impl Mailbox {
    fn new() -> io::Result<Self> {
        let (poller, waker) = (Poller::new()?, Waker::new()?);
        poller.add(&waker, MAIL_TOKEN)?;
        Ok(Self { poller, waker, messages: Mutex::new(Some(Vec::new())) })
    }

    fn post(&self, message: Message) {
        let is_first = self.messages.lock().as_mut().is_some_and(|messages| {
            messages.push(message);
            messages.len() == 1
        });
        if is_first {
            self.waker.wake();
        }
    }

    pub fn take(&self) -> Vec<Message> {
        self.waker.reset();
        self.messages.lock().as_mut().map(std::mem::take).unwrap_or_default()
    }

    pub fn close(&self) {
        self.messages.lock().take();
    }
}

pub(in crate::face) struct Crew {
    pub(super) mailboxes: Box<[Mailbox]>,
    last_token: AtomicU64,
    turn: AtomicUsize,
}

impl Crew {
    pub fn new(workers: usize) -> io::Result<Self> {
        let mailboxes = (0..workers).map(|_| Mailbox::new()).collect::<io::Result<_>>()?;
        Ok(Self { mailboxes, last_token: MAIL_TOKEN.into(), turn: 0.into() })
    }

    pub fn len(&self) -> usize {
        self.mailboxes.len()
    }

    /// Each in turn.
    pub fn next_worker(&self) -> usize {
        self.turn.fetch_add(1, Relaxed) % self.len()
    }

    pub fn attach(&self, worker: usize, source: Source) -> io::Result<Attachment> {
        let token = self.last_token.fetch_add(1, Relaxed) + 1;
        self.mailboxes[worker].poller.add(&source, token)?;
        self.mailboxes[worker].post(Message::Attach(token, source));
        Ok(Attachment { worker, token })
    }

    pub fn detach(&self, attachment: Attachment) {
        self.mailboxes[attachment.worker].post(Message::Detach(attachment.token));
    }

    pub fn watch_output(&self, attachment: Attachment, socket: impl AsFd, on: bool) {
        // Fails only if the worker has just dropped the source, and then nothing more will be written.
        self.mailboxes[attachment.worker].poller.watch_output(socket, attachment.token, on).ok();
    }

    pub fn tell_all(&self, message: impl Fn() -> Message) {
        self.mailboxes.iter().for_each(|mailbox| mailbox.post(message()));
    }

    pub fn stop(&self) {
        self.tell_all(|| Message::Stop);
    }

    /// Blocks until every worker has dealt with what it was told so far. The caller must not hold the ledger.
    pub fn wait_until_heard(&self) {
        let (receipt, receipts) = mpsc::channel();
        self.tell_all(move || Message::Receipt(receipt.clone()));
        receipts.recv().ok();
    }
}

/// Hands frames from a task to the workers, and makes the task wait while they are behind.
#[derive(Clone)]
pub(in crate::face) struct Feeder {
    hub: Arc<Hub>,
    window: Arc<Semaphore>,
}

impl Feeder {
    pub fn new(hub: &Arc<Hub>) -> Self {
        Self { hub: hub.clone(), window: Arc::new(Semaphore::new(FEED_WINDOW)) }
    }

    /// One face's frames all go to one worker, and so keep their order.
    pub async fn feed(&self, face: FaceId, frame: Vec<u8>) {
        if let Ok(permit) = self.window.clone().acquire_owned().await {
            let mailboxes = &self.hub.crew.mailboxes;
            mailboxes[face.0 as usize % mailboxes.len()].post(Message::Frame(face, frame, permit));
        }
    }
}
