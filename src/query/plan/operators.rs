//! Nodes that make a new relation out of their input: groupings, set operations, limits and the like.

use std::rc::Rc;

use super::lists::{function_rows, values};
use super::node::{Columns, Node, NodeId};
use super::translate::{Translator, divisor};
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::{Recursive, Step};
use cardest_core::data::column::ratio;
use cardest_core::data::predicate::ColumnId;
use cardest_core::data::shapes::{Aggregate, Recursion};
use cardest_core::data::tree::{Block, Group, Operator, Output, OutputColumn, SetKind};

impl Translator<'_> {
    /// Returns the planner's rows before the node's filters, or nothing if its rows include them.
    pub fn operator(&mut self, node: &mut Node, step: Step, workers: Option<i32>) -> Option<f64> {
        let child = node.children.first().copied();
        let child_rows = child.map_or(1.0, |child| self.nodes[child].planner_rows());
        let rows = node.planner_rows();
        let scale = |input, factor, what| Operator::Scale { input, factor, note: Some(what) };
        let (before, operator) = match (step, child.map(|child| self.outputs(child))) {
            (Step::Values { rows, .. }, _) => (rows.len() as f64, values(&rows)),
            (Step::Unknown { .. }, _) if let Some(cells) = function_rows(node.plan) => {
                (cells.len() as f64, Operator::Values(vec![cells]))
            }
            (Step::Cte { subplan, .. }, _) => {
                let cte = self.subplan(subplan)?;
                (self.nodes[cte].planner_rows(), Operator::Scale { input: self.outputs(cte), factor: 1.0, note: None })
            }
            (Step::Group { key_sets, groups, combines }, Some(input)) => {
                let groups = groups.map_or(rows, |groups| groups * node.divisor.unwrap_or(1.0));
                self.group(node, input, &key_sets, groups, combines);
                return Some(groups);
            }
            (Step::SetOperation { kind, all, columns, flag }, Some(input)) => {
                match self.set_operation(node, input, kind, all, columns, flag) {
                    Some(operator) => (rows, operator),
                    None => return self.unknown(node, "a set operation", workers),
                }
            }
            (Step::Limit { offset, count }, Some(input)) => (rows, self.limit(node, input, offset, count)),
            (Step::SetReturning, Some(input)) => {
                (rows, scale(input, ratio(rows, child_rows), "a set-returning function"))
            }
            (Step::BitmapCombination(_), _) => return self.unknown(node, "a combination of bitmaps", workers),
            (Step::Unknown { what, .. }, start) => match self.recursive(node, start) {
                Some(operator) => (rows, operator),
                None => return self.unknown(node, what, workers),
            },
            _ => return self.unknown(node, "a plan node", workers),
        };
        self.seal(node, [0, 0], operator);
        Some(before)
    }

    fn recursive(&self, node: &Node, start: Option<Output>) -> Option<Operator> {
        let planner_rows = node.planner_rows();
        Some(match node.plan.recursive()? {
            Recursive::WorkTable(of) => Operator::WorkTable { of, planner_rows },
            Recursive::Union { work_table, keeps_repeats } => {
                let step = self.outputs(*node.children.get(1)?);
                Operator::Recursive(Recursion { id: work_table, start: start?, step, keeps_repeats, planner_rows })
            }
        })
    }

    fn unknown(&self, node: &mut Node, what: &'static str, workers: Option<i32>) -> Option<f64> {
        node.divisor = divisor(node.plan, || workers.unwrap_or(0)).or(node.divisor);
        node.block = self.given(node, node.planner_rows(), Some(what));
        if node.plan.relation().is_none() {
            node.columns = Columns::Sealed { source: self.own_source(node.plan), widths: [0, 0], calls: Vec::new() };
        }
        None
    }

    /// Makes the operator the node's only input. `widths` are its children's, where more columns follow.
    pub fn seal(&self, node: &mut Node, widths: [usize; 2], operator: Operator) {
        let source = self.own_source(node.plan);
        if matches!(node.columns, Columns::Passed) {
            node.columns = Columns::Sealed { source, widths: widths.map(|width| width as i16), calls: Vec::new() };
        }
        let is_correlated = match &operator {
            Operator::Full { left, right, .. } => left.block.is_correlated() || right.block.is_correlated(),
            _ => node.children.iter().any(|&child| self.nodes[child].block.is_correlated()),
        };
        node.is_lateral |= is_correlated;
        let operator = match node.is_lateral {
            true => Operator::Lateral { operator: Box::new(operator), planner_rows: node.planner_rows() },
            false => operator,
        };
        node.block = Block::of(source, operator);
    }

    fn group(&self, node: &mut Node, mut input: Output, key_sets: &[Vec<i16>], planner_groups: f64, combines: bool) {
        let calls = node.calls(|shape| matches!(shape, Shape::Aggregate));
        let below = &self.nodes[node.children[0]];
        if let Some(Operator::Group(partial)) =
            below.block.only_operator().filter(|_| below.has_partial_groups || combines)
        {
            input = flattened(&input, below.block.inputs[0].source, &partial.input);
        }
        let key = |number: &i16| input.columns.get(usize::try_from(number - 1).ok()?).cloned();
        let key_sets = key_sets
            .iter()
            .map(|keys| keys.iter().map(|number| key(number).unwrap_or(OutputColumn::Constant(None))).collect())
            .collect();
        let widths = [input.columns.len() as i16, 0];
        let aggregate = |&call: &Expr| {
            self.combined(call, &input)
                .unwrap_or_else(|| self.sources.aggregate(call, &|part| self.resolve(node, part)))
        };
        let aggregates: Vec<OutputColumn> = calls.iter().map(aggregate).collect();
        input.columns.extend(aggregates);
        node.columns = Columns::Sealed { source: self.own_source(node.plan), widths, calls };
        node.has_partial_groups = node.divisor.is_some();
        self.seal(node, [0, 0], Operator::Group(Group { input, key_sets, planner_groups }));
    }

    /// An aggregate that merges partial states, as the same aggregate of the rows under those.
    fn combined(&self, call: Expr, input: &Output) -> Option<OutputColumn> {
        let state = call.call().filter(|call| call.combines)?.arguments.first()?.column()?;
        match input.columns.get(usize::try_from(state.number - 1).ok()?)? {
            OutputColumn::Count => Some(OutputColumn::Count),
            OutputColumn::Aggregate(partial) => Some(OutputColumn::Aggregate(Rc::new(Aggregate {
                call: self.sources.add_expr(call),
                ..Aggregate::clone(partial)
            }))),
            _ => None,
        }
    }

    fn set_operation(
        &self,
        node: &Node,
        input: Output,
        kind: SetKind,
        all: bool,
        columns: usize,
        flag: Option<i16>,
    ) -> Option<Operator> {
        let sides = match (flag, input.block.only_operator()) {
            (Some(_), Some(Operator::Append(sides))) => sides.clone(),
            (Some(_), _) => return None,
            (None, _) => vec![input, self.outputs(*node.children.get(1)?)],
        };
        let [left, right] = <[Output; 2]>::try_from(sides).ok()?.map(|mut side| {
            side.columns.truncate(columns);
            side
        });
        Some(Operator::SetOperation { kind, all, left, right })
    }

    /// The children of one table become one scan of it; what is left is a UNION ALL.
    pub fn append(&mut self, node: &mut Node, workers: Option<i32>) -> f64 {
        let rows: f64 = node.children.iter().map(|&child| self.nodes[child].planner_rows()).sum();
        let is_partial =
            node.plan.is_parallel_aware() || node.children.iter().any(|&child| self.nodes[child].divisor.is_some());
        node.divisor =
            is_partial.then(|| workers.map_or(ratio(rows, node.plan.rows()), crate::pg::planner::parallel_divisor));
        let blocks: Vec<&Block> = node.children.iter().map(|&child| &self.nodes[child].block).collect();
        if let Some(block) = self.partitionwise(&blocks) {
            node.has_partial_groups = self.nodes[node.children[0]].has_partial_groups;
            node.block = block;
            return rows;
        }
        let root = |child: &NodeId| self.nodes[*child].child_of;
        let mut inputs: Vec<(NodeId, Block)> = Vec::new();
        for run in node.children.chunk_by(|a, b| root(a).is_some() && root(a) == root(b)) {
            let blocks: Vec<&Block> = run.iter().map(|&child| &self.nodes[child].block).collect();
            match root(&run[0]).filter(|&root| self.inheritance.is_whole(root, run.len())) {
                Some(root) => inputs.push((run[0], self.lift(root, &blocks))),
                None => inputs.extend(run.iter().copied().zip(blocks.into_iter().cloned())),
            }
        }
        if let [(_, block)] = &inputs[..] {
            node.block = block.clone();
        } else {
            let inputs = inputs.into_iter().map(|(child, block)| Output { block, ..self.outputs(child) }).collect();
            self.seal(node, [0, 0], Operator::Append(inputs));
        }
        rows
    }
}

/// The columns of a grouping that merges each process's groups, as those of the rows under both.
fn flattened(merging: &Output, partial: cardest_core::data::predicate::SourceId, rows: &Output) -> Output {
    let below = |id: &ColumnId| rows.columns.get(usize::try_from(id.number - 1).ok()?).filter(|_| id.source == partial);
    let column = |column: &OutputColumn| match column {
        OutputColumn::Column(id) => below(id).cloned().unwrap_or_else(|| OutputColumn::Column(ColumnId::UNKNOWN)),
        OutputColumn::Computed(ids) | OutputColumn::Expression(_, ids) => {
            OutputColumn::Computed(ids.iter().filter_map(below).flat_map(OutputColumn::uses).copied().collect())
        }
        other => other.clone(),
    };
    Output { block: rows.block.clone(), columns: merging.columns.iter().map(column).collect() }
}
