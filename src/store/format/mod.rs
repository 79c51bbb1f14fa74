//! The stored form of a synopsis: a mark, a version, and a directory of parts that are read one by one,
//! so that a query reads only what it uses. Parts are in the form in which they are used, and each has
//! its own checksum. A change to any stored struct needs a new `VERSION`, and the old one must still be read.

pub mod column;
mod first;

use std::borrow::Cow;
use std::ops::Range;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::pg::datum::{self, Kind};
use crate::pg::relation::{Attribute, Relation};
use cardest_core::data::sample::Packed;
use cardest_core::data::sample::draw::Coverage;
use cardest_core::data::value::mix;
use column::Layout;
pub use column::pack_column;

const MARK: &[u8; 4] = b"PGCE";
const VERSION: u8 = 2;
/// The mark and the version, then the directory's checksum and length.
const PREAMBLE_BYTES: usize = MARK.len() + 1 + size_of::<u64>() + size_of::<u32>();
/// The first read takes this much, which holds most directories and all of a small synopsis.
const FIRST_READ_BYTES: usize = 8000;
pub const DAMAGED: &str = "is damaged";

/// All of a synopsis but its columns' values. Its lists, with a number for each row, are in memory or in parts.
#[derive(Serialize, Deserialize)]
pub struct Header<Weights = Vec<f32>, Degrees = Vec<u32>> {
    pub identity: u64,
    pub rows: f64,
    pub weights: Weights,
    pub columns: Vec<Described>,
    pub links: Vec<StoredLink<Degrees>>,
    pub coverage: Coverage,
    /// A number for the block that each row was in, if only some blocks were read.
    pub blocks: Option<Degrees>,
}

/// Enough of a column to find it again, in the same table or in a restored one.
#[derive(Clone, Serialize, Deserialize)]
pub struct Described {
    pub number: i16,
    pub name: String,
    pub type_id: u32,
    pub type_name: String,
    /// The transaction that had last changed its definition.
    pub version: u32,
    pub distinct: f64,
    pub collation: u32,
    /// A hash of the labels and fields of the enums and composites in its type.
    pub type_definition: u64,
}

/// Its partner is the one at the same place in the entry's `partners`.
#[derive(Serialize, Deserialize)]
pub struct StoredLink<Degrees = Vec<u32>> {
    pub partner_identity: u64,
    /// (own column, the partner's, that one's name)
    pub columns: Vec<(i16, i16, String)>,
    pub fingerprint: u64,
    pub degrees: Degrees,
}

/// A stretch of the bytes after the directory.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Part {
    start: u32,
    pub length: u32,
    checksum: [u8; 8],
}

#[derive(Serialize, Deserialize)]
pub struct Directory {
    pub stored_rows: usize,
    /// The weights' part is empty if all are 1.
    pub header: Header<Part, Part>,
    pub layouts: Vec<Layout<Part>>,
}

/// A synopsis with every part in memory.
pub struct Whole {
    pub header: Header,
    pub layouts: Vec<Layout<Vec<u8>>>,
}

/// As much of a range of the stored bytes as there is.
pub type Source = Rc<dyn Fn(Range<usize>) -> Option<Vec<u8>>>;

pub struct Reader {
    source: Source,
    /// Where the parts start.
    start: usize,
    /// The memory that the source holds.
    pub held_bytes: usize,
}

impl Described {
    pub fn of(relation: &Relation, attribute: &Attribute, distinct: f64) -> Self {
        let type_id = datum::base_type(attribute.type_id);
        Self {
            number: attribute.number,
            name: attribute.name.clone(),
            type_id: type_id.to_u32(),
            type_name: datum::type_name(type_id),
            version: relation.attribute_version(attribute.number),
            distinct,
            collation: attribute.collation.to_u32(),
            type_definition: Kind::new(type_id, attribute.collation).definition(),
        }
    }
}

impl<W, D> Header<W, D> {
    /// The same header with its lists somewhere else.
    fn moved<V, E>(&self, weights: V, mut degrees: impl FnMut(&D) -> Option<E>) -> Option<Header<V, E>> {
        let link = |link: &StoredLink<D>| {
            let StoredLink { partner_identity, fingerprint, .. } = *link;
            Some(StoredLink {
                partner_identity,
                fingerprint,
                columns: link.columns.clone(),
                degrees: degrees(&link.degrees)?,
            })
        };
        let links = self.links.iter().map(link).collect::<Option<_>>()?;
        let blocks = match &self.blocks {
            Some(blocks) => Some(degrees(blocks)?),
            None => None,
        };
        let Self { identity, rows, coverage, .. } = *self;
        Some(Header { identity, rows, weights, columns: self.columns.clone(), links, coverage, blocks })
    }
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    let (words, rest) = bytes.as_chunks();
    let last = (!rest.is_empty()).then(|| rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)));
    words.iter().map(|&word| u64::from_be_bytes(word)).chain(last).fold(bytes.len() as u64, mix).to_le_bytes()
}

fn is_count(count: f64) -> bool {
    (0.0..1e18).contains(&count)
}

fn are_weights(weights: &[f32]) -> bool {
    weights.iter().fold(true, |all, weight| all & (0.99..1e18).contains(weight))
}

/// `columns` are from `pack_column`.
pub fn encode(header: &Header, columns: &[Vec<u8>]) -> Vec<u8> {
    let layouts = columns.iter().map(|packed| postcard::from_bytes(packed).ok()).collect::<Option<Vec<_>>>();
    layouts.and_then(|layouts| encode_parts(header, &layouts)).unwrap_or_default()
}

/// Nothing if it would pass 4 GB.
fn encode_parts(header: &Header, layouts: &[Layout<Vec<u8>>]) -> Option<Vec<u8>> {
    let mut parts = Vec::new();
    let mut add = |bytes: &[u8]| {
        let (start, length) = (parts.len().try_into().ok()?, bytes.len().try_into().ok()?);
        parts.extend_from_slice(bytes);
        Some(Part { start, length, checksum: checksum(bytes) })
    };
    let is_weighted = header.weights.iter().any(|&weight| weight != 1.0);
    let weights: Vec<u8> =
        header.weights.iter().filter(|_| is_weighted).flat_map(|weight| weight.to_le_bytes()).collect();
    let directory = Directory {
        stored_rows: header.weights.len(),
        header: header.moved(add(&weights)?, |degrees| add(&Packed::new(degrees).to_bytes()))?,
        layouts: layouts.iter().map(|layout| layout.moved(|bytes| add(bytes))).collect::<Option<_>>()?,
    };
    let directory = postcard::to_stdvec(&directory).ok()?;
    let length = u32::try_from(directory.len()).ok()?.to_le_bytes();
    Some([&MARK[..], &[VERSION], &checksum(&directory), &length, &directory, &parts].concat())
}

/// The same synopsis with other links; nothing if it cannot be read.
pub fn relink(data: &[u8], edit: impl FnOnce(&mut Vec<StoredLink>)) -> Option<Vec<u8>> {
    let mut whole = Whole::decode(data)?;
    edit(&mut whole.header.links);
    whole.encode()
}

impl Whole {
    pub fn decode(data: &[u8]) -> Option<Self> {
        let (directory, reader) = open(held(data.to_vec()), data.len()).ok()?;
        Self::read(&directory, &reader)
    }

    fn read(directory: &Directory, reader: &Reader) -> Option<Self> {
        let degrees = |part: &Part| Some(reader.numbers(*part, directory.stored_rows)?.to_vec());
        let layout = |layout: &Layout<Part>| layout.moved(|part| reader.read(*part));
        Some(Self {
            header: directory.header.moved(directory.weights(reader)?, degrees)?,
            layouts: directory.layouts.iter().map(layout).collect::<Option<_>>()?,
        })
    }

    pub fn encode(&self) -> Option<Vec<u8>> {
        encode_parts(&self.header, &self.layouts)
    }
}

fn held(bytes: Vec<u8>) -> Source {
    Rc::new(move |range| Some(bytes.get(range.start..range.end.min(bytes.len()))?.to_vec()))
}

/// The directory of a synopsis of `length` bytes, or what is wrong with it.
pub fn open(source: Source, length: usize) -> Result<(Directory, Reader), String> {
    let first = source(0..FIRST_READ_BYTES).ok_or(DAMAGED)?;
    let opened = match *first.strip_prefix(MARK).and_then(<[u8]>::first).ok_or(DAMAGED)? {
        VERSION => open_directory(source, first, length),
        first::VERSION => source(0..length).and_then(|bytes| first::decode(&bytes)?.encode()).and_then(|bytes| {
            let (directory, reader) = open_directory(held(bytes.clone()), bytes.clone(), bytes.len())?;
            Some((directory, Reader { held_bytes: bytes.len(), ..reader }))
        }),
        0 => None,
        version => return Err(format!("has format {version}, and this release reads up to {VERSION}")),
    };
    opened.ok_or_else(|| DAMAGED.to_owned())
}

fn open_directory(source: Source, first: Vec<u8>, length: usize) -> Option<(Directory, Reader)> {
    let (sum, rest) = first.get(MARK.len() + 1..)?.split_first_chunk()?;
    let start = PREAMBLE_BYTES + u32::from_le_bytes(*rest.first_chunk()?) as usize;
    let bytes =
        first.get(PREAMBLE_BYTES..start).map(Cow::from).or_else(|| source(PREAMBLE_BYTES..start).map(Cow::from))?;
    let directory: Directory = postcard::from_bytes(Some(&bytes).filter(|bytes| checksum(bytes) == *sum)?).ok()?;
    if !directory.is_sound(length) {
        return None;
    }
    if first.len() < length {
        return Some((directory, Reader { source, start, held_bytes: 0 }));
    }
    let reader = Reader { source: held(first), start, held_bytes: length };
    (length > FIRST_READ_BYTES || Whole::read(&directory, &reader).is_some()).then_some((directory, reader))
}

impl Directory {
    fn is_sound(&self, length: usize) -> bool {
        /// The largest value of `pg_cardest.sample_rows`.
        const MAX_STORED_ROWS: usize = 1_000_000;
        let Header { rows, columns, coverage, .. } = &self.header;
        is_count(*rows)
            && self.stored_rows as f64 <= *rows
            && self.stored_rows <= MAX_STORED_ROWS.max(length)
            && columns.len() == self.layouts.len()
            && columns.iter().all(|column| is_count(column.distinct))
            && columns.is_sorted_by(|a, b| a.number < b.number)
            && (f64::EPSILON..=1.0).contains(&coverage.share)
            && is_count(coverage.design_effect)
            && is_count(coverage.rows_error)
    }

    pub fn weights(&self, reader: &Reader) -> Option<Vec<f32>> {
        let weights: Vec<f32> = match reader.read(self.header.weights)?.as_chunks() {
            ([], _) => vec![1.0; self.stored_rows],
            (chunks, _) => chunks.iter().map(|&chunk| f32::from_le_bytes(chunk)).collect(),
        };
        (weights.len() == self.stored_rows && are_weights(&weights)).then_some(weights)
    }
}

impl Reader {
    /// Nothing if the part is damaged, or the synopsis has been replaced.
    pub fn read(&self, part: Part) -> Option<Vec<u8>> {
        let start = self.start + part.start as usize;
        let bytes = if part.length == 0 { Vec::new() } else { (self.source)(start..start + part.length as usize)? };
        (checksum(&bytes) == part.checksum).then_some(bytes)
    }

    pub fn numbers(&self, part: Part, count: usize) -> Option<Packed> {
        Packed::from_bytes(&self.read(part)?, count)
    }
}

#[cfg(test)]
mod tests {
    use super::column::{Flat, Values};
    use super::*;

    pub fn mutated(bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
        let (mut bytes, place) = (bytes.to_vec(), random.usize(..bytes.len()));
        match random.u8(..3) {
            0 => bytes[place] ^= random.u8(1..),
            1 => bytes.truncate(place),
            _ => bytes.insert(place, !bytes[place]),
        }
        bytes
    }

    fn example() -> Vec<u8> {
        let (name, type_name) = ("a".to_owned(), "text".to_owned());
        let column = Described {
            number: 1,
            name,
            type_id: 25,
            type_name,
            version: 7,
            distinct: 2.0,
            collation: 0,
            type_definition: 0,
        };
        let link = StoredLink {
            partner_identity: 1,
            columns: vec![(1, 1, "a".into())],
            fingerprint: 9,
            degrees: vec![400, 1, 0],
        };
        let (weights, coverage, blocks) = (vec![2.0; 3], Coverage::default(), Some(vec![1, 1, 2]));
        let columns = (1..=3).map(|number| Described { number, ..column.clone() }).collect();
        let header = Header { identity: 1, rows: 6.0, weights, columns, links: vec![link], coverage, blocks };
        let flat =
            |values| Layout::Flat(Flat { codes: vec![0, 1, 2], size: 2, repeats: vec![1], series: None, values });
        let layouts = [
            Layout::Written { contents: vec![1, 2, 3], is_checked: true },
            flat(Values::Words { least: -5, low: vec![0, 4], high: Vec::new() }),
            flat(Values::Bytes { ends: vec![1, 3], bytes: b"abc".to_vec(), is_compressed: false }),
        ];
        encode_parts(&header, &layouts).unwrap()
    }

    #[test]
    fn any_damage_is_found() {
        let (bytes, mut random) = (example(), fastrand::Rng::with_seed(1));
        assert_eq!(Whole::decode(&bytes).unwrap().header.links[0].degrees, [400, 1, 0]);
        assert!((0..20_000).all(|_| Whole::decode(&mutated(&bytes, &mut random)).is_none()));
        assert_eq!(open(held(b"PGCE\x03".to_vec()), 5).err().unwrap(), "has format 3, and this release reads up to 2");
    }

    /// Every later release must read these bytes; never make them again.
    #[test]
    fn format_2_is_read() {
        let digits = concat!(
            "5047434502db089c8f8f25a124dd00000003010000000000001840000c5273cf2a87ddfdb3030201611904746578740700000000",
            "00000040000004016119047465787407000000000000004000000601611904746578740700000000000000400000010101020201",
            "61090c060329aa0f68ea14fe000000000000f03f000000000000f03f00000000000000000112038f7a0947bbe93083030015038c",
            "1b081efc08315101011803d29f0d626705eefd0201010000091b029d13044eeaaa73bc1d000000000000000000011d03d29f0d62",
            "6705eefd02010100012002ec0979aa9b918b3d2203524a1ee9f605543c0000000040000000400000004090010100000001010201",
            "020300010200040001020103616263",
        );
        let byte = |place| u8::from_str_radix(&digits[place..place + 2], 16).unwrap();
        let stored = Whole::decode(&(0..digits.len()).step_by(2).map(byte).collect::<Vec<_>>()).unwrap();
        assert_eq!(stored.encode().unwrap(), example());
    }

    /// Mutates what lies behind the checksum, so that the decoder itself meets it.
    #[test]
    fn what_decodes_is_safe_to_index() {
        let (bytes, mut random) = (example(), fastrand::Rng::with_seed(2));
        let start = open(held(bytes.clone()), bytes.len()).unwrap().1.start;
        let decoded = (0..5000).filter_map(|_| {
            let directory = mutated(&bytes[PREAMBLE_BYTES..start], &mut random);
            let length = (directory.len() as u32).to_le_bytes();
            Whole::decode(
                &[&MARK[..], &[VERSION], &checksum(&directory), &length, &directory, &bytes[start..]].concat(),
            )
        });
        let is_safe = |Whole { header, layouts }: &Whole| {
            header.links.iter().all(|link| link.degrees.len() == header.weights.len())
                && header.rows.is_finite()
                && header.columns.len() == layouts.len()
        };
        assert!(decoded.inspect(|whole| assert!(is_safe(whole))).count() > 100);
    }
}
