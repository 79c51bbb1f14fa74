//! Reading a sample of a table's blocks. Rows of one block are often alike, so the block, not the
//! row, is the unit of evidence (Chaudhuri, Das and Srivastava, "Effective use of block-level
//! sampling in statistics estimation", 2004).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::data::column::ratio;
use crate::data::value::mix;

/// Even if all the blocks read are equally full, the others need not be.
const LEAST_ROWS_ERROR: f64 = 0.002;

/// How much of a table stands behind a sample's counts.
#[derive(Clone, Copy, PartialEq, Debug, Serialize, Deserialize)]
pub struct Coverage {
    /// The share of the rows that were counted. Below 1, rows, distinct values and degrees are estimates.
    pub share: f64,
    /// How many times the variance of as many independent rows an estimate has.
    pub design_effect: f64,
    /// The relative half-width of the interval of the number of rows.
    pub rows_error: f64,
}

impl Default for Coverage {
    fn default() -> Self {
        Self { share: 1.0, design_effect: 1.0, rows_error: 0.0 }
    }
}

/// One block at random from each of equal stretches, so that no long run of blocks is missed.
#[derive(Clone, Copy)]
pub struct BlockSample {
    total: u64,
    chosen: u64,
    seed: u64,
}

impl BlockSample {
    pub fn new(total: u64, most: u64, seed: u64) -> Self {
        Self { total, chosen: total.min(most.max(1)), seed }
    }

    pub fn chosen(&self) -> u64 {
        self.chosen
    }

    pub fn share(&self) -> f64 {
        if self.chosen == self.total { 1.0 } else { self.chosen as f64 / self.total as f64 }
    }

    /// The chosen blocks in a range, ascending.
    pub fn within(self, range: Range<u64>) -> impl Iterator<Item = u64> + Clone {
        let scaled = |value: u64, by: u64, over: u64| (u128::from(value) * u128::from(by) / u128::from(over)) as u64;
        let start = move |stretch: u64| scaled(stretch, self.total, self.chosen);
        let first = scaled(range.start, self.chosen, self.total.max(1));
        (first..self.chosen)
            .map(move |stretch| start(stretch) + mix(self.seed, stretch) % (start(stretch + 1) - start(stretch)))
            .skip_while(move |&block| block < range.start)
            .take_while(move |&block| block < range.end)
    }
}

/// The rows of each block that was read.
#[derive(Default)]
pub struct BlockFill {
    pub rows: f64,
    squares: f64,
    block: u32,
    rows_in_block: f64,
}

impl BlockFill {
    /// Blocks come one after another.
    pub fn add(&mut self, block: u32) {
        if block != self.block {
            (self.block, self.rows_in_block) = (block, 0.0);
        }
        self.squares += 2.0 * self.rows_in_block + 1.0;
        self.rows_in_block += 1.0;
        self.rows += 1.0;
    }

    /// Two standard errors of the table's rows, as a share of them.
    pub fn rows_error(&self, sample: &BlockSample) -> f64 {
        if sample.share() == 1.0 {
            return 0.0;
        }
        let relative_variance = ratio(self.squares, self.rows * self.rows) - 1.0 / sample.chosen as f64;
        (2.0 * (relative_variance.max(0.0) * (1.0 - sample.share())).sqrt()).max(LEAST_ROWS_ERROR)
    }
}

/// Kish's design effect, for a filter that keeps a random half of a column's values, as the mean
/// over the columns. `blocks` has each stored row's block, and `id` gives the value at (row, column).
pub fn design_effect(share: f64, blocks: &[u32], columns: usize, id: impl Fn(usize, usize) -> u64) -> f64 {
    if share == 1.0 {
        return 1.0;
    }
    let mut rows: Vec<usize> = (0..blocks.len()).collect();
    rows.sort_unstable_by_key(|&row| blocks[row]);
    let of_column = |column: usize| {
        let passes = |row: &usize| (mix(column as u64, id(*row, column)) & 1) as f64;
        let mean = ratio(rows.iter().map(passes).sum(), rows.len() as f64);
        let excess = |block: &[usize]| block.iter().map(passes).sum::<f64>() - mean * block.len() as f64;
        let clustered: f64 = rows.chunk_by(|&a, &b| blocks[a] == blocks[b]).map(|block| excess(block).powi(2)).sum();
        let independent = rows.len() as f64 * mean * (1.0 - mean);
        (independent > 0.0).then(|| clustered / independent)
    };
    let effects: Vec<f64> = (0..columns).filter_map(of_column).collect();
    1.0 + (1.0 - share) * (ratio(effects.iter().sum(), effects.len() as f64) - 1.0).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn each_stretch_gives_one_block_however_the_range_is_cut() {
        for (total, most) in [(1000, 100), (77, 64), (5, 64), (0, 64)] {
            let sample = BlockSample::new(total, most, 7);
            let blocks: Vec<u64> = sample.within(0..total).collect();
            assert_eq!(blocks.len() as u64, total.min(most));
            assert!(blocks.windows(2).all(|pair| pair[0] < pair[1] && pair[1] - pair[0] < 2 * total.div_ceil(most)));
            for cut in 0..total {
                assert!(sample.within(0..cut).chain(sample.within(cut..total)).eq(blocks.iter().copied()));
            }
        }
    }

    #[test]
    fn the_interval_of_the_rows_holds_them() {
        let rows_in = |block: u64| mix(3, block) % 100;
        let rows = (0..2000).map(rows_in).sum::<u64>() as f64;
        let holds = |&seed: &u64| {
            let (sample, mut fill) = (BlockSample::new(2000, 100, seed), BlockFill::default());
            sample.within(0..2000).for_each(|block| (0..rows_in(block)).for_each(|_| fill.add(block as u32)));
            (fill.rows / sample.share() / rows - 1.0).abs() < fill.rows_error(&sample)
        };
        assert_close((0..1000).filter(holds).count() as f64, 950.0, 0.03);
    }

    #[test]
    fn a_block_of_equal_rows_counts_as_one() {
        let blocks: Vec<u32> = (0..20_000).map(|row| row / 20).collect();
        assert_close(design_effect(1e-6, &blocks, 4, |row, _| blocks[row].into()), 20.0, 0.01);
        assert_close(design_effect(1e-6, &blocks, 4, |row, _| row as u64), 1.0, 0.1);
    }
}
