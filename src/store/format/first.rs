//! Format 1, which release 0.1.0 wrote: the mark, the version and a checksum, then a compressed header
//! and each column as `Layout::Written` has it.

use serde::Deserialize;

use super::column::{Layout, unpack};
use super::{Described, Header, MARK, StoredLink, Whole, checksum};

pub const VERSION: u8 = 1;

#[derive(Deserialize)]
struct FirstHeader {
    identity: u64,
    rows: f64,
    weights: Vec<f32>,
    columns: Vec<FirstDescribed>,
    links: Vec<StoredLink>,
}

#[derive(Deserialize)]
struct FirstDescribed {
    number: i16,
    name: String,
    type_id: u32,
    type_name: String,
    version: u32,
    distinct: f64,
}

/// What it holds is checked when it is opened in today's format.
pub fn decode(bytes: &[u8]) -> Option<Whole> {
    let (_, body) = bytes.get(MARK.len() + 1..)?.split_first_chunk().filter(|(sum, body)| **sum == checksum(body))?;
    let (header, contents): (&[u8], Vec<&[u8]>) = postcard::from_bytes(body).ok()?;
    let FirstHeader { identity, rows, weights, columns, links } = unpack(header)?;
    let describe = |FirstDescribed { number, name, type_id, type_name, version, distinct }| Described {
        number,
        name,
        type_id,
        type_name,
        version,
        distinct,
        collation: 0,
        type_definition: 0,
    };
    let columns = columns.into_iter().map(describe).collect();
    let written = |contents: &[u8]| Layout::Written { contents: contents.to_vec(), is_checked: true };
    links.iter().all(|link| link.degrees.len() == weights.len()).then(|| Whole {
        header: Header { identity, rows, weights, columns, links, coverage: Default::default(), blocks: None },
        layouts: contents.into_iter().map(written).collect(),
    })
}
