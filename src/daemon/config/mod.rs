//! What a router is to do, from our TOML or from NFD's `nfd.conf`. Reading opens no socket and asks no DNS.

mod capacity;
mod disk;
mod end_hosts;
mod listen;
mod nfd;
mod router_name;
mod routing;
mod sections;
mod static_config;
mod trust;
mod values;

#[cfg(test)]
mod tests;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;

use super::account::Account;
use super::logging::LogChoice;
use super::{http, management};
pub(crate) use capacity::memory_warning;

use crate::face::{self, Listener, TcpListener, UdpListener, UnixListener, Workers};
use crate::pipeline::{CacheSettings, Rules, Settings};
use crate::sys::socket_path;
use crate::text::{self, FileError, TomlFile};
use crate::wire::NameBuf;
pub(crate) use static_config::{Remote, StaticConfig, StaticFace};

/// Room for about two million routes.
const MAX_FILE_BYTES: u64 = 128 << 20;
const NDN_PORT: u16 = 6363;

#[derive(Clone)]
pub struct Config {
    pub name: NameBuf,
    pub listeners: Vec<Listen>,
    pub http: Option<http::Settings>,
    /// The address from the command line, which outlasts reloads.
    pub http_override: Option<SocketAddr>,
    pub workers: Workers,
    pub face_limits: face::Limits,
    pub cache: CacheSettings,
    pub disk: Option<crate::disk::Settings>,
    pub rules: Rules,
    /// The price and share of every border link of the domain, if it has several border routers.
    pub border_links: Vec<(f64, f64)>,
    pub static_config: StaticConfig,
    pub management: management::Settings,
    pub routing: Option<super::routing::Settings>,
    pub verified_prefixes: super::auth::cache::Settings,
    pub end_hosts: super::end_hosts::Settings,
    pub account: Account,
    pub log: LogChoice,
    /// What the file asks for and will not get.
    pub warnings: Vec<FileError>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Listen {
    pub listener: Listener,
    /// The router goes on without it if the host lacks the address, or the process the privilege.
    pub optional: bool,
}

impl Listen {
    fn required(listener: Listener) -> Self {
        Self { listener, optional: false }
    }

    fn optional(listener: Listener) -> Self {
        Self { listener, optional: true }
    }
}

/// A file that has been read, but not yet understood.
pub enum Source {
    Toml(TomlFile),
    Nfd(String),
}

impl Source {
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let text = text::read(path, MAX_FILE_BYTES)?;
        // A reload that met a file halfway through being saved would close every listener.
        if text.trim().is_empty() {
            return Err(FileError::new(path.display(), "the file is empty"));
        }
        let has_extension = |wanted| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted));
        let is_toml = has_extension("toml") || looks_like_toml(&text).unwrap_or(!has_extension("conf"));
        Ok(if is_toml { Self::Toml(TomlFile::new(path.display().to_string(), text)) } else { Self::Nfd(text) })
    }
}

/// Reads what `listen.http` takes. A bare port is on loopback.
pub fn http_address(text: &str) -> Result<SocketAddr, String> {
    match text.parse::<u16>() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => text.parse::<values::Address<9363>>().map(|address| address.0),
    }
}

/// Judges by the first line that only one of the two formats could have.
fn looks_like_toml(text: &str) -> Option<bool> {
    for line in text.lines().map(str::trim) {
        if line.starts_with(';') || line.starts_with("#include \"") {
            return Some(false);
        }
        if line.starts_with('#') {
            continue;
        }
        let before_comment = line.split(';').next().unwrap_or_default();
        if line.starts_with('[') || before_comment.contains('=') {
            return Some(true);
        }
        if line.contains('{') {
            return Some(false);
        }
    }
    None
}

impl Config {
    /// Every default, and no listener.
    fn empty() -> Self {
        let Settings { capacity, admission, replacement, .. } = Settings::default();
        Self {
            name: router_name::of_this_host(),
            listeners: Vec::new(),
            http: None,
            http_override: None,
            workers: Workers::default(),
            face_limits: face::Limits::default(),
            cache: CacheSettings { capacity, admission, replacement, admit: true, serve: true },
            disk: None,
            rules: Rules::default(),
            border_links: Vec::new(),
            static_config: StaticConfig::default(),
            management: management::Settings::default(),
            routing: None,
            verified_prefixes: Vec::new(),
            end_hosts: super::end_hosts::Settings::default(),
            account: Account::default(),
            log: LogChoice::default(),
            warnings: Vec::new(),
        }
    }

    /// The config when there is no file: only this host can reach the router.
    pub fn local_only() -> Self {
        let mut listeners = vec![Listen::required(Listener::Unix(UnixListener::new(socket_path::default_path())))];
        for address in [SocketAddr::from((Ipv4Addr::LOCALHOST, NDN_PORT)), (Ipv6Addr::LOCALHOST, NDN_PORT).into()] {
            let both = [Listener::Udp(UdpListener::new(address)), Listener::Tcp(TcpListener::new(address))];
            listeners.extend(both.map(|listener| Listen { listener, optional: address.is_ipv6() }));
        }
        Self { listeners, ..Self::empty() }
    }

    /// Serves the dashboard at `address`, if one is given. The file's other settings for it still hold.
    pub fn override_http(&mut self, address: Option<SocketAddr>) {
        self.http_override = address;
        if let Some(address) = address {
            self.http.get_or_insert_with(|| http::Settings::new(address)).address = address;
        }
    }

    pub fn load(path: &Path) -> Result<Self, FileError> {
        Self::from_source(&Source::read(path)?, path)
    }

    /// The paths of certificates start from the folder of `path`.
    pub fn from_source(source: &Source, path: &Path) -> Result<Self, FileError> {
        let folder = path.parent().unwrap_or(path);
        let mut config = match source {
            Source::Toml(file) => sections::read(file, folder)?,
            Source::Nfd(text) => nfd::read(&path.display().to_string(), text, folder)?,
        };
        // The routes lie scattered through the memory that parsing took, and would pin all of it. A copy is compact.
        config.static_config.routes = config.static_config.routes.to_vec();
        if config.listeners.is_empty() {
            let cause = "no listener is given, so no application can reach this router or manage it";
            config.warnings.push(FileError::new(path.display(), cause));
        }
        for cause in trust::warnings(&config) {
            config.warnings.push(FileError::new(path.display(), cause));
        }
        if let Some(cause) = memory_warning(config.cache.capacity) {
            config.warnings.push(FileError::new(path.display(), cause));
        }
        Ok(config)
    }

    /// Reads the TLS certificates. Loading a config does not, since a router that has dropped root may be unable to.
    pub fn check_certificates(&self) -> Result<(), FileError> {
        self.listeners.iter().try_for_each(|listen| match &listen.listener {
            Listener::WebSocket(face::WebSocketListener { tls: Some(files), .. }) => files.check(),
            _ => Ok(()),
        })
    }

    /// Reads TOML that is not in a file.
    pub fn from_toml(name: &str, text: &str) -> Result<Self, FileError> {
        sections::read(&TomlFile::new(name, text), Path::new(""))
    }
}
