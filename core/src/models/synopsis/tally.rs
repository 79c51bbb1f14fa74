//! A child's outcomes by key. A key's sum is its exact number of rows times the mean outcome of those that
//! are stored; a key with none stored borrows the mean of keys like it.

use std::cell::OnceCell;
use std::rc::Rc;

use super::blend::{self, Observation, Trust};
use super::graph::{Edge, Node};
use super::messages::Evaluated;
use super::outcomes::{Outcomes, sums};
use crate::data::column::ratio;
use crate::data::sample::pairing::{FIRST_SHARED_STRATUM, Pairing, STRATA, STRATUM_PRIOR_ROWS};

/// The part that does not depend on the parent's outcomes, and so serves every sub-join with this child.
pub struct Tally {
    pub child: Rc<Evaluated>,
    pairing: Rc<Pairing>,
    /// Weighted sums; empty for a child whose every outcome is 1.
    pub sums: Vec<f32>,
    /// For a sampled child, the outcomes' variance over their mean square: zero when all are the same.
    pub unevenness: f64,
    /// The outcome of the row that a unit of the total comes from.
    pub typical: f64,
    means: OnceCell<Means>,
}

/// By stratum: the mean outcome of the rows that are not stored, and the mean of the keys' own means.
struct Means {
    of_rows: [f64; STRATA],
    of_keys: [f64; STRATA],
}

/// The mean outcome for a key with no stored row, by stratum, and its relative variance.
#[derive(Clone, Copy)]
pub struct Borrowed {
    pub means: [f32; STRATA],
    pub variance: f64,
}

/// Of one stratum's keys that the parent's passing rows have: the rows asked of those with none stored, and
/// the number, means and squared means of the others.
#[derive(Clone, Copy, Default)]
struct Demand {
    missing: f64,
    covered: f64,
    means: f64,
    squares: f64,
}

impl Tally {
    pub fn new(edge: &Edge, child: Rc<Evaluated>) -> Self {
        let (pairing, sample, outcomes) = (edge.pairing.clone(), edge.child.sample(), &child.outcomes);
        if edge.child.is_bare() {
            return Self { child, pairing, sums: Vec::new(), unevenness: 0.0, typical: 1.0, means: OnceCell::new() };
        }
        let (keys, mut by_key) = (pairing.child_keys.select(&outcomes.rows), vec![0.0; pairing.key_count()]);
        let cells = keys.iter().zip(outcomes.values.iter());
        if pairing.child_weights.is_empty() {
            cells.for_each(|(&key, outcome)| by_key[key as usize] += outcome);
        } else {
            let weights = outcomes.picked(&pairing.child_weights);
            cells.zip(weights.iter()).for_each(|((&key, outcome), weight)| by_key[key as usize] += outcome * weight);
        }
        by_key[pairing.null_key as usize] = 0.0;
        if sample.is_complete() {
            return Self { child, pairing, sums: by_key, unevenness: 0.0, typical: 1.0, means: OnceCell::new() };
        }
        let [total, squares] = sums(&outcomes.values, &outcomes.picked(&sample.weights), |outcome, weight| {
            [outcome * weight, outcome * weight * outcome]
        });
        let unevenness = (1.0 - ratio(total * total, squares * sample.rows)).max(0.0);
        Self { child, pairing, sums: by_key, unevenness, typical: ratio(squares, total), means: OnceCell::new() }
    }

    #[inline]
    pub fn sum(&self, key: u32) -> f32 {
        self.sums.get(key as usize).copied().unwrap_or_else(|| {
            let key = self.pairing.key(key);
            key.weight.min(key.rows)
        })
    }

    pub fn sums_of(&self, keys: &[u32]) -> Vec<f32> {
        match self.sums.is_empty() {
            true => self.pairing.by_class(keys, |key| key.weight.min(key.rows)),
            false => keys.iter().map(|&key| self.sums[key as usize]).collect(),
        }
    }

    fn means(&self, weights: &[f32]) -> &Means {
        self.means.get_or_init(|| {
            let (pairing, outcomes) = (&self.pairing, &self.child.outcomes);
            let (mut unstored, mut key_means) = ([0.0; STRATA], [0.0; STRATA]);
            let classes = pairing.key_classes.gather(&pairing.child_keys.select(&outcomes.rows), 0);
            let (weights, shares) = (outcomes.picked(weights), outcomes.picked_or_ones(&pairing.child_weights));
            let count = classes.len();
            let (values, weights, shares) = (&outcomes.values[..count], &weights[..count], &shares[..count]);
            let mut totals = vec![[[0.0f32; 2]; 4]; pairing.classes.len()];
            for (place, &class) in classes.iter().enumerate() {
                let total = &mut totals[class as usize][place % 4];
                *total = [total[0] + values[place] * (weights[place] - 1.0), total[1] + values[place] * shares[place]];
            }
            for (class, lanes) in pairing.classes.iter().zip(totals) {
                let [others, own] = std::array::from_fn(|term| {
                    f64::from(lanes[0][term] + lanes[1][term] + lanes[2][term] + lanes[3][term])
                });
                unstored[usize::from(class.stratum)] += others;
                key_means[usize::from(class.stratum)] += own / f64::from(class.weight.max(1.0));
            }
            let (sizes, shared) = (&pairing.strata, FIRST_SHARED_STRATUM..);
            let overall =
                ratio(unstored[shared.clone()].iter().sum(), sizes[shared].iter().map(|size| size.unstored).sum());
            let shrunk = |sum: f64, count: f64| (sum + overall * STRATUM_PRIOR_ROWS) / (count + STRATUM_PRIOR_ROWS);
            Means {
                of_rows: std::array::from_fn(|stratum| {
                    let draws = ratio(sizes[stratum].unstored.powi(2), sizes[stratum].squares);
                    shrunk(ratio(unstored[stratum], sizes[stratum].unstored) * draws, draws)
                }),
                of_keys: std::array::from_fn(|stratum| shrunk(key_means[stratum], sizes[stratum].covered_keys)),
            }
        })
    }

    /// Each stratum's mean over the whole child, corrected by how the `keys` that the parent's passing rows have
    /// differ from it. That correction is what carries a correlation between the two tables' filters.
    pub fn borrowed(&self, parent: &Node, edge: &Edge, demand: &Outcomes, keys: &[u32]) -> Borrowed {
        let sample = edge.child.sample();
        if self.sums.is_empty() || sample.is_complete() || !self.pairing.counted {
            return Borrowed { means: [f32::from(self.sums.is_empty()); STRATA], variance: 0.0 };
        }
        let means = self.means(&sample.weights);
        let (mut seen, mut expected, mut variance, mut grain) = (0.0, 0.0, 0.0, 0.0f64);
        for (stratum, mean) in self.demand(parent, demand, keys).iter().zip(means.of_keys) {
            // Each covered key speaks for an equal part of its stratum's missing rows.
            let covered = stratum.covered;
            let voice = stratum.missing / (covered + 1.0);
            seen += voice * stratum.means;
            expected += voice * covered * mean;
            variance += voice * voice * (stratum.squares - stratum.means.powi(2) / (covered + 1.0)).max(0.0);
            grain = grain.max(voice * covered.min(1.0) * mean / (1.0 - self.unevenness).max(1e-6));
        }
        let correction = match expected > 0.0 {
            true => blend::blend(Observation { total: seen, variance, grain }, expected, Trust::Join).rows / expected,
            false => 1.0,
        };
        Borrowed {
            means: means.of_rows.map(|mean| (mean * correction) as f32),
            variance: if seen > 0.0 { (variance / (seen * seen)).min(1.0) } else { self.unevenness },
        }
    }

    fn demand(&self, parent: &Node, demand: &Outcomes, keys: &[u32]) -> [Demand; STRATA] {
        let (pairing, mut strata) = (&self.pairing, [Demand::default(); STRATA]);
        if !pairing.has_unseen {
            return strata;
        }
        let weights = demand.picked(&parent.sample().weights);
        let mut is_new = vec![true; pairing.key_count()];
        // Neighbouring rows add to different totals, and so need not wait for one another.
        let mut totals = vec![[[0.0f32; 4]; 2]; pairing.classes.len()];
        let classes = pairing.key_classes.gather(keys, 0);
        let (outcomes, weights, classes, sums) =
            (&demand.values[..keys.len()], &weights[..keys.len()], &classes[..keys.len()], &self.sums[..]);
        for (place, &key) in keys.iter().enumerate() {
            let first = f32::from(std::mem::replace(&mut is_new[key as usize], false));
            let (sum, total) = (first * sums[key as usize], &mut totals[classes[place] as usize][place % 2]);
            *total =
                [total[0] + outcomes[place] * weights[place], total[1] + first, total[2] + sum, total[3] + sum * sum];
        }
        for (class, [even, odd]) in pairing.classes.iter().zip(totals).filter(|(_, [even, odd])| even[0] + odd[0] > 0.0)
        {
            let [rows, keys, sums, squares] = std::array::from_fn(|term| f64::from(even[term] + odd[term]));
            let (stratum, weight) = (&mut strata[usize::from(class.stratum)], f64::from(class.weight.max(1.0)));
            stratum.missing += rows * f64::from(class.unseen());
            stratum.covered += if class.stored > 0.0 { keys } else { 0.0 };
            stratum.means += sums / weight;
            stratum.squares += squares / (weight * weight);
        }
        strata
    }
}
