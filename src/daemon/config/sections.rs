//! The TOML config as it is written. A key that is left out keeps the default of the part that it sets.

use std::collections::BTreeSet;
use std::path::Path;
use std::str::FromStr;

use serde::Deserialize;

use super::router_name::RouterName;
use super::trust;
use super::values::{AutoOr, Count, Integer, List, NonNegative, Parsed, Size, Span, set};
use super::{Config, end_hosts, listen, static_config};
use crate::daemon::account::Account;
use crate::daemon::logging::{LogChoice, LogFormat, LogLevel};
use crate::pipeline::{Capacity, TracerouteAudience, Unsolicited};
use crate::policy::{AdmissionSpec, ReplacementSpec};
use crate::security::SigningKey;
use crate::strategy::StrategySpec;
use crate::text::{FileError, TomlFile};
use crate::wire::NameBuf;

const MAX_WORKERS: u64 = 256;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Document {
    name: Option<Parsed<RouterName>>,
    listen: listen::Section,
    cache: Cache,
    forwarding: Forwarding,
    face: List<static_config::FaceSection>,
    route: List<static_config::RouteSection>,
    strategy: List<static_config::StrategySection>,
    border: List<Border>,
    hub: end_hosts::Hub,
    propagate: Option<end_hosts::Propagate>,
    autoreg: List<end_hosts::Autoreg>,
    limits: Limits,
    management: Management,
    routing: Option<super::routing::Section>,
    authorize: trust::Authorize,
    verify: List<trust::Verify>,
    process: Process,
    log: Log,
}

pub fn read(file: &TomlFile, folder: &Path) -> Result<Config, FileError> {
    let mut document = file.parse_long("route", |document: &mut Document| &mut document.route.0)?;
    let mut config = Config::empty();
    set(&mut config.name, document.name.map(|name| name.0.0));
    (config.listeners, config.http) = document.listen.build(file, folder)?;
    let static_config = &mut config.static_config;
    static_config.faces = static_config::faces(file, document.face.0)?;
    static_config.routes = static_config::routes(file, document.route.0, &static_config.faces)?;
    let root_strategy = document.forwarding.strategy.take().map(|spec| spec.0);
    static_config.strategies = static_config::strategies(file, root_strategy, document.strategy.0)?;
    config.border_links = document.border.0.iter().map(Border::link).collect();
    config.disk = document.cache.disk.take().map(|disk| disk.build(file, folder)).transpose()?;
    document.hub.apply(file, &mut config)?;
    config.end_hosts.propagation =
        document.propagate.map(|section| section.build(file, folder, &mut config.warnings)).transpose()?;
    config.end_hosts.autoreg = document.autoreg.0.into_iter().map(end_hosts::Autoreg::build).collect();
    document.cache.apply(&mut config);
    document.forwarding.apply(&mut config);
    document.limits.apply(&mut config);
    set(&mut config.management.readvertise_nlsr, document.management.readvertise_nlsr);
    config.management.authorization = document.authorize.build(file, folder, &mut config.warnings)?;
    config.verified_prefixes = trust::verified_prefixes(document.verify.0, file, folder, &mut config.warnings)?;
    let key = document.management.key.map(|key| SigningKey::load(key.0, folder)).transpose();
    config.management.key = key.map_err(|cause| file.error("management.key", cause))?;
    let Process { user, group } = document.process;
    config.account = Account { user: user.map(|name| name.0), group: group.map(|name| name.0) };
    let Log { level, format } = document.log;
    config.log = LogChoice { level: level.map(|word| word.0.0), format: format.map(|word| word.0.0) };
    config.routing = document.routing.map(|section| section.build(file, folder, &mut config)).transpose()?;
    check_across_sections(file, &config)?;
    Ok(config)
}

fn check_across_sections(file: &TomlFile, config: &Config) -> Result<(), FileError> {
    let routes = config.static_config.routes.len();
    if routes > config.management.max_routes {
        return Err(file.error("limits.routes", format!("expected at least {routes}, the routes in this file")));
    }
    if let Some(index) = config.border_links.iter().position(|&(_, share)| share == 0.0) {
        return Err(file.error(&format!("border.{}.share", index + 1), "expected a number above 0"));
    }
    Ok(())
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Cache {
    capacity: Option<Parsed<Capacity>>,
    admission: Option<Parsed<AdmissionSpec>>,
    replacement: Option<Parsed<ReplacementSpec>>,
    unsolicited: Option<Parsed<Unsolicited>>,
    disk: Option<super::disk::Section>,
    admit: Option<bool>,
    serve: Option<bool>,
    centrality: Option<Integer<0, { u32::MAX as u64 }>>,
}

impl Cache {
    fn apply(self, config: &mut Config) {
        set(&mut config.cache.capacity, self.capacity.map(|capacity| capacity.0));
        set(&mut config.cache.admission, self.admission.map(|spec| spec.0));
        set(&mut config.cache.replacement, self.replacement.map(|spec| spec.0));
        set(&mut config.cache.admit, self.admit);
        set(&mut config.cache.serve, self.serve);
        set(&mut config.rules.unsolicited, self.unsolicited.map(|policy| policy.0));
        set(&mut config.rules.centrality, self.centrality.map(|centrality| centrality.0 as u32));
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Forwarding {
    workers: Option<AutoOr<1, MAX_WORKERS>>,
    strategy: Option<Parsed<StrategySpec>>,
    cpus: List<Integer<0, 1023>>,
    busy_poll: Option<Span>,
    coalesce: Option<Span>,
    default_hop_limit: Option<Integer<0, 255>>,
    regions: List<Parsed<NameBuf>>,
    traceroute: Option<Parsed<TracerouteAudience>>,
}

impl Forwarding {
    fn apply(self, config: &mut Config) {
        config.workers.cpus = self.cpus.0.into_iter().map(Integer::size).collect();
        match self.workers {
            Some(AutoOr(Some(count))) => config.workers.count = count as usize,
            Some(AutoOr(None)) => {
                keep_within_affinity(&mut config.workers.cpus);
                config.workers.count = automatic_workers(&config.workers.cpus);
            }
            None => {}
        }
        set(&mut config.workers.coalesce, self.coalesce.map(|span| span.0));
        set(&mut config.workers.busy_poll, self.busy_poll.map(|span| span.0));
        config.rules.default_hop_limit = self.default_hop_limit.map(|limit| limit.0 as u8).filter(|&limit| limit != 0);
        config.rules.regions = self.regions.values();
        set(&mut config.rules.traceroute, self.traceroute.map(|audience| audience.0));
    }
}

/// A list that lies wholly outside the affinity mask stays, since an empty one would mean no pinning.
fn keep_within_affinity(cpus: &mut Vec<usize>) {
    let allowed = crate::sys::thread::allowed().unwrap_or_default();
    if cpus.iter().any(|cpu| allowed.contains(cpu)) {
        cpus.retain(|cpu| allowed.contains(cpu));
    }
}

/// One for each processor that the process can keep busy, and no more than `cpus` lists.
fn automatic_workers(cpus: &[usize]) -> usize {
    // This is the lower of the affinity mask and the quota of the cgroup and its ancestors, in version 1 or 2.
    let available = std::thread::available_parallelism().map_or(1, usize::from);
    let listed = if cpus.is_empty() { usize::MAX } else { BTreeSet::from_iter(cpus).len() };
    available.min(listed).min(MAX_WORKERS as usize)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Border {
    price: NonNegative,
    share: Option<NonNegative>,
}

impl Border {
    fn link(&self) -> (f64, f64) {
        (self.price.0, self.share.map_or(1.0, |share| share.0))
    }
}

/// Up to the ten days that NFD allows an Interest.
type Lifetime = Span<1, { 10 * 24 * 3_600_000 }>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Limits {
    pit_entries: Option<Count>,
    pit_bytes: Option<Size>,
    interest_lifetime: Option<Lifetime>,
    dead_nonces: Option<Count>,
    tfib_entries: Option<Count>,
    tfib_lifetime: Option<Lifetime>,
    probes: Option<Count>,
    probes_per_second: Option<Count>,
    measurements: Option<Count>,
    routes: Option<Count>,
    on_demand_faces: Option<Count>,
    connections: Option<Count>,
    http_connections: Option<Count>,
    reassembly_bytes: Option<Size>,
    send_queue_bytes: Option<Size>,
    total_send_queue_bytes: Option<Size>,
}

impl Limits {
    fn apply(self, config: &mut Config) {
        let core = &mut config.rules.limits;
        set(&mut core.pit_entries, self.pit_entries.map(Count::size));
        set(&mut core.pit_bytes, self.pit_bytes.map(Size::size));
        set(&mut core.interest_lifetime_ms, self.interest_lifetime.map(|span| span.0.as_millis() as u32));
        set(&mut core.dead_nonces, self.dead_nonces.map(Count::size));
        let strategies = &mut core.strategies;
        set(&mut strategies.tfib_entries, self.tfib_entries.map(Count::size));
        set(&mut strategies.tfib_lifetime_ms, self.tfib_lifetime.map(|span| span.0.as_millis() as u32));
        set(&mut strategies.probes, self.probes.map(Count::size));
        set(&mut strategies.probes_per_second, self.probes_per_second.map(|rate| rate.0 as u32));
        set(&mut strategies.measurements, self.measurements.map(Count::size));
        let faces = &mut config.face_limits;
        set(&mut faces.on_demand_faces, self.on_demand_faces.map(Count::size));
        set(&mut faces.connections, self.connections.map(Count::size));
        set(&mut faces.reassembly_bytes, self.reassembly_bytes.map(Size::size));
        set(&mut faces.send_queue_bytes, self.send_queue_bytes.map(Size::size));
        set(&mut faces.total_send_queue_bytes, self.total_send_queue_bytes.map(Size::size));
        set(&mut config.management.max_routes, self.routes.map(Count::size));
        if let Some(http) = &mut config.http {
            set(&mut http.connections, self.http_connections.map(Count::size));
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Management {
    readvertise_nlsr: Option<bool>,
    key: Option<Parsed<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Process {
    user: Option<Parsed<String>>,
    group: Option<Parsed<String>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Log {
    level: Option<Parsed<Word<LogLevel>>>,
    format: Option<Parsed<Word<LogFormat>>>,
}

/// One of the words that the command line takes for the same setting.
struct Word<T>(T);

impl<T: clap::ValueEnum> FromStr for Word<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        T::from_str(text, true).map(Self).map_err(|_| {
            let words = T::value_variants().iter().filter_map(T::to_possible_value);
            let words: Vec<String> = words.map(|word| format!("`{}`", word.get_name())).collect();
            format!("expected one of {}, not `{text}`", words.join(", "))
        })
    }
}
