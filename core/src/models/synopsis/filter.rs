//! Which of a table's stored rows pass its own clauses. Each set of clauses is run once.

use std::cell::OnceCell;
use std::rc::Rc;

use super::Synopses;
use super::conditions::Rows;
use super::messages::Evaluated;
use super::outcomes::{Outcomes, sums};
use crate::data::column::ratio;
use crate::data::host::Sampled;
use crate::data::measured::Measured;
use crate::data::predicate::{Clause, ColumnId, Predicate, SourceId, Test};
use crate::data::sample::{SampleColumn, SampleNote};
use crate::data::tree::TableId;
use crate::data::value::mix;
use crate::engine::address;

/// How far off a figure from the planner, or for an unknown value, is taken to be, for an interval.
const GUESS_SPREAD: f64 = 10.0;

pub struct Filtered {
    pub clauses: Vec<Rc<Clause>>,
    /// Its outcomes are between 0 and 1 where a clause could only be guessed at.
    pub evaluated: Rc<Evaluated>,
    /// The passing share of the table's rows, and how many stored rows pass.
    pub share: f64,
    pub stored: f64,
    /// Of the passing rows. The weights sum to the table's exact size, so only deviations from the mean outcome count.
    pub variance: f64,
    /// Σ w (w - 1) over the passing rows.
    pub weight_spread: f64,
    /// The passing rows once the catalog has had its say.
    pub rows: OnceCell<Measured>,
    pub doubt: f64,
    notes: Vec<SampleNote>,
}

impl Filtered {
    pub fn passing(&self) -> &Outcomes {
        &self.evaluated.outcomes
    }

    pub fn is_guessed(&self) -> bool {
        self.doubt > 1.0
    }
}

impl Synopses<'_> {
    pub(super) fn filtered(&self, table: TableId, sampled: &Sampled, clauses: &[Rc<Clause>]) -> Rc<Filtered> {
        let key = clauses.iter().map(|clause| mix(1, address(clause))).fold(mix(0, table as u64), u64::wrapping_add);
        let known = self.filters.borrow().get(&key).cloned();
        let filtered = known.unwrap_or_else(|| {
            let filtered = Rc::new(self.filter(key, table, sampled, clauses));
            self.filters.borrow_mut().insert(key, filtered.clone());
            filtered
        });
        filtered.notes.iter().for_each(|note| self.note(*note));
        filtered
    }

    fn filter(&self, key: u64, table: TableId, sampled: &Sampled, clauses: &[Rc<Clause>]) -> Filtered {
        let sample = &sampled.sample;
        let unfiltered = |outcomes: Outcomes| Filtered {
            clauses: clauses.to_vec(),
            share: 1.0,
            stored: outcomes.len() as f64,
            evaluated: Rc::new(Evaluated::start(key, outcomes)),
            variance: 0.0,
            weight_spread: sample.weight_variance,
            rows: OnceCell::new(),
            doubt: 1.0,
            notes: Vec::new(),
        };
        let all = || self.all_rows(sample.weights.len());
        if clauses.is_empty() {
            return unfiltered(all());
        }
        let columns = self.sample_columns(clauses.iter().flat_map(|clause| &clause.columns), |_| Some(table));
        let (compared, others) = self.compare_all(clauses, &columns, sample.weights.len());
        let (passing, notes) =
            self.apply(&others, Rows { columns: &columns, picks: &[] }, compared.unwrap_or_else(all));
        let [stored, total, spread, squares] =
            sums(&passing.values, &passing.picked(&sample.weights), |outcome, weight| {
                let spread = weight * (weight - 1.0) * outcome;
                [outcome, outcome * weight, spread, spread * outcome]
            });
        let is_all = stored == sample.weights.len() as f64;
        let share = if is_all { 1.0 } else { ratio(total * sample.weight_correction, sample.rows) };
        let variance =
            if is_all { 0.0 } else { squares - 2.0 * share * spread + share * share * sample.weight_variance };
        let is_guessed = !notes.is_empty() || clauses.iter().any(|clause| has_parameter(&clause.predicate));
        Filtered {
            share,
            stored,
            variance: variance.max(0.0) * sample.coverage.design_effect,
            doubt: if is_guessed { GUESS_SPREAD } else { 1.0 },
            weight_spread: squares,
            notes,
            ..unfiltered(passing)
        }
    }

    /// Most samples have the same size, and can start from one list.
    fn all_rows(&self, rows: usize) -> Outcomes {
        self.starts.borrow_mut().entry(rows).or_insert_with(|| Outcomes::all(rows)).clone()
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
        ids.into_iter().filter_map(|id| Some((id, self.sample_column(table_of(id.source)?, id)?))).collect()
    }
}

pub fn has_parameter(predicate: &Predicate) -> bool {
    predicate.leaves().iter().any(|leaf| matches!(leaf, Predicate::Column(_, Test::Unknown(_))))
}
