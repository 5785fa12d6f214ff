//! Our key file: PEM blocks of a private key in PKCS #8, its certificate, and each certificate's issuer.

use std::path::Path;

use super::{Keychain, encoding};
use crate::security::{Certificate, SigningKey};
use crate::text::FileError;
use crate::wire::{Data, NameBuf, types};

/// The first byte of a private key in binary.
pub(super) const DER_SEQUENCE: u8 = 0x30;
const DATA: u8 = types::DATA as u8;
/// The ContentType of the Data in which ndnd keeps a private key.
const SIGNING_KEY: u32 = 9;
const CERTIFICATE_LABEL: &str = "NDN CERTIFICATE";

/// Every certificate in a file, which may be a key file. There is at least one.
pub fn certificates(path: &Path) -> Result<Vec<Certificate>, FileError> {
    let found = parse_certificates(&encoding::read(path, DATA)?, path)?;
    if found.is_empty() {
        let cause = "is not an NDN certificate; write one with `namefwd key cert` or `ndnsec cert-dump`";
        return Err(FileError::new(path.display(), cause));
    }
    Ok(found)
}

fn parse_certificates(blocks: &[Vec<u8>], path: &Path) -> Result<Vec<Certificate>, FileError> {
    let parsed = blocks.iter().filter(|block| private_key(block).is_none()).map(|block| Certificate::parse(block));
    parsed.collect::<Result<_, _>>().map_err(|cause| FileError::new(path.display(), cause))
}

/// What may be a private key in a block. `None` if the block is meant as a certificate.
fn private_key(block: &[u8]) -> Option<&[u8]> {
    if block.first() != Some(&DATA) {
        return Some(block);
    }
    Data::parse(block).ok().filter(|data| data.content_type() == SIGNING_KEY).map(|data| data.content())
}

/// Certificates as PEM blocks.
pub fn certificates_text(certificates: &[Certificate]) -> String {
    certificates.iter().map(|certificate| encoding::pem(CERTIFICATE_LABEL, certificate.wire())).collect()
}

impl Certificate {
    /// The first certificate in a file.
    pub fn load(path: &Path) -> Result<Self, FileError> {
        Ok(certificates(path)?.swap_remove(0))
    }
}

impl SigningKey {
    /// Loads the key that a user names: a key file, `ndnsec` for the default identity of its keychain, or
    /// `ndnsec:/identity`. A relative path starts from `folder`.
    pub fn load(source: impl AsRef<Path>, folder: &Path) -> Result<Self, FileError> {
        let source = source.as_ref();
        match Keychain::identity_in(source) {
            None => Self::load_file(&folder.join(source), None),
            Some("") => Keychain::open_default()?.default_key(),
            Some(identity) => {
                let identity: NameBuf = identity.parse().map_err(|cause| FileError::new(source.display(), cause))?;
                Keychain::open_default()?.key(identity.as_name())
            }
        }
    }

    /// Loads a key file, or a bare private key whose certificates are in another file.
    pub fn load_file(path: &Path, certificate_file: Option<&Path>) -> Result<Self, FileError> {
        let blocks = encoding::read(path, DER_SEQUENCE)?;
        let mut known = certificate_file.map(certificates).transpose()?.unwrap_or_default();
        known.extend(parse_certificates(&blocks, path)?);
        let fault = |cause| FileError::new(path.display(), cause);
        let own = known.first().ok_or_else(|| fault("holds no certificate; make a key file with `namefwd key`"))?;
        if blocks.iter().all(|block| private_key(block).is_none()) {
            return Err(fault("is a certificate, and holds no private key"));
        }
        Self::from_blocks(&blocks, own, &known)
            .ok_or_else(|| fault("is not the certificate's private key, unencrypted (ECDSA P-256, RSA or Ed25519)"))
    }

    /// OpenSSL may write a block of curve parameters ahead of the key, so each block is tried.
    pub(super) fn from_blocks(blocks: &[Vec<u8>], own: &Certificate, known: &[Certificate]) -> Option<Self> {
        blocks.iter().find_map(|block| Self::new(private_key(block)?, own.clone()))?.with_chain(own.clone(), known)
    }

    /// The text of its key file, which holds the secret.
    pub fn to_file_text(&self) -> String {
        encoding::pem("PRIVATE KEY", self.pkcs8()) + &certificates_text(self.chain())
    }
}
