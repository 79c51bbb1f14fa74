//! The planner's and the executor's hooks.
//!
//! pgrx passes an error on without its position, context or constraint name. So a hook calls on to
//! PostgreSQL and to other extensions directly, holding nothing that needs dropping, and only our own
//! work goes through `own_work`.

mod arguments;
mod explain;
mod grouping;
mod index;
mod lead_in;
mod marks;
mod paths;
mod planning;
mod queries;
pub mod relations;
pub mod running;
pub mod shared;

use std::cell::Cell;
use std::time::Duration;

use pgrx::pg_sys;

pub use lead_in::{Walk, WalkOrder};
pub use marks::{Marks, StatementId, replan, replan_all};
pub use planning::aside;
use relations::{Condition, Joining, Level, Rel};
use running::{Finished, Watch};

/// What the hooks ask of the extension. None of it may raise an error, apart from `guide`.
pub trait Policy {
    fn course(&self, statement: &dyn Fn() -> StatementId) -> Course;
    /// Calls `plan` with a guide. Returns how many estimates it changed, and how long it took.
    fn guide(&self, statement: StatementId, plan: &mut dyn FnMut(&dyn Guide)) -> Guidance;
    fn is_watching(&self) -> bool;
    fn watch(&self, statement: StatementId) -> Watch;
    fn finished(&self, run: &Finished);
    /// It is called while the error is reported, and must not use the catalog.
    fn cancelled(&self, run: &Finished);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Course {
    /// The plan is left exactly as it is.
    Untouched,
    /// The stock plan, marked so that `replan` can find it.
    Stock,
    Steered,
    /// Also prefers a plan for each call's own parameters to a generic one.
    SteeredEachCall,
}

#[derive(Clone, Copy, Default)]
pub struct Guidance {
    pub changes: u32,
    pub time: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Groups {
    pub all: f64,
    /// Those that pass HAVING.
    pub passing: f64,
}

/// Better row counts for one statement. Nothing means that the planner's figure stays.
pub trait Guide {
    /// The level's scans, partitions included, whose rows should change. Asked once, before any other question.
    fn scans(&self, level: Level) -> Vec<(Rel, f64)>;
    /// The rows of a table under just these conditions; for those that take another table's values, on average.
    fn probe(&self, level: Level, rel: Rel, conditions: &[Condition]) -> Option<f64>;
    /// The share of a walk that comes before the rows which pass all of the table's conditions.
    fn lead_in(&self, level: Level, rel: Rel, walk: &Walk) -> Option<f64>;
    fn join(&self, level: Level, joining: &Joining) -> Option<f64>;
    /// Those of its GROUP BY or DISTINCT.
    fn groups(&self, level: Level, planned: Groups) -> Option<Groups>;
}

/// Overrules the policy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Steering {
    Never,
    Always,
}

thread_local! {
    static POLICY: Cell<Option<&'static dyn Policy>> = const { Cell::new(None) };
    static OVERRULED: Cell<Option<Steering>> = const { Cell::new(None) };
}

/// Call once, while the library is loaded.
pub fn install(policy: &'static dyn Policy) {
    POLICY.set(Some(policy));
    // SAFETY: the library is never unloaded.
    unsafe {
        planning::install();
        running::install();
        explain::install();
    }
}

/// Decides for the planning that `work` does, whatever the setting says. Nothing that it runs is recorded.
pub fn with_steering<T>(steering: Steering, work: impl FnOnce() -> T) -> T {
    let before = OVERRULED.replace(Some(steering));
    let _restore = OnDrop(|| OVERRULED.set(before));
    work()
}

/// Has statements told apart as `pg_stat_statements` does, unless `compute_query_id` is off.
pub fn enable_query_ids() {
    // SAFETY: sets a flag.
    unsafe { pg_sys::EnableQueryId() }
}

struct OnDrop<F: FnMut()>(F);

impl<F: FnMut()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Runs Rust code from a hook, and turns its unwinding into an ERROR.
fn own_work<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the callers are hooks that hold nothing which a longjmp would fail to drop.
    unsafe { pg_sys::panic::pgrx_extern_c_guard(work) }
}

unsafe extern "C-unwind" {
    fn MemoryContextAlloc(memory: pg_sys::MemoryContext, bytes: usize) -> *mut std::ffi::c_void;
    fn MemoryContextRegisterResetCallback(memory: pg_sys::MemoryContext, entry: *mut pg_sys::MemoryContextCallback);
}

/// # Safety
/// `memory` is a context, and `callback` may be called with `argument` when that is reset or deleted. An error may
/// jump past the caller.
unsafe fn when_freed(
    memory: pg_sys::MemoryContext,
    callback: unsafe extern "C-unwind" fn(*mut std::ffi::c_void),
    argument: *mut std::ffi::c_void,
) {
    // SAFETY: the caller's promise. The entry lives in the memory whose end it reports.
    unsafe {
        let entry = MemoryContextAlloc(memory, size_of::<pg_sys::MemoryContextCallback>())
            .cast::<pg_sys::MemoryContextCallback>();
        entry.write(pg_sys::MemoryContextCallback { func: Some(callback), arg: argument, next: std::ptr::null_mut() });
        MemoryContextRegisterResetCallback(memory, entry);
    }
}

/// A subtransaction cannot start during a parallel query, nor while a transaction ends in an error.
fn may_start_subtransaction() -> bool {
    // SAFETY: both read the backend's state.
    unsafe { pg_sys::IsTransactionState() && !pg_sys::IsInParallelMode() }
}

/// A setting that any role may set, and that calls `on_change` before it takes a new value.
pub fn define_mode<T: pgrx::guc::GucEnum>(
    name: &'static std::ffi::CStr,
    meaning: &'static std::ffi::CStr,
    setting: &'static pgrx::GucSetting<T>,
    on_change: extern "C-unwind" fn(std::ffi::c_int, *mut std::ffi::c_void),
) {
    let (context, flags) = (pgrx::GucContext::Userset, pgrx::GucFlags::default());
    // SAFETY: the hook is a safe function with the right signature.
    unsafe {
        pgrx::GucRegistry::define_enum_guc_with_hooks(
            name,
            meaning,
            c"",
            setting,
            context,
            flags,
            None,
            Some(on_change),
            None,
        );
    }
}

/// As SET does.
pub fn set_for_connection(name: &std::ffi::CStr, value: &str) {
    let (context, source) = (pg_sys::GucContext::PGC_USERSET, pg_sys::GucSource::PGC_S_SESSION);
    // SAFETY: the arguments are C strings.
    unsafe { pg_sys::SetConfigOption(name.as_ptr(), super::text::to_c(value), context, source) }
}

pub fn statement_timeout() -> Option<Duration> {
    // SAFETY: reads a setting.
    Some(Duration::from_millis(unsafe { pg_sys::StatementTimeout } as u64)).filter(|time| !time.is_zero())
}
