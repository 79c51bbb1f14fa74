//! A join that synopses are built for.

use serde::{Deserialize, Serialize};

use crate::pg::Oid;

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

    pub fn between(left: &Key, right: &Key) -> Self {
        Self::new(left.table, right.table, left.columns.iter().copied().zip(right.columns.iter().copied()).collect())
    }

    pub fn tables(&self) -> [Oid; 2] {
        [self.0.table, self.1.table]
    }

    /// Each column of the first table with the one of the second that it equals.
    pub fn column_pairs(&self) -> impl Iterator<Item = (i16, i16)> {
        self.0.columns.iter().copied().zip(self.1.columns.iter().copied())
    }
}

/// The form in which a join is written down.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct StoredJoin {
    left: u32,
    right: u32,
    columns: Vec<(i16, i16)>,
}

impl From<&Join> for StoredJoin {
    fn from(join: &Join) -> Self {
        Self { left: join.0.table.to_u32(), right: join.1.table.to_u32(), columns: join.column_pairs().collect() }
    }
}

impl From<StoredJoin> for Join {
    fn from(join: StoredJoin) -> Self {
        Self::new(join.left.into(), join.right.into(), join.columns)
    }
}
