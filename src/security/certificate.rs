//! NDN certificates: Data named `<identity>/KEY/<key id>/<issuer>/<version>` that holds a public key.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

use super::public_key::PublicKey;
use super::{Refusal, Signed};
use crate::wire::control::{SignatureInfo, validity};
use crate::wire::{Component, Data, Name, NameBuf};

/// The ContentType of a certificate.
pub(super) const CONTENT_TYPE: u32 = 2;

/// A certificate's end draws a warning this long before.
const NOTICE_MS: u64 = 30 * 86_400_000;

/// A period in Unix milliseconds.
pub type Validity = RangeInclusive<u64>;

/// A public key under a name, as its issuer signed it. Clones share their bytes.
#[derive(Clone, PartialEq, Eq)]
pub struct Certificate(Arc<Fields>);

#[derive(PartialEq, Eq)]
struct Fields {
    wire: Vec<u8>,
    name: NameBuf,
    key_name: NameBuf,
    key: PublicKey,
    validity: Option<Validity>,
}

impl Certificate {
    /// Reads one whole Data element. It checks neither the signature nor the dates.
    pub fn parse(wire: &[u8]) -> Result<Self, &'static str> {
        const NOT_ONE: &str = "is not an NDN certificate";
        const UNSUPPORTED: &str = "holds a key that is not ECDSA (P-256, P-384), RSA (2048 to 8192 bits) or Ed25519";
        let data = Data::parse(wire).map_err(|_| NOT_ONE)?;
        let marker = data.name().len().checked_sub(4);
        let marker = marker.filter(|at| data.name().get(*at) == Some(Component::generic("KEY"))).ok_or(NOT_ONE)?;
        Ok(Self(Arc::new(Fields {
            wire: wire.to_vec(),
            name: data.name().to_buf(),
            key_name: data.name().prefix(marker + 2).to_buf(),
            key: PublicKey::parse(data.content()).ok_or(UNSUPPORTED)?,
            validity: validity(data.signature_info()).ok().flatten(),
        })))
    }

    pub fn wire(&self) -> &[u8] {
        &self.0.wire
    }

    pub fn data(&self) -> Data<'_> {
        Data::parse(&self.0.wire).expect("it was parsed before")
    }

    pub fn name(&self) -> Name<'_> {
        self.0.name.as_name()
    }

    /// `<identity>/KEY/<key id>`
    pub fn key_name(&self) -> Name<'_> {
        self.0.key_name.as_name()
    }

    pub fn identity(&self) -> Name<'_> {
        self.key_name().prefix(self.key_name().len() - 2)
    }

    /// The kind of key, in words.
    pub fn algorithm(&self) -> &'static str {
        self.0.key.algorithm.label()
    }

    pub fn validity(&self) -> Option<&Validity> {
        self.0.validity.as_ref()
    }

    /// The name of the key or certificate that signed this one.
    pub fn issuer(&self) -> Option<Name<'_>> {
        SignatureInfo::parse(self.data().signature_info()).ok()?.key
    }

    pub fn is_self_signed(&self) -> bool {
        self.issuer().is_some_and(|issuer| issuer.starts_with(self.key_name()))
    }

    /// Whether a KeyLocator means this certificate: it has the whole key name, and agrees in whatever follows.
    pub fn is_named_by(&self, locator: Name<'_>) -> bool {
        locator.starts_with(self.key_name()) && self.name().starts_with(locator)
    }

    /// Whether this key made the signature of `signed`.
    pub fn verifies(&self, signed: &Signed<'_>) -> bool {
        self.0.key.verifies(signed.signature_type, &signed.message, &signed.signature)
    }

    /// Whether this key signed `other`.
    pub fn issued(&self, other: &Self) -> bool {
        other.issuer().is_some_and(|issuer| issuer.starts_with(self.key_name()))
            && self.verifies(&Signed::data(&other.data()))
    }

    pub fn has_key_of(&self, other: &Self) -> bool {
        self.key_name() == other.key_name() && self.0.key == other.0.key
    }

    pub(super) fn public_key(&self) -> &PublicKey {
        &self.0.key
    }

    /// Checks that `now` lies in the validity period.
    pub fn check_dates(&self, now: u64) -> Result<(), Refusal> {
        let name = || self.0.name.clone();
        match self.validity() {
            None => Err(Refusal::BadCertificate(name(), "has no validity period")),
            Some(period) if now < *period.start() => Err(Refusal::NotYetValid(name(), *period.start())),
            Some(period) if now > *period.end() => Err(Refusal::Expired(name(), *period.end())),
            Some(_) => Ok(()),
        }
    }

    /// A line for the user if it is outside its validity period, or soon will be.
    pub fn date_warning(&self, now: u64) -> Option<String> {
        if let Err(fault) = self.check_dates(now) {
            return Some(fault.to_string());
        }
        let end = *self.validity()?.end();
        (end < now + NOTICE_MS).then(|| format!("certificate {} expires at {}", self.name(), date(end)))
    }
}

impl fmt::Debug for Certificate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Certificate({})", self.name())
    }
}

/// A time of a validity period, as in `2030-01-31T12:00:00Z`.
pub fn date(unix_ms: u64) -> String {
    const LAST_SECOND: u64 = 253_402_300_799;
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs((unix_ms / 1000).min(LAST_SECOND))).to_string()
}
