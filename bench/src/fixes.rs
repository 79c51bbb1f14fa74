//! Types what `est_advise` gives for one query, and sees from EXPLAIN and the clock whether that helped.

use anyhow::{Context, Result};
use postgres::SimpleQueryMessage;
use serde_json::Value;

use crate::database::Database;
use crate::figures::q_error;
use crate::race;

const CLOSE: f64 = 3.0;
/// Less than this may be the machine's noise.
const FASTER: f64 = 1.3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    NoFinding,
    NoFix,
    NoHelp,
    Helped,
}

struct Node {
    /// The aliases beneath it and its true rows, by which it is known again in another plan.
    identity: (Vec<String>, f64),
    error: f64,
}

/// Adds the nodes of a plan, and returns the aliases in it.
fn collect(plan: &Value, nodes: &mut Vec<Node>) -> Vec<String> {
    let children = plan["Plans"].as_array().into_iter().flatten();
    let mut aliases: Vec<String> = children.flat_map(|child| collect(child, nodes)).collect();
    aliases.extend(plan["Alias"].as_str().map(str::to_owned));
    aliases.sort();
    if let Some((planned, actual)) = plan["Plan Rows"].as_f64().zip(plan["Actual Rows"].as_f64()) {
        nodes.push(Node { identity: (aliases.clone(), actual), error: q_error(planned, actual) });
    }
    aliases
}

/// The statement's time and nodes under the settings that are in force.
fn observe(database: &mut Database, sql: &str) -> Result<(f64, Vec<Node>)> {
    let text = |message: &SimpleQueryMessage| match message {
        SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
        _ => None,
    };
    let messages = database.client.simple_query(&format!("EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) {sql}"))?;
    let plan: Value = serde_json::from_str(&messages.iter().find_map(text).context("EXPLAIN gave nothing")?)?;
    let mut nodes = Vec::new();
    collect(&plan[0]["Plan"], &mut nodes);
    Ok((race::lap(database, "", sql)?.ms, nodes))
}

/// Judges by the worst finding's node. The fixes are rolled back.
pub fn try_on(database: &mut Database, sql: &str) -> Result<Outcome> {
    let findings = database.client.query("SELECT q_error, fix FROM est_advise($1)", &[&sql])?;
    let fixes: Vec<String> = findings.iter().filter_map(|row| row.get("fix")).collect();
    let Some(worst) = findings.first().map(|row| row.get::<_, Option<f64>>("q_error").unwrap_or(1.0)) else {
        return Ok(Outcome::NoFinding);
    };
    if fixes.is_empty() {
        return Ok(Outcome::NoFix);
    }
    let (ms_before, before) = observe(database, sql)?;
    database.run(&format!("BEGIN; {}", fixes.join(" ")))?;
    let (ms_after, after) = observe(database, sql)?;
    database.run("ROLLBACK")?;
    let found = before.iter().min_by(|a, b| q_error(a.error, worst).total_cmp(&q_error(b.error, worst)));
    let is_mended = |node: &Node| {
        node.error <= CLOSE && found.is_some_and(|found| found.error > CLOSE && found.identity == node.identity)
    };
    let has_helped = after.iter().any(is_mended) || ms_before >= FASTER * ms_after;
    Ok(if has_helped { Outcome::Helped } else { Outcome::NoHelp })
}

pub fn report(outcomes: &[Outcome]) {
    let count = |wanted: Outcome| outcomes.iter().filter(|&&outcome| outcome == wanted).count();
    let (found, helped) = (outcomes.len() - count(Outcome::NoFinding), count(Outcome::Helped));
    println!(
        "{found} queries have a finding, and {} get something to type. For {helped} of them ({:.0}%) that brings the worst node within {CLOSE}× or makes the query {FASTER}× faster.\n",
        found - count(Outcome::NoFix),
        100.0 * helped as f64 / found.max(1) as f64
    );
}
