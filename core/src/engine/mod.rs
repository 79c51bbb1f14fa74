//! Applies a model's rules along the relational tree. Each operator takes profiles and returns one.

mod composite;
mod compression;
mod filter;
mod group;
mod join;

mod block;
mod ranking;
mod sampler;
mod scan;
mod sets;
mod side;
mod signature;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::data::MAX_ROWS;
use crate::data::host::Host;
use crate::data::measured::Certainty;
use crate::data::note::{Note, Notes, Unknown};
use crate::data::predicate::{Clause, ColumnId, Predicate, SourceId, Test};
use crate::data::profile::Profile;
use crate::data::rules::Context;
use crate::data::rules::Evidence;
use crate::data::rules::Rules;
use crate::data::tree::{Block, Input, Operator, Output, OutputColumn};
pub use sampler::{Ask, Covered, Detail, Expected, Sampler};
pub use signature::{address, signature};

/// How far off a part that no stored row speaks for is taken to be, for an interval.
const CATALOG_SPREAD: f64 = 4.0;

/// An input, and the columns that are wanted of it.
type OperatorKey = (*const Input, Vec<ColumnId>);

pub struct Estimator<'a> {
    pub host: &'a dyn Host,
    pub rules: &'static Rules,
    evidence: Evidence,
    sampler: Option<Box<dyn Sampler + 'a>>,
    notes: Notes,
    memo: block::Memo,
    operators: RefCell<FxHashMap<OperatorKey, Profile>>,
    /// Whether any table had the evidence that the model needs, and whether any lacked it.
    found_evidence: Cell<bool>,
    lacked_evidence: Cell<bool>,
}

pub struct Estimate {
    /// Nothing when no table in the query has the evidence that the model needs.
    pub rows: Option<f64>,
    /// A 95% interval, where stored rows were used.
    pub interval: Option<(f64, f64)>,
    pub certainty: Certainty,
    pub notes: Vec<Note>,
}

impl<'a> Estimator<'a> {
    pub fn new(
        host: &'a dyn Host,
        rules: &'static Rules,
        evidence: Evidence,
        sampler: Option<Box<dyn Sampler + 'a>>,
    ) -> Self {
        Self {
            host,
            rules,
            evidence,
            sampler,
            notes: Notes::default(),
            memo: block::Memo::default(),
            operators: RefCell::default(),
            found_evidence: Cell::new(false),
            lacked_evidence: Cell::new(false),
        }
    }

    /// The rows of a set of relations under a set of clauses. It needs no query text.
    pub fn estimate(&self, block: &Block) -> Estimate {
        self.conclude(self.block(block, &[]))
    }

    fn conclude(&self, profile: Profile) -> Estimate {
        self.operators.borrow_mut().clear();
        let mut notes = self.notes.take();
        notes.extend(self.sampler.iter().flat_map(|sampler| sampler.take_notes()));
        let (found, lacked) = (self.found_evidence.take(), self.lacked_evidence.take());
        let sampled =
            self.sampler.as_ref().is_some_and(|sampler| sampler.take_used()) || self.evidence == Evidence::Synopsis;
        // `max` also turns a NaN into zero.
        let finite = |rows: f64| f64::max(0.0, rows).min(MAX_ROWS);
        let rows = (found || !lacked).then(|| finite(profile.rows));
        let interval =
            rows.filter(|_| sampled).map(|rows| (finite(profile.low).min(rows), finite(profile.high).max(rows)));
        let certainty = match interval {
            Some((low, high)) if notes.is_empty() && low == high => Certainty::Exact,
            Some(_) if notes.iter().all(|note| matches!(note, Note::Sample(_))) => Certainty::Sampled,
            _ => Certainty::Guessed,
        };
        Estimate { rows, interval, certainty, notes }
    }

    fn context(&self) -> Context<'_> {
        Context { host: self.host, rules: self.rules, notes: &self.notes }
    }

    /// One input after its own clauses.
    fn input(&self, input: &Input, clauses: &[Rc<Clause>], need: &[ColumnId]) -> Profile {
        let source = input.source;
        let is_used_above = clauses.iter().flat_map(|clause| &clause.columns).any(|id| need.contains(id));
        let mut need = with_columns(need, clauses);
        need.retain(|column| column.source == source);
        if let Operator::Scan { table, parts } = &input.operator {
            // People ask for rows that exist, and independence tends to multiply them away. But to round up a
            // row whose key is known to be a busy one would let an added condition raise a join's estimate.
            let least = if is_used_above { 0.0 } else { 1.0 };
            return self.scan(source, *table, parts, clauses, &need, least);
        }
        // Without this, a chain of CTEs that each read the last one twice would take exponential time.
        let key = (std::ptr::from_ref(input), need);
        let known = self.operators.borrow().get(&key).cloned();
        let mut profile = known.unwrap_or_else(|| {
            let profile = self.operator(source, &input.operator, &key.1);
            self.operators.borrow_mut().insert(key, profile.clone());
            profile
        });
        self.filter(&mut profile, clauses);
        profile
    }

    fn operator(&self, source: SourceId, operator: &Operator, need: &[ColumnId]) -> Profile {
        let noted = |profile: Profile, note: &Option<&'static str>| {
            note.iter().for_each(|name| self.notes.add(Note::PlannerFigure(Unknown::Operator(name))));
            if note.is_some() { profile.doubted(CATALOG_SPREAD) } else { profile }
        };
        match operator {
            Operator::Scan { table, parts } => self.scan(source, *table, parts, &[], need, 0.0),
            Operator::Given { rows, columns, note } => {
                let mut profile = Profile::of(source, None, *rows);
                need.iter().for_each(|&id| profile.set_optional(id, numbered(columns, id).cloned().flatten()));
                noted(profile, note)
            }
            Operator::Group(group) => self.group(source, group, need),
            Operator::Append(inputs) => self.append(source, inputs, need),
            Operator::SetOperation { kind, all, left, right } => {
                self.set_operation(source, *kind, *all, [left, right], need)
            }
            Operator::Full { left, right, on, planner_rows } => {
                self.full_join(source, [left, right], on, *planner_rows, need)
            }
            Operator::Limit { input, offset, count } => {
                self.output(source, input, need).mapped(|rows| (rows - offset).clamp(0.0, *count))
            }
            Operator::Scale { input, factor, note } => {
                noted(self.output(source, input, need).mapped(|rows| rows * factor), note)
            }
        }
    }

    /// The profile of an operator's input, with its columns under the operator's numbers.
    fn output(&self, source: SourceId, output: &Output, need: &[ColumnId]) -> Profile {
        let below = |id: ColumnId| match numbered(&output.columns, id) {
            Some(OutputColumn::Column(column)) => Some(*column),
            _ => None,
        };
        let inner = self.block(&output.block, &need.iter().filter_map(|&id| below(id)).collect::<Vec<_>>());
        let mut profile = Profile { low: inner.low, high: inner.high, ..Profile::of(source, None, inner.rows) };
        for &id in need {
            let constant = numbered(&output.columns, id).and_then(|column| column.constant(inner.rows));
            profile.set_optional(id, below(id).and_then(|column| inner.column(column).cloned()).or(constant));
        }
        profile
    }
}

/// The entry for an operator's column, which are numbered from 1.
fn numbered<T>(entries: &[T], id: ColumnId) -> Option<&T> {
    entries.get(usize::try_from(id.number - 1).ok()?)
}

fn with_columns<'c>(need: &[ColumnId], clauses: impl IntoIterator<Item = &'c Rc<Clause>>) -> Vec<ColumnId> {
    let mut columns = need.to_vec();
    columns.extend(clauses.into_iter().flat_map(|clause| &clause.columns));
    columns.sort_unstable();
    columns.dedup();
    columns
}

/// A comparison with a column from outside is one with a value that is not known yet.
fn localized(clause: &Rc<Clause>, sources: &[SourceId]) -> Rc<Clause> {
    let Predicate::Columns(left, op, right) = clause.predicate else { return clause.clone() };
    let predicate = match (sources.contains(&left.source), sources.contains(&right.source)) {
        (true, false) => Predicate::Column(left, Test::Unknown(op)),
        (false, true) => Predicate::Column(right, Test::Unknown(op.mirrored())),
        _ => return clause.clone(),
    };
    Rc::new(Clause::new(predicate, clause.expr, clause.planner_share))
}
