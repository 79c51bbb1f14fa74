//! From the expressions that a relation gives to the tree's output columns.

use std::rc::Rc;

use cardest_core::data::predicate::ColumnId;
use cardest_core::data::shapes::{Aggregate, Fold};
use cardest_core::data::tree::OutputColumn;

use super::Sources;
use crate::pg::expr::{Expr, Shape};

impl Sources {
    pub fn output_column(&self, expr: Expr) -> OutputColumn {
        match (self.column_of(expr, expr.collation(), true), expr.shape()) {
            (Some(id), _) => OutputColumn::Column(id),
            (_, Shape::QueryParameter) => OutputColumn::Constant(None),
            (_, Shape::PlanParameter(_)) => OutputColumn::Expression(self.add_expr(expr), Vec::new()),
            _ => self.exact_column(expr),
        }
    }

    /// The expression just as it is, in its own type and collation, and not run until it is needed.
    pub fn exact_column(&self, expr: Expr) -> OutputColumn {
        match (expr.column(), expr.value(expr.collation())) {
            (Some(id), _) => OutputColumn::Column(id),
            (_, Some(value)) => OutputColumn::Constant(Some(value)),
            _ if expr.is_self_contained() => OutputColumn::Expression(self.add_expr(expr), expr.columns()),
            _ => OutputColumn::Expression(self.add_expr(expr), vec![ColumnId::UNKNOWN]),
        }
    }

    /// A grouping's aggregate. `resolve` puts its arguments in terms of the grouping's input.
    pub fn aggregate(&self, expr: Expr, resolve: &dyn Fn(Expr) -> Expr) -> OutputColumn {
        match self.aggregate_call(expr, resolve) {
            Some(call) if call.argument.is_none() && call.filter.is_none() => OutputColumn::Count,
            Some(call) => OutputColumn::Aggregate(Rc::new(call)),
            None => OutputColumn::Computed(vec![ColumnId::UNKNOWN]),
        }
    }

    pub fn aggregate_call(&self, expr: Expr, resolve: &dyn Fn(Expr) -> Expr) -> Option<Aggregate> {
        let call = expr.call().filter(|call| !call.combines)?;
        let fold = match (call.builtin_name()?.as_str(), call.arguments.len()) {
            ("count", 0 | 1) => Fold::Count,
            ("sum", 1) => Fold::Sum,
            ("avg", 1) => Fold::Mean,
            ("min", 1) => Fold::Least,
            ("max", 1) => Fold::Greatest,
            (_, 1) => Fold::Other,
            _ => return None,
        };
        let column = |part: Expr| self.exact_column(resolve(part));
        let (argument, filter) = (call.arguments.first().copied().map(column), call.filter.map(column));
        Some(Aggregate { fold, call: self.add_expr(expr), argument, filter, is_distinct: call.is_distinct })
    }
}
