//! Plans a statement with a guide. The whole attempt is one subtransaction on a copy of the query,
//! so after any fault the stock planner starts afresh.

use std::cell::{Cell, RefCell};
use std::ffi::{c_char, c_int};
use std::time::Instant;

use pgrx::pg_sys::{self, MemoryContext, ParamListInfo, PlannedStmt, PlannerInfo, Query, RelOptInfo};

use super::relations::{Joining, Level, Rel};
use super::{
    Course, Guide, Marks, OVERRULED, OnDrop, POLICY, Policy, StatementId, Steering, arguments, grouping, index,
    lead_in, may_start_subtransaction, own_work, paths,
};
use crate::pg::error::{Code, code_of};
use crate::pg::{guarded, scope};

/// More than any plan for known parameters costs, so that the plan cache goes on making those.
const GENERIC_PLAN_COST: f64 = 1e18;

unsafe extern "C-unwind" {
    fn standard_planner(
        query: *mut Query,
        text: *const c_char,
        options: c_int,
        values: ParamListInfo,
    ) -> *mut PlannedStmt;
}

static mut NEXT_PLANNER: pg_sys::planner_hook_type = None;
static mut NEXT_SCAN: pg_sys::set_rel_pathlist_hook_type = None;
static mut NEXT_JOIN: pg_sys::set_join_pathlist_hook_type = None;
static mut NEXT_UPPER: pg_sys::create_upper_paths_hook_type = None;

/// The planning that is being steered.
pub(super) struct Session<'a> {
    pub guide: &'a dyn Guide,
    pub indexes: index::Costing,
    /// The planner's memory. Planning that starts within this one, for a function that it calls, has other memory.
    planner_memory: MemoryContext,
    own_memory: MemoryContext,
    levels: RefCell<Vec<Level>>,
}

thread_local!(static SESSION: Cell<*const Session<'static>> = const { Cell::new(std::ptr::null()) });

pub(super) unsafe fn install() {
    // SAFETY: a backend has one thread.
    unsafe {
        NEXT_PLANNER = (&raw mut pg_sys::planner_hook).replace(Some(plan));
        NEXT_SCAN = (&raw mut pg_sys::set_rel_pathlist_hook).replace(Some(on_scan));
        NEXT_JOIN = (&raw mut pg_sys::set_join_pathlist_hook).replace(Some(on_join));
        NEXT_UPPER = (&raw mut pg_sys::create_upper_paths_hook).replace(Some(on_upper));
    }
}

pub(super) fn is_steering() -> bool {
    !SESSION.get().is_null()
}

#[derive(Clone, Copy)]
struct Request {
    query: *mut Query,
    text: *const c_char,
    options: c_int,
    values: ParamListInfo,
}

impl Request {
    /// # Safety
    /// The fields are a planner hook's arguments, and an error may jump past the caller.
    unsafe fn pass_on(self) -> *mut PlannedStmt {
        // SAFETY: the caller's promise.
        unsafe { NEXT_PLANNER.unwrap_or(standard_planner)(self.query, self.text, self.options, self.values) }
    }
}

unsafe extern "C-unwind" fn plan(
    query: *mut Query,
    text: *const c_char,
    options: c_int,
    values: ParamListInfo,
) -> *mut PlannedStmt {
    let request = Request { query, text, options, values };
    // SAFETY: the arguments are the planner's, and it returns a plan.
    unsafe {
        let Some(policy) = POLICY.get().filter(|_| !is_steering() && !(*query).rtable.is_null()) else {
            return request.pass_on();
        };
        let id = || StatementId::new((*query).queryId.to_ne_bytes(), text, (*query).stmt_location);
        let course = match OVERRULED.get() {
            Some(Steering::Never) => Course::Untouched,
            Some(Steering::Always) => Course::Steered,
            None => own_work(|| policy.course(&id)),
        };
        if course == Course::Untouched {
            return request.pass_on();
        }
        let (statement, is_tried) = (id(), course != Course::Stock);
        let steered = is_tried.then(|| own_work(|| steer(policy, statement, request, course))).flatten();
        let (planned, changes) = steered.unwrap_or_else(|| (request.pass_on(), 0));
        own_work(|| Marks { changes: is_tried.then_some(changes) }.put(&mut *planned, statement));
        planned
    }
}

/// The plan and how many estimates were changed for it; nothing after a fault.
///
/// # Safety
/// The request holds a planner hook's arguments.
unsafe fn steer(
    policy: &dyn Policy,
    statement: StatementId,
    request: Request,
    course: Course,
) -> Option<(*mut PlannedStmt, u32)> {
    if !may_start_subtransaction() {
        return None;
    }
    // SAFETY: the sequence of PL/pgSQL's exception blocks. The session outlives its pointer's use.
    unsafe {
        let (planner_memory, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        let own_memory = scope::new_context();
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = planner_memory;
        let mut planned = std::ptr::null_mut();
        let outcome = scope::caught(|| {
            let copy = Request { query: pg_sys::copyObjectImpl(request.query.cast()).cast(), ..request };
            policy.guide(statement, &mut |guide| {
                let (indexes, levels) = Default::default();
                let session = Session { guide, indexes, planner_memory, own_memory, levels };
                SESSION.set((&raw const session).cast());
                let _end = OnDrop(|| SESSION.set(std::ptr::null()));
                planned = guarded(|| copy.pass_on());
            })
        });
        match outcome {
            Ok(_) => pg_sys::ReleaseCurrentSubTransaction(),
            Err(_) => pg_sys::RollbackAndReleaseCurrentSubTransaction(),
        }
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (planner_memory, owner);
        pg_sys::MemoryContextDelete(own_memory);
        let guidance = match outcome {
            Ok(guidance) => guidance,
            Err(error) if code_of(&error).is_some_and(is_interruption) => error.rethrow(),
            Err(error) => {
                pgrx::debug1!("pg_cardest left the stock plan after {error:?}");
                return None;
            }
        };
        // What the stored rows show depends on who asks.
        (*planned).dependsOnRole |= guidance.changes > 0;
        let may_choose = pg_sys::plan_cache_mode == pg_sys::PlanCacheMode::PLAN_CACHE_MODE_AUTO as c_int
            && request.options & pg_sys::CURSOR_OPT_GENERIC_PLAN as c_int == 0;
        if course == Course::SteeredEachCall
            && request.values.is_null()
            && may_choose
            && !arguments::external_parameters(request.query).is_empty()
        {
            (*(*planned).planTree).total_cost = GENERIC_PLAN_COST;
        }
        Some((planned, guidance.changes))
    }
}

/// Whether an error came from outside the statement, so that to plan again would be to ignore it.
fn is_interruption(code: Code) -> bool {
    [
        Code::ERRCODE_QUERY_CANCELED,
        Code::ERRCODE_LOCK_NOT_AVAILABLE,
        Code::ERRCODE_T_R_SERIALIZATION_FAILURE,
        Code::ERRCODE_T_R_DEADLOCK_DETECTED,
    ]
    .contains(&code)
}

/// Calls `work` if this level belongs to the planning that is being steered.
///
/// # Safety
/// `root` is the planner's, and an error may jump past the caller.
pub(super) unsafe fn steering<T>(root: *mut PlannerInfo, work: impl FnOnce(&Session, Level) -> T) -> Option<T> {
    // SAFETY: the pointer is set only while its session lives.
    unsafe {
        let session = SESSION.get().as_ref().filter(|session| session.planner_memory == (*root).planner_cxt)?;
        let level = Level::new(root)?;
        Some(own_work(|| work(session, level)))
    }
}

impl Session<'_> {
    /// What the guide allocates lasts as long as the session, though GEQO frees its own memory after each try.
    /// Its messages reach nobody, since they would come from users' functions that it tries on stored rows.
    pub fn ask<T>(&self, question: impl FnOnce(&dyn Guide) -> T) -> T {
        // SAFETY: plain variables of the backend, put back before any error is reported.
        unsafe {
            let before = (pg_sys::CurrentMemoryContext, pg_sys::whereToSendOutput, pg_sys::log_min_messages);
            pg_sys::CurrentMemoryContext = self.own_memory;
            pg_sys::whereToSendOutput = pg_sys::CommandDest::DestNone;
            pg_sys::log_min_messages = before.2.max(pg_sys::FATAL as c_int);
            let _restore =
                OnDrop(|| (pg_sys::CurrentMemoryContext, pg_sys::whereToSendOutput, pg_sys::log_min_messages) = before);
            question(self.guide)
        }
    }

    /// The planner sizes all of a level's scans before it makes the paths of the first, so they are all set then.
    fn scan(&self, level: Level, rel: Rel) {
        if !self.levels.borrow().contains(&level) {
            self.levels.borrow_mut().push(level);
            let sizes = self.ask(|guide| guide.scans(level));
            sizes.iter().for_each(|&(scanned, rows)| scanned.set_rows(rows));
            sizes.iter().for_each(|&(scanned, _)| self.indexes.take_over(scanned));
            if !sizes.is_empty() {
                paths::remake_scans(level, rel);
            }
        }
        if self.indexes.has_taken_over(rel) {
            paths::resize_scans(rel, |conditions| self.ask(|guide| guide.probe(level, rel, conditions)));
            lead_in::charge(level, rel, |walk| self.ask(|guide| guide.lead_in(level, rel, walk)));
        }
    }
}

/// For a guide: runs `work` so that it can write nothing. Gives nothing if it fails, or is not done by the deadline.
pub fn aside<T>(deadline: Instant, work: impl FnOnce() -> T) -> Option<T> {
    // SAFETY: reads the backend's state.
    let memory = unsafe { pg_sys::CurrentMemoryContext };
    let in_memory = || {
        // SAFETY: the context outlives the subtransaction, so what `work` keeps for later stays valid.
        unsafe { pg_sys::CurrentMemoryContext = memory };
        work()
    };
    scope::caught(|| scope::before(deadline, in_memory)).unwrap_or_else(|error| match code_of(&error) {
        None | Some(Code::ERRCODE_QUERY_CANCELED) => error.rethrow(),
        Some(_) => None,
    })
}

unsafe extern "C-unwind" fn on_scan(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    // SAFETY: the hook's own arguments.
    unsafe {
        steering(root, |session, level| Rel::new(rel).map(|rel| session.scan(level, rel)));
        if let Some(next) = NEXT_SCAN {
            next(root, rel, number, entry);
        }
    }
}

unsafe extern "C-unwind" fn on_join(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: pg_sys::JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    // SAFETY: the hook's own arguments. Making the paths again calls this hook again, and so the next one.
    unsafe {
        let is_resized = steering(root, |session, level| {
            let joining = Joining::new(rel, outer, inner, &*extra)?;
            let rows = session.ask(|guide| guide.join(level, &joining))?;
            paths::resize_join(joining.rel, rows).then_some(())
        });
        if is_resized.flatten().is_some() {
            own_work(|| {
                pg_sys::add_paths_to_joinrel(root, rel, outer, inner, kind, (*extra).sjinfo, (*extra).restrictlist)
            });
        } else if let Some(next) = NEXT_JOIN {
            next(root, rel, outer, inner, kind, extra);
        }
    }
}

unsafe extern "C-unwind" fn on_upper(
    root: *mut PlannerInfo,
    stage: pg_sys::UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut std::ffi::c_void,
) {
    // SAFETY: the hook's own arguments.
    unsafe {
        steering(root, |session, level| {
            let grouping = grouping::Grouping::new(level, stage, Rel::new(input)?, Rel::new(output)?, extra)?;
            let groups = session.ask(|guide| guide.groups(level, grouping.planned))?;
            grouping.resize(groups);
            Some(())
        });
        if let Some(next) = NEXT_UPPER {
            next(root, stage, input, output, extra);
        }
    }
}
