//! A table's indexes and foreign keys.

use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

use super::Relation;
use crate::pg::expr::Expr;
use crate::pg::{execute, list, scope};

pub struct ForeignKey {
    pub referenced: Oid,
    /// (own column, the referenced one)
    pub columns: Vec<(i16, i16)>,
}

pub struct Index {
    pub id: Oid,
    /// Zero stands for an expression.
    pub columns: Vec<i16>,
    pub is_unique: bool,
    pub is_valid: bool,
    pub is_partial: bool,
}

impl Index {
    /// From its row of `pg_index`. Opening it would lock it, and reading its predicate would run its owner's code.
    fn of(id: Oid) -> Option<Self> {
        // SAFETY: the row has `indnkeyatts` key columns, and is read before its release.
        unsafe {
            let row = NonNull::new(pg_sys::SearchSysCache1(SysCacheIdentifier::INDEXRELID as i32, id.into()))?.as_ptr();
            let form = pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_index>(row);
            let index = Self {
                id,
                columns: list::array((&raw const (*form).indkey.values).cast(), (*form).indnkeyatts.into()).to_vec(),
                is_unique: (*form).indisunique,
                is_valid: (*form).indisvalid,
                is_partial: !pg_sys::heap_attisnull(row, pg_sys::Anum_pg_index_indpred as i32, null_mut()),
            };
            pg_sys::ReleaseSysCache(row);
            Some(index)
        }
    }

    pub fn has_expression(&self) -> bool {
        self.columns.contains(&0)
    }

    /// Whether no two rows of the table agree on its columns.
    pub fn is_key(&self) -> bool {
        self.is_unique && self.is_valid && !self.is_partial && !self.has_expression()
    }
}

impl Relation {
    pub fn indexes(&self) -> Vec<Index> {
        // SAFETY: the relation is open, and the function returns a new list of OIDs.
        unsafe { list::oids(pg_sys::RelationGetIndexList(self.pointer())) }.into_iter().filter_map(Index::of).collect()
    }

    /// How many scans of it and of its indexes the activity counters know of.
    pub fn scans(&self) -> f64 {
        // SAFETY: the function takes an OID and returns a bigint.
        let scans =
            |id: Oid| unsafe { pgrx::direct_function_call::<i64>(pg_sys::pg_stat_get_numscans, &[Some(id.into())]) };
        self.indexes().iter().map(|index| index.id).chain([self.id()]).filter_map(scans).sum::<i64>() as f64
    }

    pub fn has_extended_statistics(&self) -> bool {
        // SAFETY: the relation is open.
        !unsafe { pg_sys::RelationGetStatExtList(self.pointer()) }.is_null()
    }

    pub fn foreign_keys(&self) -> Vec<ForeignKey> {
        // SAFETY: the list belongs to the relation's cache entry, and is copied with no catalog access between.
        unsafe {
            let keys = list::pointers::<pg_sys::ForeignKeyCacheInfo>(pg_sys::RelationGetFKeyList(self.pointer()))
                .map(|key| &*key);
            let columns = |key: &pg_sys::ForeignKeyCacheInfo| {
                key.conkey.into_iter().zip(key.confkey).take(key.nkeys as usize).collect()
            };
            keys.map(|key| ForeignKey { referenced: key.confrelid, columns: columns(key) }).collect()
        }
    }

    /// The conditions of a partial index, on relation 1.
    pub fn index_predicate(&self) -> Vec<Expr> {
        if !Index::of(self.id()).is_some_and(|index| index.is_partial) {
            return Vec::new();
        }
        // SAFETY: the function returns a copy of a list of expressions, for an index.
        self.as_owner(|| unsafe { Expr::all(pg_sys::RelationGetIndexPredicate(self.pointer())) })
    }
}

/// Each declared foreign key in the database, with the table that has it.
pub fn all_foreign_keys() -> Vec<(Oid, ForeignKey)> {
    let sql = "SELECT conrelid, confrelid, conkey, confkey FROM pg_constraint WHERE contype = 'f' AND conparentid = 0";
    scope::with_safe_path(|| {
        execute::collect(sql, |row| {
            let columns = row.get::<Vec<i16>>(2)?.into_iter().zip(row.get::<Vec<i16>>(3)?).collect();
            Some((row.get(0)?, ForeignKey { referenced: row.get(1)?, columns }))
        })
    })
}
