//! Safe wrappers around PostgreSQL's C interface. All of the extension's `unsafe` is here.
//!
//! Two facts hold throughout and are not repeated. A backend has one thread, and every call comes
//! from a SQL function inside a transaction. pgrx turns an ERROR in any `pg_sys` call into a
//! panic, so Rust's destructors run; functions that pgrx does not declare go through `guarded`.
//!
//! Handles to nodes (`Expr`, `Plan`, `Statement`) point into the memory context of the SQL call
//! that made them. Nothing that outlives a call, such as a cache, holds one.

pub mod activity;
pub mod call;
mod compat;
pub mod datum;
pub mod error;
pub mod evaluate;
pub mod execute;
pub mod expr;
pub mod heap;
pub mod hooks;
pub mod instrument;
pub mod invalidation;
mod list;
pub mod plan;
pub mod planner;
pub mod relation;
pub mod scope;
pub mod statement;
pub mod statistics;
pub mod text;
pub mod upgrade;
pub mod worker;

use pgrx::pg_sys;
pub use pgrx::pg_sys::Oid;

/// Raises the pending cancel or timeout, or an error if the stack is nearly used up.
pub fn check_interrupts() {
    // SAFETY: neither takes an argument, and `InterruptPending` is a flag meant to be polled.
    unsafe {
        if std::ptr::read_volatile(&raw const pg_sys::InterruptPending) != 0 {
            pg_sys::ProcessInterrupts();
        }
        pg_sys::check_stack_depth();
    }
}

/// Sets up the process when the library is loaded.
pub fn initialize() {
    // With RUST_BACKTRACE in the server's environment, pgrx would add a backtrace to every ERROR.
    if std::env::var_os("RUST_LIB_BACKTRACE").is_none() {
        // SAFETY: no other thread reads the environment.
        unsafe { std::env::set_var("RUST_LIB_BACKTRACE", "0") };
    }
    // SAFETY: the argument is a constant string.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"pg_cardest".as_ptr()) };
}

pub fn maintenance_work_mem_bytes() -> usize {
    // SAFETY: reads a setting.
    unsafe { pg_sys::maintenance_work_mem as usize * 1024 }
}

pub fn default_statistics_target() -> f64 {
    // SAFETY: reads a setting.
    unsafe { pg_sys::default_statistics_target.into() }
}

/// Calls a function that pgrx has no binding for, turning its ERROR into a panic as pgrx would.
///
/// # Safety
/// `call` must do nothing but make that one call, with valid arguments.
unsafe fn guarded<T>(call: impl FnOnce() -> T) -> T {
    // SAFETY: the closure owns nothing that a longjmp over it would fail to drop.
    unsafe { pg_sys::ffi::pg_guard_ffi_boundary(call) }
}
