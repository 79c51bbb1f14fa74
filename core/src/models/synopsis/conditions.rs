//! Runs predicates on stored rows. Comparisons are decided once for each stretch of a column's
//! dictionary; only the rest goes to the host.

use std::rc::Rc;

use super::Synopses;
use super::outcomes::Outcomes;
use crate::data::cells::{self, Cell, blind_share};
use crate::data::predicate::{Clause, ColumnId, Comparison, ExprId, Predicate, SourceId, Test};
use crate::data::sample::{Packed, SampleColumn, SampleNote};
use crate::data::value::Value;
use crate::engine::Detail;
use crate::interrupt;

/// A rough answer spends this many comparisons' worth on a dear function, such as a text parser, or else as much
/// as it takes to try the least number of values.
const ROUGH_COST: f64 = 100_000.0;
const LEAST_ASKED: usize = 1000;

/// Stands in `Picks::rows` for the padding of an outer join.
pub const NO_ROW: u32 = u32::MAX;

/// One table's stored row in each of some joined rows.
pub struct Picks {
    pub source: SourceId,
    pub rows: Vec<u32>,
}

/// Rows to test: a table's stored rows, or joined ones.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub columns: &'a [(ColumnId, Rc<SampleColumn>)],
    pub picks: &'a [Picks],
}

/// Those of the rows that are still passing.
#[derive(Clone, Copy)]
struct Alive<'a> {
    rows: Rows<'a>,
    places: &'a [u32],
}

/// One column of some rows.
pub struct Coded<'a> {
    pub column: &'a SampleColumn,
    pub codes: Vec<u32>,
}

impl<'a> Rows<'a> {
    /// The column at these places, which ascend, with one code for equal values.
    pub fn keys(self, id: ColumnId, places: &[u32]) -> Option<Coded<'a>> {
        self.read(id, places, |column| &column.keys)
    }

    fn read(self, id: ColumnId, places: &[u32], codes: fn(&SampleColumn) -> &Packed) -> Option<Coded<'a>> {
        let (_, column) = self.columns.iter().find(|(own, _)| *own == id)?;
        let codes = match self.picks.iter().find(|picks| picks.source == id.source) {
            None => codes(column).select(places),
            Some(picks) if picks.rows.len() == places.len() => codes(column).gather(&picks.rows, column.null_code()),
            Some(picks) => {
                let rows: Vec<u32> = places.iter().map(|&place| picks.rows[place as usize]).collect();
                codes(column).gather(&rows, column.null_code())
            }
        };
        Some(Coded { column, codes })
    }
}

impl<'a> Alive<'a> {
    fn codes(self, id: ColumnId) -> Option<Coded<'a>> {
        self.rows.read(id, self.places, |column| &column.codes)
    }
}

/// The values of some codes, each read once.
struct Fetched {
    values: Vec<Option<Value>>,
    /// For each code that was given, its place in `values`.
    places: Vec<u32>,
}

impl Coded<'_> {
    /// Only where `passing` is above zero.
    fn fetched(&self, passing: &[f32]) -> Option<Fetched> {
        const UNREAD: u32 = 0;
        let (mut values, mut place_of) = (vec![None], vec![UNREAD; self.column.null_code() as usize]);
        let place = |(&code, &passing): (&u32, &f32)| match place_of.get_mut(code as usize).filter(|_| passing > 0.0) {
            Some(place) if *place == UNREAD => {
                *place = values.len() as u32;
                values.push(Some(self.column.fetch(code)?));
                Some(*place)
            }
            known => Some(known.map_or(UNREAD, |place| *place)),
        };
        let places = self.codes.iter().zip(passing).map(place).collect::<Option<_>>()?;
        Some(Fetched { values, places })
    }
}

impl Fetched {
    fn at(&self, place: usize) -> Option<&Value> {
        self.values[self.places[place] as usize].as_ref()
    }
}

impl Synopses<'_> {
    /// Runs the comparisons that need only one column's codes on all of a table's `rows` at once. Gives the rows that
    /// pass, if there was any such clause, and the other clauses.
    pub(super) fn compare_all(
        &self,
        clauses: &[Rc<Clause>],
        columns: &[(ColumnId, Rc<SampleColumn>)],
        rows: usize,
    ) -> (Option<Outcomes>, Vec<Rc<Clause>>) {
        let (mut mask, mut others) = (None, Vec::new());
        for clause in clauses {
            let id = clause.predicate.only_column().filter(|_| is_plain(&clause.predicate));
            let column =
                columns.iter().find(|(own, column)| Some(*own) == id && !column.has_wide).map(|(_, column)| column);
            let ranges = column.and_then(|column| {
                let certain = |stretch: Stretch| (stretch.outcome == 1.0).then_some(stretch.start..stretch.end);
                stretches(&clause.predicate, column)?.into_iter().map(certain).collect::<Option<Vec<_>>>()
            });
            match column.zip(ranges) {
                Some((column, ranges)) => column.codes.keep_within(&ranges, mask.get_or_insert_with(|| vec![1; rows])),
                None => others.push(clause.clone()),
            }
        }
        (mask.map(|mask| Outcomes::of_mask(&mask)), others)
    }

    /// `passing` times each clause's outcome, and a note for each that was guessed at.
    pub(super) fn apply(
        &self,
        clauses: &[Rc<Clause>],
        rows: Rows,
        mut passing: Outcomes,
    ) -> (Outcomes, Vec<SampleNote>) {
        let mut notes = Vec::new();
        // Comparisons go first: they are cheap, and may guard a function against rows that it cannot take.
        let (plain, others): (Vec<_>, Vec<_>) = clauses.iter().partition(|clause| is_plain(&clause.predicate));
        for clause in plain.into_iter().chain(others) {
            interrupt::check();
            let before = &passing;
            let (alive, mut values) = (Alive { rows, places: &before.rows }, before.values.to_vec());
            let unknown = too_wide(clause, alive);
            unknown.iter().for_each(|&place| values[place] = 0.0);
            let is_run = self.test(&clause.predicate, alive, &mut values).is_some();
            if !is_run || !unknown.is_empty() {
                let share = self.host.planner_selectivity(&[clause.expr]).unwrap_or(clause.planner_share) as f32;
                // Only stored rows may rule a row out.
                let share = share.max(f32::EPSILON);
                values.iter_mut().filter(|_| !is_run).for_each(|value| *value *= share);
                unknown.iter().for_each(|&place| values[place] = before.values[place] * share);
                notes.push(if is_run { SampleNote::TooWide(clause.expr) } else { SampleNote::CannotRun(clause.expr) });
            }
            passing = before.replaced(values);
        }
        (passing, notes)
    }

    /// Multiplies `passing` by the predicate's outcome, or leaves it untouched and returns nothing.
    fn test(&self, predicate: &Predicate, alive: Alive, passing: &mut [f32]) -> Option<()> {
        if let Some(id) = predicate.only_column().filter(|_| is_plain(predicate)) {
            let Coded { column, codes } = alive.codes(id)?;
            multiply_by_stretch(passing, &codes, &stretches(predicate, column)?);
            return Some(());
        }
        match predicate {
            Predicate::Constant(holds) => passing.iter_mut().for_each(|passing| *passing *= f32::from(*holds)),
            Predicate::And(parts) => {
                let mut all = passing.to_vec();
                parts.iter().try_for_each(|part| self.test(part, alive, &mut all))?;
                passing.copy_from_slice(&all);
            }
            Predicate::Or(parts) => {
                let mut failing = passing.to_vec();
                for part in parts {
                    interrupt::check();
                    let mut passed = failing.clone();
                    self.test(part, alive, &mut passed)?;
                    failing.iter_mut().zip(passed).for_each(|(failing, passed)| *failing -= passed);
                }
                passing.iter_mut().zip(failing).for_each(|(passing, failing)| *passing -= failing);
            }
            Predicate::Columns(left, op, right) => compare(&alive.codes(*left)?, *op, &alive.codes(*right)?, passing)?,
            Predicate::Column(id, Test::Opaque(expr)) => self.ask_host(*expr, &[*id], alive, passing)?,
            Predicate::Opaque(expr, ids) => self.ask_host(*expr, ids, alive, passing)?,
            Predicate::Column(..) => return None,
        }
        Some(())
    }

    /// The host sees only rows that are still passing, and each value of a single column only once.
    fn ask_host(&self, expr: ExprId, ids: &[ColumnId], alive: Alive, passing: &mut [f32]) -> Option<()> {
        let columns = ids.iter().map(|&id| alive.codes(id)?.fetched(passing)).collect::<Option<Vec<_>>>()?;
        let places: Vec<usize> = (0..passing.len()).filter(|&place| passing[place] > 0.0).collect();
        let (mut asked, mut answer_of) = (Vec::new(), Vec::with_capacity(places.len()));
        let mut by_value = vec![None; if let [only] = &columns[..] { only.values.len() } else { 0 }];
        for &place in &places {
            let mut fresh = None;
            let known = if by_value.is_empty() { &mut fresh } else { &mut by_value[columns[0].places[place] as usize] };
            answer_of.push(*known.get_or_insert_with(|| {
                asked.push(place);
                asked.len() - 1
            }));
        }
        let stride = match self.detail.get() {
            Detail::Rough if asked.len() > LEAST_ASKED => {
                let affordable = (ROUGH_COST / self.host.cost(expr)) as usize;
                asked.len().div_ceil(affordable.max(LEAST_ASKED))
            }
            _ => 1,
        };
        let tried = asked.len().div_ceil(stride);
        let answers = self.host.evaluate(expr, ids, tried, &|row, column| columns[column].at(asked[row * stride]))?;
        // The others pass as often as those that were tried, and if none did, as if half of one had.
        let share = (answers.iter().filter(|&&passes| passes).count() as f32).max(0.5) / tried.max(1) as f32;
        for (place, answer) in places.into_iter().zip(answer_of) {
            passing[place] *= if answer % stride == 0 { f32::from(answers[answer / stride]) } else { share };
        }
        Some(())
    }
}

fn compare(left: &Coded, op: Comparison, right: &Coded, passing: &mut [f32]) -> Option<()> {
    let (left, right) = (left.fetched(passing)?, right.fetched(passing)?);
    for (place, passing) in passing.iter_mut().enumerate() {
        let holds = |(left, right): (&Value, &Value)| match op.is_range() {
            true => op.accepts(left.compare(right)),
            false => (left.id == right.id) == (op == Comparison::Equal),
        };
        *passing *= f32::from(left.at(place).zip(right.at(place)).is_some_and(holds));
    }
    Some(())
}

/// The places at which the clause needs a value that was not stored.
fn too_wide(clause: &Clause, alive: Alive) -> Vec<usize> {
    let is_wide = |id: &&ColumnId| alive.rows.columns.iter().any(|(own, column)| own == *id && column.has_wide);
    let wide: Vec<Coded> = clause.columns.iter().filter(is_wide).filter_map(|&id| alive.codes(id)).collect();
    if wide.is_empty()
        || clause.predicate.leaves().iter().all(|leaf| matches!(leaf, Predicate::Column(_, Test::IsNull(_))))
    {
        return Vec::new();
    }
    (0..alive.places.len())
        .filter(|&place| wide.iter().any(|each| each.codes[place] == each.column.wide_code()))
        .collect()
}

fn is_plain(predicate: &Predicate) -> bool {
    match predicate {
        Predicate::And(parts) | Predicate::Or(parts) => parts.iter().all(is_plain),
        leaf => !matches!(leaf, Predicate::Opaque(..) | Predicate::Column(_, Test::Opaque(_))),
    }
}

/// Neighbouring codes with one outcome, which is above zero.
struct Stretch {
    start: u32,
    end: u32,
    outcome: f32,
}

/// Nothing if the dictionary cannot be read.
fn stretches(predicate: &Predicate, column: &SampleColumn) -> Option<Vec<Stretch>> {
    let distinct = column.distinct.unwrap_or(column.null_code().into());
    let (mut stretches, mut start): (Vec<Stretch>, u32) = (Vec::new(), 0);
    let mut add = |start: u32, end: u32, cell: Cell| {
        let mut undecided = |test: &Test| if let Test::Unknown(op) = test { blind_share(*op, distinct) } else { 1.0 };
        let outcome = if end > start { cell.chance(predicate, &mut undecided) as f32 } else { 0.0 };
        match stretches.last_mut() {
            Some(last) if last.end == start && last.outcome == outcome => last.end = end,
            _ => stretches.extend((outcome > 0.0).then_some(Stretch { start, end, outcome })),
        }
    };
    for cell in cells::cut(predicate) {
        interrupt::check();
        let end = match cell {
            Cell::At(value) => {
                // Nearly always there is at most one such code, and another search would be wasted.
                let is_at = |&code: &u32| column.fetch(code).is_some_and(|stored| !value.is_below(&stored));
                start + (start..column.null_code()).take_while(is_at).count() as u32
            }
            Cell::Between(_, Some(value)) => column.partition_point(start, |stored| stored.is_below(value))?,
            _ => column.null_code(),
        };
        add(start, end, cell);
        start = end;
    }
    add(column.null_code(), column.wide_code(), Cell::Null);
    add(column.wide_code(), column.wide_code() + u32::from(column.has_wide), Cell::Between(None, None));
    Some(stretches)
}

fn multiply_by_stretch(passing: &mut [f32], codes: &[u32], stretches: &[Stretch]) {
    if let [Stretch { start, end, outcome }] = *stretches {
        let of_code = |code: u32| if code.wrapping_sub(start) < end - start { outcome } else { 0.0 };
        return passing.iter_mut().zip(codes).for_each(|(passing, &code)| *passing *= of_code(code));
    }
    // The last entry is for every code past the stretches.
    let mut outcomes = vec![0.0; stretches.last().map_or(0, |last| last.end as usize) + 1];
    stretches.iter().for_each(|each| outcomes[each.start as usize..each.end as usize].fill(each.outcome));
    let last = outcomes.len() - 1;
    passing.iter_mut().zip(codes).for_each(|(passing, &code)| *passing *= outcomes[(code as usize).min(last)]);
}
