//! Readers' locks that make nobody wait for long.

use pgrx::pg_sys::{self, Oid};

use crate::pg::relation::Relation;

const SHARE_LOCK: pg_sys::LOCKMODE = pg_sys::AccessShareLock as pg_sys::LOCKMODE;

/// Another transaction holds a table exclusively, or waits to.
pub struct Busy;

/// As `Relation::peek`, but it never waits.
pub fn open_if_free(id: Oid) -> Result<Option<Relation>, Busy> {
    // SAFETY: both take an OID, and the lock that is released is the one that was just taken.
    unsafe {
        if !pg_sys::ConditionalLockRelationOid(id, SHARE_LOCK) {
            return Err(Busy);
        }
        let relation = Relation::peek(id);
        pg_sys::UnlockRelationOid(id, SHARE_LOCK);
        Ok(relation)
    }
}

/// Whether another transaction waits for this one's lock on the table.
pub fn is_awaited(relation: &Relation) -> bool {
    // SAFETY: an open relation holds this lock.
    unsafe { pg_sys::LockHasWaitersRelation(relation.pointer(), SHARE_LOCK) }
}
