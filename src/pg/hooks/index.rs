//! An index's cost comes from its conditions' selectivities, not from the scan's rows. So while its
//! access method works the cost out, each condition holds its share of the rows that those before it leave.

use std::cell::RefCell;

use pgrx::pg_sys::{self, IndexOptInfo, IndexPath, PlannerInfo, RestrictInfo};
use rustc_hash::{FxHashMap, FxHashSet};

use super::planning::{Session, steering};
use super::relations::{Condition, Level, Rel};
use crate::pg::{compat, guarded, list};

/// The last five are results: the start-up and total costs, the selectivity, the correlation and the pages.
type Estimator = unsafe extern "C-unwind" fn(
    *mut PlannerInfo,
    *mut IndexPath,
    f64,
    *mut f64,
    *mut f64,
    *mut f64,
    *mut f64,
    *mut f64,
);

#[derive(Default)]
pub(super) struct Costing {
    rels: RefCell<FxHashSet<Rel>>,
    originals: RefCell<FxHashMap<*mut IndexOptInfo, Estimator>>,
}

impl Costing {
    pub fn take_over(&self, rel: Rel) {
        self.rels.borrow_mut().insert(rel);
        // SAFETY: a list of the planner's own descriptions of indexes. Version 15 declares the field without parameters.
        unsafe {
            for index in list::pointers::<IndexOptInfo>(rel.fields().indexlist) {
                let field = &mut *(&raw mut (*index).amcostestimate).cast::<Option<Estimator>>();
                if let Some(original) = *field {
                    self.originals.borrow_mut().entry(index).or_insert(original);
                    *field = Some(estimate);
                }
            }
        }
    }

    pub fn has_taken_over(&self, rel: Rel) -> bool {
        self.rels.borrow().contains(&rel)
    }
}

#[allow(clippy::too_many_arguments, reason = "PostgreSQL's signature")]
unsafe extern "C-unwind" fn estimate(
    root: *mut PlannerInfo,
    path: *mut IndexPath,
    loops: f64,
    startup: *mut f64,
    total: *mut f64,
    selectivity: *mut f64,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: the arguments go on to the function that they were meant for. Only a session's indexes lead
    // here, and after an error its conditions are not used again.
    unsafe {
        steering(root, |session, level| {
            let original = session.indexes.originals.borrow()[&(*path).indexinfo];
            let shares = shares(session, level, &*path).unwrap_or_default();
            let saved: Vec<RestrictInfo> = shares.iter().map(|(condition, _)| *condition.pointer()).collect();
            shares.iter().for_each(|&(condition, share)| pin(&mut *condition.pointer(), share));
            guarded(|| original(root, path, loops, startup, total, selectivity, correlation, pages));
            shares.iter().zip(saved).rev().for_each(|((condition, _), before)| *condition.pointer() = before);
        });
    }
}

/// A condition that seems to use no table has its cached selectivity taken as it is, and not paired into
/// a range or looked up in extended statistics.
fn pin(condition: &mut RestrictInfo, share: f64) {
    condition.norm_selec = share;
    condition.clause_relids = std::ptr::null_mut();
    #[cfg(not(feature = "pg15"))]
    {
        condition.num_base_rels = 0;
    }
}

/// # Safety
/// `path` is being costed.
unsafe fn shares(session: &Session, level: Level, path: &IndexPath) -> Option<Vec<(Condition, f64)>> {
    // SAFETY: the path's lists hold index clauses, in the order of the index's columns, and those hold conditions.
    unsafe {
        let index = &*path.indexinfo;
        let rel = Rel::new(index.rel)?;
        let clauses: Vec<&pg_sys::IndexClause> =
            list::pointers::<pg_sys::IndexClause>(path.indexclauses).map(|clause| &*clause).collect();
        let wrap = |expr: *mut pg_sys::Expr| compat::restriction(level.pointer(), expr);
        let mut conditions = session.ask(|_| Condition::all(list::of(list::pointers(index.indpred).map(wrap))));
        // The access method multiplies by the planner's figure for a partial index's predicate.
        let mut rows = rel.unfiltered_rows() * level.selectivity(rel, &conditions);
        let mut shares = Vec::new();
        for column in clauses.chunk_by(|a, b| a.indexcol == b.indexcol) {
            let own: Vec<Condition> = column.iter().flat_map(|clause| Condition::all(clause.indexquals)).collect();
            conditions.extend(&own);
            let left = session.ask(|guide| guide.probe(level, rel, &conditions));
            let share = left.map_or_else(|| level.selectivity(rel, &own), |left| left / rows).clamp(f64::EPSILON, 1.0);
            shares.extend(own.into_iter().zip(std::iter::once(share).chain(std::iter::repeat(1.0))));
            rows *= share;
        }
        (rows > 0.0).then_some(shares)
    }
}
