//! Functions of a query's text.

use std::time::{Duration, Instant};

use pgrx::datetime::Interval;
use pgrx::{Array, pg_extern};
use statrs::statistics::Statistics;

use super::arguments;
use super::results::{note, or_notice, rounded, rounded_q};
use crate::diagnose::advice::{self, Options};
use crate::diagnose::explain::label::{label, single_line};
use crate::diagnose::explain::{self, birth};
use crate::diagnose::{race, report};
use crate::pg::call::{Call, Text};
use crate::pg::error::Report;
use crate::pg::instrument::Timing;
use crate::pg::statement::Statement;
use crate::pg::text::decode;
use crate::query::{self, Query, or_passed_over};
use crate::row;
use cardest_core::models::registry::MODELS;
use cardest_core::q_error;

/// What `est_advise` is declared with.
const DEFAULT_BUDGET: Duration = Duration::from_secs(10);
/// Deeper nodes are indented no further; `parent` still tells where they hang.
const MAX_INDENT: usize = 20;
const LONGEST_BUDGET: Duration = Duration::from_secs(7 * 86_400);

#[pg_extern(sql = false)]
fn est_rows(query: Text, model: Text) -> Option<f64> {
    let model = arguments::model(&model.0);
    or_notice(Query::for_model(&query.0, model).estimate(model)).map(rounded)
}

#[pg_extern(sql = false)]
fn est_compare(query: Text, run: bool, call: Call) {
    let query = Query::for_rows(&query.0);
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
    let rows = explain::explain(&Query::new(&query.0).into_executed(), run, model);
    // Fractions of many rows say nothing, and take up width.
    let brief = |rows: f64| if rows >= 100.0 { rows.round() } else { rounded(rows) };
    let deepest = rows.iter().map(|row| row.depth).max().unwrap_or(0);
    let step = if 2 * deepest <= MAX_INDENT / 2 { 2 } else { 1 };
    call.return_rows(rows.iter().zip(1..).map(|(row, id)| {
        let estimate = row.estimate.map(brief);
        row![
            id,
            row.parent.map(|parent| parent as i32 + 1),
            " ".repeat((step * row.depth).min(MAX_INDENT)) + &row.node,
            row.planner,
            estimate,
            row.actual.map(brief),
            rounded_q(Some(row.planner), row.truth),
            rounded_q(estimate, row.truth),
            note(&row.notes)
        ]
    }));
}

fn budget(time_budget: Interval) -> Duration {
    let seconds = time_budget.as_micros() as f64 / 1e6;
    arguments::require(seconds >= 0.0, "time_budget", "0 seconds or more", seconds, "Pass an interval such as '10 s'.");
    Duration::from_secs_f64(seconds).min(LONGEST_BUDGET)
}

#[pg_extern(sql = false)]
fn est_advise(query: Text, threshold: f64, time_budget: Interval, call: Call) {
    let hint = "Pass the least q-error that is worth advice, such as 3.";
    arguments::require(threshold > 1.0, "threshold", "above 1", threshold, hint);
    let options = Options { threshold, budget: budget(time_budget), timing: Timing::Whole };
    let advice::Diagnosis { plan, advice, .. } = advice::diagnose(Query::new(&query.0), options);
    call.return_rows(advice.into_iter().map(|advice| {
        let node = label(&plan.query, &plan.query.translation().nodes[advice.node]);
        let q_error = advice.miss.map(|miss| rounded(miss.size()));
        row![node, advice.finding.cause.name(), q_error, single_line(&advice.finding.detail), advice.finding.fix]
    }));
}

fn return_report(query: &str, budget: Duration, call: Call) {
    let options = Options { threshold: birth::THRESHOLD, budget, timing: Timing::EachNode };
    let lines = report::report(&advice::diagnose(Query::new(query), options));
    call.return_rows(lines.into_iter().map(|line| row![line]));
}

#[pg_extern(sql = false)]
fn est_report(query: Text, call: Call) {
    return_report(&query.0, DEFAULT_BUDGET, call);
}

#[pg_extern(sql = false)]
fn est_report_within(query: Text, time_budget: Interval, call: Call) {
    return_report(&query.0, budget(time_budget), call);
}

#[pg_extern(sql = false)]
fn est_race(query: Text, call: Call) {
    let race = race::race(&Query::new(&query.0).into_executed());
    let ms = |time: Duration| precise(time.as_secs_f64() * 1e3);
    call.return_rows([("stock", race.stock, None), ("steered", race.steered, race.note)].map(
        |(mode, runner, note)| {
            row![mode, ms(runner.planning), ms(runner.running), runner.rows as i64, note, runner.plan]
        },
    ));
}

#[pg_extern(sql = false)]
fn est_bind(query: Text, params: Array<&[u8]>) -> Vec<u8> {
    let values: Vec<Option<String>> = params.iter().map(|value| value.map(decode)).collect();
    // `text` and `bytea` are laid out alike, and pgrx would take a String to be UTF-8.
    crate::pg::text::encode(&query::bind(&query.0, &values)).into_bytes()
}

#[pg_extern(sql = false)]
fn est_score(queries: Option<Array<&[u8]>>, actual: Option<Array<f64>>, call: Call) {
    let queries: Vec<Option<String>> =
        queries.iter().flat_map(|texts| texts.iter()).map(|text| text.map(decode)).collect();
    let actual = actual.map(|actual| arguments::counts("actual", &actual));
    if let Some(actual) = actual.as_ref().filter(|actual| actual.len() != queries.len()) {
        Report::invalid(format!("expected {} elements in actual, not {}", queries.len(), actual.len()))
            .hint("Pass one row count for each query.")
            .raise();
    }
    let score = |(place, text): (usize, &Option<String>)| {
        let text = text.as_deref()?;
        or_passed_over(text, || score(text, actual.as_ref().map(|actual| actual[place])))
    };
    let scores: Vec<Vec<Score>> = queries.iter().enumerate().filter_map(score).collect();
    call.return_rows(MODELS.iter().enumerate().map(|(place, model)| {
        let mut errors: Vec<f64> = scores.iter().filter_map(|own| own[place].q_error).collect();
        let time: Duration = scores.iter().map(|own| own[place].time).sum();
        errors.sort_by(f64::total_cmp);
        let [p50, p90, p95, p99, max] = [0.5, 0.9, 0.95, 0.99, 1.0].map(|share| percentile(&errors, share));
        let [p50, p90, p95, p99, max, geomean] =
            [p50, p90, p95, p99, max, Some(errors.iter().geometric_mean()).filter(|mean| mean.is_finite())]
                .map(|q| q.map(precise));
        let ms = (!scores.is_empty()).then(|| rounded(time.as_secs_f64() * 1e3 / scores.len() as f64));
        row![model.name, errors.len() as i64, p50, p90, p95, p99, max, geomean, ms]
    }));
}

struct Score {
    q_error: Option<f64>,
    time: Duration,
}

/// By model.
fn score(text: &str, actual: Option<f64>) -> Vec<Score> {
    let start = Instant::now();
    let query = Query::for_rows(text);
    let planning = start.elapsed();
    let truth = actual.unwrap_or_else(|| query.run(Statement::count));
    let score = |model| {
        let start = Instant::now();
        let q_error = query.retranslated().estimate(model).rows.map(|rows| q_error(rows, truth));
        Score { q_error, time: planning + start.elapsed() }
    };
    MODELS.iter().map(score).collect()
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
