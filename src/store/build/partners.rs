//! The stored synopses of tables that are joined to those being built. Their counts of partners are
//! brought up to date, and one that lacks the rows which have become busy is drawn again, so that
//! rebuilding one table leaves its joins as good as rebuilding all.

use std::ffi::{CStr, CString};

use rustc_hash::FxHashSet;

use super::degrees::Linked;
use super::draw::KeyedRows;
use super::member::{Edge, Member};
use crate::pg::{Oid, scope};
use crate::store::format::{self, StoredLink};
use crate::store::{load, storage};
use cardest_core::data::sample::draw::BUSY_FACTOR;
use cardest_core::data::value::mix;

/// A sample is drawn again if the busy rows that it lacks have this share of a join.
const MISSED_SHARE: f64 = 0.02;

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

/// Whether a stored sample lacks the rows that much of a join now goes to, as the new sample at its
/// other end shows. `links` are all the members'.
pub fn lacks_busy_rows(place: usize, samples: &[Option<KeyedRows>], links: &[Vec<Linked>]) -> bool {
    let lacks = |edge: Edge| {
        let (stored, drawn) = (samples[place].as_ref()?, samples[edge.partner].as_ref()?);
        let degrees = |partner: usize, partner_key: usize| {
            let wanted = Edge { key: edge.partner_key, partner, partner_key };
            Some(&links[edge.partner].iter().find(|linked| linked.edge == wanted)?.link.degrees)
        };
        let (toward_stored, own) = (degrees(place, edge.key)?, degrees(edge.partner, edge.partner_key)?);
        let joined = |row: usize| f64::from(drawn.weights[row]) * f64::from(toward_stored[row]);
        let total: f64 = (0..own.len()).map(joined).sum();
        let known: FxHashSet<&Option<u64>> = stored.keys[edge.key].iter().collect();
        let is_missed = |&row: &usize| {
            f64::from(own[row]) * stored.weights.len() as f64 > BUSY_FACTOR * total
                && !known.contains(&drawn.keys[edge.partner_key][row])
        };
        Some((0..own.len()).filter(is_missed).map(joined).sum::<f64>() > MISSED_SHARE * total)
    };
    links[place].iter().any(|linked| lacks(linked.edge) == Some(true))
}

/// Runs `work` under the settings of the table's last build.
pub fn as_last_built<T>(table: Oid, work: impl FnOnce() -> T) -> T {
    let stored = storage::find(table).map(|entry| entry.settings).unwrap_or_default();
    let value = |name: &'static CStr| {
        let own = stored.iter().find(|setting| setting.name.as_bytes() == name.to_bytes());
        let value = own.map(|setting| setting.value.clone()).or_else(|| scope::starting_setting(name))?;
        Some((name, CString::new(value).ok()?))
    };
    let values: Vec<(&CStr, CString)> = storage::BUILD_SETTINGS.into_iter().filter_map(value).collect();
    scope::with_settings(&values.iter().map(|(name, value)| (*name, value.as_c_str())).collect::<Vec<_>>(), work)
}

/// Replaces the links that have changed, unless the synopsis is no longer the one that was `built_at`
/// then, or another is writing it. Says whether it did, and so holds the lock on it.
pub fn relink(member: &Member, built_at: i64, fresh: Vec<StoredLink>) -> bool {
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
    let mut is_written = false;
    if has_changed {
        storage::amend(table, |entry| data.filter(|_| entry.built_at == built_at).inspect(|_| is_written = true));
    }
    is_written
}
