//! Asks the planner's own estimators about expressions, outside any query.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::expr::Expr;
use super::relation::Relation;
use super::statistics::{self, Statistics};
use super::{compat, list, scope, text};

/// The planner's state for a list of tables, which expressions number from 1.
#[derive(Clone, Copy)]
pub struct Planner {
    root: *mut pg_sys::PlannerInfo,
}

/// One kind of one extended statistics object, once ANALYZE has built it.
pub struct Extended {
    pub id: Oid,
    pub kind: u8,
    pub columns: Vec<i32>,
}

impl Planner {
    /// Each table comes with whether its children count, and its rows. The state knows nothing of
    /// row security, so callers must ask only about columns that the role may read.
    pub fn new(tables: &[(&Relation, bool, f64)]) -> Self {
        // SAFETY: the mostly empty state that `plan_cluster_use_sort` makes, with its tables locked.
        unsafe {
            let root = &mut *list::make_node::<pg_sys::PlannerInfo>(NodeTag::T_PlannerInfo);
            root.parse = list::make_node(NodeTag::T_Query);
            (*root.parse).commandType = pg_sys::CmdType::CMD_SELECT;
            root.glob = list::make_node(NodeTag::T_PlannerGlobal);
            (root.query_level, root.wt_param_id, root.planner_cxt) = (1, -1, pg_sys::CurrentMemoryContext);
            let parse = pg_sys::make_parsestate(null_mut());
            for (relation, with_children, _) in tables {
                pg_sys::addRangeTableEntryForRelation(
                    parse,
                    relation.pointer(),
                    pg_sys::AccessShareLock as i32,
                    null_mut(),
                    *with_children,
                    true,
                );
            }
            compat::adopt_range_table(root, &*parse);
            pg_sys::setup_simple_rel_arrays(root);
            for (&(relation, _, rows), number) in tables.iter().zip(1..) {
                // This folds the expressions of its indexes, statistics and partition key.
                let table = &mut *relation.as_owner(|| pg_sys::build_simple_rel(root, number, null_mut()));
                (table.tuples, table.rows) = (rows, rows);
            }
            if !(*root.glob).partition_directory.is_null() {
                pg_sys::DestroyPartitionDirectory(std::mem::take(&mut (*root.glob).partition_directory));
            }
            Self { root }
        }
    }

    fn first_table(self) -> *mut pg_sys::RelOptInfo {
        // SAFETY: the function raises an error if there is no such table.
        unsafe { pg_sys::find_base_rel(self.root, 1) }
    }

    /// Clauses on several tables get the planner's defaults, as it has no statistics on those.
    pub fn selectivity(self, clauses: &[Expr]) -> f64 {
        // SAFETY: the clauses refer to this state's tables. Extended statistics need them wrapped.
        unsafe {
            let wrap = |clause: &Expr| compat::restriction(self.root, clause.pointer().cast());
            pg_sys::clauselist_selectivity(
                self.root,
                list::of(clauses.iter().map(wrap)),
                0,
                pg_sys::JoinType::JOIN_INNER,
                null_mut(),
            )
        }
    }

    /// The groups among `rows` of the first table's rows.
    pub fn groups(self, keys: &[Expr], rows: f64) -> f64 {
        // SAFETY: the keys refer to this state's tables.
        unsafe {
            let table = self.first_table();
            (*table).rows = rows;
            let groups = pg_sys::estimate_num_groups(self.root, Expr::list(keys), rows, null_mut(), null_mut());
            (*table).rows = (*table).tuples;
            groups
        }
    }

    /// As SQL that any search path reads alike. With `prefixed`, the tables are called t1, t2 and so on.
    pub fn deparse(self, expr: Expr, prefixed: bool) -> String {
        // SAFETY: the context needs only a range table, and a name for each of its entries.
        scope::with_safe_path(|| unsafe {
            let statement = &mut *list::make_node::<pg_sys::PlannedStmt>(NodeTag::T_PlannedStmt);
            statement.rtable = (*(*self.root).parse).rtable;
            let names = (1..(*self.root).simple_rel_array_size).map(|number| text::to_c(&format!("t{number}")));
            let context = pg_sys::deparse_context_for_plan_tree(statement, list::of(names));
            text::from_c(pg_sys::deparse_expression(expr.pointer(), context, prefixed, false)).unwrap_or_default()
        })
    }

    /// Computes stable functions of constants, as the planner does before it estimates.
    pub fn fold(self, expr: Expr) -> Expr {
        // SAFETY: the result of simplifying an expression is one.
        unsafe { Expr::new(pg_sys::estimate_expression_value(self.root, expr.pointer())) }.unwrap_or(expr)
    }

    /// The statistics that an index or a statistics object keeps on an expression.
    pub fn statistics(self, expr: Expr) -> Option<Statistics> {
        let mut found = pg_sys::VariableStatData::default();
        // SAFETY: the tuple is read before it is released, by the function that came with it.
        unsafe {
            pg_sys::examine_variable(self.root, expr.pointer(), 0, &mut found);
            let release = found.freefunc.filter(|_| !found.statsTuple.is_null())?;
            let statistics = found.acl_ok.then(|| statistics::decode(found.statsTuple, &expr.kind()));
            super::guarded(|| release(found.statsTuple));
            statistics
        }
    }

    pub fn extended(self, with_children: bool) -> Vec<Extended> {
        // SAFETY: a list of StatisticExtInfos, whose keys are sets of column numbers.
        unsafe {
            let objects =
                list::pointers::<pg_sys::StatisticExtInfo>((*self.first_table()).statlist).map(|object| &*object);
            let describe = |object: &pg_sys::StatisticExtInfo| {
                let next =
                    |&previous: &i32| Some(pg_sys::bms_next_member(object.keys, previous)).filter(|next| *next >= 0);
                Extended {
                    id: object.statOid,
                    kind: object.kind as u8,
                    columns: std::iter::successors(next(&-1), next).collect(),
                }
            };
            objects.filter(|object| object.inherit == with_children).map(describe).collect()
        }
    }
}

/// How many processes' worth of work the planner expects from this many workers and the leader.
pub fn parallel_divisor(workers: i32) -> f64 {
    // SAFETY: reads a setting.
    let leader =
        if unsafe { pg_sys::parallel_leader_participation } { (1.0 - 0.3 * f64::from(workers)).max(0.0) } else { 0.0 };
    (f64::from(workers) + leader).max(1.0)
}

/// The workers that the planner gives a scan that does not drive its Gather, which the plan does not record.
pub fn workers_for(blocks: f64) -> i32 {
    // SAFETY: reads a setting.
    let threshold = f64::from(unsafe { pg_sys::min_parallel_table_scan_size }.max(1));
    // SAFETY: reads a setting.
    (1 + (blocks / threshold).max(1.0).log(3.0) as i32).min(unsafe { pg_sys::max_parallel_workers_per_gather })
}
