//! `namefwd key`

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use super::router::{self, OutputFormat, columns};
use super::{Error, Outcome, output};
use crate::security::{Certificate, KeyType, Keychain, SigningKey, Validity, date, files};
use crate::sys::wall_clock;
use crate::text::{self, FileError};
use crate::wire::{Name, NameBuf};

const YEAR_MS: u64 = 365 * 86_400_000;
/// A new certificate starts this long ago, so that a host whose clock is a little behind takes it at once.
const BACKDATING_MS: u64 = 120_000;
/// With this a certificate fits a packet, even beside the name of an issuer that is as long.
const MAX_IDENTITY_BYTES: usize = 2048;

/// Make keys, and issue and show certificates
///
/// A KEY is a key file, `ndnsec` for the default identity of ndnsec's keychain, or `ndnsec:/IDENTITY`.
#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make a key file, with a certificate from --issuer or else a self-signed one
    New {
        /// The name under which the key may sign
        identity: NameBuf,
        /// The file to make; it must not exist
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        /// ndn-cxx and NFD take only ecdsa
        #[arg(long = "type", value_name = "TYPE", default_value = "ecdsa", value_parser = ["ecdsa", "ed25519"])]
        kind: String,
        /// The key that certifies the new one
        #[arg(long, value_name = "KEY")]
        issuer: Option<PathBuf>,
        #[command(flatten)]
        period: Period,
    },
    /// Print a key's certificate, to use as a trust anchor or to send to an issuer
    Cert {
        key: PathBuf,
        /// Also those of its issuers, in a form that ndnsec does not read
        #[arg(long)]
        chain: bool,
    },
    /// Print a new certificate for the key of another certificate
    Issue {
        /// Any certificate of the key, as from `namefwd key cert` or `ndnsec sign-req`
        request: PathBuf,
        /// The key that signs
        #[arg(long, value_name = "KEY")]
        issuer: PathBuf,
        /// Also print the issuer's certificates, in a form that ndnsec does not read
        #[arg(long)]
        chain: bool,
        #[command(flatten)]
        period: Period,
    },
    /// Put an issued certificate, and those of its issuers, in a key file
    Install {
        file: PathBuf,
        #[arg(required = true)]
        certificates: Vec<PathBuf>,
    },
    /// Show the certificates of a key, or of a certificate file
    Show {
        #[arg(value_name = "KEY|FILE")]
        source: PathBuf,
        #[command(flatten)]
        format: OutputFormat,
    },
    /// Print a key under a passphrase, for `ndnsec import`
    Export {
        key: PathBuf,
        #[command(flatten)]
        passphrase: Passphrase,
    },
    /// Make a key file of what `ndnsec export` wrote
    Import {
        file: PathBuf,
        /// The file to make; it must not exist
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        #[command(flatten)]
        passphrase: Passphrase,
    },
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct Period {
    /// When the certificate starts, as 2030-01-31 or 2030-01-31T12:00:00Z [default: now]
    #[arg(long, value_name = "DATE", value_parser = unix_ms)]
    not_before: Option<u64>,
    /// How long it lasts, such as 90d [default: 1y, or 20y if self-signed]
    #[arg(long, value_name = "TIME", value_parser = lifetime)]
    valid_for: Option<Duration>,
}

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct Passphrase {
    /// The file whose first line is the passphrase; /dev/stdin reads it from a pipe
    #[arg(long, value_name = "FILE")]
    passphrase_file: PathBuf,
}

pub(super) fn run(args: Args) -> Outcome {
    match args.action {
        Action::New { identity, output, kind, issuer, period } => {
            let kind = if kind == "ed25519" { KeyType::Ed25519 } else { KeyType::Ecdsa };
            new(identity.as_name(), kind, issuer.as_deref(), &period, &output)
        }
        Action::Cert { key, chain } => print(&certificates(&key)?, chain),
        Action::Issue { request, issuer, chain, period } => {
            let (subject, issuer) = (certificates(&request)?.swap_remove(0), load(&issuer)?);
            if subject.is_self_signed() && !subject.issued(&subject) {
                return Err(FileError::new(request.display(), "is damaged: its own signature is wrong").into());
            }
            print(&[&[issue(&issuer, &subject, &period)?], issuer.chain()].concat(), chain)
        }
        Action::Install { file, certificates } => install(&file, &certificates),
        Action::Show { source, format } => {
            let rows: Vec<_> = certificates(&source)?.iter().map(Shown::new).collect();
            format.print(&rows, |rows| rows.iter().map(Shown::text).collect::<Vec<_>>().join("\n"))
        }
        Action::Export { key, passphrase } => {
            let bag = load(&key)?.to_safe_bag(passphrase.read()?.as_bytes());
            output::write(bag.ok_or_else(|| Error::failed("cannot encrypt the key"))?)
        }
        Action::Import { file, output, passphrase } => {
            create(&output, &SigningKey::load_safe_bag(&file, passphrase.read()?.as_bytes())?)
        }
    }
}

fn load(key: &Path) -> Outcome<SigningKey> {
    Ok(SigningKey::load(key, Path::new(""))?)
}

fn certificates(source: &Path) -> Outcome<Vec<Certificate>> {
    match Keychain::identity_in(source) {
        Some(_) => Ok(load(source)?.chain().to_vec()),
        None => Ok(files::certificates(source)?),
    }
}

fn print(chain: &[Certificate], is_whole: bool) -> Outcome {
    output::write(if is_whole { files::certificates_text(chain) } else { files::base64_lines(chain[0].wire()) })
}

fn new(identity: Name<'_>, kind: KeyType, issuer: Option<&Path>, period: &Period, path: &Path) -> Outcome {
    check_length(identity)?;
    let issuer = issuer.map(load).transpose()?;
    let key = SigningKey::generate(identity, kind, &period.validity(20 * YEAR_MS), wall_clock::unix_ms());
    let mut key = key.ok_or_else(|| Error::failed("the system gives no random numbers"))?;
    if let Some(issuer) = issuer {
        let certificate = issue(&issuer, key.certificate(), period)?;
        key = key.with_chain(certificate, issuer.chain()).expect("the certificate was made for this key");
    }
    create(path, &key)
}

fn check_length(identity: Name<'_>) -> Outcome {
    if identity.as_bytes().len() > MAX_IDENTITY_BYTES {
        return Err(Error::usage(format!("an identity may have {MAX_IDENTITY_BYTES} bytes")));
    }
    Ok(())
}

fn issue(issuer: &SigningKey, subject: &Certificate, period: &Period) -> Outcome<Certificate> {
    check_length(subject.identity())?;
    let (own, now) = (issuer.certificate(), wall_clock::unix_ms());
    let validity = period.validity(if own.has_key_of(subject) { 20 * YEAR_MS } else { YEAR_MS });
    if !subject.identity().starts_with(own.identity()) {
        note!("warning: {} is not under {}, so hierarchical trust will refuse it", subject.identity(), own.identity());
    }
    for warning in issuer.date_warnings(now).filter(|_| !own.has_key_of(subject)) {
        note!("warning: the issuer's {warning}");
    }
    Ok(issuer.issue(subject, &validity, now))
}

fn create(path: &Path, key: &SigningKey) -> Outcome {
    let fault = |cause| FileError::new(path.display(), format!("cannot be made: {cause}"));
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(path).map_err(fault)?;
    if let Err(cause) = file.write_all(key.to_file_text().as_bytes()).and_then(|()| file.sync_all()) {
        let _ = std::fs::remove_file(path);
        return Err(Error::failed(fault(cause)));
    }
    outln!("{}", key.certificate().name())
}

fn install(path: &Path, sources: &[PathBuf]) -> Outcome {
    if Keychain::identity_in(path).is_some() {
        return Err(Error::usage("ndnsec's keychain is only read; use `ndnsec cert-install`"));
    }
    let key = load(path)?;
    let mut known = sources.iter().map(|source| certificates(source)).collect::<Outcome<Vec<_>>>()?.concat();
    let given = known.clone();
    known.extend_from_slice(key.chain());
    let own = known.iter().find(|certificate| certificate.has_key_of(key.certificate()));
    let key = own.and_then(|own| key.with_chain(own.clone(), &known)).expect("its present certificate is among them");
    if let Some(unused) = given.iter().find(|given| !key.chain().iter().any(|used| used.has_key_of(given))) {
        return Err(Error::usage(format!("{} is neither for this key nor one of its issuers'", unused.name())));
    }
    replace(path, &key.to_file_text())
        .map_err(|cause| Error::failed(FileError::new(path.display(), format!("cannot be written: {cause}"))))?;
    outln!("{}", key.certificate().name())
}

/// The file holds the only copy of the key, so it changes in one step or not at all.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    let path = path.canonicalize()?;
    let old = path.metadata()?;
    let mut file = tempfile::NamedTempFile::new_in(path.with_file_name("."))?;
    fchown(file.as_file(), Some(old.uid()), Some(old.gid()))?;
    file.as_file().set_permissions(old.permissions())?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

impl Period {
    fn validity(&self, default_ms: u64) -> Validity {
        let from = self.not_before.unwrap_or_else(wall_clock::unix_ms);
        let length = self.valid_for.map_or(default_ms, |length| length.as_millis() as u64);
        self.not_before.unwrap_or(from.saturating_sub(BACKDATING_MS))..=from + length
    }
}

/// A bare number would be seconds, where `openssl` and `ndnsec` users mean days.
fn lifetime(text: &str) -> Result<Duration, String> {
    if text.parse::<f64>().is_ok() { Err("give a unit, as in 90d or 2y".into()) } else { router::duration(text) }
}

fn unix_ms(text: &str) -> Result<u64, &'static str> {
    let time = humantime::parse_rfc3339_weak(text).or_else(|_| humantime::parse_rfc3339(&format!("{text}T00:00:00Z")));
    let since = time.ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    since.map(|since| since.as_millis() as u64).ok_or("expected a date in UTC, as 2030-01-31 or 2030-01-31T12:00:00Z")
}

impl Passphrase {
    fn read(&self) -> Outcome<String> {
        let text = text::read(&self.passphrase_file, 4096)?;
        let line = text.lines().next().filter(|line| !line.is_empty());
        Ok(line.ok_or_else(|| FileError::new(self.passphrase_file.display(), "holds no passphrase"))?.into())
    }
}

#[derive(serde::Serialize)]
struct Shown {
    name: NameBuf,
    identity: NameBuf,
    key_type: &'static str,
    issuer: Option<NameBuf>,
    is_self_signed: bool,
    not_before: Option<String>,
    not_after: Option<String>,
    is_current: bool,
}

impl Shown {
    fn new(certificate: &Certificate) -> Self {
        Self {
            name: certificate.name().to_buf(),
            identity: certificate.identity().to_buf(),
            key_type: certificate.algorithm(),
            issuer: certificate.issuer().map(Name::to_buf),
            is_self_signed: certificate.is_self_signed(),
            not_before: certificate.validity().map(|period| date(*period.start())),
            not_after: certificate.validity().map(|period| date(*period.end())),
            is_current: certificate.check_dates(wall_clock::unix_ms()).is_ok(),
        }
    }

    fn text(&self) -> String {
        let issuer = match &self.issuer {
            Some(_) if self.is_self_signed => "itself".into(),
            Some(issuer) => issuer.to_string(),
            None => "nobody".into(),
        };
        let remark = if self.is_current { "" } else { " (NOT NOW)" };
        let period = self.not_before.as_ref().zip(self.not_after.as_ref());
        let rows = [
            ("certificate", self.name.to_string()),
            ("identity", self.identity.to_string()),
            ("key", self.key_type.into()),
            ("signed by", issuer),
            ("valid", period.map_or("never".into(), |(from, until)| format!("{from} to {until}{remark}"))),
        ];
        columns(rows.map(|(label, value)| [label.into(), value]))
    }
}
