//! Runs predicates on stored rows. Comparisons are decided once for each stretch of a column's
//! dictionary; only the rest goes to the host.

use std::borrow::Cow;
use std::rc::Rc;

use super::Synopses;
use crate::data::cells::{self, Cell, blind_share};
use crate::data::host::Sampled;
use crate::data::measured::Measured;
use crate::data::predicate::{Clause, ColumnId, ExprId, Predicate, SourceId, Test};
use crate::data::sample::SampleColumn;
use crate::data::sample::SampleNote;
use crate::data::tree::TableId;
use crate::interrupt;

/// How far off a figure from the planner, or for an unknown value, is taken to be, for an interval.
const GUESS_SPREAD: f64 = 10.0;

/// Which of a table's stored rows pass some clauses.
pub struct Filtered {
    key: (SourceId, TableId, Vec<(ExprId, usize)>),
    /// Between 0 and 1 where a clause could only be guessed at.
    pub passing: Vec<f32>,
    /// The passing share of the table's rows.
    pub share: f64,
    /// How many stored rows pass, and the table's rows once the catalog has had its say.
    pub stored: f64,
    pub rows: std::cell::Cell<Option<Measured>>,
    pub doubt: f64,
    notes: Vec<SampleNote>,
}

impl Filtered {
    /// The ends of the interval of its rows, as multiples of the estimate.
    pub fn relative_interval(&self) -> (f64, f64) {
        self.rows
            .get()
            .filter(|rows| rows.rows > 0.0)
            .map_or((1.0, 1.0), |rows| (rows.low / rows.rows, rows.high / rows.rows))
    }
}

/// Rows to test, as the codes of their columns.
pub struct Rows<'a> {
    pub columns: &'a [(ColumnId, Rc<SampleColumn>)],
    /// For a source that is not read straight through, the stored row behind each of these rows.
    pub picks: &'a [(SourceId, Vec<u32>)],
}

/// Stands in `Rows::picks` for the padding of an outer join.
pub const NO_ROW: u32 = u32::MAX;

impl Rows<'_> {
    pub fn codes(&self, id: ColumnId) -> Option<(&SampleColumn, Cow<'_, [u32]>)> {
        let column = &self.columns.iter().find(|entry| entry.0 == id)?.1;
        let code = |&row: &u32| column.codes.get(row as usize).copied().unwrap_or(column.null_code());
        Some(match self.picks.iter().find(|entry| entry.0 == id.source) {
            Some((_, rows)) => (column, rows.iter().map(code).collect()),
            None => (column, Cow::Borrowed(&column.codes)),
        })
    }
}

impl Synopses<'_> {
    pub(super) fn filtered(
        &self,
        source: SourceId,
        table: TableId,
        sampled: &Sampled,
        clauses: &[Rc<Clause>],
    ) -> Rc<Filtered> {
        let key = (source, table, clauses.iter().map(|clause| (clause.expr, clause.columns.len())).collect());
        let known = self.filters.borrow().iter().find(|filtered| filtered.key == key).cloned();
        let filtered = known.unwrap_or_else(|| {
            let columns = self.sample_columns(clauses.iter().flat_map(|clause| &clause.columns), |id| {
                (id == source).then_some(table)
            });
            let weights = &sampled.sample.weights;
            let mut passing = vec![1.0; weights.len()];
            let notes = self.apply(clauses, &Rows { columns: &columns, picks: &[] }, &mut passing);
            let share = if clauses.is_empty() { 1.0 } else { dot(&passing, weights) / sampled.sample.rows.max(1.0) };
            let is_guessed = !notes.is_empty() || clauses.iter().any(|clause| has_parameter(&clause.predicate));
            let doubt = if is_guessed { GUESS_SPREAD } else { 1.0 };
            let filtered = Rc::new(Filtered {
                key,
                stored: sum_by(passing.len(), |row| passing[row].into()),
                rows: Default::default(),
                passing,
                share,
                doubt,
                notes,
            });
            self.filters.borrow_mut().push(filtered.clone());
            filtered
        });
        filtered.notes.iter().for_each(|note| self.note(*note));
        filtered
    }

    /// Those of the columns that are stored and that the role may read.
    pub(super) fn sample_columns<'c>(
        &self,
        ids: impl IntoIterator<Item = &'c ColumnId>,
        table_of: impl Fn(SourceId) -> Option<TableId>,
    ) -> Vec<(ColumnId, Rc<SampleColumn>)> {
        let mut ids: Vec<ColumnId> = ids.into_iter().copied().collect();
        ids.sort_unstable();
        ids.dedup();
        ids.into_iter().filter_map(|id| Some((id, self.host.sample_column(table_of(id.source)?, id)?))).collect()
    }

    /// Multiplies `passing` by each clause's outcome, and returns a note for each that was guessed at.
    pub(super) fn apply(&self, clauses: &[Rc<Clause>], rows: &Rows, passing: &mut [f32]) -> Vec<SampleNote> {
        let mut notes = Vec::new();
        // Comparisons go first: they are cheap, and may guard a function against rows that it cannot take.
        let (plain, others): (Vec<_>, Vec<_>) = clauses.iter().partition(|clause| is_plain(&clause.predicate));
        for clause in plain.into_iter().chain(others) {
            interrupt::check();
            let guess = || self.host.planner_selectivity(&[clause.expr]).unwrap_or(clause.planner_share) as f32;
            let wide: Vec<_> =
                clause.columns.iter().filter_map(|&id| rows.codes(id)).filter(|(column, _)| column.has_wide).collect();
            let needs_values =
                !clause.predicate.leaves().iter().all(|leaf| matches!(leaf, Predicate::Column(_, Test::IsNull(_))));
            let is_unknown = |row: usize| wide.iter().any(|(column, codes)| codes[row] == column.wide_code());
            let unknown: Vec<(usize, f32)> = match needs_values && !wide.is_empty() {
                true => (0..passing.len())
                    .filter(|&row| passing[row] > 0.0 && is_unknown(row))
                    .map(|row| (row, passing[row]))
                    .collect(),
                false => Vec::new(),
            };
            unknown.iter().for_each(|&(row, _)| passing[row] = 0.0);

            let is_run = self.test(&clause.predicate, rows, passing).is_some();
            if !is_run || !unknown.is_empty() {
                let share = guess();
                passing.iter_mut().filter(|_| !is_run).for_each(|passing| *passing *= share);
                unknown.iter().for_each(|&(row, before)| passing[row] = before * share);
                notes.push(if is_run { SampleNote::TooWide(clause.expr) } else { SampleNote::CannotRun(clause.expr) });
            }
        }
        notes
    }

    /// Multiplies `passing` by the predicate's outcome, or leaves it untouched and returns nothing.
    fn test(&self, predicate: &Predicate, rows: &Rows, passing: &mut [f32]) -> Option<()> {
        if let Some(id) = predicate.only_column().filter(|_| is_plain(predicate)) {
            let (column, codes) = rows.codes(id)?;
            let outcomes = outcomes(predicate, column);
            passing.iter_mut().zip(codes.iter()).for_each(|(passing, &code)| *passing *= outcomes[code as usize]);
            return Some(());
        }
        match predicate {
            Predicate::Constant(holds) => passing.iter_mut().for_each(|passing| *passing *= f32::from(*holds)),
            Predicate::And(parts) => {
                let mut all = passing.to_vec();
                parts.iter().try_for_each(|part| self.test(part, rows, &mut all))?;
                passing.copy_from_slice(&all);
            }
            Predicate::Or(parts) => {
                let mut failing = passing.to_vec();
                for part in parts {
                    interrupt::check();
                    let mut passed = failing.clone();
                    self.test(part, rows, &mut passed)?;
                    failing.iter_mut().zip(passed).for_each(|(failing, passed)| *failing -= passed);
                }
                passing.iter_mut().zip(failing).for_each(|(passing, failing)| *passing -= failing);
            }
            Predicate::Columns(left, op, right) => {
                let ((left, left_codes), (right, right_codes)) = (rows.codes(*left)?, rows.codes(*right)?);
                for (row, passing) in passing.iter_mut().enumerate().filter(|entry| *entry.1 > 0.0) {
                    let pair = left.value(left_codes[row]).zip(right.value(right_codes[row]));
                    *passing *= f32::from(pair.is_some_and(|(left, right)| op.accepts(left.compare(right))));
                }
            }
            Predicate::Column(id, Test::Opaque(expr)) => self.ask_host(*expr, &[*id], rows, passing)?,
            Predicate::Opaque(expr, ids) => self.ask_host(*expr, ids, rows, passing)?,
            Predicate::Column(..) => return None,
        }
        Some(())
    }

    /// The host sees only rows that are still passing, and each value of a single column only once.
    fn ask_host(&self, expr: ExprId, ids: &[ColumnId], rows: &Rows, passing: &mut [f32]) -> Option<()> {
        let columns = ids.iter().map(|&id| rows.codes(id)).collect::<Option<Vec<_>>>()?;
        let alive: Vec<usize> = (0..passing.len()).filter(|&row| passing[row] > 0.0).collect();
        let (mut asked, mut answer_of) = (Vec::new(), Vec::with_capacity(alive.len()));
        let mut by_code = vec![usize::MAX; if let [(column, _)] = &columns[..] { column.values.len() + 2 } else { 0 }];
        for &row in &alive {
            let mut fresh = usize::MAX;
            let place = if by_code.is_empty() { &mut fresh } else { &mut by_code[columns[0].1[row] as usize] };
            if *place == usize::MAX {
                *place = asked.len();
                asked.push(row);
            }
            answer_of.push(*place);
        }
        let cell = |row: usize, place: usize| columns[place].0.value(columns[place].1[asked[row]]);
        let answers = self.host.evaluate(expr, ids, asked.len(), &cell)?;
        alive.into_iter().zip(answer_of).for_each(|(row, place)| passing[row] *= f32::from(answers[place]));
        Some(())
    }
}

fn has_parameter(predicate: &Predicate) -> bool {
    predicate.leaves().iter().any(|leaf| matches!(leaf, Predicate::Column(_, Test::Unknown(_))))
}

fn is_plain(predicate: &Predicate) -> bool {
    !predicate.leaves().iter().any(|leaf| matches!(leaf, Predicate::Opaque(..) | Predicate::Column(_, Test::Opaque(_))))
}

/// The predicate's outcome for each code of the column.
fn outcomes(predicate: &Predicate, column: &SampleColumn) -> Vec<f32> {
    let distinct = column.distinct.unwrap_or(column.values.len() as f64);
    let chance = |cell: Cell| {
        cell.chance(predicate, &mut |test| if let Test::Unknown(op) = test { blind_share(*op, distinct) } else { 1.0 })
            as f32
    };
    let mut outcomes = Vec::with_capacity(column.values.len() + 2);
    for cell in cells::cut(predicate) {
        interrupt::check();
        let end = match cell {
            Cell::At(value) => column.values.partition_point(|stored| !value.is_below(stored)),
            Cell::Between(_, Some(value)) => column.values.partition_point(|stored| stored.is_below(value)),
            _ => column.values.len(),
        };
        if end > outcomes.len() {
            outcomes.resize(end, chance(cell));
        }
    }
    outcomes.extend([chance(Cell::Null), chance(Cell::Between(None, None))]);
    outcomes
}

/// Four running sums, so that the additions need not wait for one another.
pub fn sum_by(length: usize, term: impl Fn(usize) -> f64) -> f64 {
    let mut sums = [0.0; 4];
    for start in (0..length - length % 4).step_by(4) {
        for (offset, sum) in sums.iter_mut().enumerate() {
            *sum += term(start + offset);
        }
    }
    sums.iter().sum::<f64>() + (length - length % 4..length).map(term).sum::<f64>()
}

pub fn dot(left: &[f32], right: &[f32]) -> f64 {
    let right = &right[..left.len()];
    sum_by(left.len(), |row| f64::from(left[row]) * f64::from(right[row]))
}
