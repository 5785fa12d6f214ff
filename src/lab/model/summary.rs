//! Reads the simulator's metrics off a solved system.

use super::cache::NEVER_EVICTS;
use super::fixed_point::{Flows, System};
use crate::lab::results::{Metric, Part, Sample, metrics};

/// All are per request.
#[derive(Default)]
struct Totals {
    chunks: f64,
    links: f64,
    served: f64,
    price_paid: f64,
    price_without_caches: f64,
    /// By router.
    interests: Vec<f64>,
    hits: Vec<f64>,
    /// By direction of a link, the Interests that cross it.
    crossing: Vec<f64>,
    /// The links that the fixed point's own flows cross; for aNET that is `links`.
    flow_links: f64,
}

pub(super) fn sample(system: &System<'_>) -> Sample {
    let (graph, totals) = (&system.network.graph, totals(system));
    let hit_ratio = |router: usize| totals.hits[router] / totals.interests[router];
    // iNRR's flows wander farther than requests do, since they miss at the copy that they head for.
    let scale = if totals.flow_links > 0.0 { totals.links / totals.flow_links } else { 1.0 };
    let evictions = |router: usize| match system.times[router] {
        0.0 | NEVER_EVICTS => 0.0,
        _ => scale * system.caches[router].admission * (totals.interests[router] - totals.hits[router]),
    };
    let asked = || (0..graph.len()).filter(|&router| totals.interests[router] > 0.0);
    let overall = [
        (Metric::Distance, totals.links / totals.chunks),
        (Metric::HitRatio, 1.0 - totals.served / totals.chunks),
        (Metric::RouterHitRatio, asked().map(hit_ratio).sum::<f64>() / asked().count() as f64),
        (Metric::ServerLoad, totals.served / totals.chunks),
        (Metric::EvictionsPerRequest, (0..graph.len()).map(evictions).sum()),
        (Metric::CostFraction, totals.price_paid / totals.price_without_caches),
    ];
    let router = |router: usize| Part {
        names: vec![graph.name(router).to_owned()],
        metrics: metrics([(Metric::HitRatio, hit_ratio(router)), (Metric::EvictionsPerRequest, evictions(router))]),
    };
    let link = |way: usize| Part {
        names: [way % 2, 1 - way % 2].map(|end| graph.name(graph.links()[way / 2].ends[end]).to_owned()).into(),
        metrics: metrics([
            (Metric::InterestsPerRequest, scale * totals.crossing[way]),
            (Metric::DataPerRequest, scale * totals.crossing[way ^ 1]),
        ]),
    };
    Sample {
        overall: metrics(overall),
        routers: (0..graph.len()).map(router).collect(),
        links: (0..totals.crossing.len()).map(link).collect(),
        ..Sample::default()
    }
}

fn totals(system: &System<'_>) -> Totals {
    let (network, prices) = (system.network, system.network.prices());
    let by_router = vec![0.0; network.graph.len()];
    let crossing = vec![0.0; 2 * network.graph.links().len()];
    let mut totals = Totals { interests: by_router.clone(), hits: by_router, crossing, ..Totals::default() };
    for (index, class) in system.classes.iter().enumerate() {
        let flows = system.flows(index);
        let last_link = f64::from(network.repositories[class.repository].link.is_some());
        let flow_links = flows.crossing.iter().sum::<f64>() + last_link * flows.served;
        let (links, served) = if system.neighbourhoods.is_empty() {
            (flow_links, flows.served)
        } else {
            by_nearest_copy(system, index, &flows)
        };
        totals.chunks += class.chunks * class.rate;
        totals.links += class.chunks * links;
        totals.flow_links += class.chunks * flow_links;
        totals.served += class.chunks * served;
        totals.price_paid += class.chunks * served * prices[class.repository];
        totals.price_without_caches += class.chunks * class.rate * prices[class.repository];
        for (router, (rate, presence)) in system.rates[index].iter().zip(&flows.presence).enumerate() {
            totals.interests[router] += class.chunks * rate;
            totals.hits[router] += class.chunks * rate * presence;
        }
        for (total, flow) in totals.crossing.iter_mut().zip(&flows.crossing) {
            *total += class.chunks * flow;
        }
    }
    totals
}

/// The links that the requests for one chunk cross, and how many of them the repository serves.
fn by_nearest_copy(system: &System<'_>, class: usize, flows: &Flows) -> (f64, f64) {
    let (network, class) = (system.network, system.classes[class]);
    let (mut links, mut served) = (0.0, 0.0);
    for (router, share) in system.clients.iter().enumerate().filter(|(_, share)| **share > 0.0) {
        let radius = network.repositories[class.repository].distance_from(router);
        let (distance, none) = system.neighbourhoods[router].nearest_copy(&network.graph, radius, flows, &system.times);
        links += share * class.rate * distance;
        served += share * class.rate * none;
    }
    (links, served)
}
