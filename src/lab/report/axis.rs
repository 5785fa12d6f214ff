//! Axes with round ticks, and numbers as figures print them.

use crate::lab::{Estimate, Metric};

/// An axis is logarithmic if its values span this factor, and a linear one would crowd most of them.
const LOG_SPAN: f64 = 30.0;

pub(super) struct Axis {
    low: f64,
    high: f64,
    is_log: bool,
    pub ticks: Vec<f64>,
}

impl Axis {
    /// From the round number below the least of `values` to the one above the greatest.
    pub fn linear(values: impl IntoIterator<Item = f64>) -> Self {
        let (least, most) = range(values);
        let margin = if most - least > 1e-9 * most.abs() {
            0.0
        } else if most == 0.0 {
            1.0
        } else {
            most.abs() / 10.0
        };
        let (least, most) = (if least == 0.0 { 0.0 } else { least - margin }, most + margin);
        let rough = (most - least) / 6.0;
        let power = 10_f64.powf(rough.log10().floor());
        let step = power * [1.0, 2.0, 5.0].into_iter().find(|step| step * power >= rough * 0.999).unwrap_or(10.0);
        let (first, last) = ((least / step + 1e-9).floor() as i64, (most / step - 1e-9).ceil() as i64);
        let ticks = (first..=last).map(|index| index as f64 * step).collect();
        Self { low: first as f64 * step, high: last as f64 * step, is_log: false, ticks }
    }

    /// For the values of a sweep, which are its ticks where they stand far enough apart.
    pub fn swept(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<f64> = values.into_iter().collect();
        values.sort_by(f64::total_cmp);
        values.dedup();
        let &[low, .., high] = values.as_slice() else { return Self::linear(values) };
        let is_log = low > 0.0 && high / low >= LOG_SPAN && values[values.len() / 2] < high / 3.0;
        let axis = Self { low, high, is_log, ticks: values };
        if axis.ticks.windows(2).all(|pair| axis.position(pair[1]) - axis.position(pair[0]) >= 0.09) {
            axis
        } else if is_log {
            let (first, last) = (low.log10().floor() as i32, high.log10().ceil() as i32);
            let ticks = (first..=last).step_by((last - first) as usize / 9 + 1).map(|power| 10_f64.powi(power));
            Self { low: 10_f64.powi(first), high: 10_f64.powi(last), is_log, ticks: ticks.collect() }
        } else {
            Self::linear(axis.ticks)
        }
    }

    /// From 0 at the low end to 1 at the high end.
    pub fn position(&self, value: f64) -> f64 {
        let scaled = |value: f64| if self.is_log { value.ln() } else { value };
        ((scaled(value) - scaled(self.low)) / (scaled(self.high) - scaled(self.low))).clamp(0.0, 1.0)
    }
}

fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let ends = values.into_iter().map(|value| (value, value));
    ends.reduce(|(least, most), (value, _)| (least.min(value), most.max(value))).unwrap_or((0.0, 0.0))
}

/// The ends of an estimate's interval. The lower end is negative only if the mean is, as a hop reduction can be.
/// A share ends at 1.
pub(super) fn interval(metric: Metric, estimate: &Estimate) -> [f64; 2] {
    let half = estimate.ci95.unwrap_or(0.0);
    let most = if metric.is_at_most_one() { estimate.mean.max(1.0) } else { f64::INFINITY };
    [(estimate.mean - half).max(estimate.mean.min(0.0)), (estimate.mean + half).min(most)]
}

/// A round number, without the noise of its binary form.
pub(super) fn tick(value: f64) -> String {
    let (scaled, unit) = match value.abs() {
        1e9.. => (value / 1e9, "G"),
        1e6.. => (value / 1e6, "M"),
        1e4.. => (value / 1e3, "k"),
        _ => (value, ""),
    };
    format!("{}{unit}", format!("{scaled:.9e}").parse().unwrap_or(scaled))
}

/// A measured value, to three significant digits.
pub(super) fn figure(value: f64) -> String {
    match value.abs() {
        0.0 | 1e4.. => tick(format!("{value:.2e}").parse().unwrap_or(value)),
        size => format!("{value:.*}", (2.0 - size.log10().floor()).clamp(0.0, 12.0) as usize),
    }
}

pub(super) fn with_interval(estimate: &Estimate) -> String {
    match estimate.ci95 {
        Some(half) => format!("{} ± {}", figure(estimate.mean), figure(half)),
        None => figure(estimate.mean),
    }
}

/// What an axis calls a metric: its title, with a unit also where a caption needs none.
pub(super) fn label(metric: Metric) -> String {
    use Metric::*;
    let unit = match metric {
        HitRatio | AggregationRatio | ServerLoad => "share of chunks",
        RouterHitRatio | LookupHitRatio => "share of Interests",
        RequestHitRatio | FailedRequests => "share of requests",
        ByteHitRatio => "share of bytes",
        CostFraction => "share of uncached cost",
        PathStretch | HopReduction => "share of the full path",
        LoadFairness | InterestFairness => "Jain's index",
        CacheDiversity => "share of cached chunks",
        Utilisation => "share of the link's rate",
        EvictionsPerRequest | DropsPerRequest => "packets",
        InterestsPerRequest | DataPerRequest | ProbesPerRequest | NacksPerRequest => "link crossings",
        RetransmissionsPerRequest => "Interests",
        _ => return title(metric),
    };
    format!("{} ({unit})", title(metric))
}

/// What a caption or a table calls a metric.
pub(super) fn title(metric: Metric) -> String {
    let words = metric.name().replace('_', " ");
    let unit = match metric {
        Metric::Distance => " (links)",
        Metric::ConvergenceTime => " (s)",
        _ if words.starts_with("delivery time") => " (s)",
        _ => "",
    };
    format!("{}{}{unit}", words[..1].to_uppercase(), &words[1..])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(axis: &Axis) -> String {
        axis.ticks.iter().map(|&value| tick(value)).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_enclose_the_values() {
        assert_eq!(ticks(&Axis::linear([0.0, 3.99])), "0 1 2 3 4");
        assert_eq!(ticks(&Axis::linear([0.31, 0.74])), "0.3 0.4 0.5 0.6 0.7 0.8");
        assert_eq!(ticks(&Axis::linear([0.0])), "0 0.2 0.4 0.6 0.8 1");
        assert_eq!(ticks(&Axis::linear([5.0, 5.0])), "4.4 4.6 4.8 5 5.2 5.4 5.6");
    }

    #[test]
    fn the_interval_of_a_share_stays_between_0_and_1() {
        let wide = Estimate::of(&[0.1, 0.9]);
        assert_eq!(interval(Metric::HitRatio, &wide), [0.0, 1.0]);
        assert!(interval(Metric::Distance, &wide)[1] > 5.0);
    }

    #[test]
    fn a_sweep_over_decades_is_logarithmic() {
        let axis = Axis::swept([1e3, 1e5, 1e4]);
        assert_eq!(ticks(&axis), "1000 10k 100k");
        assert!((axis.position(1e4) - 0.5).abs() < 1e-9);
        assert_eq!(Axis::swept([0.0, 5.0, 50.0]).position(5.0), 0.1);
    }
}
