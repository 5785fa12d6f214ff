//! The few metrics that matter most in a scenario.

use super::{Metric, Row};
use crate::lab::scenario::{Experiment, Scenario};

/// Topology files often give rates that the workload comes nowhere near.
const IDLE_UTILISATION: f64 = 0.001;

impl Metric {
    /// What a table shows unless asked for more, the most important first.
    pub(crate) fn headline(scenario: &Scenario, rows: &[Row]) -> Vec<Self> {
        let occurs = |metric| rows.iter().any(|row| row.get(metric).is_some_and(|value| value.mean > 0.0));
        let has_prices = |experiment: &Experiment| experiment.repositories.iter().any(|plan| plan.price.is_some());
        let is_busy = |row: &Row| row.get(Self::Utilisation).is_some_and(|value| value.mean >= IDLE_UTILISATION);
        let is_congested = rows.iter().any(is_busy) || occurs(Self::DropsPerRequest);
        let has_trace = |experiment: &Experiment| experiment.workload.trace.is_some();
        let has_sizes =
            |experiment: &Experiment| experiment.workload.trace.as_ref().is_some_and(|trace| trace.has_sizes());
        let groups: [(bool, &[Self]); _] = [
            (scenario.experiments.iter().any(has_prices), &[Self::CostFraction]),
            (is_congested || occurs(Self::Utilisation), &[Self::DeliveryTime]),
            (is_congested, &[Self::DeliveryTimeDeviation, Self::Utilisation]),
            (true, &[Self::Distance, Self::HitRatio, Self::ServerLoad, Self::EvictionsPerRequest]),
            (scenario.experiments.iter().any(has_sizes), &[Self::RequestHitRatio, Self::ByteHitRatio]),
            (scenario.experiments.iter().any(has_trace) && occurs(Self::AggregationRatio), &[Self::AggregationRatio]),
            (occurs(Self::ProbesPerRequest), &[Self::ProbesPerRequest, Self::InterestsPerRequest]),
            (occurs(Self::FailedRequests), &[Self::FailedRequests]),
            (true, &[Self::RequestsPerSecond]),
        ];
        groups.into_iter().filter(|(shown, _)| *shown).flat_map(|(_, metrics)| metrics).copied().collect()
    }
}
