//! What a build records of each part of a table, and its stored form: a list of numbers.

use crate::pg::activity::Activity;
use crate::pg::heap::{self, Position};
use crate::pg::relation::{self, Relation};
use cardest_core::data::value::mix;

/// The first stored number. The lists of 0.1.0 have none, and are told by their length.
const FORM: f64 = 2.0;
const NUMBERS_PER_PART: usize = 17;

/// A table, or one of its partitions or children, at one moment.
#[derive(Clone, Default, PartialEq, Debug)]
pub struct State {
    pub table: u32,
    /// Differs in a copy of the database, whose counters start afresh.
    pub identity: u64,
    pub file: u64,
    /// It is no foreign table.
    pub is_local: bool,
    pub is_heap: bool,
    pub blocks: f64,
    /// What the last ANALYZE or VACUUM found.
    pub recorded: Option<Size>,
    pub activity: Activity,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Size {
    pub rows: f64,
    pub blocks: f64,
}

/// A part as a build found it.
#[derive(Clone, PartialEq, Debug)]
pub struct Counted {
    pub state: State,
    pub rows: f64,
    /// It counted no row from here on.
    pub frontier: Position,
}

pub enum Baseline {
    /// Sorted by table.
    Parts(Vec<Counted>),
    Summed(Summed),
}

/// 0.1.0 recorded only sums over the parts.
pub struct Summed {
    identities: u64,
    files: u64,
    first_file: u64,
    blocks: f64,
    planned_rows: Option<f64>,
    activity: Activity,
}

/// Chains hashes in the bits that a stored number can hold.
fn chained(hash: u64, word: u64) -> u64 {
    mix(hash, word) >> 12
}

impl State {
    pub fn of(part: &Relation) -> Self {
        let (blocks, rows) = (part.blocks(), part.recorded_rows());
        Self {
            table: part.id().to_u32(),
            identity: relation::identity(part.id()),
            file: part.file().into(),
            is_local: blocks.is_some(),
            is_heap: heap::is_heap(part),
            blocks: blocks.unwrap_or(0.0),
            recorded: (rows >= 0.0).then(|| Size { rows, blocks: heap::recorded_blocks(part) }),
            activity: Activity::of(part),
        }
    }

    /// The recorded rows, scaled to the blocks that there are now.
    pub fn planned_rows(&self) -> Option<f64> {
        match self.recorded? {
            Size { rows, .. } if !self.is_local => Some(rows),
            Size { rows, blocks } if blocks > 0.0 => Some(rows * self.blocks / blocks),
            _ => (self.blocks == 0.0).then_some(0.0),
        }
    }
}

impl Counted {
    fn to_numbers(&self) -> [f64; NUMBERS_PER_PART] {
        let State { table, identity, file, is_local, blocks, recorded, activity, .. } = self.state;
        [
            table.into(),
            (identity >> 32) as f64,
            (identity as u32).into(),
            file as f64,
            is_local.into(),
            blocks,
            recorded.map_or(-1.0, |size| size.rows),
            activity.inserted,
            activity.updated,
            activity.deleted,
            activity.changed,
            activity.live,
            activity.analyses,
            activity.vacuums,
            self.rows,
            self.frontier.block.into(),
            self.frontier.item.into(),
        ]
    }

    fn from_numbers(numbers: &[f64; NUMBERS_PER_PART]) -> Self {
        let [table, identity_high, identity_low, file, is_local, blocks, recorded_rows, rest @ ..] = *numbers;
        let [inserted, updated, deleted, changed, live, analyses, vacuums, rows, block, item] = rest;
        let state = State {
            table: table as u32,
            identity: (identity_high as u64) << 32 | identity_low as u64,
            file: file as u64,
            is_local: is_local > 0.0,
            is_heap: false,
            blocks,
            recorded: (recorded_rows >= 0.0).then_some(Size { rows: recorded_rows, blocks }),
            activity: Activity { inserted, updated, deleted, changed, live, analyses, vacuums },
        };
        Self { state, rows, frontier: Position { block: block as u32, item: item as u16 } }
    }
}

impl Baseline {
    pub fn numbers_of(mut parts: Vec<Counted>) -> Vec<f64> {
        parts.sort_by_key(|part| part.state.table);
        std::iter::once(FORM).chain(parts.iter().flat_map(Counted::to_numbers)).collect()
    }

    pub fn from_numbers(numbers: &[f64]) -> Option<Self> {
        if !numbers.iter().all(|number| number.abs() < 1e18) {
            return None;
        }
        match *numbers {
            [identities, files, first_file, blocks, planned_rows, unrecorded_blocks, inserted, updated, deleted] => {
                Some(Self::Summed(Summed {
                    identities: identities as u64,
                    files: files as u64,
                    first_file: first_file as u64,
                    blocks,
                    planned_rows: (unrecorded_blocks == 0.0).then_some(planned_rows),
                    // With fewer analyses than there can be, nothing relies on the counters that it lacks.
                    activity: Activity { inserted, updated, deleted, analyses: -1.0, ..Activity::default() },
                }))
            }
            [FORM, ref parts @ ..] => match parts.as_chunks() {
                (parts, []) => Some(Self::Parts(parts.iter().map(Counted::from_numbers).collect())),
                _ => None,
            },
            _ => None,
        }
    }
}

impl Summed {
    pub fn is_rewritten(&self, states: &[State]) -> bool {
        self.first_file != states.iter().map(|state| state.file).find(|&file| file != 0).unwrap_or(0)
    }

    /// The whole table as one part, then and now. Only a table of one part has a tail.
    pub fn pair_with(&self, states: &[State], rows: f64) -> (Counted, State) {
        let hash = |word: fn(&State) -> u64| states.iter().map(word).fold(0, chained);
        let sum = |number: fn(&State) -> f64| states.iter().map(number).sum::<f64>();
        let mut now = match states {
            [only] => only.clone(),
            _ => State {
                is_local: states.iter().any(|state| state.is_local),
                blocks: sum(|state| state.blocks),
                recorded: (states.iter().map(State::planned_rows).sum::<Option<f64>>())
                    .map(|rows| Size { rows, blocks: sum(|state| state.blocks) }),
                activity: Activity {
                    inserted: sum(|state| state.activity.inserted),
                    updated: sum(|state| state.activity.updated),
                    deleted: sum(|state| state.activity.deleted),
                    ..Activity::default()
                },
                ..State::default()
            },
        };
        now.identity = hash(|state| state.identity);
        let state = State {
            identity: self.identities,
            file: if self.files == hash(|state| state.file) { now.file } else { !now.file },
            blocks: self.blocks,
            recorded: self.planned_rows.map(|rows| Size { rows, blocks: self.blocks }),
            activity: self.activity,
            ..now
        };
        (Counted { state, rows, frontier: Position { block: self.blocks as u32, item: 0 } }, now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_baseline_reads_back() {
        let activity = Activity {
            inserted: 1.0,
            updated: 2.0,
            deleted: 3.0,
            changed: 4.0,
            live: -5.0,
            analyses: 6.0,
            vacuums: 7.0,
        };
        let recorded = Some(Size { rows: 90.0, blocks: 9.0 });
        let state =
            State { table: 8, identity: !1, file: 11, is_local: true, is_heap: false, blocks: 9.0, recorded, activity };
        let part = Counted { state, rows: 91.0, frontier: Position { block: 8, item: 12 } };
        let numbers = Baseline::numbers_of(vec![part.clone()]);
        assert!(matches!(Baseline::from_numbers(&numbers), Some(Baseline::Parts(parts)) if parts == [part]));
        assert!(Baseline::from_numbers(&numbers[..12]).is_none());
        assert!(matches!(Baseline::from_numbers(&[1.0; 9]), Some(Baseline::Summed(_))));
    }
}
