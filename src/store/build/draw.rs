//! The second scan: the sample, and the series of the real rows.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Member;
use super::census::{Census, Counted};
use super::density::Density;
use super::scan::{Cell, MAX_WIDTH, key_hash, row_hash};
use crate::pg::datum::Kind;
use crate::pg::{check_interrupts, scope};
use crate::store::format;
use crate::store::load;
use crate::store::settings;
use cardest_core::data::sample::draw::{Importance, KeyCounts, KeyRole, Reservoir, calibrate};
use cardest_core::data::value::{Raw, Value, mix};
use cardest_core::formula::series::Series;

/// The share of a sample that may go to the rows which other samples refer to.
const GUEST_SHARE: f64 = 0.5;
/// A column whose different values would take more than this for each stored row keeps only narrow ones.
const COLUMN_BYTES_PER_ROW: f64 = 256.0;
const NARROW_WIDTH: usize = 128;
const OCCURRENCE_BUCKETS: usize = 1 << 15;
const MIN_ROWS: usize = 100;

pub struct Drawn {
    pub weights: Vec<f32>,
    /// For each of the table's keys, its hash in each stored row.
    pub keys: Vec<Vec<Option<u64>>>,
    pub packed: Vec<Vec<u8>>,
}

enum Kept {
    Null,
    Wide,
    Value(i64, Raw),
}

struct KeptRow {
    cells: Box<[Kept]>,
    keys: Box<[Option<u64>]>,
}

/// A table comes after those that look up its rows, so that it can store the rows that they refer to.
pub fn order(members: &[Member], censuses: &[Census]) -> Vec<usize> {
    let mut waiting: Vec<usize> = (0..members.len()).collect();
    let mut order = Vec::new();
    while !waiting.is_empty() {
        let is_ready =
            |&place: &usize| referrers(place, members, censuses).all(|(_, other, _)| !waiting.contains(&other));
        order.push(waiting.remove(waiting.iter().position(is_ready).unwrap_or(0)));
    }
    order
}

/// The edges by which other tables look up one row of this one. Between two unique keys, the smaller table does.
fn referrers(place: usize, members: &[Member], censuses: &[Census]) -> impl Iterator<Item = (usize, usize, usize)> {
    members[place].edges.iter().copied().filter(move |&(key, other, other_key)| {
        let is_smaller = (censuses[other].rows, other) < (censuses[place].rows, place);
        other != place
            && censuses[place].keys[key].is_unique
            && (is_smaller || !censuses[other].keys[other_key].is_unique)
    })
}

/// The keys that other samples refer to most often for their size, as (own key, hash).
fn guests(
    place: usize,
    members: &[Member],
    censuses: &[Census],
    drawn: &[Option<Drawn>],
    room: usize,
) -> FxHashSet<(usize, u64)> {
    let mut demand: FxHashMap<(usize, u64), f64> = FxHashMap::default();
    for (key, other, other_key) in referrers(place, members, censuses) {
        let hashes = match &drawn[other] {
            Some(drawn) => drawn.keys[other_key].clone(),
            None => stored_keys(&members[other], other_key).unwrap_or_default(),
        };
        let is_there = |hash: &u64| censuses[place].keys[key].counts.of(*hash) > 0;
        let hashes: Vec<u64> = hashes.into_iter().flatten().filter(is_there).collect();
        hashes.iter().for_each(|&hash| *demand.entry((key, hash)).or_default() += 1.0 / hashes.len() as f64);
    }
    let mut wanted: Vec<((usize, u64), f64)> = demand.into_iter().collect();
    wanted.sort_unstable_by_key(|&((key, hash), demand)| (std::cmp::Reverse(demand.to_bits()), hash, key));
    wanted.into_iter().take(room).map(|entry| entry.0).collect()
}

/// A key's hashes in the sample that an earlier build stored.
fn stored_keys(member: &Member, key: usize) -> Option<Vec<Option<u64>>> {
    let relation = &member.scanner.table.relation;
    let synopsis = load::cached(relation).as_ref().clone().ok().flatten().filter(|_| !member.is_sampled)?;
    let columns: Vec<_> =
        member.keys[key].iter().map(|&number| synopsis.column(relation, number)).collect::<Option<_>>()?;
    let hash = |row: usize| columns.iter().try_fold(0, |hash, column| Some(mix(hash, column.cell(row)?.id as u64)));
    Some((0..synopsis.sample.weights.len()).map(hash).collect())
}

impl Drawn {
    pub fn new(place: usize, members: &[Member], censuses: &[Census], drawn: &[Option<Self>], memory: usize) -> Self {
        let (member, census) = (&members[place], &censuses[place]);
        let (kinds, places) = (&member.scanner.kinds, member.scanner.places(&member.keys));
        let (room, widths) = budget(census, kinds, memory);
        let guest_room = if census.rows > room as f64 { (room as f64 * GUEST_SHARE) as usize } else { 0 };
        let wanted = guests(place, members, censuses, drawn, guest_room);
        let role = |key: usize| {
            let edges = member.edges.iter().filter(|edge| edge.0 == key && (edge.1, edge.2) != (place, key));
            let partners = edges.map(|edge| &censuses[edge.1].keys[edge.2]).filter(|partner| !partner.is_unique);
            KeyRole {
                own: &census.keys[key].counts,
                is_unique: census.keys[key].is_unique,
                partners: partners.map(|partner| &partner.counts).collect(),
            }
        };
        let importance = Importance::new(census.rows, &(0..places.len()).map(role).collect::<Vec<_>>());

        let mut densities: Vec<Option<Density>> =
            census.columns.iter().zip(kinds).map(|(column, kind)| Density::new(column, kind)).collect();
        let (mut reservoir, mut rows) = (Reservoir::new(room), Vec::new());
        let mut occurrences = census.has_repeats.then(|| KeyCounts::new(OCCURRENCE_BUCKETS));
        let mut keys = Vec::new();
        member.scanner.scan(None, |cells| {
            for ((density, cell), kind) in densities.iter_mut().zip(cells).zip(kinds) {
                if let Some((density, cell)) = density.as_mut().zip(cell.filter(|cell| cell.id.is_some())) {
                    density.add(kind.position(cell.datum));
                }
            }
            keys.clear();
            keys.extend(places.iter().map(|key| key_hash(cells, key)));
            let keep =
                || KeptRow { cells: cells.iter().zip(kinds).zip(&widths).map(kept).collect(), keys: keys[..].into() };
            if rows.len() < guest_room
                && keys.iter().enumerate().any(|(key, hash)| hash.is_some_and(|hash| wanted.contains(&(key, hash))))
            {
                return rows.push((1.0, keep()));
            }
            let hash = row_hash(cells);
            let occurrence = occurrences.as_mut().map_or(0, |seen| seen.add(hash));
            reservoir.offer(mix(hash, occurrence.into()), importance.of(&keys), keep);
        });
        let (mut weights, sampled): (Vec<f64>, Vec<KeptRow>) = reservoir.finish(room - rows.len()).into_iter().unzip();
        calibrate(&mut weights, census.rows - rows.len() as f64);
        rows.extend(weights.into_iter().zip(sampled));
        // Sorted rows pack better, and do not depend on the order of the scan.
        rows.sort_by(|a, b| a.1.cells.iter().map(Kept::rank).cmp(b.1.cells.iter().map(Kept::rank)));

        let series = densities.into_iter().map(|density| density.map(Density::finish));
        let pack = |(column, (kind, series))| contents(kind, rows.iter().map(|row| &row.1.cells[column]), series);
        Self {
            weights: rows.iter().map(|row| row.0 as f32).collect(),
            keys: (0..places.len()).map(|key| rows.iter().map(|row| row.1.keys[key]).collect()).collect(),
            packed: kinds.iter().zip(series).enumerate().map(pack).collect(),
        }
    }
}

impl Kept {
    fn rank(&self) -> (u8, i64) {
        match self {
            Self::Value(id, _) => (0, *id),
            Self::Null => (1, 0),
            Self::Wide => (2, 0),
        }
    }
}

fn kept(((cell, kind), &width): ((&Option<Cell>, &Rc<Kind>), &usize)) -> Kept {
    match cell {
        None => Kept::Null,
        Some(Cell { datum, id: Some(id), width: own }) if *own <= width => Kept::Value(*id as i64, kind.copy(*datum)),
        Some(_) => Kept::Wide,
    }
}

/// How many rows fit the setting and the memory, and the widest value that each column keeps.
fn budget(census: &Census, kinds: &[Rc<Kind>], memory: usize) -> (usize, Vec<usize>) {
    let most = settings::SAMPLE_ROWS.get() as usize;
    let is_bulky =
        |column: &Counted| column.mean_width * column.distinct.min(most as f64) > COLUMN_BYTES_PER_ROW * most as f64;
    let widths: Vec<usize> =
        census.columns.iter().map(|column| if is_bulky(column) { NARROW_WIDTH } else { MAX_WIDTH }).collect();
    // A value that is not a word is held twice, as a copy and as text, with the allocator's overhead.
    let held = |((column, kind), &width): ((&Counted, &Rc<Kind>), &usize)| {
        size_of::<Kept>() + if kind.is_native() { 0 } else { 48 + 2 * width.min(column.mean_width as usize) }
    };
    let row_bytes =
        256 + 32 * census.keys.len() + census.columns.iter().zip(kinds).zip(&widths).map(held).sum::<usize>();
    (most.min(memory / row_bytes).max(MIN_ROWS), widths)
}

fn contents<'a>(kind: &Rc<Kind>, cells: impl Iterator<Item = &'a Kept> + Clone, series: Option<Series>) -> Vec<u8> {
    check_interrupts();
    // Equal values may differ, as 1.0 and 1.00 do, and an expression can tell them apart.
    let form = |raw: &'a Raw| -> &'a [u64] {
        match raw {
            Raw::Word(word) => std::slice::from_ref(word),
            Raw::Block(words) => words,
        }
    };
    let mut forms: FxHashMap<&[u64], u32> = FxHashMap::default();
    let mut values: Vec<(&[u64], Value)> = Vec::new();
    scope::in_scratch_memory(|| {
        for cell in cells.clone() {
            if let Kept::Value(_, raw) = cell
                && forms.insert(form(raw), 0).is_none()
            {
                values.push((form(raw), kind.value_of_copy(raw)));
            }
        }
        values.sort_by(|a, b| a.1.compare(&b.1).then(a.0.cmp(b.0)));
        forms.extend(values.iter().map(|entry| entry.0).zip(0..));
        let values: Vec<Value> = values.into_iter().map(|entry| entry.1).collect();
        let code = |cell: &'a Kept| match cell {
            Kept::Value(_, raw) => forms[form(raw)],
            Kept::Null => values.len() as u32,
            Kept::Wide => values.len() as u32 + 1,
        };
        format::pack_column(kind, &values, cells.map(code).collect(), series)
    })
}
