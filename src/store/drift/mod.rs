//! How a table has changed since its synopsis was built, found without reading it.

mod baseline;
mod changes;

use crate::pg::heap::locks::{self, Busy};
use crate::pg::heap::{self, Position};
use crate::pg::relation::Relation;
use crate::pg::{Oid, activity};
pub use baseline::{Baseline, Counted, State};
use cardest_core::data::column::ratio;
use changes::{Changes, Finding};

/// The end of a part that may hold rows which the build did not see.
#[derive(Clone, PartialEq)]
pub struct Tail {
    pub now: State,
    pub from: Position,
}

/// The rows that the tails were found to hold.
#[derive(Clone, Copy)]
pub struct Appended {
    pub rows: f64,
    /// Those that an UPDATE wrote, which may be old rows in a new place.
    pub updated: f64,
}

pub struct Drift {
    pub rows_now: f64,
    /// The changes that no stored or appended row speaks for.
    pub rows_changed: f64,
}

/// The parts of a table, each compared with what the build recorded of it.
#[derive(Default)]
pub struct Survey {
    rows: f64,
    pub tails: Vec<Tail>,
    /// The changes to the parts that have tails, and to the others.
    in_tailed: Changes,
    elsewhere: Changes,
    /// The rows that the tails' blocks suggest, beyond those that were counted.
    uncounted: f64,
    /// The parts that may be foreign tables.
    pub foreign: Vec<Oid>,
    /// Every change would have been counted.
    pub is_watched: bool,
}

impl Survey {
    /// `rows` is what the build found.
    pub fn take(baseline: &Baseline, relation: &Relation, rows: f64) -> Self {
        let mut survey = Self { rows, is_watched: true, ..Self::default() };
        let (states, busy) = states_of(relation);
        survey.is_watched = busy.is_empty() && activity::is_counting() && states.iter().all(|state| state.is_local);
        let foreign = states.iter().filter(|state| !state.is_local).map(|state| state.table);
        survey.foreign = foreign.chain(busy.iter().copied()).map(Oid::from).collect();
        match baseline {
            // A restore has given the table another OID.
            Baseline::Parts(parts)
                if let ([then], [now]) = (&parts[..], &states[..])
                    && now.table == relation.id().to_u32()
                    && then.state.table != now.table =>
            {
                survey.add(changes::since_restore(then, now), now.clone());
            }
            Baseline::Parts(parts) => survey.compare_parts(parts, states, &busy),
            Baseline::Summed(_) if !busy.is_empty() => {}
            Baseline::Summed(summed) => {
                let (then, now) = summed.pair_with(&states, rows);
                let finding = match then.state.identity == now.identity {
                    true => changes::since(&then, &now, survey.is_watched),
                    false => changes::since_restore(&then, &now),
                };
                survey.add(finding, now);
            }
        }
        survey
    }

    /// `parts` and `busy` are sorted by table.
    fn compare_parts(&mut self, parts: &[Counted], states: Vec<State>, busy: &[u32]) {
        let density = ratio(self.rows, parts.iter().map(|part| part.state.blocks).sum()).max(1.0);
        let mut is_gone: Vec<bool> = parts.iter().map(|part| busy.binary_search(&part.state.table).is_err()).collect();
        for now in states {
            let finding = match parts.binary_search_by_key(&now.table, |part| part.state.table) {
                Ok(place) => {
                    is_gone[place] = false;
                    changes::since(&parts[place], &now, activity::is_counting() && now.is_local)
                }
                Err(_) => changes::of_new_part(&now, density),
            };
            self.add(finding, now);
        }
        self.elsewhere.deleted +=
            parts.iter().zip(is_gone).map(|(part, is_gone)| f64::from(is_gone) * part.rows).sum::<f64>();
    }

    fn add(&mut self, finding: Finding, now: State) {
        self.is_watched &= finding.is_watched;
        match finding.tail.filter(|from| now.is_heap && f64::from(from.block) < now.blocks) {
            Some(from) => {
                self.tails.push(Tail { now, from });
                self.in_tailed += finding.counted;
                self.uncounted += finding.uncounted;
            }
            None => {
                self.elsewhere += finding.counted;
                self.elsewhere.inserted += finding.uncounted;
            }
        }
    }

    /// The changes that reading the tails cannot make up for.
    pub fn rows_altered(&self) -> f64 {
        self.elsewhere.total() + self.in_tailed.updated + self.in_tailed.deleted
    }

    /// `appended` is nothing if the tails were not read.
    pub fn drift(&self, appended: Option<Appended>) -> Drift {
        let mut changes = self.in_tailed;
        let mut seen = 0.0;
        match appended {
            None => changes.inserted += self.uncounted,
            Some(Appended { rows, updated }) => {
                // The counters may be late, and the rows are not.
                seen = changes.inserted.min(rows).max(rows - updated);
                changes.inserted = changes.inserted.max(seen);
                changes.updated = changes.updated.max(rows - seen);
            }
        }
        changes += self.elsewhere;
        Drift {
            rows_now: (self.rows + changes.inserted - changes.deleted).max(0.0),
            rows_changed: changes.total() - seen,
        }
    }
}

/// The parts that hold the table's rows, and the children that could not be locked at once. A query
/// need not wait for a partition that it does not use, so neither does this.
fn states_of(relation: &Relation) -> (Vec<State>, Vec<u32>) {
    let holds_rows = |part: &Relation| heap::is_part_of(part, relation);
    let (mut states, mut busy) = (Vec::new(), Vec::new());
    states.extend(holds_rows(relation).then(|| State::of(relation)));
    if relation.has_children() {
        for child in relation.family().into_iter().filter(|&id| id != relation.id()) {
            match locks::open_if_free(child) {
                Ok(child) => states.extend(child.filter(holds_rows).map(|child| State::of(&child))),
                Err(Busy(_)) => busy.push(child.to_u32()),
            }
        }
    }
    busy.sort_unstable();
    (states, busy)
}

impl Tail {
    /// The part, unless it is busy or no longer has the same blocks.
    pub fn open(&self) -> Option<Relation> {
        let part = locks::open_if_free(Oid::from(self.now.table)).ok()??;
        (heap::is_heap(&part) && u64::from(part.file()) == self.now.file).then_some(part)
    }

    pub fn blocks(&self) -> u64 {
        self.now.blocks as u64 - u64::from(self.from.block)
    }
}

impl Baseline {
    /// Whether the table's values may have been rewritten, as ALTER TYPE rewrites every part.
    pub fn is_rewritten(&self, relation: &Relation) -> bool {
        let (states, _) = states_of(relation);
        match self {
            Self::Summed(summed) => summed.is_rewritten(&states),
            Self::Parts(parts) => {
                let is_kept = |now: &State| {
                    let place = parts.binary_search_by_key(&now.table, |part| part.state.table);
                    now.is_local && place.is_ok_and(|place| parts[place].state.file == now.file)
                };
                parts.iter().any(|part| part.state.is_local) && !states.iter().any(is_kept)
            }
        }
    }
}
