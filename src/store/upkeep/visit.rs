//! A worker's visit to one database: what `est_refresh` does, and the joins that backends have suggested.

use std::ffi::CStr;

use pgrx::pg_guard;
use pgrx::pg_sys::Datum;

use super::board::{self, Outcome};
use super::plan::{self, Batch, Wanted};
use super::{AUTO_REFRESH, refresh, restore};
use crate::pg::error::{Code, Report};
use crate::pg::scope::{self, Failure};
use crate::pg::{Oid, relation, worker};
use crate::store::{build, storage};

const SETTINGS: [(&CStr, &str); 11] = [
    (c"search_path", "pg_catalog, pg_temp"),
    (c"role", "none"),
    (c"default_transaction_isolation", "read committed"),
    (c"default_transaction_read_only", "off"),
    (c"statement_timeout", "0"),
    (c"transaction_timeout", "0"),
    // A table that is locked is left for the next visit.
    (c"lock_timeout", "10ms"),
    // It need not wait for a standby, and would hold its locks while it did.
    (c"synchronous_commit", "local"),
    (c"zero_damaged_pages", "off"),
    (c"max_parallel_workers_per_gather", "0"),
    (c"pg_cardest.steer", "off"),
];

#[pg_guard]
#[unsafe(no_mangle)]
pub extern "C-unwind" fn pg_cardest_worker(database: Datum) {
    worker::connect(Some(Oid::from(database.value() as u32)));
    worker::in_transaction(|| {
        SETTINGS.iter().for_each(|(name, value)| worker::override_setting(name, value));
        worker::throttle_as_autovacuum();
    });
    let mut visit = Visit { outcome: Outcome::Done };
    for batch in worker::in_transaction(|| visit.survey()) {
        worker::in_transaction(|| visit.rebuild(&batch));
    }
    board::report(visit.outcome);
}

struct Visit {
    outcome: Outcome,
}

impl Visit {
    fn survey(&mut self) -> Vec<Batch> {
        worker::show("looking for stale synopses");
        let (suggested, set_back) = (board::take_suggestions(), board::set_back_tables());
        if !AUTO_REFRESH.get() || storage::id().is_none() {
            self.outcome = Outcome::NothingToTend;
            return Vec::new();
        }
        self.attempt(&[], storage::purge);
        let mut tables = refresh::tended_tables();
        if tables.is_empty() {
            self.outcome = Outcome::NothingToTend;
        }
        tables.retain(|table| !set_back.contains(table));
        let waiting = storage::recipes::waiting().into_iter().filter(|recipe| tables.contains(&recipe.table));
        let mut wanted: Vec<Wanted> =
            waiting.filter_map(|recipe| self.attempt(&[recipe.table], || restore::if_ready(recipe))?).collect();
        wanted.extend(tables.iter().filter_map(|&table| self.attempt(&[table], || refresh::if_stale(table))?));
        let is_allowed = |join: &&storage::Join| join.tables().iter().all(|table| tables.contains(table));
        for join in suggested.iter().filter(is_allowed) {
            wanted.extend(self.attempt(&join.tables(), || refresh::to_learn(join)).into_iter().flatten());
        }
        self.attempt(&[], || plan::batches(wanted, plan::MAX_BATCHES)).unwrap_or_default()
    }

    fn rebuild(&mut self, batch: &Batch) {
        worker::show(&format!("rebuilding the synopsis of {}", batch.names()));
        for table in
            self.attempt(&batch.tables(), || batch.build(build::build_in_background).failed).unwrap_or_default()
        {
            board::record_setback(table);
        }
    }

    /// Nothing if `work` gave way to another session, or failed on these tables.
    fn attempt<T>(&mut self, tables: &[Oid], work: impl FnOnce() -> T) -> Option<T> {
        let Failure { code, message } = match scope::attempt_writing(work) {
            Ok(result) => return Some(result),
            Err(failure) => failure,
        };
        if [Code::ERRCODE_LOCK_NOT_AVAILABLE, Code::ERRCODE_T_R_DEADLOCK_DETECTED].contains(&code) {
            self.outcome = Outcome::Unfinished;
            return None;
        }
        for &table in tables {
            Report::new(code, format!("could not rebuild the synopsis of {}", relation::display_name(table)))
                .detail(&message)
                .warn();
            board::record_setback(table);
        }
        None
    }
}
