//! The second scan: the sample, and the series of the real rows.

use std::borrow::Cow;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::census::{Census, CountedColumn};
use super::density::{self, Density};
use super::member::{Edge, Member};
use crate::pg::datum::Kind;
use crate::store::scan::{self, Cell, HeapRow, Kept, MAX_WIDTH, key_hash, row_hash};
use crate::store::{format, settings};
use cardest_core::data::sample::draw::{Coverage, Importance, KeyCounts, KeyRole, Reservoir, calibrate, design_effect};
use cardest_core::data::value::{mix, unit_interval};

/// The share of a sample that may go to the rows which other samples refer to.
const GUEST_SHARE: f64 = 0.5;
/// A column whose different values would take more than this for each stored row keeps only narrow ones.
const COLUMN_BYTES_PER_ROW: f64 = 256.0;
const NARROW_WIDTH: usize = 128;
/// The budget goes by a value's width, so one that is stored as far longer a text counts as too wide.
const TEXT_FACTOR: usize = 4;
const TEXT_SLACK: usize = 192;
/// The allocator's overhead and the bookkeeping, for a stored row, each of its keys, and each copied value.
const ROW_BYTES: usize = 256;
const KEY_BYTES: usize = 32;
const COPY_BYTES: usize = 48;
const OCCURRENCE_BUCKETS: usize = 1 << 15;
const MIN_ROWS: usize = 100;

/// The rows of a sample, as joins see them.
pub struct KeyedRows {
    pub weights: Vec<f32>,
    /// For each of the table's keys, its hash in each stored row; empty if it cannot be read.
    pub keys: Vec<Vec<Option<u64>>>,
}

pub struct Drawn {
    pub rows: KeyedRows,
    pub contents: Contents,
}

/// What is stored of a sample, and joins have no use for.
pub struct Contents {
    pub coverage: Coverage,
    pub blocks: Option<Vec<u32>>,
    pub columns: Vec<Vec<u8>>,
}

struct KeptRow {
    cells: Box<[Kept]>,
    keys: Box<[Option<u64>]>,
    block: u32,
}

/// What the draws of a batch's tables go by.
pub struct Counts<'a> {
    pub members: &'a [Member],
    pub censuses: &'a [Census],
}

impl Counts<'_> {
    /// A table comes after those that look up its rows, so that it can store the rows that they refer to.
    pub fn order(&self) -> Vec<usize> {
        let mut waiting: Vec<usize> = (0..self.members.len()).collect();
        let mut order = Vec::new();
        while !waiting.is_empty() {
            let is_ready =
                |&place: &usize| self.referrers(place).all(|edge| waiting.binary_search(&edge.partner).is_err());
            order.push(waiting.remove(waiting.iter().position(is_ready).unwrap_or(0)));
        }
        order
    }

    /// The edges by which other tables look up one row of this one. Between two unique keys, the smaller table does.
    fn referrers(&self, place: usize) -> impl Iterator<Item = &Edge> {
        self.members[place].edges.iter().filter(move |edge| {
            let (own, other) = (&self.censuses[place], &self.censuses[edge.partner]);
            let is_smaller = (other.rows, edge.partner) < (own.rows, place);
            edge.partner != place
                && own.keys[edge.key].is_unique()
                && (is_smaller || !other.keys[edge.partner_key].is_unique())
        })
    }

    /// For each own key, the hashes that other samples refer to most often for their size.
    fn guests(&self, place: usize, samples: &[Option<KeyedRows>], room: usize) -> Vec<FxHashSet<u64>> {
        let mut demand: FxHashMap<(usize, u64), f64> = FxHashMap::default();
        for edge in self.referrers(place) {
            let Some(sample) = &samples[edge.partner] else { continue };
            let is_there = |hash: &u64| self.censuses[place].keys[edge.key].counts.of(*hash) > 0;
            let hashes: Vec<u64> = sample.keys[edge.partner_key].iter().flatten().copied().filter(is_there).collect();
            hashes.iter().for_each(|&hash| *demand.entry((edge.key, hash)).or_default() += 1.0 / hashes.len() as f64);
        }
        let mut wanted: Vec<((usize, u64), f64)> = demand.into_iter().collect();
        wanted.sort_unstable_by_key(|&((key, hash), demand)| (std::cmp::Reverse(demand.to_bits()), hash, key));
        let mut guests = vec![FxHashSet::default(); self.members[place].keys.len()];
        for ((key, hash), _) in wanted.into_iter().take(room) {
            guests[key].insert(hash);
        }
        guests
    }

    fn importance(&self, place: usize) -> Importance {
        let (member, census) = (&self.members[place], &self.censuses[place]);
        let role = |key: usize| {
            let edges =
                member.edges.iter().filter(|edge| edge.key == key && (edge.partner, edge.partner_key) != (place, key));
            let partners = edges.map(|edge| &self.censuses[edge.partner].keys[edge.partner_key]);
            KeyRole {
                own: &census.keys[key].counts,
                is_unique: census.keys[key].is_unique(),
                partners: partners.filter(|partner| !partner.is_unique()).map(|partner| &partner.counts).collect(),
            }
        };
        Importance::new(
            census.rows * member.source.sample.share(),
            &(0..member.keys.len()).map(role).collect::<Vec<_>>(),
        )
    }

    /// `samples` has those drawn so far, and the stored ones of tables that are not being sampled.
    pub fn draw(&self, place: usize, samples: &[Option<KeyedRows>], memory: usize, pace: &dyn Fn()) -> Drawn {
        let (member, census) = (&self.members[place], &self.censuses[place]);
        let (source, kinds, share) = (&member.source, &member.source.columns.kinds, member.source.sample.share());
        let (room, widths) = budget(census, kinds, memory);
        let guest_room = if census.rows * share > room as f64 { (room as f64 * GUEST_SHARE) as usize } else { 0 };
        let (wanted, importance) = (self.guests(place, samples, guest_room), self.importance(place));

        let mut densities: Vec<Option<Density>> =
            census.columns.iter().zip(kinds).map(|(column, kind)| Density::new(column, kind)).collect();
        let (mut reservoir, mut guests) = (Reservoir::new(room), Vec::new());
        let mut occurrences = census.has_repeats.then(|| KeyCounts::new(OCCURRENCE_BUCKETS));
        let (mut keys, series_share) =
            (Vec::new(), if source.is_large() { (density::ENOUGH_ROWS / (census.rows * share)).min(1.0) } else { 1.0 });
        // Of a large table, only the keys are read until a row turns out to be wanted.
        let is_large = source.is_large();
        let places = if is_large { member.key_places() } else { source.columns.all() };
        source.scan(&places, pace, |row| {
            let in_part = row.in_heap.filter(|_| is_large);
            let all_cells = || in_part.map_or(Cow::Borrowed(row.cells), |row| row.all_cells().into());
            let hash = in_part.map_or_else(|| row_hash(row.cells), HeapRow::hash);
            let draw = mix(hash, occurrences.as_mut().map_or(0, |seen| seen.add(hash)).into());
            if unit_interval(mix(1, draw)) < series_share {
                density::add_row(&mut densities, &all_cells(), kinds);
            }
            keys.clear();
            keys.extend(member.keys.iter().map(|key| key_hash(row.cells, key)));
            let keep = || {
                let cells = all_cells();
                let cells = cells.iter().zip(kinds).zip(&widths).map(|((cell, kind), &width)| kept(cell, kind, width));
                KeptRow { cells: cells.collect(), keys: keys[..].into(), block: row.block }
            };
            let is_wanted =
                |(hash, wanted): (&Option<u64>, &FxHashSet<u64>)| hash.is_some_and(|hash| wanted.contains(&hash));
            if guests.len() < guest_room && keys.iter().zip(&wanted).any(is_wanted) {
                return guests.push(keep());
            }
            reservoir.offer(draw, importance.of(&keys), keep);
        });
        let (mut weights, sampled): (Vec<f64>, Vec<KeptRow>) =
            reservoir.finish(room - guests.len()).into_iter().unzip();
        calibrate(&mut weights, (census.rows * share).round() - guests.len() as f64);
        let mut rows: Vec<(f64, KeptRow)> =
            guests.into_iter().map(|guest| (1.0, guest)).chain(weights.into_iter().zip(sampled)).collect();
        // Sorted rows do not depend on the order of the scan.
        rows.sort_by(|(_, a), (_, b)| a.cells.iter().map(Kept::rank).cmp(b.cells.iter().map(Kept::rank)));
        let (weights, rows): (Vec<f32>, Vec<KeptRow>) =
            rows.into_iter().map(|(weight, row)| ((weight / share) as f32, row)).unzip();

        let pack = |(column, (kind, density)): (usize, (&Rc<Kind>, Option<Density>))| {
            pace();
            let (values, codes) = scan::encode(kind, rows.iter().map(|row| &row.cells[column]));
            format::pack_column(kind, &values, codes, density.map(|density| density.finish(share * series_share)))
        };
        let blocks: Vec<u32> = rows.iter().map(|row| row.block).collect();
        let design_effect = design_effect(share, &blocks, kinds.len(), |row, column| rows[row].cells[column].hash());
        let keys = (0..member.keys.len()).map(|key| rows.iter().map(|row| row.keys[key]).collect()).collect();
        let contents = Contents {
            coverage: Coverage { share, design_effect, rows_error: census.rows_error },
            blocks: (share < 1.0).then_some(blocks),
            columns: kinds.iter().zip(densities).enumerate().map(pack).collect(),
        };
        Drawn { rows: KeyedRows { weights, keys }, contents }
    }
}

fn kept(cell: &Option<Cell>, kind: &Kind, width: usize) -> Kept {
    Kept::of(cell, kind, |cell| {
        cell.width <= width && kind.stored_width(cell.datum) <= TEXT_FACTOR * cell.width + TEXT_SLACK
    })
}

/// How many rows fit the setting and the memory, and the widest value that each column keeps.
fn budget(census: &Census, kinds: &[Rc<Kind>], memory: usize) -> (usize, Vec<usize>) {
    let most = settings::SAMPLE_ROWS.get() as usize;
    let is_bulky = |column: &CountedColumn| {
        column.mean_width * column.distinct.min(most as f64) > COLUMN_BYTES_PER_ROW * most as f64
    };
    let widths: Vec<usize> =
        census.columns.iter().map(|column| if is_bulky(column) { NARROW_WIDTH } else { MAX_WIDTH }).collect();
    // A value that is not a word is held twice, as a copy and in its stored form.
    let held = |((column, kind), &width): ((&CountedColumn, &Rc<Kind>), &usize)| {
        size_of::<Kept>() + if kind.is_native() { 0 } else { COPY_BYTES + 2 * width.min(column.mean_width as usize) }
    };
    let cells: usize = census.columns.iter().zip(kinds).zip(&widths).map(held).sum();
    let memory = memory.saturating_sub(density::BYTES * kinds.iter().filter(|kind| kind.is_numeric()).count());
    (most.min(memory / (ROW_BYTES + KEY_BYTES * census.keys.len() + cells)).max(MIN_ROWS), widths)
}
