//! Counts how often each group occurs among stored rows.

use rustc_hash::FxHashMap;

use super::species::Sightings;
use super::{Sample, SampleColumn};
use crate::data::value::{mix, unit_interval};

/// Tallies ((group, weight), outcome). An outcome below 1 is the chance that the row is there.
pub fn sight(rows: impl Iterator<Item = ((u64, f32), f32)>) -> Sightings {
    // (rows drawn, the last one's weight, the chance of none)
    let mut groups: FxHashMap<u64, (u32, f64, f64)> = FxHashMap::default();
    for (place, ((group, weight), outcome)) in rows.enumerate().filter(|(_, (_, outcome))| *outcome > 0.0) {
        let (entry, outcome) = (groups.entry(group).or_insert((0, 0.0, 1.0)), f64::from(outcome).min(1.0));
        entry.2 *= 1.0 - outcome;
        if outcome >= 1.0 || unit_interval(mix(group, place as u64)) < outcome {
            (entry.0, entry.1) = (entry.0 + 1, weight.into());
        }
    }
    let mut sightings = Sightings::default();
    groups.into_values().for_each(|(drawn, weight, none)| sightings.add(drawn, weight, 1.0 - none));
    sightings
}

/// The distinct values of a column that the scan did not count, such as an expression.
pub fn values_of(sample: &Sample, column: &SampleColumn) -> f64 {
    let cells = column.keys.iter().zip(&sample.weights).filter(|(key, _)| *key < column.null_code());
    sight(cells.map(|(key, &weight)| ((key.into(), weight), 1.0))).extrapolate(sample.rows).rows
}
