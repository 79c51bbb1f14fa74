//! Running a closure under other conditions: in a subtransaction, with a deadline, as another role,
//! with other settings or in its own memory. If the closure raises an error, the abort that follows
//! restores the role and the settings.

mod deadline;
mod trust;

use std::ffi::{CStr, c_int};
use std::panic::AssertUnwindSafe;

use pgrx::pg_sys::panic::CaughtError;
use pgrx::{PgTryBuilder, pg_sys};

use super::error::Code;
use super::{Oid, text};
pub use deadline::before;
pub use trust::distrusting;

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

/// Runs `work` in a subtransaction that is kept if it ends well. Any error but a cancel is returned.
pub fn attempt_writing<T>(work: impl FnOnce() -> T) -> Result<T, Failure> {
    // SAFETY: the sequence of PL/pgSQL's exception blocks.
    let result = unsafe {
        let (context, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = context;
        let result = caught(|| in_scratch_memory(work));
        if result.is_ok() {
            pg_sys::ReleaseCurrentSubTransaction();
        } else {
            pg_sys::RollbackAndReleaseCurrentSubTransaction();
        }
        pg_sys::CurrentMemoryContext = context;
        pg_sys::CurrentResourceOwner = owner;
        result
    };
    result.map_err(|error| {
        let (CaughtError::PostgresError(report)
        | CaughtError::ErrorReport(report)
        | CaughtError::RustPanic { ereport: report, .. }) = &*error;
        match report.sql_error_code() {
            Code::ERRCODE_QUERY_CANCELED => error.rethrow(),
            code => Failure { code, message: report.message().to_owned() },
        }
    })
}

pub fn with_settings<T>(settings: &[(&CStr, &CStr)], work: impl FnOnce() -> T) -> T {
    // SAFETY: what a function's SET clause does. As in ANALYZE, what `work` itself sets is undone too.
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
        pg_sys::AtEOXact_GUC(false, level);
        result
    }
}

/// Nothing if there is no such setting.
pub fn setting(name: &CStr) -> Option<String> {
    // SAFETY: the function returns a C string or null.
    unsafe { text::from_c(pg_sys::GetConfigOption(name.as_ptr(), true, false)) }
}

/// The value that this session started with, for a setting that exists.
pub fn starting_setting(name: &CStr) -> Option<String> {
    // SAFETY: the function returns a C string or null.
    unsafe { text::from_c(pg_sys::GetConfigOptionResetString(name.as_ptr())) }
}

/// A setting's value, if this session has changed it from the one that it started with.
pub fn changed_setting(name: &CStr) -> Option<String> {
    setting(name).filter(|now| Some(now) != starting_setting(name).as_ref())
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

/// Sees what a new statement in this transaction would.
pub fn with_transaction_snapshot<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: a push and its pop; an abort pops what is left.
    unsafe {
        pg_sys::PushActiveSnapshot(pg_sys::GetTransactionSnapshot());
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
    unsafe extern "C-unwind" {
        fn GetUserId() -> Oid;
    }
    // SAFETY: it reads the backend's state and raises no error, so it needs no guard.
    unsafe { GetUserId() }
}

/// Raises PostgreSQL's own error on a standby or in a read-only transaction.
pub fn require_writable(command: &CStr) {
    // SAFETY: the argument is a C string.
    unsafe { pg_sys::PreventCommandIfReadOnly(command.as_ptr()) }
}
