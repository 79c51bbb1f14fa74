//! The stored form of all that is kept beside a synopsis's data.

use serde::{Deserialize, Serialize};

use super::{Entry, Join, Orphan, Setting, StoredJoin};
use crate::pg::{Oid, relation};

/// A new form is a new variant, so that the old ones are still read.
#[derive(Serialize, Deserialize)]
enum Head {
    First {
        birth: Birth,
        built_at: i64,
        partners: Vec<u32>,
        joins: Option<Vec<StoredJoin>>,
        baseline: Vec<f64>,
        settings: Vec<Setting>,
        bytes: usize,
    },
}

/// Tells a table from a later one that is given the same OID.
#[derive(Serialize, Deserialize, Default)]
struct Birth {
    cluster: u64,
    transaction: u32,
    row_type: u32,
    name: String,
}

impl Birth {
    fn of(table: Oid) -> Option<Self> {
        Some(Self {
            cluster: relation::cluster(),
            transaction: relation::created_by(table)?,
            row_type: relation::row_type(table)?.to_u32(),
            name: relation::name_of(table),
        })
    }

    /// `pg_upgrade` makes each table again in a new cluster, with its OIDs and its name, and nearly always before the store.
    fn is_same(&self, now: &Self, store: Oid) -> bool {
        let is_older_than_store =
            || relation::created_by(store).is_some_and(|made| made.wrapping_sub(now.transaction) as i32 >= 0);
        self.row_type == now.row_type
            && match self.cluster == now.cluster {
                true => self.transaction == now.transaction,
                false => self.name == now.name || is_older_than_store(),
            }
    }
}

pub fn encode(entry: &Entry) -> Vec<u8> {
    let head = Head::First {
        birth: Birth::of(entry.table).unwrap_or_default(),
        built_at: entry.built_at,
        partners: entry.partners.iter().map(|partner| partner.to_u32()).collect(),
        joins: entry.joins.as_ref().map(|joins| joins.iter().map(StoredJoin::from).collect()),
        baseline: entry.baseline.clone(),
        settings: entry.settings.clone(),
        bytes: entry.bytes,
    };
    postcard::to_stdvec(&head).unwrap_or_default()
}

/// Nothing if it is not a whole head.
pub fn decode(store: Oid, table: Oid, version: i64, bytes: &[u8]) -> Option<Result<Entry, Orphan>> {
    let orphan = Some(Err(Orphan { table, version }));
    let Some(now) = Birth::of(table) else { return orphan };
    let Head::First { birth, built_at, partners, joins, baseline, settings, bytes } =
        postcard::from_bytes(bytes).ok()?;
    if !birth.is_same(&now, store) {
        return orphan;
    }
    Some(Ok(Entry {
        table,
        built_at,
        partners: partners.into_iter().map(Oid::from).collect(),
        joins: joins.map(|joins| joins.into_iter().map(Join::from).collect()),
        baseline,
        settings,
        bytes,
        version,
    }))
}
