//! From text to a finished plan, by PostgreSQL's own parser and planner.

mod analyse;
mod conditions;
mod merge;
mod nodes;
mod parse;
mod prepared;
mod refusal;
mod scanner;
mod version;
mod writes;

use std::ffi::c_char;
use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Oid};

use super::hooks::{Steering, with_steering};
use super::plan::Plan;
use super::{compat, list, text};
pub use analyse::{Analysed, Planning, Trial};
pub use conditions::{Place, display_width};
pub use parse::{Parsed, parse, parse_own};
pub use prepared::Execution;
pub use scanner::{Token, tokens};
pub use writes::Partners;

/// The plan of a SELECT.
#[derive(Clone, Copy)]
pub struct Statement {
    planned: NonNull<pg_sys::PlannedStmt>,
    source: *const c_char,
    values: pg_sys::ParamListInfo,
    stands_in: bool,
    steering: Steering,
}

/// A type's name for a cast that cuts no value short, as `character` would.
pub fn type_sql(type_id: Oid) -> String {
    // SAFETY: takes an OID, and returns a C string.
    unsafe { text::from_c(pg_sys::format_type_with_typemod(type_id, -1)).unwrap_or_default() }
}

/// Raises the type's own error if the text is no value of it.
pub fn require_value(written: &str, type_id: Oid) {
    let (mut input, mut parameter) = (Oid::INVALID, Oid::INVALID);
    // SAFETY: the type's input function, with the parameter that the catalog gives for it.
    unsafe {
        pg_sys::getTypeInputInfo(type_id, &mut input, &mut parameter);
        pg_sys::OidInputFunctionCall(input, text::to_c(written), parameter, -1);
    }
}

impl Statement {
    fn fields(&self) -> &pg_sys::PlannedStmt {
        // SAFETY: the planner's result.
        unsafe { self.planned.as_ref() }
    }

    /// Raises the error that EXPLAIN would, by starting the executor as it does. That cannot be
    /// done while a parameter lacks its value, and then only the tables are checked.
    pub fn check_privileges(&self, lacks_values: bool) {
        // SAFETY: the sequence of EXPLAIN, on a finished plan.
        unsafe {
            if lacks_values {
                compat::check_table_privileges(self.fields());
            } else {
                let jit = std::mem::take(&mut (*self.planned.as_ptr()).jitFlags);
                let query = self.describe(pg_sys::None_Receiver, 0);
                pg_sys::ExecutorStart(query, pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32);
                pg_sys::ExecutorEnd(query);
                pg_sys::FreeQueryDesc(query);
                (*self.planned.as_ptr()).jitFlags = jit;
            }
            // A read-only transaction refuses any plan that asks for more than SELECT.
            if self.stands_in {
                version::forget_privileges(&mut *self.planned.as_ptr());
            }
        }
    }

    /// Starts the executor and gives it to `work`, which must run it. What the statement's functions plan is steered as
    /// the statement was, and none of it is recorded as the user's.
    ///
    /// # Safety
    /// `receiver` is valid until this returns.
    pub(super) unsafe fn execute<T>(
        &self,
        receiver: *mut pg_sys::DestReceiver,
        instrument: i32,
        work: impl FnOnce(*mut pg_sys::QueryDesc) -> T,
    ) -> T {
        // SAFETY: the executor's usual sequence.
        with_steering(self.steering, || unsafe {
            let query = self.describe(receiver, instrument);
            pg_sys::ExecutorStart(query, 0);
            let result = work(query);
            pg_sys::ExecutorFinish(query);
            pg_sys::ExecutorEnd(query);
            pg_sys::FreeQueryDesc(query);
            result
        })
    }

    /// # Safety
    /// `receiver` is valid for as long as the result is used.
    unsafe fn describe(&self, receiver: *mut pg_sys::DestReceiver, instrument: i32) -> *mut pg_sys::QueryDesc {
        // SAFETY: a SQL function always has an active snapshot.
        unsafe {
            let snapshot = pg_sys::GetActiveSnapshot();
            pg_sys::CreateQueryDesc(
                self.planned.as_ptr(),
                self.source,
                snapshot,
                null_mut(),
                receiver,
                self.values,
                null_mut(),
                instrument,
            )
        }
    }

    pub fn root(&self) -> Plan {
        // SAFETY: a planned SELECT has a tree.
        unsafe { Plan::new(self.fields().planTree) }.expect("a SELECT has a plan")
    }

    pub fn has_subplans(&self) -> bool {
        !self.fields().subplans.is_null()
    }

    /// By a SubPlan's id, which counts from 1.
    pub fn subplan(&self, id: i32) -> Option<Plan> {
        // SAFETY: a list of plans, in which unused ones are null.
        unsafe { Plan::new(list::pointers(self.fields().subplans).nth(usize::try_from(id - 1).ok()?)?) }
    }

    /// In the planner's units.
    pub fn cost(&self) -> f64 {
        // SAFETY: a planned SELECT has a tree.
        unsafe { (*self.fields().planTree).total_cost }
    }

    fn entries(&self) -> impl ExactSizeIterator<Item = *mut pg_sys::RangeTblEntry> {
        // SAFETY: a list of range table entries.
        unsafe { list::pointers(self.fields().rtable) }
    }

    pub fn range_size(&self) -> i32 {
        self.entries().len() as i32
    }

    /// By a relation's number, which counts from 1.
    fn entry(&self, relation: i32) -> Option<&pg_sys::RangeTblEntry> {
        // SAFETY: a valid entry.
        unsafe { self.entries().nth(usize::try_from(relation - 1).ok()?)?.as_ref() }
    }

    pub fn table(&self, relation: i32) -> Option<Oid> {
        self.entry(relation).filter(|entry| entry.rtekind == pg_sys::RTEKind::RTE_RELATION).map(|entry| entry.relid)
    }

    pub fn alias(&self, relation: i32) -> Option<String> {
        // SAFETY: an entry's `eref` is always set.
        unsafe { text::from_c((*self.entry(relation)?.eref).aliasname) }
    }

    /// (child, parent) for each partition or inheriting table in the range table.
    pub fn inheritance(&self) -> Vec<(i32, i32)> {
        // SAFETY: a list of AppendRelInfos.
        let links =
            unsafe { list::pointers::<pg_sys::AppendRelInfo>(self.fields().appendRelations).map(|link| &*link) };
        links
            .filter(|link| link.parent_reloid != Oid::INVALID)
            .map(|link| (link.child_relid as i32, link.parent_relid as i32))
            .collect()
    }
}
