//! Q-errors, overall and by kind of query.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::database::{Database, literal};
use crate::figures::{geomean, percentile, q_error};
use crate::report::{figure, table};
use crate::speed;
use crate::workload::Query;

pub const SUMMARY: [&str; 6] = ["median", "p90", "p95", "p99", "max", "geomean"];

pub struct Score {
    pub name: String,
    pub errors: Vec<f64>,
    /// Milliseconds a query, and that over EXPLAIN's; nothing for a published system.
    pub time: Option<(f64, f64)>,
}

pub fn summary(errors: &[f64]) -> impl Iterator<Item = String> {
    [0.5, 0.9, 0.95, 0.99, 1.0].map(|share| percentile(errors, share)).into_iter().chain([geomean(errors)]).map(figure)
}

impl Score {
    pub fn published(name: String, estimates: &[f64], queries: &[Query]) -> Self {
        Self {
            name,
            errors: estimates.iter().zip(queries).map(|(&estimate, query)| q_error(estimate, query.actual)).collect(),
            time: None,
        }
    }
}

/// A NULL counts as an estimate of no rows.
pub fn errors(database: &mut Database, queries: &[Query], model: &str) -> Result<Vec<f64>> {
    let error = |query: &Query| {
        Ok(q_error(
            database.number(&format!("est_rows({}, '{model}')", literal(&query.sql)))?.unwrap_or(0.0),
            query.actual,
        ))
    };
    queries.iter().map(error).collect()
}

pub fn score(database: &mut Database, queries: &[Query], model: &str) -> Result<Score> {
    let errors = errors(database, queries, model)?;
    let time = speed::estimates(database, queries.iter().map(|query| query.sql.as_str()), model)?;
    Ok(Score { name: model.to_owned(), errors, time: Some(time) })
}

pub fn from_catalog(database: &mut Database, queries: &[Query]) -> Result<Vec<Score>> {
    let models = database.client.query("SELECT name FROM est_models WHERE name NOT IN ('synopsis', 'auto')", &[])?;
    models.iter().filter(|_| !queries.is_empty()).map(|row| score(database, queries, row.get(0))).collect()
}

pub fn report(database: &mut Database, queries: &[Query], scores: &[Score]) -> Result<()> {
    if queries.is_empty() {
        return Ok(());
    }
    let overall = |score: &Score| {
        let time = score.time.map_or([String::new(), String::new()], |(ms, ratio)| [figure(ms), figure(ratio)]);
        [score.name.clone()].into_iter().chain(summary(&score.errors)).chain(time).collect()
    };
    table(&[&["estimator"], &SUMMARY[..], &["ms", "× EXPLAIN"]].concat(), scores.iter().map(overall).collect());

    let kinds: BTreeSet<&str> = queries.iter().map(|query| query.kind.as_str()).collect();
    if kinds.len() > 1 {
        let of_kind = |score: &Score, kind: &str| {
            let errors: Vec<f64> =
                score.errors.iter().zip(queries).filter(|entry| entry.1.kind == kind).map(|entry| *entry.0).collect();
            format!("{} / {}", figure(geomean(&errors)), figure(percentile(&errors, 0.95)))
        };
        let row = |score: &Score| {
            [score.name.clone()].into_iter().chain(kinds.iter().map(|kind| of_kind(score, kind))).collect()
        };
        table(
            &["geomean / p95"].into_iter().chain(kinds.iter().copied()).collect::<Vec<_>>(),
            scores.iter().map(row).collect(),
        );
    }

    let (mut held, mut widths) = (0.0, Vec::new());
    for query in queries {
        let row = database
            .client
            .query_one("SELECT low, high FROM est_compare($1) WHERE model = 'synopsis'", &[&query.sql])?;
        if let (Some(low), Some(high)) = (row.get(0), row.get(1)) {
            held += f64::from((low..=high).contains(&query.actual));
            widths.push(q_error(low, high));
        }
    }
    println!(
        "The synopsis gives an interval for {:.1}% of the queries, and {:.1}% of those hold the true count. The median interval's ends differ by {}×.\n",
        100.0 * widths.len() as f64 / queries.len() as f64,
        100.0 * held / widths.len() as f64,
        figure(percentile(&widths, 0.5))
    );
    Ok(())
}
