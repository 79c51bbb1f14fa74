//! The partners of each row, when either table has grown: those among the partner's old rows, which the
//! build counted only for the keys that it stored, plus those among its new rows.

use rustc_hash::FxHashMap;

use crate::data::column::ratio;
use crate::data::sample::Sample;
use crate::data::sample::draw::{Met, Seeker, Thinning};
use crate::data::sample::pairing::Keyed;
use crate::data::value::{mix, unit_interval};

/// Neighbouring new rows with one key are taken to share a block, up to this many.
const ROWS_IN_BLOCK: usize = 64;

/// For each of a table's rows, the rows of another that have its key.
pub struct Partners {
    pub degrees: Vec<u32>,
    /// Whether most of them are newer than their synopsis; empty if none is.
    pub are_new: Vec<bool>,
}

pub fn degrees(own: &Keyed, partner: &Keyed) -> Option<Vec<u32>> {
    Some(partners(own, partner)?.degrees)
}

/// Nothing if they were not counted.
pub fn partners(own: &Keyed, partner: &Keyed) -> Option<Partners> {
    let pairs = own.pairs_with(partner);
    let link = own.sample.current_link(partner.sample, &pairs)?;
    let mut degrees = link.degrees()?;
    if !own.sample.has_grown() && !partner.sample.has_grown() {
        return Some(Partners { degrees, are_new: Vec::new() });
    }
    // A link that was counted after the partner was built has some of its new rows already.
    let partners_own = partner.sample.link(partner.sample.relation, &partner.pairs_with(partner));
    let overlaps = partners_own.is_some_and(|own| own.fingerprint != link.fingerprint);
    let is_own = std::ptr::eq(&**own.sample, &**partner.sample) && pairs.iter().all(|(own, other)| own == other);
    let join = Join { own: Side::of(own)?, partner: Side::of(partner)?, is_own };
    degrees.extend(join.among_old_rows(&degrees));
    let mut are_new = Vec::new();
    if partner.sample.has_grown() {
        let gains = join.among_new_rows(&degrees);
        for (degree, gain) in degrees.iter_mut().zip(gains) {
            *degree = if overlaps { gain.max(*degree) } else { degree.saturating_add(gain) };
            are_new.push(gain > *degree / 2);
        }
    }
    Some(Partners { degrees, are_new })
}

struct Join<'a> {
    own: Side<'a>,
    partner: Side<'a>,
    /// Each row is one of its own partners.
    is_own: bool,
}

struct Side<'a> {
    keyed: &'a Keyed<'a>,
    sample: &'a Sample,
    /// Each row's hash, unless its key is NULL.
    keys: Vec<Option<u64>>,
    /// For each old row, the old rows with its key; empty if they were not counted.
    own_degrees: Vec<u32>,
    is_unique: bool,
}

impl<'a> Side<'a> {
    fn of(keyed: &'a Keyed<'a>) -> Option<Self> {
        let sample = &**keyed.sample;
        let mut keys = vec![Some(0); sample.weights.len()];
        for (_, column) in &keyed.columns {
            let ids = column.ids()?;
            for (key, code) in keys.iter_mut().zip(column.codes.iter()) {
                *key = key.zip(ids.get(code as usize)).map(|(hash, &id)| mix(hash, id as u64));
            }
        }
        let own_degrees = sample.degrees(sample, &keyed.pairs_with(keyed)).unwrap_or_default();
        let mut side = Self { keyed, sample, keys, own_degrees, is_unique: false };
        side.is_unique = !side.own_degrees.is_empty()
            && side.own_degrees.iter().all(|&degree| degree <= 1)
            && side.new_keys().values().all(|met| met.rows <= 1);
        Some(side)
    }

    fn old_rows(&self) -> std::ops::Range<usize> {
        0..self.sample.first_new_row
    }

    fn new_rows(&self) -> std::ops::Range<usize> {
        self.sample.first_new_row..self.keys.len()
    }

    fn weight(&self, row: usize) -> f64 {
        self.sample.weights[row].into()
    }

    fn new_keys(&self) -> FxHashMap<u64, Met> {
        let mut met: FxHashMap<u64, Met> = FxHashMap::default();
        let runs = self.keys[self.new_rows()].chunk_by(|a, b| a == b).flat_map(|run| run.chunks(ROWS_IN_BLOCK));
        for (run, block) in runs.zip(0..) {
            run.iter().flatten().for_each(|&key| met.entry(key).or_default().add(block));
        }
        met
    }

    /// Whether a row's key is past the greatest of `other`'s old rows in some column, as a new serial number is.
    fn is_beyond(&self, other: &Side) -> impl Fn(usize) -> bool {
        let first_beyond = |place: usize| {
            let (own, others) = (&self.keyed.columns[place].1, &other.keyed.columns[place].1);
            let codes = other.old_rows().map(|row| others.code(row)).filter(|&code| code < others.null_code());
            let greatest = others.fetch(codes.max()?)?.position;
            Some((own, own.partition_point(0, |value| greatest.is_nan() || value.position <= greatest)?))
        };
        let limits: Vec<_> = (0..self.keyed.columns.len()).filter_map(first_beyond).collect();
        move |row| limits.iter().any(|(column, first)| (*first..column.null_code()).contains(&column.code(row)))
    }
}

impl Join<'_> {
    /// For each of the own new rows, its partners among the old rows. `counted` has those of the own old rows.
    fn among_old_rows(&self, counted: &[u32]) -> Vec<u32> {
        let Self { own, partner, .. } = self;
        let mut known: FxHashMap<u64, u32> = FxHashMap::default();
        for key in partner.keys[partner.old_rows()].iter().flatten() {
            *known.entry(*key).or_default() += 1;
        }
        for (keys, degrees) in [(&partner.keys, &partner.own_degrees[..]), (&own.keys, counted)] {
            known.extend(keys.iter().zip(degrees).filter_map(|(key, &degree)| Some(((*key)?, degree))));
        }
        let is_all_known = partner.old_rows().all(|row| partner.weight(row) == 1.0);
        // Nothing old refers to a new row.
        let is_referred_to = own.is_unique && !partner.is_unique;
        let (is_beyond, new_keys) = (own.is_beyond(partner), partner.new_keys());
        let donors = self.donors(counted);
        let degree = |row: usize| {
            let key = own.keys[row]?;
            let is_new =
                is_all_known || is_referred_to || is_beyond(row) || (partner.is_unique && new_keys.contains_key(&key));
            known.get(&key).copied().or_else(|| donors.pick(key).filter(|_| !is_new))
        };
        own.new_rows().map(|row| degree(row).unwrap_or(0)).collect()
    }

    /// A key that no stored row has is like those that only one has (Good and Turing).
    fn donors(&self, counted: &[u32]) -> Donors {
        let mut sightings: FxHashMap<u64, u32> = FxHashMap::default();
        self.own.keys[self.own.old_rows()].iter().flatten().for_each(|&key| *sightings.entry(key).or_default() += 1);
        let is_donor =
            |&row: &usize| self.own.keys[row].is_some_and(|key| self.partner.is_unique || sightings[&key] == 1);
        let mut donors = Donors::default();
        for row in self.own.old_rows().filter(is_donor) {
            donors.ends.push(donors.ends.last().unwrap_or(&0.0) + self.own.weight(row));
            donors.degrees.push(counted[row].saturating_sub(self.is_own.into()));
        }
        donors
    }

    /// For each own row, its partners among the new rows. `before` has those among the old ones.
    fn among_new_rows(&self, before: &[u32]) -> Vec<u32> {
        let Self { own, partner, is_own } = self;
        let (new_keys, mut gains) = (partner.new_keys(), vec![0; own.keys.len()]);
        let new_weight = partner.sample.new_weight();
        let of_old = Thinning {
            is_unique: partner.is_unique,
            most_total: if own.is_unique { new_weight * partner.new_rows().len() as f64 } else { f64::INFINITY },
            ..Thinning::new(new_weight.recip())
        };
        let of_new = Thinning { is_own: *is_own, least_total: self.expected_of_new_rows(before), ..of_old };
        for (rows, thinning) in [(own.old_rows(), of_old), (own.new_rows(), of_new)] {
            let seek = |row: usize| {
                let key = own.keys[row].filter(|_| !partner.is_unique || before[row] == 0)?;
                Some((
                    row,
                    Seeker { key, weight: own.weight(row), met: new_keys.get(&key).copied().unwrap_or_default() },
                ))
            };
            let (rows, seekers): (Vec<usize>, Vec<Seeker>) = rows.filter_map(seek).unzip();
            rows.into_iter().zip(thinning.degrees(&seekers)).for_each(|(row, gain)| gains[row] = gain);
        }
        gains
    }

    /// The pairs of a new row and a new partner that there should be. Samples of the two tables' new blocks
    /// may show none of them.
    fn expected_of_new_rows(&self, before: &[u32]) -> f64 {
        let Self { own, partner, .. } = self;
        let weight = |rows: std::ops::Range<usize>, is_matched: bool| -> f64 {
            let counts = |&row: &usize| own.keys[row].is_some() && (!is_matched || before[row] > 0);
            rows.filter(counts).map(|row| own.weight(row)).sum()
        };
        if partner.is_unique {
            // New rows find their partner as often as the old ones did.
            let found = ratio(weight(own.old_rows(), true), weight(own.old_rows(), false));
            found * weight(own.new_rows(), false) - weight(own.new_rows(), true)
        } else if own.is_unique {
            let is_beyond = partner.is_beyond(own);
            partner.new_rows().filter(|&row| is_beyond(row)).map(|row| partner.weight(row)).sum()
        } else {
            0.0
        }
    }
}

/// Degrees to pick from, each as likely as its row's weight.
#[derive(Default)]
struct Donors {
    ends: Vec<f64>,
    degrees: Vec<u32>,
}

impl Donors {
    fn pick(&self, key: u64) -> Option<u32> {
        let place = unit_interval(mix(0, key)) * self.ends.last()?;
        self.degrees.get(self.ends.partition_point(|&end| end < place)).copied()
    }
}
