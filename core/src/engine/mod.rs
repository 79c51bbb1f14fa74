//! Applies a model's rules along the relational tree. Each operator takes profiles and returns one.

mod block;
mod composite;
mod compression;
mod compute;
mod filter;
mod group;
mod join;
mod memo;
mod operator;
mod order;
mod prepare;
mod pushdown;
mod ranking;
mod relation;
mod sampler;
mod scan;
mod sets;
mod side;
mod signature;
mod sizes;
mod split;
mod trial;

use std::cell::Cell;
use std::rc::Rc;

use crate::data::MAX_ROWS;
use crate::data::host::Host;
use crate::data::measured::Certainty;
use crate::data::note::{Note, Notes};
use crate::data::predicate::{Clause, ColumnId, Predicate, SourceId, Test};
use crate::data::profile::Profile;
use crate::data::rules::{Context, Evidence, Rules};
use crate::data::tree::{Block, Input};
use compute::reach::Reach;
use memo::{Address, Memo, Trace};
pub use sampler::{Ask, Covered, Detail, Expected, Sampler};
pub use signature::{address, signature};

/// How far off a part that no stored row speaks for is taken to be, for an interval.
const CATALOG_SPREAD: f64 = 4.0;

/// An input, and the columns that are wanted of it.
type OperatorKey = (Address<Input>, Vec<ColumnId>);

pub struct Estimator<'a> {
    pub host: &'a dyn Host,
    pub rules: &'static Rules,
    evidence: Evidence,
    sampler: Option<Box<dyn Sampler + 'a>>,
    notes: Notes,
    memo: block::Memo,
    /// Only a model that has stored rows computes on them.
    reach: Option<Reach<'a>>,
    operators: Memo<OperatorKey, (Profile, Trace)>,
    rewrites: prepare::Rewrites,
    splits: split::Splits,
    trials: trial::Trials,
    /// Whether any table had the evidence that the model needs, and whether any lacked it.
    found_evidence: Cell<bool>,
    lacked_evidence: Cell<bool>,
}

pub struct Estimate {
    /// Nothing when no table in the query has the evidence that the model needs.
    pub rows: Option<f64>,
    /// A 95% interval, where stored rows were used and no step could give just any number of rows.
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
            reach: sampler.as_ref().and_then(|_| Reach::new(host)),
            sampler,
            notes: Notes::default(),
            memo: block::Memo::default(),
            operators: Memo::default(),
            rewrites: Default::default(),
            splits: Default::default(),
            trials: Default::default(),
            found_evidence: Cell::new(false),
            lacked_evidence: Cell::new(false),
        }
    }

    /// The rows of a set of relations under a set of clauses. It needs no query text.
    pub fn estimate(&self, block: &Block) -> Estimate {
        self.conclude(self.relation(block, &[]).profile)
    }

    fn conclude(&self, profile: Profile) -> Estimate {
        let Trace { mut notes, found_evidence, lacked_evidence, used_stored_rows } = self.take_trace();
        // `max` also turns a NaN into zero.
        let finite = |rows: f64| f64::max(0.0, rows).min(MAX_ROWS);
        let rows = (found_evidence || !lacked_evidence).then(|| finite(profile.rows));
        let has_interval = used_stored_rows || self.evidence == Evidence::Synopsis;
        let certainty = if has_interval { profile.footing.certainty } else { Certainty::Guessed };
        if has_interval && certainty == Certainty::Guessed && notes.is_empty() {
            notes.push(Note::Assumed);
        }
        let interval = rows.filter(|_| has_interval && profile.footing.is_bounded).map(|rows| {
            match (finite(profile.low).min(rows), finite(profile.high).max(rows)) {
                // An interval of no width is a claim to be exact.
                (low, high) if high - low < 1.0 && certainty == Certainty::Guessed => {
                    ((low - 1.0).max(0.0), high + 1.0)
                }
                ends => ends,
            }
        });
        Estimate { rows, interval, certainty, notes }
    }

    fn context(&self) -> Context<'_> {
        Context { host: self.host, rules: self.rules, notes: &self.notes }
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
