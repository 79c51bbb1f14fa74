//! Weighs what the stored rows show against what the catalog expects. The prior is a mixture: the
//! catalog is right, or somewhat off, or far off. Many matching rows overrule it; few lean on it.

use crate::data::column::ratio;
use crate::data::measured::Measured;

/// A sample's estimate of a number of rows.
#[derive(Clone, Copy)]
pub struct Observation {
    pub total: f64,
    pub variance: f64,
    /// The rows that one more matching stored row would have added; zero if nothing was sampled.
    pub grain: f64,
}

/// What the catalog's figure rests on.
#[derive(Clone, Copy)]
pub enum Trust {
    OneColumn,
    Independence,
    Join,
}

/// The standard deviations, on a log scale, of the three components.
const SPREADS: [f64; 3] = [0.03, 0.4, 2.0];
/// The normal quantile of the interval. It is a little past 1.96, as the variance is itself estimated.
pub const QUANTILE: f64 = 2.25;

/// With this many, the catalog has nothing to add.
const DECISIVE_HITS: f64 = 1e4;

impl Observation {
    pub fn scaled(self, factor: f64) -> Self {
        Self { total: self.total * factor, variance: self.variance * factor * factor, grain: self.grain * factor }
    }

    /// The rows that a match stands for. One match more than was seen is counted in, or else a row
    /// that was sure to be stored would seem to say that there are no others.
    fn unit(&self) -> f64 {
        ratio(self.variance + self.grain * self.grain, self.total + self.grain)
    }

    /// The number of equally weighted matches that would be as precise.
    pub fn hits(&self) -> f64 {
        if self.total > 0.0 { self.total / self.unit() } else { 0.0 }
    }

    pub fn relative_variance(&self) -> f64 {
        if self.unit() == 0.0 { 0.0 } else { 1.0 / self.hits().max(0.1) }
    }
}

pub fn blend(observed: Observation, prior: f64, trust: Trust) -> Measured {
    let Observation { total, variance, grain } = observed;
    let (hits, unit) = (observed.hits(), observed.unit());
    // A product of many tables can overflow the single precision that stored rows are summed in.
    if !(total + unit).is_finite() || !variance.is_finite() {
        return Measured::exactly(prior).widened(SPREADS[2].exp());
    }
    if unit == 0.0 || hits > DECISIVE_HITS {
        // What no stored row showed may still be there.
        let margin = QUANTILE * variance.sqrt() + 3.0 * grain;
        return Measured { rows: total, low: (total - margin).max(0.0), high: total + margin };
    }
    let low = unit * poisson_limit(hits, -QUANTILE);
    let high = (unit * poisson_limit(hits + 1.0, QUANTILE)).max(total + 3.0 * grain);
    let rows = if prior > 0.0 { (unit * posterior(hits, prior / unit, trust)).clamp(low, high) } else { total };
    Measured { rows, low, high }
}

/// Wilson and Hilferty's approximation to a confidence limit for a Poisson mean.
fn poisson_limit(count: f64, quantile: f64) -> f64 {
    if count <= 0.0 {
        return 0.0;
    }
    count * (1.0 - 1.0 / (9.0 * count) + quantile / (3.0 * count.sqrt())).max(0.0).powi(3)
}

/// The Poisson mean, given `hits` and a prior centred on `expected`, by Laplace's method.
fn posterior(hits: f64, expected: f64, trust: Trust) -> f64 {
    let weights: [f64; 3] = match trust {
        Trust::OneColumn => [0.6, 0.3, 0.1],
        Trust::Independence => [0.3, 0.3, 0.4],
        Trust::Join => [0.2, 0.4, 0.4],
    };
    let centre = expected.ln();
    let components = std::array::from_fn::<_, 3, _>(|index| {
        let precision = SPREADS[index].powi(-2);
        // Newton's method comes down on the mode without overshooting if it starts above it.
        let mut x = centre.min((hits + 50.0 * precision).ln()).max(hits.max(1e-9).ln());
        for _ in 0..30 {
            let mean = x.exp();
            let step = (hits - mean - (x - centre) * precision) / (mean + precision);
            x += step;
            if step.abs() < 1e-7 {
                break;
            }
        }
        let fit = hits * x - x.exp() - (x - centre).powi(2) * precision / 2.0;
        (x, weights[index].ln() + fit + (precision / (x.exp() + precision)).ln() / 2.0)
    });
    let best = components.iter().map(|component| component.1).fold(f64::NEG_INFINITY, f64::max);
    let (sum, total) = components.iter().fold((0.0, 0.0), |(sum, total), (x, evidence)| {
        let weight = (evidence - best).exp();
        (sum + x * weight, total + weight)
    });
    (sum / total).exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, mean_of};

    fn seen(hits: f64, prior: f64) -> Measured {
        blend(Observation { total: hits * 30.0, variance: hits * 900.0, grain: 30.0 }, prior, Trust::Independence)
    }

    #[test]
    fn many_hits_overrule_the_catalog_and_none_lean_on_it() {
        assert_close(seen(400.0, 4.0).rows, 12_000.0, 0.01);
        assert_close(seen(0.0, 2.0).rows, 2.0, 0.15);
        assert!(seen(0.0, 1e6).rows < 4.5 * 30.0);
    }

    #[test]
    fn intervals_hold_a_simulated_count() {
        for rows in [15, 100, 900] {
            let held = mean_of(2000, |random| {
                let interval = seen((0..rows).filter(|_| random.usize(..30) == 0).count() as f64, 50.0);
                f64::from((interval.low..=interval.high).contains(&f64::from(rows)))
            });
            assert!(held >= 0.95, "{rows} rows: {held}");
        }
    }
}
