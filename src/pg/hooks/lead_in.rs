//! Under a LIMIT the planner takes the rows that pass a filter to lie evenly along a scan. The more there
//! are, the sooner it expects to stop, so a better count alone can pick a scan whose rows all come last.

use pgrx::pg_sys::{self, IndexPath, NodeTag, PathKey};

use super::relations::{Condition, Level, Rel};
use crate::pg::expr::Expr;
use crate::pg::list;

/// The way in which a scan goes through a table.
pub struct Walk {
    /// The table's own order if nothing.
    pub order: Option<WalkOrder>,
    /// The conditions that bound it. The others only filter.
    pub bounds: Vec<Condition>,
}

#[derive(Clone, Copy)]
pub struct WalkOrder {
    pub column: i32,
    pub is_descending: bool,
}

/// Adds to each scan's start-up cost the part of it that `empty_share` says comes before its first row.
pub(super) fn charge(level: Level, rel: Rel, empty_share: impl Fn(&Walk) -> Option<f64>) {
    let conditions = rel.conditions().len();
    if !rel.fields().consider_startup || conditions == 0 {
        return;
    }
    for path in rel.paths() {
        // SAFETY: the relation's own paths, each read as the struct that its tag names.
        unsafe {
            let walk = match (*path).type_ {
                _ if !(*path).param_info.is_null() => None,
                NodeTag::T_Path if (*path).pathtype == NodeTag::T_SeqScan => {
                    Some(Walk { order: None, bounds: Vec::new() })
                }
                NodeTag::T_IndexPath => along_index(level, rel, &*path.cast()),
                _ => None,
            };
            if let Some(share) = walk.filter(|walk| walk.bounds.len() < conditions).and_then(|walk| empty_share(&walk))
            {
                (*path).startup_cost += share * ((*path).total_cost - (*path).startup_cost);
            }
        }
    }
}

/// # Safety
/// `path` is one of the relation's.
unsafe fn along_index(level: Level, rel: Rel, path: &IndexPath) -> Option<Walk> {
    // SAFETY: lists of path keys, of an equivalence class's members, and of index clauses.
    unsafe {
        let key = &*list::pointers::<PathKey>(path.path.pathkeys)
            .next()
            .filter(|_| !level.fields().query_pathkeys.is_null())?;
        let members = list::pointers::<pg_sys::EquivalenceMember>((*key.pk_eclass).ec_members);
        let mut columns = members.filter_map(|member| Expr::new((*member).em_expr)?.column());
        let column = columns.find(|id| id.source == rel.number())?.number;
        #[cfg(not(feature = "pg18"))]
        let is_descending = key.pk_strategy == pg_sys::BTGreaterStrategyNumber as i32;
        #[cfg(feature = "pg18")]
        let is_descending = key.pk_cmptype == pg_sys::CompareType::COMPARE_GT;
        let bounds = list::pointers::<pg_sys::IndexClause>(path.indexclauses).map(|clause| (*clause).rinfo);
        Some(Walk { order: Some(WalkOrder { column, is_descending }), bounds: Condition::all(list::of(bounds)) })
    }
}
