//! A table joined to itself on one key. Every stored row finds itself there, and so must not speak
//! for its key's other rows: that would make any two filters seem to pass or fail together.

use super::graph::Edge;
use super::outcomes::{Outcomes, sums};
use super::tally::Tally;
use crate::data::column::ratio;
use crate::data::sample::pairing::{STRATA, STRATUM_PRIOR_ROWS};

#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    rows: f64,
}

impl Mean {
    fn add(&mut self, value: f64) {
        (self.sum, self.rows) = (self.sum + value, self.rows + 1.0);
    }

    fn shrunk_toward(self, wider: f64) -> f64 {
        (self.sum + STRATUM_PRIOR_ROWS * wider) / (self.rows + STRATUM_PRIOR_ROWS)
    }
}

/// For each stored row in `demand`, what to add to its key's sum so that the rows which it stood for take
/// the outcome of other rows.
pub fn corrections(edge: &Edge, tally: &Tally, demand: &Outcomes) -> Vec<f32> {
    let (pairing, sample, alive) = (&edge.pairing, edge.child.sample(), &tally.child.outcomes);
    if pairing.child_weights.is_empty() {
        return Vec::new();
    }
    let outcomes = alive.to_dense(sample.weights.len());
    let key_of = |row: u32| pairing.key(pairing.child_keys.get(row as usize));
    let mean_of_others = |row: u32| {
        let (key, weight) = (key_of(row), pairing.child_weight(row));
        let others = (tally.sum(pairing.child_keys.get(row as usize)) - outcomes[row as usize] * weight).max(0.0);
        (key.stored > 1.0 && key.rows > 0.0).then(|| f64::from(others / (key.weight - weight).max(1.0)))
    };
    // A row that is alone among the stored ones borrows from those like it that are not.
    let (mut strata, mut pooled) = ([Mean::default(); STRATA], Mean::default());
    for &row in demand.rows.iter() {
        if let Some(mean) = mean_of_others(row) {
            strata[usize::from(key_of(row).stratum)].add(mean);
            pooled.add(mean);
        }
    }
    let [total] = sums(&outcomes, &sample.weights, |outcome, weight| [outcome * weight]);
    let pooled = pooled.shrunk_toward(ratio(total, sample.rows));
    let mut corrections = vec![0.0; outcomes.len()];
    for &row in demand.rows.iter().filter(|&&row| key_of(row).rows > 0.0) {
        let mean =
            mean_of_others(row).unwrap_or_else(|| strata[usize::from(key_of(row).stratum)].shrunk_toward(pooled));
        corrections[row as usize] = (pairing.child_weight(row) - 1.0) * (mean as f32 - outcomes[row as usize]);
    }
    corrections
}
