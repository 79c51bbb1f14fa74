//! The streaming parts of building a synopsis. Each uses bounded memory, and gives a result that
//! depends on the rows but not on their order.

mod blocks;

use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use crate::data::column::ratio;
use crate::data::value::unit_interval;
pub use blocks::{BlockFill, BlockSample, Coverage, design_effect};

/// A sketch with the most room counts this many distinct values exactly, and more to about 1%.
pub const EXACT_DISTINCT: f64 = 28_000.0;
/// The shares of a sample that go to rows with many partners, and to rows of rare keys.
const BUSY_SHARE: f64 = 0.45;
const RARE_SHARE: f64 = 0.15;

/// Wegman's adaptive sampling: keeps the hashes below a limit that halves when room runs out.
pub struct DistinctSketch {
    hashes: FxHashSet<u64>,
    limit: u64,
    room: usize,
}

impl DistinctSketch {
    pub fn new(bytes: usize) -> Self {
        Self { hashes: FxHashSet::default(), limit: u64::MAX, room: (bytes / 32).clamp(64, EXACT_DISTINCT as usize) }
    }

    pub fn add(&mut self, hash: u64) {
        if hash <= self.limit && self.hashes.insert(hash) {
            while self.hashes.len() > self.room {
                self.limit /= 2;
                self.hashes.retain(|&hash| hash <= self.limit);
            }
        }
    }

    /// The count among `rows` values. One that is within its own error of `rows` is taken to be that.
    pub fn count(&self, rows: f64) -> f64 {
        let kept = self.hashes.len() as f64;
        let count = kept * (u64::MAX as f64 / self.limit as f64).round();
        if self.limit < u64::MAX && count > rows * (1.0 - 3.0 / kept.sqrt()) { rows } else { count }
    }
}

/// Rows by key, with keys that share a bucket counted together. The counts only steer the sample,
/// so a collision costs precision and never makes an estimate wrong.
pub struct KeyCounts {
    buckets: Vec<u32>,
}

impl KeyCounts {
    /// Counts that are compared must have the same size.
    pub fn new(buckets: usize) -> Self {
        Self { buckets: vec![0; buckets] }
    }

    fn bucket(&self, key: u64) -> usize {
        (((key >> 32) * self.buckets.len() as u64) >> 32) as usize
    }

    /// Returns the new count.
    pub fn add(&mut self, key: u64) -> u32 {
        let bucket = self.bucket(key);
        self.buckets[bucket] = self.buckets[bucket].saturating_add(1);
        self.buckets[bucket]
    }

    pub fn of(&self, key: u64) -> u32 {
        self.buckets[self.bucket(key)]
    }
}

/// How much a row matters, as a sum of terms that each spread a share of the sample over the table.
pub struct Importance<'a> {
    uniform: f64,
    terms: Vec<Term<'a>>,
}

struct Term<'a> {
    key: usize,
    own: &'a KeyCounts,
    /// With partners, a row counts by the product of their rows; without, by the rarity of its key.
    partners: Vec<&'a KeyCounts>,
    scale: f64,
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

impl<'a> Importance<'a> {
    pub fn new(rows: f64, keys: &[KeyRole<'a>]) -> Self {
        let (mut busy, mut rare) = (Vec::new(), Vec::new());
        for (key, role) in keys.iter().enumerate() {
            let term = |partners| Term { key, own: role.own, partners, scale: 0.0 };
            busy.extend(role.partners.iter().map(|&partner| term(vec![partner])));
            busy.extend((2..=4).contains(&role.partners.len()).then(|| term(role.partners.clone())));
            rare.extend((!role.is_unique).then(|| term(Vec::new())));
        }
        let mut terms = Vec::new();
        for (share, group) in [(BUSY_SHARE, busy), (RARE_SHARE, rare)] {
            let each = ratio(share, group.len() as f64);
            terms.extend(group.into_iter().map(|term| {
                let filled = term.own.buckets.iter().enumerate().filter(|(_, rows)| **rows > 0);
                Term {
                    scale: ratio(each, filled.map(|(bucket, &rows)| f64::from(rows) * term.size(bucket)).sum()),
                    ..term
                }
            }));
        }
        let uniform =
            1.0 - if terms.iter().any(|term| !term.partners.is_empty()) { BUSY_SHARE } else { 0.0 } - RARE_SHARE;
        Self { uniform: uniform / rows.max(1.0), terms }
    }

    /// `keys` has the row's hash for each key, or nothing where it is NULL.
    pub fn of(&self, keys: &[Option<u64>]) -> f64 {
        let size = |term: &Term| Some(term.scale * term.size(term.own.bucket(keys[term.key]?)));
        self.uniform + self.terms.iter().filter_map(size).sum::<f64>()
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
    use crate::data::value::mix;
    use crate::testing::{assert_close, mean_of};

    #[test]
    fn the_sketch_is_exact_when_it_has_room_and_close_when_not() {
        for (values, tolerance) in [(20_000, 0.0), (300_000, 0.025)] {
            let mut sketch = DistinctSketch::new(1 << 20);
            (0..1_000_000).for_each(|row| sketch.add(mix(0, row % values)));
            assert_close(sketch.count(1e6), values as f64, tolerance);
        }
    }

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
