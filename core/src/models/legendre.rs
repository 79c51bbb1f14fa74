//! Canonical coefficients over profiles (Lefons and Tangorra, 2009). Each numeric, date or
//! timestamp column becomes two series: one of its rows and one of its distinct values.

use super::model::{Method, Model};
use super::{gardy_puech, textbook};
use crate::data::cells::{self, Cell, blind_share};
use crate::data::column::{Column, ratio};
use crate::data::note::Note;
use crate::data::predicate::Test;
use crate::data::rules::Context;
use crate::data::rules::Evidence;
use crate::data::rules::{Grouping, Joined, Rules, Selected, Selection};
use crate::data::value::Value;
use crate::formula::distinct_series::{self, JoinSide};
use crate::formula::series::{DEFAULT_DEGREE, Series};
use crate::interrupt;

pub const MODEL: Model = Model {
    name: "legendre",
    assumes: "a smooth density, for numbers, dates and timestamps",
    source: "Lefons and Tangorra, 2009",
    operations: &["selection", "join", "projection"],
    base: Some("gardy_puech"),
    method: Method::Rules(&Rules { select, join, project, ..gardy_puech::RULES }, Evidence::Series),
};

struct Densities {
    rows: Series,
    distinct: Series,
    /// The mean distance between neighbouring values.
    spacing: f64,
}

impl Densities {
    /// Common values are points, and each histogram bucket is a level stretch.
    fn of(column: &Column) -> Option<Self> {
        let (low, high) = column.extremes().map(|(low, high)| (low.position, high.position))?;
        let (mut rows, spacing) = Series::around(low, high, column.distinct(), DEFAULT_DEGREE);
        if rows.fault().is_some() {
            return None;
        }
        let mut distinct = rows.clone();
        for (value, each) in column.values.iter().zip(&column.common).filter(|(_, each)| each.share > 0.0) {
            rows.add_uniform(value.position - spacing / 2.0, value.position + spacing / 2.0, each.share);
            distinct_series::add_value(&mut distinct, value.position, spacing);
        }
        let bounds: Vec<f64> = column.tail.bounds.iter().map(|bound| bound.position).collect();
        let bounds = if bounds.len() < 2 { vec![low, high] } else { bounds };
        let buckets = (bounds.len() - 1) as f64;
        // The outer bounds are values too, and own half a gap beyond them.
        let gap = bounds.windows(2).map(|bucket| bucket[1] - bucket[0]).fold(spacing, f64::min);
        let widened = |(bound, place): (&f64, u32)| bound + gap * (f64::from(place) / buckets - 0.5);
        for bucket in bounds.iter().zip(0..).map(widened).collect::<Vec<_>>().windows(2) {
            rows.add_uniform(bucket[0], bucket[1], column.tail.share / buckets);
            distinct.add_uniform(bucket[0], bucket[1], column.tail.values * column.tail.present / buckets);
        }
        Some(Self { rows: column.series.as_deref().cloned().unwrap_or(rows), distinct, spacing })
    }

    /// The share of the non-null rows in a cell. A value owns the stretch halfway to its neighbours.
    fn share(&self, cell: Cell) -> (f64, f64) {
        let edge = |value: Option<&Value>, side: f64, otherwise: f64| {
            value.map_or(otherwise, |value| value.position + side * self.spacing / 2.0)
        };
        let (from, to) = match cell {
            Cell::Null => return (0.0, 0.0),
            Cell::At(value) => (edge(Some(value), -1.0, 0.0), edge(Some(value), 1.0, 0.0)),
            Cell::Between(below, above) => (edge(below, 1.0, f64::NEG_INFINITY), edge(above, -1.0, f64::INFINITY)),
        };
        (self.rows.fraction(from, to), self.distinct.rows() * self.distinct.fraction(from, to))
    }
}

fn select(selection: &Selection) -> Selected {
    let Selection { column, predicate, context, .. } = selection;
    let Some(densities) = Densities::of(column) else {
        context.notes.add(Note::NoSeries);
        return (textbook::RULES.select)(selection);
    };
    let mut undecided = |test: &Test| match test {
        Test::Unknown(op) => blind_share(*op, column.distinct()),
        Test::Opaque(expr) => context.planner_share(*expr).unwrap_or(1.0 / 3.0),
        _ => 1.0,
    };
    let (mut share, mut values) = (0.0, 0.0);
    for cell in cells::cut(predicate) {
        interrupt::check();
        let chance = cell.chance(predicate, &mut undecided);
        let (rows, distinct) = densities.share(cell);
        // Where values lie closer than on average, one value has only its part of the stretch.
        let crowding = if matches!(cell, Cell::At(_)) { distinct.max(1.0) } else { 1.0 };
        share += chance * rows / crowding;
        values += chance * distinct / crowding;
    }
    let nulls = column.null_share * Cell::Null.chance(predicate, &mut undecided);
    let share = share.min(1.0) * (1.0 - column.null_share) + nulls;
    let left = Column::new(column.rows * share, ratio(nulls, share), values, Vec::new(), Vec::new());
    Selected { share, column: Column { kept: column.kept, ..left } }
}

fn join(context: Context, members: &[&Column]) -> Joined {
    let Some(densities) = members.iter().map(|member| Densities::of(member)).collect::<Option<Vec<_>>>() else {
        context.notes.add(Note::NoSeries);
        return (textbook::RULES.join)(context, members);
    };
    let sides: Vec<JoinSide> =
        densities.iter().map(|side| JoinSide { rows: &side.rows, distinct: &side.distinct }).collect();
    let (selectivity, common) = distinct_series::join(&sides);
    let values: Vec<f64> = members.iter().map(|member| member.distinct()).collect();
    let filled: f64 = members.iter().map(|member| 1.0 - member.null_share).product();
    Joined { selectivity: selectivity * filled, ..Joined::of_uniform(members, &values, common) }
}

/// Section 5: Gardy and Puech's formula, with each column's values counted by integrating their series.
fn project(grouping: &Grouping) -> f64 {
    gardy_puech::project_with(grouping, |column| match Densities::of(column) {
        Some(densities) => densities.share(Cell::Between(None, None)).1,
        None => column.distinct(),
    })
}
