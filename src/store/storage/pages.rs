//! The store: a materialized view that is never populated, so SQL cannot read it, no trigger can be
//! put on it, and neither `pg_dump` nor a publication carries it.
//!
//! A synopsis is cut into parts of a page each, which leaves nothing in a TOAST table for
//! `pg_read_all_data` to find. Its data has the parts from 0 up, and its head those from -1 down.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use super::{Entry, Orphan, head};
use crate::pg::Oid;
use crate::pg::call::Field;
use crate::pg::relation::direct::{Direct, Filter, Tuple};
use crate::row;

/// With its row's and its page's headers, a part fills a page of 8 kB.
const PART_BYTES: usize = 8000;
const HEAD_PARTS: RangeInclusive<i32> = i32::MIN..=-1;

pub struct Part {
    table: Oid,
    number: i32,
    version: i64,
    bytes: Vec<u8>,
}

impl Part {
    pub fn of(row: &Tuple) -> Option<Self> {
        Some(Self {
            table: row.get(0)?,
            number: row.get(1)?,
            version: version(row)?,
            bytes: row.slice(3, 0..PART_BYTES)?,
        })
    }

    pub fn fields(&self) -> Vec<Field> {
        row![self.table, self.number, self.version, &self.bytes[..]]
    }
}

fn parts(store: &Direct, table: Option<Oid>, numbers: RangeInclusive<i32>) -> Vec<Part> {
    let mut parts = Vec::new();
    store.scan(Filter { first: table, second: Some(numbers) }, |row| parts.extend(Part::of(row)));
    parts.sort_unstable_by_key(|part| part.number.unsigned_abs());
    parts
}

/// The entries of all tables, or of one.
pub fn entries(store: &Direct, table: Option<Oid>) -> Vec<Result<Entry, Orphan>> {
    let mut heads: BTreeMap<(u32, i64), Vec<u8>> = BTreeMap::new();
    for part in parts(store, table, HEAD_PARTS) {
        heads.entry((part.table.to_u32(), part.version)).or_default().extend(part.bytes);
    }
    heads
        .into_iter()
        .filter_map(|((table, version), bytes)| head::decode(store.id(), table.into(), version, &bytes))
        .collect()
}

/// `range` is within the data, and not empty.
pub fn read(store: &Direct, entry: &Entry, range: Range<usize>) -> Option<Vec<u8>> {
    let (first, last) = (range.start / PART_BYTES, (range.end - 1) / PART_BYTES);
    let mut bytes = Vec::with_capacity((last + 1 - first) * PART_BYTES);
    for part in parts(store, Some(entry.table), first.try_into().ok()?..=last.try_into().ok()?) {
        if part.version == entry.version {
            bytes.extend_from_slice(&part.bytes);
        }
    }
    bytes.drain(..bytes.len().min(range.start % PART_BYTES));
    bytes.truncate(range.len());
    (bytes.len() == range.len()).then_some(bytes)
}

pub fn version(row: &Tuple) -> Option<i64> {
    row.get(2)
}

pub fn insert(store: &Direct, entry: &Entry, data: &[u8]) {
    let head = head::encode(entry);
    let numbered = head.chunks(PART_BYTES).zip((1..).map(|place: i32| -place)).chain(data.chunks(PART_BYTES).zip(0..));
    for (bytes, number) in numbered {
        store.insert(&Part { table: entry.table, number, version: entry.version, bytes: bytes.to_vec() }.fields());
    }
}
