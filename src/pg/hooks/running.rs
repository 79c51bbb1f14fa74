//! Times statements, and on request counts the rows of their nodes.

use std::cell::RefCell;
use std::ffi::{CStr, c_int, c_void};
use std::time::{Duration, Instant};

use crate::pg::error::Code;
use cardest_core::data::value::mix;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, InstrumentOption, Oid, PlanState, QueryDesc};

use super::arguments::{self, Variable};
use super::{
    Marks, OVERRULED, POLICY, Policy, StatementId, explain, may_start_subtransaction, own_work, planning, when_freed,
};
use crate::pg::plan::Plan;
use crate::pg::{list, relation, scope, text};

// Every statement comes this way, and pgrx's guard around a call would cost more than these do.
unsafe extern "C-unwind" {
    fn InstrAlloc(count: c_int, options: c_int, is_async: bool) -> *mut pg_sys::Instrumentation;
    fn InstrEndLoop(timer: *mut pg_sys::Instrumentation);
    fn standard_ExecutorStart(query: *mut QueryDesc, flags: c_int);
    fn standard_ExecutorEnd(query: *mut QueryDesc);
}

static mut NEXT_START: pg_sys::ExecutorStart_hook_type = None;
static mut NEXT_MESSAGE: pg_sys::emit_log_hook_type = None;
static mut NEXT_END: pg_sys::ExecutorEnd_hook_type = None;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Watch {
    Time,
    /// Counting costs a little for each row.
    TimeAndRows,
}

#[derive(Clone, Copy)]
struct Running {
    query: *mut QueryDesc,
    statement: StatementId,
    role: Oid,
    start: Instant,
}

thread_local!(static RUNNING: RefCell<Vec<Running>> = const { RefCell::new(Vec::new()) });

/// A statement that has run or been cancelled, while its executor is still there.
pub struct Finished<'a> {
    pub statement: StatementId,
    /// Who started it. A cursor may be closed by another.
    pub role: Oid,
    pub time: Duration,
    query: &'a QueryDesc,
}

/// A node of a plan that has run.
pub struct RanNode {
    pub plan: Plan,
    /// The rows of one loop, if they were counted and it ran.
    pub rows: Option<f64>,
    /// Its subplans too.
    pub children: Vec<Self>,
}

pub(super) unsafe fn install() {
    // SAFETY: a backend has one thread.
    unsafe {
        NEXT_START = (&raw mut pg_sys::ExecutorStart_hook).replace(Some(start));
        NEXT_MESSAGE = (&raw mut pg_sys::emit_log_hook).replace(Some(on_message));
        NEXT_END = (&raw mut pg_sys::ExecutorEnd_hook).replace(Some(end));
    }
}

/// A user's own run of a statement that reads some table.
fn watched(query: &QueryDesc, flags: c_int) -> Option<(&'static dyn Policy, StatementId)> {
    let policy = POLICY.get().filter(|policy| policy.is_watching())?;
    // SAFETY: a query has a plan and a text, and the number is a plain variable.
    unsafe {
        let plan = &*query.plannedstmt;
        let is_ours = OVERRULED.get().is_some() || planning::is_steering();
        let is_run = flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as c_int == 0 && pg_sys::ParallelWorkerNumber < 0;
        (is_run && !is_ours && !plan.relationOids.is_null())
            .then(|| (policy, StatementId::new(plan.queryId.to_ne_bytes(), query.sourceText, plan.stmt_location)))
    }
}

unsafe extern "C-unwind" fn start(query: *mut QueryDesc, flags: c_int) {
    // SAFETY: the hook's own arguments. The timer is made as pg_stat_statements would, which shares it.
    unsafe {
        let watched = watched(&*query, flags);
        if watched.is_some_and(|(policy, statement)| own_work(|| policy.watch(statement)) == Watch::TimeAndRows) {
            (*query).instrument_options |= InstrumentOption::INSTRUMENT_ROWS as c_int;
        }
        NEXT_START.unwrap_or(standard_ExecutorStart)(query, flags);
        let Some((_, statement)) = watched else { return };
        let memory = (*(*query).estate).es_query_cxt;
        if (*query).totaltime.is_null() {
            let outer = (&raw mut pg_sys::CurrentMemoryContext).replace(memory);
            (*query).totaltime = InstrAlloc(1, InstrumentOption::INSTRUMENT_ALL as c_int, false);
            pg_sys::CurrentMemoryContext = outer;
        }
        when_freed(memory, forget, query.cast());
        let started = Running { query, statement, role: scope::current_role(), start: Instant::now() };
        own_work(|| RUNNING.with_borrow_mut(|running| running.push(started)));
    }
}

unsafe extern "C-unwind" fn forget(query: *mut c_void) {
    RUNNING.with_borrow_mut(|running| running.retain(|running| running.query != query.cast()));
}

unsafe extern "C-unwind" fn end(query: *mut QueryDesc) {
    let running = RUNNING.with_borrow(|running| running.iter().rfind(|running| running.query == query).copied());
    // SAFETY: the hook's own argument, whose executor is still there, with its timer if it is watched.
    unsafe {
        explain::on_executor_end(&*query);
        if let Some((policy, Running { statement, role, .. })) = POLICY.get().zip(running) {
            InstrEndLoop((*query).totaltime);
            own_work(|| {
                let time = Duration::try_from_secs_f64((*(*query).totaltime).total).unwrap_or_default();
                policy.finished(&Finished { statement, role, time, query: &*query });
            });
        }
        NEXT_END.unwrap_or(standard_ExecutorEnd)(query);
    }
}

/// A cancelled statement never ends its executor, but that is still there while the error is reported.
unsafe extern "C-unwind" fn on_message(message: *mut pg_sys::ErrorData) {
    // SAFETY: the hook's own argument. A statement is in the list only while its executor's memory lasts.
    unsafe {
        let is_cancel = (*message).elevel == pg_sys::PGERROR as c_int
            && (*message).sqlerrcode == Code::ERRCODE_QUERY_CANCELED as c_int;
        if let Some(policy) = POLICY.get().filter(|_| is_cancel) {
            own_work(|| {
                for Running { query, statement, role, start } in RUNNING.take() {
                    // An open cursor that was not being read has no time on its clock.
                    let clock = std::slice::from_raw_parts(
                        (&raw const (*(*query).totaltime).starttime).cast::<u8>(),
                        size_of::<pg_sys::instr_time>(),
                    );
                    if clock.iter().any(|&byte| byte != 0) {
                        policy.cancelled(&Finished { statement, role, time: start.elapsed(), query: &*query });
                    }
                }
            });
        }
        if let Some(next) = NEXT_MESSAGE {
            next(message);
        }
    }
}

impl Finished<'_> {
    fn plan(&self) -> &pg_sys::PlannedStmt {
        // SAFETY: a query has a plan.
        unsafe { &*self.query.plannedstmt }
    }

    pub fn marks(&self) -> Marks {
        Marks::of(self.plan())
    }

    /// Runs `work`, which may use the catalog, so that no error of its own fails the statement.
    pub fn safely<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        may_start_subtransaction().then(|| scope::attempt(work).ok())?
    }

    /// Its own part of the text that the client sent, in the database's encoding.
    pub fn bytes(&self) -> &[u8] {
        let (start, length) = (self.plan().stmt_location.max(0) as usize, self.plan().stmt_len.max(0) as usize);
        // SAFETY: the executor insists on a text.
        let all = unsafe { CStr::from_ptr(self.query.sourceText) }.to_bytes();
        let rest = all.get(start..).unwrap_or(all);
        rest.get(..length).filter(|own| !own.is_empty()).unwrap_or(rest)
    }

    pub fn text(&self) -> String {
        text::decode(self.bytes())
    }

    pub fn parameters(&self) -> Vec<Option<String>> {
        arguments::parameters(self.query)
    }

    /// Nothing unless it is a function's statement.
    pub fn variables(&self) -> Option<Vec<Variable>> {
        arguments::variables(self.query)
    }

    pub fn root(&self) -> Option<RanNode> {
        #[pg_guard]
        unsafe extern "C-unwind" fn gather(state: *mut PlanState, siblings: *mut c_void) -> bool {
            // SAFETY: the context is a list of nodes. The counters are only read, as others may still want them.
            unsafe {
                let mut children: Vec<RanNode> = Vec::new();
                pg_sys::planstate_tree_walker(state, Some(gather), (&raw mut children).cast());
                let rows = (*state).instrument.as_ref().and_then(|counted| {
                    let loops = counted.nloops + f64::from(counted.running);
                    (loops > 0.0).then(|| (counted.ntuples + counted.tuplecount) / loops)
                });
                let node = Plan::new((*state).plan).map(|plan| RanNode { plan, rows, children });
                (*siblings.cast::<Vec<RanNode>>()).extend(node);
            }
            false
        }
        let mut roots: Vec<RanNode> = Vec::new();
        // SAFETY: the executor's tree, and a list that outlives the walk.
        unsafe { gather(self.query.planstate, (&raw mut roots).cast()) };
        roots.pop()
    }

    /// As EXPLAIN names the node.
    pub fn label(&self, plan: Plan) -> String {
        // SAFETY: a list of range table entries, each with a name.
        let on = plan.relation().and_then(|number| unsafe {
            let entry = &*list::pointers::<pg_sys::RangeTblEntry>(self.plan().rtable).nth(number as usize - 1)?;
            match entry.rtekind {
                pg_sys::RTEKind::RTE_RELATION => Some(relation::name_of(entry.relid)),
                _ => text::from_c((*entry.eref).aliasname),
            }
        });
        on.map_or_else(|| plan.name(), |on| format!("{} on {}", plan.name(), text::quote_identifier(&on)))
    }
}

impl RanNode {
    /// The same for plans that do the same things in the same order.
    pub fn shape(&self) -> u64 {
        let index =
            if let crate::pg::plan::Step::Scan { index: Some(id), .. } = self.plan.step() { id.to_u32() } else { 0 };
        let own = [self.plan.operation() as u64, self.plan.relation().unwrap_or(0) as u64, index.into()];
        own.into_iter().chain(self.children.iter().map(Self::shape)).fold(0, mix)
    }
}
