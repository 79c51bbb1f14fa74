//! From a stored row to a sample, matched against the table as it is now.

use std::cell::OnceCell;
use std::ffi::CStr;
use std::rc::Rc;

use super::drift::Baseline;
use super::format::{self, Contents, DAMAGED, Described, Dictionary, Header, StoredLink};
use super::storage;
use crate::catalog::Table;
use crate::catalog::cache::{self, Part};
use crate::pg::datum::{self, Kind};
use crate::pg::relation::{self, Attribute, Relation};
use crate::pg::{Oid, check_interrupts, scope};
use cardest_core::data::sample::{Link, Sample, SampleColumn};
use cardest_core::data::value::{Value, mix};

/// Under these, every value prints as text that reads back the same.
pub const TEXT_SETTINGS: [(&CStr, &CStr); 6] = [
    (c"datestyle", c"ISO, YMD"),
    (c"intervalstyle", c"postgres"),
    (c"extra_float_digits", c"3"),
    (c"lc_monetary", c"C"),
    (c"timezone", c"UTC"),
    (c"array_nulls", c"on"),
];
/// A stored row's weight, and its part of the pairings that joins keep for a link.
const ROW_BYTES: usize = 4;
const LINK_BYTES: usize = 64;

pub struct Synopsis {
    pub sample: Rc<Sample>,
    bytes: usize,
    pub(super) baseline: Baseline,
    /// A column that is still there no longer has the values that were stored for it.
    pub(super) has_lost_columns: bool,
    is_same_table: bool,
    columns: Vec<Slot>,
}

struct Slot {
    attribute: Attribute,
    distinct: f64,
    packed: Vec<u8>,
    decoded: OnceCell<Option<Rc<SampleColumn>>>,
}

/// The synopsis if there is one, or what is wrong with it.
pub fn cached(relation: &Rc<Relation>) -> Rc<Result<Option<Rc<Synopsis>>, String>> {
    cache::get_or_make(relation.id(), Part::Synopsis, || {
        let loaded = storage::read(relation.id()).map(|row| Synopsis::new(relation, &row).map(Rc::new)).transpose();
        let size = |synopsis: &Rc<Synopsis>| {
            synopsis.bytes + synopsis.sample.weights.len() * (ROW_BYTES + LINK_BYTES * synopsis.sample.links.len())
        };
        let bytes = loaded.iter().flatten().map(size).sum();
        (loaded, bytes)
    })
}

pub fn check_of(values: &[Value]) -> u64 {
    values.iter().fold(0, |check, value| mix(check, value.id as u64))
}

impl Synopsis {
    fn new(relation: &Rc<Relation>, row: &storage::Row) -> Result<Self, String> {
        let (header, packed) = format::decode(&row.data)?;
        let baseline = Baseline::from_numbers(&row.baseline)
            .filter(|_| row.partners.len() == header.links.len())
            .ok_or(DAMAGED)?;
        let Header { identity, rows, weights, columns: described, links } = header;
        let is_same_table = identity == relation::identity(relation.id());
        let is_rewritten = baseline.is_rewritten(&Baseline::of(&Table::new(relation.clone(), true, None)));

        let attributes = relation.attributes();
        let find = |column: &Described| {
            attributes
                .iter()
                .find(|now| if is_same_table { now.number == column.number } else { now.name == column.name })
        };
        let found: Vec<Option<&Attribute>> = described.iter().map(find).collect();
        // In a restored table, names out of their old order were swapped.
        let is_in_order = found.iter().flatten().is_sorted_by_key(|now| now.number);
        let is_intact = |column: &Described, now: &Attribute| match is_same_table {
            // A new definition in a new file may be ALTER TYPE ... USING, even with the type unchanged.
            true => {
                datum::base_type(now.type_id).to_u32() == column.type_id
                    && !(is_rewritten && relation.attribute_version(now.number) != column.version)
            }
            false => is_in_order && datum::type_name(datum::base_type(now.type_id)) == column.type_name,
        };
        let (mut columns, mut numbers) = (Vec::new(), Vec::new());
        for ((column, now), packed) in described.iter().zip(&found).zip(packed) {
            if let Some(&now) = now.as_ref().filter(|now| is_intact(column, now)) {
                numbers.push((column.number, now.number));
                columns.push(Slot {
                    attribute: now.clone(),
                    distinct: column.distinct,
                    packed,
                    decoded: OnceCell::new(),
                });
            }
        }
        let links = links
            .into_iter()
            .zip(&row.partners)
            .filter_map(|(link, &partner)| current_link(link, partner, &numbers))
            .collect();
        Ok(Self {
            sample: Rc::new(Sample::new(relation.id().to_u32(), row.built_at, rows, weights, links)),
            bytes: row.data.len(),
            baseline,
            has_lost_columns: columns.len() < found.iter().flatten().count(),
            is_same_table,
            columns,
        })
    }

    /// The caller checks that the role may read it.
    pub(super) fn column(&self, relation: &Relation, number: i16) -> Option<Rc<SampleColumn>> {
        let slot = &self.columns[self.columns.binary_search_by_key(&number, |slot| slot.attribute.number).ok()?];
        if slot.decoded.get().is_none() {
            let column = self.decode(slot, relation.owner());
            let size = |column: &SampleColumn| cache::size_of_values(&column.values) + 4 * column.codes.len();
            cache::charge(relation.id(), Part::Synopsis, column.as_ref().map_or(0, size));
            slot.decoded.get_or_init(|| column.map(Rc::new));
        }
        slot.decoded.get()?.clone()
    }

    fn decode(&self, slot: &Slot, owner: Oid) -> Option<SampleColumn> {
        let Contents { dictionary, codes, check, series } = Contents::decode(&slot.packed, self.sample.weights.len())?;
        let kind = Kind::new(slot.attribute.type_id, slot.attribute.collation);
        let values: Vec<Value> = match dictionary {
            Dictionary::Steps(steps) => {
                let mut word = 0i64;
                let next = |step: i64| {
                    word = word.wrapping_add(step);
                    kind.value_of_word(word as u64)
                };
                steps.into_iter().map(next).collect::<Option<_>>()?
            }
            Dictionary::Texts(texts) => {
                let parse = |text: &String| {
                    check_interrupts();
                    kind.parse(text)
                };
                // Input can run a domain's checks, which are the owner's code.
                scope::attempt(|| {
                    scope::as_role(owner, || scope::with_settings(&TEXT_SETTINGS, || texts.iter().map(parse).collect()))
                })
                .ok()?
            }
        };
        (!self.is_same_table || check_of(&values) == check)
            .then(|| SampleColumn::new(values, codes, Some(slot.distinct), series.map(Rc::new)))
    }
}

/// `numbers` pairs each intact column's stored number with its number now.
fn current_link(link: StoredLink, partner: Oid, numbers: &[(i16, i16)]) -> Option<Link> {
    let is_same = link.partner_identity == relation::identity(partner);
    let pair = |(own, other, name): &(i16, i16, String)| {
        let other = if is_same { *other } else { relation::column_number(partner, name)? };
        Some((numbers.iter().find(|entry| entry.0 == *own)?.1.into(), other.into()))
    };
    let columns = link.columns.iter().map(pair).collect::<Option<_>>()?;
    Some(Link { columns, partner: partner.to_u32(), fingerprint: link.fingerprint, degrees: link.degrees })
}
