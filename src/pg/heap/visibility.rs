//! Whether rows that were read under one snapshot are still what a later one would see.

use pgrx::pg_sys::{self, TransactionId};
use rustc_hash::{FxHashMap, FxHashSet};

pub fn has_snapshot() -> bool {
    // SAFETY: reads the backend's state.
    unsafe { pg_sys::ActiveSnapshotSet() }
}

/// The transactions that had written rows in the blocks that were read, and had not finished.
#[derive(Default)]
pub struct Unsettled {
    own: FxHashSet<TransactionId>,
    /// With how many rows each had written.
    others: FxHashMap<TransactionId, u32>,
}

impl Unsettled {
    pub(super) fn note(&mut self, row: &pg_sys::HeapTupleHeaderData, is_visible: bool) {
        // A frozen row's writer is long gone, and an aborted one's no longer matters.
        if u32::from(row.t_infomask) & pg_sys::HEAP_XMIN_INVALID != 0 {
            return;
        }
        // SAFETY: a row on a page has the heap's form of the header, and a read has an active snapshot.
        unsafe {
            let writer = row.t_choice.t_heap.t_xmin;
            if pg_sys::TransactionIdIsCurrentTransactionId(writer) {
                self.own.insert(writer);
            } else if !is_visible && pg_sys::XidInMVCCSnapshot(writer, pg_sys::GetActiveSnapshot()) {
                *self.others.entry(writer).or_default() += 1;
            }
        }
    }

    /// Whether the read saw rows of this session's that may since have been rolled back.
    pub fn has_own_ended(&self) -> bool {
        // SAFETY: takes any transaction id.
        self.own.iter().any(|&writer| !unsafe { pg_sys::TransactionIdIsCurrentTransactionId(writer) })
    }

    /// The rows that were hidden then, and whose writers have finished as the active snapshot sees it.
    pub fn rows_settled(&self) -> f64 {
        // SAFETY: there is an active snapshot. An id that is older than it is not looked up.
        let is_running =
            |writer| !has_snapshot() || unsafe { pg_sys::XidInMVCCSnapshot(writer, pg_sys::GetActiveSnapshot()) };
        self.others.iter().filter(|&(&writer, _)| !is_running(writer)).map(|(_, &rows)| f64::from(rows)).sum()
    }
}

/// Changes whenever this session writes.
#[derive(Clone, Copy, PartialEq)]
pub struct OwnWrites {
    last_commit: pg_sys::XLogRecPtr,
    transaction: TransactionId,
    command: pg_sys::CommandId,
}

impl OwnWrites {
    pub fn now() -> Self {
        // SAFETY: these read the backend's state.
        unsafe {
            Self {
                last_commit: pg_sys::XactLastCommitEnd,
                transaction: pg_sys::GetTopTransactionIdIfAny(),
                command: pg_sys::GetCurrentCommandId(false),
            }
        }
    }
}
