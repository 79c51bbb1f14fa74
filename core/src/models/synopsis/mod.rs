//! Estimates from stored rows. Each row carries a weight, and for each known join the exact number
//! of its partners, so a sample need only tell what share of those partners pass their filters.
//! `docs/synopsis.md` describes the method.

mod arms;
mod blend;
mod chances;
mod clusters;
mod conditions;
mod cover;
mod effort;
mod filter;
mod graph;
mod groups;
mod join;
mod links;
mod messages;
mod outcomes;
mod reflexive;
mod sampler;
mod selection;
mod shortcuts;
mod stepwise;
mod tally;
mod tree;
mod tuples;
mod variance;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::data::column::{Column, ratio};
use crate::data::host::{Host, Sampled};
use crate::data::measured::Measured;
use crate::data::note::{Note, Notes};
use crate::data::predicate::ColumnId;
use crate::data::rules::Evidence;
use crate::data::sample::{SampleColumn, SampleNote};
use crate::data::tree::TableId;
use crate::engine::Detail;
use blend::{Observation, Trust};

/// Below this many stored rows behind an estimate, what was expected has a say that is worth a note.
const FEW_ROWS: f64 = 5.0;

type Memo<Key, T> = RefCell<FxHashMap<Key, T>>;

/// It keeps all that it works out, for the other sub-joins of the same query.
pub struct Synopses<'a> {
    host: &'a dyn Host,
    evidence: Evidence,
    notes: Notes,
    used: Cell<bool>,
    detail: Cell<Detail>,
    /// How many more blocks the present question may solve on its way.
    budget: Cell<usize>,
    columns: Memo<(TableId, ColumnId), Option<Rc<SampleColumn>>>,
    starts: Memo<usize, outcomes::Outcomes>,
    filters: Memo<u64, Rc<filter::Filtered>>,
    /// By table, column and stored row: how many rows have that row's value.
    key_rows: Memo<(TableId, i32, u32), Option<u32>>,
    links: Memo<u64, Option<Rc<links::KeyLink>>>,
    lookups: Memo<(ColumnId, ColumnId), Option<shortcuts::Lookup>>,
    arms: Memo<u64, Rc<arms::Arms>>,
    solutions: Memo<u64, join::Solution>,
    steps: RefCell<messages::Steps>,
}

impl<'a> Synopses<'a> {
    pub fn new(host: &'a dyn Host, evidence: Evidence) -> Self {
        Self {
            host,
            evidence,
            notes: Notes::default(),
            used: Cell::new(false),
            detail: Cell::new(Detail::Full),
            budget: Cell::new(0),
            columns: Memo::default(),
            starts: Memo::default(),
            filters: Memo::default(),
            key_rows: Memo::default(),
            links: Memo::default(),
            lookups: Memo::default(),
            arms: Memo::default(),
            solutions: Memo::default(),
            steps: RefCell::default(),
        }
    }

    fn sample_column(&self, table: TableId, id: ColumnId) -> Option<Rc<SampleColumn>> {
        self.columns.borrow_mut().entry((table, id)).or_insert_with(|| self.host.sample_column(table, id)).clone()
    }

    fn note(&self, note: SampleNote) {
        self.notes.add(Note::Sample(note));
    }

    /// The table's sample, if this model is to use it.
    pub fn sampled(&self, table: TableId) -> Option<Sampled> {
        let insists = self.evidence == Evidence::Synopsis;
        let sampled = self
            .host
            .sample(table)
            .map_err(|why| (insists || why.is_fault).then(|| self.notes.add(Note::Missing(why.text))))
            .ok()?;
        if sampled.stale {
            self.note(SampleNote::Stale(table));
        }
        if !sampled.is_watched {
            self.note(SampleNote::Unwatched(table));
        }
        // An empty sample says nothing of the rows that came later.
        let is_usable = (insists || !sampled.stale) && (!sampled.sample.weights.is_empty() || sampled.rows_now == 0.0);
        self.used.set(self.used.get() || is_usable);
        is_usable.then_some(sampled)
    }

    /// The catalog's profile with the synopsis's counts, or the sample's own if the catalog has none.
    pub fn base_column(&self, table: TableId, id: ColumnId, catalog: Option<Column>) -> Option<Column> {
        let Some((sampled, stored)) = self.sampled(table).zip(self.sample_column(table, id)) else {
            return catalog;
        };
        // Statistics that miss many of the rows there are now lose to the sample's own.
        let is_current = |column: &Column| stored.distinct.is_some() && column.coverage >= 0.9;
        let mut column = match catalog {
            Some(column) if is_current(&column) => column,
            other => stored.profile(&sampled.sample).or(other)?,
        };
        column.rows = sampled.rows_now;
        if let Some(distinct) = stored.distinct {
            // As the planner has it, a column with many values gains them as the table grows.
            let growth = if distinct > 0.1 * sampled.sample.rows { sampled.growth() } else { 1.0 };
            column.set_distinct(distinct * growth);
        }
        Some(column)
    }

    fn conclude(&self, observed: Observation, prior: f64, trust: Trust) -> Measured {
        if observed.grain > 0.0 && observed.hits() < FEW_ROWS {
            self.note(SampleNote::FewRows);
        }
        blend::blend(observed, prior, trust)
    }

    /// The share of a column's values left by a selection of `selectivity` on `filter`, found by
    /// making such selections on the stored rows.
    pub fn compression(&self, table: TableId, id: ColumnId, filter: ColumnId, selectivity: f64) -> Option<f64> {
        let sampled = self.sampled(table)?;
        let (column, filter) = self.sample_column(table, id).zip(self.sample_column(table, filter))?;
        let left = groups::left_by_selection(&sampled.sample, &column, &filter, selectivity)?;
        Some(ratio(left, column.distinct?).clamp(selectivity, 1.0))
    }
}
