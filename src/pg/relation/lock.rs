//! Locks on the rows that one of the extension's tables keeps for users' tables. They are held
//! until the transaction ends, and nothing but the extension asks for them.

use pgrx::pg_sys::{self, Oid};

use crate::pg::compat;

#[derive(Clone, Copy, PartialEq)]
pub enum Wait {
    Yes,
    No,
}

/// The tag of `LockDatabaseObject`, which before version 16 has no form that does not wait. No
/// extension has a table's OID, so it is no real object's tag, yet `pg_describe_object` takes it.
fn tag(table: Oid) -> pg_sys::LOCKTAG {
    pg_sys::LOCKTAG {
        // SAFETY: reads the backend's state.
        locktag_field1: unsafe { pg_sys::MyDatabaseId }.to_u32(),
        locktag_field2: pg_sys::ExtensionRelationId.to_u32(),
        locktag_field3: table.to_u32(),
        locktag_field4: 0,
        locktag_type: pg_sys::LockTagType::LOCKTAG_OBJECT as u8,
        locktag_lockmethodid: pg_sys::DEFAULT_LOCKMETHOD as u8,
    }
}

fn acquire(table: Oid, mode: u32, wait: Wait) -> bool {
    // SAFETY: the tag outlives the call.
    unsafe {
        let result = pg_sys::LockAcquire(&tag(table), mode as pg_sys::LOCKMODE, false, wait == Wait::No);
        pg_sys::AcceptInvalidationMessages();
        result != pg_sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
    }
}

/// Says whether it got the lock.
pub fn rows_of(store: Oid, table: Oid, wait: Wait) -> bool {
    compat::holds_lock(&tag(store), pg_sys::ExclusiveLock as pg_sys::LOCKMODE)
        || (acquire(store, pg_sys::RowExclusiveLock, wait) && acquire(table, pg_sys::ExclusiveLock, wait))
}

/// One lock that stands for those of all tables.
pub fn all_rows(store: Oid) {
    acquire(store, pg_sys::ExclusiveLock, Wait::Yes);
}
