//! Brings synopses back after a restore: from recipes, or as a dump of release 0.1.0 has them.

use super::plan::{self, Wanted};
use crate::pg::error::Report;
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, scope};
use crate::store::build::{self, joins};
use crate::store::load;
use crate::store::storage::{self, Entry, recipes};

/// A materialized view that has not been refreshed yet keeps its recipe for later.
pub(super) fn if_ready(recipe: recipes::Waiting) -> Option<Wanted> {
    let recipes::Waiting { table, joins, settings } = recipe;
    build::reader(&Relation::peek(table)?)?;
    Some(Wanted { table, joins, settings, replaces: storage::find(table).map(|entry| entry.built_at), worth: 1.0 })
}

/// Returns how many it built. A failure never ends the restore.
pub fn build_waiting() -> usize {
    let wanted: Vec<Wanted> = recipes::waiting().into_iter().filter_map(if_ready).collect();
    storage::lock_all(&wanted.iter().map(|each| each.table).collect::<Vec<Oid>>());
    recipes::discard(&[]);
    let mut built = 0;
    for batch in plan::batches(wanted, 1) {
        match scope::attempt_writing(|| batch.build(build::build)) {
            Ok(rebuilt) => built += rebuilt.done.len(),
            Err(failure) => Report::new(failure.code, format!("could not build the synopsis of {}", batch.names()))
                .detail(failure.message)
                .hint("CALL est_refresh() tries again.")
                .warn(),
        }
    }
    built
}

/// Stores a synopsis that was built elsewhere. One from a dump is bound to its table's columns while their names are still the dump's.
pub fn import(mut entry: Entry, data: Vec<u8>, is_from_dump: bool) {
    let Some(table) = Some(entry.table).filter(|&table| !relation::is_others_temporary(table)).and_then(Relation::peek)
    else {
        return;
    };
    let data = is_from_dump.then(|| load::adopt(&table, &entry.partners, &data)).flatten().unwrap_or(data);
    storage::lock_all(&[entry.table]);
    storage::replace(entry.clone(), &data);
    // Its joins are known only once it has been loaded.
    entry.joins = Some(joins::known(&entry));
    storage::replace(entry, &data);
}
