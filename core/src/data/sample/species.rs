//! How many groups a sample has not seen, from how many it saw once, twice and so on. Group sizes
//! are taken as a gamma mixture of Poisson counts, whose shape may be negative (Efron and Thisted,
//! "Estimating the number of unseen species", 1976). A large shape gives Chao's estimator, and a
//! shape near -1 comes close to Shlosser's.

use crate::data::measured::Measured;

/// Groups seen more often than this say nothing of the unseen ones.
const RARE: usize = 8;
/// Candidate shapes and their prior weights.
const SHAPES: [(f64, f64); 15] = [
    (-0.9, 0.3),
    (-0.8, 0.5),
    (-0.7, 0.7),
    (-0.6, 1.0),
    (-0.5, 1.0),
    (-0.4, 1.0),
    (-0.3, 1.0),
    (-0.15, 1.5),
    (0.01, 1.5),
    (0.2, 1.5),
    (0.5, 1.5),
    (1.0, 1.5),
    (2.0, 1.0),
    (5.0, 1.0),
    (100.0, 3.0),
];
/// Real data follows no such curve exactly, so past this many groups more add no certainty.
const MAX_EVIDENCE: f64 = 3000.0;
/// The model's own error in the unseen groups, on a log scale.
const MODEL_ERROR: f64 = 0.25;

#[derive(Default)]
pub struct Sightings {
    /// Groups and rows in the sample.
    pub seen: f64,
    pub rows: f64,
    /// The variance of `seen`, where rows are only likely to be there.
    doubt: f64,
    /// Groups seen once, twice, and so on.
    times: [f64; RARE],
    /// The rows that are not stored, of those that the once-seen rows stand for.
    unstored: f64,
    /// Some rows are not in the sample.
    pub is_partial: bool,
}

impl Sightings {
    pub fn add(&mut self, drawn: u32, weight: f64, chance: f64) {
        self.seen += chance;
        self.doubt += chance * (1.0 - chance);
        self.rows += f64::from(drawn);
        self.is_partial |= weight > 1.0;
        if let Some(groups) = (drawn as usize).checked_sub(1).and_then(|place| self.times.get_mut(place)) {
            *groups += 1.0;
        }
        if drawn == 1 {
            self.unstored += (weight - 1.0).max(0.0);
        }
    }

    pub fn seen_once(&self) -> f64 {
        self.times[0]
    }

    /// All the groups, when there can be no more than `possible`.
    pub fn extrapolate(&self, possible: f64) -> Measured {
        let (unseen, spread) = if self.unstored > 0.0 { self.unseen() } else { (0.0, 0.0) };
        let margin = 2.0 * self.doubt.sqrt() + self.doubt;
        let rows = (self.seen + unseen).min(possible).max(self.seen);
        let factor = (2.0 * spread.hypot(MODEL_ERROR)).exp();
        let low = (self.seen + (rows - self.seen) / factor - margin).max(0.0).floor();
        // Even with no group seen just once, a rare one may have been missed.
        let missed = if self.is_partial { 2.0 + 0.02 * self.seen } else { 0.0 };
        let high = (self.seen + (unseen + missed) * factor + margin).min((1.1 * possible).max(rows));
        Measured { rows, low, high: high.ceil() }
    }

    /// The posterior geometric mean of the unseen groups, and the deviation of its logarithm.
    fn unseen(&self) -> (f64, f64) {
        let (singles, rare) = (self.times[0], self.times.iter().sum::<f64>());
        let reach = self.unstored / singles;
        let mean = self.times.iter().zip(1..).map(|(groups, times)| groups * f64::from(times)).sum::<f64>() / rare;
        let fits = SHAPES.map(|(shape, prior)| {
            let decay = fit_decay(shape, mean);
            let fit: f64 =
                self.times.iter().zip(curve(shape, decay)).map(|(groups, share)| groups * share.max(1e-300).ln()).sum();
            let unseen = singles * -(-shape * (decay * reach).ln_1p()).exp_m1() / (shape * decay);
            (unseen.ln(), prior.ln() + fit * (MAX_EVIDENCE / rare).min(1.0))
        });
        let best = fits.iter().map(|fit| fit.1).fold(f64::NEG_INFINITY, f64::max);
        let moment =
            |power: i32| fits.iter().map(|(ln_unseen, fit)| ln_unseen.powi(power) * (fit - best).exp()).sum::<f64>();
        let centre = moment(1) / moment(0);
        // Few repeats fix the rate only roughly.
        let noise = 1.0 / singles + (1.0 - centre.exp() / self.unstored).max(0.1) / (rare - singles + 1.0);
        (centre.exp(), (moment(2) / moment(0) - centre * centre + noise).max(0.0).sqrt())
    }
}

/// Of the groups seen up to `RARE` times, the shares seen once, twice, and so on.
fn curve(shape: f64, decay: f64) -> [f64; RARE] {
    let mut terms = [1.0; RARE];
    for times in 1..RARE {
        terms[times] = terms[times - 1] * (times as f64 + shape) * decay / (times + 1) as f64;
    }
    let total: f64 = terms.iter().sum();
    terms.map(|term| term / total)
}

/// The most likely decay is the one whose curve has the observed mean.
fn fit_decay(shape: f64, mean: f64) -> f64 {
    let (mut low, mut high) = (-25.0f64, 0.0);
    for _ in 0..24 {
        let middle = low.midpoint(high);
        let fitted: f64 =
            curve(shape, middle.exp()).iter().zip(1..).map(|(share, times)| share * f64::from(times)).sum();
        if fitted < mean { low = middle } else { high = middle }
    }
    low.exp()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::q_error;

    /// Samples one row in 30 from groups of these sizes.
    fn estimate(sizes: impl Iterator<Item = u32>) -> Measured {
        let mut random = fastrand::Rng::with_seed(7);
        let mut sightings = Sightings::default();
        let drawn = sizes.map(|size| (0..size).filter(|_| random.u32(..30) == 0).count() as u32);
        drawn.filter(|&drawn| drawn > 0).for_each(|drawn| sightings.add(drawn, 30.0, 1.0));
        sightings.extrapolate(f64::INFINITY)
    }

    #[test]
    fn finds_the_groups_of_simulated_tables() {
        type Size = fn(u32) -> u32;
        let cases: [(u32, Size, f64); 4] = [
            (300_000, |_| 1, 1.03),
            (10_000, |_| 30, 1.05),
            (20_000, |group| 1 + group % 29, 1.2),
            (30_000, |group| 30_000 / (group + 1), 1.4),
        ];
        for (groups, size, tolerance) in cases {
            let found = estimate((0..groups).map(size));
            assert!(q_error(found.rows, groups.into()) < tolerance, "{groups} groups: {found:?}");
            assert!((found.low..=found.high).contains(&groups.into()), "{groups} groups: {found:?}");
        }
    }
}
