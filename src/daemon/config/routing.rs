//! `[routing]`

use std::path::Path;

use serde::Deserialize;

use super::Config;
use super::static_config::Prefix;
use super::values::{List, Parsed};
use crate::daemon::routing::Settings;
use crate::face::Listener;
use crate::routing::{Credentials, Names};
use crate::security::{Certificate, SigningKey};
use crate::sys::wall_clock;
use crate::text::{FileError, TomlFile};
use crate::wire::NameBuf;

/// A certificate's end draws a warning this long before.
const NOTICE_MS: u64 = 30 * 86_400_000;
const TRUST: &str = "expected \"none\", or the certificate file of the network's anchor";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Section {
    network: Parsed<NameBuf>,
    trust: Option<List<Parsed<String>>>,
    key: Option<Parsed<String>>,
    announce: Option<List<Parsed<Prefix>>>,
    discover: Option<bool>,
}

impl Section {
    /// The rest of `config` has been read. Paths start from `folder`.
    pub fn build(self, file: &TomlFile, folder: &Path, config: &mut Config) -> Result<Settings, FileError> {
        let network = self.network.0;
        Names::check_network(network.as_name()).map_err(|cause| file.error("routing.network", cause))?;
        let names = Names::new(network.as_name(), config.name.as_name()).map_err(|cause| file.error("name", cause))?;

        let anchors = self.trust.map(List::values).filter(|files| !files.is_empty());
        let anchors = anchors.ok_or_else(|| file.error("routing.trust", format!("there is no default; {TRUST}")))?;
        let is_none = matches!(&anchors[..], [word] if word.eq_ignore_ascii_case("none"));
        let credentials = match self.key {
            None if is_none => None,
            Some(_) if is_none => return Err(file.error("routing.key", "with trust = \"none\", nothing is signed")),
            None => {
                let cause = format!("an anchor needs routing.key too, a key of {}/32=DV", config.name);
                return Err(file.error("routing.trust", cause));
            }
            Some(key) => Some(credentials(file, folder, &names, &anchors, &key.0)?),
        };
        config.warnings.extend(credentials.as_ref().and_then(date_warning).map(|it| file.error("routing.key", it)));

        let discover = self.discover.unwrap_or(false);
        let listens = |is_kind: fn(&Listener) -> bool| config.listeners.iter().any(|it| is_kind(&it.listener));
        let has_group = listens(|it| matches!(it, Listener::UdpMulticast(_)));
        if discover && !(has_group && listens(|it| matches!(it, Listener::Udp(_)))) {
            let cause = "this needs listen.udp, and listen.multicast with a group such as \"224.0.23.170\"";
            return Err(file.error("routing.discover", cause));
        }
        let announce = match self.announce {
            Some(prefixes) => prefixes.values().into_iter().map(|prefix| prefix.0).collect(),
            None => vec![network],
        };
        Ok(Settings { names, credentials, announce, discover })
    }
}

fn credentials(
    file: &TomlFile,
    folder: &Path,
    names: &Names,
    anchors: &[String],
    key: &str,
) -> Result<Credentials, FileError> {
    let anchors = anchors.iter().map(|path| Certificate::load(&folder.join(path))).collect::<Result<_, _>>();
    let anchors = anchors.map_err(|error| file.error("routing.trust", format!("{error}; {TRUST}")))?;
    let key = SigningKey::load(key, folder).map_err(|error| file.error("routing.key", error))?;
    Credentials::new(names.router(), key, anchors).map_err(|cause| file.error("routing.key", cause))
}

fn date_warning(credentials: &Credentials) -> Option<String> {
    let (certificate, now) = (credentials.certificate(), wall_clock::unix_ms());
    if let Err(fault) = certificate.check_dates(now) {
        return Some(format!("{fault}, so other routers refuse this one"));
    }
    let end = *certificate.validity()?.end();
    let date = crate::security::date(end);
    (end < now + NOTICE_MS)
        .then(|| format!("its certificate expires at {date}; other routers refuse this one from then"))
}
