//! The catalog as a few hundred classes of equally popular chunks, so that its size costs no time.

use std::collections::BTreeMap;

use crate::lab::network::Network;
use crate::lab::workload::Workload;

/// The rates within a class differ by at most about this share.
const CLASS_WIDTH: f64 = 0.1;
/// So many objects are taken with the repository and size that the seed gives them, and the rest
/// with their expected ones.
const EXACT_OBJECTS: u64 = 200_000;

#[derive(Debug, Clone, Copy)]
pub(super) struct Class {
    pub repository: usize,
    pub chunks: f64,
    /// How often each of them is asked for, per request of any client.
    pub rate: f64,
}

pub(super) fn classes(workload: &Workload, network: &Network) -> Vec<Class> {
    let catalog = &network.catalog;
    let (mut sums, mut total) = (BTreeMap::<(usize, i64), (f64, f64)>::new(), 0.0);
    let mut add = |repository: usize, objects: f64, size: f64, weight: f64| {
        if objects * weight > 0.0 {
            let (chunks, weights) = sums.entry((repository, (weight.ln() / CLASS_WIDTH).floor() as i64)).or_default();
            *chunks += objects * size;
            *weights += objects * size * weight;
            total += objects * weight;
        }
    };
    let catalogs = catalog.len() / workload.objects;
    let mut rank =
        if workload.trace.is_some() { workload.objects } else { workload.objects.min(EXACT_OBJECTS / catalogs) };
    for object in 0..rank * catalogs {
        add(catalog.repository_of(object), 1.0, catalog.chunks_of(object).into(), catalog.weight_of(object));
    }
    while rank < workload.objects {
        let ranks = (rank / 200).clamp(1, workload.objects - rank);
        for (index, repository) in network.repositories.iter().enumerate() {
            let (own, share) = if workload.separate_catalogs { (index as u64, 1.0) } else { (0, repository.share) };
            let weight = catalog.weight_of((rank + ranks / 2) * catalogs + own);
            add(index, ranks as f64 * share, workload.chunks.into(), weight);
        }
        rank += ranks;
    }
    let class = |((repository, _), (chunks, weights))| Class { repository, chunks, rate: weights / chunks / total };
    sums.into_iter().map(class).collect()
}
