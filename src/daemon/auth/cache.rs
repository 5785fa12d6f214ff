//! Verifying Data before it is cached.
//!
//! Workers forward such Data at once, and queue a copy. A thread of its own verifies that, and sends what passes back
//! through an in-process face, so that the cache's policies see it as any other Data.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::{Trust, Validators};
use crate::face::{AppFace, Faces};
use crate::pipeline::{CacheVerifier, Control, FaceId};
use crate::security::{Signed, Verdict};
use crate::sys::wall_clock;
use crate::table::{LimitEvent, LimitEvents};
use crate::wire::{Data, Frame, Headers, Name, NameBuf, Packet, Tags};

const QUEUE: usize = 1024;

/// Prefixes, longest first, each with the trust that its Data must pass.
pub type Settings = Vec<(NameBuf, Trust)>;

/// Runs a verifier for as long as the config asks for one.
#[derive(Default)]
pub struct Verification {
    /// `None` before the first config.
    settings: Option<Settings>,
}

struct Queued {
    index: usize,
    from: FaceId,
    /// The Data, with its tags.
    frame: Vec<u8>,
}

/// The workers' end. The thread ends once the tables have let go of it.
struct Queue {
    prefixes: Vec<NameBuf>,
    face: FaceId,
    sender: mpsc::Sender<Queued>,
    limit_events: Arc<LimitEvents>,
}

impl Verification {
    pub fn apply(&mut self, settings: &Settings, control: &Control, faces: &Faces) {
        let before = self.settings.replace(settings.clone());
        if before.as_deref().unwrap_or_default() == settings {
            return;
        }
        let queue = (!settings.is_empty()).then(|| start(settings, control, faces) as Arc<dyn CacheVerifier>);
        control.update(|tables| tables.cache_verifier = queue);
        // What was cached under the old config may not pass the new.
        for rule in settings.iter().filter(|rule| before.as_ref().is_some_and(|before| !before.contains(rule))) {
            control.erase_cached(rule.0.as_name(), usize::MAX);
        }
    }
}

fn start(settings: &Settings, control: &Control, faces: &Faces) -> Arc<Queue> {
    let (sender, receiver) = mpsc::channel(QUEUE);
    let face = faces.app_face();
    let limit_events = control.limit_events().clone();
    let prefixes = settings.iter().map(|(prefix, _)| prefix.clone()).collect();
    let queue = Arc::new(Queue { prefixes, face: face.id(), sender, limit_events: limit_events.clone() });
    let mut validators = Validators::new(control.clone());
    validators.configure(settings.iter().map(|(_, trust)| trust), wall_clock::unix_ms());
    let verifier =
        Verifier { validators, face, faces: faces.clone(), outbox: Vec::new(), limit_events, warned_at: None };
    let started = tokio::runtime::Builder::new_current_thread().enable_time().build().and_then(|runtime| {
        std::thread::Builder::new().name("verifier".into()).spawn(move || runtime.block_on(verifier.run(receiver)))
    });
    if let Err(error) = started {
        tracing::error!("nothing under the prefixes of [[verify]] will be cached: {error}");
    }
    queue
}

impl CacheVerifier for Queue {
    fn face(&self) -> FaceId {
        self.face
    }

    fn takes(&self, from: FaceId, data: &Data<'_>, tags: &Tags, may_cache: bool) -> bool {
        let Some(index) = self.prefixes.iter().position(|prefix| data.name().starts_with(prefix.as_name())) else {
            return false;
        };
        if may_cache {
            match self.sender.try_reserve() {
                Ok(room) => {
                    let mut frame = Vec::new();
                    Headers { tags: *tags, ..Headers::NONE }.encode(data.wire(), &mut frame);
                    room.send(Queued { index, from, frame });
                }
                Err(_) => self.limit_events.count(LimitEvent::VerificationSkipped),
            }
        }
        true
    }
}

struct Verifier {
    validators: Validators<Vec<u8>>,
    face: AppFace,
    faces: Faces,
    outbox: Vec<Vec<u8>>,
    limit_events: Arc<LimitEvents>,
    warned_at: Option<Instant>,
}

impl Verifier {
    async fn run(mut self, mut queue: mpsc::Receiver<Queued>) {
        loop {
            let now = wall_clock::unix_ms();
            self.validators.handle_timers(now);
            while let Some((frame, verdict)) = self.validators.poll(&mut self.outbox, now) {
                self.conclude(frame, verdict);
            }
            for frame in self.outbox.drain(..) {
                self.face.send(frame).await;
            }
            let due = self.validators.next_deadline(now);
            tokio::select! {
                biased;
                frame = self.face.recv() => {
                    let Some(frame) = frame else { return };
                    if let Ok(frame) = Frame::parse(&frame) {
                        self.validators.handle_answer(&frame.packet, wall_clock::unix_ms());
                    }
                }
                queued = queue.recv() => match queued {
                    Some(queued) => self.verify(queued),
                    None => return,
                },
                () = tokio::time::sleep_until(due.unwrap_or_else(Instant::now).into()), if due.is_some() => {}
            }
        }
    }

    fn verify(&mut self, Queued { index, from, frame }: Queued) {
        let Some(data) = data_in(&frame) else { return };
        let origin_of = self.validators.origins(&self.faces);
        let waiting = || (origin_of(from), frame.clone());
        if let Some(verdict) = self.validators.validate(index, Signed::data(&data), waiting, wall_clock::unix_ms()) {
            self.conclude(frame, verdict);
        }
    }

    fn conclude(&mut self, frame: Vec<u8>, verdict: Verdict) {
        let Err(refusal) = verdict else { return self.outbox.push(frame) };
        self.limit_events.count(LimitEvent::VerificationFailed);
        if self.warned_at.is_none_or(|then| then.elapsed() >= Duration::from_secs(1)) {
            self.warned_at = Some(Instant::now());
            tracing::warn!("did not cache {}: {refusal}", data_in(&frame).map_or(Name::ROOT, |data| data.name()));
        }
    }
}

fn data_in(frame: &[u8]) -> Option<Data<'_>> {
    if let Packet::Data(data) = Frame::parse(frame).ok()?.packet { Some(data) } else { None }
}
