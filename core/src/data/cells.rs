//! Cuts a column's domain at a predicate's constants, into cells on each of which every test has
//! one answer. Merged ranges and contradictions fall out of that with no special rule.

use std::cmp::Ordering;

use super::predicate::{Comparison, Predicate, Test};
use super::value::Value;
use crate::interrupt;

#[derive(Clone, Copy)]
pub enum Cell<'a> {
    Null,
    At(&'a Value),
    /// Strictly between two neighbouring constants, or beyond the last.
    Between(Option<&'a Value>, Option<&'a Value>),
}

/// The cells of the non-null values, in order.
pub fn cut(predicate: &Predicate) -> Vec<Cell<'_>> {
    let mut constants: Vec<&Value> = Vec::new();
    for leaf in predicate.leaves() {
        match leaf {
            Predicate::Column(_, Test::Compare { value, .. }) => constants.push(value),
            Predicate::Column(_, Test::Among { values, .. }) => constants.extend(values.iter()),
            _ => {}
        }
    }
    constants.sort_by(|a, b| a.compare(b));
    constants.dedup_by_key(|value| value.id);
    let mut cells = Vec::with_capacity(2 * constants.len() + 1);
    let mut below = None;
    for constant in constants {
        cells.extend([Cell::Between(below, Some(constant)), Cell::At(constant)]);
        below = Some(constant);
    }
    cells.push(Cell::Between(below, None));
    cells
}

impl Cell<'_> {
    /// Whether a test holds here; nothing if the constants do not decide it.
    pub fn passes(self, test: &Test) -> Option<bool> {
        Some(match (test, self) {
            (Test::Opaque(_), _) => return None,
            (Test::IsNull(wanted), _) => *wanted == matches!(self, Self::Null),
            (_, Self::Null) => false,
            (Test::Unknown(_), _) => return None,
            (Test::Compare { op, value, .. }, Self::At(here)) if !op.is_range() => {
                (here.id == value.id) == (*op == Comparison::Equal)
            }
            (Test::Compare { op, value, .. }, Self::At(here)) => op.accepts(here.compare(value)),
            (Test::Compare { op, value, .. }, Self::Between(below, _)) => {
                let above = below.is_some_and(|below| !below.is_below(value));
                op.accepts(if above { Ordering::Greater } else { Ordering::Less })
            }
            (Test::Among { values, negated }, Self::At(here)) => {
                values.binary_search_by(|value| value.compare(here)).is_ok() != *negated
            }
            (Test::Among { negated, .. }, Self::Between(..)) => *negated,
        })
    }

    /// The chance that the predicate holds here, with `undecided` answering what constants cannot.
    pub fn chance(self, predicate: &Predicate, undecided: &mut impl FnMut(&Test) -> f64) -> f64 {
        predicate.chance(&mut |leaf| match leaf {
            Predicate::Column(_, test) => self.passes(test).map_or_else(|| undecided(test), f64::from),
            _ => 1.0,
        })
    }
}

/// Whether no value, and not NULL either, can satisfy the predicate.
pub fn is_contradiction(predicate: &Predicate) -> bool {
    cut(predicate).into_iter().chain([Cell::Null]).all(|cell| {
        interrupt::check();
        cell.chance(predicate, &mut |_| 1.0) == 0.0
    })
}

/// The textbook's selectivity of a comparison with a value about which nothing is known.
pub fn blind_share(op: Comparison, distinct: f64) -> f64 {
    match op {
        Comparison::Equal => 1.0 / distinct.max(1.0),
        Comparison::NotEqual => 1.0 - 1.0 / distinct.max(2.0),
        _ => 1.0 / 3.0,
    }
}
