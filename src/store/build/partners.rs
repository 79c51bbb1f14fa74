//! The stored synopses of tables that are joined to those being built. Their counts of partners are
//! brought up to date, so that rebuilding one table leaves its joins as good as rebuilding all.

use super::draw::KeyedRows;
use super::member::Member;
use crate::store::format::{self, StoredLink};
use crate::store::{load, storage};
use cardest_core::data::value::mix;

/// A synopsis that an earlier build stored, and when.
pub fn stored_rows(member: &Member) -> Option<(KeyedRows, i64)> {
    let relation = &member.source.relation;
    let synopsis = load::cached(relation).as_ref().clone().ok()??;
    let weights = synopsis.sample.weights.clone();
    let hashes = |key: usize| {
        let mut hashes = vec![Some(0); weights.len()];
        for number in member.key_numbers(key) {
            let column = synopsis.column(relation, number)?;
            let ids = column.ids()?;
            for (hash, code) in hashes.iter_mut().zip(column.codes.iter()) {
                *hash = hash.zip(ids.get(code as usize)).map(|(hash, &id)| mix(hash, id as u64));
            }
        }
        Some(hashes)
    };
    let keys = (0..member.keys.len()).map(|key| hashes(key).unwrap_or_default()).collect();
    Some((KeyedRows { weights, keys }, synopsis.sample.drawn_at))
}

/// Replaces the links that have changed, unless the synopsis is no longer the one that was `built_at` then.
pub fn relink(member: &Member, built_at: i64, fresh: Vec<StoredLink>) {
    let numbers = |link: &StoredLink| link.columns.iter().map(|&(own, other, _)| (own, other)).collect::<Vec<_>>();
    let mut has_changed = false;
    let edit = |links: &mut Vec<StoredLink>| {
        for fresh in fresh {
            let is_outdated = |link: &&mut StoredLink| {
                link.partner_identity == fresh.partner_identity
                    && numbers(link) == numbers(&fresh)
                    && link.degrees.len() == fresh.degrees.len()
                    && link.fingerprint != fresh.fingerprint
            };
            if let Some(link) = links.iter_mut().find(is_outdated) {
                (*link, has_changed) = (fresh, true);
            }
        }
    };
    let table = member.source.relation.id();
    let entry = storage::find(table).filter(|entry| entry.built_at == built_at);
    let data = entry.and_then(|entry| format::relink(&entry.read(0..entry.bytes)?, edit));
    if has_changed {
        storage::amend(table, |entry| data.filter(|_| entry.built_at == built_at));
    }
}
