//! The model as the engine sees it.

use std::rc::Rc;

use super::Synopses;
use crate::data::column::Column;
use crate::data::host::Sampled;
use crate::data::measured::Measured;
use crate::data::note::Note;
use crate::data::predicate::{Clause, ColumnId};
use crate::data::profile::Profile;
use crate::data::tree::{Block, TableId};
use crate::engine::{Ask, Covered, Detail, Expected, Sampler};

/// How many smaller joins and arms of an OR one question may take, before the catalog answers for the rest.
const MAX_BLOCKS: usize = 100;

impl Sampler for Synopses<'_> {
    fn be_rough(&self) {
        self.detail.set(Detail::Rough);
    }

    fn detail(&self) -> Detail {
        self.detail.get()
    }

    fn sampled(&self, table: TableId) -> Option<Sampled> {
        self.sampled(table)
    }

    fn base_column(&self, table: TableId, id: ColumnId, catalog: Option<Column>) -> Option<Column> {
        self.base_column(table, id, catalog)
    }

    fn filtered_rows(&self, table: TableId, clauses: &[Rc<Clause>], catalog: &Profile) -> Option<Measured> {
        self.filtered_rows(table, clauses, self.detail.get(), &|| Expected::of(catalog))
    }

    fn cover(&self, block: &Block) -> Option<Covered> {
        self.cover(block)
    }

    fn rows(&self, covered: &Covered, ask: &Ask) -> Option<Measured> {
        // The engine takes this sampler's notes as it goes, and those so far belong to a solution.
        let join = |block: &Block| self.notes.apart(|| (ask.join)(block)).0;
        let scan = |block: &Block, source| self.notes.apart(|| (ask.scan)(block, source)).0;
        let ask = &Ask { detail: ask.detail, join: &join, scan: &scan };
        let outer = self.budget.replace(MAX_BLOCKS);
        let solved = self.solve(&covered.block, ask);
        self.budget.set(outer);
        Some(solved?.measured)
    }

    fn columns(&self, covered: &Covered, need: &[ColumnId], profile: &Profile) -> Vec<(ColumnId, Column)> {
        self.columns(covered, need, profile)
    }

    fn groups(&self, block: &Block, input: &Profile, keys: &[ColumnId], prior: f64) -> Option<Measured> {
        self.groups(block, input, keys, prior)
    }

    fn compression(&self, table: TableId, id: ColumnId, filter: ColumnId, selectivity: f64) -> Option<f64> {
        self.compression(table, id, filter, selectivity)
    }

    fn take_used(&self) -> bool {
        self.used.take()
    }

    fn mark_used(&self) {
        self.used.set(true);
    }

    fn take_notes(&self) -> Vec<Note> {
        self.notes.take()
    }
}
