//! What a part of the tree reads: which outer columns, and whether only tables that are stored whole.

use std::rc::Rc;

use super::kept::Kept;
use crate::data::executor::{Executor, Operands};
use crate::data::host::Host;
use crate::data::predicate::{Clause, ColumnId};
use crate::data::shapes::{Answer, Subquery, WindowFunction};
use crate::data::tree::{Block, Input, Operator, OutputColumn};
use crate::engine::memo::{Address, Memo};

pub struct Reach<'a> {
    pub host: &'a dyn Host,
    pub executor: &'a dyn Executor,
    whole: Memo<Address<Input>, bool>,
    outer: Memo<Address<Input>, Vec<ColumnId>>,
    pub(super) kept: Kept,
}

impl<'a> Reach<'a> {
    pub fn new(host: &'a dyn Host) -> Option<Self> {
        Some(Self {
            host,
            executor: host.executor()?,
            whole: Memo::default(),
            outer: Memo::default(),
            kept: Kept::default(),
        })
    }

    /// What a clause reads, if that includes a subquery.
    pub fn subqueries(&self, clause: &Clause) -> Option<Rc<Operands>> {
        let operands = (!clause.predicate.is_decided()).then(|| self.executor.operands(clause.expr))?;
        (!operands.subqueries.is_empty()).then_some(operands)
    }

    /// The columns that a derived column is made from, or else the column itself.
    pub fn underlying(&self, id: ColumnId) -> Vec<ColumnId> {
        self.executor.definition(id).map_or_else(|| vec![id], |expr| self.executor.operands(expr).columns.clone())
    }

    pub fn is_whole(&self, block: &Block) -> bool {
        block.inputs.iter().all(|input| self.is_whole_input(input))
            && block.sides.iter().all(|side| self.is_whole(&side.block))
            && block.all_clauses().all(|clause| self.is_whole_clause(clause))
    }

    pub fn is_whole_clause(&self, clause: &Clause) -> bool {
        self.subqueries(clause).is_none_or(|read| read.subqueries.iter().all(|subquery| self.is_whole(&subquery.block)))
    }

    pub fn is_whole_input(&self, input: &Rc<Input>) -> bool {
        self.whole.get_or(Address::of(input), || match &input.operator {
            Operator::Scan { table, .. } => {
                self.host.sample(*table).is_ok_and(|sampled| !sampled.stale && sampled.sample.is_complete())
            }
            Operator::Given { note, .. } | Operator::Scale { note, .. } if note.is_some() => false,
            operator => operator.outputs().iter().all(|output| self.is_whole(&output.block)),
        })
    }

    /// The columns of other relations that a block uses, and those of `also` that are not its own.
    pub fn outer_columns(&self, block: &Block, also: Vec<ColumnId>) -> Vec<ColumnId> {
        let mut used = also;
        used.extend(block.inputs.iter().flat_map(|input| self.outer_of_input(input)));
        used.extend(block.sides.iter().flat_map(|side| self.outer_columns(&side.block, Vec::new())));
        used.extend(block.all_clauses().flat_map(|clause| self.of_clause(clause)));
        let own = block.sources();
        used.retain(|id| !own.contains(&id.source) && *id != ColumnId::UNKNOWN);
        sorted(used)
    }

    pub fn outer_of_input(&self, input: &Rc<Input>) -> Vec<ColumnId> {
        if input.table().is_some() {
            return Vec::new();
        }
        self.outer.get_or(Address::of(input), || {
            let outputs = input.operator.outputs();
            let mut used: Vec<ColumnId> = Vec::new();
            for output in &outputs {
                used.extend(self.outer_columns(&output.block, self.of_columns(&output.columns)));
            }
            sorted(used)
        })
    }

    pub fn outer_of_subquery(&self, subquery: &Subquery) -> Vec<ColumnId> {
        self.outer_columns(&subquery.block, self.of_answer(&subquery.answer))
    }

    pub fn of_answer(&self, answer: &Answer) -> Vec<ColumnId> {
        match answer {
            Answer::Value(column) | Answer::Quantified { test: column, .. } => self.of_columns([column]),
            Answer::Exists(tests) | Answer::In(tests) => tests.iter().flat_map(|test| self.of_clause(test)).collect(),
        }
    }

    pub fn of_clause(&self, clause: &Clause) -> Vec<ColumnId> {
        self.subqueries(clause).map_or_else(|| clause.columns.clone(), |operands| self.of_operands(&operands))
    }

    fn of_operands(&self, operands: &Operands) -> Vec<ColumnId> {
        let passed = operands.subqueries.iter().flat_map(|subquery| self.outer_of_subquery(subquery));
        operands.columns.iter().copied().chain(passed).collect()
    }

    pub fn of_columns<'c>(&self, columns: impl IntoIterator<Item = &'c OutputColumn>) -> Vec<ColumnId> {
        let of_column = |column: &OutputColumn| match (column, column.aggregate()) {
            (_, Some(aggregate)) => self.of_columns(aggregate.inputs().collect::<Vec<_>>()),
            (OutputColumn::Window(WindowFunction::Shifted(argument, _)), _) => self.of_columns(vec![argument.as_ref()]),
            (OutputColumn::Expression(expr, _), _) => self.of_operands(&self.executor.operands(*expr)),
            _ => column.uses().to_vec(),
        };
        sorted(columns.into_iter().flat_map(of_column).collect())
    }
}

pub fn sorted(mut ids: Vec<ColumnId>) -> Vec<ColumnId> {
    ids.sort_unstable();
    ids.dedup();
    ids
}
