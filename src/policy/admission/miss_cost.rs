//! What it would cost to fetch Data again, for the policies that weigh that.

use super::delays::Delays;
use super::{Offer, ShardInfo};
use crate::policy::spec::{Parameter, Params, SpecError};

pub const COST: Parameter =
    Parameter { name: "cost", default: "hops", help: "what a fetch costs: hops, price or latency" };
pub const SMOOTHING: Parameter =
    Parameter { name: "smoothing", default: "0.999", help: "the weight of the past in a latency; 0 takes each alone" };

/// No fetch is free, even where the clock cannot tell.
pub const MIN_COST: f32 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
enum Measure {
    Hops,
    Price,
    Latency,
}

/// The values of [`COST`] and [`SMOOTHING`].
#[derive(Clone, Copy)]
pub struct CostSettings {
    measure: Measure,
    smoothing: f32,
}

pub struct MissCost {
    measure: Measure,
    delays: Delays,
}

impl CostSettings {
    pub fn read(params: &Params) -> Result<Self, SpecError> {
        let measures = [("hops", Measure::Hops), ("price", Measure::Price), ("latency", Measure::Latency)];
        Ok(Self {
            measure: params.choice(COST.name, &measures)?,
            smoothing: params.number(SMOOTHING.name, 0.0..=0.9999)? as f32,
        })
    }

    pub fn for_shard(self, shard: &ShardInfo) -> MissCost {
        let delay_bytes = if self.measure == Measure::Latency { shard.slots } else { 0 };
        MissCost { measure: self.measure, delays: Delays::new(delay_bytes, self.smoothing, shard.seed) }
    }
}

impl MissCost {
    #[inline]
    pub fn of(&mut self, offer: &Offer<'_>) -> f32 {
        match self.measure {
            Measure::Hops => offer.distance.into(),
            Measure::Price => offer.cost as f32,
            Measure::Latency => self.delays.cost(offer).max(MIN_COST),
        }
    }

    pub fn memory(&self) -> usize {
        self.delays.memory()
    }
}
