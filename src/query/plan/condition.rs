//! Adds a node's conditions to its block. A subquery that the planner left as a subplan becomes
//! the semi or anti join that it means, or else an operand that the core may compute.

use std::rc::Rc;

use cardest_core::data::predicate::Clause;
use cardest_core::data::shapes::{Answer, Subquery};
use cardest_core::data::tree::{Block, SideKind};

use super::node::{Node, NodeId};
use super::translate::Translator;
use crate::pg::expr::{Expr, Shape, SubPlan, SubPlanUse};
use crate::query::sources::{SubqueryId, memberships};

impl Translator<'_> {
    /// `share` is the planner's selectivity for all the conditions together.
    pub fn restrict(&mut self, node: &mut Node, conditions: &[Expr], share: f64) {
        self.add_subplans(node, conditions);
        let each = share.powf(1.0 / conditions.len() as f64);
        for &condition in conditions {
            match self.with_subquery(&node.block, condition, each) {
                Some(block) => node.block = block,
                None => {
                    let clauses = self.sources.clauses(&[condition], each);
                    node.block.clauses.extend(clauses.iter().cloned());
                    node.clauses.extend(clauses);
                }
            }
        }
    }

    fn with_subquery(&mut self, block: &Block, condition: Expr, share: f64) -> Option<Block> {
        let (subplan, is_negated) = match condition.shape() {
            Shape::Not(operand) => (operand.shape(), true),
            other => (other, false),
        };
        let Shape::SubPlan(subplan) = subplan else { return None };
        let kind = match (subplan.use_, is_negated) {
            (SubPlanUse::All | SubPlanUse::Value | SubPlanUse::Other, _) => return None,
            (_, false) => SideKind::Semi,
            (SubPlanUse::Exists, true) => SideKind::Anti,
            (SubPlanUse::In, true) => SideKind::NotIn,
        };
        let inner = self.subplan(subplan.id).filter(|&inner| !self.nodes[inner].is_lateral)?;
        let (on, rows) = (self.tests(&subplan, inner, share), self.nodes[inner].block.clone());
        // As a filter on the subquery, a comparison with a constant would lose the NULLs that NOT IN turns on.
        if kind == SideKind::NotIn && on.iter().any(|test| test.is_within(&rows.sources())) {
            return None;
        }
        let joined = block.clone().attach(kind, rows, on, share);
        joined.sides.last()?.on.iter().any(|clause| clause.equality().is_some()).then_some(joined)
    }

    /// How a subplan compares the outer row with each of its own.
    fn test(&self, subplan: &SubPlan, inner: NodeId) -> Option<Expr> {
        let output = |id| self.output(inner, subplan.outputs.iter().position(|&output| output == id)? as i16 + 1);
        Some(
            subplan
                .test?
                .rewrite(&mut |part| if let Shape::PlanParameter(id) = part.shape() { output(id) } else { None }),
        )
    }

    fn tests(&self, subplan: &SubPlan, inner: NodeId, share: f64) -> Vec<Rc<Clause>> {
        memberships(self.sources.clauses(self.test(subplan, inner).as_slice(), share))
    }

    /// Tells the sources what a subplan's answers are.
    pub fn add_subquery(&self, subplan: &SubPlan, inner: NodeId) {
        let ids: Vec<SubqueryId> = match &subplan.results[..] {
            [] => vec![SubqueryId::SubPlan(subplan.id)],
            results => results.iter().copied().map(SubqueryId::Parameter).collect(),
        };
        for (id, column) in ids.into_iter().zip(1..) {
            let answer = match (subplan.use_, self.output(inner, column)) {
                (SubPlanUse::Value, Some(value)) => Answer::Value(self.sources.exact_column(value)),
                (SubPlanUse::Exists, _) => Answer::Exists(self.tests(subplan, inner, 1.0)),
                (SubPlanUse::In | SubPlanUse::All, _) => {
                    let (tests, is_all) = (self.tests(subplan, inner, 1.0), subplan.use_ == SubPlanUse::All);
                    match self
                        .test(subplan, inner)
                        .filter(|_| is_all || tests.iter().any(|test| test.equality().is_none()))
                    {
                        Some(test) => Answer::Quantified { test: self.sources.exact_column(test), is_all },
                        None => Answer::In(tests),
                    }
                }
                _ => continue,
            };
            self.sources.add_subquery(id, Subquery { block: self.nodes[inner].block.clone(), answer });
        }
    }
}
