//! The series of a column's real rows. They are gathered in narrow bins first, as adding each to a
//! series would take most of a build's time.

use std::rc::Rc;

use super::census::CountedColumn;
use crate::pg::datum::Kind;
use crate::store::scan::{Cell, Cells};
use cardest_core::formula::series::{DEFAULT_DEGREE, Series};

/// The series can tell this few values apart. As points they would make it ring, so each becomes a level stretch.
const FEW_VALUES: f64 = 4.0 * DEFAULT_DEGREE as f64;
/// This many rows give any range's share to two thousandths, which is finer than the series is.
pub const ENOUGH_ROWS: f64 = 100_000.0;
const BINS: usize = 512;
/// A place within a bin has this many bits. Sums of whole numbers do not depend on the order of the rows.
const PLACE_BITS: u32 = 24;
pub const BYTES: usize = BINS * size_of::<Bin>();

#[derive(Clone, Copy, Default)]
struct Bin {
    rows: u64,
    places: u64,
}

pub struct Density {
    series: Series,
    /// The length of a value's stretch, if the values are few.
    spacing: Option<f64>,
    places_per_unit: f64,
    bins: Box<[Bin; BINS]>,
}

/// There is a place in `densities` for each column.
pub fn add_row(densities: &mut [Option<Density>], cells: &Cells, kinds: &[Rc<Kind>]) {
    for ((density, cell), kind) in densities.iter_mut().zip(cells).zip(kinds) {
        if let (Some(density), Some(cell @ Cell { id: Some(_), .. })) = (density, cell) {
            density.add(kind.position(cell.datum));
        }
    }
}

impl Density {
    pub fn new(column: &CountedColumn, kind: &Kind) -> Option<Self> {
        let (series, spacing) = Series::around(column.least, column.greatest, column.distinct, DEFAULT_DEGREE);
        let places_per_unit = ((BINS as u64) << PLACE_BITS) as f64 / (series.high - series.low);
        (kind.is_numeric() && series.fault().is_none() && places_per_unit.is_finite()).then(|| Self {
            series,
            spacing: (column.distinct <= FEW_VALUES).then_some(spacing),
            places_per_unit,
            bins: Box::new([Bin::default(); BINS]),
        })
    }

    #[inline]
    fn add(&mut self, position: f64) {
        if position.is_finite() {
            let last = ((BINS as i64) << PLACE_BITS) - 1;
            let place = (((position - self.series.low) * self.places_per_unit + 0.5) as i64).clamp(0, last) as u64;
            let bin = &mut self.bins[(place >> PLACE_BITS) as usize];
            bin.rows += 1;
            bin.places += place % (1 << PLACE_BITS);
        }
    }

    /// This `share` of the table's rows were added.
    pub fn finish(mut self, share: f64) -> Series {
        for (bin, index) in self.bins.iter().zip(0u64..).filter(|(bin, _)| bin.rows > 0) {
            let place = (index << PLACE_BITS) as f64 + bin.places as f64 / bin.rows as f64;
            let (position, rows) = (self.series.low + place / self.places_per_unit, bin.rows as f64 / share);
            match self.spacing {
                Some(spacing) => self.series.add_uniform(position - spacing / 2.0, position + spacing / 2.0, rows),
                None => self.series.add(position, rows),
            }
        }
        self.series
    }
}
