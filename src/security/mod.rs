//! Keys, certificates and the validator, which the client and the daemon share.
//!
//! Only [`files`] reads anything. The rest has no I/O and no clock: times are Unix milliseconds that the caller gives.
//! New keys and ECDSA signatures take their randomness from the system.

mod certificate;
pub mod files;
mod key;
mod pattern;
mod public_key;
mod refusal;
mod replay;
mod rules;
mod signed;
mod trust;
mod validator;

#[cfg(test)]
pub mod tests;

pub use certificate::{Certificate, Validity, date};
pub use files::Keychain;
pub use key::{KeyType, SigningKey};
pub use pattern::Pattern;
pub use refusal::Refusal;
pub use replay::{GRACE_MS, ReplayGuard};
pub use signed::Signed;
pub use trust::{Anchors, Trust};
pub use validator::{Event, Fetch, Origin, Validator, Verdict};
