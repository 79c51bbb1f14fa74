//! Running a closure under other conditions: in a subtransaction, with a deadline, as another role,
//! with other settings or in its own memory. If the closure raises an error, the abort that follows
//! restores the role and the settings.

use std::cell::Cell;
use std::ffi::{CStr, c_int};
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use pgrx::pg_sys::panic::CaughtError;
use pgrx::{PgTryBuilder, pg_sys};

use super::error::{Code, code_of};
use super::{Oid, guarded};

unsafe extern "C-unwind" {
    fn RegisterTimeout(id: c_int, handler: extern "C" fn()) -> c_int;
    fn enable_timeout_after(id: c_int, delay_ms: c_int);
    fn disable_timeout(id: c_int, keep_indicator: bool);
}

/// Any id from `USER_TIMEOUT` up, whose value differs by version, asks for a free slot.
const ANY_USER_TIMEOUT: c_int = 1000;
static DEADLINE_PASSED: AtomicBool = AtomicBool::new(false);

pub(super) fn caught<T>(work: impl FnOnce() -> T) -> Result<T, Box<CaughtError>> {
    PgTryBuilder::new(AssertUnwindSafe(|| Ok(work()))).catch_others(|error| Err(Box::new(error))).execute()
}

/// Runs `work` in a read-only subtransaction and rolls it back, whatever happens. What `work`
/// allocates in PostgreSQL's memory goes with it.
fn rolled_back<T>(work: impl FnOnce() -> T) -> Result<T, Box<CaughtError>> {
    // SAFETY: the sequence of PL/pgSQL's exception blocks. The rollback restores `XactReadOnly`.
    unsafe {
        let (context, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::XactReadOnly = true;
        let result = caught(work);
        pg_sys::RollbackAndReleaseCurrentSubTransaction();
        pg_sys::CurrentMemoryContext = context;
        pg_sys::CurrentResourceOwner = owner;
        result
    }
}

/// Runs `work` so that it can leave no write behind. Its errors go on to the caller.
pub fn without_effects<T>(work: impl FnOnce() -> T) -> T {
    rolled_back(work).unwrap_or_else(|error| error.rethrow())
}

/// The error that ended an attempt.
#[derive(Clone)]
pub struct Failure {
    pub code: Code,
    pub message: String,
}

/// The same, but an ordinary error is returned. A cancel, a time-out or a conflict still goes on, as does a panic.
pub fn attempt<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    const INTERRUPTIONS: [Code; 4] = [
        Code::ERRCODE_QUERY_CANCELED,
        Code::ERRCODE_LOCK_NOT_AVAILABLE,
        Code::ERRCODE_T_R_SERIALIZATION_FAILURE,
        Code::ERRCODE_T_R_DEADLOCK_DETECTED,
    ];
    rolled_back(work).map_err(|error| match &*error {
        CaughtError::PostgresError(report) | CaughtError::ErrorReport(report)
            if !INTERRUPTIONS.contains(&report.sql_error_code()) =>
        {
            Failure { code: report.sql_error_code(), message: report.message().to_owned() }
        }
        _ => error.rethrow(),
    })
}

/// Runs `work` as `without_effects` does, and gives nothing if it is not done by the deadline.
pub fn before<T>(deadline: Instant, work: impl FnOnce() -> T) -> Option<T> {
    extern "C" fn on_deadline() {
        DEADLINE_PASSED.store(true, Ordering::SeqCst);
        // SAFETY: what the handler of SIGINT does. The alarm's own handler then sets the latch.
        unsafe { (pg_sys::QueryCancelPending, pg_sys::InterruptPending) = (1, 1) };
    }
    thread_local!(static TIMEOUT: Cell<Option<c_int>> = const { Cell::new(None) });

    let milliseconds = deadline.checked_duration_since(Instant::now())?.as_millis().min(c_int::MAX as u128) as c_int;
    // SAFETY: the handler is safe in a signal context, and the library is never unloaded.
    let timeout =
        TIMEOUT.get().unwrap_or_else(|| unsafe { guarded(|| RegisterTimeout(ANY_USER_TIMEOUT, on_deadline)) });
    TIMEOUT.set(Some(timeout));
    DEADLINE_PASSED.store(false, Ordering::SeqCst);
    let result = rolled_back(|| {
        // SAFETY: the id is registered. The timer stops before the rollback, which must not be cancelled.
        unsafe {
            guarded(|| enable_timeout_after(timeout, milliseconds));
            let result = caught(work);
            guarded(|| disable_timeout(timeout, false));
            if DEADLINE_PASSED.load(Ordering::SeqCst) {
                pg_sys::QueryCancelPending = 0;
            }
            result.unwrap_or_else(|error| error.rethrow())
        }
    });
    let is_ours = |error: &CaughtError| {
        code_of(error) == Some(Code::ERRCODE_QUERY_CANCELED) && DEADLINE_PASSED.load(Ordering::SeqCst)
    };
    result
        .map_err(|error| {
            if !is_ours(&error) {
                error.rethrow()
            }
        })
        .ok()
}

pub fn with_settings<T>(settings: &[(&CStr, &CStr)], work: impl FnOnce() -> T) -> T {
    // SAFETY: what a function's SET clause does.
    unsafe {
        let level = pg_sys::NewGUCNestLevel();
        for (name, value) in settings {
            let (context, source) = (pg_sys::GucContext::PGC_USERSET, pg_sys::GucSource::PGC_S_SESSION);
            pg_sys::set_config_option(
                name.as_ptr(),
                value.as_ptr(),
                context,
                source,
                pg_sys::GucAction::GUC_ACTION_SAVE,
                true,
                0,
                false,
            );
        }
        let result = work();
        pg_sys::AtEOXact_GUC(true, level);
        result
    }
}

/// Names resolve to built-in objects only, and come out schema-qualified.
pub fn with_safe_path<T>(work: impl FnOnce() -> T) -> T {
    with_settings(&[(c"search_path", c"pg_catalog, pg_temp")], work)
}

pub fn as_role<T>(role: Oid, work: impl FnOnce() -> T) -> T {
    let (mut caller, mut flags) = (Oid::INVALID, 0);
    // SAFETY: what ANALYZE does to act as a table's owner.
    unsafe {
        pg_sys::GetUserIdAndSecContext(&mut caller, &mut flags);
        pg_sys::SetUserIdAndSecContext(role, flags | pg_sys::SECURITY_RESTRICTED_OPERATION as c_int);
        let result = with_safe_path(work);
        pg_sys::SetUserIdAndSecContext(caller, flags);
        result
    }
}

/// Sees all that is committed now, even at REPEATABLE READ.
pub fn with_latest_snapshot<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: a push and its pop; an abort pops what is left.
    unsafe {
        pg_sys::PushActiveSnapshot(pg_sys::GetLatestSnapshot());
        let result = work();
        pg_sys::PopActiveSnapshot();
        result
    }
}

/// Frees what `work` allocates in PostgreSQL's memory. The result must hold no node or by-reference datum.
pub fn in_scratch_memory<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the context is a child of the current one, so an error frees it too.
    unsafe {
        let outer = pg_sys::CurrentMemoryContext;
        let scratch = new_context();
        pg_sys::CurrentMemoryContext = scratch;
        let result = work();
        pg_sys::CurrentMemoryContext = outer;
        pg_sys::MemoryContextDelete(scratch);
        result
    }
}

pub(super) fn new_context() -> pg_sys::MemoryContext {
    let (first, most) = (pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize, pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize);
    // SAFETY: the name is a constant string, as the function requires.
    unsafe {
        pg_sys::AllocSetContextCreateInternal(pg_sys::CurrentMemoryContext, c"pg_cardest".as_ptr(), 0, first, most)
    }
}

pub fn current_role() -> Oid {
    // SAFETY: reads the backend's state.
    unsafe { pg_sys::GetUserId() }
}

/// Raises PostgreSQL's own error on a standby or in a read-only transaction.
pub fn require_writable(command: &CStr) {
    // SAFETY: the argument is a C string.
    unsafe { pg_sys::PreventCommandIfReadOnly(command.as_ptr()) }
}
