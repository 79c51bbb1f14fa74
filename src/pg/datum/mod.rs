//! Turns datums into the core's values, with each type's own equality, order and collation.

mod definition;
mod flat;
mod identity;
mod numeric;
mod order;

use std::ffi::CStr;
use std::marker::PhantomData;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, Oid};

use super::{list, text};
use cardest_core::data::predicate::Comparison;
use cardest_core::data::value::{Order, Raw, Value};
pub use definition::holds_domain;
pub use flat::Form;
use identity::Identity;
pub use identity::is_row_type_in_use;
use numeric::Numeric;

const MICROSECONDS_PER_DAY: i64 = 86_400_000_000;
/// The first day that is past every timestamp. Dates go on for five million years more.
const END_OF_TIMESTAMPS: i64 = 106_751_983;

/// Types whose values can be matched with one another by `Value::id`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Integer,
    Float,
    /// `date` and `timestamp`.
    Moment,
    Text,
    Only(Oid),
}

/// A datum that is borrowed from a row or a node, with the type that its maker promised.
#[derive(Clone, Copy)]
pub struct Borrowed<'a> {
    pub(super) datum: Datum,
    owner: PhantomData<&'a ()>,
}

/// A base type and a collation.
pub struct Kind {
    pub type_id: Oid,
    pub collation: Oid,
    length: i16,
    by_value: bool,
    identity: Identity,
    /// PostgreSQL never frees or moves these entries.
    entry: *mut pg_sys::TypeCacheEntry,
}

impl Borrowed<'_> {
    /// # Safety
    /// `datum` is not NULL, stays valid for the lifetime, and is given only to the `Kind` of its type.
    pub(super) unsafe fn new(datum: Datum) -> Self {
        Self { datum, owner: PhantomData }
    }
}

pub fn base_type(type_id: Oid) -> Oid {
    // SAFETY: takes an OID.
    unsafe { pg_sys::getBaseType(type_id) }
}

/// The type's name as any search path would read it.
pub fn type_name(type_id: Oid) -> String {
    let flags = pg_sys::FORMAT_TYPE_TYPEMOD_GIVEN | pg_sys::FORMAT_TYPE_FORCE_QUALIFY;
    // SAFETY: the function returns a C string.
    unsafe { text::from_c(pg_sys::format_type_extended(type_id, -1, flags as u16)) }.unwrap_or_default()
}

pub fn family(type_id: Oid) -> Family {
    match base_type(type_id) {
        pg_sys::INT2OID | pg_sys::INT4OID | pg_sys::INT8OID => Family::Integer,
        pg_sys::FLOAT4OID | pg_sys::FLOAT8OID => Family::Float,
        pg_sys::DATEOID | pg_sys::TIMESTAMPOID => Family::Moment,
        pg_sys::TEXTOID | pg_sys::VARCHAROID => Family::Text,
        other => Family::Only(other),
    }
}

pub fn is_deterministic(collation: Oid) -> bool {
    // SAFETY: takes a valid collation's OID.
    collation == Oid::INVALID || unsafe { pg_sys::get_collation_isdeterministic(collation) }
}

/// What an operator means, if it is one of the type's own comparisons.
pub fn comparison(operator: Oid, type_id: Oid) -> Option<Comparison> {
    const BY_STRATEGY: [Comparison; 5] =
        [Comparison::Less, Comparison::AtMost, Comparison::Equal, Comparison::AtLeast, Comparison::Greater];
    // SAFETY: these take OIDs, and the entry is valid.
    unsafe {
        let entry = &*pg_sys::lookup_type_cache(
            base_type(type_id),
            (pg_sys::TYPECACHE_BTREE_OPFAMILY | pg_sys::TYPECACHE_EQ_OPR) as i32,
        );
        let meaning = |operator: Oid| match entry.btree_opf {
            Oid::INVALID => (operator == entry.eq_opr).then_some(Comparison::Equal),
            opfamily => BY_STRATEGY
                .get((pg_sys::get_op_opfamily_strategy(operator, opfamily) as usize).checked_sub(1)?)
                .copied(),
        };
        let negator = || Some(pg_sys::get_negator(operator)).filter(|negator| *negator != Oid::INVALID);
        meaning(operator).or_else(|| (meaning(negator()?)? == Comparison::Equal).then_some(Comparison::NotEqual))
    }
}

/// The type's equality as SQL that means the same under any search path, if it has one.
pub fn equality_sql(type_id: Oid) -> Option<String> {
    // SAFETY: the entry is valid, and the tuple is read before its release.
    unsafe {
        let operator = (*pg_sys::lookup_type_cache(base_type(type_id), pg_sys::TYPECACHE_EQ_OPR as i32)).eq_opr;
        let tuple = pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::OPEROID as i32, operator.into());
        let form = tuple.as_ref().map(|_| *pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_operator>(tuple))?;
        pg_sys::ReleaseSysCache(tuple);
        let schema = text::quote_identifier(&text::from_c(pg_sys::get_namespace_name(form.oprnamespace))?);
        Some(format!("OPERATOR({schema}.{})", text::from_c(form.oprname.data.as_ptr())?))
    }
}

impl Kind {
    pub fn new(type_id: Oid, collation: Oid) -> Rc<Self> {
        let type_id = base_type(type_id);
        // SAFETY: takes an OID and returns a valid entry.
        let (entry, length, by_value) = unsafe {
            let entry = pg_sys::lookup_type_cache(
                type_id,
                (pg_sys::TYPECACHE_CMP_PROC_FINFO | pg_sys::TYPECACHE_HASH_EXTENDED_PROC_FINFO) as i32,
            );
            (entry, (*entry).typlen, (*entry).typbyval)
        };
        let mut kind = Self { type_id, collation, length, by_value, identity: Identity::Bytes, entry };
        kind.identity = Identity::of(&kind);
        Rc::new(kind)
    }

    /// The id and position of a value of a type that is ordered as its machine word is.
    #[inline(always)]
    fn native(&self, word: u64) -> Option<(i64, f64)> {
        let whole = |n: i64| (n, n as f64);
        let instant = |n: i64| (n, if n == i64::MIN || n == i64::MAX { n as f64 * f64::INFINITY } else { n as f64 });
        let date = |day: i32| match i64::from(day) {
            day if day < END_OF_TIMESTAMPS => instant(day.saturating_mul(MICROSECONDS_PER_DAY)),
            _ if day == i32::MAX => instant(i64::MAX),
            day => (
                END_OF_TIMESTAMPS * MICROSECONDS_PER_DAY + (day - END_OF_TIMESTAMPS),
                day as f64 * MICROSECONDS_PER_DAY as f64,
            ),
        };
        let float = |x: f64| {
            // PostgreSQL has one zero, and one NaN that sorts last.
            let bits = if x.is_nan() { f64::NAN.abs() } else { x + 0.0 }.to_bits() as i64;
            (if bits < 0 { bits ^ i64::MAX } else { bits }, if x.is_nan() { f64::INFINITY } else { x })
        };
        Some(match self.type_id {
            pg_sys::BOOLOID => whole((word as u8 != 0).into()),
            pg_sys::INT2OID => whole((word as i16).into()),
            pg_sys::INT4OID => whole((word as i32).into()),
            pg_sys::INT8OID | pg_sys::TIMEOID => whole(word as i64),
            pg_sys::DATEOID => date(word as i32),
            pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => instant(word as i64),
            pg_sys::FLOAT4OID => float(f32::from_bits(word as u32).into()),
            pg_sys::FLOAT8OID => float(f64::from_bits(word)),
            _ => return None,
        })
    }

    /// The value that a stored word stands for, if this is a type whose every word is a value.
    pub fn value_of_word(&self, word: u64) -> Option<Value> {
        let (id, position) = self.native(word)?;
        let word = match self.length {
            1 => id as u64,
            2 => i64::from(word as i16) as u64,
            4 => i64::from(word as i32) as u64,
            _ => word,
        };
        Some(Value { id, position, order: None, raw: Raw::Word(word) })
    }

    pub fn is_native(&self) -> bool {
        self.native(0).is_some()
    }

    pub fn is_ordered(&self) -> bool {
        // SAFETY: the entry is valid.
        unsafe { (*self.entry).cmp_proc_finfo.fn_oid != Oid::INVALID }
    }

    /// Whether its values have positions.
    pub fn is_numeric(&self) -> bool {
        (self.is_native() && self.type_id != pg_sys::BOOLOID) || self.type_id == pg_sys::NUMERICOID
    }

    /// The value's size once it is expanded, found without expanding it.
    #[inline(always)]
    pub fn width(&self, value: Borrowed) -> usize {
        // SAFETY: the datum is of this type.
        unsafe {
            match self.length {
                -1 if is_plain(value) => self.payload(value).len() + pg_sys::VARHDRSZ,
                -1 => pg_sys::toast_raw_datum_size(value.datum),
                -2 => CStr::from_ptr(value.datum.cast_mut_ptr()).count_bytes() + 1,
                fixed => fixed as usize,
            }
        }
    }

    /// The bytes of a by-reference value, expanded and without any header.
    #[inline(always)]
    fn payload<'a>(&self, value: Borrowed<'a>) -> &'a [u8] {
        // SAFETY: the datum is of this type.
        unsafe {
            match self.length {
                -1 => varlena_payload(value),
                -2 => CStr::from_ptr(value.datum.cast_mut_ptr()).to_bytes_with_nul(),
                fixed => std::slice::from_raw_parts(value.datum.cast_mut_ptr(), fixed as usize),
            }
        }
    }

    #[inline]
    pub fn position(&self, value: Borrowed) -> f64 {
        match self.identity {
            Identity::Native => self.native(value.datum.value() as u64).map_or(f64::NAN, |(_, position)| position),
            Identity::Numeric => {
                Numeric::read(self.payload(value)).and_then(|number| number.position()).unwrap_or_else(|| {
                    // SAFETY: the function takes one numeric.
                    unsafe { pgrx::direct_function_call(pg_sys::numeric_float8_no_overflow, &[Some(value.datum)]) }
                        .unwrap_or(f64::INFINITY)
                })
            }
            _ => f64::NAN,
        }
    }

    /// A copy in Rust's memory, expanded.
    pub fn copy(&self, value: Borrowed) -> Raw {
        if self.by_value {
            return Raw::Word(value.datum.value() as u64);
        }
        // SAFETY: the datum is of this type; an expanded one has a plain header that gives its size.
        let bytes = unsafe {
            let start = if self.length == -1 {
                pg_sys::pg_detoast_datum(value.datum.cast_mut_ptr()).cast()
            } else {
                value.datum.cast_mut_ptr::<u8>()
            };
            std::slice::from_raw_parts(start, self.width(Borrowed::new(start.into())))
        };
        Raw::Block(bytes.chunks(8).map(word_of).collect())
    }

    pub fn value(self: &Rc<Self>, value: Borrowed) -> Value {
        self.value_of_raw(self.copy(value))
    }

    /// The value of a copy that was made from this type.
    pub fn value_of_copy(self: &Rc<Self>, raw: &Raw) -> Value {
        self.value_of_raw(raw.clone())
    }

    fn value_of_raw(self: &Rc<Self>, raw: Raw) -> Value {
        assert!(self.fits(&raw));
        // SAFETY: the copy is of this type, and outlives the calls.
        let value = unsafe { Borrowed::new(datum_of(&raw)) };
        self.value_of_word(value.datum.value() as u64).unwrap_or_else(|| {
            let order = self.is_ordered().then(|| self.clone() as Rc<dyn Order>);
            Value { id: self.id(value), position: self.position(value), order, raw }
        })
    }

    /// Whether a value is passed in the way that this type's are.
    pub(super) fn fits(&self, raw: &Raw) -> bool {
        self.by_value == matches!(raw, Raw::Word(_))
    }

    /// The elements of an array of this type.
    pub fn elements(self: &Rc<Self>, array: Borrowed) -> Vec<Option<Value>> {
        self.element_datums(array).map(|element| element.map(|element| self.value(element))).collect()
    }

    fn element_datums<'a>(&self, array: Borrowed<'a>) -> impl Iterator<Item = Option<Borrowed<'a>>> {
        let (mut datums, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
        // SAFETY: the datum is an array whose elements have this type's layout.
        unsafe {
            let array = pg_sys::pg_detoast_datum(array.datum.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
            let align = (*self.entry).typalign;
            pg_sys::deconstruct_array(
                array,
                (*array).elemtype,
                self.length.into(),
                self.by_value,
                align,
                &mut datums,
                &mut nulls,
                &mut count,
            );
            let elements = list::array(datums, count).iter().zip(list::array(nulls, count));
            elements.map(|(&datum, &is_null)| (!is_null).then(|| Borrowed::new(datum)))
        }
    }

    /// The text of a value that was copied from this type.
    pub fn print(&self, raw: &Raw) -> String {
        let (mut function, mut is_varlena) = (Oid::INVALID, false);
        // SAFETY: the type's own output function, on its own datum.
        unsafe {
            pg_sys::getTypeOutputInfo(self.type_id, &mut function, &mut is_varlena);
            text::from_c(pg_sys::OidOutputFunctionCall(function, datum_of(raw))).unwrap_or_default()
        }
    }

    /// Raises the type's own error if the text is no value of it.
    pub fn parse(self: &Rc<Self>, written: &str) -> Value {
        let (mut function, mut parameter) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: the type's own input function, which returns its own datum.
        unsafe {
            pg_sys::getTypeInputInfo(self.type_id, &mut function, &mut parameter);
            self.value(Borrowed::new(pg_sys::OidInputFunctionCall(function, text::to_c(written), parameter, -1)))
        }
    }

    /// A `date`, `timestamp` or `timestamptz` as a value of the other family, in the session's time zone.
    pub fn convert_time(&self, value: &Value) -> Option<Value> {
        let convert = match self.type_id {
            pg_sys::TIMESTAMPTZOID => pg_sys::timestamp_timestamptz,
            pg_sys::DATEOID | pg_sys::TIMESTAMPOID => pg_sys::timestamptz_timestamp,
            _ => return None,
        };
        // Near the ends of the calendar the conversion would raise an error.
        let is_ordinary = value.position.is_infinite() || (-2e17..9e18).contains(&value.position);
        // SAFETY: both functions take and return microseconds, which is what such a value's id is.
        let converted = is_ordinary
            .then(|| unsafe { pgrx::direct_function_call_as_datum(convert, &[Some(value.id.into())]) })??;
        Kind::new(pg_sys::TIMESTAMPOID, Oid::INVALID).value_of_word(converted.value() as u64)
    }
}

/// Whether a varlena is neither compressed nor kept elsewhere.
///
/// # Safety
/// The datum is a varlena.
#[inline]
unsafe fn is_plain(value: Borrowed) -> bool {
    let start = value.datum.cast_mut_ptr();
    // SAFETY: these read its first byte.
    unsafe { pgrx::varatt_is_4b_u(start) || (pgrx::varatt_is_1b(start) && !pgrx::varatt_is_1b_e(start)) }
}

/// # Safety
/// The datum is a varlena.
#[inline]
unsafe fn varlena_payload<'a>(value: Borrowed<'a>) -> &'a [u8] {
    let start = value.datum.cast_mut_ptr();
    // SAFETY: an expanded copy lives as long as the row's memory.
    unsafe { pgrx::varlena_to_byte_slice(if is_plain(value) { start } else { pg_sys::pg_detoast_datum_packed(start) }) }
}

/// Valid while `raw` is.
pub(super) fn datum_of(raw: &Raw) -> Datum {
    match raw {
        Raw::Word(word) => Datum::from(*word),
        Raw::Block(words) => Datum::from(words.as_ptr()),
    }
}

/// Up to eight bytes as they would lie in a word.
#[inline]
fn word_of(chunk: &[u8]) -> u64 {
    match chunk.try_into() {
        Ok(whole) => u64::from_ne_bytes(whole),
        Err(_) => u64::from_le(chunk.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))),
    }
}
