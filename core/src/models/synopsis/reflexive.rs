//! A table joined to itself on one key. Every stored row finds itself there, and so must not speak
//! for its key's other rows: that would make any two filters seem to pass or fail together.

use super::graph::Edge;
use crate::data::column::ratio;
use crate::data::sample::pairing::{STRATA, STRATUM_PRIOR_ROWS};

/// For each stored row, what to add to its key's sum so that the rows which it stood for take the
/// outcome of other rows. `sums` are the child's by key, and `demand` the parent's outcomes.
pub fn corrections(edge: &Edge, outcomes: &[f32], sums: &[f32], demand: &[f32]) -> Vec<f32> {
    let (pairing, sample) = (&edge.pairing, &edge.child.sampled.sample);
    let key_of = |row: usize| &pairing.keys[pairing.child_keys[row] as usize];
    let mean_of_others = |row: usize| {
        let (key, weight) = (key_of(row), pairing.child_weights[row]);
        let others = (sums[pairing.child_keys[row] as usize] - outcomes[row] * weight).max(0.0);
        (key.stored > 1.0 && key.rows > 0.0).then(|| f64::from(others / (key.weight - weight).max(1.0)))
    };
    // A row that is alone among the stored ones borrows from those like it that are not.
    let mut strata = [(0.0, 0.0); STRATA];
    for row in (0..outcomes.len()).filter(|&row| demand[row] > 0.0) {
        if let Some(mean) = mean_of_others(row) {
            let (sum, rows) = &mut strata[usize::from(key_of(row).stratum)];
            (*sum, *rows) = (*sum + mean, *rows + 1.0);
        }
    }
    let shrunk = |(sum, rows): (f64, f64), wider: f64| (sum + STRATUM_PRIOR_ROWS * wider) / (rows + STRATUM_PRIOR_ROWS);
    let overall = ratio(super::filter::dot(outcomes, &sample.weights), sample.rows);
    let pooled = shrunk(strata.iter().fold((0.0, 0.0), |all, own| (all.0 + own.0, all.1 + own.1)), overall);
    let correction = |row: usize| {
        let mean = mean_of_others(row).unwrap_or_else(|| shrunk(strata[usize::from(key_of(row).stratum)], pooled));
        if key_of(row).rows > 0.0 { (pairing.child_weights[row] - 1.0) * (mean as f32 - outcomes[row]) } else { 0.0 }
    };
    (0..outcomes.len()).map(correction).collect()
}
