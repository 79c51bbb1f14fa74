//! From a row of `pg_statistic` to a column's profile.

use std::cell::RefCell;

use super::Table;
use super::cache::{self, Part};
use crate::pg::datum::Kind;
use crate::pg::relation::Attribute;
use crate::pg::statistics::{self, Statistics};
use cardest_core::data::column::Column;
use cardest_core::data::value::{Value, mix};

/// ANALYZE reads this many rows for each unit of the statistics target.
const ROWS_PER_TARGET: f64 = 300.0;
/// The planner's figure for a type whose values ANALYZE cannot count.
const DEFAULT_DISTINCT: f64 = 200.0;

struct Cached {
    statistics: Statistics,
    /// The profile as it was last wanted; it is made again when the table's size changes.
    column: RefCell<Option<Column>>,
}

pub fn of(table: &Table, attribute: &Attribute, is_unique: bool) -> Option<Column> {
    let cached = cache::get_or_make(table.id(), Part::Column(table.with_children, attribute.number), || {
        let kind = Kind::new(attribute.type_id, attribute.collation);
        let Some(mut statistics) = statistics::of_column(table.id(), attribute.number, table.with_children, &kind)
        else {
            return (None, 0);
        };
        if is_unique {
            statistics.distinct = statistics.null_share - 1.0;
        }
        let bytes = 3 * cache::size_of_values(statistics.common.iter().map(|entry| &entry.0).chain(&statistics.bounds));
        (Some(Cached { statistics, column: RefCell::default() }), bytes)
    });
    let Cached { statistics, column } = cached.as_ref().as_ref()?;
    let current =
        column.take().filter(|column| column.rows == table.rows).unwrap_or_else(|| from_statistics(table, statistics));
    column.replace(Some(current.clone()));
    Some(current)
}

pub fn from_statistics(table: &Table, statistics: &Statistics) -> Column {
    let rows = table.rows;
    let distinct = match statistics.distinct {
        0.0 => DEFAULT_DISTINCT,
        share if share < 0.0 => (-share * rows).round(),
        count => count,
    };
    let distinct = distinct.min((rows * (1.0 - statistics.null_share)).round()).max(statistics.common.len() as f64);
    let mut column =
        Column::new(rows, statistics.null_share, distinct, statistics.common.clone(), statistics.bounds.clone());
    column.correlation = statistics.correlation;
    let listed = statistics.common.len().max(statistics.bounds.len().saturating_sub(1)) as f64;
    if table.growth > 1.01 || rows > ROWS_PER_TARGET * listed.max(crate::pg::default_statistics_target()) {
        column.mark_partial(table.growth);
    }
    scatter_probes(&mut column);
    column
}

/// The bounds of a dense run of integers lie evenly apart, and would all answer `id % 10` alike.
fn scatter_probes(column: &mut Column) {
    let tail = &mut column.tail;
    let is_dense = |(low, high): &(Value, Value)| {
        low.is_integer() && high.position - low.position < 1.1 * (tail.values + column.values.len() as f64)
    };
    if tail.range.as_ref().is_some_and(is_dense) && tail.values > 2.0 * tail.bounds.len() as f64 {
        let within = |bucket: &[Value]| mix(0, bucket[0].id as u64) % bucket[1].id.abs_diff(bucket[0].id).max(1);
        tail.probes =
            tail.bounds.windows(2).map(|bucket| Value::integer(bucket[0].id + within(bucket) as i64)).collect();
    }
}
