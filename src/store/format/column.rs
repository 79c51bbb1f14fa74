//! The stored form of one column. No stored byte is trusted as a datum: a word is taken only for a type whose
//! every word is a value, bytes are checked, and text goes through the type's input function.

use std::ffi::CStr;
use std::rc::Rc;

use miniz_oxide::{deflate, inflate};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::pg::datum::{Form, Kind};
use crate::pg::{check_interrupts, scope};
use cardest_core::data::sample::{Packed, column};
use cardest_core::data::value::{Raw, Value, mix};
use cardest_core::formula::series::Series;

/// Under these, every value prints as text that reads back the same.
pub const TEXT_SETTINGS: [(&CStr, &CStr); 6] = [
    (c"datestyle", c"ISO, YMD"),
    (c"intervalstyle", c"postgres"),
    (c"extra_float_digits", c"3"),
    (c"lc_monetary", c"C"),
    (c"timezone", c"UTC"),
    (c"array_nulls", c"on"),
];
const MAX_UNPACKED: usize = 1 << 30;
const COMPRESSION_LEVEL: u8 = 3;
/// Only values this long on average, which are seldom filtered on, are worth the time that inflating takes.
const COMPRESSED_WIDTH: usize = 20;

/// `P` is a part: its bytes, or where they are.
#[derive(Serialize, Deserialize)]
pub enum Layout<P> {
    /// Compressed `Contents`, whose check means nothing once it has moved to another database.
    Written {
        contents: P,
        is_checked: bool,
    },
    Flat(Flat<P>),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Flat<P> {
    /// One for each stored row; past the dictionary's `size` come NULL and too wide.
    pub codes: P,
    pub size: u32,
    /// The codes of values that equal the one before.
    pub repeats: Vec<u32>,
    pub series: Option<Series>,
    pub values: Values<P>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Values<P> {
    /// Each word's distance from `least`, in two halves. The high ones are left out if all are zero.
    Words { least: i64, low: P, high: P },
    /// All the values' bytes, and where each value ends.
    Bytes { ends: P, bytes: P, is_compressed: bool },
}

#[derive(Serialize, Deserialize)]
pub struct Contents {
    pub dictionary: Dictionary,
    pub codes: Vec<u32>,
    /// Of the values, which change if the text no longer means what it did.
    pub check: u64,
    pub series: Option<Series>,
}

#[derive(Serialize, Deserialize)]
pub enum Dictionary {
    /// Machine words, each as its difference from the one before. Only format 1 has these.
    Steps(Vec<i64>),
    Texts(Vec<String>),
}

impl<P> Layout<P> {
    /// The same layout with its parts somewhere else.
    pub(super) fn moved<Q>(&self, mut place: impl FnMut(&P) -> Option<Q>) -> Option<Layout<Q>> {
        let Flat { codes, size, repeats, series, values } = match self {
            Self::Written { contents, is_checked } => {
                return Some(Layout::Written { contents: place(contents)?, is_checked: *is_checked });
            }
            Self::Flat(flat) => flat,
        };
        let codes = place(codes)?;
        let values = match values {
            Values::Words { least, low, high } => Values::Words { least: *least, low: place(low)?, high: place(high)? },
            Values::Bytes { ends, bytes, is_compressed } => {
                Values::Bytes { ends: place(ends)?, bytes: place(bytes)?, is_compressed: *is_compressed }
            }
        };
        Some(Layout::Flat(Flat { codes, size: *size, repeats: repeats.clone(), series: series.clone(), values }))
    }
}

impl<P> Flat<P> {
    pub fn is_sound(&self, codes: &Packed) -> bool {
        self.size as usize <= codes.len()
            && codes.max() < self.size + 2
            && self.repeats.iter().all(|code| (1..self.size).contains(code))
            && self.series.as_ref().is_none_or(|series| series.fault().is_none())
    }
}

/// `values` are sorted, and `codes` index them.
pub fn pack_column(kind: &Rc<Kind>, values: &[Value], codes: Vec<u32>, series: Option<Series>) -> Vec<u8> {
    let flat = |series, stored| {
        let (codes, size) = (Packed::new(&codes).to_bytes(), values.len() as u32);
        Layout::Flat(Flat { codes, size, repeats: column::repeats(values), series, values: stored })
    };
    let layout = match kind.form() {
        Form::Word => flat(series, words(values)),
        Form::Bytes => flat(series, bytes(kind, values)),
        Form::Text => {
            let print = |value: &Value| {
                check_interrupts();
                scope::in_scratch_memory(|| kind.print(&value.raw))
            };
            let texts =
                scope::with_safe_path(|| scope::with_settings(&TEXT_SETTINGS, || values.iter().map(print).collect()));
            let contents =
                Contents { dictionary: Dictionary::Texts(texts), codes, check: check_of(kind, values), series };
            Layout::Written {
                contents: compress(&postcard::to_stdvec(&contents).unwrap_or_default()),
                is_checked: true,
            }
        }
    };
    postcard::to_stdvec(&layout).unwrap_or_default()
}

fn words(values: &[Value]) -> Values<Vec<u8>> {
    let words = || values.iter().map(|value| if let Raw::Word(word) = value.raw { word as i64 } else { 0 });
    let least = words().min().unwrap_or(0);
    let halves =
        |shift: u32| Packed::new(&words().map(|word| (word.abs_diff(least) >> shift) as u32).collect::<Vec<_>>());
    let high = Some(halves(u32::BITS)).filter(|high| high.max() > 0);
    Values::Words { least, low: halves(0).to_bytes(), high: high.map_or(Vec::new(), |high| high.to_bytes()) }
}

fn bytes(kind: &Kind, values: &[Value]) -> Values<Vec<u8>> {
    let (mut ends, mut bytes) = (Vec::new(), Vec::new());
    for value in values {
        bytes.extend_from_slice(kind.bytes_of(&value.raw));
        ends.push(bytes.len() as u32);
    }
    let is_compressed = bytes.len() > COMPRESSED_WIDTH * values.len();
    Values::Bytes {
        ends: Packed::new(&ends).to_bytes(),
        bytes: if is_compressed { compress(&bytes) } else { bytes },
        is_compressed,
    }
}

pub fn check_of(kind: &Kind, values: &[Value]) -> u64 {
    values.iter().fold(0, |check, value| mix(check, kind.plain_hash(value)))
}

fn compress(bytes: &[u8]) -> Vec<u8> {
    deflate::compress_to_vec_zlib(bytes, COMPRESSION_LEVEL)
}

pub fn decompress(packed: &[u8]) -> Option<Vec<u8>> {
    inflate::decompress_to_vec_zlib_with_limit(packed, MAX_UNPACKED).ok()
}

pub(super) fn unpack<T: DeserializeOwned>(packed: &[u8]) -> Option<T> {
    postcard::from_bytes(&decompress(packed)?).ok()
}

impl Contents {
    pub fn decode(packed: &[u8], rows: usize) -> Option<Self> {
        let contents: Self = unpack(packed)?;
        let values = match &contents.dictionary {
            Dictionary::Steps(steps) => steps.len(),
            Dictionary::Texts(texts) => texts.len(),
        };
        let is_sound = contents.codes.len() == rows
            && contents.codes.iter().all(|&code| (code as usize) < values + 2)
            && contents.series.as_ref().is_none_or(|series| series.fault().is_none());
        is_sound.then_some(contents)
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::mutated;
    use super::*;

    #[test]
    fn contents_that_decode_are_safe_to_index() {
        let dictionary = Dictionary::Texts(vec!["x".into(), "y".into()]);
        let contents = Contents { dictionary, codes: vec![0, 1, 2], check: 3, series: Some(Series::new(0.0, 1.0, 2)) };
        let (bytes, mut random) = (postcard::to_stdvec(&contents).unwrap(), fastrand::Rng::with_seed(2));
        assert_eq!(Contents::decode(&compress(&bytes), 3).unwrap().codes, [0, 1, 2]);
        for _ in 0..5000 {
            let packed = deflate::compress_to_vec_zlib(&mutated(&bytes, &mut random), 0);
            assert!(Contents::decode(&packed, 3).is_none_or(|contents| contents.codes.len() == 3));
        }
    }
}
