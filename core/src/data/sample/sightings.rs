//! Counts how often each group occurs among stored rows.

use rustc_hash::FxHashMap;

use super::species::Sightings;
use super::{Sample, SampleColumn};
use crate::data::value::{mix, unit_interval};

/// A stored row of a group. An outcome below 1 is the chance that the row is there.
#[derive(Clone, Copy)]
pub struct Sighting {
    pub group: u64,
    pub weight: f32,
    pub outcome: f32,
}

#[derive(Clone, Copy)]
struct Group {
    drawn: u32,
    /// Of the last row that was drawn.
    weight: f32,
    /// The chance that none of its rows is there.
    none: f32,
}

/// Groups that are numbered below `dense` are found without hashing.
pub fn sight(rows: impl Iterator<Item = Sighting>, dense: usize) -> Sightings {
    const UNSEEN: Group = Group { drawn: 0, weight: 0.0, none: 1.0 };
    let room = if dense > 0 { 0 } else { rows.size_hint().0 };
    let (mut numbered, mut hashed) =
        (vec![UNSEEN; dense], FxHashMap::with_capacity_and_hasher(room, Default::default()));
    for (place, Sighting { group, weight, outcome }) in rows.enumerate() {
        if outcome > 0.0 {
            let entry = numbered.get_mut(group as usize).unwrap_or_else(|| hashed.entry(group).or_insert(UNSEEN));
            entry.none *= 1.0 - outcome.min(1.0);
            if outcome >= 1.0 || unit_interval(mix(group, place as u64)) < outcome.into() {
                (entry.drawn, entry.weight) = (entry.drawn + 1, weight);
            }
        }
    }
    let mut sightings = Sightings::default();
    for group in numbered.into_iter().chain(hashed.into_values()).filter(|group| group.none < 1.0) {
        sightings.add(group.drawn, group.weight.into(), 1.0 - f64::from(group.none));
    }
    sightings
}

/// The distinct values of a column that the scan did not count, such as an expression.
pub fn values_of(sample: &Sample, column: &SampleColumn) -> f64 {
    let cells = column.keys.iter().zip(&sample.weights).filter(|(key, _)| *key < column.null_code());
    sight(cells.map(|(key, &weight)| Sighting { group: key.into(), weight, outcome: 1.0 }), column.null_code() as usize)
        .extrapolate(sample.rows)
        .rows
}
