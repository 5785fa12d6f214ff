//! How a border router turns a link's price into the cost tag: equation 3 of Araldo, Rossi and Martignon,
//! "Design and Evaluation of Cost-aware Information Centric Routers".

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pricing {
    pub kappa: f64,
    /// Prices are first rounded to this many bits of the highest price; 0 leaves them exact.
    pub bits: u32,
}

impl Default for Pricing {
    fn default() -> Self {
        Self { kappa: 1.0, bits: 0 }
    }
}

impl Pricing {
    /// The weight of a link with this price, among `links` of (price, share). Weights average 1 over the traffic.
    pub fn weight(self, price: f64, links: &[(f64, f64)]) -> f64 {
        let highest = links.iter().map(|link| link.0).fold(price, f64::max);
        let steps = f64::from(self.bits).exp2() - 1.0;
        let power = |price: f64| match self.bits {
            0 => (price / highest).powf(self.kappa),
            _ => ((price / highest * steps).round() / steps).powf(self.kappa),
        };
        let shares: f64 = links.iter().map(|link| link.1).sum();
        let mean = links.iter().map(|(price, share)| share * power(*price)).sum::<f64>() / shares;
        // With every link free, no Data is dearer than any other.
        if mean > 0.0 { power(price) / mean } else { 1.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_follow_price_share_kappa_and_bits() {
        let links = [(0.0, 1.0), (1.0, 1.0), (10.0, 2.0)];
        let weight = |kappa, bits, price| Pricing { kappa, bits }.weight(price, &links);
        for (found, expected) in [
            (weight(1.0, 0, 10.0), 10.0 / 5.25),
            (weight(2.0, 0, 1.0), 1.0 / 50.25),
            (weight(0.0, 0, 0.0), 1.0),
            (weight(1.0, 0, 0.0), 0.0),
            (weight(1.0, 1, 1.0), 0.0),
            (weight(1.0, 1, 10.0), 2.0),
            (Pricing::default().weight(0.0, &[(0.0, 1.0)]), 1.0),
        ] {
            assert!((found - expected).abs() < 1e-9, "{found} against {expected}");
        }
    }
}
