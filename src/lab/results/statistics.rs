//! Means with confidence intervals, and fairness.

/// Student's t at 97.5%, for 1 to 30 degrees of freedom.
const STUDENT: [f64; 30] = [
    12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228, 2.201, 2.179, 2.160, 2.145, 2.131, 2.120,
    2.110, 2.101, 2.093, 2.086, 2.080, 2.074, 2.069, 2.064, 2.060, 2.056, 2.052, 2.048, 2.045, 2.042,
];

/// A metric over several seeds.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The mean.
    pub mean: f64,
    /// Half the width of the mean's 95% confidence interval. One seed gives none.
    pub ci95: Option<f64>,
}

impl Estimate {
    pub(crate) fn of(values: &[f64]) -> Self {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let ci95 = (values.len() > 1).then(|| {
            let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
            let student = STUDENT.get(values.len() - 2).copied().unwrap_or(1.96 + 2.45 / (count - 1.0));
            rounded(student * (variance / count).sqrt())
        });
        Self { mean: rounded(mean), ci95 }
    }
}

/// To ten significant digits, and 0 below 10^-12.
pub(super) fn rounded(value: f64) -> f64 {
    if value.abs() < 1e-12 { 0.0 } else { format!("{value:.9e}").parse().unwrap_or(value) }
}

/// 1 if all loads are equal, 1/n if one carries everything.
pub(crate) fn jain_fairness(loads: impl Iterator<Item = f64>) -> f64 {
    let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
    for load in loads {
        count += 1.0;
        sum += load;
        squares += load * load;
    }
    sum * sum / (count * squares)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_follows_students_t() {
        assert_eq!(Estimate::of(&[4.0]), Estimate { mean: 4.0, ci95: None });
        let estimate = Estimate::of(&[1.0, 2.0, 3.0, 4.0, 5.0]);
        assert_eq!(estimate.mean, 3.0);
        assert!((estimate.ci95.unwrap() - 1.963).abs() < 0.001);
    }

    #[test]
    fn fairness_runs_from_one_over_n_to_one() {
        assert_eq!(jain_fairness([3.0; 4].into_iter()), 1.0);
        assert_eq!(jain_fairness([3.0, 0.0, 0.0, 0.0].into_iter()), 0.25);
    }
}
