//! What the validator needs to know of a packet.

use std::borrow::Cow;

use crate::wire::control::{SignatureInfo, SignedCommand, signature_type};
use crate::wire::{Component, Data, Interest, Name};

/// The name that ndn-cxx gives to the maker of a digest: `/localhost/identity/digest-sha256`.
pub(super) const DIGEST_IDENTITY: Name<'static> =
    Name::trusted(b"\x08\x09localhost\x08\x08identity\x08\x0ddigest-sha256");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PacketKind {
    Interest,
    Data,
}

/// A packet's signature, and what it covers.
#[derive(Clone, Debug)]
pub struct Signed<'a> {
    pub(super) kind: PacketKind,
    name: Cow<'a, [u8]>,
    locator: Option<Cow<'a, [u8]>>,
    pub(super) signature_type: u64,
    pub(super) message: Cow<'a, [u8]>,
    pub(super) signature: Cow<'a, [u8]>,
}

impl<'a> Signed<'a> {
    pub fn data(data: &Data<'a>) -> Self {
        // A malformed KeyLocator leaves a signature that no key can have made.
        let info = SignatureInfo::parse(data.signature_info()).unwrap_or(SignatureInfo { kind: u64::MAX, key: None });
        Self::new(PacketKind::Data, data.name(), info, data.signed_bytes().into(), data.signature_value())
    }

    /// `command` is the signature of `interest`.
    pub fn command(interest: &Interest<'a>, command: &SignedCommand<'a>) -> Self {
        let name = interest.split_digest().0;
        let is_current = name.last().is_some_and(|last| last.kind() == Component::PARAMETERS_DIGEST);
        // Rules see the name less its digest, or in the old form less SignatureInfo and SignatureValue.
        let name = name.prefix(name.len().saturating_sub(if is_current { 1 } else { 2 }));
        Self::new(PacketKind::Interest, name, command.info, command.message.clone(), command.signature)
    }

    fn new(kind: PacketKind, name: Name<'a>, info: SignatureInfo<'a>, message: Cow<'a, [u8]>, value: &'a [u8]) -> Self {
        let locator = if info.kind == signature_type::DIGEST { Some(DIGEST_IDENTITY) } else { info.key };
        Self {
            kind,
            name: name.as_bytes().into(),
            locator: locator.map(|locator| locator.as_bytes().into()),
            signature_type: info.kind,
            message,
            signature: value.into(),
        }
    }

    /// The name that rules judge.
    pub fn name(&self) -> Name<'_> {
        Name::trusted(&self.name)
    }

    /// The name of the key or certificate that it claims.
    pub fn locator(&self) -> Option<Name<'_>> {
        self.locator.as_deref().map(Name::trusted)
    }

    pub(super) fn is_digest(&self) -> bool {
        self.signature_type == signature_type::DIGEST
    }

    pub(super) fn into_owned(self) -> Signed<'static> {
        let own = |bytes: Cow<'_, [u8]>| Cow::Owned(bytes.into_owned());
        Signed {
            kind: self.kind,
            name: own(self.name),
            locator: self.locator.map(own),
            signature_type: self.signature_type,
            message: own(self.message),
            signature: own(self.signature),
        }
    }
}
