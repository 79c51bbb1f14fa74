//! From a stored synopsis to a sample, matched against the table as it is now.

mod column;
mod matching;

use std::cell::Cell;
use std::rc::Rc;

use super::drift::Baseline;
use super::format::column::Layout;
use super::format::{self, DAMAGED, Described, Directory, Part, StoredLink};
use super::storage::{self, Entry};
use crate::catalog::cache;
use crate::pg::Oid;
use crate::pg::datum::{Form, Kind};
use crate::pg::relation::{self, Relation};
use cardest_core::data::sample::{Blocks, Link, Sample, SampleColumn};
use column::{Parts, Slot};
use matching::Fate;
pub use matching::adopt;

/// For each stored row: its weight and block, and its part of the pairing that a join may keep for a link.
const ROW_BYTES: usize = 6;
const LINK_BYTES: usize = 6;
/// A column's name, series and place.
const COLUMN_BYTES: usize = 400;

pub struct Synopsis {
    pub sample: Rc<Sample>,
    pub(super) baseline: Baseline,
    has_lost_columns: bool,
    parts: Rc<Parts>,
    columns: Vec<Slot>,
}

/// The synopsis if there is one, or what is wrong with it.
pub fn cached(relation: &Rc<Relation>) -> Rc<Result<Option<Rc<Synopsis>>, String>> {
    cache::get_or_make(relation.id(), cache::Part::Synopsis, || {
        let loaded = storage::find(relation.id()).map(|entry| Synopsis::new(relation, entry).map(Rc::new)).transpose();
        let bytes = loaded.iter().flatten().map(|synopsis| synopsis.bytes()).sum();
        (loaded, bytes)
    })
}

impl Synopsis {
    fn new(relation: &Rc<Relation>, entry: Entry) -> Result<Self, String> {
        let source = entry.clone();
        let (directory, reader) = format::open(Rc::new(move |range| source.read(range)), entry.bytes)?;
        let weights = directory.weights(&reader).ok_or(DAMAGED)?;
        let Directory { stored_rows, header, layouts } = directory;
        let baseline = Baseline::from_numbers(&entry.baseline)
            .filter(|_| entry.partners.len() == header.links.len())
            .ok_or(DAMAGED)?;
        let parts = Rc::new(Parts { table: relation.id(), reader, stored_rows, has_failed: Cell::new(false) });

        let is_own = header.identity == relation::identity(relation.id());
        // A table's first file has its number.
        let is_rewritten = relation.file() != relation.id().to_u32() && baseline.is_rewritten(relation);
        let fates =
            if is_own { matching::in_own_table } else { matching::in_copy }(relation, &header.columns, is_rewritten);

        let link = |(link, &partner): (&StoredLink<Part>, &Oid)| {
            let columns = matching::link_columns(link, partner, &header.columns, &fates)?;
            let (parts, degrees) = (parts.clone(), link.degrees);
            Some(Link {
                columns: columns.into_iter().map(|(own, other)| (own.into(), other.into())).collect(),
                partner: partner.to_u32(),
                fingerprint: link.fingerprint,
                read: Rc::new(move || Some(parts.noting_failure(parts.reader.numbers(degrees, stored_rows))?.to_vec())),
            })
        };
        let links = header.links.iter().zip(&entry.partners).filter_map(link).collect();
        let sample = Sample::new(relation.id().to_u32(), entry.built_at, header.rows, weights, links);
        let blocks = header.blocks.map(|part| {
            let parts = parts.clone();
            Rc::new(Blocks::new(header.coverage.share, move || {
                parts.noting_failure(parts.reader.numbers(part, stored_rows))
            }))
        });
        let sample = Rc::new(Sample { coverage: header.coverage, blocks, ..sample });

        let mut synopsis = Self { sample, baseline, has_lost_columns: false, parts, columns: Vec::new() };
        for ((stored, mut layout), fate) in header.columns.iter().zip(layouts).zip(fates) {
            if let Layout::Written { is_checked, .. } = &mut layout {
                *is_checked &= is_own;
            }
            match fate {
                Fate::Intact(attribute) => {
                    let slot = Slot::new(attribute, stored.distinct, layout);
                    synopsis.admit(slot, stored, relation);
                }
                Fate::Lost => synopsis.has_lost_columns = true,
                Fate::Dropped => {}
            }
        }
        Ok(synopsis)
    }

    /// Keeps the column unless its type or collation has changed under its stored values.
    fn admit(&mut self, slot: Slot, stored: &Described, relation: &Relation) {
        let kind = || Kind::new(slot.attribute.type_id, slot.attribute.collation);
        let fits = match slot.layout {
            // Its dictionary is sorted by the collation.
            Layout::Flat(_) => slot.attribute.collation.to_u32() == stored.collation,
            Layout::Written { .. } => {
                kind().form() != Form::Text
                    || kind().definition() == stored.type_definition
                    || slot.column(&self.parts, relation.owner()).is_some()
            }
        };
        self.has_lost_columns |= !fits;
        self.columns.extend(fits.then_some(slot));
    }

    fn bytes(&self) -> usize {
        self.parts.reader.held_bytes
            + self.columns.len() * COLUMN_BYTES
            + self.sample.weights.len() * (ROW_BYTES + LINK_BYTES * self.sample.links.len())
    }

    /// A column that is still there no longer has the values that were stored for it.
    pub(super) fn has_lost_columns(&self) -> bool {
        self.has_lost_columns || self.parts.has_failed.get()
    }

    /// The caller checks that the role may read it.
    pub(super) fn column(&self, relation: &Relation, number: i16) -> Option<Rc<SampleColumn>> {
        let place = self.columns.binary_search_by_key(&number, |slot| slot.attribute.number).ok()?;
        self.columns[place].column(&self.parts, relation.owner())
    }
}
