//! Functions of a query's text.

use std::time::{Duration, Instant};

use pgrx::datetime::Interval;
use pgrx::{Array, pg_extern};
use statrs::statistics::Statistics;

use super::arguments;
use super::results::{note, or_notice, rounded, rounded_q};
use crate::diagnose::{advice, explain};
use crate::pg::call::{Call, Text};
use crate::pg::error::Report;
use crate::pg::scope;
use crate::pg::statement::Statement;
use crate::query::Query;
use crate::row;
use cardest_core::models::registry::MODELS;
use cardest_core::q_error;

const LONGEST_BUDGET: Duration = Duration::from_secs(7 * 86_400);

#[pg_extern(sql = false)]
fn est_rows(query: Text, model: Text) -> Option<f64> {
    let model = arguments::model(&model.0);
    or_notice(Query::new(&query.0).estimate(model)).map(rounded)
}

#[pg_extern(sql = false)]
fn est_compare(query: Text, run: bool, call: Call) {
    let query = Query::new(&query.0);
    let actual = run.then(|| query.run(Statement::count));
    let compare = |model: &cardest_core::models::model::Model| {
        let estimate = query.estimate(model);
        let (rows, (low, high)) =
            (estimate.rows.map(rounded), estimate.interval.map(|(low, high)| (rounded(low), rounded(high))).unzip());
        row![model.name, rows, low, high, actual, rounded_q(rows, actual), note(&estimate.notes)]
    };
    call.return_rows(MODELS.iter().map(compare).collect::<Vec<_>>());
}

#[pg_extern(sql = false)]
fn est_explain(query: Text, run: bool, model: Text, call: Call) {
    let model = arguments::model(&model.0);
    let rows = explain::explain(&Query::new(&query.0), run, model);
    // Fractions of many rows say nothing, and take up width.
    let brief = |rows: f64| if rows >= 100.0 { rows.round() } else { rounded(rows) };
    let numbers = |row: &explain::Row| {
        let estimate = row.estimate.map(brief);
        [
            Some(row.planner),
            estimate,
            row.actual.map(brief),
            rounded_q(Some(row.planner), row.truth),
            rounded_q(estimate, row.truth),
        ]
    };
    let numbers: Vec<[Option<f64>; 5]> = rows.iter().map(numbers).collect();
    let overflow = |(column, heading): (usize, &str)| {
        let widths = numbers.iter().filter_map(|row| row[column]).map(|number| arguments::shown(number).len());
        widths.max().unwrap_or(0).saturating_sub(heading.len())
    };
    let extra: usize =
        ["planner", "estimate", "actual", "q_planner", "q_estimate"].into_iter().enumerate().map(overflow).sum();
    let texts = explain::fit(&rows, extra + usize::from(rows.len() > 99));
    call.return_rows(rows.iter().zip(numbers).zip(texts).zip(1..).map(
        |(((row, [planner, estimate, actual, q_planner, q_estimate]), (node, note)), id)| {
            row![
                id,
                row.parent.map(|parent| parent as i32 + 1),
                node,
                planner,
                estimate,
                actual,
                q_planner,
                q_estimate,
                note
            ]
        },
    ));
}

#[pg_extern(sql = false)]
fn est_advise(query: Text, threshold: f64, time_budget: Interval, call: Call) {
    arguments::require(
        threshold > 1.0,
        "threshold",
        "above 1",
        threshold,
        "Pass the least q-error that is worth advice, such as 3.",
    );
    let seconds = time_budget.as_micros() as f64 / 1e6;
    arguments::require(seconds >= 0.0, "time_budget", "0 seconds or more", seconds, "Pass an interval such as '10 s'.");
    let advice = advice::advise(&Query::new(&query.0), threshold, Duration::from_secs_f64(seconds).min(LONGEST_BUDGET));
    call.return_rows(advice.into_iter().map(|advice| {
        row![advice.node, advice.finding.cause, advice.q_error.map(rounded), advice.finding.detail, advice.finding.fix]
    }));
}

#[pg_extern(sql = false)]
fn est_score(queries: Option<Array<&[u8]>>, actual: Option<Array<f64>>, call: Call) {
    let queries = queries.map(|queries| arguments::texts("queries", &queries)).unwrap_or_default();
    let actual = actual.map(|actual| arguments::counts("actual", &actual));
    if let Some(actual) = actual.as_ref().filter(|actual| actual.len() != queries.len()) {
        Report::invalid(format!("expected {} elements in actual, not {}", queries.len(), actual.len()))
            .hint("Pass one row count for each query.")
            .raise();
    }
    let mut scores: Vec<(Vec<f64>, Duration)> = MODELS.iter().map(|_| Default::default()).collect();
    for (place, text) in queries.iter().enumerate() {
        scope::in_scratch_memory(|| {
            let start = Instant::now();
            let query = Query::new(text);
            let planning = start.elapsed();
            let truth = actual.as_ref().map_or_else(|| query.run(Statement::count), |actual| actual[place]);
            for (model, (errors, time)) in MODELS.iter().zip(&mut scores) {
                let start = Instant::now();
                errors.extend(query.retranslated().estimate(model).rows.map(|rows| q_error(rows, truth)));
                *time += planning + start.elapsed();
            }
        });
    }
    call.return_rows(MODELS.iter().zip(scores).map(|(model, (mut errors, time))| {
        errors.sort_by(f64::total_cmp);
        let [p50, p90, p95, p99, max] = [0.5, 0.9, 0.95, 0.99, 1.0].map(|share| percentile(&errors, share));
        let [p50, p90, p95, p99, max, geomean] =
            [p50, p90, p95, p99, max, Some(errors.iter().geometric_mean()).filter(|mean| mean.is_finite())]
                .map(|q| q.map(precise));
        let ms = (!queries.is_empty()).then(|| rounded(time.as_secs_f64() * 1e3 / queries.len() as f64));
        row![model.name, errors.len() as i64, p50, p90, p95, p99, max, geomean, ms]
    }));
}

fn precise(q: f64) -> f64 {
    (q * 1e3).round() / 1e3
}

/// As `percentile_cont` has it.
fn percentile(sorted: &[f64], share: f64) -> Option<f64> {
    let place = share * sorted.len().checked_sub(1)? as f64;
    let (below, above) = (sorted[place.floor() as usize], sorted[place.ceil() as usize]);
    Some(below + (above - below) * place.fract())
}
