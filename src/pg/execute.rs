//! Runs the extension's own SQL, streaming rows to a closure.

use pgrx::pg_sys::{self, Datum};
use pgrx::{FromDatum, IntoDatum, pg_guard};

use super::datum::Borrowed;
use super::statement::{self, Partners, Planning, Statement};
use super::{compat, list, scope, text};

/// A row, valid while the closure runs. What the closure allocates in PostgreSQL's memory goes with it.
pub struct Row<'a> {
    values: &'a [Datum],
    nulls: &'a [bool],
    descriptor: pg_sys::TupleDesc,
}

impl<'a> Row<'a> {
    /// For the `Kind` of the column's type.
    pub fn cell(&self, place: usize) -> Option<Borrowed<'a>> {
        // SAFETY: it is not NULL, and lives as long as the row.
        (!self.nulls[place]).then(|| unsafe { Borrowed::new(self.values[place]) })
    }

    /// A `text` column in any database encoding.
    pub fn text(&self, place: usize) -> Option<String> {
        // SAFETY: the index is checked by the slices, and the datum is read only if it is `text`.
        unsafe {
            let (datum, is_null) = (self.values[place], self.nulls[place]);
            let is_text = compat::attribute(self.descriptor, place).atttypid == pg_sys::TEXTOID;
            <&[u8]>::from_datum(datum, is_null || !is_text).map(text::decode)
        }
    }

    /// Nothing for NULL, or for a column of another type than `T`.
    pub fn get<T: FromDatum + IntoDatum>(&self, place: usize) -> Option<T> {
        // SAFETY: the index is checked by the slices, and the type against the row's descriptor.
        unsafe {
            let (datum, is_null) = (self.values[place], self.nulls[place]);
            let type_id = compat::attribute(self.descriptor, place).atttypid;
            T::is_compatible_with(type_id).then(|| T::from_polymorphic_datum(datum, is_null, type_id))?
        }
    }
}

#[repr(C)]
struct Receiver<'a> {
    base: pg_sys::DestReceiver,
    each_row: &'a mut dyn FnMut(&Row),
    row_memory: pg_sys::MemoryContext,
}

#[pg_guard]
unsafe extern "C-unwind" fn receive(slot: *mut pg_sys::TupleTableSlot, receiver: *mut pg_sys::DestReceiver) -> bool {
    // SAFETY: the receiver is the one made in `select`, and the slot holds a row.
    unsafe {
        let receiver = &mut *receiver.cast::<Receiver>();
        let descriptor = (*slot).tts_tupleDescriptor;
        let width = (*descriptor).natts;
        if i32::from((*slot).tts_nvalid) < width {
            pg_sys::slot_getsomeattrs_int(slot, width);
        }
        let outer = pg_sys::MemoryContextSwitchTo(receiver.row_memory);
        (receiver.each_row)(&Row {
            values: list::array((*slot).tts_values, width),
            nulls: list::array((*slot).tts_isnull, width),
            descriptor,
        });
        pg_sys::MemoryContextSwitchTo(outer);
        if !(*receiver.row_memory).isReset {
            pg_sys::MemoryContextReset(receiver.row_memory);
        }
    }
    true
}

unsafe extern "C-unwind" fn start(_: *mut pg_sys::DestReceiver, _: i32, _: pg_sys::TupleDesc) {}
unsafe extern "C-unwind" fn stop(_: *mut pg_sys::DestReceiver) {}

/// Plans one SELECT that the extension wrote.
pub fn plan(sql: &str, parallel: bool) -> Statement {
    let analysed = statement::parse_own(sql).and_then(|parsed| parsed.analyse(None, &[], Partners::Each));
    analysed.expect("the extension's own query is a SELECT").plan(Planning { parallel, ..Planning::STOCK })
}

/// Runs it as the current role, under the active snapshot. Without `parallel`, rows come in a fixed order.
pub fn select(sql: &str, parallel: bool, each_row: &mut dyn FnMut(&Row)) {
    scope::in_scratch_memory(|| {
        let base = pg_sys::DestReceiver {
            receiveSlot: Some(receive),
            rStartup: Some(start),
            rShutdown: Some(stop),
            rDestroy: Some(stop),
            mydest: pg_sys::CommandDest::DestNone,
        };
        let mut receiver = Receiver { base, each_row, row_memory: scope::new_context() };
        // SAFETY: the receiver outlives the run.
        unsafe { plan(sql, parallel).execute((&raw mut receiver).cast(), 0, |query| compat::run_executor(query)) }
    });
}

pub fn collect<T>(sql: &str, mut read: impl FnMut(&Row) -> Option<T>) -> Vec<T> {
    let mut results = Vec::new();
    select(sql, true, &mut |row| results.extend(read(row)));
    results
}
