//! Stops a closure at a deadline, by cancelling it as a statement time-out would.

use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use pgrx::pg_sys;

use super::{caught, rolled_back, without_effects};
use crate::pg::error::{Code, code_of};
use crate::pg::guarded;

unsafe extern "C-unwind" {
    fn RegisterTimeout(id: c_int, handler: extern "C" fn()) -> c_int;
    fn enable_timeout_after(id: c_int, delay_ms: c_int);
    fn disable_timeout(id: c_int, keep_indicator: bool);
    fn get_timeout_active(id: c_int) -> bool;
}

const STATEMENT_TIMEOUT: c_int = 3;
/// Any id from `USER_TIMEOUT` up, whose value differs by version, asks for a free slot.
const ANY_USER_TIMEOUT: c_int = 1000;

/// Whether the pending or the last cancel is the timer's doing.
static HAS_CANCELLED: AtomicBool = AtomicBool::new(false);

thread_local! {
    static TIMER: Cell<Option<c_int>> = const { Cell::new(None) };
    /// The deadline that the timer is set for.
    static EARLIEST: Cell<Option<Instant>> = const { Cell::new(None) };
}

extern "C" fn on_deadline() {
    // SAFETY: what the handler of SIGINT does. The alarm's own handler then sets the latch.
    unsafe {
        HAS_CANCELLED.store(pg_sys::QueryCancelPending == 0, Ordering::SeqCst);
        (pg_sys::QueryCancelPending, pg_sys::InterruptPending) = (1, 1);
    }
}

fn timer() -> c_int {
    // SAFETY: the handler is safe in a signal context, and the library is never unloaded.
    let timer = TIMER.get().unwrap_or_else(|| unsafe { guarded(|| RegisterTimeout(ANY_USER_TIMEOUT, on_deadline)) });
    TIMER.set(Some(timer));
    timer
}

fn set_timer(deadline: Option<Instant>) {
    let milliseconds =
        |deadline: Instant| deadline.saturating_duration_since(Instant::now()).as_micros().div_ceil(1000);
    let (timer, delay) = (timer(), deadline.map(|deadline| milliseconds(deadline).min(c_int::MAX as u128) as c_int));
    EARLIEST.set(deadline);
    // SAFETY: the id is registered.
    unsafe {
        match delay {
            Some(delay) => guarded(|| enable_timeout_after(timer, delay)),
            None => guarded(|| disable_timeout(timer, false)),
        }
    }
}

fn is_statement_timed() -> bool {
    // SAFETY: reads the state of a built-in timer, and raises no error.
    unsafe { get_timeout_active(STATEMENT_TIMEOUT) }
}

/// Runs `work` as `without_effects` does, and gives nothing if it is not done by the deadline.
/// Calls may nest: an outer deadline that comes first ends the outer call.
pub fn before<T>(deadline: Instant, work: impl FnOnce() -> T) -> Option<T> {
    deadline.checked_duration_since(Instant::now())?;
    let outer = EARLIEST.get();
    if outer.is_some_and(|outer| outer <= deadline) {
        return Some(without_effects(work));
    }
    let (was_timed, mut is_late) = (is_statement_timed(), false);
    let result = rolled_back(|| {
        set_timer(Some(deadline));
        let result = caught(work);
        // The timer stops before the rollback, which must not be cancelled.
        set_timer(None);
        is_late = HAS_CANCELLED.swap(false, Ordering::SeqCst) && is_statement_timed() == was_timed;
        if is_late {
            // SAFETY: withdraws the timer's own cancel, if nothing has acted on it yet.
            unsafe { pg_sys::QueryCancelPending = 0 };
        }
        result.unwrap_or_else(|error| error.rethrow())
    });
    if outer.is_some() {
        set_timer(outer);
    }
    match result {
        Ok(value) => Some(value),
        Err(error) if is_late && code_of(&error) == Some(Code::ERRCODE_QUERY_CANCELED) => None,
        Err(error) => error.rethrow(),
    }
}
