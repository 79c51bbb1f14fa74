//! Runs the stock plan and the steered one.

use std::time::{Duration, Instant};

use super::explain::label::sketch;
use crate::pg::hooks::Steering;
use crate::pg::relation::Relation;
use crate::pg::statement::Statement;
use crate::query::Query;
use crate::store::storage;

/// The first round also loads the tables and the synopses, so a short race is run again.
const MAX_ROUNDS: usize = 3;
const SHORT_RACE: Duration = Duration::from_secs(2);

/// A plan's best times.
pub struct Runner {
    pub planning: Duration,
    pub running: Duration,
    pub rows: f64,
    pub plan: String,
}

pub struct Race {
    pub stock: Runner,
    pub steered: Runner,
    /// Why the two plans are the same, if they are.
    pub note: Option<String>,
}

fn lap(query: &Query, steering: Steering) -> Runner {
    let start = Instant::now();
    let query = query.replanned(steering);
    let planning = start.elapsed();
    let rows = query.run(Statement::count);
    Runner { planning, running: start.elapsed() - planning, rows, plan: sketch(&query) }
}

impl Runner {
    fn improve(&mut self, lap: Self) {
        (self.planning, self.running) = (self.planning.min(lap.planning), self.running.min(lap.running));
    }
}

/// The tables of a query that could have a synopsis and have none.
pub fn lacking_synopsis(query: &Query) -> Vec<String> {
    let lacking = query.tables().into_iter().filter(|&table| !storage::has(table)).filter_map(Relation::open);
    let mut names: Vec<String> =
        lacking.filter(|table| table.schema() != "pg_catalog").map(|table| table.display_name()).collect();
    names.sort();
    names.dedup();
    names
}

pub fn race(query: &Query) -> Race {
    let start = Instant::now();
    // The steered plan goes first, so that it is never the one to gain from the other's reads.
    let (mut steered, mut stock) = (lap(query, Steering::Always), lap(query, Steering::Never));
    for _ in (1..MAX_ROUNDS).take_while(|_| start.elapsed() < SHORT_RACE) {
        steered.improve(lap(query, Steering::Always));
        stock.improve(lap(query, Steering::Never));
    }
    let note = (stock.plan == steered.plan).then(|| match lacking_synopsis(query).join(", ") {
        lacking if lacking.is_empty() => "the same plan".to_owned(),
        lacking => format!("the same plan; no synopsis of {lacking}; run est_analyze"),
    });
    Race { stock, steered, note }
}
