//! Who may manage the router.
//!
//! The `/localhost` scope already keeps commands to local faces; these checks come on top. A certificate is trusted
//! because the config names it: no chain is fetched, and its own signature and validity period play no part.

mod replay;

#[cfg(test)]
mod tests;

pub use crate::security::{Certificate, Refusal, Trust};

use std::sync::Arc;

use crate::security::{Signed, Validator, Verdict};
use crate::table::LimitEvents;
use crate::wire::Interest;
use crate::wire::control::{Announcement, SignedCommand, signature_type};
use replay::ReplayGuard;

/// How far a command's timestamp may be from the router's clock.
const GRACE_MS: u64 = 120_000;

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

/// What a command needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Privilege {
    Faces,
    Fib,
    Cs,
    StrategyChoice,
    Rib,
    LocalhopRib,
}

impl Privilege {
    fn is_rib(self) -> bool {
        matches!(self, Self::Rib | Self::LocalhopRib)
    }
}

impl Refusal {
    /// Whether NFD answers 403. Outside its RIB it ignores a command that names no key.
    pub fn is_answered(&self, privilege: Privilege) -> bool {
        !matches!(self, Self::Unsigned | Self::NoKey) || privilege.is_rib()
    }
}

impl Authorization {
    fn trust(&self, privilege: Privilege) -> &Trust {
        static NOBODY: Trust = Trust::NOBODY;
        match privilege {
            Privilege::Faces => &self.faces,
            Privilege::Fib => &self.fib,
            Privilege::Cs => &self.cs,
            Privilege::StrategyChoice => &self.strategy_choice,
            Privilege::Rib => &self.rib,
            Privilege::LocalhopRib => self.localhop.as_ref().unwrap_or(&NOBODY),
        }
    }

    /// Checks the signature of a prefix announcement.
    pub fn check_announcement(&self, announcement: &Announcement<'_>) -> Result<(), Refusal> {
        signer(&self.announcements, &Signed::data(&announcement.data), crate::sys::wall_clock::unix_ms()).map(drop)
    }
}

/// Checks commands, and remembers those that passed so that none passes twice.
#[derive(Default)]
pub struct Authorizer {
    replays: ReplayGuard,
}

impl Authorizer {
    pub fn new(limit_events: Arc<LimitEvents>) -> Self {
        Self { replays: ReplayGuard::new(limit_events) }
    }

    /// Whether `interest` may use `privilege`. A refused command leaves no trace.
    pub fn check(
        &mut self,
        authorization: &Authorization,
        privilege: Privilege,
        interest: &Interest<'_>,
        now_unix_ms: u64,
    ) -> Result<(), Refusal> {
        let trust = authorization.trust(privilege);
        if *trust == Trust::Anyone && !privilege.is_rib() {
            return Ok(());
        }
        let command = SignedCommand::parse(interest).map_err(|_| Refusal::Unsigned)?;
        let certificate = match trust {
            Trust::Anyone if command.info.key.is_some() || command.info.kind == signature_type::DIGEST => None,
            Trust::Anyone => return Err(Refusal::Unsigned),
            _ => signer(trust, &Signed::command(interest, &command), now_unix_ms)?,
        };
        if command.unix_ms.abs_diff(now_unix_ms) > GRACE_MS {
            return Err(Refusal::OutOfTime);
        }
        // Applications that sign with a digest share one "key", so their timestamps cannot be expected to rise.
        let is_new = match certificate {
            Some(certificate) => self.replays.is_later(privilege, certificate.key_name(), command.unix_ms),
            None => self.replays.is_unseen(&command, now_unix_ms),
        };
        if is_new { Ok(()) } else { Err(Refusal::Replayed) }
    }
}

fn signer(trust: &Trust, signed: &Signed<'_>, now: u64) -> Verdict {
    Validator::<()>::new(trust.clone(), Arc::default()).check(signed, now).unwrap_or(Err(Refusal::NoKey))
}
