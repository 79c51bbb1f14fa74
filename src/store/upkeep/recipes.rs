//! What a dump holds in place of a synopsis: the names of its table and of its joins' columns, and no value.
//!
//! The table `recipes` is empty but for the time of a restore. `pg_dump` is told to add the recipes
//! of the moment to it, and ends its script with a REFRESH that builds from them.

use serde::{Deserialize, Serialize};

use super::plan::{self, Wanted};
use crate::pg::error::{Code, Report};
use crate::pg::relation::direct::{Direct, Filter, Tuple};
use crate::pg::relation::lock::Wait;
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, scope};
use crate::store::build;
use crate::store::storage::{self, Entry, Join, Key, Setting};

#[derive(Serialize, Deserialize)]
struct Recipe {
    schema: String,
    table: String,
    #[serde(default)]
    joins: Vec<[NamedKey; 2]>,
    #[serde(default)]
    settings: Vec<Setting>,
}

#[derive(Serialize, Deserialize)]
struct NamedKey {
    schema: String,
    table: String,
    columns: Vec<String>,
}

/// Nothing for a table that no dump would hold.
fn dumped_schema(table: Oid) -> Option<String> {
    relation::schema_of(table).filter(|_| !relation::is_temporary(table))
}

impl NamedKey {
    fn of(key: &Key) -> Option<Self> {
        let columns =
            key.columns.iter().map(|&number| relation::column_name(key.table, number)).collect::<Option<_>>()?;
        Some(Self { schema: dumped_schema(key.table)?, table: relation::name_of(key.table), columns })
    }

    fn find(&self) -> Option<Key> {
        let table = relation::find(&self.schema, &self.table)?;
        let columns = self.columns.iter().map(|name| relation::column_number(table, name)).collect::<Option<_>>()?;
        Some(Key { table, columns }).filter(|_| !self.columns.is_empty())
    }
}

impl Recipe {
    fn of(entry: Entry) -> Option<Self> {
        let named = |join: &Join| Some([NamedKey::of(&join.0)?, NamedKey::of(&join.1)?]);
        let joins = entry.joins.iter().flatten().filter_map(named).collect();
        Some(Self {
            schema: dumped_schema(entry.table)?,
            table: relation::name_of(entry.table),
            joins,
            settings: entry.settings,
        })
    }

    /// Nothing if its table was not restored. Joins to tables that were not are left out.
    fn wanted(row: &Tuple) -> Option<Wanted> {
        let recipe: Self = serde_json::from_str(&row.text(0)?).ok()?;
        let found = |[left, right]: &[NamedKey; 2]| Some(Join::between(&left.find()?, &right.find()?));
        let joins = recipe.joins.iter().filter_map(found).collect();
        Some(Wanted { table: relation::find(&recipe.schema, &recipe.table)?, joins, settings: recipe.settings })
    }
}

/// The recipe of each synopsis, as JSON. No table is locked, so one that is left out of a dump cannot hold it up.
pub fn current() -> Vec<String> {
    storage::list()
        .into_iter()
        .filter_map(Recipe::of)
        .filter_map(|recipe| serde_json::to_string(&recipe).ok())
        .collect()
}

/// The restored recipes that are still to be built from.
pub(super) fn waiting() -> Vec<Wanted> {
    let mut wanted: Vec<Wanted> = Vec::new();
    if let Some(recipes) = storage::own_relation("recipes").and_then(Direct::for_reading) {
        recipes.scan(Filter::default(), |row| wanted.extend(Recipe::wanted(row)));
    }
    wanted.sort_by_key(|each| each.table.to_u32());
    wanted.dedup_by_key(|each| each.table);
    wanted
}

pub fn waiting_tables() -> Vec<Oid> {
    waiting().into_iter().map(|each| each.table).collect()
}

/// The joins in the recipes of tables that are about to be built, which then need them no more.
pub fn take_joins(tables: &[Oid]) -> Vec<Join> {
    let taken: Vec<Wanted> = waiting().into_iter().filter(|each| tables.contains(&each.table)).collect();
    if !taken.is_empty() {
        discard(tables);
    }
    taken.into_iter().flat_map(|each| each.joins).collect()
}

/// Deletes the recipes of these tables, and those whose table is missing.
pub fn discard(tables: &[Oid]) {
    if let Some(recipes) = storage::own_relation("recipes").and_then(Direct::for_writing) {
        recipes.delete(Filter::default(), Wait::No, |row| {
            Recipe::wanted(row).is_none_or(|each| tables.contains(&each.table))
        });
    }
}

/// A materialized view that has not been refreshed yet keeps its recipe for later.
pub(super) fn is_ready(table: Oid) -> bool {
    Relation::peek(table).is_some_and(|relation| relation.is_populated())
}

/// Builds what a restore has asked for, and returns how many synopses. A failure never ends the restore.
pub fn build_waiting() -> i64 {
    let wanted: Vec<Wanted> = waiting().into_iter().filter(|each| is_ready(each.table)).collect();
    let mut done: Vec<Oid> = Vec::new();
    storage::lock_all(&wanted.iter().map(|each| each.table).collect::<Vec<_>>());
    for batch in plan::batches(&wanted) {
        match scope::attempt_writing(|| batch.with_settings(|| build::build(&batch.tables, batch.joins.clone()))) {
            Ok(built) => done.extend(built.iter().map(|built| built.table)),
            Err(failure) => Report::new(
                Code::ERRCODE_WARNING,
                format!("could not build the synopsis of {}", relation::name_of(batch.tables[0])),
            )
            .detail(failure.message)
            .hint("CALL est_refresh() tries again.")
            .warn(),
        }
    }
    discard(&done);
    done.len() as i64
}
