//! Walks a plan bottom up, and gives each node the block that describes its rows.

use std::cell::RefCell;

use rustc_hash::FxHashMap;

use super::node::{Node, NodeId};
use super::scans::Inheritance;
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::{Plan, Step};
use crate::pg::statement::Statement;
use crate::pg::{check_interrupts, planner};
use crate::query::Sources;
use cardest_core::data::column::{Column, ratio};
use cardest_core::data::host::Host;
use cardest_core::data::predicate::{ColumnId, SourceId};
use cardest_core::data::tree::{Block, Operator};

pub struct Translation {
    pub sources: Sources,
    /// Children come before their parents.
    pub nodes: Vec<Node>,
    inheritance: Inheritance,
}

pub(super) struct Translator<'a> {
    pub statement: &'a Statement,
    pub sources: Sources,
    pub nodes: Vec<Node>,
    pub inheritance: Inheritance,
    /// What each of the plan's own parameters stands for.
    pub parameters: FxHashMap<i32, Expr>,
    /// Columns of groupings that were read as semi joins, and the columns that they equal.
    pub aliases: FxHashMap<ColumnId, Expr>,
    /// The output columns that are expressions, once resolved.
    pub computed: RefCell<FxHashMap<(NodeId, i16), Expr>>,
    subplans: FxHashMap<i32, NodeId>,
    /// A condition above the current node may read its columns.
    pub is_tested_above: bool,
}

impl Translation {
    pub fn new(statement: &Statement, negated: &[i32]) -> Self {
        let mut translator = Translator {
            statement,
            sources: Sources::with_negated(negated),
            nodes: Vec::new(),
            inheritance: Inheritance::new(statement),
            parameters: FxHashMap::default(),
            aliases: FxHashMap::default(),
            computed: RefCell::default(),
            subplans: FxHashMap::default(),
            is_tested_above: false,
        };
        translator.tree(statement.root());
        Self { sources: translator.sources, nodes: translator.nodes, inheritance: translator.inheritance }
    }

    /// The profiles of the two keys of a plain join, the first table's first.
    pub fn joined_columns(&self) -> Option<[Column; 2]> {
        let (left, right) = self.root().block.clauses.iter().find_map(|clause| clause.equality())?;
        let profile = |id: ColumnId| self.sources.column(self.sources.of_source(id.source)?, id);
        Some([profile(left.min(right))?, profile(left.max(right))?])
    }

    /// Whether a relation of the plan is a child of the table that the query named.
    pub fn is_child(&self, relation: i32) -> bool {
        self.inheritance.root(relation).is_some()
    }

    pub fn root(&self) -> &Node {
        &self.nodes[self.nodes.len() - 1]
    }
}

impl Translator<'_> {
    fn tree(&mut self, root: Plan) -> NodeId {
        self.inheritance.count_scans(root);
        self.node(root, None)
    }

    pub fn subplan(&mut self, id: i32) -> Option<NodeId> {
        if !self.subplans.contains_key(&id) {
            let (plan, was_tested) = (self.statement.subplan(id)?, std::mem::replace(&mut self.is_tested_above, true));
            let node = self.tree(plan);
            self.is_tested_above = was_tested;
            self.subplans.insert(id, node);
        }
        self.subplans.get(&id).copied()
    }

    /// `workers` are those of the Gather that this node's rows drive.
    pub fn node(&mut self, plan: Plan, workers: Option<i32>) -> NodeId {
        check_interrupts();
        let mut node = Node::new(plan);
        self.add_subplans(&mut node, &plan.init_plans());
        let step = plan.step();
        let was_tested = self.is_tested_above;
        self.is_tested_above |=
            matches!(step, Step::Join(_) | Step::Window { stops_early: true }) || !plan.filters().is_empty();
        if !matches!(step, Step::Join(_)) {
            let workers = match step {
                Step::Gather { workers } => Some(workers),
                Step::Append(_) => None,
                _ => workers,
            };
            node.children = plan.children().into_iter().map(|child| self.node(child, workers)).collect();
        }
        if let Some(child) = node.children.first().map(|&child| &self.nodes[child]) {
            (node.divisor, node.is_lateral) = (child.divisor, child.is_lateral);
        }
        // The planner's rows before the node's own filters, and the conditions that it checks apart from those.
        let (before, conditions) = match step {
            Step::Scan { relation, conditions, index } => self.scan(&mut node, relation, conditions, index, workers),
            Step::BitmapIndex { relation, conditions } => self.scan(&mut node, relation, conditions, None, None),
            Step::Join(join) => (self.join(&mut node, &join, workers), Vec::new()),
            Step::Append(_) => (self.append(&mut node, workers), Vec::new()),
            Step::Result(conditions) if node.children.is_empty() => {
                node.block = self.given(&node, 1.0, None);
                (1.0, conditions)
            }
            Step::Result(conditions) => (self.pass_on(&mut node), conditions),
            Step::Gather { .. } => {
                node.divisor = None;
                (self.pass_on(&mut node), Vec::new())
            }
            Step::Unchanged | Step::Subquery { .. } => (self.pass_on(&mut node), Vec::new()),
            // Where nothing tests a window's functions, its rows are better known as those of its child.
            Step::Window { .. } => match (plan.window().filter(|_| self.is_tested_above), node.children.first()) {
                (Some(window), Some(&child)) => {
                    (self.nodes[child].planner_rows(), self.window(&mut node, &window, self.outputs(child)))
                }
                _ => (self.pass_on(&mut node), Vec::new()),
            },
            other => match self.operator(&mut node, other, workers) {
                Some(before) => (before, Vec::new()),
                None => {
                    self.is_tested_above = was_tested;
                    return self.finish(node);
                }
            },
        };
        self.is_tested_above = was_tested;
        let mut conditions: Vec<Expr> =
            conditions.into_iter().map(|condition| self.resolve(&node, condition)).collect();
        conditions.extend(plan.filters().into_iter().map(|filter| self.resolve(&node, filter)));
        let share = ratio(node.planner_rows(), before).min(1.0);
        self.restrict(&mut node, &conditions, share);
        if let Some(root) = node.child_of.filter(|&root| self.inheritance.is_whole(root, 1)) {
            (node.block, node.child_of) = (self.lift(root, &[&node.block]), None);
        }
        self.finish(node)
    }

    fn finish(&mut self, mut node: Node) -> NodeId {
        if self.statement.has_subplans() {
            let exprs = [node.plan.filters(), node.plan.targets()].concat();
            let resolved: Vec<Expr> =
                exprs.into_iter().filter(|expr| expr.has_subplan()).map(|expr| self.resolve(&node, expr)).collect();
            self.add_subplans(&mut node, &resolved);
        }
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    /// Translates the subplans in these expressions, whose inputs are already resolved.
    pub fn add_subplans(&mut self, node: &mut Node, exprs: &[Expr]) {
        let mut found = Vec::new();
        for expr in exprs.iter().filter(|_| self.statement.has_subplans()) {
            expr.walk(&mut |part| {
                if let Shape::SubPlan(subplan) = part.shape() {
                    found.push(subplan);
                }
            });
        }
        for subplan in found {
            if !self.subplans.contains_key(&subplan.id) {
                self.parameters.extend(subplan.inputs.iter().copied());
                let Some(inner) = self.subplan(subplan.id) else { continue };
                self.add_subquery(&subplan, inner);
                node.subplans.push((subplan.name, inner));
            }
        }
    }

    /// Gives the node its only child's rows, and returns the planner's figure for those.
    fn pass_on(&self, node: &mut Node) -> f64 {
        let Some(child) = node.children.first().map(|&child| &self.nodes[child]) else { return 1.0 };
        (node.block, node.has_partial_groups, node.child_of) =
            (child.block.clone(), child.has_partial_groups, child.child_of);
        child.planner_rows()
    }

    /// The source of the columns that a node makes.
    pub fn own_source(&self, plan: Plan) -> SourceId {
        plan.relation().unwrap_or(self.statement.range_size() + 1 + plan.id()) as SourceId
    }

    /// `what` names a part that only the planner can size.
    pub fn given(&self, node: &Node, rows: f64, what: Option<&'static str>) -> Block {
        Block::of(self.own_source(node.plan), Operator::Given { rows, columns: Vec::new(), note: what })
    }
}

/// The divisor of a node that shares its work among processes.
pub(super) fn divisor(plan: Plan, workers: impl FnOnce() -> i32) -> Option<f64> {
    plan.is_parallel_aware().then(|| planner::parallel_divisor(workers()))
}
