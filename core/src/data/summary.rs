//! Builds one column profile out of many weighted values, or out of other profiles.

use std::cmp::Ordering;

use rustc_hash::FxHashMap;

use super::column::{Column, ratio};
use super::value::Value;
use crate::interrupt;

const MAX_COMMON: usize = 1000;
const BUCKETS: usize = 100;

/// Some of a column's rows, and a value that stands for them.
pub struct Point<V = Value> {
    pub value: V,
    pub rows: f64,
    /// All the rows have just this value; otherwise they only lie around it.
    pub exact: bool,
}

pub fn summarize(points: Vec<Point>, nulls: f64, distinct: f64) -> Column {
    let mut places = FxHashMap::default();
    let mut merged: Vec<Point> = Vec::new();
    for point in points.into_iter().filter(|point| point.rows > 0.0) {
        let place = if point.exact { *places.entry(point.value.id).or_insert(merged.len()) } else { merged.len() };
        match merged.get_mut(place) {
            Some(known) => known.rows += point.rows,
            None => merged.push(point),
        }
    }
    of_distinct(merged, nulls, distinct, Value::compare, |value| Some(value.clone()))
}

/// The same when no two exact points have one value. Only those that the profile keeps are `read`.
pub fn of_distinct<V>(
    points: Vec<Point<V>>,
    nulls: f64,
    distinct: f64,
    order: impl Fn(&V, &V) -> Ordering,
    read: impl Fn(&V) -> Option<Value>,
) -> Column {
    interrupt::check();
    let rows = nulls + points.iter().map(|point| point.rows).sum::<f64>();
    let (mut common, mut tail): (Vec<_>, Vec<_>) = points.into_iter().partition(|point| point.exact);
    common.sort_by(|a, b| b.rows.total_cmp(&a.rows));
    if common.len() > MAX_COMMON {
        tail.extend(common.split_off(MAX_COMMON));
    }
    tail.sort_by(|a, b| order(&a.value, &b.value));
    let common = common.iter().filter_map(|point| Some((read(&point.value)?, point.rows / rows))).collect();
    let bounds = equal_depth_bounds(&tail).into_iter().filter_map(read).collect();
    Column::new(rows, if rows > 0.0 { nulls / rows } else { 1.0 }, distinct, common, bounds)
}

fn equal_depth_bounds<V>(sorted: &[Point<V>]) -> Vec<&V> {
    let (Some(first), Some(last)) = (sorted.first(), sorted.last()) else { return Vec::new() };
    let depth = sorted.iter().map(|point| point.rows).sum::<f64>() / BUCKETS as f64;
    let mut bounds = vec![&first.value];
    let mut passed = 0.0;
    for point in sorted {
        passed += point.rows;
        while bounds.len() < BUCKETS && passed >= depth * bounds.len() as f64 {
            bounds.push(&point.value);
        }
    }
    bounds.push(&last.value);
    bounds
}

/// The column's values as points that hold `rows` rows in all, NULLs included.
pub fn points(column: &Column, rows: f64) -> Vec<Point> {
    let listed = column.values.iter().zip(&column.common).filter(|(_, each)| each.share > 0.0);
    let mut points: Vec<Point> =
        listed.map(|(value, each)| Point { value: value.clone(), rows: rows * each.share, exact: true }).collect();
    if let Some((low, high)) = column.tail.range.as_ref().filter(|_| column.tail.share > 0.0) {
        let inside: Vec<&Value> =
            column.tail.bounds.iter().filter(|bound| low.is_below(bound) && bound.is_below(high)).collect();
        let depth = rows * column.tail.share / (inside.len() + 1) as f64;
        let weighted = inside.into_iter().map(|bound| (bound, depth)).chain([(low, depth / 2.0), (high, depth / 2.0)]);
        points.extend(weighted.map(|(value, rows)| Point { value: value.clone(), rows, exact: false }));
    }
    points
}

/// The profile of several columns' rows together, each with its number of rows. In partitions, a
/// column that is unique within each is taken to be unique across them.
pub fn merge(parts: &[(&Column, f64)], partitions: bool) -> Column {
    let columns: Vec<&Column> = parts.iter().map(|part| part.0).collect();
    let values: Vec<f64> = columns.iter().map(|column| column.distinct_in(column.kept)).collect();
    let rows: f64 = parts.iter().map(|part| part.1).sum();
    let nulls: f64 = parts.iter().map(|(column, rows)| column.null_share * rows).sum();
    let sum: f64 = values.iter().sum();
    let distinct = if partitions && sum > 0.9 * (rows - nulls) { sum } else { union_size(&columns, &values) };
    let mut all_points = Vec::new();
    for (column, rows) in parts {
        interrupt::check();
        all_points.extend(points(column, *rows));
    }
    let placed: f64 = all_points.iter().map(|point| point.rows).sum();
    if placed < 0.99 * (rows - nulls) {
        return Column::new(rows, ratio(nulls, rows), distinct, Vec::new(), Vec::new());
    }
    let mut merged = summarize(all_points, nulls, distinct);
    // Listed values that a filter may or may not have left must not count as more than there are.
    let present = ratio(distinct, merged.distinct()).min(1.0);
    merged.common.iter_mut().for_each(|each| each.present = present);
    merged.tail.present *= present;
    merged.partial = columns.iter().any(|column| column.partial);
    merged
}

/// How many different values the columns have between them, when each has this many `values`.
/// Complete lists are compared; otherwise where ranges overlap, the fewer lie among the more.
pub fn union_size(columns: &[&Column], values: &[f64]) -> f64 {
    let most = values.iter().copied().fold(0.0, f64::max);
    if columns.iter().all(|column| column.tail.share <= 0.0) {
        let mut absent: FxHashMap<i64, f64> = FxHashMap::default();
        for (column, values) in columns.iter().zip(values) {
            let present = ratio(*values, column.distinct()).min(1.0);
            for (value, each) in column.values.iter().zip(&column.common).filter(|(_, each)| each.share > 0.0) {
                *absent.entry(value.id).or_insert(1.0) *= 1.0 - each.present * present;
            }
        }
        return absent.values().map(|absent| 1.0 - absent).sum::<f64>().max(most);
    }
    let ranged = columns.iter().zip(values).filter(|(_, values)| **values > 0.0);
    let ranged = ranged.map(|(column, values)| Some((column.extremes()?, *column, *values)));
    let Some(mut ranged) = ranged.collect::<Option<Vec<_>>>() else { return most };
    ranged.sort_by(|a, b| a.0.0.compare(b.0.0).then(b.2.total_cmp(&a.2)));
    let mut total = 0.0;
    // The column that reaches highest so far, and its values.
    let mut leader: Option<(&Value, &Column, f64)> = None;
    for ((low, high), column, values) in ranged {
        let shared = leader.filter(|leader| !leader.0.is_below(low)).map_or(0.0, |(reach, other, others)| {
            let top = if high.is_below(reach) { high } else { reach };
            (values * values_within(column, low, top)).min(others * values_within(other, low, top))
        });
        total += values - shared;
        if leader.is_none_or(|leader| !high.is_below(leader.0)) {
            leader = Some((high, column, values));
        }
    }
    total.max(most)
}

/// The share of a column's values in a range.
fn values_within(column: &Column, low: &Value, high: &Value) -> f64 {
    let listed = column
        .values
        .iter()
        .zip(&column.common)
        .filter(|(value, each)| each.share > 0.0 && !value.is_below(low) && !high.is_below(value));
    let listed: f64 = listed.map(|(_, each)| each.present).sum();
    ratio(listed + column.tail.values * column.tail.present * column.tail.share_within(low, high), column.distinct())
}
