//! A plan node together with its meaning.

use std::rc::Rc;

use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::Plan;
use cardest_core::data::predicate::{Clause, SourceId};
use cardest_core::data::tree::{Block, TableId};

pub type NodeId = usize;

pub struct Node {
    pub plan: Plan,
    pub children: Vec<NodeId>,
    /// The subplans that it runs, by EXPLAIN's names for them.
    pub subplans: Vec<(String, NodeId)>,
    /// The rows that it gives, over all parallel processes.
    pub block: Block,
    /// The conditions that it checks itself.
    pub clauses: Vec<Rc<Clause>>,
    /// The processes' worth of work that the planner divided its rows among, if it did.
    pub divisor: Option<f64>,
    /// It gives each process's own groups, which are still to be merged.
    pub has_partial_groups: bool,
    /// It depends on the outer row in a way that its block does not show.
    pub is_lateral: bool,
    pub scanned: Option<TableId>,
    /// The table that the query named, if the node gives just one of its children's rows.
    pub(super) child_of: Option<SourceId>,
    pub(super) columns: Columns,
}

/// How its expressions are to be read.
#[derive(Clone)]
pub(super) enum Columns {
    /// In terms of its children's columns.
    Passed,
    /// As the columns of a new source: the outer child's, the inner child's, then these aggregates or window functions.
    Sealed { source: SourceId, widths: [i16; 2], calls: Vec<Expr> },
}

impl Node {
    pub(super) fn new(plan: Plan) -> Self {
        Self {
            plan,
            children: Vec::new(),
            subplans: Vec::new(),
            block: Block::default(),
            clauses: Vec::new(),
            divisor: None,
            has_partial_groups: false,
            is_lateral: false,
            scanned: None,
            child_of: None,
            columns: Columns::Passed,
        }
    }

    /// The different parts of its expressions that have some shape.
    pub(super) fn calls(&self, is_wanted: impl Fn(Shape) -> bool) -> Vec<Expr> {
        let mut calls: Vec<Expr> = Vec::new();
        for expr in self.plan.targets().into_iter().chain(self.plan.filters()) {
            expr.walk(&mut |part| {
                if is_wanted(part.shape()) && !calls.iter().any(|known| known.equals(part)) {
                    calls.push(part);
                }
            });
        }
        calls
    }

    /// The planner's rows for one loop, over all parallel processes.
    pub fn planner_rows(&self) -> f64 {
        self.plan.rows() * self.divisor.unwrap_or(1.0)
    }
}
