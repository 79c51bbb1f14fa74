//! Helpers for seeded simulations.

use std::collections::BTreeSet;

use fastrand::Rng;

#[track_caller]
pub fn assert_close(actual: f64, expected: f64, relative: f64) {
    assert!((actual - expected).abs() <= relative * expected.abs(), "{actual} is not within {relative} of {expected}");
}

pub fn mean_of(trials: usize, mut trial: impl FnMut(&mut Rng) -> f64) -> f64 {
    let mut random = Rng::with_seed(trials as u64);
    (0..trials).map(|_| trial(&mut random)).sum::<f64>() / trials as f64
}

/// Floyd's method.
pub fn draw_without_replacement(random: &mut Rng, population: usize, count: usize) -> Vec<usize> {
    let mut drawn = BTreeSet::new();
    for last in population - count..population {
        if !drawn.insert(random.usize(..=last)) {
            drawn.insert(last);
        }
    }
    drawn.into_iter().collect()
}

/// An index, with chances in proportion to `weights`.
pub fn pick(random: &mut Rng, weights: &[f64]) -> usize {
    let mut left = random.f64() * weights.iter().sum::<f64>();
    let passes = |weight: &f64| {
        left -= weight;
        left < 0.0
    };
    weights.iter().position(passes).unwrap_or(0)
}

pub fn count_distinct(values: impl IntoIterator<Item = usize>) -> f64 {
    values.into_iter().collect::<BTreeSet<_>>().len() as f64
}
