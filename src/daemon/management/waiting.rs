//! Commands and announcements that wait for certificates, and the signing of replies.

use std::time::{Duration, Instant};

use super::Server;
use super::dispatch::Command;
use crate::daemon::auth;
use crate::pipeline::FaceId;
use crate::security::{Signed, SigningKey, Verdict};
use crate::sys::wall_clock;
use crate::wire::control::Announcement;
use crate::wire::{Data, Interest, MAX_FRAME};

/// How often the anchors' dates are looked at.
const REVIEW_INTERVAL: Duration = Duration::from_secs(3600);
/// For a PIT token and the frame around it.
const LINK_HEADROOM: usize = 48;

/// A packet, and the face that it came from.
pub(super) enum Waiting {
    Command(Vec<u8>, FaceId),
    /// A `rib/announce` that has passed, while its announcement has yet to.
    Announce(Vec<u8>, FaceId),
    /// The announcement of a learned route.
    Learned(Vec<u8>, FaceId),
}

impl Server {
    /// The verdict, or `None` if `waiting` will be resumed with it.
    pub(super) fn check_announcement(
        &mut self,
        announcement: &Announcement<'_>,
        from: FaceId,
        waiting: impl FnOnce() -> Waiting,
    ) -> Option<Verdict> {
        let validators = &mut self.authorizer.validators;
        let origin_of = validators.origins(&self.faces);
        let (index, signed) = (auth::Privilege::Announcement as usize, Signed::data(&announcement.data));
        validators.validate(index, signed, || (origin_of(from), waiting()), wall_clock::unix_ms())
    }

    /// Goes on with all whose verdict has come. Call it before the next frame, so that a key's commands keep their order.
    pub(super) fn resume_waiting(&mut self) {
        while let Some((waiting, verdict)) = self.authorizer.validators.poll(&mut self.outbox, wall_clock::unix_ms()) {
            self.resume(waiting, verdict);
        }
    }

    fn resume(&mut self, waiting: Waiting, verdict: Verdict) -> Option<()> {
        match waiting {
            Waiting::Command(wire, from) => self.handle_interest(Interest::parse(&wire).ok()?, from, Some(verdict))?,
            Waiting::Announce(wire, requester) => {
                let command =
                    Command { interest: Interest::parse(&wire).ok()?, parameters: Default::default(), requester };
                let announcement = Announcement::parse(command.interest.parameters()?).ok()?;
                let response = self.finish_announce(&command, &announcement, verdict);
                self.respond(&command.reply_to(), &response);
            }
            Waiting::Learned(wire, from) => self.learn(from, &Announcement::parse(&wire).ok()?, verdict),
        }
        Some(())
    }

    /// Does what is due for the validators, and says when to call again.
    pub(super) fn handle_trust_timers(&mut self, now: Instant) -> Instant {
        let unix_ms = wall_clock::unix_ms();
        if self.authorizer.validators.handle_timers(unix_ms) || now >= self.review_anchors_at {
            self.review_anchors(true);
        }
        self.resume_waiting();
        self.rib.settle();
        self.authorizer.validators.next_deadline(unix_ms).into_iter().fold(self.review_anchors_at, Instant::min)
    }

    /// Keeps the warnings of `status` up to date. Those of a new config are logged as it is loaded.
    pub(super) fn review_anchors(&mut self, logs_new: bool) {
        self.review_anchors_at = Instant::now() + REVIEW_INTERVAL;
        let warnings = auth::anchor_warnings(self.authorizer.validators.trusts(), wall_clock::unix_ms());
        let mut shown = self.observer.trust_warnings.lock();
        for warning in warnings.iter().filter(|warning| logs_new && !shown.contains(warning)) {
            tracing::warn!("{warning}");
        }
        *shown = warnings;
    }
}

/// Gives Data the router's signature in place of its digest, unless its name is so long that it would no longer fit.
pub(super) fn signed(frame: Vec<u8>, key: Option<&SigningKey>) -> Vec<u8> {
    let signed = key.and_then(|key| Some(key.sign_again(&Data::parse(&frame).ok()?)));
    signed.filter(|signed| signed.len() + LINK_HEADROOM <= MAX_FRAME).unwrap_or(frame)
}
