//! A value's id, which equal values share and others do not. A type's own hash function promises only the
//! first: it may drop a number's sign, an array's shape or half of a word. Such types are hashed here.

use std::cell::RefCell;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, JsonbIteratorToken, Oid, jbvType};
use rustc_hash::FxHashSet;

use super::{Borrowed, Kind, MICROSECONDS_PER_DAY, Numeric, datum_of, is_deterministic, varlena_payload, word_of};
use crate::pg::{check_interrupts, guarded, list};
use cardest_core::data::value::{Value, mix};

unsafe extern "C-unwind" {
    fn multirange_deserialize(
        range_type: *mut pg_sys::TypeCacheEntry,
        multirange: *const pg_sys::varlena,
        count: *mut i32,
        ranges: *mut *mut *mut pg_sys::RangeType,
    );
}

const DAYS_PER_MONTH: i128 = 30;

thread_local!(static ROW_TYPES: RefCell<FxHashSet<Oid>> = RefCell::default());

/// Whether values were made of the composite type that this relation defines. Their ids change with it.
pub fn is_row_type_in_use(relation: Oid) -> bool {
    ROW_TYPES.with_borrow(|relations| relations.contains(&relation))
}

pub(super) enum Identity {
    Native,
    /// Equal values have equal bytes, apart from `char(n)`'s padding.
    Text,
    Bytes,
    OwnHash,
    Numeric,
    Interval,
    Jsonb,
    Array(Rc<Kind>),
    Range(Rc<Kind>),
    Multirange(Rc<Kind>),
    Record,
}

impl Identity {
    pub(super) fn of(kind: &Kind) -> Self {
        match kind.type_id {
            _ if kind.is_native() => Self::Native,
            pg_sys::TEXTOID | pg_sys::VARCHAROID | pg_sys::BPCHAROID if is_deterministic(kind.collation) => Self::Text,
            pg_sys::NUMERICOID => Self::Numeric,
            pg_sys::INTERVALOID => Self::Interval,
            pg_sys::JSONBOID => Self::Jsonb,
            pg_sys::PG_LSNOID | pg_sys::XID8OID | pg_sys::TIMETZOID | pg_sys::ACLITEMOID => Self::Bytes,
            pg_sys::RECORDOID => Self::Record,
            _ => Self::of_container(kind).unwrap_or(if kind.has_own_hash() { Self::OwnHash } else { Self::Bytes }),
        }
    }

    fn of_container(kind: &Kind) -> Option<Self> {
        let id = kind.type_id;
        // SAFETY: the entry is valid, and each function takes the OID of a type of its sort.
        unsafe {
            Some(match (*kind.entry).typtype as u8 {
                pg_sys::TYPTYPE_COMPOSITE => {
                    ROW_TYPES.with_borrow_mut(|relations| relations.insert((*kind.entry).typrelid));
                    Self::Record
                }
                pg_sys::TYPTYPE_RANGE => {
                    Self::Range(Kind::new(pg_sys::get_range_subtype(id), pg_sys::get_range_collation(id)))
                }
                pg_sys::TYPTYPE_MULTIRANGE => {
                    Self::Multirange(Kind::new(pg_sys::get_multirange_range(id), Oid::INVALID))
                }
                _ => {
                    let element = Some(pg_sys::get_element_type(id)).filter(|element| *element != Oid::INVALID)?;
                    Self::Array(Kind::new(element, kind.collation))
                }
            })
        }
    }
}

impl Kind {
    #[inline(always)]
    pub fn id(&self, value: Borrowed) -> i64 {
        match &self.identity {
            Identity::Native => self.id_of_word(value.datum.value() as u64),
            Identity::Text | Identity::Bytes => self.hash_of_bytes(value) as i64,
            Identity::Numeric => numeric_id(self.payload(value)) as i64,
            _ => self.id_by_parts(value) as i64,
        }
    }

    /// For a type that `is_native`.
    #[inline(always)]
    pub fn id_of_word(&self, word: u64) -> i64 {
        self.native(word).map_or(0, |(id, _)| id)
    }

    /// The id as format 1 defines it, which a stored dictionary's check is made of.
    pub fn plain_hash(&self, value: &Value) -> u64 {
        assert!(self.fits(&value.raw));
        // SAFETY: the value is of this type, and outlives the call.
        let datum = unsafe { Borrowed::new(datum_of(&value.raw)) };
        match self.identity {
            Identity::Native | Identity::Text => value.id as u64,
            _ if self.has_own_hash() => self.own_hash(datum),
            _ => self.hash_of_bytes(datum),
        }
    }

    fn has_own_hash(&self) -> bool {
        // SAFETY: the entry is valid.
        unsafe { (*self.entry).hash_extended_proc_finfo.fn_oid != Oid::INVALID }
    }

    fn own_hash(&self, value: Borrowed) -> u64 {
        assert!(self.has_own_hash());
        // SAFETY: the entry is valid, and its function takes a datum of this type and a seed.
        unsafe {
            let function = &raw mut (*self.entry).hash_extended_proc_finfo;
            pg_sys::FunctionCall2Coll(function, self.collation, value.datum, Datum::from(0i64)).value() as u64
        }
    }

    #[inline]
    fn hash_of_bytes(&self, value: Borrowed) -> u64 {
        if self.by_value {
            return value.datum.value() as u64;
        }
        self.hash_of_payload(self.payload(value))
    }

    /// The id of the value that has these bytes, if they alone decide it.
    #[inline]
    pub fn id_of_bytes(&self, bytes: &[u8]) -> Option<i64> {
        match self.identity {
            Identity::Text => Some(self.hash_of_payload(bytes) as i64),
            Identity::Numeric => Some(numeric_id(bytes) as i64),
            _ => None,
        }
    }

    #[inline]
    fn hash_of_payload(&self, mut bytes: &[u8]) -> u64 {
        while let (pg_sys::BPCHAROID, [rest @ .., b' ']) = (self.type_id, bytes) {
            bytes = rest;
        }
        hash_of(bytes)
    }

    fn id_by_parts(&self, value: Borrowed) -> u64 {
        check_interrupts();
        // SAFETY: the identity was chosen by the datum's type.
        unsafe {
            let expanded = || pg_sys::pg_detoast_datum(value.datum.cast_mut_ptr());
            match &self.identity {
                Identity::Interval => {
                    let interval = value.datum.cast_mut_ptr::<pg_sys::Interval>().read_unaligned();
                    let days = i128::from(interval.month) * DAYS_PER_MONTH + i128::from(interval.day);
                    let span = days * i128::from(MICROSECONDS_PER_DAY) + i128::from(interval.time);
                    mix(mix(0, (span >> 64) as u64), span as u64)
                }
                Identity::Jsonb => jsonb_id(expanded().cast()),
                Identity::Array(element) => element.array_id(expanded().cast()),
                Identity::Range(bound) => bound.range_id(expanded().cast()),
                Identity::Multirange(range) => {
                    let (multirange, mut count, mut ranges) = (expanded(), 0, null_mut());
                    let entry = pg_sys::lookup_type_cache(range.type_id, pg_sys::TYPECACHE_RANGE_INFO as i32);
                    guarded(|| multirange_deserialize(entry, multirange, &mut count, &mut ranges));
                    list::array(ranges, count)
                        .iter()
                        .fold(0, |hash, &each| range.chain(hash, Some(Borrowed::new(each.into()))))
                }
                Identity::Record => record_id(expanded().cast()),
                _ => self.own_hash(value),
            }
        }
    }

    fn chain(&self, hash: u64, part: Option<Borrowed>) -> u64 {
        part.map_or(mix(!hash, 0), |part| mix(hash, self.id(part) as u64))
    }

    /// # Safety
    /// An expanded array of this type.
    unsafe fn array_id(&self, array: *mut pg_sys::ArrayType) -> u64 {
        // SAFETY: the header is followed by each dimension's length, and then by each one's lower bound.
        let (shape, array) =
            unsafe { (list::array(array.add(1).cast::<i32>(), 2 * (*array).ndim), Borrowed::new(array.into())) };
        let shape = shape.iter().fold(mix(0, shape.len() as u64), |hash, &number| mix(hash, number as u64));
        self.element_datums(array).fold(shape, |hash, element| self.chain(hash, element))
    }

    /// # Safety
    /// An expanded range of this type.
    unsafe fn range_id(&self, range: *mut pg_sys::RangeType) -> u64 {
        let (mut lower, mut upper, mut is_empty) =
            (pg_sys::RangeBound::default(), pg_sys::RangeBound::default(), false);
        // SAFETY: a bound has a value unless it is infinite or the range is empty.
        unsafe {
            let entry = pg_sys::lookup_type_cache((*range).rangetypid, pg_sys::TYPECACHE_RANGE_INFO as i32);
            pg_sys::range_deserialize(entry, range, &mut lower, &mut upper, &mut is_empty);
            [lower, upper].iter().filter(|_| !is_empty).fold(0, |hash, bound| {
                self.chain(mix(hash, bound.inclusive.into()), (!bound.infinite).then(|| Borrowed::new(bound.val)))
            })
        }
    }
}

#[inline]
pub(super) fn hash_of(bytes: &[u8]) -> u64 {
    bytes.chunks(8).fold(mix(0, bytes.len() as u64), |hash, chunk| mix(hash, word_of(chunk)))
}

#[inline]
fn numeric_id(payload: &[u8]) -> u64 {
    Numeric::read(payload).map_or(0, |number| number.id())
}

/// # Safety
/// An expanded record.
unsafe fn record_id(record: pg_sys::HeapTupleHeader) -> u64 {
    // SAFETY: a record names its own row type. The descriptor is released when it is dropped.
    unsafe {
        let header = (*record).t_choice.t_datum;
        let descriptor = PgTupleDesc::from_pg(pg_sys::lookup_rowtype_tupdesc(header.datum_typeid, header.datum_typmod));
        let mut tuple =
            pg_sys::HeapTupleData { t_len: pgrx::varsize(record.cast()) as u32, t_data: record, ..Default::default() };
        let (mut datums, mut nulls) = (vec![Datum::null(); descriptor.len()], vec![true; descriptor.len()]);
        pg_sys::heap_deform_tuple(&mut tuple, descriptor.as_ptr(), datums.as_mut_ptr(), nulls.as_mut_ptr());
        let fields = descriptor.iter().zip(datums.into_iter().zip(nulls)).filter(|(field, _)| !field.attisdropped);
        fields.fold(0, |hash, (field, (datum, is_null))| {
            Kind::new(field.atttypid, field.attcollation).chain(hash, (!is_null).then(|| Borrowed::new(datum)))
        })
    }
}

/// # Safety
/// An expanded `jsonb`.
unsafe fn jsonb_id(document: *mut pg_sys::Jsonb) -> u64 {
    // SAFETY: each token fills the member of the union that its type names.
    unsafe {
        let (mut iterator, mut part) =
            (pg_sys::JsonbIteratorInit(&raw mut (*document).root), pg_sys::JsonbValue::default());
        let mut hash = 0;
        loop {
            let token = pg_sys::JsonbIteratorNext(&mut iterator, &mut part, false);
            let content = match (token, part.type_) {
                (JsonbIteratorToken::WJB_DONE, _) => return hash,
                (JsonbIteratorToken::WJB_END_ARRAY | JsonbIteratorToken::WJB_END_OBJECT, _) => {
                    hash = mix(hash, token.into());
                    continue;
                }
                (_, jbvType::jbvArray) => part.val.array.rawScalar.into(),
                (_, jbvType::jbvString) => hash_of(list::array(part.val.string.val.cast::<u8>(), part.val.string.len)),
                (_, jbvType::jbvNumeric) => numeric_id(varlena_payload(Borrowed::new(part.val.numeric.into()))),
                (_, jbvType::jbvBool) => part.val.boolean.into(),
                _ => 0,
            };
            hash = mix(mix(mix(hash, token.into()), part.type_.into()), content);
        }
    }
}
