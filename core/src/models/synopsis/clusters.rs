//! Rows do not always come into a sample one by one. Those of a block come together when only some blocks are
//! read, and those that refer to one row of a sampled table are joined only if that row is stored. A group that
//! lies within such a cluster is seen again too often, and so there seem to be few groups. The count is then taken
//! in two steps: of the cells, each a group's part in one cluster, and then of the groups that the cells make up.

use rustc_hash::FxHashSet;

use super::graph::{Edge, Node};
use super::tuples::sources_of;
use crate::data::column::ratio;
use crate::data::measured::Measured;
use crate::data::predicate::{ColumnId, SourceId};
use crate::data::sample::Blocks;
use crate::data::sample::sightings::{Sighting, sight};
use crate::data::sample::species::Sightings;
use crate::data::value::mix;

/// Clusters are allowed for if they hide, for this share of the groups, that those were met only once.
const HIDDEN_SHARE: f64 = 0.03;
/// A table that has stored the partners of this share of the rows leaves out too few to matter.
const NEARLY_ALL: f64 = 0.8;

/// The sightings of groups, each in one cluster.
pub struct Cells {
    rows: Vec<Sighting>,
    /// The first sighting of each cell, under its group's number.
    firsts: Vec<Sighting>,
}

impl Cells {
    /// Nothing if the clusters make no difference to `sightings`, which are those of `rows`.
    pub fn new(rows: &[Sighting], clusters: &[u32], sightings: &Sightings, dense: usize) -> Option<Self> {
        let mut known = FxHashSet::with_capacity_and_hasher(rows.len(), Default::default());
        let cell = |(row, &cluster): (&Sighting, &u32)| Sighting { group: mix(row.group, cluster.into()), ..*row };
        let cells: Vec<Sighting> = rows.iter().zip(clusters).map(cell).collect();
        let is_first = |(_, cell): &(&Sighting, &Sighting)| cell.outcome > 0.0 && known.insert(cell.group);
        let firsts: Vec<Sighting> = rows.iter().zip(&cells).filter(is_first).map(|(row, _)| *row).collect();
        let hidden = sight(firsts.iter().copied(), dense).seen_once() - sightings.seen_once();
        (hidden > HIDDEN_SHARE * sightings.seen).then_some(Self { rows: cells, firsts })
    }

    /// All the cells, if the clusters are these blocks. Within those that were read, rows were drawn one by one.
    pub fn in_all(&self, blocks: &Blocks) -> Measured {
        let within = |row: &Sighting| Sighting { weight: (row.weight * blocks.share as f32).max(1.0), ..*row };
        let Measured { rows, low, high } = sight(self.rows.iter().map(within), 0).extrapolate(f64::INFINITY);
        Measured { rows: rows / blocks.share, low: low / blocks.share, high: high / blocks.share }
    }

    /// The groups that `all` cells make up, when there can be no more than `possible`.
    pub fn groups(&self, all: Measured, possible: f64, dense: usize) -> Measured {
        let seen: f64 = self.firsts.iter().map(|first| f64::from(first.outcome.min(1.0))).sum();
        let among = |cells: f64| {
            let weight = ratio(cells, seen).max(1.0) as f32;
            sight(self.firsts.iter().map(|first| Sighting { weight, ..*first }), dense).extrapolate(possible)
        };
        Measured { rows: among(all.rows).rows, low: among(all.low).low, high: among(all.high).high }
    }
}

/// The block of each of these stored rows. A row that is newer than the synopsis has one to itself.
pub fn blocks_of(blocks: &Blocks, rows: &[u32]) -> Option<Vec<u32>> {
    let numbers = blocks.numbers()?;
    Some(
        rows.iter().map(|&row| if (row as usize) < numbers.len() { numbers.get(row as usize) } else { !row }).collect(),
    )
}

/// Of the root's look-ups that lead to `keys`, the one that most often finds a row which is not stored.
pub fn thinnest_lookup<'n>(root: &'n Node, keys: &[ColumnId]) -> Option<&'n Edge> {
    fn is_lookup(edge: &Edge, holders: &[SourceId]) -> bool {
        let mut further = edge.child.edges.iter().filter(|edge| edge.child.holds_any(holders));
        edge.kind.is_none() && edge.pairing.child_unique && further.all(|edge| is_lookup(edge, holders))
    }
    let holders = sources_of(keys);
    let stored_share = |edge: &Edge| {
        let keys = edge.pairing.parent_keys.to_vec();
        let total = |numbers: Vec<f32>| f64::from(numbers.iter().sum::<f32>());
        1.0 - ratio(
            total(edge.pairing.by_class(&keys, |key| key.unseen())),
            total(edge.pairing.by_class(&keys, |key| key.rows)),
        )
    };
    let edges = root.edges.iter().filter(|edge| {
        edge.pairing.has_unseen
            && !edge.pairing.columns.is_empty()
            && edge.child.holds_any(&holders)
            && is_lookup(edge, &holders)
    });
    let shares = edges.map(|edge| (stored_share(edge), edge)).filter(|(share, _)| *share < NEARLY_ALL);
    shares.min_by(|(a, _), (b, _)| a.total_cmp(b)).map(|(_, edge)| edge)
}

/// The keys, with the columns that a look-up goes by in place of those that it finds.
pub fn keys_before(root: &Node, edge: &Edge, keys: &[ColumnId]) -> Vec<ColumnId> {
    let mut before: Vec<ColumnId> = keys.iter().copied().filter(|key| !edge.child.holds_any(&[key.source])).collect();
    before.extend(edge.pairing.columns.iter().map(|&(number, _)| ColumnId { source: root.source, number }));
    before.sort_unstable();
    before.dedup();
    before
}
