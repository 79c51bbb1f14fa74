//! Estimates from stored rows. Each row carries a weight, and for each known join the exact number
//! of its partners, so a sample need only tell what share of those partners pass their filters.
//! `docs/synopsis.md` describes the method.

mod blend;
mod cover;

mod filter;
mod graph;
mod groups;
mod messages;

mod reflexive;

mod sampler;
mod selection;

mod tuples;
mod variance;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::data::column::{Column, ratio};
use crate::data::host::{Host, Sampled};
use crate::data::measured::Measured;
use crate::data::note::{Note, Notes};
use crate::data::predicate::ColumnId;
use crate::data::rules::Evidence;
use crate::data::sample::SampleNote;
use crate::data::tree::TableId;
use crate::engine::Covered;

use blend::{Observation, Trust};

use filter::Filtered;
use graph::Tree;
use messages::Measure;

/// Below this many stored rows behind an estimate, the catalog has a say that is worth a note.
const FEW_ROWS: f64 = 5.0;
/// Another root is tried only while the relative standard error is above this.
const GOOD_ENOUGH: f64 = 0.02;
const MAX_ROOTS: usize = 3;

pub struct Synopses<'a> {
    host: &'a dyn Host,
    evidence: Evidence,
    filters: RefCell<Vec<Rc<Filtered>>>,
    notes: Notes,
    used: Cell<bool>,
}

impl<'a> Synopses<'a> {
    pub fn new(host: &'a dyn Host, evidence: Evidence) -> Self {
        Self { host, evidence, filters: RefCell::default(), notes: Notes::default(), used: Cell::new(false) }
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
        // An empty sample says nothing of the rows that came later.
        let is_usable = (insists || !sampled.stale) && (!sampled.sample.weights.is_empty() || sampled.rows_now == 0.0);
        self.used.set(self.used.get() || is_usable);
        is_usable.then_some(sampled)
    }

    /// The catalog's profile with the synopsis's counts, or the sample's own if the catalog has none.
    pub fn base_column(&self, table: TableId, id: ColumnId, catalog: Option<Column>) -> Option<Column> {
        let Some((sampled, stored)) = self.sampled(table).zip(self.host.sample_column(table, id)) else {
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

    /// The rows of a covered block; `prior` is what its filtered tables would give if independent.
    pub fn rows(&self, covered: &Covered, prior: f64) -> Option<Measured> {
        if covered.block.inputs.len() == 1 && covered.block.sides.is_empty() {
            return None;
        }
        let mut best: Option<((bool, f64), Observation, Tree)> = None;
        for tree in self.trees(&covered.block).take(MAX_ROOTS) {
            // Without a row of some table to follow, the stored rows say nothing of its joins.
            if tree.root.is_blind() {
                if best.is_none() {
                    self.note_uncounted_joins(&tree.root);
                }
                break;
            }
            let observed = self.observe(&tree, prior);
            let (below, above) = tree.root.filtered.relative_interval();
            let variance =
                observed.relative_variance() + (ratio(above, below.max(0.1)).ln() / (2.0 * blend::QUANTILE)).powi(2);
            let doubt = (!tree.root.is_counted(), variance);
            if best.as_ref().is_none_or(|best| doubt < best.0) {
                best = Some((doubt, observed, tree));
            }
            if doubt < (false, GOOD_ENOUGH * GOOD_ENOUGH) {
                break;
            }
        }
        let (_, observed, tree) = best?;
        self.note_uncounted_joins(&tree.root);
        let (below, above) = tree.root.filtered.relative_interval();
        Some(self.conclude(observed, prior, Trust::Join).with_error(below, above).widened(tree.root.doubt()))
    }

    /// The root's passing rows are estimated already, so this need only see what becomes of each.
    fn observe(&self, tree: &Tree, prior: f64) -> Observation {
        let evaluated = messages::evaluate(&tree.root, Measure::Count);
        let mut observed = variance::of_join(&tree.root, &evaluated, prior / tree.root.sampled.growth().max(1e-9));
        let total = observed.total;
        if total > 0.0 && !tree.residual.is_empty() {
            let (share, relative_variance) = self.passing_share(&tree.root, &evaluated, &tree.residual);
            observed = Observation { grain: observed.grain, ..observed.scaled(share) };
            observed.variance += observed.total.powi(2) * relative_variance;
            if share == 0.0 {
                observed.grain = total * relative_variance;
            }
        }
        observed.scaled(tree.root.sampled.growth())
    }

    fn conclude(&self, observed: Observation, prior: f64, trust: Trust) -> Measured {
        if observed.grain > 0.0 && observed.hits() < FEW_ROWS {
            self.note(SampleNote::FewRows);
        }
        blend::blend(observed, prior, trust)
    }

    fn note_uncounted_joins(&self, node: &graph::Node) {
        for edge in &node.edges {
            if !edge.pairing.counted {
                self.note_no_link(node.table, edge.child.table);
            }
            self.note_uncounted_joins(&edge.child);
        }
    }

    fn note_no_link(&self, left: TableId, right: TableId) {
        self.note(SampleNote::UnknownJoin(left, right));
    }

    /// The share of a column's values left by a selection of `selectivity` on `filter`, found by
    /// making such selections on the stored rows.
    pub fn compression(&self, table: TableId, id: ColumnId, filter: ColumnId, selectivity: f64) -> Option<f64> {
        let sampled = self.sampled(table)?;
        let (column, filter) = self.host.sample_column(table, id).zip(self.host.sample_column(table, filter))?;
        let left = groups::left_by_selection(&sampled.sample, &column, &filter, selectivity)?;
        Some(ratio(left, column.distinct?).clamp(selectivity, 1.0))
    }
}
