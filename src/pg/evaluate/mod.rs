//! Runs an expression on values that the extension holds, by PostgreSQL's executor.

mod aggregate;

use std::ptr::{null, null_mut};

use pgrx::pg_sys::{self, Datum};

use super::datum::{Borrowed, datum_of};
use super::expr::Expr;
use super::scope;
pub use aggregate::fold;
use cardest_core::data::host::Cells;
use cardest_core::data::value::Value;

/// The value of `expr` on each row, where `cells` gives the values of `inputs`, which are parts of
/// it and of those parts' families. Nothing if it uses anything else, or raises an error.
pub fn evaluate<'a>(expr: Expr, inputs: &[Expr], rows: usize, cells: Cells<'a>) -> Option<Vec<Option<Value>>> {
    const SLOT: i32 = i32::MAX;
    let place_of = |part: Expr| {
        inputs.iter().position(|input| input.equals(part) || input.column().is_some_and(|id| part.column() == Some(id)))
    };
    let expr = expr.rewrite(&mut |part| Some(part.as_var(SLOT, place_of(part)? as i16 + 1)));
    if !expr.is_self_contained() || expr.columns().iter().any(|column| column.source != SLOT as u32) {
        return None;
    }
    let (kind, input_kinds) = (expr.kind(), inputs.iter().map(|input| input.kind()).collect::<Vec<_>>());
    // SAFETY: the slot has a column of the right type for each input, filled before each call with
    // datums that outlive it. The result is copied before the memory that holds it is reset.
    scope::attempt(|| unsafe {
        let expr = expr.without_domain_checks()?;
        let descriptor = pg_sys::CreateTemplateTupleDesc(inputs.len() as i32);
        for (input, number) in inputs.iter().zip(1..) {
            pg_sys::TupleDescInitEntry(descriptor, number, null(), input.type_id(), -1, 0);
        }
        let slot = pg_sys::MakeSingleTupleTableSlot(descriptor, &raw const pg_sys::TTSOpsVirtual);
        pg_sys::ExecStoreAllNullTuple(slot);
        let context = pg_sys::CreateStandaloneExprContext();
        (*context).ecxt_scantuple = slot;
        let state = pg_sys::ExecInitExpr(expr.pointer().cast(), null_mut());
        pg_sys::MemoryContextSwitchTo((*context).ecxt_per_tuple_memory);
        let on_row = |row: usize| {
            super::check_interrupts();
            for (place, input_kind) in input_kinds.iter().enumerate() {
                let cell = cells(row, place).filter(|value| input_kind.fits(&value.raw));
                *(*slot).tts_isnull.add(place) = cell.is_none();
                *(*slot).tts_values.add(place) = cell.map_or(Datum::null(), |value| datum_of(&value.raw));
            }
            let (mut is_null, run) = (false, (*state).evalfunc?);
            let result = super::guarded(|| run(state, context, &mut is_null));
            let value = (!is_null).then(|| kind.value(Borrowed::new(result)));
            pg_sys::MemoryContextReset((*context).ecxt_per_tuple_memory);
            value
        };
        Some((0..rows).map(on_row).collect())
    })
    .ok()?
}
