//! The type `est_series`, its aggregates and its functions. A value is `low`, `high` and the sums,
//! as little-endian doubles; its text is JSON.

use std::ffi::{CStr, CString};

use pgrx::pg_extern;

use super::arguments::{finite, require, shown};
use crate::pg::error::{Code, Report};
use crate::pg::text;
use cardest_core::formula::distinct_series::{self, JoinSide};
use cardest_core::formula::series::{MAX_DEGREE, Series};

const FORM: &str = r#"A series is written as {"low":0,"high":1,"sums":[10,2.5]}."#;
/// Algorithm 1 takes one step for each `delta` in the range.
const MAX_STEPS: f64 = 1e6;

fn checked(series: Series, code: Code, what: &str) -> Series {
    if let Some(fault) = series.fault() {
        Report::new(code, format!("{what}: {fault}")).hint(FORM).raise();
    }
    series
}

fn read(bytes: &[u8]) -> Series {
    let mut numbers = bytes.as_chunks().0.iter().map(|&chunk| f64::from_le_bytes(chunk));
    let (low, high) = (numbers.next().unwrap_or(0.0), numbers.next().unwrap_or(0.0));
    checked(
        Series { low, high, sums: numbers.collect() },
        Code::ERRCODE_INVALID_BINARY_REPRESENTATION,
        "invalid est_series",
    )
}

fn written(series: &Series) -> Vec<u8> {
    [series.low, series.high].iter().chain(&series.sums).flat_map(|number| number.to_le_bytes()).collect()
}

#[pg_extern(sql = false)]
fn est_series_in(input: &CStr) -> Vec<u8> {
    let input = text::decode(input.to_bytes());
    let what = format!("invalid input syntax for type est_series: \"{}\"", input.chars().take(60).collect::<String>());
    let series = serde_json::from_str(&input).unwrap_or_else(|error| {
        Report::new(Code::ERRCODE_INVALID_TEXT_REPRESENTATION, &what)
            .detail(format!("JSON: {error}."))
            .hint(FORM)
            .raise()
    });
    written(&checked(series, Code::ERRCODE_INVALID_TEXT_REPRESENTATION, &what))
}

#[pg_extern(sql = false)]
fn est_series_out(series: &[u8]) -> CString {
    text::encode(&serde_json::to_string(&read(series)).unwrap_or_default())
}

/// The state of an aggregate, once it has a row that is not NULL.
fn state(state: Option<&[u8]>, x: f64, low: f64, high: f64, degree: i32) -> Series {
    require(
        (0..=MAX_DEGREE as i32).contains(&degree),
        "degree",
        "between 0 and 256",
        degree.into(),
        "The paper uses 15.",
    );
    if !(finite("low", low) < finite("high", high) && (high - low).is_finite()) {
        require(
            false,
            "low",
            &format!("below high ({})", shown(high)),
            low,
            "Pass the least and the greatest value that x can have.",
        );
    }
    if !(low..=high).contains(&x) {
        require(
            false,
            "x",
            &format!("between low ({}) and high ({})", shown(low), shown(high)),
            x,
            "Widen the range, or filter such rows out.",
        );
    }
    let series = state.map_or_else(|| Series::new(low, high, degree as usize), read);
    if (series.low, series.high, series.degree()) != (low, high, degree as usize) {
        Report::invalid("low, high and degree must be the same for every row").hint("Pass constants.").raise();
    }
    series
}

#[pg_extern(sql = false)]
fn est_legendre_step(
    so_far: Option<&[u8]>,
    x: Option<f64>,
    low: Option<f64>,
    high: Option<f64>,
    degree: Option<i32>,
) -> Option<Vec<u8>> {
    let (Some(x), Some(low), Some(high), Some(degree)) = (x, low, high, degree) else {
        return so_far.map(<[u8]>::to_vec);
    };
    let mut series = state(so_far, x, low, high, degree);
    series.add(x, 1.0);
    Some(written(&series))
}

fn step_width(delta: f64) -> f64 {
    require(finite("delta", delta) > 0.0, "delta", "above 0", delta, "Pass the distance between neighbouring values.")
}

#[pg_extern(sql = false)]
fn est_legendre_distinct_step(
    so_far: Option<&[u8]>,
    x: Option<f64>,
    low: Option<f64>,
    high: Option<f64>,
    degree: Option<i32>,
    delta: Option<f64>,
) -> Option<Vec<u8>> {
    let (Some(x), Some(low), Some(high), Some(degree), Some(delta)) = (x, low, high, degree, delta) else {
        return so_far.map(<[u8]>::to_vec);
    };
    let mut series = state(so_far, x, low, high, degree);
    distinct_series::add_value(&mut series, x, step_width(delta));
    Some(written(&series))
}

fn combined(left: &[u8], right: &[u8], sign: f64) -> Vec<u8> {
    let (left, right) = (read(left), read(right));
    let shape =
        |series: &Series| format!("[{}, {}] at degree {}", shown(series.low), shown(series.high), series.degree());
    let result = left.combine(&right, sign).unwrap_or_else(|| {
        Report::invalid(format!("cannot combine a series on {} with one on {}", shape(&left), shape(&right)))
            .hint("Build both with the same low, high and degree.")
            .raise()
    });
    if result.rows() < 0.0 {
        Report::invalid(format!("cannot take {} rows from a series of {}", right.rows(), left.rows()))
            .hint("Subtract only rows that were added.")
            .raise();
    }
    written(&checked(result, Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE, "est_series out of range"))
}

#[pg_extern(sql = false)]
fn est_series_add(left: &[u8], right: &[u8]) -> Vec<u8> {
    combined(left, right, 1.0)
}

#[pg_extern(sql = false)]
fn est_series_subtract(left: &[u8], right: &[u8]) -> Vec<u8> {
    combined(left, right, -1.0)
}

#[pg_extern(sql = false)]
fn est_series_fraction(series: &[u8], from: f64, to: f64) -> f64 {
    read(series).fraction(finite("from", from), finite("to", to))
}

#[pg_extern(sql = false)]
fn est_series_coefficients(series: &[u8]) -> Vec<f64> {
    read(series).coefficients()
}

#[pg_extern(sql = false)]
fn est_series_values(distinct: &[u8], delta: f64) -> Vec<f64> {
    let distinct = read(distinct);
    let least = (distinct.high - distinct.low) / MAX_STEPS;
    require(
        step_width(delta) >= least,
        "delta",
        &format!("at least {}", shown(least)),
        delta,
        "The range may hold a million steps.",
    );
    distinct_series::list_values(&distinct, delta)
}

#[pg_extern(sql = false)]
fn est_series_observe(distinct: &[u8], x: f64, delta: f64) -> Vec<u8> {
    let known = read(distinct);
    let mut series = state(Some(distinct), x, known.low, known.high, known.degree() as i32);
    distinct_series::observe(&mut series, x, step_width(delta));
    written(&series)
}

#[pg_extern(sql = false)]
fn est_series_join(left_rows: &[u8], left_distinct: &[u8], right_rows: &[u8], right_distinct: &[u8]) -> f64 {
    let [left, left_distinct, right, right_distinct] = [left_rows, left_distinct, right_rows, right_distinct].map(read);
    let (selectivity, _) = distinct_series::join(&[
        JoinSide { rows: &left, distinct: &left_distinct },
        JoinSide { rows: &right, distinct: &right_distinct },
    ]);
    (selectivity * left.rows() * right.rows()).min(f64::MAX)
}
