//! Runs a plan and counts the rows of each node.

use std::cell::RefCell;
use std::ffi::c_void;
use std::time::{Duration, Instant};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, PlanState, TupleTableSlot};
use rustc_hash::FxHashMap;

use super::statement::Statement;
use super::{compat, scope};

/// What one node did, over all its loops and workers.
#[derive(Clone, Copy, Default)]
pub struct Counted {
    pub rows: f64,
    pub loops: f64,
    /// The rows that its conditions turned down.
    pub rejected: f64,
    /// With its children's. Zero in a run that was not timed.
    pub seconds: f64,
    /// The loops that this process began, and how often the node told it that there were no more rows.
    pub starts: u64,
    pub ends: u64,
}

/// What a plan did, as far as it got.
#[derive(Default)]
pub struct Run {
    /// By plan node id. A node that is missing was pruned before the run.
    pub nodes: FxHashMap<i32, Counted>,
    /// The rows returned, if it ran to its end.
    pub rows: Option<f64>,
    pub time: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Timing {
    /// Reading the clock for each row can double a run's time.
    EachNode,
    Whole,
}

impl Counted {
    /// The rows that it handled and the times that it started: a measure of cost that is the same in every run.
    pub fn work(self) -> f64 {
        self.rows + self.rejected + self.loops
    }
}

impl Run {
    pub fn work(&self) -> f64 {
        self.nodes.values().map(|node| node.work()).sum()
    }
}

struct Watched {
    next_row: pg_sys::ExecProcNodeMtd,
    counted: Counted,
}

thread_local! {
    /// By the node's address, since a query that is being counted may itself call for another to be.
    static WATCHED: RefCell<FxHashMap<usize, Watched>> = RefCell::default();
}

/// Forgets the nodes even if the run ends in an error.
struct Nodes(Vec<*mut PlanState>);

impl Drop for Nodes {
    fn drop(&mut self) {
        WATCHED.with_borrow_mut(|watched| self.0.iter().for_each(|node| _ = watched.remove(&node.addr())));
    }
}

/// The executor's counters cannot tell a node that ran out of rows from one that was not asked for more.
unsafe extern "C-unwind" fn watch(node: *mut PlanState) -> *mut TupleTableSlot {
    // SAFETY: every node of a counted run has an `instrument`.
    let is_start = unsafe { !(*(*node).instrument).running };
    let begin = |watched: &mut FxHashMap<usize, Watched>| {
        let watched = watched.get_mut(&node.addr())?;
        watched.counted.starts += u64::from(is_start);
        watched.next_row
    };
    let Some(next_row) = WATCHED.with_borrow_mut(begin) else { return std::ptr::null_mut() };
    // SAFETY: this is the node's own function. Nothing here needs dropping if it raises an error.
    unsafe {
        let slot = next_row(node);
        if slot.as_ref().is_none_or(|slot| u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_EMPTY != 0) {
            WATCHED.with_borrow_mut(|watched| watched.get_mut(&node.addr()).map(|watched| watched.counted.ends += 1));
        }
        slot
    }
}

/// # Safety
/// `node` belongs to a counted run that has not been ended or rolled back.
unsafe fn read(node: *mut PlanState) -> Counted {
    let seen = WATCHED.with_borrow(|watched| watched.get(&node.addr()).map(|watched| watched.counted));
    let mut seen = seen.unwrap_or_default();
    // SAFETY: the caller's promise. A time is integers with no padding, in every version.
    unsafe {
        let instrument = (*node).instrument;
        let started = &(*instrument).starttime;
        let started = std::slice::from_raw_parts(std::ptr::from_ref(started).cast::<u8>(), size_of_val(started));
        // The run was cancelled inside this node.
        if started.iter().any(|&byte| byte != 0) {
            pg_sys::InstrStopNode(instrument, 0.0);
            seen.starts = seen.starts.max(seen.ends + 1);
        }
        pg_sys::InstrEndLoop(instrument);
        let counts = &*instrument;
        Counted {
            rows: counts.ntuples,
            loops: counts.nloops.max(f64::from(seen.starts > 0)),
            rejected: counts.nfiltered1 + counts.nfiltered2,
            seconds: counts.total,
            ..seen
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn gather_nodes(node: *mut PlanState, context: *mut c_void) -> bool {
    // SAFETY: the context is the list in `run_watched`, and the nodes are the started executor's.
    unsafe {
        (*context.cast::<Nodes>()).0.push(node);
        pg_sys::planstate_tree_walker(node, Some(gather_nodes), context)
    }
}

/// # Safety
/// `query` has been started with instruments. After an error its nodes stay until the rollback.
unsafe fn run_watched(query: *mut pg_sys::QueryDesc, start: Instant, run: &mut Run) {
    // SAFETY: the caller's promise.
    unsafe {
        let mut nodes = Nodes(vec![(*query).planstate]);
        pg_sys::planstate_tree_walker((*query).planstate, Some(gather_nodes), (&raw mut nodes).cast());
        // A subplan that several expressions use is met once for each.
        nodes.0.sort_unstable();
        nodes.0.dedup();
        for &node in &nodes.0 {
            let watched = Watched { next_row: (*node).ExecProcNodeReal.replace(watch), counted: Counted::default() };
            WATCHED.with_borrow_mut(|all| all.insert(node.addr(), watched));
        }
        let outcome = scope::caught(|| compat::run_executor(query));
        run.time = start.elapsed();
        run.nodes = nodes.0.iter().map(|&node| ((*(*node).plan).plan_node_id, read(node))).collect();
        outcome.unwrap_or_else(|error| error.rethrow());
        run.rows = Some((*(*query).estate).es_processed as f64);
    }
}

impl Statement {
    /// The rows that the statement returns.
    pub fn count(&self) -> f64 {
        // SAFETY: that receiver is a constant.
        unsafe {
            self.execute(pg_sys::None_Receiver, 0, |query| {
                compat::run_executor(query);
                (*(*query).estate).es_processed as f64
            })
        }
    }

    /// Fills in `run` even if an error or a cancel ends it, which then goes on to the caller.
    pub fn count_nodes(&self, timing: Timing, run: &mut Run) {
        use pg_sys::InstrumentOption::{INSTRUMENT_ROWS, INSTRUMENT_TIMER};
        let (options, start) =
            (INSTRUMENT_ROWS | if timing == Timing::EachNode { INSTRUMENT_TIMER } else { 0 }, Instant::now());
        // SAFETY: that receiver is a constant, and the options give every node an `instrument`.
        unsafe { self.execute(pg_sys::None_Receiver, options as i32, |query| run_watched(query, start, run)) }
    }
}
