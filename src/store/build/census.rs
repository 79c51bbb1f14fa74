//! The first scan: rows, distinct values, ranges, widths, and the rows of each key.

use super::member::Member;
use crate::pg::datum::Kind;
use crate::store::drift::Counted;
use crate::store::scan::{Cell, key_hash, row_hash};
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
        if self.sketch.add_checking(mix(0, id), block) && self.is_numeric {
            let position = kind.position(cell.datum);
            if position.is_finite() {
                (self.least, self.greatest) = (self.least.min(position), self.greatest.max(position));
            }
        }
    }
}

struct KeyTally {
    counts: KeyCounts,
    /// Nothing where its only column's sketch serves.
    sketch: Option<DistinctSketch>,
}

impl Census {
    pub fn take(member: &Member, sketch_bytes: usize, key_bytes: usize, pace: &dyn Fn()) -> Self {
        let (source, share) = (&member.source, member.source.sample.share());
        let kinds = if member.is_sampled { &source.columns.kinds[..] } else { &[] };
        let has_own_sketch = |key: &[usize]| key.len() > 1 || !member.is_sampled;
        let sketches = kinds.len() + member.keys.iter().filter(|key| has_own_sketch(key)).count() + 1;
        let sketch = || DistinctSketch::new(sketch_bytes / sketches);
        let buckets = (key_bytes / size_of::<u32>()).clamp(*BUCKETS.start(), *BUCKETS.end());
        let key_tally =
            |key: &Vec<usize>| KeyTally { counts: KeyCounts::new(buckets), sketch: has_own_sketch(key).then(sketch) };
        let column_tally = |kind: &Kind| {
            let (least, greatest) = (f64::INFINITY, f64::NEG_INFINITY);
            ColumnTally { sketch: sketch(), widths: 0, is_numeric: kind.is_numeric(), least, greatest }
        };
        let mut keys: Vec<KeyTally> = member.keys.iter().map(key_tally).collect();
        let mut columns: Vec<ColumnTally> = kinds.iter().map(|kind| column_tally(kind)).collect();
        let (mut fill, mut rows, mut row_counts, mut commonest) =
            (BlockFill::default(), sketch(), KeyCounts::new(ROW_BUCKETS), 0);

        let places = if member.is_sampled { source.columns.all() } else { member.key_places() };
        let parts = source.scan(&places, pace, |row| {
            let hash = row_hash(row.cells);
            fill.add(row.block);
            rows.add(hash, row.block);
            commonest = commonest.max(row_counts.add(hash));
            for (tally, key) in keys.iter_mut().zip(&member.keys) {
                let Some(hash) = key_hash(row.cells, key) else { continue };
                tally.counts.add(hash);
                tally.sketch.iter_mut().for_each(|sketch| sketch.add(hash, row.block));
            }
            for ((tally, cell), kind) in columns.iter_mut().zip(row.cells).zip(kinds) {
                cell.iter().for_each(|cell| tally.add(cell, kind, row.block));
            }
        });

        let finish_key = |(tally, key): (KeyTally, &Vec<usize>)| {
            let sketch = tally.sketch.as_ref().unwrap_or_else(|| &columns[key[0]].sketch);
            CountedKey { rows: sketch.values() / share, distinct: sketch.count(share), counts: tally.counts }
        };
        let finish_column = |tally: &ColumnTally| CountedColumn {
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
            columns: columns.iter().map(finish_column).collect(),
            has_repeats: rows.count(1.0) < DIFFERENT_ROWS * fill.rows
                || f64::from(commonest) > even + STANDING_OUT * (even.sqrt() + 1.0),
        }
    }
}
