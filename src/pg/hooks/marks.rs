//! What a finished plan remembers of steering. A plan has no field for an extension's use, but its list
//! of dependencies is copied with it, and an entry for a cache that does not exist matches nothing.

use std::ffi::{CStr, c_char};
use std::hash::BuildHasher;

use pgrx::pg_sys::{self, NodeTag, PlanInvalItem, PlannedStmt, SysCacheIdentifier};

use crate::pg::list;

/// The plan cache drops the plans that depend on an entry of this catalog cache.
const FUNCTIONS: i32 = SysCacheIdentifier::PROCOID as i32;
const CHANGES: i32 = -0xCA4D;

/// A statement without its constants, as `pg_stat_statements` numbers it.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct StatementId(pub i64);

#[derive(Clone, Copy)]
pub struct Marks {
    /// How many estimates steering changed; nothing if it was not tried.
    pub changes: Option<u32>,
}

impl StatementId {
    /// Where `compute_query_id` is off, the text stands in.
    ///
    /// # Safety
    /// `text` is null or a C string.
    pub(super) unsafe fn new(query_id: [u8; 8], text: *const c_char, location: i32) -> Self {
        match i64::from_ne_bytes(query_id) {
            // SAFETY: the caller's promise.
            0 if !text.is_null() => {
                Self(rustc_hash::FxBuildHasher.hash_one((unsafe { CStr::from_ptr(text) }, location)) as i64)
            }
            id => Self(id),
        }
    }

    /// Never zero, which would stand for every function.
    fn hash(self) -> u32 {
        self.0 as u32 | 1
    }
}

impl Marks {
    pub(super) fn of(plan: &PlannedStmt) -> Self {
        // SAFETY: a list of such items.
        let mut items = unsafe { list::pointers::<PlanInvalItem>(plan.invalItems).map(|item| &*item) };
        Self { changes: items.find(|item| item.cacheId == CHANGES).map(|item| item.hashValue) }
    }

    pub(super) fn put(self, plan: &mut PlannedStmt, statement: StatementId) {
        for (cache, hash) in [(FUNCTIONS, statement.hash())].into_iter().chain(self.changes.map(|n| (CHANGES, n))) {
            // SAFETY: the tag names the struct, and the list is in the current memory context.
            unsafe {
                let item = list::make_node::<PlanInvalItem>(NodeTag::T_PlanInvalItem);
                ((*item).cacheId, (*item).hashValue) = (cache, hash);
                plan.invalItems = pg_sys::lappend(plan.invalItems, item.cast());
            }
        }
    }
}

/// Has this connection plan the statement afresh, if it has kept a plan for it.
pub fn replan(statement: StatementId) {
    // SAFETY: what an invalidation message does, which can come at any time.
    unsafe { pg_sys::CallSyscacheCallbacks(FUNCTIONS, statement.hash()) }
}

pub fn replan_all() {
    // SAFETY: it only marks plans as out of date.
    unsafe { pg_sys::ResetPlanCache() }
}
