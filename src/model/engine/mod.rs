//! Applies a model's rules along the relational tree. Each operator takes profiles and returns one.

mod composite;
mod compression;
mod filter;
mod group;
mod join;
pub mod profile;
mod ranking;
mod scan;
mod sets;
mod side;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::column::ratio;
use super::host::Host;
use super::interrupt;
use super::predicate::{Clause, ColumnId, ExprId, Predicate, SourceId, Test};
use super::registry::Evidence;
use super::rules::Rules;
use super::synopsis::Sampler;
use super::tree::{Block, Input, Operator, Output, OutputColumn};
use profile::Profile;

/// The planner's own ceiling, which keeps any product of row counts finite.
pub const MAX_ROWS: f64 = 1e100;
/// How far off a part that no stored row speaks for is taken to be, for an interval.
const CATALOG_SPREAD: f64 = 4.0;

/// An input, and the columns that are wanted of it.
type OperatorKey = (*const Input, Vec<ColumnId>);

pub struct Estimator<'a> {
    pub host: &'a dyn Host,
    pub rules: &'static Rules,
    evidence: Evidence,
    sampler: Option<Sampler<'a>>,
    notes: RefCell<Vec<String>>,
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
    pub notes: Vec<String>,
}

impl<'a> Estimator<'a> {
    pub fn new(host: &'a dyn Host, rules: &'static Rules, evidence: Evidence) -> Self {
        let uses_rows = matches!(evidence, Evidence::Synopsis | Evidence::Best);
        Self {
            host,
            rules,
            evidence,
            sampler: uses_rows.then(|| Sampler::new(host, evidence)),
            notes: RefCell::default(),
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
        notes.extend(self.sampler.iter().flat_map(Sampler::take_notes));
        let (found, lacked) = (self.found_evidence.take(), self.lacked_evidence.take());
        let sampled = self.sampler.as_ref().is_some_and(Sampler::is_used) || self.evidence == Evidence::Synopsis;
        // `max` also turns a NaN into zero.
        let finite = |rows: f64| f64::max(0.0, rows).min(MAX_ROWS);
        let rows = (found || !lacked).then(|| finite(profile.rows));
        let interval =
            rows.filter(|_| sampled).map(|rows| (finite(profile.low).min(rows), finite(profile.high).max(rows)));
        Estimate { rows, interval, notes }
    }

    pub fn note(&self, note: &str) {
        let mut notes = self.notes.borrow_mut();
        if !notes.iter().any(|known| known == note) {
            notes.push(note.to_owned());
        }
    }

    /// The planner's selectivity for a condition that the model cannot estimate.
    pub fn planner_share(&self, expr: ExprId) -> Option<f64> {
        self.note(&format!("took the planner's figure for {}", self.host.describe(expr)));
        self.host.planner_selectivity(&[expr])
    }

    /// The block's profile, with the columns in `need`.
    fn block(&self, block: &Block, need: &[ColumnId]) -> Profile {
        let mut profile = self.modelled(block, need);
        if let Some(sampler) = &self.sampler {
            self.correct_by_sample(sampler, block, need, &mut profile);
        }
        profile
    }

    /// Stored rows speak for the part of the block that they cover, and scale the whole.
    fn correct_by_sample(&self, sampler: &Sampler, block: &Block, need: &[ColumnId], profile: &mut Profile) {
        let Some(covered) = sampler.cover(block) else { return };
        let is_whole = covered.is_whole;
        if !is_whole && covered.block.inputs.len() + covered.block.sides.len() < 2 {
            return;
        }
        let prior = if is_whole { profile.rows } else { self.modelled(&covered.block, &[]).rows };
        let Some(sampled) = sampler.rows(&covered, prior) else { return };
        if is_whole {
            profile.rescale(sampled.rows);
            (profile.low, profile.high) = (sampled.low, sampled.high);
            self.retract_notes(&covered.block.clauses);
            for (id, column) in sampler.columns(&covered, need, profile) {
                profile.set_column(id, column);
            }
        } else {
            let rest = ratio(profile.rows, prior);
            profile.rescale(sampled.rows * rest);
            (profile.low, profile.high) = (sampled.low * rest / CATALOG_SPREAD, sampled.high * rest * CATALOG_SPREAD);
        }
    }

    /// A remark on a condition that the stored rows have since answered would mislead.
    fn retract_notes(&self, clauses: &[Rc<Clause>]) {
        self.notes.borrow_mut().retain(|note| !clauses.iter().any(|clause| self.is_about(note, clause)));
    }

    fn is_about(&self, note: &str, clause: &Clause) -> bool {
        clause.predicate.leaves().into_iter().any(|leaf| match leaf {
            Predicate::Opaque(expr, _) | Predicate::Column(_, Test::Opaque(expr)) => {
                note.ends_with(&self.host.describe(*expr))
            }
            _ => false,
        })
    }

    /// The block by the model's rules: filters, then the inner join, then the sides, then the
    /// clauses that wait for a side.
    fn modelled(&self, block: &Block, need: &[ColumnId]) -> Profile {
        interrupt::check();
        let (inner, all) = (block.inner_sources(), block.sources());
        let mut local: Vec<Vec<Rc<Clause>>> = vec![Vec::new(); inner.len()];
        let (mut joining, mut late) = (Vec::new(), Vec::new());
        for clause in block.clauses.iter().map(|clause| localized(clause, &all)) {
            let mut sources = clause.columns.iter().map(|column| column.source).filter(|source| all.contains(source));
            let first = sources.next();
            match inner.iter().position(|&source| Some(source) == first) {
                Some(input) if sources.clone().all(|source| Some(source) == first) => local[input].push(clause),
                Some(_) if sources.all(|source| inner.contains(&source)) => joining.push(clause),
                _ => late.push(clause),
            }
        }
        let later = late.iter().chain(block.sides.iter().flat_map(|side| &side.on));
        let after_join = with_columns(need, later);
        let before_join = with_columns(&after_join, &joining);

        let inputs = block.inputs.iter().zip(&local).map(|(input, clauses)| self.input(input, clauses, &before_join));
        let mut inputs: Vec<Profile> = inputs.collect();
        // Two scans of one CTE hold the same values, not two random choices from those of its tables.
        for (input, profile) in block.inputs.iter().zip(&mut inputs) {
            if block.inputs.iter().any(|other| input.is_twin_of(other)) {
                profile.columns.iter_mut().for_each(|(_, column)| *column = column.settled());
            }
        }
        let spread = inputs.iter().fold((1.0, 1.0), |(low, high), input| {
            (low * ratio(input.low, input.rows), high * ratio(input.high, input.rows).max(1.0))
        });
        let mut profile = self.join(inputs, &joining, &after_join).profile;
        profile = self.sides(profile, block, &after_join);
        self.filter(&mut profile, &late);
        let doubt = if joining.is_empty() && late.is_empty() && block.sides.is_empty() { 1.0 } else { CATALOG_SPREAD };
        (profile.low, profile.high) = (profile.rows * spread.0 / doubt, profile.rows * spread.1 * doubt);
        profile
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
        let noted = |profile: Profile, note: &Option<String>| {
            note.iter().for_each(|note| self.note(note));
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
