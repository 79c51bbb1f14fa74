//! Background processes: a launcher that is connected to no database, and the workers that it starts.

pub mod shared;

use std::ffi::{CStr, c_int};
use std::time::Duration;

use pgrx::bgworkers::{BackgroundWorkerBuilder, BgWorkerStartTime};
use pgrx::pg_sys::{self, Datum, FunctionCallInfo, Oid};

use super::relation::direct::{Direct, Filter, Tuple};
use super::{check_interrupts, compat, scope, text};

// pgrx wraps these in Rust functions, which cannot be signal handlers.
unsafe extern "C-unwind" {
    fn die(signal: c_int);
    fn SignalHandlerForConfigReload(signal: c_int);
}

const RESTART_AFTER: Duration = Duration::from_secs(30);
/// `pg_database.datconnlimit` of a database whose DROP was interrupted.
const INVALID_DATABASE: i32 = -2;

fn described(name: &str, function: &str) -> BackgroundWorkerBuilder {
    let builder = BackgroundWorkerBuilder::new(name).set_library("pg_cardest").set_function(function);
    builder.enable_spi_access().set_start_time(BgWorkerStartTime::RecoveryFinished)
}

/// Has the server run this exported function whenever it is a primary. Does nothing unless the library is being preloaded.
pub fn register_launcher(name: &str, function: &str) {
    // SAFETY: reads the process's state.
    if unsafe { pg_sys::process_shared_preload_libraries_in_progress && !pg_sys::IsBinaryUpgrade } {
        shared::reserve();
        described(name, function).set_restart_time(Some(RESTART_AFTER)).load();
    }
}

/// Runs an exported function in a new process, and waits for it. Does nothing if the server has no process to spare.
pub fn run(name: &str, function: &str, database: Oid) {
    // SAFETY: reads the process's state.
    let worker =
        described(name, function).set_argument(Some(database.into())).set_notify_pid(unsafe { pg_sys::MyProcPid });
    scope::in_scratch_memory(|| _ = worker.load_dynamic().map(|worker| worker.wait_for_shutdown()));
}

/// A background process's first step, as the superuser. Without a database it can read only the shared catalogs.
pub fn connect(database: Option<Oid>) {
    // SAFETY: the handlers are PostgreSQL's own. The flag is set before the process joins the
    // shared array, as `InitProcess` does for autovacuum.
    unsafe {
        compat::handle_signal(pg_sys::SIGTERM as c_int, die);
        compat::handle_signal(pg_sys::SIGHUP as c_int, SignalHandlerForConfigReload);
        pg_sys::BackgroundWorkerUnblockSignals();
        if database.is_some() {
            // With it, DROP DATABASE ends this process, a lock that it holds up cancels it, and
            // CREATE INDEX CONCURRENTLY does not wait for its snapshot.
            (*pg_sys::MyProc).statusFlags |= pg_sys::PROC_IS_AUTOVACUUM as u8;
        }
        pg_sys::BackgroundWorkerInitializeConnectionByOid(database.unwrap_or(Oid::INVALID), Oid::INVALID, 0);
    }
}

/// Sets it for good, whatever the database's owner has set. A name that this version lacks is passed over.
pub fn override_setting(name: &CStr, value: &str) {
    if scope::setting(name).is_some() {
        let (context, source) = (pg_sys::GucContext::PGC_SUSET, pg_sys::GucSource::PGC_S_OVERRIDE);
        // SAFETY: takes C strings.
        unsafe { pg_sys::SetConfigOption(name.as_ptr(), text::to_c(value), context, source) }
    }
}

/// From here on the process takes autovacuum's memory, and pauses as autovacuum would for the pages that it reads.
pub fn throttle_as_autovacuum() {
    for (autovacuums, own) in [
        (c"autovacuum_vacuum_cost_delay", c"vacuum_cost_delay"),
        (c"autovacuum_vacuum_cost_limit", c"vacuum_cost_limit"),
        (c"autovacuum_work_mem", c"maintenance_work_mem"),
    ] {
        scope::setting(autovacuums)
            .filter(|value| value != "-1")
            .into_iter()
            .for_each(|value| override_setting(own, &value));
    }
    compat::start_cost_delay();
}

/// Says in `pg_stat_activity` what the current transaction does.
pub fn show(activity: &str) {
    // SAFETY: takes a C string, and copies it.
    unsafe { pg_sys::pgstat_report_activity(pg_sys::BackendState::STATE_RUNNING, text::to_c(activity)) }
}

pub fn in_transaction<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: the sequence of a worker's statement. An error ends the process, which aborts the transaction.
    unsafe {
        pg_sys::SetCurrentStatementStartTimestamp();
        pg_sys::StartTransactionCommand();
        let result = scope::with_transaction_snapshot(work);
        pg_sys::CommitTransactionCommand();
        pg_sys::CurrentMemoryContext = pg_sys::TopMemoryContext;
        pg_sys::pgstat_report_activity(pg_sys::BackendState::STATE_IDLE, std::ptr::null());
        result
    }
}

/// Ends early on a signal, and takes in a changed configuration.
pub fn sleep(time: Duration) {
    let events = pg_sys::WL_LATCH_SET | pg_sys::WL_TIMEOUT | pg_sys::WL_EXIT_ON_PM_DEATH;
    // SAFETY: the usual wait of a background process, outside a transaction. The flag is meant to be polled.
    unsafe {
        pg_sys::WaitLatch(
            pg_sys::MyLatch,
            events as c_int,
            time.as_millis().min(c_int::MAX as u128) as _,
            pg_sys::PG_WAIT_EXTENSION,
        );
        pg_sys::ResetLatch(pg_sys::MyLatch);
        check_interrupts();
        if std::ptr::read_volatile(&raw const pg_sys::ConfigReloadPending) != 0 {
            pg_sys::ConfigReloadPending = 0;
            pg_sys::ProcessConfigFile(pg_sys::GucContext::PGC_SIGHUP);
        }
    }
}

pub fn current_database() -> Oid {
    // SAFETY: reads the backend's state.
    unsafe { pg_sys::MyDatabaseId }
}

pub struct Database {
    pub id: Oid,
    /// The rows that have been inserted, updated and deleted in it.
    pub writes: i64,
}

/// Those that take connections.
pub fn databases() -> Vec<Database> {
    let counters: [unsafe fn(FunctionCallInfo) -> Datum; 3] = [
        pg_sys::pg_stat_get_db_tuples_inserted,
        pg_sys::pg_stat_get_db_tuples_updated,
        pg_sys::pg_stat_get_db_tuples_deleted,
    ];
    let open = |row: &Tuple| {
        let place = |number: u32| number as usize - 1;
        let is_open = row.get::<bool>(place(pg_sys::Anum_pg_database_datallowconn))?
            && row.get::<i32>(place(pg_sys::Anum_pg_database_datconnlimit))? != INVALID_DATABASE;
        row.get::<Oid>(place(pg_sys::Anum_pg_database_oid)).filter(|_| is_open)
    };
    let mut ids = Vec::new();
    if let Some(catalog) = Direct::databases() {
        catalog.scan(Filter::default(), |row| ids.extend(open(row)));
    }
    // SAFETY: each of these functions takes an OID and returns a bigint.
    let count = |id: Oid, counter| unsafe { pgrx::direct_function_call::<i64>(counter, &[Some(id.into())]) };
    ids.into_iter()
        .map(|id| Database { id, writes: counters.iter().filter_map(|&counter| count(id, counter)).sum() })
        .collect()
}
