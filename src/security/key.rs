//! Private keys: making them, signing with them, and issuing certificates.

use std::fmt;
use std::sync::Arc;

use pkcs8::der::asn1::{AnyRef, OctetStringRef};
use pkcs8::der::{Decode, Encode, SliceReader};
use pkcs8::{AlgorithmIdentifierRef, PrivateKeyInfoRef};
use ring::rand::SystemRandom;
use ring::signature::{
    ECDSA_P256_SHA256_ASN1_SIGNING as P256, EcdsaKeyPair, Ed25519KeyPair, KeyPair as _, RSA_PKCS1_SHA256, RsaKeyPair,
};

use super::certificate::CONTENT_TYPE;
use super::public_key::{Algorithm, PublicKey, RSA};
use super::{Certificate, Validity};
use crate::wire::control::{SignatureInfo, Signer, put_validity};
use crate::wire::{Component, Data, DataBuilder, Interest, Name, NameBuf, tlv, types};

/// The DER that comes before the key in a SubjectPublicKeyInfo (RFC 5480, RFC 8410).
const P256_PUBLIC: &[u8] =
    b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";
const ED25519_PUBLIC: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
/// The DER that comes before the secret in PKCS #8, and for P-256 between it and the public point (RFC 5915).
const P256_PRIVATE: [&[u8]; 2] = [
    b"\x30\x81\x87\x02\x01\x00\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\
      \x04\x6d\x30\x6b\x02\x01\x01\x04\x20",
    b"\xa1\x44\x03\x42\x00",
];
const ED25519_PRIVATE: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

const CERTIFICATE_FRESHNESS_MS: u64 = 3_600_000;

/// The kinds of key that can be made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum KeyType {
    /// On the curve P-256. All NDN software takes it.
    #[default]
    Ecdsa,
    /// ndn-cxx does not take it.
    Ed25519,
}

enum KeyPair {
    Rsa(RsaKeyPair),
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

struct PrivateKey {
    pair: KeyPair,
    pkcs8: Vec<u8>,
}

/// A private key with its certificate, and those of its issuers as far as they are known. Clones share the key.
#[derive(Clone)]
pub struct SigningKey {
    private: Arc<PrivateKey>,
    /// Never empty. Each certificate is followed by its issuer's.
    chain: Vec<Certificate>,
    locator: NameBuf,
    signature_info: Vec<u8>,
}

impl SigningKey {
    /// A new key with a self-signed certificate of version `now`. It fails only if the system has no randomness.
    pub fn generate(identity: Name<'_>, kind: KeyType, validity: &Validity, now: u64) -> Option<Self> {
        let random = SystemRandom::new();
        let (secret, public_info) = match kind {
            KeyType::Ecdsa => {
                let document = EcdsaKeyPair::generate_pkcs8(&P256, &random).ok()?;
                let pair = EcdsaKeyPair::from_pkcs8(&P256, document.as_ref(), &random).ok()?;
                (document.as_ref().to_vec(), [P256_PUBLIC, pair.public_key().as_ref()].concat())
            }
            KeyType::Ed25519 => {
                let seed: [u8; 32] = ring::rand::generate(&random).ok()?.expose();
                let pair = Ed25519KeyPair::from_seed_unchecked(&seed).ok()?;
                ([ED25519_PRIVATE, &seed].concat(), [ED25519_PUBLIC, pair.public_key().as_ref()].concat())
            }
        };
        let public = PublicKey::parse(&public_info)?;
        let private = PrivateKey::parse(&secret, &public)?;
        let id: [u8; 8] = ring::rand::generate(&random).ok()?.expose();
        let key_name = identity.to_buf().with(Component::generic("KEY")).with(Component::generic(&id));
        let info = SignatureInfo { kind: public.algorithm.signature_type(), key: Some(key_name.as_name()) };
        let name = key_name.clone().with(Component::generic("self")).with_number(Component::VERSION, now);
        let certificate = private.certify(info, name.as_name(), &public_info, validity);
        Some(Self::assemble(Arc::new(private), vec![certificate]))
    }

    /// Pairs an unencrypted key with its certificate. The key is PKCS #8, or PKCS #1 or SEC 1 as ndn-cxx stores it.
    pub fn new(encoded: &[u8], certificate: Certificate) -> Option<Self> {
        let private = PrivateKey::parse(encoded, certificate.public_key())?;
        Some(Self::assemble(Arc::new(private), vec![certificate]))
    }

    fn assemble(private: Arc<PrivateKey>, chain: Vec<Certificate>) -> Self {
        let own = &chain[0];
        // The full name keeps a cache from answering with an earlier certificate of the key. A self-signed one is
        // never fetched, and by the key's name it can be renewed.
        let locator = if own.is_self_signed() { own.key_name() } else { own.name() };
        let info = SignatureInfo { kind: own.public_key().algorithm.signature_type(), key: Some(locator) };
        Self { private, locator: locator.to_buf(), signature_info: info.to_vec(), chain }
    }

    /// The same key under `certificate`, with those of `others` that lead up from it. `None` if it is for another key.
    pub fn with_chain(&self, certificate: Certificate, others: &[Certificate]) -> Option<Self> {
        if certificate.public_key() != self.certificate().public_key() {
            return None;
        }
        let mut chain = vec![certificate];
        while let Some(last) = chain.last().filter(|last| !last.is_self_signed())
            && let Some(locator) = last.issuer()
            && let Some(issuer) =
                others.iter().filter(|other| !chain.contains(other) && other.issued(last)).max_by_key(|other| {
                    (other.is_named_by(locator), !other.is_self_signed(), other.name().last().map(Component::value))
                })
        {
            chain.push(issuer.clone());
        }
        Some(Self::assemble(self.private.clone(), chain))
    }

    pub fn certificate(&self) -> &Certificate {
        &self.chain[0]
    }

    /// Its own certificate, and then each one's issuer.
    pub fn chain(&self) -> &[Certificate] {
        &self.chain
    }

    /// A line for each certificate of the chain that is out of date, or soon will be. A root's dates play no part.
    pub fn date_warnings(&self, now: u64) -> impl Iterator<Item = String> {
        let issuers = self.chain[1..].iter().filter(|issuer| !issuer.is_self_signed());
        self.chain[..1].iter().chain(issuers).filter_map(move |certificate| certificate.date_warning(now))
    }

    /// The certificate of the chain that answers `interest`, which must name at least its key.
    pub fn certificate_for(&self, interest: &Interest<'_>) -> Option<&Certificate> {
        let mut named = self.chain.iter().filter(|certificate| interest.name().starts_with(certificate.key_name()));
        named.find(|certificate| interest.matches(&certificate.data()))
    }

    /// Appends the signed packet.
    #[cfg(any(test, fuzzing))]
    pub fn sign_data(&self, data: DataBuilder<'_>, out: &mut Vec<u8>) {
        data.encode_signed(&self.signature_info, |message| self.private.sign(message), out);
    }

    /// The most that a signature adds to a packet, with its SignatureInfo.
    pub fn max_signature_size(&self) -> usize {
        let value = match &self.private.pair {
            KeyPair::Rsa(pair) => pair.public().modulus_len(),
            KeyPair::Ecdsa(_) => 72,
            KeyPair::Ed25519(_) => 64,
        };
        self.signature_info.len() + value + 8
    }

    /// The same packet with this key's signature in place of its own.
    pub fn sign_again(&self, data: &Data<'_>) -> Vec<u8> {
        let mut wire = Vec::new();
        tlv::put_nested(&mut wire, types::DATA, |out| {
            let start = out.len();
            let fields = tlv::elements(data.signed_bytes()).flatten();
            fields.take_while(|field| field.kind != types::SIGNATURE_INFO).for_each(|field| out.extend(field.wire));
            tlv::put(out, types::SIGNATURE_INFO, &self.signature_info);
            let signature = self.private.sign(&out[start..]);
            tlv::put(out, types::SIGNATURE_VALUE, &signature);
        });
        wire
    }

    /// The names by which validators ask for its chain. A self-signed issuer is an anchor or useless, and is left out.
    pub fn locators(&self) -> impl Iterator<Item = Name<'_>> {
        let issuers =
            self.chain.windows(2).filter(|pair| !pair[1].is_self_signed()).filter_map(|pair| pair[0].issuer());
        [self.locator.as_name()].into_iter().chain(issuers)
    }

    /// Certifies the key of `subject` under the same name, with `now` as the version. For its own key, it renews.
    pub fn issue(&self, subject: &Certificate, validity: &Validity, now: u64) -> Certificate {
        let own = self.certificate();
        let (issuer, info) = if own.has_key_of(subject) {
            (Component::generic("self"), SignatureInfo { key: Some(own.key_name()), ..self.info() })
        } else {
            (own.identity().last().unwrap_or(Component::generic("root")), self.info())
        };
        let name = subject.key_name().to_buf().with(issuer).with_number(Component::VERSION, now);
        self.private.certify(info, name.as_name(), subject.data().content(), validity)
    }

    /// The private key, unencrypted.
    pub(super) fn pkcs8(&self) -> &[u8] {
        &self.private.pkcs8
    }
}

impl Signer for SigningKey {
    fn info(&self) -> SignatureInfo<'_> {
        let kind = self.certificate().public_key().algorithm.signature_type();
        SignatureInfo { kind, key: Some(self.locator.as_name()) }
    }

    fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.private.sign(message)
    }
}

/// The certificate decides the private key.
impl PartialEq for SigningKey {
    fn eq(&self, other: &Self) -> bool {
        self.chain == other.chain
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SigningKey({})", self.locator)
    }
}

impl PrivateKey {
    fn parse(encoded: &[u8], public: &PublicKey) -> Option<Self> {
        let private = unwrap_pkcs8(encoded).unwrap_or(encoded);
        match public.algorithm {
            Algorithm::Rsa => {
                let pair = RsaKeyPair::from_der(private).ok().filter(|pair| pair.public().as_ref() == public.bytes)?;
                let algorithm = AlgorithmIdentifierRef { oid: RSA, parameters: Some(AnyRef::NULL) };
                let pkcs8 = PrivateKeyInfoRef::new(algorithm, OctetStringRef::new(private).ok()?).to_der().ok()?;
                Some(Self { pair: KeyPair::Rsa(pair), pkcs8 })
            }
            Algorithm::P256 => {
                let scalar = sec1_scalar(private)?;
                let random = SystemRandom::new();
                let pair = EcdsaKeyPair::from_private_key_and_public_key(&P256, scalar, &public.bytes, &random).ok()?;
                let pkcs8 = [P256_PRIVATE[0], scalar, P256_PRIVATE[1], &public.bytes].concat();
                Some(Self { pair: KeyPair::Ecdsa(pair), pkcs8 })
            }
            Algorithm::Ed25519 => {
                let seed = <&OctetStringRef>::from_der(private).ok()?.as_bytes();
                let pair = Ed25519KeyPair::from_seed_and_public_key(seed, &public.bytes).ok()?;
                Some(Self { pair: KeyPair::Ed25519(pair), pkcs8: [ED25519_PRIVATE, seed].concat() })
            }
            // `ring` verifies P-384 with SHA-256, as NDN uses it, but does not sign so.
            Algorithm::P384 => None,
        }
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

    fn certify(&self, info: SignatureInfo<'_>, name: Name<'_>, public_info: &[u8], validity: &Validity) -> Certificate {
        let mut signature_info = info.to_vec();
        put_validity(&mut signature_info, validity);
        let mut wire = Vec::new();
        let data = DataBuilder::new(name, public_info).content_type(CONTENT_TYPE);
        data.freshness_ms(CERTIFICATE_FRESHNESS_MS).encode_signed(&signature_info, |bytes| self.sign(bytes), &mut wire);
        Certificate::parse(&wire).expect("its name and key come from a certificate")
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
