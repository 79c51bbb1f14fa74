//! The rows of one table that pass its own clauses.

use std::rc::Rc;

use super::Synopses;
use super::blend::{Observation, Trust};
use super::effort::Effort;
use super::filter::Filtered;
use crate::data::cells::is_contradiction;
use crate::data::column::ratio;
use crate::data::host::Sampled;
use crate::data::measured::Measured;
use crate::data::predicate::{Clause, ColumnId, Predicate};
use crate::data::sample::growth;
use crate::data::sample::pairing::Keyed;
use crate::data::tree::TableId;
use crate::engine::{Detail, Expected};

/// A column whose own clauses the catalog expects to leave this many times more rows does not bound the filter.
const NEAR_BOUND: f64 = 1.5;

/// The value of a join key that a clause pins. A stored row that has it knows how many others do.
struct CountedKey {
    column: ColumnId,
    rows: f64,
    /// The rows that its stored rows' weights add up to.
    weight: f64,
}

impl Synopses<'_> {
    /// The rows that pass, with an interval that also allows for guesses and changes.
    pub(super) fn filtered_rows(
        &self,
        table: TableId,
        clauses: &[Rc<Clause>],
        detail: Detail,
        catalog: &dyn Fn() -> Expected,
    ) -> Option<Measured> {
        let sampled = self.sampled(table)?;
        let filtered = self.filtered(table, &sampled, clauses);
        let rows = self.selection(table, &sampled, &filtered, detail, catalog);
        let rows = rows.widened(filtered.doubt * sampled.drift()).give_or_take(sampled.unseen_changes());
        let most = if self.host.table(table).is_key_lookup(clauses) { 1.0 } else { sampled.rows_now };
        Some(Measured { high: rows.high.min(most * sampled.drift()).max(rows.rows.min(most)), ..rows.at_most(most) })
    }

    /// The same with the sampling error alone. `catalog` is asked only where it can add something.
    pub(super) fn selection(
        &self,
        table: TableId,
        sampled: &Sampled,
        filtered: &Filtered,
        detail: Detail,
        catalog: &dyn Fn() -> Expected,
    ) -> Measured {
        let (sample, clauses, growth) = (&sampled.sample, &filtered.clauses, sampled.growth());
        let total = filtered.share * sample.rows;
        if total > 0.0 && !clauses.is_empty() && self.host.table(table).is_key_lookup(clauses) {
            return Measured::exactly(total.min(1.0));
        }
        if sample.is_complete() || clauses.is_empty() {
            return Measured::exactly(total * growth);
        }
        let mut observed =
            Observation { total, variance: filtered.variance, grain: sample.grain * sample.coverage.design_effect };
        let key = self.counted_key(table, sampled, clauses);
        if let Some(key) = &key {
            if clauses.len() == 1 {
                return Measured::exactly(key.rows * growth);
            }
            // Only the share of the key's rows that pass the other clauses is left to estimate.
            observed.variance *= (1.0 - total / key.weight).max(0.0);
            observed = observed.scaled(key.rows / key.weight);
        }
        let most = key.as_ref().map_or(sampled.rows_now, |key| key.rows * growth);
        let (mut prior, mut bound) = (0.0, most);
        if observed.hits() < Effort::of(detail).enough_scan_hits {
            let expected = catalog();
            if total == 0.0 && expected.rows == 0.0 && is_contradictory(clauses) {
                return Measured::exactly(0.0);
            }
            if detail == Detail::Full {
                bound = self.column_bound(table, sampled, filtered, &expected);
            }
            let key_rows = key.and_then(|key| expected.of_column(key.column));
            prior = expected.rows * key_rows.map_or(1.0, |rows| ratio(most, rows));
        }
        let one_column = clauses
            .iter()
            .all(|clause| clause.columns == clauses[0].columns && clause.predicate.only_column().is_some());
        let trust = if one_column { Trust::OneColumn } else { Trust::Independence };
        let rows = self.conclude(observed.scaled(growth), prior, trust);
        let bounded = rows.rows.min(bound);
        // The stored rows that pass are there for sure.
        Measured { rows: bounded, low: rows.low.min(bounded), ..rows }
            .at_least(filtered.stored * growth.min(1.0))
            .at_most(most)
    }

    /// The fewest rows that the clauses on any one column leave. The catalog knows one column better than it knows
    /// several, and one more condition must not undo that.
    fn column_bound(&self, table: TableId, sampled: &Sampled, filtered: &Filtered, expected: &Expected) -> f64 {
        let most = (filtered.share * sampled.rows_now).max(expected.rows) * NEAR_BOUND;
        let alone = |clause: &Rc<Clause>| {
            let id = clause.predicate.only_column()?;
            let rows = expected.of_column(id).filter(|&rows| rows < most)?;
            let own: Vec<_> =
                filtered.clauses.iter().filter(|clause| clause.predicate.only_column() == Some(id)).cloned().collect();
            let select = || {
                self.selection(table, sampled, &self.filtered(table, sampled, &own), Detail::Full, &|| {
                    Expected::one_column(id, rows)
                })
            };
            (own.len() < filtered.clauses.len()).then(|| self.notes.apart(select).0.rows)
        };
        filtered.clauses.iter().filter_map(alone).fold(f64::INFINITY, f64::min)
    }

    fn counted_key(&self, table: TableId, sampled: &Sampled, clauses: &[Rc<Clause>]) -> Option<CountedKey> {
        let sample = &sampled.sample;
        let count = |clause: &Rc<Clause>| {
            let column = clause.pin().filter(|pin| pin.value.is_some() && sample.coverage.share >= 1.0)?.column;
            sample.current_link(sample, &[(column.number, column.number)])?;
            let alone = self.filtered(table, sampled, std::slice::from_ref(clause));
            let row = *alone.passing().rows.first().filter(|_| !alone.is_guessed())?;
            let keyed = Keyed { sample, columns: vec![(column.number, self.sample_column(table, column)?)] };
            let mut known = self.key_rows.borrow_mut();
            let rows = known
                .entry((table, column.number, row))
                .or_insert_with(|| growth::degrees(&keyed, &keyed)?.get(row as usize).copied());
            let rows = (*rows)?;
            Some(CountedKey { column, rows: rows.into(), weight: alone.share * sample.rows })
        };
        clauses.iter().filter_map(count).min_by(|a, b| a.rows.total_cmp(&b.rows))
    }
}

/// Whether no row at all could pass. Statistics that list no such row do not show that there is none.
pub fn is_contradictory(clauses: &[Rc<Clause>]) -> bool {
    let on = |id: ColumnId| clauses.iter().filter(move |clause| clause.predicate.only_column() == Some(id));
    let together = |id: ColumnId| Predicate::And(on(id).map(|clause| clause.predicate.clone()).collect());
    clauses.iter().filter_map(|clause| clause.predicate.only_column()).any(|id| is_contradiction(&together(id)))
}
