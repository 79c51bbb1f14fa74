//! The cumulative statistics of a table, as `pg_stat_all_tables` shows them to everyone.

use pgrx::pg_sys::{self, Datum, FunctionCallInfo, Oid};

/// Rows inserted, updated and deleted, with this session's own changes that it has not yet reported.
pub fn changes(table: Oid) -> [f64; 3] {
    let read = |function: unsafe fn(FunctionCallInfo) -> Datum| {
        // SAFETY: each of these functions takes an OID and returns a bigint.
        unsafe { pgrx::direct_function_call::<i64>(function, &[Some(table.into())]) }.unwrap_or(0) as f64
    };
    [
        read(pg_sys::pg_stat_get_tuples_inserted) + read(pg_sys::pg_stat_get_xact_tuples_inserted),
        read(pg_sys::pg_stat_get_tuples_updated) + read(pg_sys::pg_stat_get_xact_tuples_updated),
        read(pg_sys::pg_stat_get_tuples_deleted) + read(pg_sys::pg_stat_get_xact_tuples_deleted),
    ]
}
