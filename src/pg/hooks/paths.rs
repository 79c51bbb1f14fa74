//! Gives a relation other rows. Its paths hold copies of them, and the costs of some depend on them.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, Path};

use super::relations::{Condition, Level, Rel};
use crate::pg::{list, planner};

/// As the planner keeps them: whole, and at least one.
pub(super) fn clamped(rows: f64) -> f64 {
    // SAFETY: arithmetic.
    unsafe { pg_sys::clamp_row_est(rows) }
}

impl Rel {
    pub(super) fn set_rows(self, rows: f64) {
        // SAFETY: a valid relation.
        unsafe { (*self.pointer()).rows = clamped(rows) };
    }

    pub(super) fn paths(self) -> Vec<*mut Path> {
        // SAFETY: a list of paths.
        unsafe { list::pointers(self.fields().pathlist).collect() }
    }

    /// Drops all but the paths of these kinds. Nothing refers to the others yet.
    fn keep_only(self, kinds: &[NodeTag]) {
        // SAFETY: both are lists of paths.
        unsafe {
            for paths in [&raw mut (*self.pointer()).pathlist, &raw mut (*self.pointer()).partial_pathlist] {
                *paths = list::of(list::pointers::<Path>(*paths).filter(|&path| kinds.contains(&(*path).type_)));
            }
        }
    }

    fn copy_rows_to_paths(self) {
        // SAFETY: both are lists of paths.
        unsafe {
            for path in self.paths() {
                (*path).rows = (*path).param_info.as_ref().map_or(self.rows(), |lookup| lookup.ppi_rows);
            }
            for path in list::pointers::<Path>(self.fields().partial_pathlist) {
                (*path).rows = clamped(self.rows() / planner::parallel_divisor((*path).parallel_workers));
            }
        }
    }
}

/// Makes a table's paths again, as `set_plain_rel_pathlist` does, and keeps those of other extensions.
pub(super) fn remake_scans(level: Level, rel: Rel) {
    let (root, entry) = (level.pointer(), level.entry(rel));
    // SAFETY: the relation is a table that has indexes, and its paths are still to be compared.
    unsafe {
        // WHERE CURRENT OF works only with the path that it has.
        let is_by_ctid = rel.paths().into_iter().any(|path| (*path).type_ == NodeTag::T_TidPath);
        if rel.fields().indexlist.is_null() || entry.inh || !entry.tablesample.is_null() || is_by_ctid || rel.is_empty()
        {
            return;
        }
        rel.keep_only(&[NodeTag::T_CustomPath, NodeTag::T_TidRangePath]);
        let (outer, blocks, may_share) =
            (rel.fields().lateral_relids, rel.fields().pages, rel.fields().consider_parallel);
        let rel = rel.pointer();
        pg_sys::add_path(rel, pg_sys::create_seqscan_path(root, rel, outer, 0));
        let workers =
            pg_sys::compute_parallel_worker(rel, blocks.into(), -1.0, pg_sys::max_parallel_workers_per_gather);
        if may_share && outer.is_null() && workers > 0 {
            pg_sys::add_partial_path(rel, pg_sys::create_seqscan_path(root, rel, null_mut(), workers));
        }
        pg_sys::create_index_paths(root, rel);
    }
}

/// `rows_under` gives the rows of one look-up by other tables' values.
pub(super) fn resize_scans(rel: Rel, rows_under: impl Fn(&[Condition]) -> Option<f64>) {
    // SAFETY: a list of ParamPathInfos, each with a list of conditions.
    unsafe {
        // An Append has the sum of its children's rows already.
        if rel.paths().into_iter().any(|path| (*path).type_ == NodeTag::T_AppendPath) {
            return;
        }
        for lookup in list::pointers::<pg_sys::ParamPathInfo>(rel.fields().ppilist) {
            let conditions = [rel.conditions(), Condition::all((*lookup).ppi_clauses)].concat();
            (*lookup).ppi_rows = clamped(rows_under(&conditions).unwrap_or((*lookup).ppi_rows).min(rel.rows()));
        }
    }
    rel.copy_rows_to_paths();
}

/// Returns whether the join's paths must be made again. A foreign server's are kept, as it offers them only once.
pub(super) fn resize_join(rel: Rel, rows: f64) -> bool {
    if clamped(rows) == rel.rows() {
        return false;
    }
    rel.set_rows(rows);
    rel.keep_only(&[NodeTag::T_ForeignPath]);
    rel.copy_rows_to_paths();
    // SAFETY: the list is only a cache of the sizes of parameterised paths.
    unsafe { (*rel.pointer()).ppilist = null_mut() };
    true
}
