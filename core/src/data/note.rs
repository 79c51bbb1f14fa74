//! What an estimate could not see. A note becomes text only when it is shown.

use std::cell::RefCell;
use std::rc::Rc;

use super::host::Host;
use super::predicate::{Clause, ExprId, Predicate, Test};
use super::sample::SampleNote;

#[derive(Clone, PartialEq)]
pub enum Note {
    /// Evidence that the host lacks, in its own words: the cause and the cure.
    Missing(String),
    PlannerFigure(Unknown),
    HalfOfSmallerSide,
    NoSeries,
    /// Said of a guess that has no other note.
    Assumed,
    ArbitraryRows,
    AverageOuterRow,
    Ties,
    NullsInNotIn,
    Overlap,
    SampledSubquery,
    Tried,
    Sample(SampleNote),
}

/// A part of a query that only the planner can size.
#[derive(Clone, Copy, PartialEq)]
pub enum Unknown {
    Condition(ExprId),
    JoinColumn,
    GroupingColumn,
    /// An operator, as the host names it.
    Operator(&'static str),
}

impl Note {
    pub fn text(&self, host: &dyn Host) -> String {
        match self {
            Self::Missing(text) => text.clone(),
            Self::PlannerFigure(part) => format!("took the planner's figure for {}", part.text(host)),
            Self::HalfOfSmallerSide => {
                "took half of the smaller side for a set operation on columns without statistics".to_owned()
            }
            Self::NoSeries => "used the textbook rule where a column has no series".to_owned(),
            Self::Assumed => "stored rows do not cover every step; assumed independence".to_owned(),
            Self::ArbitraryRows => "the rows depend on an order that the query leaves open".to_owned(),
            Self::AverageOuterRow => "a LATERAL or correlated subquery is sized from typical outer rows".to_owned(),
            Self::Ties => "guessed how many rows tie with the last".to_owned(),
            Self::NullsInNotIn => "left NULLs out of IN or NOT IN".to_owned(),
            Self::Overlap => "guessed how much the sides of a set operation share".to_owned(),
            Self::SampledSubquery => "took a subquery's result from a sample".to_owned(),
            Self::Tried => "tried an aggregate or a subquery on a sample".to_owned(),
            Self::Sample(note) => note.text(host),
        }
    }
}

impl Unknown {
    fn text(self, host: &dyn Host) -> String {
        match self {
            Self::Condition(expr) => host.describe(expr),
            Self::JoinColumn => "a join on a column without statistics".to_owned(),
            Self::GroupingColumn => "a grouping column without statistics".to_owned(),
            Self::Operator(name) => name.to_owned(),
        }
    }
}

/// The notes of one estimate, each once and in the order in which they came.
#[derive(Default)]
pub struct Notes(RefCell<Vec<Note>>);

impl Notes {
    pub fn add(&self, note: Note) {
        let mut notes = self.0.borrow_mut();
        if !notes.contains(&note) {
            notes.push(note);
        }
    }

    /// The planner's figure for these clauses was only a prior, since stored rows have answered them.
    pub fn answered(&self, clauses: &[Rc<Clause>]) {
        let holds = |clause: &Clause, wanted: ExprId| {
            clause.expr == wanted
                || clause.predicate.leaves().into_iter().any(|leaf| {
                    matches!(leaf, Predicate::Opaque(expr, _) | Predicate::Column(_, Test::Opaque(expr)) if *expr == wanted)
                })
        };
        self.0.borrow_mut().retain(|note| match note {
            Note::PlannerFigure(Unknown::Condition(expr)) => !clauses.iter().any(|clause| holds(clause, *expr)),
            _ => true,
        });
    }

    /// The result of `work` with the notes that it added, which are not kept here.
    pub fn apart<T>(&self, work: impl FnOnce() -> T) -> (T, Vec<Note>) {
        let before = self.0.take();
        let result = work();
        (result, self.0.replace(before))
    }

    pub fn take(&self) -> Vec<Note> {
        self.0.take()
    }
}
