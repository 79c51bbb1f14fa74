//! The model as the engine sees it.

use std::rc::Rc;

use super::Synopses;
use crate::data::column::Column;
use crate::data::host::Sampled;
use crate::data::measured::Measured;
use crate::data::note::Note;
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::profile::Profile;
use crate::data::tree::{Block, TableId};
use crate::engine::{Covered, Sampler};

impl Sampler for Synopses<'_> {
    fn sampled(&self, table: TableId) -> Option<Sampled> {
        self.sampled(table)
    }

    fn base_column(&self, table: TableId, id: ColumnId, catalog: Option<Column>) -> Option<Column> {
        self.base_column(table, id, catalog)
    }

    fn filtered_rows(
        &self,
        source: SourceId,
        table: TableId,
        clauses: &[Rc<Clause>],
        catalog: &Profile,
    ) -> Option<Measured> {
        self.filtered_rows(source, table, clauses, catalog)
    }

    fn cover(&self, block: &Block) -> Option<Covered> {
        self.cover(block)
    }

    fn rows(&self, covered: &Covered, prior: f64) -> Option<Measured> {
        self.rows(covered, prior)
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

    fn take_notes(&self) -> Vec<Note> {
        self.notes.take()
    }
}
