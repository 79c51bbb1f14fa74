//! Reads a table's rows, with each value's id.

use std::rc::Rc;

use crate::catalog::Table;
use crate::pg::datum::{Borrowed, Kind};
use crate::pg::relation::{Attribute, Relation};
use crate::pg::{Oid, execute, scope, text};
use cardest_core::data::value::mix;

/// Like ANALYZE, this does not look into wider values.
pub const MAX_WIDTH: usize = 1024;

pub struct Scanner {
    pub table: Table,
    pub attributes: Vec<Attribute>,
    pub kinds: Vec<Rc<Kind>>,
    reader: Oid,
}

/// A value that is not NULL.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub datum: Borrowed<'a>,
    pub width: usize,
    /// Nothing if it is too wide.
    pub id: Option<u64>,
}

/// The role that can read all of a table for a build: the caller, or for one who may ANALYZE it, the owner.
pub fn reader(relation: &Relation) -> Option<Oid> {
    if !relation.is_table() || !relation.is_reachable() || !relation.is_populated() {
        return None;
    }
    let as_owner = || {
        (relation.may_analyze() && scope::as_role(relation.owner(), || relation.may_read_all()))
            .then(|| relation.owner())
    };
    relation.may_read_all().then(scope::current_role).or_else(as_owner)
}

/// The hash of the values at these places; nothing if one is NULL, which joins nothing.
pub fn key_hash(cells: &[Option<Cell>], places: &[usize]) -> Option<u64> {
    places.iter().try_fold(0, |hash, &place| Some(mix(hash, cells[place]?.id?)))
}

pub fn row_hash(cells: &[Option<Cell>]) -> u64 {
    cells.iter().fold(0, |hash, cell| cell.map_or(!hash, |cell| mix(hash, cell.id.unwrap_or(cell.width as u64))))
}

impl Scanner {
    pub fn new(table: Table) -> Option<Self> {
        let attributes = table.relation.attributes();
        let kinds = attributes.iter().map(|attribute| Kind::new(attribute.type_id, attribute.collation)).collect();
        Some(Self { reader: reader(&table.relation)?, table, attributes, kinds })
    }

    /// The places of each key's columns among the table's.
    pub fn places(&self, keys: &[Vec<i16>]) -> Vec<Vec<usize>> {
        let place = |number: &i16| self.attributes.iter().position(|attribute| attribute.number == *number);
        keys.iter().map(|key| key.iter().filter_map(place).collect()).collect()
    }

    /// With `only`, the columns outside those keys read as NULL. The order is the same in every scan.
    pub fn scan(&self, only: Option<&[Vec<usize>]>, mut each_row: impl FnMut(&[Option<Cell>])) {
        let read: Vec<usize> = (0..self.attributes.len())
            .filter(|place| only.is_none_or(|keys| keys.iter().any(|key| key.contains(place))))
            .collect();
        let names: Vec<String> =
            read.iter().map(|&place| text::quote_identifier(&self.attributes[place].name)).collect();
        let sql = format!("SELECT {} FROM {}", names.join(", "), self.table.sql_name());
        let settings = [
            (c"synchronize_seqscans", c"off"),
            (c"jit", c"off"),
            (c"enable_async_append", c"off"),
            (c"row_security", c"off"),
        ];
        let mut on_row = |row: &execute::Row| {
            let mut cells = vec![None; self.attributes.len()];
            for (column, &place) in read.iter().enumerate() {
                cells[place] = row.cell(column).map(|datum| {
                    let (kind, width) = (&self.kinds[place], self.kinds[place].width(datum));
                    Cell { datum, width, id: (width <= MAX_WIDTH).then(|| kind.id(datum) as u64) }
                });
            }
            each_row(&cells);
        };
        scope::as_role(self.reader, || scope::with_settings(&settings, || execute::select(&sql, false, &mut on_row)));
    }
}
