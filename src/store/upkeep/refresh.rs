//! Chooses the synopses to rebuild.

use std::f64::consts::E;
use std::rc::Rc;

use super::plan::{self, Batch, Wanted};
use super::restore;
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, scope};
use crate::store::Freshness;
use crate::store::build::{self, joins};
use crate::store::storage::{self, Entry, Join, recipes};

/// Each join costs time in a build and room in the synopsis, and any role's statements can suggest one.
const MAX_JOINS_TO_LEARN: usize = 32;

/// The tables that have a synopsis, or had one before a restore, and that the role may ANALYZE.
pub fn tended_tables() -> Vec<Oid> {
    let stored = storage::list().into_iter().map(|entry| entry.table);
    let mut tables: Vec<Oid> = stored.chain(recipes::waiting().iter().map(|each| each.table)).collect();
    tables.retain(|&table| relation::may_analyze(table) && !relation::is_others_temporary(table));
    tables.sort_unstable_by_key(|table| table.to_u32());
    tables.dedup();
    tables
}

fn again(entry: Entry, joins: Vec<Join>, worth: f64) -> Wanted {
    Wanted { table: entry.table, joins, settings: entry.settings, replaces: Some(entry.built_at), worth }
}

/// A rebuild is worth more the more of the table has changed, and the more often it is read.
pub(super) fn if_stale(table: Oid) -> Option<Wanted> {
    scope::in_scratch_memory(|| {
        let (entry, relation) = (storage::find(table)?, Rc::new(Relation::peek(table)?));
        build::reader(&relation)?;
        let changed_share = match Freshness::of(&relation) {
            Ok(freshness) if freshness.is_stale => freshness.rows_changed.max(1.0) / freshness.rows.max(1.0),
            Err(unusable) if unusable.is_fault => 1.0,
            _ => return None,
        };
        Some(again(entry, Vec::new(), changed_share.ln_1p() * (E + relation.scans()).ln()))
    })
}

/// The join's tables, if their synopses lack it and can have it.
pub(super) fn to_learn(join: &Join) -> Vec<Wanted> {
    let entries: Option<Vec<Entry>> = join.tables().into_iter().map(storage::find).collect();
    let entries = entries.filter(|_| joins::is_possible(join)).unwrap_or_default();
    let known: Vec<Vec<Join>> = entries.iter().map(joins::known).collect();
    // A table's join to itself is counted for each key that it has.
    let covers = |other: &Join| other == join || (join.0 == join.1 && [&other.0, &other.1].contains(&&join.0));
    let is_new = known.iter().any(|joins| !joins.iter().any(covers));
    let has_room = known.iter().all(|joins| joins.len() < MAX_JOINS_TO_LEARN);
    // A statement is known to be slow, which counts as much as a table that has wholly changed.
    entries.into_iter().filter(|_| is_new && has_room).map(|entry| again(entry, vec![join.clone()], 1.0)).collect()
}

/// What `est_refresh` is to build, the most useful first.
pub fn due() -> Vec<Batch> {
    let tables = tended_tables();
    let waiting = recipes::waiting().into_iter().filter(|recipe| tables.contains(&recipe.table));
    let mut wanted: Vec<Wanted> = waiting.filter_map(restore::if_ready).collect();
    wanted.extend(tables.into_iter().filter_map(if_stale));
    plan::batches(wanted, plan::MAX_BATCHES)
}
