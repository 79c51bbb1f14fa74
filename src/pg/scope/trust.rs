//! Planning a query calls those of its functions, and of its tables' indexes, that have constant
//! arguments. For queries that others wrote, that must not lend them the caller's privileges.

use std::cell::{Cell, RefCell};
use std::ffi::c_int;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, FmgrHookEventType, Oid};

use super::{current_role, rolled_back};
use crate::pg::error::{Code, Report};
use crate::pg::{guarded, text};

struct Identity {
    role: Oid,
    restrictions: c_int,
}

thread_local! {
    static NEXT_TEST: Cell<pg_sys::needs_fmgr_hook_type> = const { Cell::new(None) };
    static NEXT_HOOK: Cell<pg_sys::fmgr_hook_type> = const { Cell::new(None) };
    static IS_WATCHING: Cell<bool> = const { Cell::new(false) };
    static HAS_INTERFERED: Cell<bool> = const { Cell::new(false) };
    /// Who made each of the watched calls that are under way.
    static CALLERS: RefCell<Vec<Identity>> = const { RefCell::new(Vec::new()) };
}

/// The function's owner, if running it as the current role would give that owner something.
fn lesser_owner(function: Oid) -> Option<Oid> {
    // SAFETY: the row is one of pg_proc, and is read before its release.
    unsafe {
        let row = pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::PROCOID as i32, function.into()).as_mut()?;
        let owner = (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_proc>(row)).proowner;
        pg_sys::ReleaseSysCache(row);
        (!pg_sys::has_privs_of_role(owner, current_role())).then_some(owner)
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn is_watched(function: Oid) -> bool {
    let is_ours = lesser_owner(function).is_some();
    HAS_INTERFERED.set(HAS_INTERFERED.get() || is_ours);
    // SAFETY: passes the argument on.
    is_ours || NEXT_TEST.get().is_some_and(|next| unsafe { guarded(|| next(function)) })
}

#[pg_guard]
unsafe extern "C-unwind" fn on_call(event: FmgrHookEventType::Type, call: *mut pg_sys::FmgrInfo, state: *mut Datum) {
    // SAFETY: each start is followed by one end or abort, unless this hook itself raises an error.
    unsafe {
        NEXT_HOOK.get().into_iter().for_each(|next| guarded(|| next(event, call, state)));
        if event == FmgrHookEventType::FHET_START {
            let mut caller = Identity { role: Oid::INVALID, restrictions: 0 };
            pg_sys::GetUserIdAndSecContext(&mut caller.role, &mut caller.restrictions);
            if let Some(owner) = lesser_owner((*call).fn_oid) {
                if !pg_sys::has_privs_of_role(caller.role, owner) {
                    let name = text::from_c(pg_sys::get_func_name((*call).fn_oid)).unwrap_or_default();
                    Report::new(
                        Code::ERRCODE_INSUFFICIENT_PRIVILEGE,
                        format!("planning it would run another role's function {name}"),
                    )
                    .raise();
                }
                pg_sys::SetUserIdAndSecContext(
                    owner,
                    caller.restrictions | pg_sys::SECURITY_RESTRICTED_OPERATION as c_int,
                );
            }
            CALLERS.with_borrow_mut(|callers| callers.push(caller));
        } else if let Some(caller) = CALLERS.with_borrow_mut(Vec::pop) {
            pg_sys::SetUserIdAndSecContext(caller.role, caller.restrictions);
        }
    }
}

/// Runs `work` as `without_effects` does. A function whose owner lacks the caller's privileges runs
/// as that owner if the caller has the owner's, and otherwise raises an error.
pub fn distrusting<T>(work: impl FnOnce() -> T) -> T {
    if IS_WATCHING.replace(true) {
        return super::without_effects(work);
    }
    // SAFETY: the hooks are chained, and put back whatever happens. The library is never unloaded.
    let result = unsafe {
        NEXT_TEST.set(pg_sys::needs_fmgr_hook);
        NEXT_HOOK.set(pg_sys::fmgr_hook);
        pg_sys::needs_fmgr_hook = Some(is_watched);
        pg_sys::fmgr_hook = Some(on_call);
        let result = super::caught(|| rolled_back(work));
        (pg_sys::needs_fmgr_hook, pg_sys::fmgr_hook) = (NEXT_TEST.get(), NEXT_HOOK.get());
        IS_WATCHING.set(false);
        result.unwrap_or_else(|error| error.rethrow())
    };
    // A watched function is not inlined, and an index's expression that was cached so would match no later query.
    if HAS_INTERFERED.take() {
        // SAFETY: takes no argument.
        unsafe { pg_sys::InvalidateSystemCaches() };
    }
    result.unwrap_or_else(|error| error.rethrow())
}
