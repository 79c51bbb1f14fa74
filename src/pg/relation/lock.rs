//! Locks on the rows that one of the extension's tables keeps for users' tables. They are held
//! until the transaction ends, and nothing but the extension asks for them.

use pgrx::pg_sys::{self, Oid};

#[derive(Clone, Copy, PartialEq)]
pub enum Wait {
    Yes,
    No,
}

fn acquire(store: Oid, table: Oid, mode: u32, wait: Wait) -> bool {
    // SAFETY: the tag of `LockDatabaseObject`, which before version 16 has no form that does not wait.
    unsafe {
        let tag = pg_sys::LOCKTAG {
            locktag_field1: pg_sys::MyDatabaseId.to_u32(),
            locktag_field2: store.to_u32(),
            locktag_field3: table.to_u32(),
            locktag_field4: 0,
            locktag_type: pg_sys::LockTagType::LOCKTAG_OBJECT as u8,
            locktag_lockmethodid: pg_sys::DEFAULT_LOCKMETHOD as u8,
        };
        let result = pg_sys::LockAcquire(&tag, mode as pg_sys::LOCKMODE, false, wait == Wait::No);
        pg_sys::AcceptInvalidationMessages();
        result != pg_sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
    }
}

/// Says whether it got the lock.
pub fn rows_of(store: Oid, table: Oid, wait: Wait) -> bool {
    acquire(store, Oid::INVALID, pg_sys::RowExclusiveLock, wait) && acquire(store, table, pg_sys::ExclusiveLock, wait)
}

/// One lock that stands for those of all tables.
pub fn all_rows(store: Oid) {
    acquire(store, Oid::INVALID, pg_sys::ExclusiveLock, Wait::Yes);
}
