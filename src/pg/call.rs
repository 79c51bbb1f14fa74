//! The arguments and results of SQL functions, in the forms that pgrx lacks.

use pgrx::IntoDatum;
use pgrx::callconv::{Arg, ArgAbi, BoxRet, FcInfo};
use pgrx::datetime::TimestampWithTimeZone;
use pgrx::nullable::Nullable;
use pgrx::pg_sys::{self, Datum, Oid};

use super::relation::direct::Tuple;
use super::{scope, text};

/// A `text` argument in any database encoding.
pub struct Text(pub String);

// SAFETY: the argument is read as the bytes of a varlena, which `text` is.
unsafe impl<'call> ArgAbi<'call> for Text {
    unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'call>) -> Self {
        // SAFETY: the caller's promise that it is not NULL.
        Self(text::decode(unsafe { <&[u8]>::unbox_arg_unchecked(argument) }))
    }

    unsafe fn unbox_nullable_arg(argument: Arg<'_, 'call>) -> Nullable<Self> {
        // SAFETY: it is checked for NULL.
        if argument.is_null() {
            Nullable::Null
        } else {
            Nullable::Valid(unsafe { Self::unbox_arg_unchecked(argument) })
        }
    }
}

/// The call itself, through which a function returns rows.
pub struct Call(pg_sys::FunctionCallInfo);

// SAFETY: like the raw pointer that it wraps, it takes up no SQL argument.
unsafe impl<'call> ArgAbi<'call> for Call {
    unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'call>) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { pg_sys::FunctionCallInfo::unbox_arg_unchecked(argument) })
    }

    fn is_virtual_arg() -> bool {
        true
    }
}

/// A result that is already in PostgreSQL's form.
pub struct Returned(Datum);

// SAFETY: each maker of one is used only by functions that are declared with its type.
unsafe impl BoxRet for Returned {
    unsafe fn box_into<'call>(self, call: &mut FcInfo<'call>) -> pgrx::datum::Datum<'call> {
        // SAFETY: the datum was made in the call's memory.
        unsafe { call.return_raw_datum(self.0) }
    }
}

/// One value of a result row. Its type is checked against the function's declaration.
pub struct Field(Oid, Option<Datum>);

macro_rules! fields {
    ($($rust:ty),*) => {$(
        impl From<$rust> for Field {
            fn from(value: $rust) -> Self {
                Self(<$rust>::type_oid(), value.into_datum())
            }
        }
    )*};
}
fields!(bool, i32, i64, f64, Oid, TimestampWithTimeZone, &[u8], Vec<f64>);

impl Field {
    /// From microseconds, as PostgreSQL counts them.
    pub fn timestamp(microseconds: i64) -> Self {
        Self(pg_sys::TIMESTAMPTZOID, Some(microseconds.into()))
    }

    /// A `regclass[]`.
    pub fn tables(tables: &[Oid]) -> Self {
        let mut elements: Vec<Datum> = tables.iter().map(|&table| table.into()).collect();
        let (count, size, alignment) = (elements.len() as i32, size_of::<Oid>() as i32, pg_sys::TYPALIGN_INT as _);
        // SAFETY: the type's size and alignment are those of an OID, which is passed by value.
        let array = unsafe {
            pg_sys::construct_array(elements.as_mut_ptr(), count, pg_sys::REGCLASSOID, size, true, alignment)
        };
        Self(pg_sys::REGCLASSARRAYOID, Some(array.into()))
    }
}

impl From<&str> for Field {
    fn from(value: &str) -> Self {
        Self(pg_sys::TEXTOID, text::encode(value).as_bytes().into_datum())
    }
}

impl From<String> for Field {
    fn from(value: String) -> Self {
        value.as_str().into()
    }
}

impl From<&[&str]> for Field {
    /// The strings must be ASCII.
    fn from(values: &[&str]) -> Self {
        Self(pg_sys::TEXTARRAYOID, values.to_vec().into_datum())
    }
}

impl<T: Into<Self>> From<Option<T>> for Field {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self(Oid::INVALID, None), Into::into)
    }
}

/// Builds a result row from values of different types.
#[macro_export]
macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$($crate::pg::call::Field::from($value)),*] };
}

/// # Safety
/// `descriptor` is valid.
pub(super) unsafe fn split(fields: &[Field], descriptor: pg_sys::TupleDesc) -> (Vec<Datum>, Vec<bool>) {
    // SAFETY: the index stays below `natts`, and the second function takes OIDs.
    let fits = |(place, field): (usize, &Field)| unsafe {
        field.1.is_none() || pg_sys::IsBinaryCoercible(field.0, super::compat::attribute(descriptor, place).atttypid)
    };
    // SAFETY: the caller's promise. A declaration from an older release may have fewer columns.
    let fields =
        fields.get(..unsafe { (*descriptor).natts } as usize).filter(|fields| fields.iter().enumerate().all(fits));
    let fields = fields.expect("the row fits the function's declaration");
    fields.iter().map(|field| (field.1.unwrap_or(Datum::null()), field.1.is_none())).unzip()
}

impl Call {
    /// Returns a set of rows, for a function that itself returns `()`.
    pub fn return_rows(&self, rows: impl IntoIterator<Item = Vec<Field>>) {
        rows.into_iter().for_each(self.row_sink());
    }

    /// The same, a row at a time. Each row is copied, so its memory may be freed at once.
    pub fn row_sink(&self) -> impl FnMut(Vec<Field>) {
        // SAFETY: the first call checks that a set may be returned, and fills in `resultinfo`.
        let result = unsafe {
            pg_sys::InitMaterializedSRF(self.0, pg_sys::MAT_SRF_USE_EXPECTED_DESC);
            &*(*self.0).resultinfo.cast::<pg_sys::ReturnSetInfo>()
        };
        // SAFETY: the descriptor and the store last as long as the call, and `split` checks the types.
        move |fields| unsafe {
            super::check_interrupts();
            let (mut values, mut nulls) = split(&fields, result.setDesc);
            pg_sys::tuplestore_putvalues(result.setResult, result.setDesc, values.as_mut_ptr(), nulls.as_mut_ptr());
        }
    }

    /// The result of a function with OUT parameters.
    pub fn record(&self, fields: Vec<Field>) -> Returned {
        let mut descriptor = std::ptr::null_mut();
        // SAFETY: the descriptor is used only if the function returns a known row type.
        unsafe {
            let class = pg_sys::get_call_result_type(self.0, std::ptr::null_mut(), &mut descriptor);
            assert!(class == pg_sys::TypeFuncClass::TYPEFUNC_COMPOSITE, "the function is declared with OUT parameters");
            let (mut values, mut nulls) = split(&fields, pg_sys::BlessTupleDesc(descriptor));
            let row = pg_sys::heap_form_tuple(descriptor, values.as_mut_ptr(), nulls.as_mut_ptr());
            Returned(pg_sys::HeapTupleHeaderGetDatum((*row).t_data))
        }
    }

    pub fn procedure(&self) -> Procedure {
        // SAFETY: the context is read as a call's only if its tag says so. After an error, the abort disconnects.
        unsafe {
            let context = (*self.0).context;
            let may_commit =
                pgrx::is_a(context, pg_sys::NodeTag::T_CallContext) && !(*context.cast::<pg_sys::CallContext>()).atomic;
            let may_commit = may_commit && !pg_sys::IsSubTransaction();
            pg_sys::SPI_connect_ext(if may_commit { pg_sys::SPI_OPT_NONATOMIC as i32 } else { 0 });
            Procedure { may_commit }
        }
    }

    /// Nothing unless the function was called as a trigger.
    pub fn trigger(&self) -> Option<Trigger> {
        // SAFETY: the context is read as trigger data only if its tag says so. Its rows last as long as the call.
        unsafe {
            let context =
                (*self.0).context.as_ref().filter(|context| context.type_ == pg_sys::NodeTag::T_TriggerData)?;
            let data = &*std::ptr::from_ref(context).cast::<pg_sys::TriggerData>();
            let row =
                |tuple: pg_sys::HeapTuple| (!tuple.is_null()).then(|| Tuple::new(tuple, (*data.tg_relation).rd_att));
            let (old, new) = match data.tg_event & pg_sys::TRIGGER_EVENT_OPMASK {
                pg_sys::TRIGGER_EVENT_INSERT => (None, row(data.tg_trigtuple)),
                pg_sys::TRIGGER_EVENT_UPDATE => (row(data.tg_trigtuple), row(data.tg_newtuple)),
                _ => (row(data.tg_trigtuple), None),
            };
            let last = if data.tg_newtuple.is_null() { data.tg_trigtuple } else { data.tg_newtuple };
            Some(Trigger { table: (*data.tg_relation).rd_id, old, new, done: Returned(last.into()) })
        }
    }
}

/// The running of a procedure, which ends with `finish`.
pub struct Procedure {
    may_commit: bool,
}

impl Procedure {
    /// Runs `work`, and commits it if the caller allows that. The result must hold nothing of PostgreSQL's.
    pub fn step<T>(&self, work: impl FnOnce() -> T) -> T {
        let result = scope::with_transaction_snapshot(|| scope::in_scratch_memory(work));
        if self.may_commit {
            // SAFETY: the connection is not atomic, and no snapshot or relation of ours is held.
            unsafe { pg_sys::SPI_commit() };
        }
        result
    }

    pub fn finish(self) {
        // SAFETY: ends the connection that `Call::procedure` made.
        unsafe { pg_sys::SPI_finish() };
    }
}

/// What fired a trigger. One that is fired for a statement has neither row.
pub struct Trigger {
    pub table: Oid,
    pub old: Option<Tuple>,
    pub new: Option<Tuple>,
    /// The result that says that the change was made.
    pub done: Returned,
}

pub fn jsonb(json: &serde_json::Value) -> Option<Returned> {
    // SAFETY: the input function takes a C string.
    unsafe { pgrx::direct_function_call_as_datum(pg_sys::jsonb_in, &[Some(text::to_c(&json.to_string()).into())]) }
        .map(Returned)
}
