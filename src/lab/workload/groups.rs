//! Groups of clients with a popularity law and a request rate of their own.

use rand::RngExt;

use super::Workload;
use super::ranking::Ranking;
use super::zipf::Zipf;
use crate::lab::random::{self, Random};

/// A `[[group]]` of a scenario.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Group {
    pub alpha: f64,
    pub plateau: f64,
    /// How many requests each of its clients makes, for one of a client in no group.
    pub weight: f64,
    /// Whether it ranks the objects in an order of its own.
    pub has_own_ranks: bool,
}

/// What each client of one run asks for.
pub(super) struct Audience {
    /// By group.
    laws: Vec<(Zipf, Ranking)>,
    /// By client.
    groups: Vec<Option<usize>>,
    /// The running sum of the clients' weights. Empty if they are all equal.
    cumulative_weights: Vec<f64>,
}

impl Audience {
    /// `groups` has each client's.
    pub fn new(workload: &Workload, groups: Vec<Option<usize>>, seed: u64) -> Self {
        let law = |(index, group): (usize, &Group)| {
            let ranking = if group.has_own_ranks {
                Ranking::shuffled(workload.objects, &mut random::stream(seed, &format!("group {index}")))
            } else {
                Ranking::in_order(workload.objects)
            };
            (Zipf::new(workload.objects, group.alpha, group.plateau), ranking)
        };
        let mut cumulative_weights = Vec::new();
        if workload.groups.iter().any(|group| group.weight != 1.0) {
            let mut sum = 0.0;
            for group in &groups {
                sum += group.map_or(1.0, |group| workload.groups[group].weight);
                cumulative_weights.push(sum);
            }
        }
        Self { laws: workload.groups.iter().enumerate().map(law).collect(), groups, cumulative_weights }
    }

    #[inline]
    pub fn clients(&self) -> usize {
        self.groups.len()
    }

    #[inline]
    pub fn draw_client(&self, random: &mut Random) -> usize {
        let Some(total) = self.cumulative_weights.last() else { return random.random_range(0..self.clients()) };
        let draw = random.random::<f64>() * total;
        self.cumulative_weights.partition_point(|&bound| bound <= draw).min(self.clients() - 1)
    }

    /// A place in the catalog's order, from 0, if the client is in a group.
    #[inline]
    pub fn draw_place(&self, client: usize, random: &mut Random) -> Option<u64> {
        let (zipf, ranking) = &self.laws[self.groups[client]?];
        Some(ranking.object_at(zipf.sample(random) - 1))
    }
}
