//! The joins that a build coordinates its samples on.

use std::rc::Rc;

use crate::pg::Oid;
use crate::pg::datum::{family, is_deterministic};
use crate::pg::relation::{self, Relation};
pub use crate::store::storage::{Join, Key};
use crate::store::{load, storage};
use cardest_core::data::predicate::equivalence_classes;
use cardest_core::data::sample::Link;

/// With more keys than this in one domain, only the declared pairs are linked, not all of them.
const MAX_DOMAIN: usize = 12;

/// Whether its columns exist, and have equal ids for equal values. Nobody waits for a lock on a stranger's table.
pub fn is_possible(join: &Join) -> bool {
    join.column_pairs().all(|(own, other)| {
        let types = relation::column_type(join.0.table, own).zip(relation::column_type(join.1.table, other));
        types.is_some_and(|(own, other)| {
            let is_alike = own.collation == other.collation
                || (is_deterministic(own.collation) && is_deterministic(other.collation));
            is_alike && family(own.id) == family(other.id)
        })
    })
}

/// The joins that a synopsis was built for.
pub fn known(entry: &storage::Entry) -> Vec<Join> {
    entry.joins.clone().unwrap_or_else(|| linked(entry.table))
}

/// Release 0.1.0 recorded a synopsis's joins only as its counts of partners.
fn linked(table: Oid) -> Vec<Join> {
    let Some(loaded) = Relation::peek(table).map(|relation| load::cached(&Rc::new(relation))) else {
        return Vec::new();
    };
    let join = |link: &Link| {
        Join::new(
            table,
            link.partner.into(),
            link.columns.iter().map(|&(own, other)| (own as i16, other as i16)).collect(),
        )
    };
    loaded.iter().flatten().flat_map(|synopsis| &synopsis.sample.links).map(join).collect()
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
    for entry in &stored {
        if tables.contains(&entry.table) || entry.partners.iter().any(|partner| tables.contains(partner)) {
            declared.extend(known(entry));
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
    joins.retain(|join| (tables.contains(&join.0.table) || tables.contains(&join.1.table)) && is_possible(join));
    joins
}
