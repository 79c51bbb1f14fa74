//! An input that uses no outer column is run once: a CTE that is read twice, or a subquery under many sub-joins.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

use super::frame::Frame;
use super::{Flaws, Run};
use crate::data::predicate::ColumnId;
use crate::data::tree::{Input, TableId};
use crate::engine::memo::Address;

/// The cells that are kept from one run to the next, which is a few megabytes at most.
const MAX_CELLS: usize = 50_000;

#[derive(PartialEq, Eq, Hash)]
pub struct Key {
    input: Address<Input>,
    need: Vec<ColumnId>,
    is_trial: bool,
}

/// An input's rows, and all that making them did to a run.
struct Outcome {
    frame: Frame,
    flaws: Flaws,
    tables: Vec<(TableId, f64)>,
    spent: usize,
}

/// The latest outcomes, oldest first.
#[derive(Default)]
pub struct Kept(RefCell<VecDeque<(Key, Rc<Outcome>)>>);

impl Kept {
    fn get(&self, key: &Key) -> Option<Rc<Outcome>> {
        self.0.borrow().iter().find(|(own, _)| own == key).map(|(_, outcome)| outcome.clone())
    }

    fn add(&self, key: Key, outcome: Rc<Outcome>) {
        let cells = |outcome: &Outcome| (outcome.frame.size() + 1) * (outcome.frame.columns.len() + 1);
        let Some(room) = MAX_CELLS.checked_sub(cells(&outcome)) else { return };
        let mut kept = self.0.borrow_mut();
        while kept.iter().map(|(_, outcome)| cells(outcome)).sum::<usize>() > room {
            kept.pop_front();
        }
        kept.push_back((key, outcome));
    }
}

impl Run<'_> {
    pub(super) fn fixed_input(&self, input: &Rc<Input>, need: &[ColumnId]) -> Option<Frame> {
        if input.table().is_some() || !self.work_tables.borrow().is_empty() {
            return self.input(input, need, &Frame::blank(1));
        }
        let key = || Key { input: Address::of(input), need: need.to_vec(), is_trial: self.expectation.is_some() };
        if let Some(known) = self.inputs.borrow().get(&key()) {
            return Some(known.clone());
        }
        let outcome = self.reach.kept.get(&key()).or_else(|| {
            let outcome = Rc::new(self.apart(input, need)?);
            self.reach.kept.add(key(), outcome.clone());
            Some(outcome)
        })?;
        // The run is charged as if it had done the work, so that its result does not depend on what is kept.
        self.spend(outcome.spent)?;
        outcome.tables.iter().for_each(|&(table, drift)| self.note_table(table, drift));
        self.flaw(|flaws| flaws.include(outcome.flaws));
        self.inputs.borrow_mut().insert(key(), outcome.frame.clone());
        Some(outcome.frame.clone())
    }

    fn apart(&self, input: &Input, need: &[ColumnId]) -> Option<Outcome> {
        let run = Run { expectation: self.expectation, rows_left: self.rows_left.clone(), ..Run::exact(self.reach) };
        let frame = run.input(input, need, &Frame::blank(1));
        let spent = self.rows_left.get() - run.rows_left.get();
        if frame.is_none() {
            self.spend(spent)?;
        }
        Some(Outcome { frame: frame?, flaws: run.flaws(), tables: run.tables.take(), spent })
    }
}

impl Flaws {
    /// All but the drift, which counts once for each table.
    fn include(&mut self, other: Self) {
        self.is_arbitrary |= other.is_arbitrary;
        self.is_uncounted |= other.is_uncounted;
        self.is_thin |= other.is_thin;
        self.skipped_a_side |= other.skipped_a_side;
    }
}
