//! Which of a table's columns still have the values that were stored. A column is never given another's.

use crate::pg::relation::{self, Attribute, Relation};
use crate::pg::{Oid, datum};
use crate::store::format::column::Layout;
use crate::store::format::{Described, StoredLink, Whole};

/// The system column `ctid`, whose definition is as old as its table's.
const OLDEST_COLUMN: i16 = -1;

/// What has become of a stored column.
pub enum Fate {
    Intact(Attribute),
    Dropped,
    /// It may still be there, with other values.
    Lost,
}

/// For a synopsis that was built for this very table.
pub fn in_own_table(relation: &Relation, columns: &[Described], is_rewritten: bool) -> Vec<Fate> {
    let fate = |column: &Described| {
        let Some(now) = relation.attribute(column.number) else { return Fate::Dropped };
        // A new definition in a new file may be ALTER TYPE ... USING, even with the type unchanged.
        let is_intact = datum::base_type(now.type_id).to_u32() == column.type_id
            && !(is_rewritten && relation.attribute_version(now.number) != column.version);
        if is_intact { Fate::Intact(now) } else { Fate::Lost }
    };
    columns.iter().map(fate).collect()
}

/// For one that came with a copy of its database, at a time that is not known. A column is trusted if it is
/// defined as it was then, or as it was when the copy was made, or if it cannot have been replaced or rewritten.
pub fn in_copy(relation: &Relation, columns: &[Described], is_rewritten: bool) -> Vec<Fate> {
    let created = relation.attribute_version(OLDEST_COLUMN);
    in_step(relation, columns, |column, now, place| {
        let version = relation.attribute_version(now.number);
        let has_its_place = now.number == column.number && usize::try_from(now.number) == Ok(place + 1);
        now.number <= column.number
            && ([column.version, created].contains(&version) || (has_its_place && !is_rewritten))
    })
}

/// A copy numbers its columns anew, but keeps their order. Past the first difference nothing can be told.
fn in_step(
    relation: &Relation,
    columns: &[Described],
    is_trusted: impl Fn(&Described, &Attribute, usize) -> bool,
) -> Vec<Fate> {
    let (mut attributes, mut is_in_step) = (relation.attributes().into_iter(), true);
    let fate = |(place, column): (usize, &Described)| {
        let Some(now) = attributes.next() else { return Fate::Dropped };
        is_in_step &= now.name == column.name;
        let is_same_type = || datum::type_name(datum::base_type(now.type_id)) == column.type_name;
        if is_in_step && is_same_type() && is_trusted(column, &now, place) { Fate::Intact(now) } else { Fate::Lost }
    };
    columns.iter().enumerate().map(fate).collect()
}

/// The link's (own column, the partner's) as they are numbered now.
pub fn link_columns<D>(
    link: &StoredLink<D>,
    partner: Oid,
    columns: &[Described],
    fates: &[Fate],
) -> Option<Vec<(i16, i16)>> {
    let is_same = link.partner_identity == relation::identity(partner);
    let pair = |(own, other, name): &(i16, i16, String)| {
        let Fate::Intact(now) = &fates[columns.iter().position(|column| column.number == *own)?] else { return None };
        Some((now.number, if is_same { *other } else { relation::column_number(partner, name)? }))
    };
    link.columns.iter().map(pair).collect()
}

/// Binds a synopsis from a dump to the table that is being restored, which is from then on its own.
/// Nothing unless every column and link fits.
pub fn adopt(relation: &Relation, partners: &[Oid], data: &[u8]) -> Option<Vec<u8>> {
    let mut whole = Whole::decode(data)?;
    let header = &mut whole.header;
    let fates = in_step(relation, &header.columns, |_, _, _| true);
    for (link, &partner) in header.links.iter_mut().zip(partners) {
        let numbers = link_columns(link, partner, &header.columns, &fates)?;
        link.columns.iter_mut().zip(numbers).for_each(|((own, other, _), now)| (*own, *other) = now);
        link.partner_identity = relation::identity(partner);
    }
    for ((column, layout), fate) in header.columns.iter_mut().zip(&mut whole.layouts).zip(&fates) {
        let (Fate::Intact(now), Layout::Written { is_checked, .. }) = (fate, layout) else { return None };
        (*column, *is_checked) = (Described::of(relation, now, column.distinct), false);
    }
    header.identity = relation::identity(relation.id());
    whole.encode()
}
