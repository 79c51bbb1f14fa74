//! Reads `pg_statistic` and extended statistics. Callers decide whether the role may see them.

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};

use super::datum::{Borrowed, Kind, family};
use super::{guarded, list};
use cardest_core::data::value::Value;

/// A row of `pg_stats`.
pub struct Statistics {
    pub null_share: f64,
    /// Negative for a share of the rows, and zero if unknown.
    pub distinct: f64,
    pub common: Vec<(Value, f64)>,
    pub bounds: Vec<Value>,
    pub correlation: f64,
}

/// `MVNDistinct` and its items, which pgrx does not bind in every version.
#[repr(C)]
struct Combinations {
    magic: u32,
    kind: u32,
    count: u32,
    items: [Combination; 0],
}

#[repr(C)]
struct Combination {
    distinct: f64,
    width: i32,
    columns: *const i16,
}

unsafe extern "C-unwind" {
    fn statext_ndistinct_load(object: Oid, with_children: bool) -> *const Combinations;
}

/// Calls `read` on the column's row while it is pinned.
fn with_row<T>(table: Oid, column: i16, with_children: bool, read: impl FnOnce(pg_sys::HeapTuple) -> T) -> Option<T> {
    // SAFETY: a search with the cache's three keys, and the release of what it found.
    unsafe {
        let row = pg_sys::SearchSysCache3(
            SysCacheIdentifier::STATRELATTINH as i32,
            table.into(),
            column.into(),
            Datum::from(with_children),
        );
        let result = (!row.is_null()).then(|| read(row))?;
        pg_sys::ReleaseSysCache(row);
        Some(result)
    }
}

pub fn of_column(table: Oid, column: i16, with_children: bool, kind: &Rc<Kind>) -> Option<Statistics> {
    // SAFETY: the row is one of pg_statistic.
    with_row(table, column, with_children, |row| unsafe { decode(row, kind) })
}

/// The transaction that wrote the column's statistics, if it has any.
pub fn written_by(table: Oid, column: i16, with_children: bool) -> Option<u32> {
    // SAFETY: the row is a heap tuple.
    with_row(table, column, with_children, |row| unsafe { (*(*row).t_data).t_choice.t_heap.t_xmin.into_inner() })
}

/// # Safety
/// `row` has the layout of `pg_statistic`.
pub(super) unsafe fn decode(row: pg_sys::HeapTuple, kind: &Rc<Kind>) -> Statistics {
    // SAFETY: the slot is read before it is freed, and its values only if they are of the kind's family.
    let slot = |wanted: u32, flags: u32| unsafe {
        let mut slot = pg_sys::AttStatsSlot::default();
        if !pg_sys::get_attstatsslot(&mut slot, row, wanted as i32, Oid::INVALID, flags as i32) {
            return (Vec::new(), Vec::new());
        }
        let is_same = slot.nvalues > 0 && family(slot.valuetype) == family(kind.type_id);
        // A histogram in another collation's order would mislead every search of it.
        let is_in_order = wanted != pg_sys::STATISTIC_KIND_HISTOGRAM || slot.stacoll == kind.collation;
        let values = list::array(slot.values, if is_same && is_in_order { slot.nvalues } else { 0 });
        let values: Vec<Value> = values.iter().map(|&datum| kind.value(Borrowed::new(datum))).collect();
        let numbers: Vec<f64> = list::array(slot.numbers, slot.nnumbers).iter().map(|&number| number.into()).collect();
        pg_sys::free_attstatsslot(&mut slot);
        (values, numbers)
    };
    let (values, shares) = slot(pg_sys::STATISTIC_KIND_MCV, pg_sys::ATTSTATSSLOT_VALUES | pg_sys::ATTSTATSSLOT_NUMBERS);
    // SAFETY: the caller's promise.
    let form = unsafe { &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_statistic>(row) };
    Statistics {
        null_share: form.stanullfrac.into(),
        distinct: form.stadistinct.into(),
        common: values.into_iter().zip(shares).collect(),
        bounds: slot(pg_sys::STATISTIC_KIND_HISTOGRAM, pg_sys::ATTSTATSSLOT_VALUES).0,
        correlation: slot(pg_sys::STATISTIC_KIND_CORRELATION, pg_sys::ATTSTATSSLOT_NUMBERS)
            .1
            .first()
            .copied()
            .unwrap_or(0.0),
    }
}

/// The counts in a built `ndistinct` object, less those that involve an expression.
pub fn combinations(object: Oid, with_children: bool) -> Vec<(Vec<i32>, f64)> {
    // SAFETY: the function returns a header followed by `count` items, or raises an error.
    unsafe {
        let loaded = guarded(|| statext_ndistinct_load(object, with_children));
        let items = list::array((&raw const (*loaded).items).cast::<Combination>(), (*loaded).count as i32);
        let read = |item: &Combination| {
            (list::array(item.columns, item.width).iter().map(|&column| column.into()).collect(), item.distinct)
        };
        items.iter().map(read).filter(|item: &(Vec<i32>, f64)| item.0.iter().all(|&column| column > 0)).collect()
    }
}
