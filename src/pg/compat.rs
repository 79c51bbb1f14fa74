//! Every difference between the supported PostgreSQL versions. Each function has the safety
//! conditions of the C function that it calls.

use std::ffi::c_void;

use pgrx::pg_sys::{self, JoinType, Node, Oid};

use super::plan::JoinKind;

pub type Mutator = unsafe extern "C-unwind" fn(*mut Node, *mut c_void) -> *mut Node;

pub unsafe fn mutate_children(node: *mut Node, mutator: Mutator, context: *mut c_void) -> *mut Node {
    // SAFETY: version 15 declares the callback without parameters, and calls it with these two.
    #[cfg(feature = "pg15")]
    let mutator = unsafe { std::mem::transmute::<Mutator, unsafe extern "C-unwind" fn() -> *mut Node>(mutator) };
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::expression_tree_mutator(node, Some(mutator), context);
        #[cfg(not(feature = "pg15"))]
        return pg_sys::expression_tree_mutator_impl(node, Some(mutator), context);
    }
}

pub unsafe fn check_table_privileges(statement: &pg_sys::PlannedStmt) {
    // SAFETY: the lists belong to a finished plan.
    unsafe {
        #[cfg(feature = "pg15")]
        pg_sys::ExecCheckRTPerms(statement.rtable, true);
        #[cfg(not(feature = "pg15"))]
        pg_sys::ExecCheckPermissions(statement.rtable, statement.permInfos, true);
    }
}

pub unsafe fn run_executor(query: *mut pg_sys::QueryDesc) {
    // SAFETY: the caller has started the executor.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        pg_sys::ExecutorRun(query, pg_sys::ScanDirection::ForwardScanDirection, 0, true);
        #[cfg(feature = "pg18")]
        pg_sys::ExecutorRun(query, pg_sys::ScanDirection::ForwardScanDirection, 0);
    }
}

/// Gives a hand-made planner state its range table.
pub unsafe fn adopt_range_table(root: &mut pg_sys::PlannerInfo, parse: &pg_sys::ParseState) {
    // SAFETY: `root.parse` is a valid query.
    unsafe {
        (*root.parse).rtable = parse.p_rtable;
        #[cfg(not(feature = "pg15"))]
        {
            (*root.parse).rteperminfos = parse.p_rteperminfos;
            let domain = super::list::make_node::<pg_sys::JoinDomain>(pg_sys::NodeTag::T_JoinDomain);
            root.join_domains = super::list::of([domain]);
        }
    }
}

/// Whether the role has the privilege to ANALYZE a table that it does not own.
pub fn is_granted_maintain(table: Oid, role: Oid) -> bool {
    #[cfg(any(feature = "pg15", feature = "pg16"))]
    let privilege = pg_sys::ACL_NO_RIGHTS;
    #[cfg(any(feature = "pg17", feature = "pg18"))]
    let privilege = pg_sys::ACL_MAINTAIN;
    let mut is_missing = false;
    // SAFETY: takes OIDs, and reports a table that has gone in the flag.
    unsafe {
        pg_sys::pg_class_aclcheck_ext(table, role, privilege as pg_sys::AclMode, &mut is_missing)
            == pg_sys::AclResult::ACLCHECK_OK
    }
}

pub fn owns_database(role: Oid) -> bool {
    // SAFETY: the current database exists.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::pg_database_ownercheck(pg_sys::MyDatabaseId, role);
        #[cfg(not(feature = "pg15"))]
        return pg_sys::object_ownercheck(pg_sys::DatabaseRelationId, pg_sys::MyDatabaseId, role);
    }
}

pub unsafe fn attribute<'a>(descriptor: pg_sys::TupleDesc, index: usize) -> &'a pg_sys::FormData_pg_attribute {
    // SAFETY: the caller keeps `index` below `natts`.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        return &*(*descriptor).attrs.as_ptr().add(index);
        #[cfg(feature = "pg18")]
        return &*pg_sys::TupleDescAttr(descriptor, index as i32);
    }
}

/// The kind of join, and whether the plan has its sides swapped.
pub fn join_kind(kind: JoinType::Type) -> (JoinKind, bool) {
    match kind {
        JoinType::JOIN_LEFT => (JoinKind::Left, false),
        JoinType::JOIN_RIGHT => (JoinKind::Left, true),
        JoinType::JOIN_FULL => (JoinKind::Full, false),
        JoinType::JOIN_SEMI => (JoinKind::Semi, false),
        JoinType::JOIN_ANTI => (JoinKind::Anti, false),
        #[cfg(not(feature = "pg15"))]
        JoinType::JOIN_RIGHT_ANTI => (JoinKind::Anti, true),
        #[cfg(feature = "pg18")]
        JoinType::JOIN_RIGHT_SEMI => (JoinKind::Semi, true),
        _ => (JoinKind::Inner, false),
    }
}

/// Before version 18 a set operation reads one input, in which this column marks each row's side.
pub fn set_operation_flag(node: &pg_sys::SetOp) -> Option<i16> {
    #[cfg(not(feature = "pg18"))]
    return Some(node.flagColIdx);
    #[cfg(feature = "pg18")]
    return node.plan.righttree.is_null().then_some(0);
}

/// The comparisons of a query's window functions that the planner has taken from the level above, to stop early.
#[cfg(any(feature = "pg15", feature = "pg16"))]
pub unsafe fn run_conditions(query: &pg_sys::Query) -> Vec<*mut pg_sys::Expr> {
    use super::list::pointers;
    // SAFETY: a list of window clauses, each with a list of expressions.
    unsafe {
        pointers::<pg_sys::WindowClause>(query.windowClause)
            .flat_map(|window| pointers((*window).runCondition))
            .collect()
    }
}

/// Since version 17 each function keeps its own, in parts.
#[cfg(any(feature = "pg17", feature = "pg18"))]
pub unsafe fn run_conditions(query: &pg_sys::Query) -> Vec<*mut pg_sys::Expr> {
    use super::list::pointers;
    let mut conditions = Vec::new();
    // SAFETY: a target is read as a window function only if its tag says so. The rest is `create_one_window_path`'s.
    unsafe {
        let targets = pointers::<pg_sys::TargetEntry>(query.targetList).map(|target| (*target).expr);
        for call in targets.filter(|&expr| (*expr).type_ == pg_sys::NodeTag::T_WindowFunc) {
            for parts in pointers::<pg_sys::WindowFuncRunCondition>((*call.cast::<pg_sys::WindowFunc>()).runCondition) {
                let pg_sys::WindowFuncRunCondition { opno, inputcollid, wfunc_left, arg, .. } = *parts;
                let (left, right) = if wfunc_left { (call, arg) } else { (arg, call) };
                let made = pg_sys::make_opclause(opno, pg_sys::BOOLOID, false, left, right, Oid::INVALID, inputcollid);
                pg_sys::set_opfuncid(made.cast());
                conditions.push(made);
            }
        }
    }
    conditions
}

/// C's `make_simple_restrictinfo`.
pub unsafe fn restriction(root: *mut pg_sys::PlannerInfo, clause: *mut pg_sys::Expr) -> *mut pg_sys::RestrictInfo {
    let none = std::ptr::null_mut();
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::make_restrictinfo(root, clause, true, false, false, 0, none, none, none);
        #[cfg(not(feature = "pg15"))]
        return pg_sys::make_restrictinfo(root, clause, true, false, false, false, 0, none, none, none);
    }
}

pub fn may_use_schema(schema: Oid, role: Oid) -> bool {
    let usage = pg_sys::ACL_USAGE as pg_sys::AclMode;
    // SAFETY: these take OIDs.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::pg_namespace_aclcheck(schema, role, usage) == pg_sys::AclResult::ACLCHECK_OK;
        #[cfg(not(feature = "pg15"))]
        return pg_sys::object_aclcheck(pg_sys::NamespaceRelationId, schema, role, usage)
            == pg_sys::AclResult::ACLCHECK_OK;
    }
}

pub unsafe fn handle_signal(signal: i32, handler: unsafe extern "C-unwind" fn(i32)) {
    // SAFETY: the caller's promise that the handler is safe in a signal context.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        pg_sys::pqsignal(signal, Some(handler));
        #[cfg(feature = "pg18")]
        pg_sys::pqsignal_be(signal, Some(handler));
    }
}

/// Makes `vacuum_delay_point` pause as `vacuum_cost_delay` and `vacuum_cost_limit` ask.
pub fn start_cost_delay() {
    // SAFETY: what VACUUM does as it starts.
    unsafe {
        #[cfg(feature = "pg15")]
        (pg_sys::VacuumCostActive = pg_sys::VacuumCostDelay > 0.0);
        #[cfg(not(feature = "pg15"))]
        pg_sys::VacuumUpdateCosts();
    }
}

pub fn holds_lock(tag: &pg_sys::LOCKTAG, mode: pg_sys::LOCKMODE) -> bool {
    // SAFETY: looks the tag up in the backend's own table.
    unsafe {
        #[cfg(any(feature = "pg15", feature = "pg16"))]
        return pg_sys::LockHeldByMe(tag, mode);
        #[cfg(any(feature = "pg17", feature = "pg18"))]
        return pg_sys::LockHeldByMe(tag, mode, false);
    }
}
