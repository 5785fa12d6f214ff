//! The certificate of a `wss://` listener. It follows its files, so a renewal needs no reload.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ServerConfig};

use crate::text::{self, FileError};

/// A chain of three RSA certificates takes about 6 kB.
const MAX_FILE_BYTES: u64 = 64 << 10;

/// Two PEM files, or one twice.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct TlsFiles {
    /// The server's certificate, followed by those of its issuers.
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// A file's inode and the time of its last change, which a change of mode also moves. `None` if it is missing.
type Revision = Option<(u64, i64, i64)>;

impl TlsFiles {
    /// Whether the files hold a certificate and its key.
    pub fn check(&self) -> Result<(), FileError> {
        self.load().map(drop)
    }

    fn load(&self) -> Result<TlsAcceptor, FileError> {
        let (chain, key) = (read_chain(&self.certificate)?, read_key(&self.key)?);
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but is the one cryptography library we link"
        )]
        let builder = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let config = builder
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
        config.map(|config| Arc::new(config).into()).map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => {
                let cause = format!("this is not the key of the first certificate in {}", self.certificate.display());
                FileError::new(self.key.display(), cause)
            }
            rustls::Error::InvalidCertificate(cause) => {
                FileError::new(self.certificate.display(), format!("expected an X.509 v3 certificate: {cause}"))
            }
            _ => FileError::new(self.key.display(), "expected an RSA (2048 to 4096 bits), P-256, P-384 or Ed25519 key"),
        })
    }

    fn revisions(&self) -> [Revision; 2] {
        [&self.certificate, &self.key].map(|path| {
            let metadata = path.metadata().ok()?;
            Some((metadata.ino(), metadata.ctime(), metadata.ctime_nsec()))
        })
    }
}

fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>, FileError> {
    let text = text::read(path, MAX_FILE_BYTES)?;
    match CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>() {
        Ok(chain) if !chain.is_empty() => Ok(chain),
        _ => Err(FileError::new(path.display(), "expected PEM text with `BEGIN CERTIFICATE`")),
    }
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, FileError> {
    let text = text::read(path, MAX_FILE_BYTES)?;
    PrivateKeyDer::from_pem_slice(text.as_bytes())
        .map_err(|_| FileError::new(path.display(), "expected PEM text with a private key that has no password"))
}

pub(super) struct TlsServer {
    pub files: TlsFiles,
    /// The revisions last tried, and the last certificate that was good.
    current: Mutex<([Revision; 2], TlsAcceptor)>,
}

impl TlsServer {
    pub fn new(files: &TlsFiles) -> Result<Self, FileError> {
        Ok(Self { files: files.clone(), current: Mutex::new((files.revisions(), files.load()?)) })
    }

    /// For a new connection. A renewal writes one file after the other, so a bad pair leaves the old one in use.
    pub fn acceptor(&self) -> TlsAcceptor {
        let revisions = self.files.revisions();
        let (tried, acceptor) = &mut *self.current.lock();
        if std::mem::replace(tried, revisions) != revisions {
            match self.files.load() {
                Ok(renewed) => {
                    *acceptor = renewed;
                    tracing::info!(file = ?self.files.certificate, "loaded the new TLS certificate");
                }
                Err(error) => tracing::warn!("the old TLS certificate stays in use: {error}"),
            }
        }
        acceptor.clone()
    }
}
