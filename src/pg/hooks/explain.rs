//! Has EXPLAIN say that a plan was steered.

use pgrx::pg_sys::{self, ExplainState, PlannedStmt};

use super::Marks;
use crate::pg::text;

/// # Safety
/// `state` is that of an EXPLAIN which is printing this plan.
unsafe fn announce(plan: &PlannedStmt, state: *mut ExplainState) {
    if Marks::of(plan).changes.is_some_and(|changes| changes > 0) {
        // SAFETY: the caller's promise.
        unsafe { pg_sys::ExplainPropertyText(c"Steered".as_ptr(), text::to_c("row estimates by pg_cardest"), state) };
    }
}

#[cfg(feature = "pg18")]
pub(super) use per_plan::*;
#[cfg(not(feature = "pg18"))]
pub(super) use per_query::*;

#[cfg(feature = "pg18")]
mod per_plan {
    use super::*;
    use crate::pg::hooks::own_work;

    static mut NEXT: pg_sys::explain_per_plan_hook_type = None;

    pub unsafe fn install() {
        // SAFETY: a backend has one thread.
        unsafe { NEXT = (&raw mut pg_sys::explain_per_plan_hook).replace(Some(on_plan)) };
    }

    pub fn on_executor_end(_: &pg_sys::QueryDesc) {}

    unsafe extern "C-unwind" fn on_plan(
        plan: *mut PlannedStmt,
        into: *mut pg_sys::IntoClause,
        state: *mut ExplainState,
        text: *const std::ffi::c_char,
        values: pg_sys::ParamListInfo,
        environment: *mut pg_sys::QueryEnvironment,
    ) {
        // SAFETY: the hook's own arguments.
        unsafe {
            if let Some(next) = NEXT {
                next(plan, into, state, text, values, environment);
            }
            own_work(|| announce(&*plan, state));
        }
    }
}

/// Before version 18 there is no hook within a plan's output, but EXPLAIN ends the executor there.
#[cfg(not(feature = "pg18"))]
mod per_query {
    use std::cell::Cell;
    use std::ffi::{c_char, c_int, c_void};

    use pgrx::pg_sys::{IntoClause, ParamListInfo, Query, QueryEnvironment};

    use super::*;
    use crate::pg::hooks::{own_work, when_freed};

    static mut NEXT: pg_sys::ExplainOneQuery_hook_type = None;

    #[derive(Clone, Copy)]
    struct Explaining {
        state: *mut ExplainState,
        text: *const c_char,
    }

    thread_local!(static EXPLAINING: Cell<Option<Explaining>> = const { Cell::new(None) });

    pub unsafe fn install() {
        // SAFETY: a backend has one thread.
        unsafe { NEXT = (&raw mut pg_sys::ExplainOneQuery_hook).replace(Some(on_query)) };
    }

    pub fn on_executor_end(query: &pg_sys::QueryDesc) {
        if let Some(explaining) = EXPLAINING.get().filter(|explaining| explaining.text == query.sourceText) {
            // SAFETY: the state is forgotten before its memory goes, and the text is that EXPLAIN's own.
            own_work(|| unsafe { announce(&*query.plannedstmt, explaining.state) });
        }
    }

    unsafe extern "C-unwind" fn forget(state: *mut c_void) {
        EXPLAINING.set(EXPLAINING.get().filter(|explaining| explaining.state != state.cast()));
    }

    unsafe extern "C-unwind" fn on_query(
        query: *mut Query,
        options: c_int,
        into: *mut IntoClause,
        state: *mut ExplainState,
        text: *const c_char,
        values: ParamListInfo,
        environment: *mut QueryEnvironment,
    ) {
        // SAFETY: the hook's own arguments.
        unsafe {
            when_freed(own_work(|| pg_sys::GetMemoryChunkContext(state.cast())), forget, state.cast());
            let outer = EXPLAINING.replace(Some(Explaining { state, text }));
            NEXT.unwrap_or(standard_ExplainOneQuery)(query, options, into, state, text, values, environment);
            EXPLAINING.set(outer);
        }
    }

    #[cfg(feature = "pg17")]
    unsafe extern "C-unwind" {
        fn standard_ExplainOneQuery(
            query: *mut Query,
            options: c_int,
            into: *mut IntoClause,
            state: *mut ExplainState,
            text: *const c_char,
            values: ParamListInfo,
            environment: *mut QueryEnvironment,
        );
    }

    /// What EXPLAIN does without a hook, which version 17 is the first to export.
    #[cfg(not(feature = "pg17"))]
    #[allow(non_snake_case, reason = "PostgreSQL's name")]
    unsafe extern "C-unwind" fn standard_ExplainOneQuery(
        query: *mut Query,
        options: c_int,
        into: *mut IntoClause,
        state: *mut ExplainState,
        text: *const c_char,
        values: ParamListInfo,
        environment: *mut QueryEnvironment,
    ) {
        use pgrx::pg_sys::{BufferUsage, instr_time};
        unsafe extern "C-unwind" {
            fn pg_plan_query(_: *mut Query, _: *const c_char, _: c_int, _: ParamListInfo) -> *mut PlannedStmt;
            fn ExplainOnePlan(
                _: *mut PlannedStmt,
                _: *mut IntoClause,
                _: *mut ExplainState,
                _: *const c_char,
                _: ParamListInfo,
                _: *mut QueryEnvironment,
                _: *const instr_time,
                _: *const BufferUsage,
            );
        }
        // SAFETY: the hook's own arguments, and counters that outlive the call.
        unsafe {
            let (before, start) = (pg_sys::pgBufferUsage, std::time::Instant::now());
            let plan = pg_plan_query(query, text, options, values);
            let time = start.elapsed();
            #[cfg(feature = "pg15")]
            let time = instr_time { tv_sec: time.as_secs() as _, tv_nsec: time.subsec_nanos().into() };
            #[cfg(feature = "pg16")]
            let time = instr_time { ticks: time.as_nanos() as _ };
            let mut buffers = BufferUsage::default();
            own_work(|| pg_sys::BufferUsageAccumDiff(&mut buffers, &raw const pg_sys::pgBufferUsage, &before));
            let buffers = if (*state).buffers { &raw const buffers } else { std::ptr::null() };
            ExplainOnePlan(plan, into, state, text, values, environment, &time, buffers);
        }
    }
}
