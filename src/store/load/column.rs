//! From a stored column to a sample's.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::{Rc, Weak};

use crate::catalog::cache;
use crate::pg::datum::Kind;
use crate::pg::relation::Attribute;
use crate::pg::{Oid, check_interrupts, scope};
use crate::store::format::column::{self, Contents, Flat, Layout, TEXT_SETTINGS, Values};
use crate::store::format::{Part, Reader};
use cardest_core::data::sample::column::Dictionary;
use cardest_core::data::sample::{Packed, SampleColumn};
use cardest_core::data::value::Value;

/// The values of a dictionary up to this size are kept from one query to the next.
const SMALL_DICTIONARY: u32 = 128;

/// What the columns and links of one synopsis are read from.
pub struct Parts {
    pub table: Oid,
    pub reader: Reader,
    pub stored_rows: usize,
    /// A part turned out to be damaged.
    pub has_failed: Cell<bool>,
}

pub struct Slot {
    pub attribute: Attribute,
    pub distinct: f64,
    pub layout: Layout<Part>,
    decoded: OnceCell<Option<Rc<SampleColumn>>>,
    /// The copy that a query is using.
    lent: RefCell<Weak<SampleColumn>>,
}

/// A dictionary that is read when a value is first asked for.
struct StoredDictionary {
    parts: Rc<Parts>,
    kind: Rc<Kind>,
    size: usize,
    stored: Values<Part>,
    read: OnceCell<Option<ReadValues>>,
}

enum ReadValues {
    Words { least: i64, low: Packed, high: Option<Packed> },
    Bytes { ends: Packed, bytes: Vec<u8> },
}

impl Parts {
    pub fn noting_failure<T>(&self, read: Option<T>) -> Option<T> {
        self.has_failed.set(self.has_failed.get() || read.is_none());
        read
    }

    fn charge(&self, bytes: usize) {
        cache::charge(self.table, cache::Part::Synopsis, bytes);
    }
}

impl Slot {
    pub fn new(attribute: Attribute, distinct: f64, layout: Layout<Part>) -> Self {
        Self { attribute, distinct, layout, decoded: OnceCell::new(), lent: RefCell::default() }
    }

    /// Input functions run as the table's `owner`.
    pub fn column(&self, parts: &Rc<Parts>, owner: Oid) -> Option<Rc<SampleColumn>> {
        if self.decoded.get().is_none() {
            let kind = Kind::new(self.attribute.type_id, self.attribute.collation);
            let column = match &self.layout {
                Layout::Flat(flat) => parts.noting_failure(self.flat(flat, parts, kind)),
                Layout::Written { contents, is_checked } => {
                    let contents =
                        parts.reader.read(*contents).and_then(|bytes| Contents::decode(&bytes, parts.stored_rows));
                    let column = self.written(parts.noting_failure(contents)?, *is_checked, &kind, owner);
                    column.inspect(|column| parts.charge(cache::size_of_values(column.values())))
                }
            };
            parts.charge(column.as_ref().map_or(0, |column| column.codes.bytes()));
            self.decoded.get_or_init(|| column.map(Rc::new));
        }
        let decoded = self.decoded.get()?.as_ref()?;
        if decoded.null_code() <= SMALL_DICTIONARY {
            return Some(decoded.clone());
        }
        let lent = self.lent.borrow().upgrade().unwrap_or_else(|| Rc::new(decoded.borrowed()));
        self.lent.replace(Rc::downgrade(&lent));
        Some(lent)
    }

    fn flat(&self, flat: &Flat<Part>, parts: &Rc<Parts>, kind: Rc<Kind>) -> Option<SampleColumn> {
        let codes = parts.reader.numbers(flat.codes, parts.stored_rows).filter(|codes| flat.is_sound(codes))?;
        let (size, stored) = (flat.size as usize, flat.values);
        let dictionary = StoredDictionary { parts: parts.clone(), kind, size, stored, read: OnceCell::new() };
        let column = SampleColumn::sorted(codes, flat.size, &flat.repeats, Rc::new(dictionary));
        Some(column.with_counts(self.distinct, flat.series.clone()))
    }

    fn written(&self, contents: Contents, is_checked: bool, kind: &Rc<Kind>, owner: Oid) -> Option<SampleColumn> {
        let Contents { dictionary, codes, check, series } = contents;
        let values: Vec<Value> = match dictionary {
            column::Dictionary::Steps(steps) => {
                let mut word = 0i64;
                let next = |step: i64| {
                    word = word.wrapping_add(step);
                    kind.value_of_word(word as u64)
                };
                steps.into_iter().map(next).collect::<Option<_>>()?
            }
            // Input would run the domain's checks, which are its owner's code.
            column::Dictionary::Texts(_) if kind.holds_domain() => return None,
            column::Dictionary::Texts(texts) => {
                let parse = |text: &String| {
                    check_interrupts();
                    kind.parse(text)
                };
                let parse_all = || scope::with_settings(&TEXT_SETTINGS, || texts.iter().map(parse).collect());
                scope::attempt(|| scope::as_role(owner, parse_all)).ok()?
            }
        };
        // A word means what it did.
        (!is_checked || kind.is_native() || column::check_of(kind, &values) == check)
            .then(|| SampleColumn::new(values, codes, Some(self.distinct), series.map(Rc::new)))
    }
}

impl StoredDictionary {
    fn values(&self) -> Option<&ReadValues> {
        let kept = || self.parts.noting_failure(self.load()).inspect(|values| self.parts.charge(values.bytes()));
        self.read.get_or_init(kept).as_ref()
    }

    fn load(&self) -> Option<ReadValues> {
        let numbers = |part| self.parts.reader.numbers(part, self.size);
        Some(match self.stored {
            Values::Words { least, low, high } => {
                let high = if high.length > 0 { Some(numbers(high)?) } else { None };
                ReadValues::Words { least, low: numbers(low)?, high }
            }
            Values::Bytes { ends, bytes, is_compressed } => {
                let stored = self.parts.reader.read(bytes)?;
                let mut bytes = if is_compressed { column::decompress(&stored)? } else { stored };
                bytes.shrink_to_fit();
                ReadValues::Bytes { ends: numbers(ends)?, bytes }
            }
        })
    }
}

impl ReadValues {
    fn bytes(&self) -> usize {
        match self {
            Self::Words { low, high, .. } => low.bytes() + high.as_ref().map_or(0, Packed::bytes),
            Self::Bytes { ends, bytes } => ends.bytes() + bytes.len(),
        }
    }
}

#[inline]
fn word_at(least: i64, low: &Packed, high: Option<&Packed>, code: usize) -> u64 {
    let high = high.map_or(0, |high| u64::from(high.get(code)) << u32::BITS);
    (least as u64).wrapping_add(high | u64::from(low.get(code)))
}

#[inline]
fn bytes_at<'a>(ends: &Packed, bytes: &'a [u8], code: usize) -> Option<&'a [u8]> {
    let start = code.checked_sub(1).map_or(0, |before| ends.get(before));
    bytes.get(start as usize..ends.get(code) as usize)
}

impl Dictionary for StoredDictionary {
    fn value(&self, code: u32) -> Option<Value> {
        let code = code as usize;
        self.parts.noting_failure(match self.values()? {
            ReadValues::Words { least, low, high } => {
                self.kind.value_of_word(word_at(*least, low, high.as_ref(), code))
            }
            ReadValues::Bytes { ends, bytes } => {
                bytes_at(ends, bytes, code).and_then(|bytes| self.kind.value_of_bytes(bytes))
            }
        })
    }

    fn quick_id(&self, code: u32) -> Option<i64> {
        match self.values()? {
            ReadValues::Words { least, low, high } => {
                Some(self.kind.id_of_word(word_at(*least, low, high.as_ref(), code as usize)))
            }
            ReadValues::Bytes { ends, bytes } => self.kind.id_of_bytes(bytes_at(ends, bytes, code as usize)?),
        }
    }

    fn ids(&self, size: u32) -> Option<Vec<i64>> {
        let mut ids = Vec::with_capacity(size as usize);
        // Most keys' values are wanted only to pair the rows, and it is the pairing that is kept.
        let is_passing =
            self.read.get().is_none() && self.kind.is_native() && matches!(self.stored, Values::Words { .. });
        let passing = if is_passing { Some(self.parts.noting_failure(self.load())?) } else { None };
        match passing.as_ref().or_else(|| self.values())? {
            ReadValues::Words { least, low, high } if self.kind.is_native() => ids
                .extend((0..size as usize).map(|code| self.kind.id_of_word(word_at(*least, low, high.as_ref(), code)))),
            _ => (0..size).try_for_each(|code| {
                self.quick_id(code).or_else(|| Some(self.value(code)?.id)).map(|id| ids.push(id))
            })?,
        }
        Some(ids)
    }
}
