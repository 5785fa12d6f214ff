//! NDN certificates: Data named `<identity>/KEY/<key id>/<issuer>/<version>` that holds a public key.

use std::path::Path;

use pkcs8::der::{Decode, SliceReader};
use pkcs8::{ObjectIdentifier, SubjectPublicKeyInfoRef};
use ring::signature::{self, UnparsedPublicKey, VerificationAlgorithm};

use super::key_file;
use crate::text::FileError;
use crate::wire::control::signature_type;
use crate::wire::{Component, Data, Name, NameBuf, types};

const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const ELLIPTIC_CURVE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Algorithm {
    Rsa,
    P256,
    P384,
    Ed25519,
}

impl Algorithm {
    pub fn signature_type(self) -> u64 {
        match self {
            Self::Rsa => signature_type::RSA,
            Self::P256 | Self::P384 => signature_type::ECDSA,
            Self::Ed25519 => signature_type::ED25519,
        }
    }

    fn verifier(self) -> &'static dyn VerificationAlgorithm {
        match self {
            Self::Rsa => &signature::RSA_PKCS1_2048_8192_SHA256,
            Self::P256 => &signature::ECDSA_P256_SHA256_ASN1,
            Self::P384 => &signature::ECDSA_P384_SHA256_ASN1,
            Self::Ed25519 => &signature::ED25519,
        }
    }
}

/// A public key and its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Certificate {
    key_name: NameBuf,
    pub(super) algorithm: Algorithm,
    pub(super) public_key: Vec<u8>,
}

impl Certificate {
    /// Reads a certificate as `ndnsec cert-dump` writes it, or in binary.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        Self::parse(&key_file::read(path, types::DATA as u8)?).map_err(|cause| FileError::new(path.display(), cause))
    }

    pub(super) fn parse(wire: &[u8]) -> Result<Self, &'static str> {
        const NOT_ONE: &str = "is not an NDN certificate; write one with `ndnsec cert-dump -i IDENTITY`";
        const UNSUPPORTED: &str = "holds a key that is not ECDSA (P-256, P-384), RSA (2048 to 8192 bits) or Ed25519";
        let data = Data::parse(wire).map_err(|_| NOT_ONE)?;
        let marker = data.name().len().checked_sub(4);
        let marker = marker.filter(|at| data.name().get(*at) == Some(Component::generic("KEY"))).ok_or(NOT_ONE)?;
        let (algorithm, public_key) = public_key(data.content()).ok_or(UNSUPPORTED)?;
        Ok(Self { key_name: data.name().prefix(marker + 2).to_buf(), algorithm, public_key: public_key.to_vec() })
    }

    pub(super) fn key_name(&self) -> Name<'_> {
        self.key_name.as_name()
    }

    pub(super) fn verifies(&self, signature_type: u64, message: &[u8], signature: &[u8]) -> bool {
        signature_type == self.algorithm.signature_type()
            && UnparsedPublicKey::new(self.algorithm.verifier(), &self.public_key).verify(message, signature).is_ok()
    }
}

/// Opens a SubjectPublicKeyInfo (RFC 5280, section 4.1).
fn public_key(info: &[u8]) -> Option<(Algorithm, &[u8])> {
    let info = SubjectPublicKeyInfoRef::decode(&mut SliceReader::new(info).ok()?).ok()?;
    let key = info.subject_public_key.as_bytes()?;
    // Older ndn-cxx spells the curve out instead of naming it, so the point's length tells which it is.
    let algorithm = match (info.algorithm.oid, key.len()) {
        (RSA, 256..=1100) => Algorithm::Rsa,
        (ELLIPTIC_CURVE, 65) => Algorithm::P256,
        (ELLIPTIC_CURVE, 97) => Algorithm::P384,
        (ED25519, 32) => Algorithm::Ed25519,
        _ => return None,
    };
    Some((algorithm, key))
}
