//! What the core asks of the database that it runs in.

use std::rc::Rc;

use super::column::Column;
use super::executor::Executor;
use super::predicate::{Clause, ColumnId, ExprId};
use super::sample::{Sample, SampleColumn};
use super::tree::TableId;
use super::value::Value;

/// The profile of a table, apart from its columns.
#[derive(Clone, Default)]
pub struct Table {
    pub name: String,
    pub rows: f64,
    /// Why the models cannot use its statistics, and the cure.
    pub missing: Option<String>,
    /// The reason is that the role may not see them.
    pub hidden: bool,
    /// Sets of columns that are unique together.
    pub keys: Vec<Vec<i32>>,
    /// Distinct combinations of columns, from extended statistics.
    pub combinations: Vec<(Vec<i32>, f64)>,
    /// Sets of columns whose dependence the planner has statistics on.
    pub dependent: Vec<Vec<i32>>,
}

impl Table {
    /// Whether the clauses pin a whole unique key, so that at most one row passes.
    pub fn is_key_lookup(&self, clauses: &[Rc<Clause>]) -> bool {
        let pinned = |clause: &Rc<Clause>| clause.pin().map(|pin| pin.column.number);
        self.keys
            .iter()
            .any(|key| key.iter().all(|&number| clauses.iter().any(|clause| pinned(clause) == Some(number))))
    }
}

/// The cell of (row, place in the list of columns).
pub type Cells<'a> = &'a dyn Fn(usize, usize) -> Option<&'a Value>;

pub trait Host {
    fn table(&self, table: TableId) -> Rc<Table>;
    fn column(&self, table: TableId, column: ColumnId) -> Option<Column>;
    /// The product of the distinct counts of all the table's columns.
    fn full_domain(&self, table: TableId) -> f64;
    /// Whether a foreign key makes every value of one column a value of the other.
    fn references(&self, from: (TableId, i32), to: (TableId, i32)) -> bool;

    /// The planner's selectivity for these conditions together, where it can be asked.
    fn planner_selectivity(&self, exprs: &[ExprId]) -> Option<f64>;
    /// Whether a condition holds on each of `rows` rows; nothing if it cannot be run or raises an error.
    fn evaluate<'a>(&self, expr: ExprId, columns: &[ColumnId], rows: usize, cells: Cells<'a>) -> Option<Vec<bool>>;
    /// What it takes to run a condition once, in plain comparisons.
    fn cost(&self, expr: ExprId) -> f64;
    /// The condition as SQL would name its kind, for a note.
    fn describe(&self, expr: ExprId) -> String;

    /// The table's stored rows, or why there are none to use.
    fn sample(&self, table: TableId) -> Result<Sampled, Unsampled>;
    fn sample_column(&self, table: TableId, column: ColumnId) -> Option<Rc<SampleColumn>>;

    /// Without one, no part of a query is computed.
    fn executor(&self) -> Option<&dyn Executor> {
        None
    }
}

/// A sample, and how its table has changed since it was taken.
#[derive(Clone)]
pub struct Sampled {
    pub sample: Rc<Sample>,
    pub rows_now: f64,
    pub rows_changed: f64,
    pub stale: bool,
    /// Changes to the table are counted here, as they are not on a standby.
    pub is_watched: bool,
}

#[derive(Clone)]
pub struct Unsampled {
    /// The cause and the cure.
    pub text: String,
    /// There is a synopsis and it cannot be read, which is worth saying even if nobody asked for one.
    pub is_fault: bool,
}
