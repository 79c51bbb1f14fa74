//! The first scan: exact rows, distinct values, ranges, widths, and the rows of each key.

use super::Member;
use super::scan::{key_hash, row_hash};
use cardest_core::data::column::ratio;
use cardest_core::data::sample::draw::{DistinctSketch, KeyCounts};
use cardest_core::data::value::mix;

const MAX_BUCKETS: usize = 1 << 18;
/// The buckets in which a row that is repeated very often would stand out.
const ROW_BUCKETS: usize = 4096;

pub struct Census {
    pub rows: f64,
    /// Empty for a table that is not being sampled.
    pub columns: Vec<Counted>,
    pub keys: Vec<CountedKey>,
    /// Enough rows are the same in every column that a draw by content alone would lump them.
    pub has_repeats: bool,
}

#[derive(Clone)]
pub struct Counted {
    pub distinct: f64,
    /// Of the values that are not too wide.
    pub mean_width: f64,
    /// The least and the greatest finite position.
    pub range: (f64, f64),
}

pub struct CountedKey {
    pub counts: KeyCounts,
    /// Nearly all its values are different.
    pub is_unique: bool,
}

/// The distinct values among some hashes.
struct Tally(DistinctSketch, f64);

impl Tally {
    fn add(&mut self, hash: u64) {
        self.0.add(hash);
        self.1 += 1.0;
    }

    fn distinct(&self) -> f64 {
        self.0.count(self.1)
    }
}

impl Census {
    pub fn take(member: &Member, sketch_bytes: usize, key_bytes: usize) -> Self {
        let scanner = &member.scanner;
        let places = scanner.places(&member.keys);
        let width = if member.is_sampled { scanner.attributes.len() } else { 0 };
        let tally = || Tally(DistinctSketch::new(sketch_bytes / (width + places.len() + 1)), 0.0);
        let buckets = (key_bytes / size_of::<u32>()).clamp(256, MAX_BUCKETS);
        let mut keys: Vec<(KeyCounts, Tally)> = places.iter().map(|_| (KeyCounts::new(buckets), tally())).collect();
        let empty = Counted { distinct: 0.0, mean_width: 0.0, range: (f64::INFINITY, f64::NEG_INFINITY) };
        let mut columns: Vec<(Counted, Tally)> = (0..width).map(|_| (empty.clone(), tally())).collect();
        let (mut rows, mut row_counts) = (tally(), KeyCounts::new(ROW_BUCKETS));
        let mut commonest = 0;
        scanner.scan((!member.is_sampled).then_some(&places), |cells| {
            let hash = row_hash(cells);
            rows.add(hash);
            commonest = commonest.max(row_counts.add(hash));
            for ((counts, tally), key) in keys.iter_mut().zip(&places) {
                if let Some(hash) = key_hash(cells, key) {
                    counts.add(hash);
                    tally.add(hash);
                }
            }
            for (((counted, tally), cell), kind) in columns.iter_mut().zip(cells).zip(&scanner.kinds) {
                let Some(cell) = cell else { continue };
                // As ANALYZE does, take each value that is too wide to be different.
                tally.add(cell.id.map_or(mix(1, tally.1 as u64), |id| mix(0, id)));
                counted.mean_width += cell.id.map_or(0.0, |_| cell.width as f64);
                if let Some(position) =
                    cell.id.map(|_| kind.position(cell.datum)).filter(|position| position.is_finite())
                {
                    counted.range = (counted.range.0.min(position), counted.range.1.max(position));
                }
            }
        });
        let even = rows.1 / ROW_BUCKETS as f64;
        let finish = |(counted, tally): (Counted, Tally)| Counted {
            distinct: tally.distinct(),
            mean_width: ratio(counted.mean_width, tally.1),
            ..counted
        };
        Self {
            rows: rows.1,
            columns: columns.into_iter().map(finish).collect(),
            keys: keys
                .into_iter()
                .map(|(counts, tally)| CountedKey { counts, is_unique: tally.distinct() >= 0.9 * tally.1 })
                .collect(),
            has_repeats: rows.distinct() < 0.99 * rows.1 || f64::from(commonest) > even + 6.0 * even.sqrt() + 6.0,
        }
    }
}
