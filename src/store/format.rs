//! The stored form of a synopsis: a mark, a version, a checksum, then the header and each column,
//! packed apart so that a query unpacks only the columns that it uses. A change to any struct here
//! needs a new `VERSION`, and the old one must still be read.

use miniz_oxide::{deflate, inflate};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use cardest_core::data::value::mix;
use cardest_core::formula::series::Series;

const MARK: &[u8; 4] = b"PGCE";
const VERSION: u8 = 1;
const MAX_UNPACKED: usize = 1 << 30;
const COMPRESSION_LEVEL: u8 = 3;
pub const DAMAGED: &str = "is damaged";

#[derive(Serialize, Deserialize)]
pub struct Header {
    pub identity: u64,
    pub rows: f64,
    pub weights: Vec<f32>,
    pub columns: Vec<Described>,
    pub links: Vec<StoredLink>,
}

/// Enough of a column to find it again, in the same table or in a restored one.
#[derive(Serialize, Deserialize)]
pub struct Described {
    pub number: i16,
    pub name: String,
    pub type_id: u32,
    pub type_name: String,
    /// The transaction that had last changed its definition.
    pub version: u32,
    pub distinct: f64,
}

/// Its partner is the one at the same place in the row's `partners`, which a dump carries by name.
#[derive(Serialize, Deserialize)]
pub struct StoredLink {
    pub partner_identity: u64,
    /// (own column, the partner's, that one's name)
    pub columns: Vec<(i16, i16, String)>,
    pub fingerprint: u64,
    pub degrees: Vec<u32>,
}

#[derive(Serialize, Deserialize)]
pub struct Contents {
    pub dictionary: Dictionary,
    /// One for each stored row; past the dictionary come NULL and too wide.
    pub codes: Vec<u32>,
    /// Of the values' ids, which change if the text no longer means what it did.
    pub check: u64,
    pub series: Option<Series>,
}

/// No form here is trusted as a datum: every word is a valid value, and text goes through the type's input function.
#[derive(Serialize, Deserialize)]
pub enum Dictionary {
    /// Machine words, each as its difference from the one before.
    Steps(Vec<i64>),
    Texts(Vec<String>),
}

pub fn pack(part: &impl Serialize) -> Vec<u8> {
    deflate::compress_to_vec_zlib(&postcard::to_stdvec(part).unwrap_or_default(), COMPRESSION_LEVEL)
}

fn unpack<T: DeserializeOwned>(packed: &[u8]) -> Option<T> {
    postcard::from_bytes(&inflate::decompress_to_vec_zlib_with_limit(packed, MAX_UNPACKED).ok()?).ok()
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    let word = |chunk: &[u8]| chunk.iter().fold(0, |word, &byte| word << 8 | u64::from(byte));
    bytes.chunks(8).map(word).fold(bytes.len() as u64, mix).to_le_bytes()
}

pub fn encode(header: &Header, packed_columns: &[Vec<u8>]) -> Vec<u8> {
    let body = postcard::to_stdvec(&(pack(header), packed_columns)).unwrap_or_default();
    [&MARK[..], &[VERSION], &checksum(&body), &body].concat()
}

/// The header and the packed columns, or what is wrong with the synopsis.
pub fn decode(bytes: &[u8]) -> Result<(Header, Vec<Vec<u8>>), String> {
    let (&version, rest) = bytes.strip_prefix(MARK).and_then(<[u8]>::split_first).ok_or(DAMAGED)?;
    if version > VERSION {
        return Err(format!("has format {version}, and this release reads up to {VERSION}"));
    }
    let (_, body) =
        rest.split_at_checked(8).filter(|(sum, body)| *sum == checksum(body) && version == VERSION).ok_or(DAMAGED)?;
    decode_body(body).ok_or_else(|| DAMAGED.to_owned())
}

fn decode_body(body: &[u8]) -> Option<(Header, Vec<Vec<u8>>)> {
    let (header, columns): (&[u8], Vec<&[u8]>) = postcard::from_bytes(body).ok()?;
    let header: Header = unpack(header)?;
    let (stored, is_count) = (header.weights.len(), |count: f64| (0.0..1e18).contains(&count));
    let is_sound = is_count(header.rows)
        && stored as f64 <= header.rows
        && header.weights.iter().all(|&weight| is_count(f64::from(weight) - 0.99))
        && header.columns.len() == columns.len()
        && header.columns.iter().all(|column| is_count(column.distinct))
        && header.links.iter().all(|link| link.degrees.len() == stored);
    is_sound.then(|| (header, columns.into_iter().map(<[u8]>::to_vec).collect()))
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
    use super::*;

    fn parts() -> (Header, Contents) {
        let column =
            Described { number: 1, name: "a".into(), type_id: 25, type_name: "text".into(), version: 7, distinct: 2.0 };
        let link = StoredLink {
            partner_identity: 1,
            columns: vec![(1, 1, "a".into())],
            fingerprint: 9,
            degrees: vec![4, 1, 0],
        };
        let dictionary = Dictionary::Texts(vec!["x".into(), "y".into()]);
        let contents = Contents { dictionary, codes: vec![0, 1, 2], check: 3, series: Some(Series::new(0.0, 1.0, 2)) };
        (Header { identity: 1, rows: 6.0, weights: vec![2.0; 3], columns: vec![column], links: vec![link] }, contents)
    }

    fn mutated(bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
        let (mut bytes, place) = (bytes.to_vec(), random.usize(..bytes.len()));
        match random.u8(..3) {
            0 => bytes[place] ^= random.u8(1..),
            1 => bytes.truncate(place),
            _ => bytes.insert(place, random.u8(..)),
        }
        bytes
    }

    #[test]
    fn any_damage_is_found() {
        let (header, contents) = parts();
        let bytes = encode(&header, &[pack(&contents)]);
        assert_eq!(Contents::decode(&decode(&bytes).unwrap().1[0], 3).unwrap().codes, [0, 1, 2]);
        let mut random = fastrand::Rng::with_seed(1);
        assert!((0..20_000).all(|_| decode(&mutated(&bytes, &mut random)).is_err()));
        assert_eq!(decode(b"PGCE\x02").err().unwrap(), "has format 2, and this release reads up to 1");
    }

    /// Mutates what lies behind the checksums, so that the decoders themselves meet it.
    #[test]
    fn what_decodes_is_safe_to_index() {
        let (header, contents) = parts();
        let (header, contents) = (postcard::to_stdvec(&header).unwrap(), postcard::to_stdvec(&contents).unwrap());
        let mut random = fastrand::Rng::with_seed(2);
        let mut packed = |bytes: &[u8]| deflate::compress_to_vec_zlib(&mutated(bytes, &mut random), 0);
        for _ in 0..5000 {
            let body = postcard::to_stdvec(&(packed(&header), [[0u8].to_vec()].to_vec())).unwrap();
            if let Some((header, _)) = decode_body(&body) {
                assert!(
                    header.links.iter().all(|link| link.degrees.len() == header.weights.len())
                        && header.rows.is_finite()
                );
            }
            assert!(Contents::decode(&packed(&contents), 3).is_none_or(|contents| contents.codes.len() == 3));
        }
    }
}
