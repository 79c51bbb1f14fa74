//! Shows a scan in `pg_stat_progress_analyze`.

use pgrx::pg_sys::{self, Oid};

// From commands/progress.h.
const PHASE: i32 = 0;
const BLOCKS_TOTAL: i32 = 1;
const BLOCKS_DONE: i32 = 2;
const ACQUIRING_SAMPLE_ROWS: i64 = 1;

/// The row is shown until this is dropped, or the transaction or subtransaction aborts.
pub struct Progress(());

impl Progress {
    pub fn start(table: Oid, blocks: u64) -> Self {
        // SAFETY: these write the backend's own status, at indexes that it has.
        unsafe {
            pg_sys::pgstat_progress_start_command(pg_sys::ProgressCommandType::PROGRESS_COMMAND_ANALYZE, table);
            pg_sys::pgstat_progress_update_param(PHASE, ACQUIRING_SAMPLE_ROWS);
            pg_sys::pgstat_progress_update_param(BLOCKS_TOTAL, blocks as i64);
        }
        Self(())
    }

    pub fn reach(&self, blocks: u64) {
        // SAFETY: as above.
        unsafe { pg_sys::pgstat_progress_update_param(BLOCKS_DONE, blocks as i64) }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: as above.
            unsafe { pg_sys::pgstat_progress_end_command() }
        }
    }
}
