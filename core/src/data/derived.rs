//! The profile of a function of one column, from its results on the values that the profile knows.

use rustc_hash::{FxHashMap, FxHashSet};

use super::column::Column;
use super::summary::{self, Point};
use super::value::Value;

/// The values to try the function on: the common ones, NULL, then the tail's probes.
pub fn trial_values(column: &Column) -> Vec<Option<&Value>> {
    column.values.iter().map(Some).chain([None]).chain(column.tail.probes.iter().map(Some)).collect()
}

/// `results` are the function's on `trial_values`. Nothing if a tail has no probes to speak for it.
pub fn mapped(column: &Column, results: &[Option<Value>]) -> Option<Column> {
    let (listed, probed) = results.split_at(column.values.len() + 1);
    if probed.is_empty() && column.tail.share > 0.01 {
        return None;
    }
    let mut sightings: FxHashMap<i64, u32> = FxHashMap::default();
    probed.iter().flatten().for_each(|value| *sightings.entry(value.id).or_default() += 1);
    let seen = |times: u32| sightings.values().filter(|&&count| count == times).count() as f64;
    let (once, twice, all) = (seen(1), seen(2), sightings.len() as f64);

    let shares = column.common.iter().map(|each| each.share).chain([column.null_share]);
    let probe_share = column.tail.share / probed.len() as f64;
    let cells = listed.iter().zip(shares).map(|(result, share)| (result, share, true));
    let is_repeated = |result: &Option<Value>| result.as_ref().is_some_and(|value| sightings[&value.id] > 1);
    let (mut points, mut nulls) = (Vec::new(), 0.0);
    for (result, share, exact) in cells.chain(probed.iter().map(|result| (result, probe_share, is_repeated(result)))) {
        match result {
            Some(value) => points.push(Point { value: value.clone(), rows: share * column.rows, exact }),
            None => nulls += share * column.rows,
        }
    }
    // Probes that never collide suggest a one-to-one function; otherwise this is Chao's estimator.
    let unseen = if once == all {
        column.tail.values * all / probed.len().max(1) as f64 - all
    } else {
        once * (once - 1.0) / (2.0 * twice + 2.0)
    };
    let known =
        points.iter().filter(|point| point.rows > 0.0).map(|point| point.value.id).collect::<FxHashSet<_>>().len()
            as f64;
    let distinct = (known + unseen.max(0.0))
        .min(column.distinct() + 1.0)
        .min(grid_size(&points, if once == all { all } else { 0.0 }).max(known));
    let mut mapped = summary::summarize(points, nulls, distinct);
    mapped.partial = column.partial || column.tail.share > 0.0;
    Some(mapped)
}

/// How many values fit between the results if, as with rounding, all lie a whole number of steps apart.
/// A grid that `lone` results of one probe each just fill shows only that the probes were evenly spaced.
fn grid_size(points: &[Point], lone: f64) -> f64 {
    let positions = || points.iter().map(|point| point.value.position);
    if points.is_empty() || !positions().all(|position| position.fract() == 0.0) {
        return f64::INFINITY;
    }
    let (low, high) = (positions().fold(f64::INFINITY, f64::min), positions().fold(f64::NEG_INFINITY, f64::max));
    let step = positions().fold(0.0, |mut step: f64, position| {
        let mut other = position - low;
        while other > 0.0 {
            (step, other) = (other, step % other);
        }
        step
    });
    let size = |step: f64| (high - low) / step.max(1.0) + 1.0;
    if size(step) > lone { size(step) } else { size(1.0) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn counts_the_values_of_functions_of_a_key() {
        let bounds = (0..=100).map(|bucket| Value::integer(bucket * 997)).collect();
        let key = Column::new(99_701.0, 0.0, 99_701.0, Vec::new(), bounds);
        let distinct = |function: fn(i64) -> i64| {
            let results = trial_values(&key).into_iter().map(|value| Some(Value::integer(function(value?.id))));
            mapped(&key, &results.collect::<Vec<_>>()).unwrap().distinct()
        };
        assert_close(distinct(|id| id % 7), 7.0, 1e-9);
        assert_close(distinct(|id| id / 100), 998.0, 1e-9);
        assert_close(distinct(|id| 3 * id + 1), 99_701.0, 1e-9);
    }
}
