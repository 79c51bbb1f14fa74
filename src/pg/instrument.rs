//! Runs a plan and counts the rows of each node.

use std::cell::RefCell;
use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, PlanState, TupleTableSlot};
use rustc_hash::FxHashMap;

use super::statement::Statement;
use super::{compat, execute};

/// What one node did, over all its loops and workers.
#[derive(Clone, Copy, Default)]
pub struct Counted {
    pub rows: f64,
    pub loops: f64,
    /// The loops that this process began, and how often the node told it that there were no more rows.
    pub starts: u64,
    pub ends: u64,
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
    let Some(next_row) = WATCHED.with_borrow(|watched| watched.get(&node.addr())?.next_row) else {
        return std::ptr::null_mut();
    };
    // SAFETY: this is the node's own function. Nothing here needs dropping if it raises an error.
    let (is_start, slot, is_end) = unsafe {
        let is_start = !(*(*node).instrument).running;
        let slot = next_row(node);
        (is_start, slot, slot.as_ref().is_none_or(|slot| u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_EMPTY != 0))
    };
    WATCHED.with_borrow_mut(|watched| {
        if let Some(Watched { counted, .. }) = watched.get_mut(&node.addr()) {
            counted.starts += u64::from(is_start);
            counted.ends += u64::from(is_end);
        }
    });
    slot
}

#[pg_guard]
unsafe extern "C-unwind" fn gather_nodes(node: *mut PlanState, context: *mut c_void) -> bool {
    // SAFETY: the context is the list in `count_nodes`, and the nodes are the started executor's.
    unsafe {
        (*context.cast::<Nodes>()).0.push(node);
        pg_sys::planstate_tree_walker(node, Some(gather_nodes), context)
    }
}

impl Statement {
    /// The rows that the statement returns.
    pub fn count(&self) -> f64 {
        // SAFETY: the executor's usual sequence.
        unsafe {
            let query = self.describe(pg_sys::None_Receiver, 0);
            pg_sys::ExecutorStart(query, 0);
            compat::run_executor(query);
            let rows = (*(*query).estate).es_processed;
            execute::finish(query);
            rows as f64
        }
    }

    /// By plan node id. A node that is missing was pruned before the run.
    pub fn count_nodes(&self) -> FxHashMap<i32, Counted> {
        // SAFETY: the sequence of EXPLAIN ANALYZE, which gives every node an `instrument`.
        unsafe {
            let query = self.describe(pg_sys::None_Receiver, pg_sys::InstrumentOption::INSTRUMENT_ROWS as i32);
            pg_sys::ExecutorStart(query, 0);
            let mut nodes = Nodes(vec![(*query).planstate]);
            pg_sys::planstate_tree_walker((*query).planstate, Some(gather_nodes), (&raw mut nodes).cast());
            // A subplan that several expressions use is met once for each.
            nodes.0.sort_unstable();
            nodes.0.dedup();
            for &node in &nodes.0 {
                let next_row = (*node).ExecProcNodeReal.replace(watch);
                WATCHED.with_borrow_mut(|watched| {
                    watched.insert(node.addr(), Watched { next_row, counted: Counted::default() })
                });
            }
            compat::run_executor(query);
            let read = |&node: &*mut PlanState| {
                let instrument = (*node).instrument;
                pg_sys::InstrEndLoop(instrument);
                let seen = WATCHED
                    .with_borrow(|watched| watched.get(&node.addr()).map(|watched| watched.counted))
                    .unwrap_or_default();
                (
                    (*(*node).plan).plan_node_id,
                    Counted { rows: (*instrument).ntuples, loops: (*instrument).nloops, ..seen },
                )
            };
            let counts = nodes.0.iter().map(read).collect();
            execute::finish(query);
            counts
        }
    }
}
