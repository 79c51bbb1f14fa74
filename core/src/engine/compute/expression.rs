//! Conditions, expressions and subqueries on the rows of a frame.

use std::rc::Rc;

use super::Run;
use super::frame::{Cells, Classes, Dictionary, Frame, NONE, key_of};
use super::reach::sorted;
use crate::data::cells::Cell;
use crate::data::executor::Constant;
use crate::data::predicate::{Clause, ExprId, Predicate, Test};
use crate::data::shapes::{Answer, Subquery};
use crate::data::tree::OutputColumn;
use crate::data::value::{Value, mix};

/// What a comparison and a call of the host cost, against the budget's unit of one row made.
const CHEAP_TESTS_PER_ROW: usize = 4;
const HOST_CALL_ROWS: usize = 4;

impl Run<'_> {
    pub fn filter(&self, frame: Frame, clauses: &[Rc<Clause>]) -> Option<Frame> {
        let passing = self.passing(&frame, clauses)?;
        Some(if passing.len() == frame.size() { frame } else { frame.gather(&passing) })
    }

    pub(super) fn passing(&self, frame: &Frame, clauses: &[Rc<Clause>]) -> Option<Vec<u32>> {
        // Comparisons go first: they are cheap, and may guard a function against rows that it cannot take.
        let (plain, others): (Vec<_>, Vec<_>) = clauses.iter().partition(|clause| clause.predicate.is_decided());
        plain.into_iter().chain(others).try_fold(frame.rows().collect(), |rows, clause| {
            match self.reach.subqueries(clause) {
                Some(_) => self.ask_host(frame, clause.expr, rows),
                None => self.test(frame, &clause.predicate, rows),
            }
        })
    }

    /// Those of `rows` on which the predicate holds, in their order.
    fn test(&self, frame: &Frame, predicate: &Predicate, mut rows: Vec<u32>) -> Option<Vec<u32>> {
        match predicate {
            Predicate::Constant(holds) => rows.retain(|_| *holds),
            Predicate::And(parts) => return parts.iter().try_fold(rows, |rows, part| self.test(frame, part, rows)),
            Predicate::Or(parts) => {
                let mut passed = vec![false; frame.size()];
                for part in parts {
                    let failing: Vec<u32> = rows.iter().copied().filter(|&row| !passed[row as usize]).collect();
                    self.spend(failing.len() / CHEAP_TESTS_PER_ROW)?;
                    self.test(frame, part, failing)?.into_iter().for_each(|row| passed[row as usize] = true);
                }
                rows.retain(|&row| passed[row as usize]);
            }
            Predicate::Column(_, Test::Unknown(_)) => return None,
            Predicate::Column(_, Test::Opaque(expr)) | Predicate::Opaque(expr, _) => {
                return self.ask_host(frame, *expr, rows);
            }
            Predicate::Column(id, test) => {
                let cells = frame.column(*id)?;
                let passes = |value: Option<&Value>| value.map_or(Cell::Null, Cell::At).passes(test) == Some(true);
                match &cells.dictionary {
                    // Each stored value is tested once, and not kept.
                    Dictionary::Stored { column, .. } => {
                        let mut by_code = vec![None; column.null_code() as usize + 1];
                        rows.retain(|&row| {
                            let code = cells.codes[row as usize].min(column.null_code());
                            *by_code[code as usize].get_or_insert_with(|| passes(column.fetch(code).as_ref()))
                        });
                    }
                    Dictionary::Made(_) => rows.retain(|&row| passes(cells.get(row))),
                }
            }
            Predicate::Columns(left, op, right) => {
                let (left, right) = (frame.column(*left)?, frame.column(*right)?);
                rows.retain(|&row| left.get(row).zip(right.get(row)).is_some_and(|(a, b)| op.accepts(a.compare(b))));
            }
        }
        Some(rows)
    }

    fn ask_host(&self, frame: &Frame, expr: ExprId, rows: Vec<u32>) -> Option<Vec<u32>> {
        let results = self.expression(&frame.gather(&rows), expr)?;
        Some(rows.into_iter().zip(0..).filter(|&(_, place)| results.is_true(place)).map(|(row, _)| row).collect())
    }

    pub(super) fn cells(&self, frame: &Frame, column: &OutputColumn) -> Option<Cells> {
        match column {
            OutputColumn::Column(id) => frame.column(*id).cloned(),
            OutputColumn::Constant(Some(value)) => {
                Some(Cells::of([Some(value.clone())]).gather(&vec![0; frame.size()]))
            }
            OutputColumn::Expression(expr, _) => self.expression(frame, *expr),
            _ => None,
        }
    }

    /// The host sees each combination of the operands once.
    pub(super) fn expression(&self, frame: &Frame, expr: ExprId) -> Option<Cells> {
        if frame.size() == 0 {
            return Some(Cells::of([]));
        }
        let operands = self.reach.executor.operands(expr);
        let answers = operands.subqueries.iter().map(|subquery| self.subquery(frame, subquery));
        let answers: Vec<Cells> = answers.collect::<Option<_>>()?;
        let mut inputs = frame.all_of(&operands.columns)?;
        inputs.extend(&answers);
        // Values that are equal may still differ to a function, as 1.0 and 1.00 do, so these go by their codes.
        let code = |hash: u64, code: u32| mix(hash, code.into());
        let codes = |row: u32| inputs.iter().map(|cells| cells.codes[row as usize]).fold(0, code);
        let Classes { of_row, first_rows } = Classes::of(frame.rows().map(codes));
        self.spend(first_rows.len() * HOST_CALL_ROWS)?;
        let cell = |row: usize, place: usize| inputs[place].get(first_rows[row]);
        Some(Cells::of(self.reach.executor.compute(expr, first_rows.len(), &cell)?).gather(&of_row))
    }

    /// The answer of a subquery that uses no outer column.
    pub fn constant(&self, subquery: &Subquery) -> Option<Constant> {
        self.subquery(&Frame::blank(1), subquery).map(|cells| cells.get(0).cloned())
    }

    fn subquery(&self, frame: &Frame, subquery: &Subquery) -> Option<Cells> {
        let used = self.reach.of_answer(&subquery.answer);
        // A value is worked out beside the inner rows, and a test when they are joined.
        let also = if matches!(subquery.answer, Answer::Value(_)) { used.clone() } else { Vec::new() };
        let outer_columns = self.reach.outer_columns(&subquery.block, also);
        let need = sorted(used);
        let inner = self.per_outer_row(frame, &outer_columns, |outer| self.block(&subquery.block, &need, outer))?;
        let truths = |truths: Vec<Option<bool>>| {
            let codes = truths.into_iter().map(|truth| truth.map_or(NONE, u32::from)).collect();
            Cells { codes, ..Cells::integers([Some(0), Some(1)]) }
        };
        match &subquery.answer {
            Answer::Value(column) => {
                let cells = self.cells(&inner.frame, column)?;
                let mut row_of = vec![NONE; frame.size()];
                for (&seed, row) in inner.frame.seeds.iter().zip(0..) {
                    let known = std::mem::replace(&mut row_of[seed as usize], row);
                    // The query itself would fail on a second row.
                    if known != NONE
                        && (!inner.frame.is_partial || key_of(0, &[&cells], known) != key_of(0, &[&cells], row))
                    {
                        return None;
                    }
                }
                // A sample cannot show that there is no row.
                let is_lost = inner.frame.is_partial && inner.frame.size() == 0;
                let rows: Vec<u32> = inner.seeds.iter().map(|&seed| row_of[seed as usize]).collect();
                let is_looked_up = matches!(cells.dictionary, Dictionary::Stored { .. });
                (!is_lost
                    && (outer_columns.is_empty() || !inner.frame.is_partial || !is_looked_up || !rows.contains(&NONE)))
                .then(|| cells.gather(&rows))
            }
            _ if inner.frame.is_partial && (outer_columns.is_empty() || self.flaws().is_uncounted) => None,
            Answer::Exists(tests) => {
                Some(truths(self.has_partner(frame, &inner, tests)?.into_iter().map(Some).collect()))
            }
            Answer::Quantified { test, is_all } => {
                let pairs = self.pairs(frame, &inner, &[])?;
                let results = self.cells(&pairs.joined(frame, &inner.frame), test)?;
                let mut answers = vec![Some(*is_all); frame.size()];
                for (&row, pair) in pairs.outer.iter().zip(0..) {
                    let (answer, result) = (&mut answers[row as usize], results.id(pair).map(|id| id != 0));
                    if result != Some(*is_all) && *answer != Some(!is_all) {
                        *answer = result;
                    }
                }
                Some(truths(answers))
            }
            Answer::In(tests) => Some(truths(self.is_among(frame, &inner, tests, &[])?)),
        }
    }
}
