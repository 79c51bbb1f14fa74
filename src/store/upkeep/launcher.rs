//! Sends a worker to each database that may need one, one database at a time.

use std::time::{Duration, Instant};

use pgrx::pg_guard;
use pgrx::pg_sys::Datum;
use rustc_hash::FxHashMap;

use super::board::{self, Outcome};
use super::{AUTO_REFRESH, REFRESH_SECONDS};
use crate::pg::Oid;
use crate::pg::worker::{self, Database};

/// After this many intervals a database is visited even if nothing was written, as a setting may have changed.
const QUIET_INTERVALS: u32 = 30;
/// A database that had no synopsis is looked into this much less often.
const UNTENDED_INTERVALS: u32 = 3;

struct Visit {
    at: Instant,
    writes: i64,
    outcome: Outcome,
}

fn interval() -> Duration {
    Duration::from_secs(REFRESH_SECONDS.get().unsigned_abs().into())
}

impl Visit {
    fn is_outdated(&self, database: &Database) -> bool {
        let (is_written, age) = (database.writes != self.writes, self.at.elapsed());
        age >= QUIET_INTERVALS * interval()
            || board::has_suggestions(database.id)
            || match self.outcome {
                Outcome::Unfinished => true,
                Outcome::Done => is_written,
                Outcome::NothingToTend => is_written && age >= UNTENDED_INTERVALS * interval(),
            }
    }
}

fn make_round(visits: &mut FxHashMap<Oid, Visit>) {
    let databases = worker::in_transaction(worker::databases);
    let ids: Vec<Oid> = databases.iter().map(|database| database.id).collect();
    visits.retain(|id, _| ids.contains(id));
    board::keep_only(&ids);
    for database in databases {
        if visits.get(&database.id).is_none_or(|visit| visit.is_outdated(&database)) {
            worker::run("pg_cardest worker", "pg_cardest_worker", database.id);
            visits.insert(
                database.id,
                Visit { at: Instant::now(), writes: database.writes, outcome: board::take_outcome() },
            );
        }
    }
}

#[pg_guard]
#[unsafe(no_mangle)]
pub extern "C-unwind" fn pg_cardest_launcher(_argument: Datum) {
    worker::connect(None);
    let (mut visits, mut worked) = (FxHashMap::default(), Duration::ZERO);
    loop {
        // Resting for at least as long as the last round took, it uses at most half of one processor.
        let resting = Instant::now();
        while let Some(left) = interval().max(worked).checked_sub(resting.elapsed()) {
            worker::sleep(left);
        }
        let started = Instant::now();
        if AUTO_REFRESH.get() {
            make_round(&mut visits);
        }
        worked = started.elapsed();
    }
}
