//! Public keys, and the checking of signatures.

use pkcs8::der::{Decode, SliceReader};
use pkcs8::{ObjectIdentifier, SubjectPublicKeyInfoRef};
use ring::signature::{self, UnparsedPublicKey, VerificationAlgorithm};

use crate::wire::control::signature_type;

pub(super) const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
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

    pub fn label(self) -> &'static str {
        match self {
            Self::Rsa => "RSA",
            Self::P256 => "ECDSA P-256",
            Self::P384 => "ECDSA P-384",
            Self::Ed25519 => "Ed25519",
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

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct PublicKey {
    pub algorithm: Algorithm,
    pub bytes: Vec<u8>,
}

impl PublicKey {
    /// Opens a SubjectPublicKeyInfo (RFC 5280, section 4.1).
    pub fn parse(info: &[u8]) -> Option<Self> {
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
        Some(Self { algorithm, bytes: key.to_vec() })
    }

    pub fn verifies(&self, signature_type: u64, message: &[u8], signature: &[u8]) -> bool {
        signature_type == self.algorithm.signature_type()
            && UnparsedPublicKey::new(self.algorithm.verifier(), &self.bytes).verify(message, signature).is_ok()
    }
}
