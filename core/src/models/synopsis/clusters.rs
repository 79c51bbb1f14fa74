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
use crate::data::sample::sightings::{Sighting, sight};
use crate::data::sample::species::Sightings;
use crate::data::sample::{Blocks, Sample};
use crate::data::tree::SideKind;
use crate::data::value::mix;

/// Clusters are allowed for if they hide, for this share of the groups, that those were met only once.
const HIDDEN_SHARE: f64 = 0.03;
/// A table that has stored the partners of this share of the rows leaves out too few to matter.
const NEARLY_ALL: f64 = 0.8;

#[derive(Clone, Copy)]
pub struct Limits {
    /// There can be no more groups than this.
    pub possible: f64,
    /// Groups are numbered below this, or else it is zero.
    pub dense: usize,
}

/// The sightings of groups, each in one cluster.
pub struct Cells {
    rows: Vec<Sighting>,
    /// The first sighting of each cell, under its group's number.
    firsts: Vec<Sighting>,
    limits: Limits,
}

impl Cells {
    /// Nothing if the clusters make no difference to `sightings`, which are those of `rows`.
    pub fn new(rows: &[Sighting], clusters: &[u32], sightings: &Sightings, limits: Limits) -> Option<Self> {
        let mut known = FxHashSet::with_capacity_and_hasher(rows.len(), Default::default());
        let cell = |(row, &cluster): (&Sighting, &u32)| Sighting { group: mix(row.group, cluster.into()), ..*row };
        let cells: Vec<Sighting> = rows.iter().zip(clusters).map(cell).collect();
        let is_first = |(_, cell): &(&Sighting, &Sighting)| cell.outcome > 0.0 && known.insert(cell.group);
        let firsts: Vec<Sighting> = rows.iter().zip(&cells).filter(is_first).map(|(row, _)| *row).collect();
        let hidden = sight(firsts.iter().copied(), limits.dense).seen_once() - sightings.seen_once();
        (hidden > HIDDEN_SHARE * sightings.seen).then_some(Self { rows: cells, firsts, limits })
    }

    /// The groups that `all` cells make up.
    pub fn groups(&self, all: Measured) -> Measured {
        let seen = total(&self.firsts);
        let among = |cells: f64| {
            let scale = ratio(cells, seen) as f32;
            let scaled = |first: &Sighting| Sighting { weight: (first.weight * scale).max(1.0), ..*first };
            sight(self.firsts.iter().map(scaled), self.limits.dense).extrapolate(self.limits.possible)
        };
        Measured { rows: among(all.rows).rows, low: among(all.low).low, high: among(all.high).high }
    }
}

fn total(rows: &[Sighting]) -> f64 {
    rows.iter().map(|row| f64::from(row.weight * row.outcome.min(1.0))).sum()
}

/// The groups among `rows`, which come from the sample's rows at `places` and have these `sightings`.
pub fn in_table(sample: &Sample, rows: &[Sighting], places: &[u32], sightings: &Sightings, limits: Limits) -> Measured {
    let is_old = |place: u32| (place as usize) < sample.first_new_row;
    if sample.is_complete() || places.iter().all(|&place| is_old(place)) {
        let direct = sightings.extrapolate(limits.possible);
        let by_blocks = |blocks: &Blocks| {
            let numbers = blocks.numbers()?.gather(places, 0);
            Some(in_blocks(&Cells::new(rows, &numbers, sightings, limits)?, rows, &numbers, blocks.share, direct))
        };
        return sample.blocks.as_deref().and_then(by_blocks).unwrap_or(direct);
    }
    // New rows are read far more densely than the old were stored, and their repeats say nothing of those.
    let [(old, old_places), (new, _)]: [(Vec<Sighting>, Vec<u32>); 2] =
        [true, false].map(|wanted| rows.iter().zip(places).filter(|(_, place)| is_old(**place) == wanted).unzip());
    let [of_old, of_new] = [&old, &new].map(|rows| sight(rows.iter().copied(), limits.dense));
    let (old, new) = (in_table(sample, &old, &old_places, &of_old, limits), of_new.extrapolate(limits.possible));
    // For each old group that was seen on both sides, new rows have met as many more as were not stored.
    let strangers = (sightings.seen - of_old.seen).max(0.0);
    let unstored = (of_new.seen - strangers).max(0.0) * (ratio(old.rows, of_old.seen) - 1.0).max(0.0);
    let fresh = (strangers - unstored).max(0.0) * ratio(new.rows, of_new.seen);
    let rows = (old.rows + fresh).min(limits.possible).max(sightings.seen);
    let high = old.high + new.high - (of_new.seen - strangers).max(0.0);
    Measured { rows, low: old.low.max(new.low).min(rows), high: high.min(1.1 * limits.possible).max(rows) }
}

/// `direct` is the count that takes no heed of the blocks, which are this `share` of the table's.
fn in_blocks(cells: &Cells, rows: &[Sighting], blocks: &[u32], share: f64, direct: Measured) -> Measured {
    // Within the blocks that were read, rows were drawn one by one.
    let count = |rows: &mut dyn Iterator<Item = Sighting>| {
        let within = rows.map(|row| Sighting { weight: (row.weight * share as f32).max(1.0), ..row });
        let Measured { rows, low, high } = sight(within, 0).extrapolate(f64::INFINITY);
        Measured { rows: rows / share, low: low / share, high: high / share }
    };
    let all = count(&mut cells.rows.iter().copied());
    let filled = count(&mut rows.iter().zip(blocks).map(|(row, &block)| Sighting { group: block.into(), ..*row })).rows;
    // Blocks are read at even steps, so a long run of one group is seen once and yet is not rare. There are no
    // more groups than runs, and those begin as often between blocks as they do within one.
    let runs = |begun: f64| ratio(begun, total(rows) - filled) * total(rows);
    let groups = cells.groups(all);
    // Few runs begin within the blocks that were read, and their count is as uncertain as any small count.
    let begun = (all.low - filled).max(0.0);
    let fewest_runs = runs(begun * (-2.0 / (begun * share).max(1.0).sqrt()).exp()).max(direct.low);
    let rows = groups.rows.min(runs(all.rows - filled)).max(direct.rows);
    Measured { rows, low: (rows * groups.relative().0).min(fewest_runs), high: groups.high.max(rows) }
}

/// The groups among `rows`, if those that come from one of the root's stored rows, at `places`, repeat many a group.
pub fn in_root_rows(
    sample: &Sample,
    rows: &[Sighting],
    places: &[u32],
    sightings: &Sightings,
    limits: Limits,
) -> Option<Measured> {
    let has_repeats = places.windows(2).any(|pair| pair[0] == pair[1]);
    let cells = (has_repeats && !sample.is_complete()).then(|| Cells::new(rows, places, sightings, limits))??;
    // The cells of the stored rows are counted first, and each stands for as many as its row does.
    let own_weights = || cells.rows.iter().zip(places).map(|(row, &place)| (row, sample.weights[place as usize]));
    let within = own_weights().map(|(row, own)| Sighting { weight: (row.weight / own).max(1.0), ..*row });
    let stored = sight(within, 0).extrapolate(f64::INFINITY);
    let (mut known, mut weight) = (FxHashSet::default(), 0.0);
    for (_, own) in own_weights().filter(|(row, _)| row.outcome > 0.0 && known.insert(row.group)) {
        weight += f64::from(own);
    }
    let mean = ratio(weight, known.len() as f64);
    Some(cells.groups(Measured { rows: stored.rows * mean, low: stored.low * mean, high: stored.high * mean }))
}

/// Of the root's look-ups that lead to `keys`, the one that most often finds a row which is not stored.
pub fn thinnest_lookup<'n>(root: &'n Node, keys: &[ColumnId]) -> Option<&'n Edge> {
    fn is_lookup(edge: &Edge, holders: &[SourceId]) -> bool {
        let mut further = edge.child.edges.iter().filter(|edge| edge.child.holds_any(holders));
        matches!(edge.kind, None | Some(SideKind::Left))
            && edge.pairing.child_unique
            && further.all(|edge| is_lookup(edge, holders))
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
