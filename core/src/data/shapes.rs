//! The parts of the tree whose rows turn on values: orders, aggregates, windows, recursion and subqueries.

use std::rc::Rc;

use super::predicate::{Clause, ExprId};
use super::tree::{Block, Output, OutputColumn};

#[derive(Clone)]
pub struct SortKey {
    pub column: OutputColumn,
    /// Nothing where the plan does not show it, as for a column that a filter pins.
    pub direction: Option<Direction>,
}

#[derive(Clone, Copy, Default)]
pub struct Direction {
    pub is_descending: bool,
    pub nulls_first: bool,
}

/// A LIMIT on rows whose order is known.
#[derive(Clone)]
pub struct Top {
    pub input: Output,
    pub order: Vec<SortKey>,
    pub offset: f64,
    pub count: f64,
    pub with_ties: bool,
}

/// The window functions are among the input's columns.
#[derive(Clone)]
pub struct Window {
    pub input: Output,
    pub partition: Vec<OutputColumn>,
    pub order: Vec<SortKey>,
}

#[derive(Clone)]
pub enum WindowFunction {
    Ranking(Ranking),
    /// `ntile`.
    Tiles(usize),
    /// The argument so many rows on, or back: `lead` and `lag`.
    Shifted(Box<OutputColumn>, i64),
    /// Over the whole partition.
    Total(Rc<Aggregate>),
    /// Over the rows up to the last peer.
    Running(Rc<Aggregate>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ranking {
    RowNumber,
    Rank,
    DenseRank,
}

impl Ranking {
    /// By its name in SQL.
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "row_number" => Some(Self::RowNumber),
            "rank" => Some(Self::Rank),
            "dense_rank" => Some(Self::DenseRank),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub struct Aggregate {
    pub fold: Fold,
    /// The call, for the host to run.
    pub call: ExprId,
    /// Nothing for `count(*)`.
    pub argument: Option<OutputColumn>,
    pub filter: Option<OutputColumn>,
    pub is_distinct: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fold {
    Count,
    Sum,
    Mean,
    Least,
    Greatest,
    /// One that only the host can run.
    Other,
}

/// WITH RECURSIVE. `step` reads the last round's rows from the `Operator::WorkTable` that has its `id`.
pub struct Recursion {
    pub id: u32,
    pub start: Output,
    pub step: Output,
    pub keeps_repeats: bool,
    pub planner_rows: f64,
}

/// A subquery inside an expression. Its block may use the outer row's columns.
pub struct Subquery {
    pub block: Block,
    pub answer: Answer,
}

pub enum Answer {
    /// This column of its only row.
    Value(OutputColumn),
    /// Whether a row passes these clauses.
    Exists(Vec<Rc<Clause>>),
    /// The same for equalities, but NULL where one might hold if its NULLs were known.
    In(Vec<Rc<Clause>>),
    /// Whether any other test holds for some row, or for all.
    Quantified { test: OutputColumn, is_all: bool },
}

impl Aggregate {
    pub fn inputs(&self) -> impl Iterator<Item = &OutputColumn> {
        self.argument.iter().chain(&self.filter)
    }
}
