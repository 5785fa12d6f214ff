//! A [`Snapshot`] in Prometheus's text format.
//!
//! No peer can add a series: label values are fixed words, or the faces that an operator made.

use std::collections::{BTreeMap, HashSet};
use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::snapshot::{FaceSnapshot, Snapshot, Traffic};

pub use prometheus_text::CONTENT_TYPE;

type Labels = Vec<(&'static str, String)>;

pub fn render(snapshot: Snapshot) -> Result<String, fmt::Error> {
    let mut registry = Registry::with_prefix("namefwd");
    registry.register_collector(Box::new(snapshot));
    let mut text = String::new();
    prometheus_text::encode(&mut text, &registry)?;
    Ok(text)
}

impl Collector for Snapshot {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let mut out = Families(encoder);
        totals(&mut out, self)?;
        cache(&mut out, self)?;
        disk(&mut out, self)?;
        limits(&mut out, self)?;
        routing(&mut out, self)?;
        faces(&mut out, self)
    }
}

struct Families<'a>(DescriptorEncoder<'a>);

impl Families<'_> {
    fn add(
        &mut self,
        kind: MetricType,
        name: &str,
        help: &str,
        rows: impl IntoIterator<Item = (Labels, f64)>,
    ) -> fmt::Result {
        // The library gives a counter its suffix.
        let mut family = self.0.encode_descriptor(name.trim_end_matches("_total"), help, None, kind)?;
        rows.into_iter().try_for_each(|(labels, value)| match (kind, family.encode_family(&labels)?) {
            (Counter, series) => ConstCounter::new(value).encode(series),
            (_, series) => ConstGauge::new(value).encode(series),
        })
    }

    fn one(&mut self, kind: MetricType, name: &str, help: &str, value: u64) -> fmt::Result {
        self.add(kind, name, help, [(Vec::new(), value as f64)])
    }
}

/// A series for each value of one label.
fn by<K: ToString>(label: &'static str, counts: impl IntoIterator<Item = (K, u64)>) -> Vec<(Labels, f64)> {
    counts.into_iter().map(|(value, count)| (vec![(label, value.to_string())], count as f64)).collect()
}

fn each(counts: &BTreeMap<String, u64>) -> impl Iterator<Item = (&String, u64)> {
    counts.iter().map(|(name, count)| (name, *count))
}

fn packets(traffic: &Traffic) -> Vec<(Labels, f64)> {
    let received = [("interest", traffic.in_interests), ("data", traffic.in_data), ("nack", traffic.in_nacks)];
    let sent = [("interest", traffic.out_interests), ("data", traffic.out_data), ("nack", traffic.out_nacks)];
    [under("direction", "in", by("type", received)), under("direction", "out", by("type", sent))].concat()
}

fn bytes(traffic: &Traffic) -> Vec<(Labels, f64)> {
    by("direction", [("in", traffic.in_bytes), ("out", traffic.out_bytes)])
}

/// Gives every series one more label.
fn under(label: &'static str, value: &str, mut rows: Vec<(Labels, f64)>) -> Vec<(Labels, f64)> {
    for (labels, _) in rows.iter_mut() {
        labels.insert(0, (label, value.to_owned()));
    }
    rows
}

fn totals(out: &mut Families<'_>, now: &Snapshot) -> fmt::Result {
    out.add(Gauge, "build_info", "Always 1.", by("version", [(&now.version, 1)]))?;
    out.add(Gauge, "router_info", "Always 1.", by("name", [(&now.name, 1)]))?;
    let reloads = [("succeeded", now.reloads.succeeded), ("failed", now.reloads.failed)];
    out.add(Counter, "reloads_total", "Times that the config was read again.", by("outcome", reloads))?;
    let help = "1 if the latest reload failed, so that an older config is in force.";
    out.one(Gauge, "reload_failed", help, now.reloads.error.is_some().into())?;
    out.one(Gauge, "start_time_seconds", "When the router started, in Unix time.", now.started_unix_ms / 1000)?;
    out.one(Gauge, "workers", "Threads that forward.", now.workers as u64)?;
    out.add(Counter, "packets_total", "Packets on all faces.", packets(&now.traffic))?;
    out.add(Counter, "bytes_total", "Bytes of link frames on all faces.", bytes(&now.traffic))?;
    let outcomes = [("satisfied", now.satisfied_interests), ("unsatisfied", now.unsatisfied_interests)];
    out.add(Counter, "interests_finished_total", "Cache hits and ended PIT entries.", by("outcome", outcomes))?;
    out.one(Counter, "interests_aggregated_total", "Interests that joined a pending one.", now.aggregated_interests)?;
    out.one(Counter, "handoffs_total", "Packets that one worker handed to another.", now.handoffs)?;
    out.one(Counter, "full_rings_total", "Batches that a worker was too far behind to take.", now.full_rings)?;
    out.add(Counter, "drops_total", "Packets that the forwarder dropped.", by("reason", each(&now.drops)))?;
    let help = "What the face layer refused, dropped or repaired.";
    out.add(Counter, "link_events_total", help, by("event", each(&now.link_events)))?;
    let help = "Messages of nearest-replica routing, and what its limits held back or pushed out.";
    out.add(Counter, "probe_events_total", help, by("event", each(&now.probe_events)))?;
    let help = "What the other limits cut short, left out or pushed out.";
    out.add(Counter, "limit_events_total", help, by("event", each(&now.limit_events)))?;
    out.one(Counter, "commands_total", "Management commands received.", now.commands)?;
    let failures = [("refused", now.refused_commands), ("unauthorized", now.unauthorized_commands)];
    out.add(Counter, "command_failures_total", "Management commands not carried out.", by("reason", failures))?;
    out.one(Counter, "route_refusals_total", "Routes refused or evicted at the limit.", now.refused_routes)?;
    out.one(Counter, "http_refusals_total", "HTTP clients turned away.", now.http_refusals)
}

fn cache(out: &mut Families<'_>, Snapshot { cache, .. }: &Snapshot) -> fmt::Result {
    let policies = under("admission", &cache.admission, by("replacement", [(&cache.replacement, 1)]));
    out.add(Gauge, "cache_info", "Always 1.", policies)?;
    out.one(Gauge, "cache_packets", "Packets in the cache.", cache.entries)?;
    out.one(Gauge, "cache_bytes", "Memory of the packets in the cache.", cache.bytes)?;
    if let Some(packets) = cache.capacity_packets {
        out.one(Gauge, "cache_capacity_packets", "The capacity, if it is set in packets.", packets)?;
    }
    if let Some(bytes) = cache.capacity_bytes {
        out.one(Gauge, "cache_capacity_bytes", "The capacity, if it is set in bytes.", bytes)?;
    }
    out.one(Counter, "cache_hits_total", "Interests that the cache answered.", cache.hits)?;
    out.one(Counter, "cache_misses_total", "Interests that the cache could not answer.", cache.misses)?;
    out.one(Counter, "cache_admitted_total", "Data that the admission policy kept.", cache.admitted)?;
    out.one(Counter, "cache_declined_total", "Data that the admission policy declined.", cache.declined)?;
    out.one(Counter, "cache_evictions_total", "Packets evicted to make room.", cache.evictions)
}

fn disk(out: &mut Families<'_>, now: &Snapshot) -> fmt::Result {
    let Some(disk) = &now.disk else { return Ok(()) };
    out.add(Gauge, "disk_info", "Always 1.", by("admission", [(&disk.admission, 1)]))?;
    out.one(Gauge, "disk_loading", "1 while what an earlier run left is being taken up.", disk.loading.into())?;
    out.one(Gauge, "disk_packets", "Packets in the disk cache.", disk.entries)?;
    out.one(Gauge, "disk_bytes", "The size of its files.", disk.bytes)?;
    out.one(Gauge, "disk_capacity_bytes", "The most that its files may take.", disk.capacity_bytes)?;
    let memory = [("index", disk.index_bytes), ("buffers", disk.buffer_bytes)];
    out.add(Gauge, "disk_memory_bytes", "The memory that it takes.", by("use", memory))?;
    out.one(Counter, "disk_hits_total", "Interests that missed in memory and were answered from disk.", disk.hits)?;
    out.one(Counter, "disk_misses_total", "Interests that missed on disk too.", disk.misses)?;
    out.one(Counter, "disk_admitted_total", "Data that the disk's admission policy kept.", disk.admitted)?;
    out.one(Counter, "disk_declined_total", "Data that the disk's admission policy declined.", disk.declined)?;
    out.one(Counter, "disk_evictions_total", "Packets evicted from disk to make room.", disk.evictions)?;
    let bytes = [("read", disk.read_bytes), ("written", disk.written_bytes)];
    out.add(Counter, "disk_io_bytes_total", "Bytes moved to and from the disk.", by("direction", bytes))?;
    out.add(Counter, "disk_faults_total", "What a full, slow or failing disk has cost.", by("kind", each(&disk.faults)))
}

fn limits(out: &mut Families<'_>, now: &Snapshot) -> fmt::Result {
    out.one(Gauge, "faces", "Open faces, the built-in ones included.", now.faces as u64)?;
    out.one(Gauge, "fib_entries", "Prefixes that have a next hop.", now.fib_entries)?;
    let sizes = now.tables.iter().map(|(name, usage)| (name, usage.size));
    out.add(Gauge, "table_size", "What a bounded table holds, in the unit of its limit.", by("table", sizes))?;
    let limits = now.tables.iter().map(|(name, usage)| (name, usage.limit));
    out.add(Gauge, "table_limit", "The most that the table may hold.", by("table", limits))
}

fn routing(out: &mut Families<'_>, now: &Snapshot) -> fmt::Result {
    let Some(routing) = &now.routing else { return Ok(()) };
    let up = routing.neighbours.iter().filter(|neighbour| neighbour.up).count() as u64;
    let states = [("up", up), ("waiting", routing.neighbours.len() as u64 - up)];
    out.add(Gauge, "routing_neighbours", "Faces that are up and should lead to a neighbour.", by("state", states))?;
    out.one(Gauge, "routing_routers", "Reachable routers, this one included.", routing.routers.len() as u64)?;
    let own = routing.routers.first().map_or(0, |router| router.prefix_count);
    let prefixes = [("local", own as u64), ("remote", routing.learned_prefixes as u64)];
    out.add(Gauge, "routing_prefixes", "Announced prefixes.", by("origin", prefixes))?;
    let farthest = routing.routers.last().map_or(0, |router| router.distance);
    out.one(Gauge, "routing_max_hops", "The distance to the farthest router; the limit is 15.", farthest.into())?;
    let fill = routing.vector_bytes as f64 / routing.max_vector_bytes as f64;
    out.add(Gauge, "routing_vector_ratio", "How much of one packet the list of routers fills.", [(Vec::new(), fill)])?;
    out.add(Counter, "routing_events_total", "What routing did and refused.", by("event", each(&routing.events)))
}

fn faces(out: &mut Families<'_>, now: &Snapshot) -> fmt::Result {
    let mut seen = HashSet::new();
    let made_by_operator = now.face_list.iter().filter(|face| face.is_neighbour());
    let labelled: Vec<_> =
        made_by_operator.map(|face| (label(face), face)).filter(|it| seen.insert(it.0.clone())).collect();
    let states = labelled.iter().map(|(label, face)| (label, u64::from(face.up)));
    let unopened = now.unopened_faces.iter().filter(|name| !seen.contains(*name)).map(|name| (name, 0));
    out.add(Gauge, "face_up", "0 while the face is down, or cannot be opened.", by("face", states.chain(unopened)))?;
    let mut family = |kind, name, help, rows: fn(&FaceSnapshot) -> Vec<(Labels, f64)>| {
        out.add(kind, name, help, labelled.iter().flat_map(|(label, face)| under("face", label, rows(face))))
    };
    family(Gauge, "face_last_heard_seconds", "How long ago anything came from the peer.", |face| {
        face.health.last_heard_ms.iter().map(|ms| (vec![], *ms as f64 / 1e3)).collect()
    })?;
    family(Gauge, "face_rtt_seconds", "The round trip to the peer.", |face| {
        face.health.rtt_ms.iter().map(|ms| (vec![], ms / 1e3)).collect()
    })?;
    family(Counter, "face_timeouts_total", "Interests that the peer left unanswered.", |face| {
        vec![(vec![], face.health.timeouts as f64)]
    })?;
    family(Counter, "face_send_errors_total", "Frames that could not be sent or delivered.", |face| {
        vec![(vec![], face.health.send_errors as f64)]
    })?;
    family(Counter, "face_packets_total", "Packets on one face.", |face| packets(&face.traffic))?;
    family(Counter, "face_bytes_total", "Bytes of link frames on one face.", |face| bytes(&face.traffic))?;
    family(Gauge, "face_queue_bytes", "What waits to be sent.", |face| vec![(vec![], face.queued_bytes as f64)])?;
    family(Counter, "face_cost_total", "A border face's price times the Data received on it.", |face| {
        face.price.iter().map(|price| (vec![], price * face.traffic.in_data as f64)).collect()
    })
}

/// It must outlast a restart, as a face's id and its own port do not.
fn label(face: &FaceSnapshot) -> String {
    let interface =
        face.local.strip_prefix("dev://").or_else(|| Some(face.local.split_once("://")?.1.rsplit_once(':')?.0));
    match (&face.name, interface) {
        (Some(name), _) => name.clone(),
        // Multicast faces differ only in their interface.
        (None, Some(interface)) if !["0.0.0.0", "[::]"].contains(&interface) && !face.remote.starts_with("tcp") => {
            format!("{} on {interface}", face.remote)
        }
        (None, _) => face.remote.clone(),
    }
}
