//! What the engine asks of a model that has stored rows.

use std::rc::Rc;

use crate::data::column::Column;
use crate::data::host::Sampled;
use crate::data::measured::Measured;
use crate::data::note::Note;
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::profile::Profile;
use crate::data::tree::{Block, TableId};

pub struct Covered {
    pub block: Block,
    /// Nothing had to be left out.
    pub is_whole: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    /// Good enough to plan with.
    Rough,
    Full,
}

/// A question to the sampler, and the rules' own answers, which it asks for only where few stored rows match.
pub struct Ask<'a> {
    pub detail: Detail,
    pub join: &'a dyn Fn(&Block) -> Measured,
    /// For one of a block's tables under its own clauses.
    pub scan: &'a dyn Fn(&Block, SourceId) -> Expected,
}

/// What the rules expect to be left of a table.
#[derive(Default)]
pub struct Expected {
    pub rows: f64,
    /// For each filtered column, the rows that its own clauses leave.
    columns: Vec<(ColumnId, f64)>,
}

impl Expected {
    pub fn of(profile: &Profile) -> Self {
        Self { rows: profile.rows, columns: profile.columns.iter().map(|(id, column)| (*id, column.rows)).collect() }
    }

    pub fn one_column(id: ColumnId, rows: f64) -> Self {
        Self { rows, columns: vec![(id, rows)] }
    }

    pub fn of_column(&self, wanted: ColumnId) -> Option<f64> {
        self.columns.iter().find(|(id, _)| *id == wanted).map(|&(_, rows)| rows)
    }
}

pub trait Sampler {
    /// From now on every answer need only be rough.
    fn be_rough(&self);
    fn detail(&self) -> Detail;
    /// The table's sample, if this model is to use it.
    fn sampled(&self, table: TableId) -> Option<Sampled>;
    /// The catalog's profile of a column, made better.
    fn base_column(&self, table: TableId, id: ColumnId, catalog: Option<Column>) -> Option<Column>;
    /// The rows of one table that pass its own clauses; `catalog` is what the rules expect.
    fn filtered_rows(&self, table: TableId, clauses: &[Rc<Clause>], catalog: &Profile) -> Option<Measured>;
    /// The part of a block that stored rows can speak for.
    fn cover(&self, block: &Block) -> Option<Covered>;
    /// The rows of that part.
    fn rows(&self, covered: &Covered, ask: &Ask) -> Option<Measured>;
    /// Profiles of the needed columns after its filters and joins.
    fn columns(&self, covered: &Covered, need: &[ColumnId], profile: &Profile) -> Vec<(ColumnId, Column)>;
    /// The distinct combinations of `keys`.
    fn groups(&self, block: &Block, input: &Profile, keys: &[ColumnId], prior: f64) -> Option<Measured>;
    /// The share of a column's values that a selection on `filter` leaves.
    fn compression(&self, table: TableId, id: ColumnId, filter: ColumnId, selectivity: f64) -> Option<f64>;
    /// Whether stored rows were used since this was last asked.
    fn take_used(&self) -> bool;
    fn mark_used(&self);
    fn take_notes(&self) -> Vec<Note>;
}
