//! The worst misestimate in a plan that has run.

use cardest_core::q_error;

use crate::pg::hooks::running::{Finished, RanNode};
use crate::pg::plan::{Operation, Step};

pub struct Misestimate {
    pub node: String,
    pub planner: f64,
    pub actual: f64,
}

/// An input's error is mostly passed on, so its consumer is named only if that is this much worse.
const PASSED_ON: f64 = 1.5;

#[derive(Clone, Copy)]
struct Found<'a> {
    error: f64,
    node: &'a RanNode,
}

pub fn find(run: &Finished, root: &RanNode) -> Option<Misestimate> {
    let Found { node, .. } = worst(root, true)?;
    Some(Misestimate { node: run.label(node.plan), planner: node.plan.rows(), actual: node.rows? })
}

/// Too few rows are no error in a node that was not read to its end.
fn worst<'a>(node: &'a RanNode, is_complete: bool) -> Option<Found<'a>> {
    let (planned, step, operation) = (node.plan.rows(), node.plan.step(), node.plan.operation());
    let reads_all = |place: usize| match &step {
        Step::Limit { .. } => node.rows.is_some_and(|rows| rows < planned),
        Step::Join(join) => is_complete && !join.is_merge && (place == 0 || operation == Operation::HashJoin),
        _ => is_complete || matches!(operation, Operation::Sort | Operation::Hash | Operation::HashAggregate),
    };
    let inputs = node.plan.children();
    let of_child = |child: &'a RanNode| {
        worst(child, inputs.iter().position(|input| input.id() == child.plan.id()).is_some_and(reads_all))
    };
    let below = node.children.iter().filter_map(of_child).max_by(|a, b| a.error.total_cmp(&b.error));
    let counts_rows = !matches!(operation, Operation::BitmapAnd | Operation::BitmapOr | Operation::ModifyTable);
    let own = node.rows.filter(|&rows| counts_rows && (is_complete || rows > planned));
    let own = own.map(|rows| Found { error: q_error(planned, rows), node });
    own.filter(|own| below.is_none_or(|below| own.error > PASSED_ON * below.error)).or(below)
}
