//! Reads and writes the extension's own tables as PostgreSQL does its catalog: with no SQL, so with
//! no privilege check, no trigger and no planner, and always seeing what is committed now.

use std::ops::{Range, RangeInclusive};
use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{FromDatum, IntoDatum};

use super::lock::Wait;

use super::{Relation, SHARE_LOCK};
use crate::pg::call::Field;
use crate::pg::{compat, guarded, list, text};

unsafe extern "C-unwind" {
    fn SetMatViewPopulatedState(relation: pg_sys::Relation, is_populated: bool);
}

/// Conditions on the first two columns, an OID and an integer, which the table's index is on.
#[derive(Clone, Default)]
pub struct Filter {
    pub first: Option<Oid>,
    pub second: Option<RangeInclusive<i32>>,
}

/// A row, valid while the closure that is given it runs. Its columns count from 0.
pub struct Tuple {
    tuple: pg_sys::HeapTuple,
    descriptor: pg_sys::TupleDesc,
}

impl Tuple {
    /// # Safety
    /// The row has this descriptor, and both outlive the result.
    pub(in crate::pg) unsafe fn new(tuple: pg_sys::HeapTuple, descriptor: pg_sys::TupleDesc) -> Self {
        Self { tuple, descriptor }
    }

    /// Nothing for NULL, or for a column that is not of the type.
    fn datum(&self, place: usize, is_wanted: impl FnOnce(Oid) -> bool) -> Option<Datum> {
        // SAFETY: the column is checked to be within the descriptor.
        unsafe {
            let is_fit = place < (*self.descriptor).natts as usize
                && is_wanted(compat::attribute(self.descriptor, place).atttypid);
            let mut is_null = false;
            let datum =
                is_fit.then(|| pg_sys::heap_getattr(self.tuple, place as i32 + 1, self.descriptor, &mut is_null))?;
            (!is_null).then_some(datum)
        }
    }

    /// A `regclass` reads as an OID.
    pub fn get<T: FromDatum + IntoDatum>(&self, place: usize) -> Option<T> {
        let as_oid = |type_id| match type_id {
            pg_sys::REGCLASSOID => pg_sys::OIDOID,
            pg_sys::REGCLASSARRAYOID => pg_sys::OIDARRAYOID,
            other => other,
        };
        // SAFETY: the datum is of the type.
        unsafe { T::from_datum(self.datum(place, |type_id| as_oid(type_id) == T::type_oid())?, false) }
    }

    pub fn text(&self, place: usize) -> Option<String> {
        // SAFETY: `text` is a varlena.
        unsafe { <&[u8]>::from_datum(self.datum(place, |type_id| type_id == pg_sys::TEXTOID)?, false) }
            .map(text::decode)
    }

    /// The length of a `bytea`, found without reading it.
    pub fn length(&self, place: usize) -> Option<usize> {
        let datum = self.datum(place, |type_id| type_id == pg_sys::BYTEAOID)?;
        // SAFETY: the datum is a varlena.
        Some(unsafe { pg_sys::toast_raw_datum_size(datum) } - pg_sys::VARHDRSZ)
    }

    /// As much of this part of a `bytea` as there is.
    pub fn slice(&self, place: usize, range: Range<usize>) -> Option<Vec<u8>> {
        let datum = self.datum(place, |type_id| type_id == pg_sys::BYTEAOID)?;
        let (start, length) = (i32::try_from(range.start).ok()?, i32::try_from(range.len()).unwrap_or(i32::MAX));
        // SAFETY: the datum is a varlena, and the function returns a new one.
        unsafe {
            let slice = pg_sys::pg_detoast_datum_slice(datum.cast_mut_ptr(), start, length);
            let bytes = <&[u8]>::from_datum(slice.into(), false).map(<[u8]>::to_vec);
            pg_sys::pfree(slice.cast());
            bytes
        }
    }
}

/// An open table of the heap access method.
pub struct Direct(Relation);

impl Direct {
    pub fn for_reading(id: Oid) -> Option<Self> {
        Relation::peek(id).map(Self)
    }

    /// Whether it could be read without waiting, as for a REFRESH or a REINDEX.
    pub fn is_free(id: Oid) -> bool {
        // SAFETY: both take an OID, and the lock that is released is the one that was just taken.
        let is_unlocked = |id: Oid| unsafe {
            pg_sys::ConditionalLockRelationOid(id, SHARE_LOCK) && {
                pg_sys::UnlockRelationOid(id, SHARE_LOCK);
                true
            }
        };
        is_unlocked(id)
            && Relation::peek(id).is_some_and(|table| table.indexes().iter().all(|index| is_unlocked(index.id)))
    }

    /// Unlike other tables, this can be opened by a process that is connected to no database.
    pub fn databases() -> Option<Self> {
        // SAFETY: the catalog always exists.
        let entry = NonNull::new(unsafe { pg_sys::relation_open(pg_sys::DatabaseRelationId, SHARE_LOCK) })?;
        Some(Self(Relation { entry, release: SHARE_LOCK }))
    }

    pub fn for_writing(id: Oid) -> Option<Self> {
        // SAFETY: takes an OID. The lock is held until the transaction ends.
        unsafe { pg_sys::LockRelationOid(id, pg_sys::RowExclusiveLock as i32) };
        Self::for_reading(id)
    }

    pub fn id(&self) -> Oid {
        self.0.id()
    }

    fn descriptor(&self) -> pg_sys::TupleDesc {
        // SAFETY: the relation is open.
        unsafe { (*self.0.pointer()).rd_att }
    }

    /// The rows come in no particular order.
    pub fn scan(&self, filter: Filter, mut each_row: impl FnMut(&Tuple)) {
        let key = |column: i16, strategy: u32, function: u32, value: Datum| {
            let type_id = self.0.attribute(column).map(|attribute| attribute.type_id);
            let wanted: &[Oid] = if column == 1 { &[pg_sys::OIDOID, pg_sys::REGCLASSOID] } else { &[pg_sys::INT4OID] };
            assert!(type_id.is_some_and(|type_id| wanted.contains(&type_id)), "the table has its keys");
            let mut key = pg_sys::ScanKeyData::default();
            // SAFETY: the function compares values of the column's type.
            unsafe { pg_sys::ScanKeyInit(&mut key, column, strategy as u16, function.into(), value) };
            key
        };
        let mut keys =
            Vec::from_iter(filter.first.map(|id| key(1, pg_sys::BTEqualStrategyNumber, pg_sys::F_OIDEQ, id.into())));
        if let Some(range) = filter.second {
            keys.push(key(2, pg_sys::BTGreaterEqualStrategyNumber, pg_sys::F_INT4GE, (*range.start()).into()));
            keys.push(key(2, pg_sys::BTLessEqualStrategyNumber, pg_sys::F_INT4LE, (*range.end()).into()));
        }
        let indexes = if keys.is_empty() { Vec::new() } else { self.0.indexes() };
        let index = indexes.into_iter().find(|index| {
            index.is_valid
                && !index.is_partial
                && keys.iter().all(|key| index.columns.get(key.sk_attno as usize - 1) == Some(&key.sk_attno))
        });
        let index = index.map_or(Oid::INVALID, |index| index.id);
        // SAFETY: the keys outlive the scan, and each row is used before the next is fetched. Given no
        // snapshot, the scan takes a new one of its own. After an error, the abort ends the scan.
        unsafe {
            let scan = pg_sys::systable_beginscan(
                self.0.pointer(),
                index,
                index != Oid::INVALID,
                snapshot(),
                keys.len() as i32,
                keys.as_mut_ptr(),
            );
            while let Some(tuple) = NonNull::new(pg_sys::systable_getnext(scan)) {
                each_row(&Tuple::new(tuple.as_ptr(), self.descriptor()));
            }
            pg_sys::systable_endscan(scan);
        }
    }

    /// Logical decoding is not shown the row.
    pub fn insert(&self, fields: &[Field]) {
        // SAFETY: `split` checks the types. Each index is on plain columns, so its values are among the row's.
        unsafe {
            let (mut values, mut nulls) = crate::pg::call::split(fields, self.descriptor());
            let tuple = pg_sys::heap_form_tuple(self.descriptor(), values.as_mut_ptr(), nulls.as_mut_ptr());
            let (table, command) = (self.0.pointer(), pg_sys::GetCurrentCommandId(true));
            pg_sys::heap_insert(table, tuple, command, pg_sys::HEAP_INSERT_NO_LOGICAL as i32, null_mut());
            for id in list::oids(pg_sys::RelationGetIndexList(table)) {
                let index = pg_sys::index_open(id, pg_sys::RowExclusiveLock as i32);
                let about = pg_sys::BuildIndexInfo(index);
                assert!(
                    (*about).ii_Expressions.is_null() && (*about).ii_Predicate.is_null(),
                    "the index is a plain one"
                );
                let columns = &(&(*about).ii_IndexAttrNumbers)[..(*about).ii_NumIndexAttrs as usize];
                let (mut keys, mut null_keys): (Vec<Datum>, Vec<bool>) =
                    columns.iter().map(|&column| (values[column as usize - 1], nulls[column as usize - 1])).unzip();
                if (*about).ii_ReadyForInserts {
                    let (place, check) = (&raw mut (*tuple).t_self, pg_sys::IndexUniqueCheck::UNIQUE_CHECK_NO);
                    pg_sys::index_insert(
                        index,
                        keys.as_mut_ptr(),
                        null_keys.as_mut_ptr(),
                        place,
                        table,
                        check,
                        false,
                        about,
                    );
                }
                pg_sys::index_close(index, pg_sys::NoLock as i32);
            }
            pg_sys::heap_freetuple(tuple);
        }
    }

    /// Deletes the rows that `is_wanted` picks, and says whether there were any. Without waiting,
    /// it passes over those that another transaction is deleting.
    pub fn delete(&self, filter: Filter, wait: Wait, mut is_wanted: impl FnMut(&Tuple) -> bool) -> bool {
        let mut has_deleted = false;
        self.scan(filter, |row| {
            // SAFETY: the scan has just found the row in this table.
            has_deleted |= is_wanted(row)
                && unsafe {
                    let (place, command) = (&raw mut (*row.tuple).t_self, pg_sys::GetCurrentCommandId(true));
                    let mut failure = pg_sys::TM_FailureData::default();
                    pg_sys::heap_delete(
                        self.0.pointer(),
                        place,
                        command,
                        null_mut(),
                        wait == Wait::Yes,
                        &mut failure,
                        false,
                    ) == pg_sys::TM_Result::TM_Ok
                };
        });
        // SAFETY: takes no argument.
        unsafe { pg_sys::CommandCounterIncrement() };
        has_deleted
    }

    /// Makes a materialized view unreadable to SQL again.
    pub fn mark_unpopulated(&self) {
        if self.0.kind() == pg_sys::RELKIND_MATVIEW && self.0.is_populated() {
            let view = self.0.pointer();
            // SAFETY: it is an open materialized view.
            unsafe { guarded(|| SetMatViewPopulatedState(view, false)) }
        }
    }
}

/// None, for a scan to take its own. In a serializable transaction that would count as a read, which could
/// make the user's transaction fail. `SnapshotSelf` does not, but may see half of a commit that overtakes it.
fn snapshot() -> pg_sys::Snapshot {
    // SAFETY: reads the backend's state.
    let is_serializable = unsafe { pg_sys::XactIsoLevel } == pg_sys::XACT_SERIALIZABLE as i32;
    if is_serializable { &raw mut pg_sys::SnapshotSelfData } else { null_mut() }
}

/// When the current statement began or, in a procedure that commits, its current transaction. In
/// microseconds, as PostgreSQL counts them.
pub fn start_time() -> i64 {
    // SAFETY: both read the backend's state.
    unsafe { pg_sys::GetCurrentStatementStartTimestamp().max(pg_sys::GetCurrentTransactionStartTimestamp()) }
}

/// A number that no other writing command in the cluster's recent history has.
pub fn command_stamp() -> i64 {
    // SAFETY: both need only a transaction that may write.
    unsafe {
        i64::from(pg_sys::GetTopTransactionId().into_inner()) << 32 | i64::from(pg_sys::GetCurrentCommandId(true))
    }
}
