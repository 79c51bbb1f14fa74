//! Scans of tables, and the children of partitioned and inherited ones.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::node::Node;
use super::translate::{Translator, divisor};
use crate::catalog::Table;
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::{Plan, Step};
use crate::pg::relation::{self, Relation};
use crate::pg::statement::Statement;
use crate::pg::{Oid, check_interrupts, planner};
use cardest_core::data::predicate::SourceId;
use cardest_core::data::tree::{Block, Group, Input, Operator, Output, Side, TableId};

pub struct Inheritance {
    parents: FxHashMap<i32, i32>,
    /// How many of each named table's children the plan scans.
    scans: FxHashMap<SourceId, usize>,
}

impl Inheritance {
    pub fn new(statement: &Statement) -> Self {
        Self { parents: statement.inheritance().into_iter().collect(), scans: FxHashMap::default() }
    }

    /// The table that the query named, if this is one of its children.
    pub fn root(&self, relation: i32) -> Option<i32> {
        std::iter::successors(self.parents.get(&relation), |parent| self.parents.get(parent)).last().copied()
    }

    pub fn count_scans(&mut self, plan: Plan) {
        check_interrupts();
        match plan.step() {
            _ if self.parents.is_empty() => {}
            Step::Scan { .. } | Step::Unknown { .. } if plan.relation().is_some() => {
                if let Some(root) = plan.relation().and_then(|relation| self.root(relation)) {
                    *self.scans.entry(root as SourceId).or_default() += 1;
                }
            }
            _ => plan.children().into_iter().for_each(|child| self.count_scans(child)),
        }
    }

    pub fn is_whole(&self, root: SourceId, scans: usize) -> bool {
        self.scans.get(&root) == Some(&scans)
    }

    /// A child's column as the named table's.
    pub fn root_column(&self, statement: &Statement, relation: i32, column: i16) -> Option<(i32, i16)> {
        let Some(root) = self.root(relation) else { return Some((relation, column)) };
        Some((root, relation::same_column(statement.table(relation)?, column, statement.table(root)?)?))
    }
}

impl Translator<'_> {
    /// Returns the table's rows, and the conditions that the scan's filters do not repeat.
    pub fn scan(
        &mut self,
        node: &mut Node,
        relation: i32,
        mut conditions: Vec<Expr>,
        index: Option<Oid>,
        workers: Option<i32>,
    ) -> (f64, Vec<Expr>) {
        let Some((source, id)) = self.open(relation) else {
            node.block = self.given(node, node.plan.rows(), Some("a scan"));
            return (node.plan.rows(), Vec::new());
        };
        let table = self.sources.table(id);
        node.block = Block::of(source, Operator::Scan { table: id, parts: Vec::new() });
        node.divisor = divisor(node.plan, || workers.unwrap_or_else(|| planner::workers_for(table.blocks())));
        (node.scanned, node.child_of) = (Some(id), table.is_child().then_some(source));

        let filters = node.plan.filters();
        conditions.retain(|&condition| !filters.iter().any(|&filter| self.follows_from(node, condition, filter)));
        // The plan leaves out what a partial index guarantees.
        for guaranteed in index.and_then(Relation::open).iter().flat_map(Relation::index_predicate) {
            let own = guaranteed.rewrite(&mut |part| Some(part.as_var(relation, part.column()?.number as i16)));
            let resolved = self.resolve(node, own);
            if !conditions.iter().chain(&filters).any(|&checked| self.resolve(node, checked).implies(resolved)) {
                conditions.push(own);
            }
        }
        (table.rows, conditions)
    }

    /// Whether the planner made an index condition out of a filter that it still checks in full.
    fn follows_from(&self, node: &Node, condition: Expr, filter: Expr) -> bool {
        let is_range = |expr: Expr| {
            expr.operation_name().is_some_and(|name| matches!(name.trim_matches('~'), "<" | "<=" | ">=" | ">"))
        };
        match (condition.shape(), filter.shape()) {
            (_, Shape::Or(_)) => filter.implies(condition),
            // The range around a pattern's prefix, which stands nowhere in the text.
            (Shape::Operator(operator), Shape::Operator(_) | Shape::Other)
                if operator.location < 0 && is_range(condition) =>
            {
                let is_plain = is_range(filter) || filter.operation_name().is_none_or(|name| name == "<>");
                !is_plain && self.resolve(node, condition).columns() == self.resolve(node, filter).columns()
            }
            _ => false,
        }
    }

    fn open(&mut self, relation: i32) -> Option<(SourceId, TableId)> {
        let scanned = self.statement.table(relation)?;
        let Some(root) = self.inheritance.root(relation) else {
            let source = relation as SourceId;
            return Some((
                source,
                self.sources.bind(source, scanned, false, |relation| Table::new(relation, false, None))?,
            ));
        };
        let named = self.sources.bind(root as SourceId, self.statement.table(root)?, true, Table::pruned)?;
        let parent = self.sources.table(named).relation.clone();
        Some((root as SourceId, self.sources.add(Table::new(Rc::new(Relation::open(scanned)?), false, Some(parent)))))
    }

    /// The scans of all of a table's remaining children as one scan of the table.
    pub fn lift(&self, source: SourceId, scans: &[&Block]) -> Block {
        let local = |scan: &&Block| {
            let clauses = scan.clauses.iter().filter(|clause| clause.is_within(&[source])).cloned().collect();
            Block { inputs: scan.inputs.clone(), clauses, sides: Vec::new() }
        };
        let table = self.sources.of_source(source).unwrap_or_default();
        let inputs = Block::of(source, Operator::Scan { table, parts: scans.iter().map(local).collect() }).inputs;
        Block { inputs, ..scans[0].clone() }
    }

    /// The same join or grouping on each partition, as that join or grouping on the tables.
    pub fn partitionwise(&self, parts: &[&Block]) -> Option<Block> {
        let first = parts.first().filter(|_| parts.len() > 1)?;
        if !parts.iter().all(|part| part.inputs.len() == first.inputs.len() && part.sides.len() == first.sides.len()) {
            return None;
        }
        let input = |input: &Rc<Input>| match &input.operator {
            Operator::Scan { table, .. } if self.sources.table(*table).is_child() => {
                let scan = |part: &&Block| {
                    let own = part.inputs.iter().find(|own| own.source == input.source && own.table().is_some())?;
                    Some(Block { inputs: vec![own.clone()], clauses: part.clauses.clone(), sides: Vec::new() })
                };
                let scans: Vec<Block> = parts.iter().map(scan).collect::<Option<_>>()?;
                let is_whole = self.inheritance.is_whole(input.source, scans.len());
                is_whole.then(|| self.lift(input.source, &scans.iter().collect::<Vec<_>>()).inputs.pop())?
            }
            Operator::Group(group) if first.inputs.len() == 1 => {
                let below = parts.iter().map(|part| match &part.inputs[0].operator {
                    Operator::Group(own) => Some(&own.input.block),
                    _ => None,
                });
                let block = self.partitionwise(&below.collect::<Option<Vec<_>>>()?)?;
                let input_of_all = Output { block, columns: group.input.columns.clone() };
                let planner_groups = group.planner_groups * parts.len() as f64;
                let operator =
                    Operator::Group(Group { input: input_of_all, key_sets: group.key_sets.clone(), planner_groups });
                Some(Rc::new(Input { source: input.source, operator }))
            }
            _ => None,
        };
        let side = |side: &Rc<Side>| {
            let sources = side.block.sources();
            let is_alike = |own: &&Rc<Side>| {
                own.kind == side.kind && own.block.sources().iter().all(|source| sources.contains(source))
            };
            let blocks: Vec<&Block> =
                parts.iter().map(|part| Some(&part.sides.iter().find(is_alike)?.block)).collect::<Option<_>>()?;
            Some(Rc::new(Side { block: self.partitionwise(&blocks)?, ..Side::clone(side) }))
        };
        let inputs = first.inputs.iter().map(input).collect::<Option<_>>()?;
        Some(Block {
            inputs,
            clauses: first.clauses.clone(),
            sides: first.sides.iter().map(side).collect::<Option<_>>()?,
        })
    }
}
