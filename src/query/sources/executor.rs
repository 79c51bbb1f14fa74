//! Runs and rewrites expressions for the core, when it computes on stored rows.

use std::cell::RefCell;
use std::rc::Rc;

use cardest_core::data::executor::{ComputedTables, Constant, Executor, Operands};
use cardest_core::data::host::Cells;
use cardest_core::data::predicate::{Clause, ColumnId, ExprId};
use cardest_core::data::shapes::Subquery;
use cardest_core::data::tree::OutputColumn;
use cardest_core::data::value::Value;
use pgrx::pg_sys::{FLOAT4OID, FLOAT8OID, NUMERICOID};
use rustc_hash::FxHashMap;

use super::Sources;
use crate::pg::datum::{Family, family};
use crate::pg::evaluate::{evaluate, fold};
use crate::pg::expr::{Expr, Home, Shape};
use crate::pg::scope;

/// How an expression refers to a subquery.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum SubqueryId {
    SubPlan(i32),
    /// The parameter that an InitPlan sets.
    Parameter(i32),
}

/// An expression's operands, and the parts of it that they are.
struct Parts {
    operands: Rc<Operands>,
    columns: Vec<Expr>,
    subqueries: Vec<Expr>,
}

#[derive(Default)]
pub struct Computing {
    subqueries: RefCell<FxHashMap<SubqueryId, Rc<Subquery>>>,
    parts: RefCell<FxHashMap<ExprId, Rc<Parts>>>,
    pub tables: ComputedTables,
    /// An estimate may run in a subtransaction, which the expressions that it makes must outlast.
    home: Home,
}

impl Sources {
    pub fn add_subquery(&self, id: SubqueryId, subquery: Subquery) {
        self.computing.subqueries.borrow_mut().insert(id, Rc::new(subquery));
    }

    fn subquery(&self, part: Expr) -> Option<Rc<Subquery>> {
        let id = match part.shape() {
            Shape::SubPlan(subplan) => SubqueryId::SubPlan(subplan.id),
            Shape::PlanParameter(id) => SubqueryId::Parameter(id),
            _ => return None,
        };
        self.computing.subqueries.borrow().get(&id).cloned()
    }

    fn parts(&self, id: ExprId) -> Rc<Parts> {
        if let Some(known) = self.computing.parts.borrow().get(&id) {
            return known.clone();
        }
        let (mut operands, mut subqueries) = (Operands::default(), Vec::new());
        let expr = self.expr(id);
        let mut columns = expr.vars();
        if !self.computing.subqueries.borrow().is_empty() {
            columns.clear();
            // A rewrite, unlike a walk, does not look into the parts that are answered for.
            expr.rewrite(&mut |part| {
                columns.extend(part.column().map(|_| part));
                operands.subqueries.push(self.subquery(part)?);
                subqueries.push(part);
                Some(part)
            });
            columns.sort_by_key(|var| var.column());
            columns.dedup_by_key(|var| var.column());
        }
        operands.columns = columns.iter().filter_map(|var| var.column()).collect();
        let parts = Rc::new(Parts { operands: Rc::new(operands), columns, subqueries });
        self.computing.parts.borrow_mut().insert(id, parts.clone());
        parts
    }

    /// A clause with some of its parts replaced, translated afresh.
    fn rewritten(&self, clause: &Clause, replace: &mut dyn FnMut(Expr) -> Option<Expr>) -> Vec<Rc<Clause>> {
        let clauses = self
            .computing
            .home
            .within(|| self.clauses(&[self.expr(clause.expr).rewrite(replace)], clause.planner_share));
        if clause.is_membership { memberships(clauses) } else { clauses }
    }
}

/// Marks the comparisons of an IN.
pub fn memberships(clauses: Vec<Rc<Clause>>) -> Vec<Rc<Clause>> {
    clauses.into_iter().map(|clause| Rc::new(Clause { is_membership: true, ..Rc::unwrap_or_clone(clause) })).collect()
}

impl Executor for Sources {
    fn operands(&self, expr: ExprId) -> Rc<Operands> {
        self.parts(expr).operands.clone()
    }

    fn compute<'a>(&self, expr: ExprId, rows: usize, cells: Cells<'a>) -> Option<Vec<Option<Value>>> {
        let parts = self.parts(expr);
        evaluate(self.expr(expr), &[&parts.columns[..], &parts.subqueries].concat(), rows, cells)
    }

    fn fold(&self, call: ExprId, groups: &[Vec<&Value>]) -> Option<Vec<Option<Value>>> {
        fold(self.expr(call), groups)
    }

    fn numbers(&self, like: ExprId, numbers: &[Option<f64>]) -> Option<Vec<Option<Value>>> {
        let (like, each) = (self.expr(like), numbers.iter().copied());
        if !numbers.iter().flatten().all(|number| number.is_finite()) {
            return None;
        }
        if family(like.type_id()) == Family::Integer {
            return Some(each.map(|number| Some(Value::integer(number?.round() as i64))).collect());
        }
        let kind = [NUMERICOID, FLOAT4OID, FLOAT8OID].contains(&like.type_id()).then(|| like.kind())?;
        scope::attempt(|| each.map(|number| Some(kind.parse(&format!("{:.6e}", number?)))).collect()).ok()
    }

    fn definition(&self, column: ColumnId) -> Option<ExprId> {
        self.derived(column).map(|derived| derived.id)
    }

    fn substituted(
        &self,
        clause: &Clause,
        replacement: &dyn Fn(ColumnId) -> Option<OutputColumn>,
    ) -> Option<Vec<Rc<Clause>>> {
        // A subplan's own block would go on using the old columns.
        if self.expr(clause.expr).has_subplan() {
            return None;
        }
        let mut is_complete = true;
        let clauses = self.rewritten(clause, &mut |part| match replacement(part.column()?)? {
            OutputColumn::Column(id) => Some(
                self.derived(id)
                    .map_or_else(|| part.as_var(id.source as i32, id.number as i16), |derived| derived.expr),
            ),
            OutputColumn::Expression(expr, _) => Some(self.expr(expr)),
            OutputColumn::Constant(Some(value)) => Some(part.as_constant(Some(&value))),
            _ => {
                is_complete = false;
                None
            }
        });
        is_complete.then_some(clauses)
    }

    fn bound(&self, clause: &Clause, answers: &[Option<Constant>]) -> Vec<Rc<Clause>> {
        let parts = self.parts(clause.expr);
        self.rewritten(clause, &mut |part| {
            let answer = answers[parts.subqueries.iter().position(|subquery| subquery.equals(part))?].as_ref()?;
            Some(part.as_constant(answer.as_ref()))
        })
    }

    fn computed_tables(&self) -> &ComputedTables {
        &self.computing.tables
    }
}
