//! A plan's expressions refer to the outputs of child nodes. This rewrites them to refer to the
//! columns of sources, which mean the same everywhere in the plan.

use super::node::{Columns, Node, NodeId};
use super::translate::Translator;
use crate::pg::check_interrupts;
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::Operation;
use crate::pg::plan::{INDEX, INNER, JoinKind, OUTER, Step};
use cardest_core::data::predicate::ColumnId;
use cardest_core::data::tree::Output;

/// Each level of subqueries can double an expression, so one past this size counts as unknown.
const MAX_PARTS: usize = 500;

impl Translator<'_> {
    pub fn resolve(&self, node: &Node, expr: Expr) -> Expr {
        check_interrupts();
        expr.rewrite(&mut |part| match (part.shape(), &node.columns) {
            (Shape::Var { relation: OUTER, column }, Columns::Sealed { source, .. }) => {
                Some(part.as_var(*source as i32, column))
            }
            (Shape::Var { relation: INNER, column }, Columns::Sealed { source, widths, .. }) => {
                Some(part.as_var(*source as i32, widths[0] + column))
            }
            (Shape::Aggregate | Shape::WindowFunction, Columns::Sealed { source, widths, calls }) => {
                let place = calls.iter().position(|call| call.equals(part))?;
                Some(part.as_var(*source as i32, widths[0] + widths[1] + 1 + place as i16))
            }
            (Shape::Var { relation, column }, _) => {
                Some(self.var(node, relation, column, part).unwrap_or_else(|| unknown(part)))
            }
            (Shape::PlanParameter(id), _) => self.parameters.get(&id).copied(),
            _ => None,
        })
    }

    fn var(&self, node: &Node, relation: i32, column: i16, var: Expr) -> Option<Expr> {
        let resolved = match relation {
            OUTER | INNER => {
                let side = usize::from(relation == INNER);
                let resolved = self.output(*node.children.get(side)?, column)?;
                // On a row that an outer join pads, an expression from below it is NULL, whatever it makes of NULLs.
                let is_padded = || matches!(node.plan.step(), Step::Join(join) if join.kind == JoinKind::Left && join.swapped == (side == 0));
                Some(resolved).filter(|resolved| resolved.column().is_some() || !is_padded() || resolved.is_strict())?
            }
            INDEX => self.resolve(node, node.plan.index_target(column)?),
            _ if node.plan.operation() == Operation::SubqueryScan => self.output(*node.children.first()?, column)?,
            _ => {
                let (relation, column) = self.inheritance.root_column(self.statement, relation, column)?;
                var.as_var(relation, column)
            }
        };
        Some(resolved.column().and_then(|id: ColumnId| self.aliases.get(&id).copied()).unwrap_or(resolved))
    }

    /// One of a node's output columns, numbered from 1.
    pub fn output(&self, node: NodeId, column: i16) -> Option<Expr> {
        let (key, node) = ((node, column), &self.nodes[node]);
        let target = node.plan.target(column)?;
        if target.column().is_some() {
            return Some(self.resolve(node, target));
        }
        let known = self.computed.borrow().get(&key).copied();
        known.or_else(|| {
            let (resolved, mut parts) = (self.resolve(node, target), 0);
            resolved.walk(&mut |_| parts += 1);
            let resolved = if parts > MAX_PARTS { unknown(target) } else { resolved };
            self.computed.borrow_mut().insert(key, resolved);
            Some(resolved)
        })
    }

    /// A node's rows and columns, for the operator above it.
    pub fn outputs(&self, node: NodeId) -> Output {
        let exprs: Vec<Expr> = (1..).map_while(|column| self.output(node, column)).collect();
        Output {
            block: self.nodes[node].block.clone(),
            columns: exprs.into_iter().map(|expr| self.sources.output_column(expr)).collect(),
        }
    }
}

/// A column of the same type, of which nothing is known.
fn unknown(expr: Expr) -> Expr {
    expr.as_var(ColumnId::UNKNOWN.source as i32, 1)
}
