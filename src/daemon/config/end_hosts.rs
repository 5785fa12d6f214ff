//! `[hub]`, `[propagate]` and `[[autoreg]]`.

use std::path::Path;

use serde::Deserialize;

use super::Config;
use super::listen::{Subnets, addresses};
use super::static_config::{Prefix, Remote};
use super::values::{Integer, List, Parsed, Span, set};
use crate::daemon::end_hosts::{AutoregRule, Keys, Propagation};
use crate::face::{AddressFilter, FaceUri, Listener};
use crate::security::SigningKey;
use crate::sys::wall_clock;
use crate::text::{FileError, TomlFile};

/// What `nfd-autoreg` gives.
const AUTOREG_COST: u64 = 255;

type Cost = Integer<0, { i64::MAX as u64 }>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Hub {
    discover: bool,
    advertise: Option<Parsed<Remote>>,
}

impl Hub {
    /// Call it once `config` has its listeners.
    pub fn apply(self, file: &TomlFile, config: &mut Config) -> Result<(), FileError> {
        let has_multicast = config.listeners.iter().any(|listen| match &listen.listener {
            Listener::UdpMulticast(_) => true,
            Listener::Ethernet(ethernet) => ethernet.group.is_some(),
            _ => false,
        });
        for (key, is_on) in [("hub.discover", self.discover), ("hub.advertise", self.advertise.is_some())] {
            if is_on && !has_multicast {
                return Err(file.error(key, "needs a multicast face; add listen.multicast = \"224.0.23.170\""));
            }
        }
        if let Some(Parsed(Remote::Numeric(uri))) = &self.advertise {
            let is_reachable = |ip: std::net::IpAddr| !ip.is_unspecified() && !ip.is_loopback() && !ip.is_multicast();
            if !matches!(uri, FaceUri::Udp(address) | FaceUri::Tcp(address) if is_reachable(address.ip())) {
                return Err(
                    file.error("hub.advertise", "expected the UDP or TCP address at which others reach this host")
                );
            }
        }
        config.end_hosts.discovers_hub = self.discover;
        config.end_hosts.hub_uri = self.advertise.map(|uri| uri.0.to_string());
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Propagate {
    keys: Option<List<Parsed<String>>>,
    cost: Option<Cost>,
    refresh: Option<Span<1000>>,
    timeout: Option<Span<1>>,
}

impl Propagate {
    pub fn build(
        self,
        file: &TomlFile,
        folder: &Path,
        warnings: &mut Vec<FileError>,
    ) -> Result<Propagation, FileError> {
        let mut settings = Propagation::default();
        if let Some(sources) = self.keys {
            let keys = sources.values().into_iter().map(|source| SigningKey::load(source, folder));
            let keys: Vec<_> = keys.collect::<Result<_, _>>().map_err(|cause| file.error("propagate.keys", cause))?;
            let dates = keys.iter().flat_map(|key| key.date_warnings(wall_clock::unix_ms()));
            warnings.extend(dates.map(|warning| file.error("propagate.keys", warning)));
            settings.keys = Keys::Listed(keys);
        }
        set(&mut settings.cost, self.cost.map(|cost| cost.0));
        set(&mut settings.refresh, self.refresh.map(|span| span.0));
        set(&mut settings.timeout, self.timeout.map(|span| span.0));
        Ok(settings)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Autoreg {
    prefix: Parsed<Prefix>,
    cost: Option<Cost>,
    allow: Subnets,
    deny: Subnets,
    #[serde(default)]
    all_faces: bool,
}

impl Autoreg {
    pub fn build(self) -> AutoregRule {
        AutoregRule {
            prefix: self.prefix.0.0,
            cost: self.cost.map_or(AUTOREG_COST, |cost| cost.0),
            peers: addresses(AddressFilter::any(), self.allow, self.deny),
            all_faces: self.all_faces,
        }
    }
}
