//! Numbers the keys of two samples densely, so that passing sums across a join is array work.

use std::rc::{Rc, Weak};

use rustc_hash::FxHashMap;

use super::{Sample, SampleColumn};
use crate::data::column::ratio;
use crate::data::value::mix;

/// Keys are compared only with keys about as busy on both sides.
const DEGREE_CLASSES: usize = 6;
pub const STRATA: usize = DEGREE_CLASSES * DEGREE_CLASSES;
/// The keys in the strata before this one are not in the parent table.
pub const FIRST_SHARED_STRATUM: usize = DEGREE_CLASSES;
/// A stratum's own mean counts as much as the overall one when it has this many stored rows.
pub const STRATUM_PRIOR_ROWS: f64 = 2.0;
/// Rows that stood for this share of what a typical row of their stratum does speak for their whole key.
const TYPICAL_SHARE: f64 = 0.3;
const MAX_CACHED: usize = 16;

/// One key. The first stands for NULL, which matches nothing.
#[derive(Clone, Copy, Default)]
pub struct Key {
    /// The child table's rows with this key, how many of them are stored, and how many those speak for.
    pub rows: f32,
    pub stored: f32,
    pub weight: f32,
    pub stratum: u8,
}

/// The rows that a stratum's stored rows stand for beside themselves, and the sum of the squares of those.
#[derive(Clone, Copy, Default)]
pub struct StratumSize {
    pub unstored: f64,
    pub squares: f64,
    pub covered_keys: f64,
}

pub struct Pairing {
    child: Weak<Sample>,
    columns: Vec<(i32, i32)>,
    pub parent_keys: Vec<u32>,
    pub child_keys: Vec<u32>,
    /// How many of its key's rows each of the child's stored rows speaks for.
    pub child_weights: Vec<f32>,
    pub keys: Vec<Key>,
    pub strata: [StratumSize; STRATA],
    /// The child's stored rows in the order of their keys, and where each key's rows start.
    child_rows: Vec<u32>,
    starts: Vec<u32>,
    /// `Key::rows` is an exact count, not an estimate from the child's weights.
    pub counted: bool,
    /// Each row is one of its own partners.
    pub is_reflexive: bool,
    pub child_unique: bool,
    pub parent_unique: bool,
}

/// One side of a join: its sample, and its key columns with their numbers.
pub struct Keyed<'a> {
    pub sample: &'a Rc<Sample>,
    pub columns: Vec<(i32, Rc<SampleColumn>)>,
}

impl Pairing {
    pub fn between(parent: &Keyed, child: &Keyed) -> Rc<Self> {
        let columns: Vec<(i32, i32)> =
            parent.columns.iter().zip(&child.columns).map(|(own, other)| (own.0, other.0)).collect();
        let mut cached = parent.sample.pairings.borrow_mut();
        if let Some(known) =
            cached.iter().find(|known| known.child.as_ptr() == Rc::as_ptr(child.sample) && known.columns == columns)
        {
            return known.clone();
        }
        // An expression's number means nothing to the next query.
        let is_lasting = columns.iter().all(|&(own, other)| own > 0 && other > 0);
        let pairing = Rc::new(Self::build(parent, child, columns));
        if is_lasting {
            cached.retain(|known| known.child.strong_count() > 0);
            cached.insert(0, pairing.clone());
            cached.truncate(MAX_CACHED);
        }
        pairing
    }

    fn build(parent: &Keyed, child: &Keyed, columns: Vec<(i32, i32)>) -> Self {
        let mut numbers = FxHashMap::default();
        let (child_keys, parent_keys) = (child.number_keys(&mut numbers), parent.number_keys(&mut numbers));
        let mut keys = vec![Key::default(); numbers.len() + 1];
        for (&key, &weight) in child_keys.iter().zip(&child.sample.weights) {
            keys[key as usize].stored += 1.0;
            keys[key as usize].weight += weight;
        }
        let mut starts = vec![0];
        starts.extend(keys.iter().scan(0, |end, key| {
            *end += key.stored as u32;
            Some(*end)
        }));
        let mut child_rows: Vec<u32> = (0..child_keys.len() as u32).collect();
        child_rows.sort_by_key(|&row| child_keys[row as usize]);

        let on = |pair: fn(&(i32, i32)) -> (i32, i32)| columns.iter().map(pair).collect::<Vec<_>>();
        let spread = |counts: &mut [f32], keys: &[u32], degrees: Option<&[u32]>| {
            keys.iter()
                .zip(degrees.unwrap_or_default())
                .for_each(|(&key, &degree)| counts[key as usize] = degree as f32);
        };
        let toward_child = parent.sample.degrees(child.sample, &columns);
        let mut rows: Vec<f32> = keys.iter().map(|key| key.weight).collect();
        if toward_child.is_some() && !child.sample.is_complete() {
            spread(&mut rows, &child_keys, child.sample.degrees(child.sample, &on(|&(_, other)| (other, other))));
            spread(&mut rows, &parent_keys, toward_child);
        }
        let mut parent_rows = vec![0.0; keys.len()];
        parent_keys.iter().for_each(|&key| parent_rows[key as usize] += 1.0);
        spread(&mut parent_rows, &child_keys, child.sample.degrees(parent.sample, &on(|&(own, other)| (other, own))));
        spread(&mut parent_rows, &parent_keys, parent.sample.degrees(parent.sample, &on(|&(own, _)| (own, own))));
        for ((key, &rows), &parent_rows) in keys.iter_mut().zip(&rows).zip(&parent_rows).skip(1) {
            key.rows = rows.max(key.stored);
            key.stratum = (degree_class(parent_rows) * DEGREE_CLASSES + degree_class(key.rows)) as u8;
        }
        let mut strata = [StratumSize::default(); STRATA];
        for (&key, &weight) in child_keys.iter().zip(&child.sample.weights) {
            let (key, others) = (&keys[key as usize], f64::from(weight) - 1.0);
            let size = &mut strata[usize::from(key.stratum)];
            size.unstored += others;
            size.squares += others * others;
            size.covered_keys += f64::from(key.stored).recip();
        }
        let is_counted = toward_child.is_some() || child.sample.is_complete();
        let child_weights = if is_counted {
            share_out(&mut keys, &strata, &child_keys, &child.sample.weights)
        } else {
            child.sample.weights.clone()
        };
        Self {
            child: Rc::downgrade(child.sample),
            child_weights,
            strata,
            counted: is_counted || columns.is_empty(),
            is_reflexive: Rc::ptr_eq(parent.sample, child.sample)
                && !columns.is_empty()
                && columns.iter().all(|(own, other)| own == other),
            child_unique: keys.iter().all(|key| key.rows <= 1.0),
            parent_unique: parent_rows.iter().skip(1).all(|&rows| rows <= 1.0),
            columns,
            parent_keys,
            child_keys,
            keys,
            child_rows,
            starts,
        }
    }

    pub fn child_rows(&self, key: u32) -> &[u32] {
        &self.child_rows[self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize]
    }
}

/// Shares each key's unstored rows among its stored ones, by how many each stood for in the table.
/// A row that was sure to be stored is not typical, and leaves the rest of its key to borrow a mean.
fn share_out(keys: &mut [Key], strata: &[StratumSize], child_keys: &[u32], weights: &[f32]) -> Vec<f32> {
    let rate = |key: &Key| {
        let size = strata[usize::from(key.stratum)];
        let unstored = (key.rows - key.stored).max(0.0);
        let enough = (TYPICAL_SHARE * ratio(size.squares, size.unstored)) as f32;
        unstored / (key.weight - key.stored).max(enough).max(1e-6)
    };
    let rates: Vec<f32> = keys.iter().map(rate).collect();
    keys.iter_mut().zip(&rates).for_each(|(key, rate)| key.weight = key.stored + (key.weight - key.stored) * rate);
    child_keys.iter().zip(weights).map(|(&key, weight)| 1.0 + (weight - 1.0) * rates[key as usize]).collect()
}

impl Key {
    /// Its rows that no stored row speaks for.
    pub fn unseen(&self) -> f32 {
        (self.rows - self.weight).max(0.0)
    }

    /// Whether the parent table has rows with this key.
    pub fn is_shared(&self) -> bool {
        usize::from(self.stratum) >= FIRST_SHARED_STRATUM
    }
}

impl Keyed<'_> {
    fn number_keys(&self, numbers: &mut FxHashMap<u64, u32>) -> Vec<u32> {
        let mut number = |row: usize| {
            let hash = self
                .columns
                .iter()
                .try_fold(0, |hash, (_, column)| Some(mix(hash, column.value(column.codes[row])?.id as u64)))?;
            let next = numbers.len() as u32 + 1;
            Some(*numbers.entry(hash).or_insert(next))
        };
        (0..self.sample.weights.len()).map(|row| number(row).unwrap_or(0)).collect()
    }
}

/// 0, 1, 2, 3 to 5, 6 to 19, and more.
fn degree_class(rows: f32) -> usize {
    [0.5, 1.5, 2.5, 5.5, 19.5].partition_point(|&edge| rows > edge)
}
