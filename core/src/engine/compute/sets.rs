//! Set operations and recursion, which compare whole rows.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Run;
use super::frame::{Cells, Frame, keys_of};
use crate::data::predicate::ColumnId;
use crate::data::shapes::Recursion;
use crate::data::tree::{Output, SetKind};
use crate::engine::numbered;

/// What setting up a round of a recursion costs, against the budget's unit of one row made.
const ROUND_ROWS: usize = 200;

impl Run<'_> {
    /// An operator's input with all its columns, in their order.
    pub fn whole_rows(&self, output: &Output, outer: &Frame) -> Option<Frame> {
        let all = (1..=output.columns.len() as i32).map(|number| ColumnId { number, ..ColumnId::UNKNOWN });
        self.output(output, &all.collect::<Vec<_>>(), outer)
    }

    pub(super) fn set_operation(
        &self,
        kind: SetKind,
        all: bool,
        sides: [&Output; 2],
        need: &[ColumnId],
        outer: &Frame,
    ) -> Option<Frame> {
        let (left, right) = (self.whole_rows(sides[0], outer)?, self.whole_rows(sides[1], outer)?);
        if left.is_partial || right.is_partial || kind == SetKind::Union {
            return None;
        }
        let mut unpaired: FxHashMap<u64, usize> = FxHashMap::default();
        right.row_keys().into_iter().for_each(|key| *unpaired.entry(key).or_default() += 1);
        let mut seen = FxHashSet::default();
        let keeps = |&(key, _): &(u64, u32)| {
            let is_paired =
                unpaired.get_mut(&key).filter(|count| **count > 0).map(|count| *count -= usize::from(all)).is_some();
            is_paired == (kind == SetKind::Intersect) && (all || seen.insert(key))
        };
        let rows: Vec<u32> = left.row_keys().into_iter().zip(0..).filter(keeps).map(|(_, row)| row).collect();
        renamed(&left.gather(&rows), need)
    }

    pub(super) fn recursion(&self, recursion: &Recursion, need: &[ColumnId]) -> Option<Frame> {
        let (mut rounds, mut seen) = (Vec::new(), FxHashSet::default());
        let mut round = self.whole_rows(&recursion.start, &Frame::blank(1))?;
        loop {
            self.spend(ROUND_ROWS).filter(|()| !round.is_partial)?;
            if !recursion.keeps_repeats {
                let keys = round.row_keys();
                round = round.gather(&round.rows().filter(|&row| seen.insert(keys[row as usize])).collect::<Vec<_>>());
            }
            rounds.push(renamed(&round, need)?);
            if round.size() == 0 {
                return Some(Frame::concat(&rounds));
            }
            self.work_tables.borrow_mut().push((recursion.id, round));
            let next = self.whole_rows(&recursion.step, &Frame::blank(1));
            self.work_tables.borrow_mut().pop();
            round = next?;
        }
    }
}

impl Frame {
    /// For each row, a hash of its seed and all its columns.
    pub fn row_keys(&self) -> Vec<u64> {
        let columns: Vec<&Cells> = self.columns.iter().map(|(_, cells)| cells).collect();
        keys_of(&self.seeds, &columns)
    }
}

/// Whole rows as just these columns, each by its number.
pub fn renamed(rows: &Frame, need: &[ColumnId]) -> Option<Frame> {
    let column = |&id: &ColumnId| Some((id, numbered(&rows.columns, id)?.1.clone()));
    Some(Frame {
        columns: need.iter().map(column).collect::<Option<_>>()?,
        ..rows.bare(&rows.rows().collect::<Vec<_>>())
    })
}
