//! What a dump holds in place of a synopsis: the names of its table and of its joins' columns, and no value.
//!
//! The table `recipes` is empty but for the time of a restore. `pg_dump` is told to add the recipes
//! of the moment to it, and ends its script with a REFRESH that builds from them.

use serde::{Deserialize, Serialize};

use super::{Entry, Join, Key, Setting, location};
use crate::pg::relation::direct::{Direct, Filter, Tuple};
use crate::pg::relation::lock::Wait;
use crate::pg::{Oid, relation};

/// A restored recipe, in the OIDs and column numbers of this database.
pub struct Waiting {
    pub table: Oid,
    pub joins: Vec<Join>,
    pub settings: Vec<Setting>,
}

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
    fn find(row: &Tuple) -> Option<Waiting> {
        let recipe: Self = serde_json::from_str(&row.text(0)?).ok()?;
        let found = |[left, right]: &[NamedKey; 2]| Some(Join::between(&left.find()?, &right.find()?));
        let joins = recipe.joins.iter().filter_map(found).collect();
        Some(Waiting { table: relation::find(&recipe.schema, &recipe.table)?, joins, settings: recipe.settings })
    }
}

/// The recipe of each synopsis, as JSON. No table is locked, so one that is left out of a dump cannot hold it up.
pub fn current() -> Vec<String> {
    super::list().into_iter().filter_map(Recipe::of).filter_map(|recipe| serde_json::to_string(&recipe).ok()).collect()
}

/// The restored recipes that are still to be built from.
pub fn waiting() -> Vec<Waiting> {
    let mut waiting: Vec<Waiting> = Vec::new();
    if let Some(recipes) = location::own_relation("recipes").and_then(Direct::for_reading) {
        recipes.scan(Filter::default(), |row| waiting.extend(Recipe::find(row)));
    }
    waiting.sort_by_key(|each| each.table.to_u32());
    waiting.dedup_by_key(|each| each.table);
    waiting
}

/// The joins in the recipes of tables that are about to be built, which then need them no more.
pub fn take_joins(tables: &[Oid]) -> Vec<Join> {
    let taken: Vec<Waiting> = waiting().into_iter().filter(|each| tables.contains(&each.table)).collect();
    if !taken.is_empty() {
        discard(tables);
    }
    taken.into_iter().flat_map(|each| each.joins).collect()
}

/// Deletes the recipes of these tables, and those whose table is missing.
pub fn discard(tables: &[Oid]) {
    if let Some(recipes) = location::own_relation("recipes").and_then(Direct::for_writing) {
        recipes.delete(Filter::default(), Wait::No, |row| {
            Recipe::find(row).is_none_or(|each| tables.contains(&each.table))
        });
    }
}
