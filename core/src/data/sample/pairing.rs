//! Numbers the keys of two samples densely, so that passing sums across a join is array work.

use std::rc::{Rc, Weak};

use rustc_hash::{FxHashMap, FxHashSet};

use super::draw::BUSY_FACTOR;
use super::{Packed, Sample, SampleColumn, growth};
use crate::data::column::ratio;
use crate::interrupt;

/// Keys are compared only with keys about as busy on both sides.
const DEGREE_CLASSES: usize = 6;
/// From here on are the shared keys whose rows in the child are newer than its synopsis, and may be unlike the old.
const FIRST_NEW_STRATUM: usize = DEGREE_CLASSES * DEGREE_CLASSES;
pub const STRATA: usize = FIRST_NEW_STRATUM + DEGREE_CLASSES;
/// The keys in the strata before this one are not in the parent table.
pub const FIRST_SHARED_STRATUM: usize = DEGREE_CLASSES;
/// A stratum's own mean counts as much as the overall one when it has this many stored rows.
pub const STRATUM_PRIOR_ROWS: f64 = 2.0;
/// Rows that stood for this share of what a typical row of their stratum does speak for their whole key.
const TYPICAL_SHARE: f64 = 0.3;
/// A calendar or a table of users may be joined to dozens of columns.
const MAX_CACHED: usize = 64;

/// What is known of a key. Many keys are alike in it, and share one entry.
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
    /// (the parent's column, the child's)
    pub columns: Vec<(i32, i32)>,
    pub parent_keys: Packed,
    pub child_keys: Packed,
    /// It matches nothing.
    pub null_key: u32,
    /// For each key, its place among `classes`.
    pub key_classes: Packed,
    pub classes: Vec<Key>,
    /// How many of its key's rows each of the child's stored rows speaks for; empty if each speaks for one.
    pub child_weights: Rc<[f32]>,
    pub strata: [StratumSize; STRATA],
    /// `Key::rows` is an exact count, not an estimate from the child's weights.
    pub counted: bool,
    /// The partners of one of the parent table's rows.
    pub mean_partners: f64,
    /// Some stored row of the parent has partners that no stored row speaks for.
    pub has_unseen: bool,
    /// The joined rows of keys that have become busy since the build, and that the parent did not store.
    pub missed_rows: f64,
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

/// The key of each stored row on both sides.
struct Numbering {
    parent: Vec<u32>,
    child: Vec<u32>,
    null: u32,
    keys: usize,
}

impl Pairing {
    pub fn known(parent: &Sample, child: &Rc<Sample>, columns: &[(i32, i32)]) -> Option<Rc<Self>> {
        let is_it = |known: &&Rc<Self>| known.child.as_ptr() == Rc::as_ptr(child) && known.columns == columns;
        parent.pairings.borrow().iter().find(is_it).cloned()
    }

    /// Nothing if a key's values cannot be read.
    pub fn between(parent: &Keyed, child: &Keyed) -> Option<Rc<Self>> {
        let columns = parent.pairs_with(child);
        if let Some(known) = Self::known(parent.sample, child.sample, &columns) {
            return Some(known);
        }
        // An expression's number means nothing to the next query.
        let is_lasting = columns.iter().all(|&(own, other)| own > 0 && other > 0);
        let pairing = Rc::new(Self::build(parent, child, columns)?);
        if is_lasting {
            let mut cached = parent.sample.pairings.borrow_mut();
            cached.retain(|known| known.child.strong_count() > 0);
            cached.insert(0, pairing.clone());
            cached.truncate(MAX_CACHED);
        }
        Some(pairing)
    }

    fn build(parent: &Keyed, child: &Keyed, columns: Vec<(i32, i32)>) -> Option<Self> {
        let numbering = Numbering::of(parent, child)?;
        let weights = &child.sample.weights;
        let mut keys = vec![Key::default(); numbering.keys];
        for (&key, &weight) in numbering.child.iter().zip(weights) {
            keys[key as usize].stored += 1.0;
            keys[key as usize].weight += weight;
        }
        let spread = |counts: &mut [f32], keys: &[u32], degrees: Option<Vec<u32>>| {
            keys.iter()
                .zip(degrees.unwrap_or_default())
                .for_each(|(&key, degree)| counts[key as usize] = degree as f32);
        };
        let mut rows: Vec<f32> = keys.iter().map(|key| key.weight).collect();
        let mut is_counted = child.sample.is_complete();
        let mut new_keys = Vec::new();
        if !is_counted && let Some(toward_child) = growth::partners(parent, child) {
            let sides = [(&numbering.child, growth::partners(child, child)), (&numbering.parent, Some(toward_child))];
            for (keys, partners) in sides.into_iter().filter_map(|(keys, partners)| Some((keys, partners?))) {
                new_keys.extend(keys.iter().zip(partners.are_new).filter_map(|(&key, is_new)| is_new.then_some(key)));
                spread(&mut rows, keys, Some(partners.degrees));
            }
            is_counted = true;
        }
        let mut parent_rows = vec![0.0; keys.len()];
        numbering.parent.iter().for_each(|&key| parent_rows[key as usize] += 1.0);
        if !parent.sample.is_complete() {
            spread(&mut parent_rows, &numbering.child, growth::degrees(child, parent));
            spread(&mut parent_rows, &numbering.parent, growth::degrees(parent, parent));
        }
        for ((key, &rows), &parent_rows) in keys.iter_mut().zip(&rows).zip(&parent_rows) {
            key.rows = rows.max(key.stored);
            key.stratum = (degree_class(parent_rows) * DEGREE_CLASSES + degree_class(key.rows)) as u8;
        }
        let missed_rows = missed_rows(&new_keys, &numbering, &keys, &parent_rows, child.sample.rows);
        for key in new_keys {
            let key = &mut keys[key as usize];
            if key.is_shared() {
                key.stratum = (FIRST_NEW_STRATUM + degree_class(key.rows)) as u8;
            }
        }
        let null = numbering.null as usize;
        (keys[null].rows, keys[null].stratum, parent_rows[null]) = (0.0, 0, 0.0);

        let strata = stratum_sizes(&keys, &numbering.child, weights);
        let mut child_weights =
            if is_counted { share_out(&mut keys, &strata, &numbering.child, weights) } else { weights.clone() };
        if child_weights.iter().all(|&weight| weight == 1.0) {
            child_weights = Vec::new();
        }
        let (mut partners, mut weight) = (0.0, 0.0);
        for (&key, &own) in numbering.parent.iter().zip(&parent.sample.weights) {
            partners += f64::from(keys[key as usize].rows * own);
            weight += f64::from(own);
        }
        let (key_classes, classes) = classified(&keys);
        Some(Self {
            child: Rc::downgrade(child.sample),
            parent_keys: Packed::new(&numbering.parent),
            child_keys: match &child.columns[..] {
                [(_, only)] => only.keys.clone(),
                _ => Packed::new(&numbering.child),
            },
            null_key: numbering.null,
            key_classes,
            child_weights: child.sample.shared(child_weights),
            strata,
            counted: is_counted || columns.is_empty(),
            mean_partners: ratio(partners, weight),
            missed_rows,
            has_unseen: numbering.parent.iter().any(|&key| keys[key as usize].unseen() > 0.0),
            is_reflexive: Rc::ptr_eq(parent.sample, child.sample)
                && !columns.is_empty()
                && columns.iter().all(|(own, other)| own == other),
            child_unique: classes.iter().all(|key| key.rows <= 1.0),
            parent_unique: parent_rows.iter().all(|&rows| rows <= 1.0),
            classes,
            columns,
        })
    }

    pub fn key_count(&self) -> usize {
        self.key_classes.len()
    }

    #[inline]
    pub fn key(&self, key: u32) -> &Key {
        &self.classes[self.key_classes.get(key as usize) as usize]
    }

    /// For each of these keys, a number that its class decides.
    pub fn by_class(&self, keys: &[u32], number: impl Fn(&Key) -> f32) -> Vec<f32> {
        if keys.len() < self.classes.len() {
            return keys.iter().map(|&key| number(self.key(key))).collect();
        }
        self.key_classes.look_up(keys, &self.classes.iter().map(number).collect::<Vec<_>>())
    }

    #[inline]
    pub fn child_weight(&self, row: u32) -> f32 {
        self.child_weights.get(row as usize).copied().unwrap_or(1.0)
    }

    pub fn bytes(&self) -> usize {
        let own_keys = if self.columns.len() == 1 { 0 } else { self.child_keys.bytes() };
        let lists = size_of_val(&self.classes[..]) + size_of_val(&self.child_weights[..]);
        size_of::<Self>() + self.parent_keys.bytes() + own_keys + self.key_classes.bytes() + lists
    }
}

fn missed_rows(new_keys: &[u32], numbering: &Numbering, keys: &[Key], parent_rows: &[f32], child_rows: f64) -> f64 {
    let busy = BUSY_FACTOR * ratio(child_rows, numbering.parent.len() as f64);
    let mut missed: FxHashSet<u32> =
        new_keys.iter().copied().filter(|&key| f64::from(keys[key as usize].rows) > busy).collect();
    if !missed.is_empty() {
        numbering.parent.iter().for_each(|key| _ = missed.remove(key));
    }
    missed.into_iter().map(|key| f64::from(keys[key as usize].rows * parent_rows[key as usize])).sum()
}

fn stratum_sizes(keys: &[Key], child_keys: &[u32], weights: &[f32]) -> [StratumSize; STRATA] {
    let mut strata = [StratumSize::default(); STRATA];
    for (&key, &weight) in child_keys.iter().zip(weights) {
        let (key, others) = (&keys[key as usize], f64::from(weight) - 1.0);
        let size = &mut strata[usize::from(key.stratum)];
        size.unstored += others;
        size.squares += others * others;
        size.covered_keys += f64::from(key.stored).recip();
    }
    strata
}

/// Shares each key's unstored rows among its stored ones, by how many each stood for in the table.
/// A row that was sure to be stored is not typical, and leaves the rest of its key to borrow a mean.
fn share_out(keys: &mut [Key], strata: &[StratumSize; STRATA], child_keys: &[u32], weights: &[f32]) -> Vec<f32> {
    let enough = strata.map(|size| ((TYPICAL_SHARE * ratio(size.squares, size.unstored)) as f32).max(1e-6));
    let share = |key: &mut Key| {
        let (others, enough) = (key.weight - key.stored, enough[usize::from(key.stratum)]);
        let rate = (key.rows - key.stored).max(0.0) / others.max(enough);
        key.weight = if others >= enough { key.rows.max(key.stored) } else { key.stored + others * rate };
        rate
    };
    let rates: Vec<f32> = keys.iter_mut().map(share).collect();
    child_keys.iter().zip(weights).map(|(&key, weight)| 1.0 + (weight - 1.0) * rates[key as usize]).collect()
}

/// Each key's place in a list of the different ones, and that list.
fn classified(keys: &[Key]) -> (Packed, Vec<Key>) {
    let (mut places, mut classes) = (FxHashMap::default(), Vec::new());
    let place = |key: &Key| {
        *places.entry(([key.rows, key.stored, key.weight].map(f32::to_bits), key.stratum)).or_insert_with(|| {
            classes.push(*key);
            classes.len() as u32 - 1
        })
    };
    let places = Packed::new(&keys.iter().map(place).collect::<Vec<_>>());
    classes.shrink_to_fit();
    (places, classes)
}

impl Key {
    /// Its rows that no stored row speaks for.
    #[inline]
    pub fn unseen(&self) -> f32 {
        (self.rows - self.weight).max(0.0)
    }

    /// Whether the parent table has rows with this key.
    pub fn is_shared(&self) -> bool {
        usize::from(self.stratum) >= FIRST_SHARED_STRATUM
    }
}

impl Keyed<'_> {
    /// (own column, the partner's)
    pub fn pairs_with(&self, partner: &Self) -> Vec<(i32, i32)> {
        self.columns.iter().zip(&partner.columns).map(|((own, _), (other, _))| (*own, *other)).collect()
    }
}

impl Numbering {
    fn of(parent: &Keyed, child: &Keyed) -> Option<Self> {
        let mut columns =
            parent.columns.iter().zip(&child.columns).map(|((_, own), (_, other))| Self::of_column(own, other));
        let Some(first) = columns.next() else {
            let (parent, child) = (vec![1; parent.sample.weights.len()], vec![1; child.sample.weights.len()]);
            return Some(Self { parent, child, null: 0, keys: 2 });
        };
        columns.try_fold(first?, |numbering, next| Some(numbering.combined(&next?)))
    }

    /// The keys are the child's codes, and then the values that only the parent has.
    fn of_column(parent: &SampleColumn, child: &SampleColumn) -> Option<Self> {
        interrupt::check();
        let (own_ids, other_ids, null) = (parent.ids()?, child.ids()?, child.null_code());
        let mut keys = null + 1;
        let mut fresh = || {
            keys += 1;
            keys - 1
        };
        let mut translated: Vec<u32> = if own_ids.is_sorted() && other_ids.is_sorted() {
            let mut place = 0;
            let find = |id: &i64| {
                place += other_ids[place..].iter().take_while(|other| *other < id).count();
                if other_ids.get(place) == Some(id) { place as u32 } else { fresh() }
            };
            own_ids.iter().map(find).collect()
        } else {
            // Backwards, so that the first of equal values wins.
            let codes: FxHashMap<i64, u32> = other_ids.iter().copied().zip(0..null).rev().collect();
            own_ids.iter().map(|id| codes.get(id).copied().unwrap_or_else(&mut fresh)).collect()
        };
        translated.push(null);
        let parent = parent.keys.to_vec().into_iter().map(|code| translated[code as usize]).collect();
        Some(Self { parent, child: child.keys.to_vec(), null, keys: keys as usize })
    }

    fn combined(&self, next: &Self) -> Self {
        let mut numbers = FxHashMap::with_capacity_and_hasher(self.child.len() + self.parent.len(), Default::default());
        let mut number = |(&first, &second): (&u32, &u32)| {
            let fresh = numbers.len() as u32 + 1;
            if first == self.null || second == next.null { 0 } else { *numbers.entry((first, second)).or_insert(fresh) }
        };
        let child = self.child.iter().zip(&next.child).map(&mut number).collect();
        let parent = self.parent.iter().zip(&next.parent).map(&mut number).collect();
        Self { parent, child, null: 0, keys: numbers.len() + 1 }
    }
}

/// 0, 1, 2, 3 to 5, 6 to 19, and more.
fn degree_class(rows: f32) -> usize {
    [0.5, 1.5, 2.5, 5.5, 19.5].into_iter().filter(|&edge| rows > edge).count()
}
