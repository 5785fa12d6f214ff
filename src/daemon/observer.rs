//! Takes [`Snapshot`]s of a running router, from any thread.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use super::http;
use super::log_queue;
use super::management;
use super::popularity::Popularity;
use super::rib::Rib;
use super::snapshot::{Cache, FaceSnapshot, NextHop, Reloads, Route, Snapshot, Traffic, Usage};
use super::trouble;
use crate::disk::Disk;
use crate::face::{FaceStatus, Faces, Persistency};
use crate::pipeline::{Capacity, Control, Counters, DropReason, FaceNames, PacketCounts, Tables};
use crate::sys::wall_clock;
use crate::wire::Name;
use crate::wire::control::FaceHealth;

const MAX_FACES: usize = 256;
const MAX_ROUTES: usize = 256;

pub struct Observer {
    control: Control,
    faces: Faces,
    pub names: FaceNames,
    pub unopened_faces: Arc<Mutex<Vec<String>>>,
    pub http_refusals: Arc<http::Refusals>,
    pub reloads: Mutex<Reloads>,
    pub routing: super::routing::View,
    pub trust_warnings: Mutex<Vec<String>>,
    workers: usize,
    started: Instant,
    started_unix_ms: u64,
    popularity: Mutex<Popularity>,
}

impl Observer {
    pub fn new(control: Control, faces: Faces, workers: usize) -> Self {
        Self {
            names: control.tables().face_names.clone(),
            control,
            faces,
            http_refusals: Arc::default(),
            routing: Default::default(),
            unopened_faces: Arc::default(),
            reloads: Mutex::default(),
            trust_warnings: Mutex::default(),
            workers,
            started: Instant::now(),
            started_unix_ms: wall_clock::unix_ms(),
            popularity: Mutex::default(),
        }
    }

    pub fn snapshot(&self, rib: &Rib, commands: management::Counters) -> Snapshot {
        let uptime_seconds = self.started.elapsed().as_secs_f64();
        let counters = self.control.counters();
        let tables = self.control.tables();
        let faces = self.faces.list();
        let (in_bytes, out_bytes) = self.faces.total_bytes();
        let mut popularity = self.popularity.lock();
        popularity.add(Instant::now(), self.control.take_sampled_names());
        let snapshot = Snapshot {
            trouble: Vec::new(),
            name: tables.rules.router_name.clone(),
            reloads: self.reloads.lock().clone(),
            trust_warnings: self.trust_warnings.lock().clone(),
            version: env!("CARGO_PKG_VERSION").into(),
            started_unix_ms: self.started_unix_ms,
            uptime_seconds,
            workers: self.workers,
            faces: faces.len(),
            fib_entries: tables.route_count() as u64,
            pit_entries: counters.pit_entries,
            traffic: traffic(counters.packets, in_bytes, out_bytes),
            satisfied_interests: counters.satisfied,
            unsatisfied_interests: counters.unsatisfied,
            aggregated_interests: counters.aggregated,
            handoffs: counters.handoffs,
            full_rings: counters.full_rings,
            cache: self.cache(&counters),
            disk: self.control.disk::<Disk>().map(|disk| disk.status()),
            tables: self.usage(&counters, &tables, rib),
            drops: DropReason::ALL.iter().map(|&reason| (reason.name().into(), counters.dropped(reason))).collect(),
            link_events: self.faces.counters().into_iter().map(|(event, count)| (event.name().into(), count)).collect(),
            probe_events: probe_events(&counters),
            limit_events: self.limit_events(),
            commands: commands.commands,
            refused_commands: commands.refused,
            unauthorized_commands: commands.unauthorized,
            refused_routes: rib.refused(),
            http_refusals: self.http_refusals.count(),
            face_list: self.face_list(faces, &tables),
            unopened_faces: self.unopened_faces.lock().iter().take(MAX_FACES).cloned().collect(),
            route_list: route_list(&tables),
            top_prefixes: popularity.top(),
            routing: self.routing.status(|id| self.face_name(id)),
        };
        Snapshot { trouble: trouble::list(&snapshot), ..snapshot }
    }

    /// What the config calls a face, or else its URI.
    fn face_name(&self, id: crate::pipeline::FaceId) -> Option<String> {
        let name = self.names.lock().get(&id).cloned();
        name.or_else(|| Some(self.faces.get(id)?.remote.to_string()))
    }

    fn limit_events(&self) -> BTreeMap<String, u64> {
        let events = self.control.limit_events().totals().map(|(event, count)| (event.name(), count));
        let log_lines = ("log_lines_dropped", log_queue::dropped_lines());
        events.chain([log_lines]).map(|(name, count)| (name.into(), count)).collect()
    }

    fn cache(&self, counters: &Counters) -> Cache {
        let settings = self.control.cache_settings();
        let (capacity_packets, capacity_bytes) = match settings.capacity {
            Capacity::Packets(packets) => (Some(packets), None),
            Capacity::Bytes(bytes) => (None, Some(bytes)),
        };
        Cache {
            capacity_packets,
            capacity_bytes,
            admission: settings.admission.to_string(),
            replacement: settings.replacement_in_use().to_string(),
            admit: settings.admit,
            serve: settings.serve,
            entries: counters.cache_entries,
            bytes: counters.cache_bytes,
            hits: counters.hits,
            misses: counters.misses,
            admitted: counters.admitted,
            declined: counters.declined,
            evictions: counters.evictions,
        }
    }

    fn usage(&self, counters: &Counters, tables: &Tables, rib: &Rib) -> BTreeMap<String, Usage> {
        let limits = tables.rules.limits;
        let core = [
            ("pit_entries", counters.pit_entries as usize, limits.pit_entries),
            ("pit_bytes", counters.pit_bytes as usize, limits.pit_bytes),
            ("tfib_entries", counters.tfib_entries as usize, limits.strategies.tfib_entries),
            ("probes", counters.probe_entries as usize, limits.strategies.probes),
            ("routes", rib.len(), rib.limit()),
        ];
        let row =
            |(name, size, limit): (&str, usize, usize)| (name.into(), Usage { size: size as u64, limit: limit as u64 });
        let disk = self.control.disk::<Disk>().into_iter().flat_map(|disk| disk.usage());
        core.into_iter().chain(disk).chain(self.faces.usage()).map(row).collect()
    }

    fn face_list(&self, mut faces: Vec<FaceStatus>, tables: &Tables) -> Vec<FaceSnapshot> {
        // Those that an operator made stay in one order, so that their metrics do not come and go.
        let on_demand = |face: &FaceStatus| face.persistency == Persistency::OnDemand;
        // If even those are too many, the ones that are down come first.
        faces
            .sort_by_key(|face| (on_demand(face).then_some(Reverse(face.in_bytes + face.out_bytes)), face.up, face.id));
        faces.truncate(MAX_FACES);
        faces.sort_by_key(|face| face.id);
        let names = self.names.lock();
        let row = |face: FaceStatus| FaceSnapshot {
            id: face.id.0,
            name: names.get(&face.id).cloned(),
            remote: face.remote.to_string(),
            local: face.local.to_string(),
            is_local: face.is_local,
            on_demand: on_demand(&face),
            up: face.up,
            health: health(&face).into(),
            price: tables.face(face.id).and_then(|info| info.price),
            traffic: traffic(self.control.face_counters(face.id).unwrap_or_default(), face.in_bytes, face.out_bytes),
            queued_bytes: face.queued_bytes as u64,
        };
        faces.into_iter().map(row).collect()
    }
}

pub fn health(face: &FaceStatus) -> FaceHealth {
    FaceHealth {
        down_reason: face.health.down.map(|reason| reason.name().into()),
        last_heard_ms: face.health.last_heard.map(|ago| ago.as_millis() as u64),
        rtt_ns: face.health.rtt.map(|rtt| rtt.as_nanos() as u64),
        timeouts: face.health.timeouts,
        send_errors: face.health.send_errors,
    }
}

fn traffic(packets: PacketCounts, in_bytes: u64, out_bytes: u64) -> Traffic {
    let PacketCounts { in_interests, in_data, in_nacks, out_interests, out_data, out_nacks } = packets;
    Traffic { in_interests, in_data, in_nacks, in_bytes, out_interests, out_data, out_nacks, out_bytes }
}

fn probe_events(counters: &Counters) -> BTreeMap<String, u64> {
    let events = [
        ("probes_sent", counters.probes_sent),
        ("probes_received", counters.probes_received),
        ("answers_sent", counters.answers_sent),
        ("answers_received", counters.answers_received),
        ("interests_flooded", counters.flooded),
        ("withheld", counters.probes_withheld),
        ("probes_evicted", counters.probe_evictions),
        ("tfib_evicted", counters.tfib_evictions),
    ];
    events.into_iter().map(|(name, count)| (name.into(), count)).collect()
}

fn route_list(tables: &Tables) -> Vec<Route> {
    let strategies: HashMap<_, _> = tables.strategies().collect();
    let strategy =
        |name: Name<'_>| name.prefixes().filter_map(|prefix| strategies.get(&prefix)).last().map(ToString::to_string);
    let mut routes: Vec<_> = tables.routes().take(MAX_ROUTES).collect();
    routes.sort_unstable_by_key(|(prefix, _)| *prefix);
    let row = |(prefix, hops): (Name<'_>, &[crate::pipeline::NextHop])| Route {
        prefix: prefix.to_buf(),
        strategy: strategy(prefix).unwrap_or_default(),
        next_hops: hops.iter().take(MAX_FACES).map(|hop| NextHop { face: hop.face.0, cost: hop.cost }).collect(),
    };
    routes.into_iter().map(row).collect()
}
