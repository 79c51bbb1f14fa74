//! What a level's query asks for, and the subqueries and constants that it reads.

use std::ptr::null_mut;

use cardest_core::data::predicate::Comparison;
use cardest_core::data::shapes::Direction;
use cardest_core::data::value::Value;
use pgrx::pg_sys::{self, NodeTag, RTEKind};

use super::relations::{Level, Rel};
use crate::pg::expr::{Expr, Shape};
use crate::pg::{compat, datum, list};

pub struct WindowKeys {
    pub partition: Vec<Expr>,
    /// With no direction for an order that is not the type's own.
    pub order: Vec<(Expr, Option<Direction>)>,
}

impl Level {
    /// The planner's rows for a level that it has finished.
    pub fn final_rows(self) -> f64 {
        // SAFETY: the last stage always has a relation, and its path is null until it is chosen.
        unsafe {
            let last = pg_sys::fetch_upper_rel(self.pointer(), pg_sys::UpperRelationKind::UPPERREL_FINAL, null_mut());
            (*last).cheapest_total_path.as_ref().map_or(1.0, |path| path.rows)
        }
    }

    pub(super) fn cte(self, entry: &pg_sys::RangeTblEntry) -> Option<Self> {
        // SAFETY: the look-up of `set_cte_pathlist`, with each step checked.
        unsafe {
            let owner = (0..entry.ctelevelsup).try_fold(self, |level, _| Self::new(level.fields().parent_root))?;
            let name = std::ffi::CStr::from_ptr(entry.ctename);
            let place = list::pointers::<pg_sys::CommonTableExpr>(owner.query().cteList)
                .position(|cte| std::ffi::CStr::from_ptr((*cte).ctename) == name)?;
            self.of_subplan(*list::integers(owner.fields().cte_plan_ids).get(place)?)
        }
    }

    /// The columns of a VALUES list, or of `unnest` of arrays, if they are all constants.
    pub fn constants(self, rel: Rel) -> Option<Vec<Vec<Option<Value>>>> {
        let entry = self.entry(rel);
        // SAFETY: the lists hold rows of expressions and function calls, and a call is read only if its tag says so.
        unsafe {
            if entry.rtekind == RTEKind::RTE_VALUES {
                let rows: Vec<Vec<Expr>> = list::pointers(entry.values_lists).map(|row| Expr::all(row)).collect();
                let column = |(place, first): (usize, &Expr)| {
                    rows.iter()
                        .map(|row| {
                            matches!(row[place].shape(), Shape::Const).then(|| row[place].value(first.collation()))
                        })
                        .collect()
                };
                return rows.first()?.iter().enumerate().map(column).collect();
            }
            let elements = |function: *mut pg_sys::RangeTblFunction| {
                let call = Some((*function).funcexpr)
                    .filter(|&call| (*call).type_ == NodeTag::T_FuncExpr)?
                    .cast::<pg_sys::FuncExpr>();
                let is_unnest = (*call).funcid == pg_sys::F_UNNEST_ANYARRAY.into() && (*function).funccolcount == 1;
                let array = Expr::all((*call).args).pop().filter(|_| is_unnest && !entry.funcordinality)?;
                array.elements(array.collation()).filter(|_| !pg_sys::type_is_rowtype(array.element_type()))
            };
            let columns: Vec<_> = list::pointers(entry.functions).map(elements).collect::<Option<_>>()?;
            let rows = columns.first()?.len();
            columns.iter().all(|column| column.len() == rows).then_some(columns)
        }
    }

    /// What its SELECT list gives; nothing for a set operation or a statement that writes.
    pub fn outputs(self) -> Option<Vec<Expr>> {
        let query = self.query();
        // SAFETY: a list of target entries.
        let targets = unsafe { list::pointers::<pg_sys::TargetEntry>(query.targetList).map(|target| &*target) };
        let is_plain = query.commandType == pg_sys::CmdType::CMD_SELECT && query.setOperations.is_null();
        // SAFETY: each entry holds an expression.
        targets
            .filter(|target| !target.resjunk)
            .map(|target| unsafe { Expr::new(target.expr) })
            .collect::<Option<_>>()
            .filter(|_| is_plain)
    }

    pub fn having(self) -> Vec<Expr> {
        // SAFETY: the planner has made it a list of conjuncts.
        unsafe { Expr::all(self.query().havingQual.cast()) }
    }

    /// Whether its rows are just those of its joins, or of one plain grouping of them.
    pub fn ends_at_its_groups(self) -> bool {
        let query = self.query();
        let lacks = [
            query.limitCount,
            query.limitOffset,
            query.havingQual,
            query.groupingSets.cast(),
            query.distinctClause.cast(),
        ];
        lacks.iter().all(|clause| clause.is_null()) && !query.hasWindowFuncs && !query.hasTargetSRFs
    }

    /// Whether it may give several rows for one joined row or group.
    pub fn multiplies_rows(self) -> bool {
        self.query().hasTargetSRFs || !self.query().groupingSets.is_null()
    }

    /// The uncorrelated subquery whose one value a parameter holds.
    pub fn scalar_subquery(self, parameter: i32) -> Option<Self> {
        // SAFETY: a level's parent is a level or null, and its initial plans are SubPlans.
        unsafe {
            let levels = std::iter::successors(Some(self), |level| Self::new(level.fields().parent_root));
            let mut plans = levels
                .flat_map(|level| list::pointers::<pg_sys::SubPlan>(level.fields().init_plans))
                .map(|plan| &*plan);
            let plan = plans.find(|plan| {
                plan.subLinkType == pg_sys::SubLinkType::EXPR_SUBLINK && list::integers(plan.setParam) == [parameter]
            })?;
            self.of_subplan(plan.plan_id)
        }
    }

    fn of_subplan(self, id: i32) -> Option<Self> {
        // SAFETY: a list of levels, by their plans' ids.
        unsafe { Self::new(list::pointers((*self.fields().glob).subroots).nth(usize::try_from(id - 1).ok()?)?) }
    }

    /// Its window, if it has just one.
    pub fn only_window(self) -> Option<WindowKeys> {
        let query = self.query();
        // SAFETY: a list of window clauses, whose sort clauses refer to this target list.
        unsafe {
            let windows: Vec<*mut pg_sys::WindowClause> = list::pointers(query.windowClause).collect();
            let [window] = windows[..] else { return None };
            let exprs = |clauses| Expr::all(pg_sys::get_sortgrouplist_exprs(clauses, query.targetList));
            let key = |(expr, clause): (Expr, *mut pg_sys::SortGroupClause)| {
                let direction = datum::comparison((*clause).sortop, expr.type_id()).map(|op| Direction {
                    is_descending: op == Comparison::Greater,
                    nulls_first: (*clause).nulls_first,
                });
                (expr, direction)
            };
            let order = exprs((*window).orderClause).into_iter().zip(list::pointers((*window).orderClause));
            Some(WindowKeys { partition: exprs((*window).partitionClause), order: order.map(key).collect() })
        }
    }

    /// The conditions on its window functions that the level above no longer has, such as `rank() <= 3`.
    pub fn run_conditions(self) -> Vec<Expr> {
        // SAFETY: the query is the planner's, and the conditions are expressions.
        unsafe { compat::run_conditions(self.query()).into_iter().filter_map(|expr| Expr::new(expr)).collect() }
    }

    /// The keys of its GROUP BY, or else of its DISTINCT, if it has either or aggregates.
    pub fn group_keys(self) -> Option<Vec<Expr>> {
        let query = self.query();
        let is_grouped = query.hasAggs || !query.groupClause.is_null();
        let clauses = if is_grouped { query.groupClause } else { query.distinctClause };
        // SAFETY: the clauses refer to this target list.
        (is_grouped || !clauses.is_null())
            .then(|| unsafe { Expr::all(pg_sys::get_sortgrouplist_exprs(clauses, query.targetList)) })
    }
}
