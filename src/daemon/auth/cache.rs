//! Verifying Data before it is cached.
//!
//! Workers forward such Data at once, and queue a copy. A thread of its own verifies that, and sends what passes back
//! through an in-process face, so that the cache's policies see it as any other Data.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::{Trust, Validators};
use crate::daemon::disk_cache::erase_in_both_tiers;
use crate::disk::Disk;
use crate::face::{AppFace, Faces};
use crate::pipeline::{CacheVerifier, Control, FaceId};
use crate::security::{Signed, Verdict};
use crate::sys::log_limit::LogLimit;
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
        let prefixes = before.map(|before| changed_prefixes(&before, settings)).unwrap_or_default();
        for prefix in &prefixes {
            control.erase_cached(prefix.as_name(), usize::MAX);
        }
        if let Some(disk) = control.disk::<Disk>() {
            let control = control.clone();
            tokio::task::spawn_blocking(move || {
                prefixes.iter().for_each(|it| erase_all(&control, &disk, it.as_name()))
            });
        }
    }
}

/// Those with a new trust, which for one that was removed is that of a shorter prefix.
fn changed_prefixes(before: &Settings, after: &Settings) -> Vec<NameBuf> {
    fn trust_of<'a>(settings: &'a Settings, name: &NameBuf) -> Option<&'a Trust> {
        settings.iter().find(|(prefix, _)| name.as_name().starts_with(prefix.as_name())).map(|(_, trust)| trust)
    }
    let has_changed =
        |prefix: &&NameBuf| trust_of(after, prefix).is_some_and(|new| Some(new) != trust_of(before, prefix));
    let changed: BTreeSet<_> = before.iter().chain(after).map(|(prefix, _)| prefix).filter(has_changed).collect();
    changed.into_iter().cloned().collect()
}

/// Blocks until neither tier has anything under `prefix`, or the disk fails or is closed.
fn erase_all(control: &Control, disk: &Disk, prefix: Name<'_>) {
    loop {
        match erase_in_both_tiers(control, disk, prefix, u64::MAX) {
            Ok(erased) if erased.has_more => {}
            Ok(_) => return,
            Err(error) => {
                return tracing::error!(
                    "the disk may serve unverified Data until `namefwd cache erase {prefix}`: {error}"
                );
            }
        }
    }
}

fn start(settings: &Settings, control: &Control, faces: &Faces) -> Arc<Queue> {
    let (sender, receiver) = mpsc::channel(QUEUE);
    let face = faces.app_face();
    faces.set_info(face.id(), |info| info.skips_disk = true);
    let limit_events = control.limit_events().clone();
    let prefixes = settings.iter().map(|(prefix, _)| prefix.clone()).collect();
    let queue = Arc::new(Queue { prefixes, face: face.id(), sender, limit_events: limit_events.clone() });
    let mut validators = Validators::new(control.clone());
    validators.configure(settings.iter().map(|(_, trust)| trust), wall_clock::unix_ms());
    let verifier = Verifier {
        validators,
        face,
        faces: faces.clone(),
        outbox: Vec::new(),
        limit_events,
        log_limit: LogLimit::default(),
    };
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
    log_limit: LogLimit,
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
        if self.log_limit.allows(Duration::from_secs(1)) {
            tracing::warn!("did not cache {}: {refusal}", data_in(&frame).map_or(Name::ROOT, |data| data.name()));
        }
    }
}

fn data_in(frame: &[u8]) -> Option<Data<'_>> {
    if let Packet::Data(data) = Frame::parse(frame).ok()?.packet { Some(data) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::DiskTier;
    use crate::pipeline::tests::{Rig, data, name};

    #[test]
    fn a_prefix_has_changed_if_another_trust_now_decides_for_it() {
        let (lax, strict) = ((name("/a/b"), Trust::Anyone), (name("/a"), Trust::NOBODY));
        let (both, outer) = (vec![lax.clone(), strict.clone()], vec![strict]);
        assert_eq!(changed_prefixes(&vec![], &outer), [name("/a")]);
        assert_eq!(changed_prefixes(&both, &outer), [name("/a/b")]);
        assert!(changed_prefixes(&both, &vec![lax]).is_empty());
    }

    #[test]
    fn what_was_cached_under_another_trust_leaves_the_disk_too() {
        let (folder, rig) = (tempfile::tempdir().unwrap(), Rig::new(Default::default()));
        let settings =
            crate::disk::Settings { path: folder.path().into(), capacity: 1 << 30, admission: "lce".parse().unwrap() };
        let disk = Disk::open(settings, Default::default(), Box::new(drop)).unwrap();
        for uri in ["/a/1", "/a/2", "/b"] {
            assert!(disk.store(&Data::parse(&data(uri)).unwrap(), None));
        }
        erase_all(&rig.control, &disk, name("/a").as_name());
        let mut left = Vec::new();
        disk.list(Name::ROOT, |name, _, _| left.push(name.to_string()));
        assert_eq!(left, ["/b"]);
        disk.close();
    }
}
