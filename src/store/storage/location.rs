//! Finds the store, and remembers which tables have a synopsis in it.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use crate::catalog::cache;
use crate::pg::invalidation::{self, Change};
use crate::pg::{Oid, relation};

/// Its name sorts last, because a restore refreshes materialized views in the order of their schemas.
pub const SCHEMA: &str = "zz_cardest";

#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    Pages,
    /// The database has not been updated from release 0.1.0.
    Whole,
}

#[derive(Clone, Copy)]
pub struct Store {
    pub id: Oid,
    pub layout: Layout,
}

#[derive(Default)]
struct Known {
    store: Option<Store>,
    has_synopsis: FxHashMap<Oid, bool>,
    /// What was looked up while this changed may be out of date already.
    changes: u64,
}

thread_local!(static KNOWN: RefCell<Known> = RefCell::default());

pub fn initialize() {
    invalidation::listen(|change| {
        KNOWN.with_borrow_mut(|known| match change {
            Change::Statistics => {}
            Change::Relation(table) if known.store.is_none_or(|store| store.id != table) => {
                known.has_synopsis.remove(&table);
                known.changes += 1;
            }
            _ => *known = Known { changes: known.changes + 1, ..Known::default() },
        });
    });
}

/// One of the extension's relations in its own schema.
pub fn own_relation(name: &str) -> Option<Oid> {
    relation::find(SCHEMA, name).filter(|&id| relation::is_ours(id))
}

/// Without the extension, this costs two misses in the catalog's caches.
pub fn store() -> Option<Store> {
    let find = || {
        let whole = || {
            let tables = relation::beside_function(c"est_synopsis_changed", c"est_synopsis_store");
            tables.into_iter().find(|&id| relation::is_plain_table(id) && relation::is_ours(id))
        };
        let pages = own_relation("synopses").map(|id| Store { id, layout: Layout::Pages });
        pages.or_else(|| whole().map(|id| Store { id, layout: Layout::Whole }))
    };
    let store =
        KNOWN.with_borrow(|known| known.store).or_else(|| remembered(find, |known, store| known.store = store))?;
    cache::store(|| Some(store.id));
    Some(store)
}

pub fn known_to_have_synopsis(table: Oid) -> Option<bool> {
    KNOWN.with_borrow(|known| known.has_synopsis.get(&table).copied())
}

/// Remembers what `has_synopsis` says, until the table or the store changes.
pub fn learn(table: Oid, has_synopsis: impl FnOnce() -> bool) -> bool {
    remembered(has_synopsis, |known, has_one| _ = known.has_synopsis.insert(table, has_one))
}

fn remembered<T: Copy>(look: impl FnOnce() -> T, keep: impl FnOnce(&mut Known, T)) -> T {
    let changes = KNOWN.with_borrow(|known| known.changes);
    let found = look();
    KNOWN.with_borrow_mut(|known| {
        if known.changes == changes {
            keep(known, found);
        }
    });
    found
}
