//! Runs a part of the tree on stored rows, within a budget. On tables that are stored whole that gives
//! its true rows. A trial also takes samples, and gives weighted rows that are only like the true ones.
//!
//! Every function here gives nothing if it meets what it cannot run, and the caller then estimates.

mod expression;
pub mod frame;
mod group;
mod join;
mod kept;
mod order;
mod partners;
pub mod reach;
mod sets;
pub mod table;

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;

use super::numbered;
use crate::data::predicate::ColumnId;
use crate::data::tree::{Block, Input, Operator, Output, OutputColumn, TableId};
use crate::interrupt;
use frame::{Cells, Dictionary, Frame};
use reach::Reach;

/// The rows that the steps of one run may make between them, which is some tens of milliseconds' work.
const MAX_STEP_ROWS: usize = 600_000;

/// What the engine expects of a grouping, to which a trial's weights are fitted.
#[derive(Clone, Copy)]
pub struct Expected {
    pub rows: f64,
    pub groups: f64,
}

pub type Expectation<'a> = &'a dyn Fn(&Block, &[OutputColumn]) -> Option<Expected>;

/// Why a run's rows may not be the true ones.
#[derive(Clone, Copy, Default)]
pub struct Flaws {
    /// The rows that have changed in its tables, as a share of each, summed.
    pub drift: f64,
    /// It had to choose among rows that the query leaves in no order.
    pub is_arbitrary: bool,
    /// It looked up keys in a sample that does not know how many rows each has.
    pub is_uncounted: bool,
    /// It took aggregates of groups of which it had only a row or two.
    pub is_thin: bool,
    /// It kept every row at a semi or anti join.
    pub skipped_a_side: bool,
}

pub struct Run<'a> {
    reach: &'a Reach<'a>,
    /// Only a trial has one.
    expectation: Option<Expectation<'a>>,
    rows_left: Cell<usize>,
    flaws: Cell<Flaws>,
    /// Those that it has read, each with the share of its rows that have changed.
    tables: RefCell<Vec<(TableId, f64)>>,
    inputs: RefCell<FxHashMap<kept::Key, Frame>>,
    /// The last round of each recursion that is under way.
    work_tables: RefCell<Vec<(u32, Frame)>>,
}

impl<'a> Run<'a> {
    pub fn exact(reach: &'a Reach<'a>) -> Self {
        Self {
            reach,
            expectation: None,
            rows_left: Cell::new(MAX_STEP_ROWS),
            flaws: Cell::default(),
            tables: RefCell::default(),
            inputs: RefCell::default(),
            work_tables: RefCell::default(),
        }
    }

    pub fn trial(reach: &'a Reach<'a>, expectation: Expectation<'a>) -> Self {
        Self { expectation: Some(expectation), ..Self::exact(reach) }
    }

    /// The rows of a block that uses no outer column.
    pub fn rows(&self, block: &Block, need: &[ColumnId]) -> Option<Frame> {
        self.block(block, need, &Frame::blank(1))
    }

    pub fn has_read_tables(&self) -> bool {
        !self.tables.borrow().is_empty()
    }

    pub fn flaws(&self) -> Flaws {
        self.flaws.get()
    }

    fn flaw(&self, change: impl FnOnce(&mut Flaws)) {
        let mut flaws = self.flaws.get();
        change(&mut flaws);
        self.flaws.set(flaws);
    }

    fn note_table(&self, table: TableId, drift: f64) {
        if self.tables.borrow().iter().all(|&(known, _)| known != table) {
            self.tables.borrow_mut().push((table, drift));
            self.flaw(|flaws| flaws.drift += drift);
        }
    }

    fn spend(&self, rows: usize) -> Option<()> {
        interrupt::check();
        self.rows_left.set(self.rows_left.get().checked_sub(rows)?);
        Some(())
    }

    fn input(&self, input: &Input, need: &[ColumnId], outer: &Frame) -> Option<Frame> {
        if input.table().is_some() {
            return self.operator(&input.operator, need, outer);
        }
        let own = reach::sorted(need.iter().flat_map(|&id| self.reach.underlying(id)).collect());
        let mut frame = self.operator(&input.operator, &own, outer)?;
        for (id, expr) in need.iter().filter_map(|&id| Some((id, self.reach.executor.definition(id)?))) {
            frame.columns.push((id, self.expression(&frame, expr)?));
        }
        Some(frame)
    }

    /// An operator's rows for each row of `outer`, with just the columns in `need`.
    fn operator(&self, operator: &Operator, need: &[ColumnId], outer: &Frame) -> Option<Frame> {
        match operator {
            Operator::Scan { table, .. } => self.scan(*table, need),
            Operator::Given { rows, note: None, .. } if need.is_empty() => {
                self.spend(*rows as usize).map(|()| Frame::blank(*rows as usize))
            }
            Operator::Values(columns) => {
                let column = |&id: &ColumnId| Some((id, Cells::of(numbered(columns, id)?.iter().cloned())));
                Some(Frame {
                    columns: need.iter().map(column).collect::<Option<_>>()?,
                    ..Frame::blank(columns.first()?.len())
                })
            }
            Operator::Scale { input, factor: 1.0, note: None } => self.output(input, need, outer),
            Operator::Given { .. } | Operator::Scale { .. } => None,
            Operator::Lateral { operator, .. } => self.operator(operator, need, outer),
            Operator::Group(group) => self.group(group, need, outer),
            Operator::Append(arms) => {
                Some(Frame::concat(&arms.iter().map(|arm| self.output(arm, need, outer)).collect::<Option<Vec<_>>>()?))
            }
            Operator::SetOperation { kind, all, left, right } => {
                self.set_operation(*kind, *all, [left, right], need, outer)
            }
            Operator::Full { left, right, on, .. } => self.full_join([left, right], on, need, outer),
            Operator::Limit { input, offset, count } => self.limit(input, *offset, *count, need, outer),
            Operator::Top(top) => self.top(top, need, outer),
            Operator::Window(window) => self.window(window, need, outer),
            Operator::Recursive(recursion) => self.recursion(recursion, need).filter(|_| outer.columns.is_empty()),
            Operator::WorkTable { of, .. } => {
                let tables = self.work_tables.borrow();
                sets::renamed(&tables.iter().rfind(|(id, _)| id == of)?.1, need)
            }
        }
    }

    fn scan(&self, table: TableId, need: &[ColumnId]) -> Option<Frame> {
        let sampled = self.reach.host.sample(table).ok().filter(|sampled| !sampled.stale)?;
        let (sample, is_partial) = (&sampled.sample, !sampled.sample.is_complete());
        if is_partial && self.expectation.is_none() {
            return None;
        }
        self.spend(sample.weights.len())?;
        self.note_table(table, sampled.drift() - 1.0);
        let column = |&id: &ColumnId| {
            let column = self.reach.host.sample_column(table, id).filter(|column| !column.has_wide)?;
            let codes = column.codes.to_vec();
            Some((id, Cells { dictionary: Dictionary::Stored { table, number: id.number, column }, codes }))
        };
        let columns = need.iter().map(column).collect::<Option<_>>()?;
        Some(Frame { columns, seeds: vec![0; sample.weights.len()], weights: sample.weights.clone(), is_partial })
    }

    /// An operator's input, with its columns under the operator's numbers.
    fn output(&self, output: &Output, need: &[ColumnId], outer: &Frame) -> Option<Frame> {
        let wanted = wanted_columns(output, need)?;
        if self.expectation.is_some() && output.is_empty() {
            return Some(Frame { columns: need.iter().map(|&id| (id, Cells::of([]))).collect(), ..Frame::blank(0) });
        }
        let frame = self.block(&output.block, &self.reach.of_columns(wanted.iter().copied()), outer)?;
        let column = |(&id, column): (&ColumnId, &OutputColumn)| Some((id, self.cells(&frame, column)?));
        let columns = need.iter().zip(wanted).map(column).collect::<Option<_>>()?;
        Some(Frame { columns, ..frame })
    }
}

fn wanted_columns<'o>(output: &'o Output, need: &[ColumnId]) -> Option<Vec<&'o OutputColumn>> {
    need.iter().map(|&id| numbered(&output.columns, id)).collect()
}
