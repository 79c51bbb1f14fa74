//! Samples of tables that have grown since they were built. The rows read from the new blocks follow the
//! stored ones as one more stratum, in the order in which they lie, and all have one weight.

mod degrees;

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::draw::Coverage;
use super::{Sample, SampleColumn};
use crate::data::column::ratio;
use crate::data::value::Value;
use crate::formula::series::Series;
pub use degrees::{degrees, partners};

/// A column with this many different values for each row is taken to have a new one in each new row.
const UNIQUE_SHARE: f64 = 0.9;
/// What a new row counts for in a sample's coverage, when its partners among the old rows must be guessed.
const GUESSED_ROW: f64 = 0.5;

impl Sample {
    /// With `count` more rows, from the share of the new blocks that `read` gives.
    pub fn grown(&self, count: usize, read: Coverage) -> Self {
        let added = (count as f64 / read.share).round();
        let mut weights = self.weights.clone();
        weights.resize(weights.len() + count, ratio(added, count as f64) as f32);
        let grown = Self::new(self.relation, self.drawn_at, self.rows + added, weights, self.links.clone());
        let (old, old_part) = (self.coverage, ratio(self.weight_variance, grown.weight_variance));
        let counted = old.share * self.rows + count as f64 * if self.is_complete() { 1.0 } else { GUESSED_ROW };
        let coverage = Coverage {
            share: ratio(counted, grown.rows),
            design_effect: old_part * old.design_effect + (1.0 - old_part) * read.design_effect,
            rows_error: ratio((old.rows_error * self.rows).hypot(read.rows_error * added), grown.rows),
        };
        Self { coverage, blocks: self.blocks.clone(), first_new_row: self.weights.len(), ..grown }
    }

    fn has_grown(&self) -> bool {
        self.first_new_row < self.weights.len()
    }

    /// The rows that each new row stands for.
    fn new_weight(&self) -> f64 {
        self.weights.get(self.first_new_row).map_or(1.0, |&weight| weight.into())
    }
}

impl SampleColumn {
    /// With the new rows of `grown`, whose `codes` index `values` as in `new`. Nothing if it cannot be read.
    pub fn grown(&self, grown: &Sample, values: Vec<Value>, codes: &[u32]) -> Option<Self> {
        let (old_size, new_size) = (self.null_code(), values.len() as u32);
        if self.values().len() != old_size as usize {
            return None;
        }
        let mut rows = vec![0.0; values.len() + 2];
        codes.iter().for_each(|&code| rows[code as usize] += 1.0);
        let distinct = self.distinct.map(|distinct| distinct + self.gained_values(grown, distinct, &values, &rows));
        let series = self.series.as_ref().and_then(|series| extended(series, &values, &rows, grown.new_weight()));
        let old_codes = self.codes.iter().map(|code| if code < old_size { code } else { code + new_size });
        let codes = old_codes.chain(codes.iter().map(|code| code + old_size)).collect();
        Some(Self::new(self.values().iter().cloned().chain(values).collect(), codes, distinct, series))
    }

    /// The distinct values that the table has gained, if `rows` of the new rows read have each of `values`.
    fn gained_values(&self, grown: &Sample, distinct: f64, values: &[Value], rows: &[f64]) -> f64 {
        let mut known: FxHashSet<i64> = self.values().iter().map(|value| value.id).collect();
        let stored_values = known.len() as f64;
        // As a census has it, each value that is too wide is a different one.
        let (mut strangers, mut seen_once) = (rows[values.len() + 1], rows[values.len() + 1]);
        let mut within = 0.0;
        for (value, &rows) in values.iter().zip(rows).filter(|(value, _)| known.insert(value.id)) {
            strangers += 1.0;
            seen_once += f64::from(rows == 1.0);
            within += f64::from(!self.values().last().is_some_and(|last| value.position > last.position));
        }
        // A stranger within the old range may be an old value that was not stored.
        let old_rows = grown.rows - grown.new_weight() * (grown.weights.len() - grown.first_new_row) as f64;
        let unstored = if distinct >= UNIQUE_SHARE * old_rows { 0.0 } else { (distinct - stored_values).max(0.0) };
        let fresh_share = ratio(strangers - within.min(unstored), strangers);
        // Of the new rows not read, as many hold strangers as were seen once (Good and Turing); fewer are different.
        let unread = seen_once * (grown.new_weight().powf(ratio(seen_once, strangers)) - 1.0);
        (fresh_share * (strangers + unread)).round()
    }
}

/// Nothing if a new value is outside the series' range.
fn extended(series: &Series, values: &[Value], rows: &[f64], weight: f64) -> Option<Rc<Series>> {
    let mut series = series.clone();
    for (value, rows) in values.iter().zip(rows).filter(|(value, _)| value.position.is_finite()) {
        (series.low..=series.high).contains(&value.position).then(|| series.add(value.position, rows * weight))?;
    }
    Some(Rc::new(series))
}
