//! The few metrics that matter most in a scenario.

use super::{Metric, Row};
use crate::lab::scenario::{Experiment, Scenario};

impl Metric {
    /// What a table shows unless asked for more, the most important first.
    pub(crate) fn headline(scenario: &Scenario, rows: &[Row]) -> Vec<Self> {
        let occurs = |metric| rows.iter().any(|row| row.get(metric).is_some_and(|value| value.mean > 0.0));
        let has_prices = |experiment: &Experiment| experiment.repositories.iter().any(|plan| plan.price.is_some());
        let is_congested = occurs(Self::Utilisation) || occurs(Self::DropsPerRequest);
        let groups: [(bool, &[Self]); 6] = [
            (scenario.experiments.iter().any(has_prices), &[Self::CostFraction]),
            (is_congested, &[Self::DeliveryTime, Self::DeliveryTimeDeviation, Self::Utilisation]),
            (true, &[Self::Distance, Self::HitRatio, Self::ServerLoad, Self::EvictionsPerRequest]),
            (occurs(Self::ProbesPerRequest), &[Self::ProbesPerRequest, Self::InterestsPerRequest]),
            (occurs(Self::FailedRequests), &[Self::FailedRequests]),
            (true, &[Self::RequestsPerSecond]),
        ];
        groups.into_iter().filter(|(shown, _)| *shown).flat_map(|(_, metrics)| metrics).copied().collect()
    }
}
