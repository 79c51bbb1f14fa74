//! What the advice says.

use crate::diagnose::explain::birth;
use crate::query::plan::node::NodeId;

/// A part that is wrong by less than this is not named as a cause.
pub const MATERIAL: f64 = 1.4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    NoStatistics,
    StaleStatistics,
    WrongDistinct,
    Skew,
    CorrelatedColumns,
    Expression,
    CrossTableCorrelation,
    KeyOverlap,
    LateRows,
    GenericPlan,
    Subquery,
    Unknown,
    Unchecked,
}

impl Cause {
    pub fn name(self) -> &'static str {
        match self {
            Self::NoStatistics => "no_statistics",
            Self::StaleStatistics => "stale_statistics",
            Self::WrongDistinct => "wrong_distinct",
            Self::Skew => "skew",
            Self::CorrelatedColumns => "correlated_columns",
            Self::Expression => "expression",
            Self::CrossTableCorrelation => "cross_table_correlation",
            Self::KeyOverlap => "key_overlap",
            Self::LateRows => "late_rows",
            Self::GenericPlan => "generic_plan",
            Self::Subquery => "subquery",
            Self::Unknown => "unknown",
            Self::Unchecked => "unchecked",
        }
    }
}

pub struct Finding {
    pub cause: Cause,
    /// Whole sentences.
    pub detail: String,
    pub fix: Option<String>,
}

impl Finding {
    pub fn add(&mut self, sentence: &str) {
        self.detail = format!("{} {sentence}", self.detail);
    }

    /// Says, in brackets at the end of the last sentence, what the figures rest on.
    pub fn qualify(&mut self, words: &str) {
        self.detail = format!("{} ({words}).", self.detail.trim_end_matches('.'));
    }
}

pub struct Advice {
    pub node: NodeId,
    /// Of the node's rows, or for `LateRows` of the rows that it reads.
    pub miss: Option<Miss>,
    pub finding: Finding,
}

impl Advice {
    /// Whether it is a misestimate that has no fix so far.
    pub fn awaits_remedy(&self) -> bool {
        self.miss.is_some() && self.finding.fix.is_none()
    }
}

/// The planner's rows and the true ones.
#[derive(Clone, Copy)]
pub struct Miss {
    pub planned: f64,
    pub truth: f64,
}

impl Miss {
    pub fn error(self) -> f64 {
        birth::error(self.planned, self.truth)
    }

    pub fn size(self) -> f64 {
        birth::size(self.error())
    }

    pub(super) fn is_material(self) -> bool {
        self.size() >= MATERIAL
    }

    pub(super) fn in_words(self, unit: &str) -> String {
        let verb = if self.truth.round() == 1.0 { "is" } else { "are" };
        format!("The planner expects {} and there {verb} {:.0}", amount(self.planned.max(1.0), unit), self.truth)
    }

    /// A finding that no statistics mend.
    pub(super) fn beyond_repair(self, cause: Cause, unit: &str, why: &str) -> Finding {
        Finding { cause, detail: format!("{}: {why}.", self.in_words(unit)), fix: None }
    }
}

/// `unit` is in the plural.
pub fn amount(count: f64, unit: &str) -> String {
    format!("{count:.0} {}", if count.round() == 1.0 { unit.trim_end_matches('s') } else { unit })
}
