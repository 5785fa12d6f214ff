//! Signed Interests, in the form of packet format 0.3 and in the older one that puts the signature in the name.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use crate::wire::{Component, Interest, InterestBuilder, Name, WireError, sha256, tlv, types};

const NOT_BEFORE: u32 = 254;
const NOT_AFTER: u32 = 255;

/// Values of SignatureType.
pub mod signature_type {
    pub const DIGEST: u64 = 0;
    pub const RSA: u64 = 1;
    pub const ECDSA: u64 = 3;
    pub const ED25519: u64 = 5;
}

/// The fields of a SignatureInfo that say who signed, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SignatureInfo<'a> {
    /// A [`signature_type`].
    pub kind: u64,
    /// The KeyLocator, if it is a name.
    pub key: Option<Name<'a>>,
}

impl<'a> SignatureInfo<'a> {
    /// Reads the value of a SignatureInfo element.
    pub fn parse(fields: &'a [u8]) -> Result<Self, WireError> {
        let locator = tlv::find(fields, types::KEY_LOCATOR).and_then(|locator| tlv::find(locator.value, types::NAME));
        let key = locator.map(|name| Name::parse(name.value)).transpose()?;
        Ok(Self { kind: require(fields, types::SIGNATURE_TYPE)?.nni()?, key })
    }

    /// The value of a SignatureInfo element.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        tlv::put_nni(&mut out, types::SIGNATURE_TYPE, self.kind);
        if let Some(key) = self.key {
            tlv::put_nested(&mut out, types::KEY_LOCATOR, |out| key.encode(out));
        }
        out
    }
}

/// Makes signatures.
pub trait Signer {
    /// The algorithm and the key.
    fn info(&self) -> SignatureInfo<'_>;

    /// The signature of `message`.
    fn sign(&self, message: &[u8]) -> Vec<u8>;
}

/// Signs with a plain SHA-256 digest, which is enough for a router that lets any local face manage it.
pub struct DigestSigner;

impl Signer for DigestSigner {
    fn info(&self) -> SignatureInfo<'_> {
        SignatureInfo { kind: signature_type::DIGEST, key: None }
    }

    fn sign(&self, message: &[u8]) -> Vec<u8> {
        sha256(message).to_vec()
    }
}

/// The signature of a command, in either form. Parsing does not verify it.
#[derive(Clone, Debug)]
pub struct SignedCommand<'a> {
    pub info: SignatureInfo<'a>,
    pub unix_ms: u64,
    pub nonce: &'a [u8],
    /// The bytes that the signature covers.
    pub message: Cow<'a, [u8]>,
    pub signature: &'a [u8],
}

impl<'a> SignedCommand<'a> {
    /// Finds the signature. One without a time and a nonce could be replayed, and is an error.
    pub fn parse(interest: &Interest<'a>) -> Result<Self, WireError> {
        let name = interest.split_digest().0;
        match interest.parameters_and_signature() {
            Some(tail) if tlv::find(tail, types::INTEREST_SIGNATURE_INFO).is_some() => Self::parse_current(name, tail),
            _ => Self::parse_old(name),
        }
    }

    fn parse_current(name: Name<'a>, tail: &'a [u8]) -> Result<Self, WireError> {
        let is_digest = name.last().is_some_and(|last| last.kind() == Component::PARAMETERS_DIGEST);
        let signed_name = name.parent().filter(|_| is_digest).ok_or(WireError::BadValue(types::NAME))?;
        let info = require(tail, types::INTEREST_SIGNATURE_INFO)?.value;
        let signature = require(tail, types::INTEREST_SIGNATURE_VALUE)?;
        let signed_tail = &tail[..tlv::offset(tail, signature.wire)];
        // A time and nonce that came after the signature would not be covered by it.
        require(signed_tail, types::INTEREST_SIGNATURE_INFO)?;
        Ok(Self {
            info: SignatureInfo::parse(info)?,
            unix_ms: require(info, types::SIGNATURE_TIME)?.nni()?,
            nonce: require(info, types::SIGNATURE_NONCE)?.value,
            message: [signed_name.as_bytes(), signed_tail].concat().into(),
            signature: signature.value,
        })
    }

    fn parse_old(name: Name<'a>) -> Result<Self, WireError> {
        let components: Vec<_> = name.components().map(Component::value).collect();
        let (&[.., time, nonce, info, signature], Some(signed_name)) = (&components[..], name.parent()) else {
            return Err(WireError::Missing(types::SIGNATURE_INFO));
        };
        Ok(Self {
            info: SignatureInfo::parse(tlv::whole(info, types::SIGNATURE_INFO)?)?,
            unix_ms: tlv::nni(time)?,
            nonce,
            message: signed_name.as_bytes().into(),
            signature: tlv::whole(signature, types::SIGNATURE_VALUE)?,
        })
    }

    /// A signed Interest of format 0.3 for `name`, with `parameters` as its ApplicationParameters.
    pub fn encode(name: Name<'_>, parameters: &[u8], signer: &dyn Signer, unix_ms: u64, nonce: u64) -> Vec<u8> {
        let mut tail = Vec::new();
        tlv::put(&mut tail, types::APPLICATION_PARAMETERS, parameters);
        tlv::put_nested(&mut tail, types::INTEREST_SIGNATURE_INFO, |out| {
            out.extend(signer.info().to_vec());
            tlv::put(out, types::SIGNATURE_NONCE, &nonce.to_be_bytes());
            tlv::put_nni(out, types::SIGNATURE_TIME, unix_ms);
        });
        let signature = signer.sign(&[name.as_bytes(), &tail].concat());
        tlv::put(&mut tail, types::INTEREST_SIGNATURE_VALUE, &signature);
        let interest = InterestBuilder::new(name).nonce(nonce as u32).lifetime_ms(Self::LIFETIME_MS);
        interest.parameters_and_signature(&tail).to_vec()
    }

    /// How long a command waits: longer than the 8 s that `faces/create` may take to connect.
    pub const LIFETIME_MS: u64 = 10_000;
}

pub(super) fn require(fields: &[u8], kind: u32) -> Result<tlv::Element<'_>, WireError> {
    tlv::find(fields, kind).ok_or(WireError::Missing(kind))
}

/// The ValidityPeriod among `fields`, in Unix milliseconds.
pub(crate) fn validity(fields: &[u8]) -> Result<Option<RangeInclusive<u64>>, WireError> {
    let Some(period) = tlv::find(fields, types::VALIDITY_PERIOD) else { return Ok(None) };
    let bound = |kind| unix_ms(require(period.value, kind)?.value).ok_or(WireError::BadValue(kind));
    Ok(Some(bound(NOT_BEFORE)?..=bound(NOT_AFTER)?))
}

/// Appends a ValidityPeriod, to the second. It cannot end after the year 9999.
pub(crate) fn put_validity(out: &mut Vec<u8>, period: &RangeInclusive<u64>) {
    const LAST_SECOND: u64 = 253_402_300_799;
    tlv::put_nested(out, types::VALIDITY_PERIOD, |out| {
        for (kind, unix_ms) in [(NOT_BEFORE, period.start()), (NOT_AFTER, period.end())] {
            let time = std::time::UNIX_EPOCH + std::time::Duration::from_secs((unix_ms / 1000).min(LAST_SECOND));
            let compact = humantime::format_rfc3339_seconds(time).to_string().replace(['-', ':', 'Z'], "");
            tlv::put(out, kind, compact.as_bytes());
        }
    });
}

/// Reads `YYYYMMDDThhmmss`. A time before 1970 counts as 0.
fn unix_ms(compact: &[u8]) -> Option<u64> {
    let text = str::from_utf8(compact).ok().filter(|text| text.len() == 15 && text.is_ascii())?;
    if text[..4].parse::<u16>().ok()? < 1970 {
        return Some(0);
    }
    let full = format!("{}-{}-{}:{}:{}Z", &text[..4], &text[4..6], &text[6..11], &text[11..13], &text[13..]);
    let since_epoch = humantime::parse_rfc3339(&full).ok()?.duration_since(std::time::UNIX_EPOCH).ok()?;
    since_epoch.as_millis().try_into().ok()
}
