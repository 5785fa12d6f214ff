//! Who may manage the router, and which Data it may cache.
//!
//! The `/localhost` scope already keeps commands to local faces; these checks come on top. None runs on a worker.

pub mod cache;
mod validators;

#[cfg(test)]
mod tests;

pub use crate::security::{Certificate, Refusal, Trust};
pub use validators::Validators;

use crate::pipeline::Control;
use crate::security::{GRACE_MS, Origin, ReplayGuard, Signed, Verdict};
use crate::wire::Interest;
use crate::wire::control::{SignedCommand, signature_type};

/// The trust of each part of management. By default any local face may do anything, and no other face.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Authorization {
    pub faces: Trust,
    pub fib: Trust,
    pub cs: Trust,
    pub strategy_choice: Trust,
    pub rib: Trust,
    /// For `/localhop/nfd/rib`, which is not served without it.
    pub localhop: Option<Trust>,
    /// For the Data of prefix announcements.
    pub announcements: Trust,
}

/// What a command or an announcement needs. Its number is the place of its validator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Privilege {
    Faces,
    Fib,
    Cs,
    StrategyChoice,
    Rib,
    LocalhopRib,
    Announcement,
}

impl Privilege {
    fn is_rib(self) -> bool {
        matches!(self, Self::Rib | Self::LocalhopRib)
    }

    /// Whether NFD answers 403. Outside its RIB it ignores a command that names no key.
    pub fn answers(self, refusal: &Refusal) -> bool {
        self.is_rib() || !matches!(refusal, Refusal::Unsigned | Refusal::NoKey)
    }
}

impl Authorization {
    /// In the order of [`Privilege`].
    pub fn trusts(&self) -> [&Trust; 7] {
        static NOBODY: Trust = Trust::NOBODY;
        let localhop = self.localhop.as_ref().unwrap_or(&NOBODY);
        [&self.faces, &self.fib, &self.cs, &self.strategy_choice, &self.rib, localhop, &self.announcements]
    }
}

/// A line for each anchor of these that has expired or soon will, once each.
pub fn anchor_warnings<'a>(trusts: impl IntoIterator<Item = &'a Trust>, now: u64) -> Vec<String> {
    let warnings: std::collections::BTreeSet<_> = trusts.into_iter().flat_map(|trust| trust.warnings(now)).collect();
    warnings.into_iter().collect()
}

/// Checks commands, and remembers those that passed so that none passes twice. `T` stands for one that waits.
pub struct Authorizer<T> {
    pub validators: Validators<T>,
    replays: ReplayGuard,
    control: Control,
    has_handed_off: bool,
}

impl<T> Authorizer<T> {
    pub fn new(control: &Control, authorization: &Authorization, now: u64) -> Self {
        let mut validators = Validators::new(control.clone());
        validators.configure(authorization.trusts(), now);
        let replays = ReplayGuard::new(control.limit_events().clone());
        Self { validators, replays, control: control.clone(), has_handed_off: false }
    }

    /// Whether `interest` may use `privilege`. With `None` it waits for certificates; give its verdict, once the
    /// validators have that, to [`conclude`](Self::conclude). A refused command leaves no trace.
    pub fn check(
        &mut self,
        privilege: Privilege,
        interest: &Interest<'_>,
        waiting: impl FnOnce() -> (Origin, T),
        now: u64,
    ) -> Option<Result<(), Refusal>> {
        if *self.validators.trust(privilege as usize) == Trust::Anyone && !privilege.is_rib() {
            return Some(Ok(()));
        }
        let command = match parse(interest, now) {
            Ok(command) => command,
            Err(refusal) => return Some(Err(refusal)),
        };
        let verdict =
            self.validators.validate(privilege as usize, Signed::command(interest, &command), waiting, now)?;
        Some(self.check_replay(privilege, &command, verdict, now))
    }

    /// Finishes the check of a command that has waited.
    pub fn conclude(
        &mut self,
        privilege: Privilege,
        interest: &Interest<'_>,
        verdict: Verdict,
        now: u64,
    ) -> Result<(), Refusal> {
        self.check_replay(privilege, &parse(interest, now)?, verdict, now)
    }

    fn check_replay(
        &mut self,
        privilege: Privilege,
        command: &SignedCommand<'_>,
        verdict: Verdict,
        now: u64,
    ) -> Result<(), Refusal> {
        // Workers keep a face's packets in order until load makes them hand some to each other.
        let may_be_reordered = || {
            self.has_handed_off = self.has_handed_off || self.control.counters().handoffs > 0;
            self.has_handed_off
        };
        // Applications that sign with a digest share one "key", so their timestamps cannot be expected to rise.
        let is_later = verdict?.is_none_or(|certificate| {
            self.replays.is_later((privilege, certificate.key_name()), command.unix_ms, now, may_be_reordered)
        });
        if is_later && self.replays.is_unseen(command, now) { Ok(()) } else { Err(Refusal::Replayed) }
    }
}

fn parse<'a>(interest: &Interest<'a>, now: u64) -> Result<SignedCommand<'a>, Refusal> {
    let command = SignedCommand::parse(interest).map_err(|_| Refusal::Unsigned)?;
    if command.info.key.is_none() && command.info.kind != signature_type::DIGEST {
        return Err(Refusal::Unsigned);
    }
    if command.unix_ms.abs_diff(now) > GRACE_MS {
        return Err(Refusal::OutOfTime);
    }
    Ok(command)
}
