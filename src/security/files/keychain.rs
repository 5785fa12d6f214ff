//! ndnsec's keychain, read only: `pib.db` lists identities, keys and certificates, and a folder has the private keys.

use std::path::{Path, PathBuf};

use super::encoding;
use super::key_file::DER_SEQUENCE;
use super::sqlite::{Database, Row, Value};
use crate::security::{Certificate, SigningKey};
use crate::text::{self, FileError};
use crate::wire::{Name, sha256};

const MAX_DATABASE_BYTES: u64 = 64 << 20;

pub struct Keychain {
    database: PathBuf,
    private_keys: PathBuf,
    /// The default certificate of each identity's default key, and whether that is the default identity.
    identities: Vec<(Certificate, bool)>,
    certificates: Vec<Certificate>,
}

impl Keychain {
    /// What follows `ndnsec:` in the name of a key, if that means the keychain and not a file.
    pub fn identity_in(source: &Path) -> Option<&str> {
        let rest = source.to_str()?.strip_prefix("ndnsec")?;
        if rest.is_empty() { Some(rest) } else { rest.strip_prefix(':') }
    }

    /// Finds it as ndnsec does: by `NDN_CLIENT_PIB` and `NDN_CLIENT_TPM`, else by `client.conf`, else in `~/.ndn`.
    pub fn open_default() -> Result<Self, FileError> {
        let home = Path::new(&std::env::var_os("HOME").unwrap_or_default()).join(".ndn");
        let folders = [&home, Path::new("/usr/local/etc/ndn"), Path::new("/etc/ndn")];
        let config = folders.map(|folder| folder.join("client.conf")).into_iter().find(|file| file.is_file());
        let config = config.map(|file| text::read(&file, 1 << 20)).transpose()?.unwrap_or_default();
        let folder = |variable, key: &str, scheme| {
            let written = config.lines().find_map(|line| {
                let (name, value) = line.split(';').next()?.split_once('=')?;
                (name.trim() == key).then(|| value.trim().to_owned())
            });
            let locator = std::env::var(variable).ok().or(written).unwrap_or_default();
            match locator.split_once(':').unwrap_or((&locator, "")) {
                (given, _) if !given.is_empty() && given != scheme => {
                    Err(FileError::new(&locator, format!("only a keychain of type `{scheme}` can be read")))
                }
                (_, "") => Ok(home.clone()),
                (_, path) => Ok(path.into()),
            }
        };
        Self::open(&folder("NDN_CLIENT_PIB", "pib", "pib-sqlite3")?, &folder("NDN_CLIENT_TPM", "tpm", "tpm-file")?)
    }

    /// Opens the keychain whose `pib.db` is in `pib`, and whose `ndnsec-key-file` is in `tpm`.
    pub fn open(pib: &Path, tpm: &Path) -> Result<Self, FileError> {
        let database = pib.join("pib.db");
        let fault = |cause: &dyn std::fmt::Display| FileError::new(database.display(), cause);
        let unreadable = |error| fault(&format!("cannot read ndnsec's keychain: {error}"));
        let metadata = database.metadata().map_err(unreadable)?;
        if !metadata.is_file() || metadata.len() > MAX_DATABASE_BYTES {
            return Err(fault(&"is not a file of at most 64 MiB"));
        }
        let bytes = std::fs::read(&database).map_err(unreadable)?;
        let tables = Database::new(&bytes)
            .and_then(|file| Some([file.table("identities")?, file.table("keys")?, file.table("certificates")?]));
        let [identities, keys, certificates] = tables.ok_or_else(|| fault(&"is damaged, or is not a keychain"))?;
        let parse = |row: &Row| Certificate::parse(row.values.get(3)?.bytes()?).ok();
        let identities = identities.iter().filter_map(|identity| {
            let certificate = default_child(&certificates, default_child(&keys, identity)?)?;
            Some((parse(certificate)?, is_default(identity)))
        });
        Ok(Self {
            identities: identities.collect(),
            certificates: certificates.iter().filter_map(parse).collect(),
            private_keys: tpm.join("ndnsec-key-file"),
            database,
        })
    }

    /// The identities that have a key with a certificate.
    pub fn identities(&self) -> impl Iterator<Item = Name<'_>> {
        self.identities.iter().map(|(certificate, _)| certificate.identity())
    }

    pub fn default_key(&self) -> Result<SigningKey, FileError> {
        let default = self.identities.iter().find(|(_, is_default)| *is_default);
        self.load(&default.ok_or_else(|| FileError::new(self.database.display(), "has no default identity"))?.0)
    }

    /// The default key of `identity`, with as much of its chain as the keychain has.
    pub fn key(&self, identity: Name<'_>) -> Result<SigningKey, FileError> {
        let found = self.identities.iter().find(|(certificate, _)| certificate.identity() == identity);
        self.load(&found.ok_or_else(|| FileError::new(self.database.display(), format!("has no key of {identity}")))?.0)
    }

    fn load(&self, certificate: &Certificate) -> Result<SigningKey, FileError> {
        let mut name = Vec::new();
        certificate.key_name().encode(&mut name);
        let hash: String = sha256(&name).iter().map(|byte| format!("{byte:02x}")).collect();
        let file = self.private_keys.join(hash + ".privkey");
        let key = SigningKey::from_blocks(&encoding::read(&file, DER_SEQUENCE)?, certificate, &self.certificates);
        let cause = || format!("is not the private key of {}, as ECDSA P-256 or RSA", certificate.key_name());
        key.ok_or_else(|| FileError::new(file.display(), cause()))
    }
}

/// In each table `is_default` is the last column, and in `keys` and `certificates` the second is the parent's id.
fn is_default(row: &Row) -> bool {
    row.values.last() == Some(&Value::Integer(1))
}

fn default_child<'a>(table: &'a [Row], parent: &Row) -> Option<&'a Row> {
    table.iter().find(|row| is_default(row) && row.values.get(1) == Some(&Value::Integer(parent.id)))
}
