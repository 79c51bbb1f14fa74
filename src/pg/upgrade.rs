//! Lets `pg_upgrade` through. Its script, like any dump, ends with a REFRESH of the view that builds
//! the synopses, but a server that is being upgraded cannot refresh anything. Nor need it, as the
//! store's files are carried over. The script has loaded this library by then, to check its functions.

use std::cell::Cell;
use std::ffi::c_char;

use pgrx::{pg_guard, pg_sys};

use super::{guarded, text};

thread_local! {
    static SCHEMA: Cell<&'static str> = const { Cell::new("") };
    static NEXT_HOOK: Cell<pg_sys::ProcessUtility_hook_type> = const { Cell::new(None) };
}

/// Whether CREATE EXTENSION or ALTER EXTENSION ... UPDATE is running.
pub fn is_in_extension_script() -> bool {
    // SAFETY: reads the backend's state.
    unsafe { pg_sys::creating_extension }
}

/// Does nothing unless `pg_upgrade` has started the server.
pub fn skip_refreshes_in(schema: &'static str) {
    // SAFETY: reads the process's state, and chains a hook. The library is never unloaded.
    unsafe {
        if pg_sys::IsBinaryUpgrade {
            SCHEMA.set(schema);
            NEXT_HOOK.set(pg_sys::ProcessUtility_hook);
            pg_sys::ProcessUtility_hook = Some(on_utility);
        }
    }
}

#[pg_guard]
#[allow(clippy::too_many_arguments, reason = "the hook's signature")]
unsafe extern "C-unwind" fn on_utility(
    statement: *mut pg_sys::PlannedStmt,
    source: *const c_char,
    is_read_only: bool,
    context: pg_sys::ProcessUtilityContext::Type,
    parameters: pg_sys::ParamListInfo,
    environment: *mut pg_sys::QueryEnvironment,
    receiver: *mut pg_sys::DestReceiver,
    completion: *mut pg_sys::QueryCompletion,
) {
    // SAFETY: the statement is read as a REFRESH only if its tag says so, and the arguments go on unchanged.
    unsafe {
        let command = (*statement).utilityStmt;
        if pgrx::is_a(command, pg_sys::NodeTag::T_RefreshMatViewStmt) {
            let view = (*command.cast::<pg_sys::RefreshMatViewStmt>()).relation;
            if text::from_c((*view).schemaname).is_some_and(|schema| schema == SCHEMA.get()) {
                return;
            }
        }
        match NEXT_HOOK.get() {
            Some(next) => guarded(|| {
                next(statement, source, is_read_only, context, parameters, environment, receiver, completion)
            }),
            None => pg_sys::standard_ProcessUtility(
                statement,
                source,
                is_read_only,
                context,
                parameters,
                environment,
                receiver,
                completion,
            ),
        }
    }
}
