//! A table's stored rows, by column.

pub mod draw;
mod note;
pub mod pairing;
pub mod sightings;
pub mod species;

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use super::column::{Column, ratio};
use super::host::Sampled;
use super::summary::{self, Point};
use super::value::Value;
use crate::formula::series::Series;
pub use note::SampleNote;
use pairing::Pairing;

/// A value seen this often among the stored rows is listed as common.
const COMMON_SIGHTINGS: u32 = 4;

pub struct Sample {
    /// The table, as links name it.
    pub relation: u32,
    /// When it was drawn, on any rising scale.
    pub drawn_at: i64,
    pub rows: f64,
    /// How many of the table's rows each stored row stands for; they sum to `rows`.
    pub weights: Vec<f32>,
    pub links: Vec<Link>,
    /// The weight of a stored row that is like the typical row which is not stored.
    pub grain: f64,
    pub weight_correction: f64,
    pub pairings: RefCell<Vec<Rc<Pairing>>>,
}

/// For each stored row, the exact number of rows with its key in a table, which may be its own.
pub struct Link {
    /// (own column, the partner's), sorted.
    pub columns: Vec<(i32, i32)>,
    pub partner: u32,
    /// Changes when the partner's keys do.
    pub fingerprint: u64,
    pub degrees: Vec<u32>,
}

/// A dictionary and a code for each row. Equal values are neighbours, in order where the type has one.
pub struct SampleColumn {
    pub values: Vec<Value>,
    /// Past the dictionary come NULL, then a value that was too wide to store.
    pub codes: Vec<u32>,
    pub has_wide: bool,
    /// Over the whole table.
    pub distinct: Option<f64>,
    pub series: Option<Rc<Series>>,
    profile: OnceCell<Option<Column>>,
}

impl Sample {
    pub fn new(relation: u32, drawn_at: i64, rows: f64, weights: Vec<f32>, links: Vec<Link>) -> Self {
        let weight_correction = ratio(rows, weights.iter().copied().map(f64::from).sum());
        let moment =
            |power: i32| weights.iter().map(|&weight| f64::from(weight).powi(power) * f64::from(weight - 1.0)).sum();
        let grain = ratio(moment(1), moment(0)).max(1.0);
        Self { grain, relation, drawn_at, rows, weights, links, weight_correction, pairings: RefCell::default() }
    }

    pub fn is_complete(&self) -> bool {
        self.weights.len() as f64 >= self.rows
    }

    /// The degrees toward `partner` on exactly these columns, unless its keys have changed since.
    pub fn degrees(&self, partner: &Sample, columns: &[(i32, i32)]) -> Option<&[u32]> {
        let link = self.link(partner.relation, columns)?;
        let own = partner.link(partner.relation, &columns.iter().map(|&(_, other)| (other, other)).collect::<Vec<_>>());
        (self.drawn_at >= partner.drawn_at || own.is_some_and(|own| own.fingerprint == link.fingerprint))
            .then_some(&link.degrees)
    }

    fn link(&self, partner: u32, columns: &[(i32, i32)]) -> Option<&Link> {
        let is_on_columns =
            |link: &Link| link.columns.len() == columns.len() && columns.iter().all(|pair| link.columns.contains(pair));
        self.links.iter().find(|link| link.partner == partner && is_on_columns(link))
    }
}

impl Sampled {
    pub fn growth(&self) -> f64 {
        if self.sample.rows > 0.0 { self.rows_now / self.sample.rows } else { 1.0 }
    }

    /// The factor by which rows that changed since may have moved an estimate.
    pub fn drift(&self) -> f64 {
        1.0 + self.rows_changed / self.sample.rows.max(1.0)
    }
}

impl SampleColumn {
    /// `codes` index `values`, in any order; the two codes past its end are NULL and too wide.
    pub fn new(values: Vec<Value>, mut codes: Vec<u32>, distinct: Option<f64>, series: Option<Rc<Series>>) -> Self {
        let mut sorted: Vec<(usize, Value)> = values.into_iter().enumerate().collect();
        sorted.sort_by(|a, b| a.1.compare(&b.1));
        let mut renumbered: Vec<u32> = (0..sorted.len() as u32 + 2).collect();
        sorted.iter().zip(0..).for_each(|((old, _), new)| renumbered[*old] = new);
        codes.iter_mut().for_each(|code| *code = renumbered[*code as usize]);
        let has_wide = codes.contains(&(sorted.len() as u32 + 1));
        let values = sorted.into_iter().map(|entry| entry.1).collect();
        Self { values, codes, has_wide, distinct, series, profile: OnceCell::new() }
    }

    pub fn null_code(&self) -> u32 {
        self.values.len() as u32
    }

    pub fn wide_code(&self) -> u32 {
        self.null_code() + 1
    }

    pub fn value(&self, code: u32) -> Option<&Value> {
        self.values.get(code as usize)
    }

    pub fn profile(&self, sample: &Sample) -> Option<Column> {
        let build = || {
            let cells = self.codes.iter().zip(&sample.weights).map(|(&code, &weight)| (code, f64::from(weight)));
            (!self.has_wide).then(|| {
                self.summarize(
                    cells,
                    self.distinct.unwrap_or_else(|| sightings::values_of(sample, self)),
                    sample.is_complete(),
                )
            })
        };
        self.profile.get_or_init(build).clone()
    }

    /// The profile of weighted cells. `complete` says that they are all the rows there are.
    pub fn summarize(&self, cells: impl Iterator<Item = (u32, f64)>, distinct: f64, complete: bool) -> Column {
        let mut totals = vec![(0u32, 0.0); self.values.len() + 2];
        for (code, rows) in cells.filter(|cell| cell.1 > 0.0) {
            totals[code as usize] = (totals[code as usize].0 + 1, totals[code as usize].1 + rows);
        }
        let point = |(value, &(sightings, rows)): (&Value, &(u32, f64))| {
            (sightings > 0).then(|| Point {
                value: value.clone(),
                rows,
                exact: complete || sightings >= COMMON_SIGHTINGS,
            })
        };
        let points = self.values.iter().zip(&totals).filter_map(point).collect();
        let mut column = summary::summarize(points, totals[self.values.len()].1, distinct);
        if !complete {
            column.mark_partial(1.0);
        }
        column
    }
}
