//! Subqueries that the planner does not turn into joins, and the rewrites that let it.

use std::rc::Rc;

use super::{Advice, Advisor, Cause, Finding, NOTABLE_WORK};
use crate::diagnose::explain::outline::subtree;
use crate::pg::expr::{Shape, SubPlanUse};
use crate::pg::instrument::Run;
use crate::query::plan::node::Node;
use cardest_core::data::predicate::Clause;

/// A subquery that handles fewer rows than this in a run is a look-up, and a join would do no less.
const COSTLY_RUN: f64 = 100.0;
const MANY_RUNS: f64 = 20.0;

#[derive(Clone, Copy)]
enum Rewrite {
    NotIn,
    Correlated,
    Test,
    Value,
}

impl Rewrite {
    fn text(self) -> &'static str {
        match self {
            Self::NotIn => {
                "Rewrite the NOT IN as NOT EXISTS, which is planned as an anti join; the two differ only if a key is NULL."
            }
            Self::Correlated => {
                "Rewrite the correlated subquery as a join with a subquery grouped by its key, or as a window function."
            }
            Self::Value => "Rewrite the subquery as a join, or run it first and put its value in the query.",
            Self::Test => {
                "Rewrite the subquery as a join, or as an EXISTS or IN that stands alone in WHERE, outside any OR."
            }
        }
    }
}

/// For each subplan that a node's conditions or outputs run, its name and the rewrite that suits it.
fn rewrites(node: &Node, with_outputs: bool) -> Vec<(String, Rewrite)> {
    let outputs = if with_outputs { node.plan.targets() } else { Vec::new() };
    let mut found = Vec::new();
    for expr in [node.plan.own_conditions(), node.plan.filters(), outputs].concat() {
        // A NOT comes before its operand, and so is found first.
        expr.walk(&mut |part| match part.shape() {
            Shape::Not(operand) => match operand.shape() {
                Shape::SubPlan(own) if own.use_ == SubPlanUse::In => found.push((own.name, Rewrite::NotIn)),
                _ => {}
            },
            Shape::SubPlan(own)
                if ![SubPlanUse::Exists, SubPlanUse::In].contains(&own.use_) && !own.inputs.is_empty() =>
            {
                found.push((own.name, Rewrite::Correlated))
            }
            Shape::SubPlan(own) => found.push((own.name, Rewrite::Test)),
            _ => {}
        });
    }
    found
}

impl Advisor<'_> {
    /// The rewrite that would let the planner estimate a node's conditions.
    pub(super) fn rewrite_at(&self, node: &Node) -> Option<&'static str> {
        let is_unseen = |clause: &Rc<Clause>| {
            let mut is_found = false;
            self.sources
                .expr(clause.expr)
                .walk(&mut |part| is_found |= matches!(part.shape(), Shape::PlanParameter(_)));
            is_found
        };
        let value = node.clauses.iter().any(is_unseen).then_some(Rewrite::Value);
        rewrites(node, false).first().map(|&(_, rewrite)| rewrite).or(value).map(Rewrite::text)
    }

    /// No row count mends a subquery that is run again for each row and does most of the work.
    pub(super) fn find_costly_subqueries(&mut self) {
        let all = self.run.map_or(0.0, Run::work);
        for (place, line) in self.lines.iter().enumerate().filter(|(_, line)| line.counted.loops >= MANY_RUNS) {
            let (Some(name), Some(parent)) = (&line.name, line.parent) else { continue };
            let work: f64 = self.lines[subtree(&self.lines, place)].iter().map(|below| below.counted.work()).sum();
            let (runs, node) = (line.counted.loops, self.lines[parent].node);
            if work < NOTABLE_WORK.max(all / 2.0).max(runs * COSTLY_RUN) {
                continue;
            }
            let Some((_, rewrite)) = rewrites(&self.nodes[node], true).into_iter().find(|(own, _)| own == name) else {
                continue;
            };
            let detail = format!(
                "A subquery is run again for each row, {runs:.0} times, and does {:.0}% of the work. {}",
                100.0 * work / all,
                rewrite.text()
            );
            self.advice.push(Advice {
                node,
                miss: None,
                finding: Finding { cause: Cause::Subquery, detail, fix: None },
            });
        }
    }
}
