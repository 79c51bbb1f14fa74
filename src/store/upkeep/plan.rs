//! Builds that nobody typed, each with the joins and the settings of the one before it.

use std::ffi::{CStr, CString};

use crate::pg::{Oid, scope};
use crate::store::storage::{BUILD_SETTINGS, Join, Setting};
use cardest_core::data::predicate::equivalence_classes;

/// A table whose synopsis is to be built.
pub struct Wanted {
    pub table: Oid,
    pub joins: Vec<Join>,
    pub settings: Vec<Setting>,
}

/// Tables that are built together.
pub struct Batch {
    /// In the order of their OIDs.
    pub tables: Vec<Oid>,
    pub joins: Vec<Join>,
    settings: Vec<Setting>,
}

/// Joined tables share a batch, unless their settings differ. A batch comes where its first table does.
pub fn batches(wanted: &[Wanted]) -> Vec<Batch> {
    let place_of = |table: Oid| wanted.iter().position(|other| other.table == table);
    let mut pairs: Vec<(usize, usize)> = (0..wanted.len()).map(|place| (place, place)).collect();
    for join in wanted.iter().flat_map(|each| &each.joins) {
        let places = place_of(join.0.table).zip(place_of(join.1.table));
        pairs.extend(places.filter(|&(left, right)| wanted[left].settings == wanted[right].settings));
    }
    let mut groups = equivalence_classes(pairs);
    groups.sort_by_key(|group| group.iter().min().copied());
    let batch = |group: Vec<usize>| {
        let mut tables: Vec<Oid> = group.iter().map(|&place| wanted[place].table).collect();
        tables.sort_unstable_by_key(|table| table.to_u32());
        let joins = group.iter().flat_map(|&place| wanted[place].joins.clone()).collect();
        Batch { tables, joins, settings: wanted[group[0]].settings.clone() }
    };
    groups.into_iter().map(batch).collect()
}

impl Batch {
    /// A dump can name any setting, so only those of a build are taken.
    pub fn with_settings<T>(&self, work: impl FnOnce() -> T) -> T {
        let known = |setting: &Setting| {
            let name = BUILD_SETTINGS.into_iter().find(|name| name.to_bytes() == setting.name.as_bytes())?;
            Some((name, CString::new(setting.value.clone()).ok()?))
        };
        let owned: Vec<(&CStr, CString)> = self.settings.iter().filter_map(known).collect();
        scope::with_settings(&owned.iter().map(|(name, value)| (*name, value.as_c_str())).collect::<Vec<_>>(), work)
    }
}
