//! The SafeBag that `ndnsec export` writes and `ndnsec import` reads: a certificate, and its key under a passphrase.

use std::path::Path;

use pkcs8::der::Decode;
use pkcs8::pkcs5::pbes2;
use pkcs8::{EncryptedPrivateKeyInfoRef, PrivateKeyInfoRef};

use super::encoding;
use crate::security::{Certificate, SigningKey};
use crate::text::FileError;
use crate::wire::{tlv, types};

const SAFE_BAG: u32 = 128;
const ENCRYPTED_KEY: u32 = 129;
const PBKDF2_ITERATIONS: u32 = 100_000;

impl SigningKey {
    pub fn to_safe_bag(&self, passphrase: &[u8]) -> Option<String> {
        let salt: [u8; 16] = rand::random();
        let scheme =
            pbes2::Parameters::generate_pbkdf2_sha256_aes256cbc(PBKDF2_ITERATIONS, &salt, rand::random()).ok()?;
        let encrypted = PrivateKeyInfoRef::from_der(self.pkcs8()).ok()?.encrypt_with_params(scheme, passphrase).ok()?;
        let mut bag = Vec::new();
        tlv::put_nested(&mut bag, SAFE_BAG, |out| {
            out.extend_from_slice(self.certificate().wire());
            tlv::put(out, ENCRYPTED_KEY, encrypted.as_bytes());
        });
        Some(encoding::base64_lines(&bag))
    }

    pub fn load_safe_bag(path: &Path, passphrase: &[u8]) -> Result<Self, FileError> {
        let fault = |cause| FileError::new(path.display(), cause);
        let blocks = encoding::read(path, SAFE_BAG as u8)?;
        let fields = blocks.first().and_then(|bag| tlv::whole(bag, SAFE_BAG).ok()).unwrap_or_default();
        let parts = tlv::find(fields, types::DATA).zip(tlv::find(fields, ENCRYPTED_KEY));
        let (certificate, encrypted) = parts.ok_or_else(|| fault("is not what `ndnsec export` writes"))?;
        let certificate = Certificate::parse(certificate.wire).map_err(fault)?;
        let encrypted = EncryptedPrivateKeyInfoRef::from_der(encrypted.value);
        let encrypted = encrypted.map_err(|_| fault("is not encrypted with PBES2 and AES"))?;
        let key = encrypted.decrypt(passphrase).map_err(|_| fault("cannot be opened with this passphrase"))?;
        Self::new(key.as_bytes(), certificate)
            .ok_or_else(|| fault("holds a key that is not ECDSA P-256, RSA or Ed25519"))
    }
}
