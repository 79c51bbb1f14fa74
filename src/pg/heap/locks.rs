//! Readers' locks that make nobody wait for long.

use pgrx::pg_sys::{self, Oid};

use crate::pg::relation::Relation;

const SHARE_LOCK: pg_sys::LOCKMODE = pg_sys::AccessShareLock as pg_sys::LOCKMODE;

/// Another transaction holds a table exclusively, or waits to.
pub struct Busy(pub Oid);

/// As `Relation::peek`, but it never waits.
pub fn open_if_free(id: Oid) -> Result<Option<Relation>, Busy> {
    // SAFETY: both take an OID, and the lock that is released is the one that was just taken.
    unsafe {
        if !pg_sys::ConditionalLockRelationOid(id, SHARE_LOCK) {
            return Err(Busy(id));
        }
        let relation = Relation::peek(id);
        pg_sys::UnlockRelationOid(id, SHARE_LOCK);
        Ok(relation)
    }
}

/// Whether another transaction waits for a lock on the table that a reader's keeps from it.
/// `LockHasWaiters` cannot tell: it crashes on a lock that was taken by the fast path, as a reader's is.
pub fn is_awaited(relation: &Relation) -> bool {
    // SAFETY: the processes and the locks that they point to are in shared memory, which is never freed.
    // Read without a lock they may be out of date, which at worst gives one wrong answer.
    unsafe {
        let (processes, count) = ((*pg_sys::ProcGlobal).allProcs, (*pg_sys::ProcGlobal).allProcCount as usize);
        (0..count).map(|place| processes.add(place)).any(|process| {
            let lock = (&raw const (*process).waitLock).read_volatile();
            let mode = (&raw const (*process).waitLockMode).read_volatile();
            !lock.is_null() && mode == pg_sys::AccessExclusiveLock as pg_sys::LOCKMODE && {
                let tag = (&raw const (*lock).tag).read_volatile();
                tag.locktag_type == pg_sys::LockTagType::LOCKTAG_RELATION as u8
                    && tag.locktag_field1 == pg_sys::MyDatabaseId.to_u32()
                    && tag.locktag_field2 == relation.id().to_u32()
            }
        })
    }
}
