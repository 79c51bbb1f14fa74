//! The table that holds the synopses. No ordinary role may touch it, so this acts as its owner,
//! after the callers have checked the privileges on the user's table.

use pgrx::datetime::TimestampWithTimeZone;

use crate::catalog::cache;
use crate::pg::execute::{self, Argument};
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, scope};

pub struct Row {
    /// Microseconds, as PostgreSQL counts them.
    pub built_at: i64,
    pub partners: Vec<Oid>,
    pub baseline: Vec<f64>,
    pub data: Vec<u8>,
}

pub fn id() -> Option<Oid> {
    cache::store(|| relation::extension_table("est_synopsis_store"))
}

/// `work` gets the table's name.
fn as_owner<T>(work: impl FnOnce(&str) -> T) -> Option<T> {
    let store = Relation::peek(id()?)?;
    Some(scope::as_role(store.owner(), || work(&store.qualified_name())))
}

/// The cache outlives the transaction, so it must not be filled from an old snapshot.
fn select<T>(columns: &str, condition: &str, read: impl FnMut(&execute::Row) -> Option<T>) -> Vec<T> {
    let select = |store: &str| {
        scope::with_latest_snapshot(|| {
            execute::collect(&format!("SELECT {columns} FROM {store} WHERE {condition}"), read)
        })
    };
    as_owner(select).unwrap_or_default()
}

pub fn read(table: Oid) -> Option<Row> {
    let read = |row: &execute::Row| {
        let partners = row
            .get::<Vec<Option<Oid>>>(1)
            .unwrap_or_default()
            .into_iter()
            .map(|id| id.unwrap_or(Oid::INVALID))
            .collect();
        let baseline = row.get::<Vec<Option<f64>>>(2).unwrap_or_default().into_iter().flatten().collect();
        Some(Row { built_at: row.get::<TimestampWithTimeZone>(0)?.into_inner(), partners, baseline, data: row.get(3)? })
    };
    select("built_at, partners::oid[], baseline, data", &format!("rel = {}::oid", table.to_u32()), read).pop()
}

pub struct Entry {
    pub table: Oid,
    /// The tables that its joins lead to.
    pub partners: Vec<Oid>,
    pub bytes: i64,
    pub built_at: TimestampWithTimeZone,
}

pub fn list() -> Vec<Entry> {
    let read = |row: &execute::Row| {
        let partners = row.get::<Vec<Option<Oid>>>(1)?.into_iter().flatten().collect();
        Some(Entry { table: row.get(0)?, partners, bytes: row.get(2)?, built_at: row.get(3)? })
    };
    select("rel::oid, partners::oid[], length(data)::int8, built_at", "true ORDER BY 1", read)
}

/// Callers that lock in the order of OIDs cannot deadlock on one another's rows.
pub fn lock(table: Oid) {
    id().into_iter().for_each(|store| relation::lock_pair(store, table));
}

pub fn write(table: Oid, partners: Vec<Oid>, baseline: Vec<f64>, data: Vec<u8>) {
    let arguments: [Argument; 4] = [table.into(), partners.into(), baseline.into(), data.into()];
    as_owner(|store| {
        let sql = format!(
            "INSERT INTO {store} VALUES ($1, statement_timestamp(), $2::regclass[], $3, $4) ON CONFLICT (rel)
             DO UPDATE SET (built_at, partners, baseline, data) = (excluded.built_at, excluded.partners, $3, $4)"
        );
        execute::modify(&sql, &arguments)
    });
}

pub fn remove(table: Oid) -> bool {
    as_owner(|store| execute::modify(&format!("DELETE FROM {store} WHERE rel = $1"), &[table.into()]))
        .is_some_and(|removed| removed > 0)
}

/// Removes the synopses of tables that were dropped.
pub fn purge() {
    as_owner(|store| {
        let orphans = format!(
            "SELECT rel FROM {store} WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = rel) FOR UPDATE SKIP LOCKED"
        );
        execute::modify(&format!("DELETE FROM {store} WHERE rel IN ({orphans})"), &[])
    });
}
