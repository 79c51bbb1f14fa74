//! Builds that nobody typed, each with the joins and the settings of the one before it.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};

use crate::pg::{Oid, relation, scope};
use crate::store::build::{Built, joins};
use crate::store::storage::{self, BUILD_SETTINGS, Join, Setting};
use cardest_core::data::predicate::equivalence_classes;

/// A table whose synopsis is to be built.
pub struct Wanted {
    pub table: Oid,
    /// Beyond those that its synopsis has.
    pub joins: Vec<Join>,
    pub settings: Vec<Setting>,
    /// When the synopsis that it has now was built.
    pub replaces: Option<i64>,
    pub worth: f64,
}

/// Tables that are built together, in the order of their OIDs.
pub struct Batch(Vec<Wanted>);

pub struct Rebuilt {
    pub done: Vec<Oid>,
    pub failed: Vec<Oid>,
}

/// Each build starts with a pass over the whole store, so past this many, unrelated tables share one.
pub const MAX_BATCHES: usize = 32;

/// Joined tables share a batch, unless their settings differ. The batch that is worth most comes first.
/// There are about `most` at most for each choice of settings.
pub fn batches(wanted: Vec<Wanted>, most: usize) -> Vec<Batch> {
    let mut by_table: BTreeMap<u32, Wanted> = BTreeMap::new();
    for each in wanted {
        match by_table.get_mut(&each.table.to_u32()) {
            Some(known) => {
                known.joins.extend(each.joins);
                known.worth += each.worth;
            }
            None => _ = by_table.insert(each.table.to_u32(), each),
        }
    }
    if by_table.is_empty() {
        return Vec::new();
    }
    let tables: Vec<Oid> = by_table.values().map(|each| each.table).collect();
    let joins = joins::complete(&tables, by_table.values().flat_map(|each| each.joins.clone()).collect());
    let settings = |table: u32| by_table.get(&table).map(|each| &each.settings);
    let joined = joins.iter().map(|join| (join.0.table.to_u32(), join.1.table.to_u32()));
    let together = joined.filter(|&(left, right)| settings(left) == settings(right));
    let groups = equivalence_classes(by_table.keys().map(|&table| (table, table)).chain(together));
    let batch = |group: Vec<u32>| Batch(group.iter().filter_map(|table| by_table.remove(table)).collect());
    let mut batches: Vec<Batch> = groups.into_iter().map(batch).collect();
    batches.sort_by(|left, right| right.worth().total_cmp(&left.worth()));
    merged(batches, tables.len().div_ceil(most))
}

fn merged(batches: Vec<Batch>, most_tables: usize) -> Vec<Batch> {
    let mut merged: Vec<Batch> = Vec::new();
    for batch in batches {
        let last_alike = merged.iter_mut().rfind(|other| other.settings() == batch.settings());
        match last_alike.filter(|other| other.0.len() + batch.0.len() <= most_tables) {
            Some(other) => other.0.extend(batch.0),
            None => merged.push(batch),
        }
    }
    merged.iter_mut().for_each(|batch| batch.0.sort_by_key(|each| each.table.to_u32()));
    merged
}

impl Batch {
    fn worth(&self) -> f64 {
        self.0.iter().map(|each| each.worth).fold(0.0, f64::max)
    }

    fn settings(&self) -> &[Setting] {
        self.0.first().map_or(&[], |first| &first.settings)
    }

    pub fn tables(&self) -> Vec<Oid> {
        self.0.iter().map(|each| each.table).collect()
    }

    pub fn names(&self) -> String {
        self.0.iter().map(|each| relation::display_name(each.table)).collect::<Vec<_>>().join(", ")
    }

    /// Passes over a table that has been rebuilt, forgotten or dropped since it was chosen.
    pub fn build(&self, build: fn(&[Oid], Vec<Join>) -> Vec<Built>) -> Rebuilt {
        storage::lock_all(&self.tables());
        let is_as_found = |each: &&Wanted| {
            relation::may_analyze(each.table) && storage::find(each.table).map(|entry| entry.built_at) == each.replaces
        };
        let tables: Vec<Oid> = self.0.iter().filter(is_as_found).map(|each| each.table).collect();
        let joins = self.0.iter().flat_map(|each| each.joins.clone()).collect();
        let built = self.with_settings(|| build(&tables, joins));
        let (done, failed): (Vec<Oid>, _) =
            tables.iter().partition(|&&table| built.iter().any(|built| built.table == table));
        storage::recipes::discard(&done);
        Rebuilt { done, failed }
    }

    /// A dump can name any setting, so only those of a build are taken.
    fn with_settings<T>(&self, work: impl FnOnce() -> T) -> T {
        let known = |setting: &Setting| {
            let name = BUILD_SETTINGS.into_iter().find(|name| name.to_bytes() == setting.name.as_bytes())?;
            Some((name, CString::new(setting.value.clone()).ok()?))
        };
        let owned: Vec<(&CStr, CString)> = self.settings().iter().filter_map(known).collect();
        scope::with_settings(&owned.iter().map(|(name, value)| (*name, value.as_c_str())).collect::<Vec<_>>(), work)
    }
}
