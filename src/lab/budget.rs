//! One amount of cache for a whole network, shared out among its routers.

use super::scenario::Policies;
use super::topology::Graph;
use super::workload::Catalog;

/// `cache.budget` and `cache.spread`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Budget {
    /// Of the catalog.
    pub share: f64,
    pub spread: Spread,
}

/// What a router's part is in proportion to.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Spread {
    Even,
    Degree,
    Betweenness,
}

impl Budget {
    /// Sets the capacities. `scales` has a factor for each router's part, or none if it keeps the capacity that it has.
    pub fn apply(self, graph: &Graph, catalog: &Catalog, scales: &[Option<f64>], policies: &mut [Policies]) {
        let centralities: Vec<f64> = match self.spread {
            Spread::Even => vec![1.0; graph.len()],
            Spread::Degree => (0..graph.len()).map(|router| graph.neighbours(router).len() as f64).collect(),
            Spread::Betweenness => graph.betweenness(),
        };
        let (routers, scales): (Vec<usize>, Vec<f64>) =
            scales.iter().enumerate().filter_map(|(router, scale)| Some((router, (*scale)?))).unzip();
        let mut weights: Vec<f64> = routers.iter().zip(&scales).map(|(&at, scale)| centralities[at] * scale).collect();
        // No path crosses any router of a clique, for one.
        if weights.iter().all(|&weight| weight == 0.0) {
            weights = scales;
        }
        let in_bytes = catalog.has_whole_objects() && catalog.has_unequal_sizes();
        let size = if in_bytes { catalog.total_bytes() } else { catalog.total_chunks() };
        for (router, part) in routers.into_iter().zip(apportion((self.share * size).round(), &weights)) {
            policies[router].set_capacity(part, in_bytes.then(|| catalog.chunk_size()));
        }
    }
}

/// Whole parts that add up to `total`, in proportion to `weights`, by the largest remainders.
fn apportion(total: f64, weights: &[f64]) -> Vec<u64> {
    let sum: f64 = weights.iter().sum();
    if sum == 0.0 {
        return vec![0; weights.len()];
    }
    let quotas: Vec<f64> = weights.iter().map(|weight| total * weight / sum).collect();
    let mut parts: Vec<u64> = quotas.iter().map(|&quota| quota as u64).collect();
    let mut order: Vec<usize> = (0..parts.len()).filter(|&index| weights[index] > 0.0).collect();
    order.sort_by(|&a, &b| quotas[b].fract().total_cmp(&quotas[a].fract()));
    let left = total - quotas.iter().map(|quota| quota.floor()).sum::<f64>();
    for index in order.into_iter().take(left as usize) {
        parts[index] = parts[index].saturating_add(1);
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parts_add_up_to_the_total() {
        assert_eq!(apportion(10.0, &[1.0, 1.0, 1.0]), [4, 3, 3]);
        assert_eq!(apportion(7.0, &[0.0, 3.0, 1.0, 6.0]), [0, 2, 1, 4]);
        assert_eq!(apportion(7.0, &[0.0, 0.0]), [0, 0]);
    }
}
