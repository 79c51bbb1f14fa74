//! Keeps the synopses. Nothing here checks a privilege: the callers do, on the user's table.
//! Reading needs no snapshot and no planner, and sees all that is committed now.

mod head;
mod join;
mod location;
mod pages;
pub mod recipes;
pub mod whole;

use std::ffi::CStr;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::pg::call::Field;
use crate::pg::relation::direct::{self, Direct, Filter, Tuple};
use crate::pg::relation::lock::{self, Wait};
use crate::pg::{Oid, invalidation, scope};
pub use join::{Join, Key, StoredJoin};
use location::{Layout, Store};
pub use location::{SCHEMA, initialize};

/// The settings that shape a synopsis. A rebuild that nobody typed keeps those that were set for the last build.
pub const BUILD_SETTINGS: [&CStr; 2] = [c"pg_cardest.sample_rows", c"pg_cardest.scan_limit"];
/// Past this many tables, one lock stands for all, as the server's lock table has room for only a few thousand.
const MAX_LOCKS: usize = 256;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    pub name: String,
    pub value: String,
}

/// What is known of a synopsis without reading its data.
#[derive(Clone)]
pub struct Entry {
    pub table: Oid,
    /// Microseconds, as PostgreSQL counts them.
    pub built_at: i64,
    /// The tables that its links lead to, in their order.
    pub partners: Vec<Oid>,
    /// The joins that it was built for; release 0.1.0 did not record them.
    pub joins: Option<Vec<Join>>,
    pub baseline: Vec<f64>,
    pub settings: Vec<Setting>,
    /// The length of its data.
    pub bytes: usize,
    version: i64,
}

/// What is left of a dropped table's synopsis.
struct Orphan {
    table: Oid,
    version: i64,
}

/// A synopsis that has just been built.
pub struct Synopsis<'a> {
    pub partners: Vec<Oid>,
    /// Those that are not of its table are left out.
    pub joins: &'a [Join],
    pub baseline: Vec<f64>,
    pub data: &'a [u8],
}

impl Entry {
    /// As much of this part of the data as there is. Nothing if the synopsis has since been replaced.
    pub fn read(&self, range: Range<usize>) -> Option<Vec<u8>> {
        let range = range.start..range.end.min(self.bytes);
        if range.is_empty() {
            return Some(Vec::new());
        }
        let store = location::store()?;
        let read = if store.layout == Layout::Pages { pages::read } else { whole::read };
        scope::in_scratch_memory(|| read(&Direct::for_reading(store.id)?, self, range))
    }
}

impl Store {
    fn entries(self, table: Option<Oid>) -> Vec<Result<Entry, Orphan>> {
        let entries = if self.layout == Layout::Pages { pages::entries } else { whole::entries };
        scope::in_scratch_memory(|| Direct::for_reading(self.id).map(|store| entries(&store, table)))
            .unwrap_or_default()
    }

    fn delete(self, table: Oid, wait: Wait, is_wanted: impl FnMut(&Tuple) -> bool) -> bool {
        Direct::for_writing(self.id)
            .is_some_and(|store| store.delete(Filter { first: Some(table), second: None }, wait, is_wanted))
    }
}

/// Nothing in a database without the extension.
pub fn id() -> Option<Oid> {
    location::store().map(|store| store.id)
}

/// For the planner, which must not wait: while the store is locked, no table has one. For a table
/// that has none this costs one look in a hash table, after the first time.
pub fn has(table: Oid) -> bool {
    let is_free = || id().is_none_or(Direct::is_free);
    match location::known_to_have_synopsis(table) {
        Some(has_one) => has_one && is_free(),
        None => is_free() && location::learn(table, || find(table).is_some()),
    }
}

pub fn find(table: Oid) -> Option<Entry> {
    location::store()?.entries(Some(table)).into_iter().flatten().next()
}

/// In the order of the tables' OIDs.
pub fn list() -> Vec<Entry> {
    let mut entries: Vec<Entry> =
        location::store().into_iter().flat_map(|store| store.entries(None)).flatten().collect();
    entries.dedup_by_key(|entry| entry.table);
    entries
}

/// Makes other writers of these tables' synopses wait until this transaction ends. Callers that
/// give them in the order of their OIDs cannot deadlock.
pub fn lock_all(tables: &[Oid]) {
    match id() {
        Some(store) if tables.len() > MAX_LOCKS => lock::all_rows(store),
        Some(store) => tables.iter().for_each(|&table| _ = lock::rows_of(store, table, Wait::Yes)),
        None => {}
    }
}

/// The caller holds the table's lock from `lock_all`, as for `replace` and `remove`.
pub fn put(table: Oid, synopsis: Synopsis) {
    let Synopsis { partners, joins, baseline, data } = synopsis;
    let changed =
        |name: &&CStr| Some(Setting { name: name.to_str().ok()?.to_owned(), value: scope::changed_setting(name)? });
    let entry = Entry {
        table,
        built_at: direct::start_time(),
        partners,
        joins: Some(joins.iter().filter(|join| join.tables().contains(&table)).cloned().collect()),
        baseline,
        settings: BUILD_SETTINGS.iter().filter_map(changed).collect(),
        bytes: data.len(),
        version: 0,
    };
    replace(entry, data);
}

pub fn replace(entry: Entry, data: &[u8]) {
    let Some(store) = location::store() else { return };
    scope::in_scratch_memory(|| {
        store.delete(entry.table, Wait::Yes, |_| true);
        let entry = Entry { bytes: data.len(), version: direct::command_stamp(), ..entry };
        let Some(table) = Direct::for_writing(store.id) else { return };
        match store.layout {
            Layout::Pages => pages::insert(&table, &entry, data),
            Layout::Whole => table.insert(&whole::fields(&entry, data)),
        }
        invalidation::announce(entry.table);
    });
}

/// Replaces only a synopsis's data. Does nothing if another transaction is writing it.
pub fn amend(table: Oid, edit: impl FnOnce(&Entry) -> Option<Vec<u8>>) {
    let entry = id().filter(|&store| lock::rows_of(store, table, Wait::No)).and_then(|_| find(table));
    if let Some((data, entry)) = entry.and_then(|entry| Some((edit(&entry)?, entry))) {
        replace(entry, &data);
    }
}

/// Says whether the table had a synopsis.
pub fn remove(table: Oid) -> bool {
    let had_one = find(table).is_some();
    if location::store().is_some_and(|store| store.delete(table, Wait::Yes, |_| true)) {
        invalidation::announce(table);
    }
    had_one
}

/// Removes the synopses of tables that were dropped.
pub fn purge() {
    let Some(store) = location::store() else { return };
    let version = if store.layout == Layout::Pages { pages::version } else { whole::version };
    for orphan in store.entries(None).into_iter().filter_map(Result::err) {
        store.delete(orphan.table, Wait::No, |row| version(row) == Some(orphan.version));
    }
}

/// Gives a REFRESH of the store the rows that it has, and closes it to SQL again, so that a script
/// which refreshes every materialized view changes nothing.
pub fn hand_over(mut each_row: impl FnMut(Vec<Field>)) {
    let pages = location::store().filter(|store| store.layout == Layout::Pages);
    let Some(store) = pages.and_then(|store| Direct::for_reading(store.id)) else { return };
    store.mark_unpopulated();
    store.scan(Filter::default(), |row| {
        scope::in_scratch_memory(|| pages::Part::of(row).into_iter().for_each(|part| each_row(part.fields())));
    });
}
