//! Builds the synopses that a restore has brought recipes for.

use super::plan::{self, Wanted};
use crate::pg::error::Report;
use crate::pg::relation::Relation;
use crate::pg::{Oid, scope};
use crate::store::build;
use crate::store::storage::{self, recipes};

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
    for batch in plan::batches(wanted) {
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
