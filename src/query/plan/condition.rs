//! Adds a node's conditions to its block. A subquery that the planner left as a subplan becomes
//! the semi or anti join that it means.

use super::node::Node;
use super::translate::Translator;
use crate::pg::expr::{Expr, Shape, SubPlanUse};
use cardest_core::data::tree::{Block, SideKind};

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
            (SubPlanUse::Other, _) => return None,
            (_, false) => SideKind::Semi,
            (SubPlanUse::Exists, true) => SideKind::Anti,
            (SubPlanUse::In, true) => SideKind::NotIn,
        };
        let inner = self.subplan(subplan.id).filter(|&inner| !self.nodes[inner].is_lateral)?;
        let bind = &mut |part: Expr| match part.shape() {
            Shape::PlanParameter(id) => {
                self.output(inner, subplan.outputs.iter().position(|&output| output == id)? as i16 + 1)
            }
            _ => None,
        };
        let test: Vec<Expr> = subplan.test.iter().map(|test| test.rewrite(bind)).collect();
        let on = self.sources.clauses(&test, share);
        let joined = block.clone().attach(kind, self.nodes[inner].block.clone(), on, share);
        joined.sides.last()?.on.iter().any(|clause| clause.equality().is_some()).then_some(joined)
    }
}
