//! The series of a column's real rows.

use std::collections::BTreeMap;

use super::census::Counted;
use crate::pg::datum::Kind;
use cardest_core::formula::series::{DEFAULT_DEGREE, Series};

/// The series can tell this few values apart. As points they would make it ring, so each becomes a level stretch.
const FEW_VALUES: f64 = 4.0 * DEFAULT_DEGREE as f64;

pub struct Density {
    series: Series,
    spacing: f64,
    /// The rows at each position, by its bits, if the values are few.
    counts: Option<BTreeMap<u64, f64>>,
}

impl Density {
    pub fn new(column: &Counted, kind: &Kind) -> Option<Self> {
        let (series, spacing) = Series::around(column.range.0, column.range.1, column.distinct, DEFAULT_DEGREE);
        let counts = (column.distinct <= FEW_VALUES).then(BTreeMap::new);
        (kind.is_numeric() && series.fault().is_none()).then_some(Self { series, spacing, counts })
    }

    pub fn add(&mut self, position: f64) {
        match &mut self.counts {
            _ if !position.is_finite() => {}
            Some(counts) => *counts.entry(position.to_bits()).or_default() += 1.0,
            None => self.series.add(position, 1.0),
        }
    }

    pub fn finish(mut self) -> Series {
        for (bits, rows) in self.counts.into_iter().flatten() {
            let position = f64::from_bits(bits);
            self.series.add_uniform(position - self.spacing / 2.0, position + self.spacing / 2.0, rows);
        }
        self.series
    }
}
