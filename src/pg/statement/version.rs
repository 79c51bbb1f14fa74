//! What differs between versions in the trees of statements that write. Each function takes valid nodes.

use pgrx::pg_sys::{self, MergeAction, Node, Query};

use crate::pg::list;

/// The rows that an action of a MERGE is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Match {
    Both,
    OnlySource,
    OnlyTarget,
}

pub fn match_of(action: &MergeAction) -> Match {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    return if action.matched { Match::Both } else { Match::OnlySource };
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    return match action.matchKind {
        pg_sys::MergeMatchKind::MERGE_WHEN_MATCHED => Match::Both,
        pg_sys::MergeMatchKind::MERGE_WHEN_NOT_MATCHED_BY_TARGET => Match::OnlySource,
        _ => Match::OnlyTarget,
    };
}

/// The range table entry that a MERGE reads its target's rows from.
pub fn merge_target(query: &Query) -> i32 {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    return query.resultRelation;
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    return query.mergeTargetRelation;
}

/// What tells a matched row of the target from one that has no source; null if there are none of those.
pub fn take_match_test(_query: &mut Query) -> *mut Node {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    return std::ptr::null_mut();
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    return std::mem::take(&mut _query.mergeJoinCondition);
}

/// From version 16, a column says which outer joins may have made it NULL.
pub unsafe fn padded_by(node: *mut Node, _relation: i32, _join: i32) -> *mut Node {
    #[cfg(feature = "pg15")]
    return node;
    // SAFETY: the caller's promise.
    #[cfg(not(feature = "pg15"))]
    return unsafe {
        pg_sys::add_nulling_relids(node, pg_sys::bms_make_singleton(_relation), pg_sys::bms_make_singleton(_join))
    };
}

/// Whether only a statement that writes can compute the node.
pub fn needs_write(_tag: pg_sys::NodeTag) -> bool {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    return false;
    #[cfg(feature = "pg17")]
    return _tag == pg_sys::NodeTag::T_MergeSupportFunc;
    #[cfg(feature = "pg18")]
    return matches!(_tag, pg_sys::NodeTag::T_MergeSupportFunc | pg_sys::NodeTag::T_ReturningExpr);
}

/// Leaves a plan with no privilege to ask for.
pub unsafe fn forget_privileges(plan: &mut pg_sys::PlannedStmt) {
    // SAFETY: a list of range table entries.
    unsafe {
        #[cfg(feature = "pg15")]
        list::pointers::<pg_sys::RangeTblEntry>(plan.rtable).for_each(|entry| (*entry).requiredPerms = 0);
        #[cfg(not(feature = "pg15"))]
        {
            list::pointers::<pg_sys::RangeTblEntry>(plan.rtable).for_each(|entry| (*entry).perminfoindex = 0);
            plan.permInfos = std::ptr::null_mut();
        }
    }
}
