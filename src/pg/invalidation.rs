//! Hears of changes to the catalog, from this backend and from others.

use std::cell::Cell;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};

#[derive(Clone, Copy)]
pub enum Change {
    Relation(Oid),
    Statistics,
    Everything,
}

thread_local!(static LISTENER: Cell<fn(Change)> = const { Cell::new(|_| {}) });

/// Call once. `listener` may run inside any catalog access, so it must not make one.
pub fn listen(listener: fn(Change)) {
    #[pg_guard]
    unsafe extern "C-unwind" fn on_relation(_argument: Datum, relation: Oid) {
        LISTENER.get()(if relation == Oid::INVALID { Change::Everything } else { Change::Relation(relation) });
    }
    #[pg_guard]
    unsafe extern "C-unwind" fn on_catalog(_argument: Datum, cache: i32, _hash: u32) {
        LISTENER.get()(if cache == SysCacheIdentifier::ENUMOID as i32 {
            Change::Everything
        } else {
            Change::Statistics
        });
    }
    LISTENER.set(listener);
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

/// Tells every backend, standbys included, that the relation has changed, once this transaction commits.
pub fn announce(relation: Oid) {
    // SAFETY: takes an OID, and raises an error if it names nothing.
    unsafe { pg_sys::CacheInvalidateRelcacheByRelid(relation) }
}
