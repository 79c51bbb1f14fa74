//! The rows of one table that pass its own clauses.

use std::rc::Rc;

use super::blend::{Observation, Trust};
use super::{Synopses, variance};
use crate::data::column::ratio;
use crate::data::host::Sampled;
use crate::data::measured::Measured;
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::profile::Profile;
use crate::data::tree::TableId;

/// The value of a join key that a clause pins. A stored row that has it knows how many others do.
struct CountedKey {
    column: ColumnId,
    rows: f64,
    /// The rows that its stored rows' weights add up to.
    weight: f64,
}

impl Synopses<'_> {
    /// `catalog` is what the catalog expects to be left.
    pub fn filtered_rows(
        &self,
        source: SourceId,
        table: TableId,
        clauses: &[Rc<Clause>],
        catalog: &Profile,
    ) -> Option<Measured> {
        let sampled = self.sampled(table)?;
        let filtered = self.filtered(source, table, &sampled, clauses);
        let (sample, mut growth) = (&sampled.sample, sampled.growth());
        let (mut prior, mut most) = (catalog.rows, sampled.rows_now);
        let (total, variance) = variance::of_total(sample, &filtered.passing);
        let is_exact = sample.is_complete() || clauses.is_empty() || (total == 0.0 && prior == 0.0);
        let mut observed = Observation { total, variance, grain: if is_exact { 0.0 } else { sample.grain } };
        if total > 0.0 && self.host.table(table).is_key_lookup(clauses) {
            (observed, growth) = (Observation::exactly(total.min(1.0)), 1.0);
        } else if !is_exact && let Some(key) = self.counted_key(source, table, &sampled, clauses) {
            most = key.rows * growth;
            prior *= catalog.column(key.column).map_or(1.0, |column| ratio(most, column.rows));
            // Only the share of the key's rows that pass the other clauses is left to estimate.
            observed.variance *= (1.0 - total / key.weight).max(0.0);
            observed = if clauses.len() == 1 {
                Observation::exactly(key.rows)
            } else {
                observed.scaled(key.rows / key.weight)
            };
        }
        let one_column = clauses
            .iter()
            .all(|clause| clause.columns == clauses[0].columns && clause.predicate.only_column().is_some());
        let trust = if one_column { Trust::OneColumn } else { Trust::Independence };
        let rows = self.conclude(observed.scaled(growth), prior, trust);
        // The stored rows that pass are there for sure.
        let rows = rows.at_least(filtered.stored * growth.min(1.0)).at_most(most);
        filtered.rows.set(Some(rows));
        Some(rows.widened(filtered.doubt * sampled.drift()).at_most(sampled.rows_now))
    }

    fn counted_key(
        &self,
        source: SourceId,
        table: TableId,
        sampled: &Sampled,
        clauses: &[Rc<Clause>],
    ) -> Option<CountedKey> {
        let sample = &sampled.sample;
        let count = |clause: &Rc<Clause>| {
            let column = clause.pin().filter(|pin| pin.value.is_some())?.column;
            let degrees = sample.degrees(sample, &[(column.number, column.number)])?;
            let alone = self.filtered(source, table, sampled, std::slice::from_ref(clause));
            let row = alone.passing.iter().position(|&passing| passing == 1.0).filter(|_| alone.doubt == 1.0)?;
            Some(CountedKey { column, rows: degrees[row].into(), weight: alone.share * sample.rows })
        };
        clauses.iter().filter_map(count).min_by(|a, b| a.rows.total_cmp(&b.rows))
    }
}
