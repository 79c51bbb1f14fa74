//! Hears of changes to the catalog, from this backend and from others.

use std::cell::RefCell;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};

#[derive(Clone, Copy)]
pub enum Change {
    Relation(Oid),
    Statistics,
    Everything,
}

thread_local!(static LISTENERS: RefCell<Vec<fn(Change)>> = const { RefCell::new(Vec::new()) });

fn tell(change: Change) {
    LISTENERS.with_borrow(|listeners| listeners.iter().for_each(|listener| listener(change)));
}

/// `listener` may run inside any catalog access, so it must not make one.
pub fn listen(listener: fn(Change)) {
    #[pg_guard]
    unsafe extern "C-unwind" fn on_relation(_argument: Datum, relation: Oid) {
        tell(if relation == Oid::INVALID { Change::Everything } else { Change::Relation(relation) });
    }
    #[pg_guard]
    unsafe extern "C-unwind" fn on_catalog(_argument: Datum, cache: i32, _hash: u32) {
        tell(if cache == SysCacheIdentifier::ENUMOID as i32 { Change::Everything } else { Change::Statistics });
    }
    LISTENERS.with_borrow_mut(|listeners| listeners.push(listener));
    if LISTENERS.with_borrow(Vec::len) > 1 {
        return;
    }
    // SAFETY: the callbacks have the right signatures, and the library is never unloaded.
    unsafe {
        pg_sys::CacheRegisterRelcacheCallback(Some(on_relation), Datum::null());
        for cache in
            [SysCacheIdentifier::STATRELATTINH, SysCacheIdentifier::STATEXTDATASTXOID, SysCacheIdentifier::ENUMOID]
        {
            pg_sys::CacheRegisterSyscacheCallback(cache as i32, Some(on_catalog), Datum::null());
        }
    }
}

/// Tells every backend, standbys included, that the relation has changed, once this transaction
/// commits. This backend hears of it at once, and sees what it has written so far.
pub fn announce(relation: Oid) {
    // SAFETY: the row is one of pg_class, and is used before its release.
    unsafe {
        let row = pg_sys::SearchSysCache1(SysCacheIdentifier::RELOID as i32, relation.into());
        if !row.is_null() {
            pg_sys::CacheInvalidateRelcacheByTuple(row);
            pg_sys::ReleaseSysCache(row);
        }
        pg_sys::CommandCounterIncrement();
    }
}
