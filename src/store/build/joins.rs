//! The joins that a build coordinates its samples on.

use std::rc::Rc;

use crate::pg::Oid;
use crate::pg::datum::{family, is_deterministic};
use crate::pg::relation::{self, Relation};
use crate::store::{load, storage};
use cardest_core::data::predicate::equivalence_classes;

/// With more keys than this in one domain, only the declared pairs are linked, not all of them.
const MAX_DOMAIN: usize = 12;

#[derive(Clone, PartialEq)]
pub struct Key {
    pub table: Oid,
    pub columns: Vec<i16>,
}

#[derive(Clone, PartialEq)]
pub struct Join(pub Key, pub Key);

impl Join {
    /// In one form, whichever way round and in whatever order its columns were given.
    pub fn new(left: Oid, right: Oid, mut pairs: Vec<(i16, i16)>) -> Self {
        pairs.sort_unstable();
        pairs.dedup();
        let mut swapped: Vec<(i16, i16)> = pairs.iter().map(|&(own, other)| (other, own)).collect();
        swapped.sort_unstable();
        let (left, right, pairs) = if (left.to_u32(), &pairs) <= (right.to_u32(), &swapped) {
            (left, right, pairs)
        } else {
            (right, left, swapped)
        };
        let (own, other) = pairs.into_iter().unzip();
        Self(Key { table: left, columns: own }, Key { table: right, columns: other })
    }

    fn between(left: &Key, right: &Key) -> Self {
        Self::new(left.table, right.table, left.columns.iter().copied().zip(right.columns.iter().copied()).collect())
    }

    /// Whether its columns exist, and have equal ids for equal values.
    fn is_possible(&self) -> bool {
        let Some((left, right)) = Relation::open(self.0.table).zip(Relation::open(self.1.table)) else { return false };
        self.0.columns.iter().zip(&self.1.columns).all(|(&own, &other)| {
            left.attribute(own).zip(right.attribute(other)).is_some_and(|(own, other)| {
                let is_alike = own.collation == other.collation
                    || (is_deterministic(own.collation) && is_deterministic(other.collation));
                is_alike && family(own.type_id) == family(other.type_id)
            })
        })
    }
}

pub fn all_pairs<T>(items: &[T]) -> impl Iterator<Item = (&T, &T)> {
    items.iter().enumerate().flat_map(move |(place, left)| items[place + 1..].iter().map(move |right| (left, right)))
}

/// The joins of `tables`: the declared ones, foreign keys, those of earlier builds, and what they imply.
pub fn complete(tables: &[Oid], mut declared: Vec<Join>) -> Vec<Join> {
    declared.extend(
        relation::all_foreign_keys().into_iter().map(|(table, key)| Join::new(table, key.referenced, key.columns)),
    );
    let stored = storage::list();
    for storage::Entry { table, .. } in stored.iter().filter(|storage::Entry { table, partners, .. }| {
        tables.contains(table) || partners.iter().any(|partner| tables.contains(partner))
    }) {
        let Some(loaded) = Relation::open(*table).map(|relation| load::cached(&Rc::new(relation))) else { continue };
        for link in loaded.iter().flatten().flat_map(|synopsis| &synopsis.sample.links) {
            declared.push(Join::new(
                *table,
                link.partner.into(),
                link.columns.iter().map(|&(own, other)| (own as i16, other as i16)).collect(),
            ));
        }
    }
    let mut keys: Vec<&Key> = Vec::new();
    let mut places = Vec::new();
    for join in &declared {
        let [left, right] = [&join.0, &join.1].map(|key| {
            keys.iter().position(|known| *known == key).unwrap_or_else(|| {
                keys.push(key);
                keys.len() - 1
            })
        });
        places.push((left, right));
    }
    let has_sample = |place: &usize| {
        tables.contains(&keys[*place].table) || stored.iter().any(|entry| entry.table == keys[*place].table)
    };
    let mut joins = declared.clone();
    for mut domain in equivalence_classes(places) {
        domain.retain(has_sample);
        joins.extend(
            all_pairs(&domain)
                .filter(|_| domain.len() <= MAX_DOMAIN)
                .map(|(&left, &right)| Join::between(keys[left], keys[right])),
        );
    }
    joins.sort_by_cached_key(|join| [&join.0, &join.1].map(|key| (key.table.to_u32(), key.columns.clone())));
    joins.dedup();
    joins.retain(|join| (tables.contains(&join.0.table) || tables.contains(&join.1.table)) && join.is_possible());
    joins
}
