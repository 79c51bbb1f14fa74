//! The streaming parts of building a synopsis. Each uses bounded memory, and gives a result that
//! depends on the rows but not on their order.

mod blocks;
mod sketch;
mod thinning;

use std::collections::BinaryHeap;

use crate::data::column::ratio;
use crate::data::value::unit_interval;
use crate::interrupt;
pub use blocks::{BlockFill, BlockSample, Coverage, design_effect};
pub use sketch::{DistinctSketch, EXACT_DISTINCT};
pub use thinning::{Met, Seeker, Thinning};

/// A draw is all but sure to store a row with this many times the partners that a stored row has on average.
pub const BUSY_FACTOR: f64 = 20.0;
/// The shares of a sample that go to rows with many partners, and to rows of rare keys.
const BUSY_SHARE: f64 = 0.45;
const RARE_SHARE: f64 = 0.15;

/// Rows by key, with keys that share a bucket counted together. The counts only steer the sample,
/// so a collision costs precision and never makes an estimate wrong.
pub struct KeyCounts {
    buckets: Vec<u32>,
}

#[inline]
fn bucket_of(key: u64, buckets: usize) -> usize {
    (((key >> 32) * buckets as u64) >> 32) as usize
}

impl KeyCounts {
    /// Counts that are compared must have the same size.
    pub fn new(buckets: usize) -> Self {
        Self { buckets: vec![0; buckets] }
    }

    /// Returns the new count.
    #[inline]
    pub fn add(&mut self, key: u64) -> u32 {
        let bucket = bucket_of(key, self.buckets.len());
        self.buckets[bucket] = self.buckets[bucket].saturating_add(1);
        self.buckets[bucket]
    }

    /// Many at once, whose cache misses overlap.
    pub fn add_all(&mut self, keys: impl Iterator<Item = u64>) {
        keys.for_each(|key| _ = self.add(key));
    }

    pub fn of(&self, key: u64) -> u32 {
        self.buckets[bucket_of(key, self.buckets.len())]
    }
}

/// How much a row matters, as a sum of terms that each spread a share of the sample over the table.
pub struct Importance {
    uniform: f64,
    /// For each key, the sum of its terms in each bucket; empty if it has none.
    by_key: Vec<Vec<f32>>,
}

struct Term<'a> {
    key: usize,
    own: &'a KeyCounts,
    /// With partners, a row counts by the product of their rows; without, by the rarity of its key.
    partners: Vec<&'a KeyCounts>,
}

impl Term<'_> {
    fn size(&self, bucket: usize) -> f64 {
        match self.partners[..] {
            [] => 1.0 / f64::from(self.own.buckets[bucket].max(1)).sqrt(),
            _ => self.partners.iter().map(|partner| f64::from(partner.buckets[bucket])).product(),
        }
    }
}

/// One of a table's join keys, and the keys that it joins which are not unique.
pub struct KeyRole<'a> {
    pub own: &'a KeyCounts,
    pub is_unique: bool,
    pub partners: Vec<&'a KeyCounts>,
}

impl Importance {
    pub fn new(rows: f64, keys: &[KeyRole]) -> Self {
        let (mut busy, mut rare) = (Vec::new(), Vec::new());
        for (key, role) in keys.iter().enumerate() {
            let term = |partners| Term { key, own: role.own, partners };
            busy.extend(role.partners.iter().map(|&partner| term(vec![partner])));
            busy.extend((2..=4).contains(&role.partners.len()).then(|| term(role.partners.clone())));
            rare.extend((!role.is_unique).then(|| term(Vec::new())));
        }
        let uniform = 1.0 - if busy.is_empty() { 0.0 } else { BUSY_SHARE } - RARE_SHARE;
        let mut by_key = vec![Vec::new(); keys.len()];
        for (share, group) in [(BUSY_SHARE, busy), (RARE_SHARE, rare)] {
            for term in &group {
                interrupt::check();
                let filled = || term.own.buckets.iter().enumerate().filter(|(_, rows)| **rows > 0);
                let total: f64 = filled().map(|(bucket, &rows)| f64::from(rows) * term.size(bucket)).sum();
                let (scale, sums) = (ratio(share / group.len() as f64, total), &mut by_key[term.key]);
                sums.resize(term.own.buckets.len(), 0.0);
                filled().for_each(|(bucket, _)| sums[bucket] += (scale * term.size(bucket)) as f32);
            }
        }
        Self { uniform: uniform / rows.max(1.0), by_key }
    }

    /// `keys` has the row's hash for each key, or nothing where it is NULL.
    #[inline]
    pub fn of(&self, keys: &[Option<u64>]) -> f64 {
        let term = |(sums, key): (&Vec<f32>, &Option<u64>)| sums.get(bucket_of((*key)?, sums.len())).copied();
        self.uniform + self.by_key.iter().zip(keys).filter_map(term).map(f64::from).sum::<f64>()
    }
}

/// Keeps the rows with the smallest priorities, each an exponential draw over the row's importance.
/// Given the first priority left out, each kept row's chance is known (Cohen and Kaplan, 2007).
pub struct Reservoir<Row> {
    /// (priority as ordered bits, place in `rows`)
    heap: BinaryHeap<(u64, usize)>,
    rows: Vec<Option<(f64, Row)>>,
    room: usize,
}

impl<Row> Reservoir<Row> {
    pub fn new(room: usize) -> Self {
        Self { heap: BinaryHeap::new(), rows: Vec::new(), room }
    }

    /// `row` is called only if the row is kept for now.
    pub fn offer(&mut self, draw: u64, importance: f64, row: impl FnOnce() -> Row) {
        // As -ln u is at least 1 - u, most rows are turned down without a logarithm.
        let least = ((1.0 - unit_interval(draw)) / importance).to_bits();
        if self.heap.len() > self.room && self.heap.peek().is_some_and(|worst| least >= worst.0) {
            return;
        }
        let priority = (-unit_interval(draw).ln() / importance).to_bits();
        if self.heap.len() <= self.room {
            self.heap.push((priority, self.rows.len()));
            self.rows.push(Some((importance, row())));
        } else if let Some(mut worst) = self.heap.peek_mut().filter(|worst| priority < worst.0) {
            worst.0 = priority;
            self.rows[worst.1] = Some((importance, row()));
        }
    }

    /// The best `count` rows with the inverse of each one's chance.
    pub fn finish(mut self, count: usize) -> Vec<(f64, Row)> {
        let sorted = self.heap.into_sorted_vec();
        let threshold = sorted.get(count.min(self.room)).map_or(f64::INFINITY, |entry| f64::from_bits(entry.0));
        let kept = sorted.iter().take(count.min(self.room)).filter_map(|entry| self.rows[entry.1].take());
        kept.map(|(importance, row)| (-1.0 / (-importance * threshold).exp_m1(), row)).collect()
    }
}

/// Scales the weights' excess over 1, so that they sum to the exact number of rows.
pub fn calibrate(weights: &mut [f64], rows: f64) {
    let stored = weights.len() as f64;
    let excess = weights.iter().sum::<f64>() - stored;
    for weight in weights {
        *weight = if excess > 0.0 { 1.0 + (*weight - 1.0) * (rows - stored) / excess } else { rows / stored };
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, mean_of};

    #[test]
    fn reservoir_weights_are_unbiased() {
        let estimated = mean_of(3000, |random| {
            let mut reservoir = Reservoir::new(20);
            (1..=200).map(f64::from).for_each(|row| reservoir.offer(random.u64(..), row.sqrt(), || row));
            reservoir.finish(15).iter().map(|(weight, row)| weight * row).sum()
        });
        assert_close(estimated, 20_100.0, 0.015);
    }
}
