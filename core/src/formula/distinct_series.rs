//! The series of where a column's distinct values lie, and the join built on it (Lefons and
//! Tangorra, sections 4 and 5). Its "rows" are distinct values.

use super::series::Series;
use crate::interrupt;

/// The paper's ε, as a share of one value.
const TOLERANCE: f64 = 0.05;
/// Stretches over which the join treats each density as level.
const JOIN_STEPS: u32 = 64;

/// Equation 6. The paper scatters random points within `delta` around the value; this adds their mean.
pub fn add_value(distinct: &mut Series, x: f64, delta: f64) {
    distinct.add_uniform(x - delta / 2.0, x + delta / 2.0, 1.0);
}

/// Algorithm 1: both ends of the range, and each step of width `delta` that seems to hold one value.
pub fn list_values(distinct: &Series, delta: f64) -> Vec<f64> {
    let steps = ((distinct.high - distinct.low) / delta).ceil() as u32;
    let middles = (1..steps).map(|step| distinct.low + f64::from(step) * delta);
    let found = middles.filter(|&x| {
        interrupt::check();
        x + delta / 2.0 < distinct.high && seems_present(distinct, x, delta)
    });
    std::iter::once(distinct.low).chain(found).chain([distinct.high]).collect()
}

/// Algorithm 2: takes in an arriving value, unless the series seems to hold it already.
pub fn observe(distinct: &mut Series, x: f64, delta: f64) {
    if !seems_present(distinct, x, delta) {
        add_value(distinct, x, delta);
    }
}

fn seems_present(distinct: &Series, x: f64, delta: f64) -> bool {
    (distinct.rows() * distinct.fraction(x - delta / 2.0, x + delta / 2.0) - 1.0).abs() < TOLERANCE
}

/// One column of a join: where its rows lie, and where its distinct values do.
pub struct JoinSide<'a> {
    pub rows: &'a Series,
    pub distinct: &'a Series,
}

/// Equations 5 and 7 as an integral: the join's selectivity and its number of values. Within each
/// stretch every value of the sparsest column matches, and has an equal part of the stretch's rows.
pub fn join(sides: &[JoinSide]) -> (f64, f64) {
    let low = sides.iter().map(|side| side.rows.low).fold(f64::NEG_INFINITY, f64::max);
    let high = sides.iter().map(|side| side.rows.high).fold(f64::INFINITY, f64::min);
    let width = (high - low) / f64::from(JOIN_STEPS);
    let (mut selectivity, mut values) = (0.0, 0.0);
    for from in (0..JOIN_STEPS).map(|step| low + f64::from(step) * width) {
        let (mut matching, mut product) = (f64::INFINITY, 1.0);
        for side in sides {
            let here = side.distinct.rows() * side.distinct.fraction(from, from + width);
            // Where the density of values dips to nothing, the stretch's rows still have a value.
            let here = here.max(1.0 / f64::from(JOIN_STEPS));
            matching = matching.min(here);
            product *= (side.rows.fraction(from, from + width) / here).min(1.0);
        }
        if product > 0.0 {
            selectivity += matching * product;
            values += matching;
        }
    }
    (selectivity.min(1.0), values)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn distinct_series(values: impl IntoIterator<Item = u32>, low: f64, high: f64, delta: f64) -> Series {
        let mut series = Series::new(low, high, 15);
        values.into_iter().for_each(|x| add_value(&mut series, x.into(), delta));
        series
    }

    #[test]
    fn algorithm_1_finds_only_the_ends_with_the_papers_step() {
        let delta = 79.0 / 10_000.0;
        assert_eq!(list_values(&distinct_series(1..=80, 1.0, 80.0, delta), delta), [1.0, 80.0]);
    }

    #[test]
    fn algorithm_1_finds_evenly_spaced_values_given_their_spacing() {
        let found = list_values(&distinct_series(1..=80, 1.0, 80.0, 1.0), 1.0);
        assert!(found.len() >= 54 && found.iter().all(|x| x.fract() == 0.0), "{found:?}");
    }

    #[test]
    fn algorithm_2_adds_only_what_is_new() {
        let mut series = distinct_series(1..=50, 0.5, 100.5, 1.0);
        observe(&mut series, 20.0, 1.0);
        assert_eq!(series.rows(), 50.0);
        observe(&mut series, 80.0, 1.0);
        assert_eq!(series.rows(), 51.0);
    }

    #[test]
    fn the_join_matches_a_real_count() {
        // Value x has x rows on the left; the right has one row for each of 101..=300.
        let mut left = Series::new(0.5, 200.5, 15);
        (1..=200).for_each(|x| left.add(x.into(), x.into()));
        let left_values = distinct_series(1..=200, 0.5, 200.5, 1.0);
        let right = distinct_series(101..=300, 100.5, 300.5, 1.0);
        let (selectivity, values) =
            join(&[JoinSide { rows: &left, distinct: &left_values }, JoinSide { rows: &right, distinct: &right }]);
        assert_close(selectivity * left.rows() * 200.0, (101..=200).map(f64::from).sum(), 0.01);
        assert_close(values, 100.0, 0.01);
    }
}
