//! Runs the extension's own SQL, streaming rows to a closure.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{FromDatum, IntoDatum, pg_guard};

use super::datum::Borrowed;
use super::statement::{self, Statement};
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
    let analysed = statement::parse(sql).pop().and_then(|parsed| parsed.analyse(None));
    analysed.expect("the extension's own query is a SELECT").plan(parallel)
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
        // SAFETY: the executor's usual sequence; the receiver outlives it.
        unsafe {
            let query = plan(sql, parallel).describe((&raw mut receiver).cast(), 0);
            pg_sys::ExecutorStart(query, 0);
            compat::run_executor(query);
            finish(query);
        }
    });
}

/// # Safety
/// `query` has been run.
pub(super) unsafe fn finish(query: *mut pg_sys::QueryDesc) {
    // SAFETY: the caller's promise.
    unsafe {
        pg_sys::ExecutorFinish(query);
        pg_sys::ExecutorEnd(query);
        pg_sys::FreeQueryDesc(query);
    }
}

pub fn collect<T>(sql: &str, mut read: impl FnMut(&Row) -> Option<T>) -> Vec<T> {
    let mut results = Vec::new();
    select(sql, true, &mut |row| results.extend(read(row)));
    results
}

/// A bound value.
pub struct Argument(Oid, Option<Datum>);

impl<T: IntoDatum> From<T> for Argument {
    fn from(value: T) -> Self {
        Self(T::type_oid(), value.into_datum())
    }
}

/// Runs a statement that writes, and returns how many rows it changed.
pub fn modify(sql: &str, arguments: &[Argument]) -> u64 {
    let mut types: Vec<Oid> = arguments.iter().map(|argument| argument.0).collect();
    let mut values: Vec<Datum> = arguments.iter().map(|argument| argument.1.unwrap_or(Datum::null())).collect();
    let nulls: Vec<u8> = arguments.iter().map(|argument| if argument.1.is_some() { b' ' } else { b'n' }).collect();
    // SAFETY: the three arrays have the stated length. After an error, the abort disconnects.
    unsafe {
        pg_sys::SPI_connect();
        let values = if values.is_empty() { null_mut() } else { values.as_mut_ptr() };
        pg_sys::SPI_execute_with_args(
            text::to_c(sql),
            types.len() as i32,
            types.as_mut_ptr(),
            values,
            nulls.as_ptr().cast(),
            false,
            0,
        );
        let changed = pg_sys::SPI_processed;
        pg_sys::SPI_finish();
        changed
    }
}
