//! A synopsis as one row of `est_synopsis_store`. That is the store itself in a database that is
//! still at release 0.1.0, and after that a view, through which that release's dumps come in.

use std::ops::Range;

use pgrx::datetime::TimestampWithTimeZone;

use super::{Entry, Orphan};
use crate::pg::call::Field;
use crate::pg::relation::direct::{Direct, Filter, Tuple};
use crate::pg::{Oid, relation};
use crate::row;
use cardest_core::data::value::mix;

const DATA: usize = 4;
/// A synopsis starts with its checksum, which tells one version from the next.
const CHECKED_BYTES: usize = 16;

/// Nothing if a field is NULL.
pub fn entry(row: &Tuple) -> Option<Entry> {
    Some(Entry {
        table: row.get(0)?,
        built_at: row.get::<TimestampWithTimeZone>(1)?.into_inner(),
        partners: row.get::<Vec<Option<Oid>>>(2)?.into_iter().map(|id| id.unwrap_or(Oid::INVALID)).collect(),
        joins: None,
        baseline: row.get::<Vec<Option<f64>>>(3)?.into_iter().flatten().collect(),
        settings: Vec::new(),
        bytes: row.length(DATA)?,
        version: version(row)?,
    })
}

pub fn data(row: &Tuple) -> Option<Vec<u8>> {
    row.slice(DATA, 0..row.length(DATA)?)
}

pub fn fields(entry: &Entry, data: &[u8]) -> Vec<Field> {
    row![entry.table, Field::timestamp(entry.built_at), Field::tables(&entry.partners), entry.baseline.clone(), data]
}

pub(super) fn version(row: &Tuple) -> Option<i64> {
    Some(row.slice(DATA, 0..CHECKED_BYTES)?.into_iter().map(u64::from).fold(0, mix) as i64)
}

pub(super) fn entries(store: &Direct, table: Option<Oid>) -> Vec<Result<Entry, Orphan>> {
    let mut entries = Vec::new();
    store.scan(Filter { first: table, second: None }, |row| entries.extend(entry(row)));
    entries.sort_unstable_by_key(|entry| entry.table.to_u32());
    let checked = |entry: Entry| match relation::exists(entry.table) {
        true => Ok(entry),
        false => Err(Orphan { table: entry.table, version: entry.version }),
    };
    entries.into_iter().map(checked).collect()
}

pub(super) fn read(store: &Direct, entry: &Entry, range: Range<usize>) -> Option<Vec<u8>> {
    let mut bytes = None;
    store.scan(Filter { first: Some(entry.table), second: None }, |row| {
        if version(row) == Some(entry.version) {
            bytes = row.slice(DATA, range.clone());
        }
    });
    bytes
}
