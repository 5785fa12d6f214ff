//! Classes of objects by popularity rank: each of the first ten ranks, and then 11-20, 21-50, 51-100 and so on.

use crate::lab::workload::{Catalog, Workload};

const SINGLE_RANKS: u64 = 10;

pub(super) struct RankClasses {
    /// The last rank of each class.
    ends: Vec<u64>,
    /// For a trace, each object's rank by its number of requests.
    traced_ranks: Vec<u64>,
}

impl RankClasses {
    pub fn new(workload: &Workload, catalog: &Catalog) -> Self {
        let decades = (1..=12).flat_map(|power| [2, 5, 10].map(|step| step * 10_u64.pow(power)));
        let mut ends: Vec<u64> = (1..=SINGLE_RANKS).chain(decades).take_while(|&end| end < workload.objects).collect();
        ends.push(workload.objects);
        let mut traced_ranks = Vec::new();
        if workload.trace.is_some() {
            let mut objects: Vec<u64> = (0..catalog.len()).collect();
            objects.sort_by(|&a, &b| catalog.weight_of(b).total_cmp(&catalog.weight_of(a)));
            traced_ranks.resize(objects.len(), 0);
            for (rank, object) in (1..).zip(objects) {
                traced_ranks[object as usize] = rank;
            }
        }
        Self { ends, traced_ranks }
    }

    /// The class that the object is in at present.
    pub fn class_of(&self, object: u64, catalog: &Catalog) -> usize {
        let rank = self.traced_ranks.get(object as usize).copied().unwrap_or_else(|| catalog.rank_of(object));
        self.ends.partition_point(|&end| end < rank)
    }

    /// The first and the last rank of each class.
    pub fn ranges(&self) -> impl Iterator<Item = (u64, u64)> {
        let starts = [0].iter().chain(&self.ends).map(|end| end + 1);
        starts.zip(self.ends.iter().copied())
    }
}
