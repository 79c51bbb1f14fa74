//! The first scan: rows, distinct values, ranges, widths, and the rows of each key.

use std::hash::Hasher;

use rustc_hash::FxHasher;

use super::member::Member;
use crate::pg::datum::Kind;
use crate::store::drift::Counted;
use crate::store::scan::{Cell, Cells, HeapRow, key_hash};
use cardest_core::data::column::ratio;
use cardest_core::data::sample::draw::{BlockFill, DistinctSketch, KeyCounts};
use cardest_core::data::value::mix;

const BUCKETS: std::ops::RangeInclusive<usize> = 256..=1 << 18;
/// The buckets in which a row that is repeated very often would stand out, by this many standard deviations.
const ROW_BUCKETS: usize = 4096;
const STANDING_OUT: f64 = 6.0;
/// With fewer different rows than this share, a draw must tell equal rows apart.
const DIFFERENT_ROWS: f64 = 0.99;
/// A key with this share of different values is one that rows are looked up by.
const UNIQUE_SHARE: f64 = 0.9;
/// The same for one that no two rows share, as far as a sample of blocks can tell.
const STRICTLY_UNIQUE_SHARE: f64 = 0.999;

/// Its counts are of the whole table, and are estimates if only some blocks were read.
pub struct Census {
    pub rows: f64,
    pub rows_error: f64,
    pub parts: Vec<Counted>,
    /// Empty for a table that is not being sampled.
    pub columns: Vec<CountedColumn>,
    pub keys: Vec<CountedKey>,
    /// Enough rows are the same in every column that a draw by content alone would lump them.
    pub has_repeats: bool,
}

pub struct CountedColumn {
    pub distinct: f64,
    /// Of the values that are not too wide.
    pub mean_width: f64,
    /// The least and the greatest finite position.
    pub least: f64,
    pub greatest: f64,
}

pub struct CountedKey {
    /// Of the rows that were read.
    pub counts: KeyCounts,
    /// The rows in which it is not NULL.
    pub rows: f64,
    pub distinct: f64,
}

impl CountedKey {
    pub fn is_unique(&self) -> bool {
        self.distinct >= UNIQUE_SHARE * self.rows
    }

    pub fn is_strictly_unique(&self) -> bool {
        self.distinct >= STRICTLY_UNIQUE_SHARE * self.rows
    }
}

struct ColumnTally {
    sketch: DistinctSketch,
    widths: u64,
    is_numeric: bool,
    least: f64,
    greatest: f64,
}

impl ColumnTally {
    #[inline]
    fn add(&mut self, cell: &Cell, kind: &Kind, block: u32) {
        // As ANALYZE does, take each value that is too wide to be different.
        let Some(id) = cell.id else { return self.sketch.add(mix(1, self.sketch.values() as u64), block) };
        self.widths += cell.width as u64;
        self.sketch.add(mix(0, id), block);
        if self.is_numeric {
            let position = kind.position(cell.datum);
            if !(self.least..=self.greatest).contains(&position) && position.is_finite() {
                (self.least, self.greatest) = (self.least.min(position), self.greatest.max(position));
            }
        }
    }
}

struct KeyTally {
    counts: KeyCounts,
    /// Nothing where its only column's sketch serves.
    sketch: Option<DistinctSketch>,
    waiting: Vec<u64>,
}

impl KeyTally {
    const MAX_WAITING: usize = 1024;

    #[inline]
    fn add(&mut self, hash: u64, block: u32) {
        self.sketch.iter_mut().for_each(|sketch| sketch.add(hash, block));
        self.waiting.push(hash);
        if self.waiting.len() == Self::MAX_WAITING {
            self.counts.add_all(self.waiting.drain(..));
        }
    }
}

/// Good enough to tell whether rows repeat, at a fraction of the cost of the hash that they are drawn by.
#[inline]
fn quick_row_hash(cells: &Cells) -> u64 {
    let word = |cell: &Option<Cell>| cell.map_or(1 << 63, |cell| cell.id.unwrap_or(cell.width as u64));
    let mut hasher = FxHasher::default();
    cells.iter().for_each(|cell| hasher.write_u64(word(cell)));
    mix(0, hasher.finish())
}

impl Census {
    pub fn take(member: &Member, sketch_bytes: usize, key_bytes: usize, pace: &dyn Fn()) -> Self {
        let (source, share) = (&member.source, member.source.sample.share());
        let kinds = if member.is_sampled { &source.columns.kinds[..] } else { &[] };
        let has_own_sketch = |key: &[usize]| key.len() > 1 || !member.is_sampled;
        let sketches = kinds.len() + member.keys.iter().filter(|key| has_own_sketch(key)).count() + 1;
        let sketch = || DistinctSketch::new(sketch_bytes / sketches);
        let buckets = (key_bytes / size_of::<u32>()).clamp(*BUCKETS.start(), *BUCKETS.end());
        let key_tally = |key: &Vec<usize>| KeyTally {
            counts: KeyCounts::new(buckets),
            sketch: has_own_sketch(key).then(sketch),
            waiting: Vec::new(),
        };
        let column_tally = |kind: &Kind| {
            let (least, greatest) = (f64::INFINITY, f64::NEG_INFINITY);
            ColumnTally { sketch: sketch(), widths: 0, is_numeric: kind.is_numeric(), least, greatest }
        };
        let mut keys: Vec<KeyTally> = member.keys.iter().map(key_tally).collect();
        let mut columns: Vec<ColumnTally> = kinds.iter().map(|kind| column_tally(kind)).collect();
        let (mut fill, mut rows, mut row_counts, mut commonest) =
            (BlockFill::default(), sketch(), KeyCounts::new(ROW_BUCKETS), 0);

        let places = if member.is_sampled { source.columns.all() } else { member.key_places() };
        let is_large = source.is_large();
        let parts = source.scan(&places, pace, |row| {
            let hash = row.in_heap.filter(|_| is_large).map_or_else(|| quick_row_hash(row.cells), HeapRow::hash);
            fill.add(row.block);
            rows.add(hash, row.block);
            commonest = commonest.max(row_counts.add(hash));
            for (tally, key) in keys.iter_mut().zip(&member.keys) {
                key_hash(row.cells, key).into_iter().for_each(|hash| tally.add(hash, row.block));
            }
            for ((tally, cell), kind) in columns.iter_mut().zip(row.cells).zip(kinds) {
                if let Some(cell) = cell {
                    tally.add(cell, kind, row.block);
                }
            }
        });

        let finish_key = |(mut tally, key): (KeyTally, &Vec<usize>)| {
            tally.counts.add_all(tally.waiting.into_iter());
            let sketch = tally.sketch.as_mut().unwrap_or_else(|| &mut columns[key[0]].sketch);
            CountedKey { rows: sketch.values() / share, distinct: sketch.count(share), counts: tally.counts }
        };
        let finish_column = |tally: &mut ColumnTally| CountedColumn {
            distinct: tally.sketch.count(share),
            mean_width: ratio(tally.widths as f64, tally.sketch.values()),
            least: tally.least,
            greatest: tally.greatest,
        };
        let even = fill.rows / ROW_BUCKETS as f64;
        Self {
            rows: (fill.rows / share).round(),
            rows_error: fill.rows_error(&source.sample),
            parts,
            keys: keys.into_iter().zip(&member.keys).map(finish_key).collect(),
            columns: columns.iter_mut().map(finish_column).collect(),
            has_repeats: rows.count(1.0) < DIFFERENT_ROWS * fill.rows
                || f64::from(commonest) > even + STANDING_OUT * (even.sqrt() + 1.0),
        }
    }
}
