//! Who may manage the router.
//!
//! The `/localhost` scope already keeps commands to local faces; these checks come on top. A certificate is trusted
//! because the config names it: no chain is fetched, and its own signature and validity period play no part.

mod certificate;
mod key;
mod key_file;
mod replay;

#[cfg(test)]
mod tests;

pub use certificate::Certificate;
pub use key::SigningKey;

use std::sync::Arc;

use crate::table::LimitEvents;
use crate::wire::control::{Announcement, SignatureInfo, SignedCommand, signature_type};
use crate::wire::{Interest, NameBuf};
use replay::ReplayGuard;

/// How far a command's timestamp may be from the router's clock.
const GRACE_MS: u64 = 120_000;

/// Whose signature counts.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Trust {
    #[default]
    Anyone,
    /// With no certificate, nobody's.
    Keys(Vec<Certificate>),
}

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

/// Why a command is not carried out.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("it has no signature with a time, a nonce and the name of a key")]
    Unsigned,
    #[error("key {0} lacks the privilege")]
    UnknownKey(NameBuf),
    #[error("its signature is wrong")]
    WrongSignature,
    #[error("its timestamp is more than 2 minutes from the router's clock")]
    OutOfTime,
    #[error("it is a replay, or older than the last command of its key")]
    Replayed,
}

impl Refusal {
    /// Whether NFD answers 403. Outside its RIB it ignores a command that names no key.
    pub fn is_answered(&self, privilege: Privilege) -> bool {
        *self != Self::Unsigned || privilege.is_rib()
    }
}

impl Authorization {
    fn trust(&self, privilege: Privilege) -> &Trust {
        static NOBODY: Trust = Trust::Keys(Vec::new());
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
        let Trust::Keys(certificates) = &self.announcements else { return Ok(()) };
        let data = announcement.data;
        let info = SignatureInfo::parse(data.signature_info()).map_err(|_| Refusal::Unsigned)?;
        signer(certificates, info, data.signed_bytes(), data.signature_value()).map(drop)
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
            Trust::Keys(certificates) => Some(signer(certificates, command.info, &command.message, command.signature)?),
            Trust::Anyone if command.info.key.is_some() || command.info.kind == signature_type::DIGEST => None,
            Trust::Anyone => return Err(Refusal::Unsigned),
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

/// The certificate whose key made `signature`.
fn signer<'a>(
    certificates: &'a [Certificate],
    info: SignatureInfo<'_>,
    message: &[u8],
    signature: &[u8],
) -> Result<&'a Certificate, Refusal> {
    let locator = match info.key {
        Some(locator) => locator.to_buf(),
        // The name that ndn-cxx gives to the maker of a digest.
        None if info.kind == signature_type::DIGEST => "/localhost/identity/digest-sha256".parse().unwrap_or_default(),
        None => return Err(Refusal::Unsigned),
    };
    // A locator names the key or one of its certificates.
    let named: Vec<_> = certificates.iter().filter(|known| locator.as_name().starts_with(known.key_name())).collect();
    if named.is_empty() {
        return Err(Refusal::UnknownKey(locator));
    }
    named.into_iter().find(|known| known.verifies(info.kind, message, signature)).ok_or(Refusal::WrongSignature)
}
