//! Private keys, with which namefwd's own commands sign for a router that asks for it.

use std::path::Path;

use pkcs8::PrivateKeyInfoRef;
use pkcs8::der::asn1::{AnyRef, OctetStringRef};
use pkcs8::der::{Decode, SliceReader};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, Ed25519KeyPair, RSA_PKCS1_SHA256, RsaKeyPair};

use super::certificate::Algorithm;
use super::{Certificate, key_file};
use crate::text::FileError;
use crate::wire::control::{SignatureInfo, Signer};

/// The first byte of a key in binary.
const DER_SEQUENCE: u8 = 0x30;

enum KeyPair {
    Rsa(RsaKeyPair),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

/// A private key, and the certificate that names it.
pub struct SigningKey {
    certificate: Certificate,
    pair: KeyPair,
}

impl SigningKey {
    /// Reads an unencrypted key: PKCS #8, or PKCS #1 or SEC 1 as in ndn-cxx's `.privkey` files.
    pub fn load(path: &Path, certificate: Certificate) -> Result<Self, FileError> {
        const CAUSE: &str = "is not the certificate's private key, unencrypted (ECDSA P-256, RSA or Ed25519)";
        Self::parse(&key_file::read(path, DER_SEQUENCE)?, certificate)
            .ok_or_else(|| FileError::new(path.display(), CAUSE))
    }

    pub(super) fn parse(encoded: &[u8], certificate: Certificate) -> Option<Self> {
        let private = unwrap_pkcs8(encoded).unwrap_or(encoded);
        let public = &certificate.public_key;
        let pair = match certificate.algorithm {
            Algorithm::Rsa => {
                KeyPair::Rsa(RsaKeyPair::from_der(private).ok().filter(|pair| pair.public().as_ref() == public)?)
            }
            Algorithm::P256 => {
                let scalar = sec1_scalar(private)?;
                let curve = &ECDSA_P256_SHA256_ASN1_SIGNING;
                let random = SystemRandom::new();
                KeyPair::Ecdsa(EcdsaKeyPair::from_private_key_and_public_key(curve, scalar, public, &random).ok()?)
            }
            Algorithm::Ed25519 => {
                let seed = <&OctetStringRef>::from_der(private).ok()?.as_bytes();
                KeyPair::Ed25519(Ed25519KeyPair::from_seed_and_public_key(seed, public).ok()?)
            }
            // `ring` verifies P-384 with SHA-256, as NDN uses it, but does not sign so.
            Algorithm::P384 => return None,
        };
        Some(Self { certificate, pair })
    }
}

impl Signer for SigningKey {
    fn info(&self) -> SignatureInfo<'_> {
        SignatureInfo { kind: self.certificate.algorithm.signature_type(), key: Some(self.certificate.key_name()) }
    }

    /// Signing fails only if the system has no randomness; the signature is then empty, and will be refused.
    fn sign(&self, message: &[u8]) -> Vec<u8> {
        let random = SystemRandom::new();
        let signature = match &self.pair {
            KeyPair::Rsa(pair) => {
                let mut signature = vec![0; pair.public().modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &random, message, &mut signature).map(|()| signature)
            }
            KeyPair::Ecdsa(pair) => pair.sign(&random, message).map(|signature| signature.as_ref().to_vec()),
            KeyPair::Ed25519(pair) => Ok(pair.sign(message).as_ref().to_vec()),
        };
        signature.unwrap_or_default()
    }
}

fn unwrap_pkcs8(key: &[u8]) -> Option<&[u8]> {
    let info = PrivateKeyInfoRef::decode(&mut SliceReader::new(key).ok()?).ok()?;
    Some(info.private_key.as_bytes())
}

/// Reads only the first two fields, since older ndn-cxx spells out the curve after them, which decoders refuse.
fn sec1_scalar(key: &[u8]) -> Option<&[u8]> {
    let sequence = AnyRef::decode(&mut SliceReader::new(key).ok()?).ok()?;
    let mut fields = SliceReader::new(sequence.value()).ok()?;
    let _version = u8::decode(&mut fields).ok()?;
    Some(<&OctetStringRef>::decode(&mut fields).ok()?.as_bytes())
}
