//! Which rows of two frames go together.

use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::Run;
use super::frame::{Cells, Classes, Frame, NONE, keys_of};
use crate::data::predicate::{Clause, ColumnId};

/// The rows of an inner relation, and for each outer row the seed of those that are its own.
pub struct Inner {
    pub frame: Frame,
    pub seeds: Vec<u32>,
}

#[derive(Default)]
pub struct Pairs {
    pub outer: Vec<u32>,
    pub inner: Vec<u32>,
}

/// The equalities of a join by their two sides, and its other clauses.
struct Condition<'f> {
    outer_keys: Vec<&'f Cells>,
    inner_keys: Vec<&'f Cells>,
    rest: Vec<Rc<Clause>>,
}

impl<'f> Condition<'f> {
    fn new(outer: &'f Frame, inner: &'f Frame, on: &[Rc<Clause>]) -> Self {
        let mut condition = Self { outer_keys: Vec::new(), inner_keys: Vec::new(), rest: Vec::new() };
        let sides = |own, other| outer.column(own).zip(inner.column(other));
        for clause in on {
            match clause.equality().and_then(|(left, right)| sides(left, right).or_else(|| sides(right, left))) {
                Some((own, other)) => {
                    condition.outer_keys.push(own);
                    condition.inner_keys.push(other);
                }
                None => condition.rest.push(clause.clone()),
            }
        }
        condition
    }
}

/// The inner rows by their keys.
struct Index {
    /// For each outer row, its key's place in `members`.
    places: Vec<u32>,
    members: Members,
}

impl Index {
    fn new(condition: &Condition, inner: &Inner) -> Self {
        let outer_keys = keys_of(&inner.seeds, &condition.outer_keys);
        let inner_keys = keys_of(&inner.frame.seeds, &condition.inner_keys);
        // The smaller side's keys are numbered. Outer rows that lack a partner share one more class, which is empty.
        let numbered = |fewer: &[u64], more: &[u64], has_rest: bool| {
            let mut numbers = FxHashMap::with_capacity_and_hasher(fewer.len(), FxBuildHasher);
            let number = |&key: &u64| {
                let next = numbers.len() as u32;
                *numbers.entry(key).or_insert(next)
            };
            let of_fewer: Vec<u32> = fewer.iter().map(number).collect();
            let lacking = if has_rest { numbers.len() as u32 } else { NONE };
            let of_more: Vec<u32> = more.iter().map(|key| numbers.get(key).copied().unwrap_or(lacking)).collect();
            (of_fewer, of_more, numbers.len() + 1)
        };
        let (places, mut found, classes) = if outer_keys.len() <= inner_keys.len() {
            numbered(&outer_keys, &inner_keys, false)
        } else {
            let (found, places, classes) = numbered(&inner_keys, &outer_keys, true);
            (places, found, classes)
        };
        for (class, row) in found.iter_mut().zip(0..) {
            if *class != NONE && has_null(&condition.inner_keys, row) {
                *class = NONE;
            }
        }
        Self { places, members: Members::new(&found, classes) }
    }

    fn partners(&self) -> impl Iterator<Item = &[u32]> {
        self.places.iter().map(|&place| self.members.of(place))
    }
}

/// The rows of each class, in one list.
struct Members {
    rows: Vec<u32>,
    starts: Vec<u32>,
}

impl Members {
    /// A row whose class is `NONE` is in none.
    fn new(class_of_row: &[u32], classes: usize) -> Self {
        let classed = || class_of_row.iter().enumerate().filter(|(_, class)| **class != NONE);
        let mut starts = vec![0; classes + 1];
        classed().for_each(|(_, &class)| starts[class as usize] += 1);
        (1..=classes).for_each(|class| starts[class] += starts[class - 1]);
        let mut rows = vec![0; starts[classes] as usize];
        for (row, &class) in classed().rev() {
            starts[class as usize] -= 1;
            rows[starts[class as usize] as usize] = row as u32;
        }
        Self { rows, starts }
    }

    fn of(&self, class: u32) -> &[u32] {
        &self.rows[self.starts[class as usize] as usize..self.starts[class as usize + 1] as usize]
    }
}

impl Inner {
    /// The same rows for every outer row.
    pub fn fixed(outer: &Frame, frame: Frame) -> Self {
        Self { frame, seeds: vec![0; outer.size()] }
    }
}

impl Pairs {
    pub fn joined(&self, outer: &Frame, inner: &Frame) -> Frame {
        outer.gather(&self.outer).beside(inner, &self.inner)
    }

    /// Adds each of the first `rows` outer rows that has no partner.
    pub fn pad(&mut self, rows: usize) {
        self.outer.extend(missing(&self.outer, rows));
        self.inner.resize(self.outer.len(), NONE);
    }
}

impl Run<'_> {
    /// Runs an inner relation once for all the different values that `frame` has in the columns that it uses.
    pub(super) fn per_outer_row(
        &self,
        frame: &Frame,
        used: &[ColumnId],
        run: impl FnOnce(&Frame) -> Option<Frame>,
    ) -> Option<Inner> {
        if used.is_empty() {
            return Some(Inner::fixed(frame, run(&Frame::blank(1))?));
        }
        let cells = frame.all_of(used)?;
        let Classes { of_row, first_rows } = Frame::blank(frame.size()).classes(&cells);
        let outer = Frame {
            columns: used.iter().zip(cells).map(|(&id, cells)| (id, cells.gather(&first_rows))).collect(),
            seeds: (0..first_rows.len() as u32).collect(),
            ..Frame::blank(first_rows.len())
        };
        Some(Inner { frame: run(&outer)?, seeds: of_row })
    }

    pub(super) fn pairs(&self, outer: &Frame, inner: &Inner, on: &[Rc<Clause>]) -> Option<Pairs> {
        let condition = Condition::new(outer, &inner.frame, on);
        let index = Index::new(&condition, inner);
        self.spend(index.partners().map(<[u32]>::len).sum())?;
        let mut pairs = Pairs::default();
        for (partners, row) in index.partners().zip(0..) {
            pairs.inner.extend(partners);
            pairs.outer.resize(pairs.inner.len(), row);
        }
        if !condition.rest.is_empty() {
            let passing = self.passing(&pairs.joined(outer, &inner.frame), &condition.rest)?;
            let kept = |rows: &[u32]| passing.iter().map(|&place| rows[place as usize]).collect();
            pairs = Pairs { outer: kept(&pairs.outer), inner: kept(&pairs.inner) };
        }
        Some(pairs)
    }

    pub(super) fn has_partner(&self, outer: &Frame, inner: &Inner, on: &[Rc<Clause>]) -> Option<Vec<bool>> {
        let condition = Condition::new(outer, &inner.frame, on);
        if condition.rest.is_empty() {
            return Some(Index::new(&condition, inner).partners().map(|partners| !partners.is_empty()).collect());
        }
        let mut found = vec![false; outer.size()];
        self.pairs(outer, inner, on)?.outer.into_iter().for_each(|row| found[row as usize] = true);
        Some(found)
    }

    /// SQL's IN, among the inner rows that pass `others`: NULL where only a NULL keeps `tests` from an answer.
    pub(super) fn is_among(
        &self,
        outer: &Frame,
        inner: &Inner,
        tests: &[Rc<Clause>],
        others: &[Rc<Clause>],
    ) -> Option<Vec<Option<bool>>> {
        let keys = Some(Condition::new(outer, &inner.frame, tests)).filter(|keys| keys.rest.is_empty())?;
        let mut answers: Vec<Option<bool>> =
            self.has_partner(outer, inner, &[tests, others].concat())?.into_iter().map(Some).collect();
        let with_null = |frame: &Frame, keys: &[&Cells]| frame.rows().filter(|&row| has_null(keys, row)).collect();
        let cases: [(Vec<u32>, Vec<u32>); 2] = [
            (with_null(outer, &keys.outer_keys), inner.frame.rows().collect()),
            (outer.rows().collect(), with_null(&inner.frame, &keys.inner_keys)),
        ];
        for (own, mut other) in cases {
            if tests.len() == 1 && others.is_empty() {
                // Any one such row leaves the answer open.
                let firsts = inner.frame.bare(&other).classes(&[]).first_rows;
                other = firsts.into_iter().map(|place| other[place as usize]).collect();
            }
            let seeds = own.iter().map(|&row| inner.seeds[row as usize]).collect();
            let pairs = self.pairs(&outer.gather(&own), &Inner { frame: inner.frame.gather(&other), seeds }, others)?;
            for (&a, &b) in pairs.outer.iter().zip(&pairs.inner) {
                let (a, b) = (own[a as usize], other[b as usize]);
                let mut both = keys.outer_keys.iter().zip(&keys.inner_keys).filter_map(|(x, y)| x.id(a).zip(y.id(b)));
                if answers[a as usize] == Some(false) && both.all(|(x, y)| x == y) {
                    answers[a as usize] = None;
                }
            }
        }
        Some(answers)
    }
}

fn has_null(keys: &[&Cells], row: u32) -> bool {
    keys.iter().any(|key| key.is_null(row))
}

/// Those of the first `rows` rows that are not in the list.
pub fn missing(listed: &[u32], rows: usize) -> Vec<u32> {
    let mut is_listed = vec![false; rows];
    listed.iter().filter(|&&row| row != NONE).for_each(|&row| is_listed[row as usize] = true);
    (0..rows as u32).filter(|&row| !is_listed[row as usize]).collect()
}
