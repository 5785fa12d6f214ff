//! The few metrics that matter most in a scenario.

use super::{Metric, Row};
use crate::lab::scenario::{Experiment, Scenario};

impl Metric {
    /// What a table shows unless asked for more, the most important first.
    pub(crate) fn headline(scenario: &Scenario, rows: &[Row]) -> Vec<Self> {
        let occurs = |metric| rows.iter().any(|row| row.get(metric).is_some_and(|value| value.mean > 0.0));
        let has_prices = |experiment: &Experiment| experiment.repositories.iter().any(|plan| plan.price.is_some());
        let is_congested = occurs(Self::Utilisation) || occurs(Self::DropsPerRequest);
        let has_trace = |experiment: &Experiment| experiment.workload.trace.is_some();
        let has_sizes =
            |experiment: &Experiment| experiment.workload.trace.as_ref().is_some_and(|trace| trace.has_sizes());
        let groups: [(bool, &[Self]); _] = [
            (scenario.experiments.iter().any(has_prices), &[Self::CostFraction]),
            (is_congested, &[Self::DeliveryTime, Self::DeliveryTimeDeviation, Self::Utilisation]),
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
