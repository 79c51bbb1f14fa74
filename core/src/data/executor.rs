//! What the core asks of the host in order to compute on stored rows, and the tables that come of it.

use std::cell::RefCell;
use std::rc::Rc;

use super::host::{Cells, Sampled, Table};
use super::predicate::{Clause, ColumnId, ExprId};
use super::sample::SampleColumn;
use super::shapes::Subquery;
use super::tree::{OutputColumn, TableId};
use super::value::Value;

/// What an expression reads.
#[derive(Default)]
pub struct Operands {
    pub columns: Vec<ColumnId>,
    pub subqueries: Vec<Rc<Subquery>>,
}

/// Each method gives nothing where it would have to run a volatile function, or meets an error.
pub trait Executor {
    fn operands(&self, expr: ExprId) -> Rc<Operands>;
    /// An expression's value on each of `rows` rows. The cells are its operands: the columns, then the subqueries.
    fn compute<'a>(&self, expr: ExprId, rows: usize, cells: Cells<'a>) -> Option<Vec<Option<Value>>>;
    /// An aggregate's value on each list of arguments.
    fn fold(&self, call: ExprId, groups: &[Vec<&Value>]) -> Option<Vec<Option<Value>>>;
    /// Numbers as values of an expression's type.
    fn numbers(&self, like: ExprId, numbers: &[Option<f64>]) -> Option<Vec<Option<Value>>>;
    /// The expression that a derived column stands for.
    fn definition(&self, column: ColumnId) -> Option<ExprId>;
    /// The clause with other things in the place of the columns that `replacement` answers for.
    fn substituted(
        &self,
        clause: &Clause,
        replacement: &dyn Fn(ColumnId) -> Option<OutputColumn>,
    ) -> Option<Vec<Rc<Clause>>>;
    /// The clause with constants in the place of those of its subqueries whose answers are known.
    fn bound(&self, clause: &Clause, answers: &[Option<Constant>]) -> Vec<Rc<Clause>>;
    fn computed_tables(&self) -> &ComputedTables;
}

/// A value, or NULL.
pub type Constant = Option<Value>;

/// The result of a part of a query, which stands as a table that is stored whole.
pub struct ComputedTable {
    pub profile: Rc<Table>,
    pub sampled: Sampled,
    pub columns: Vec<(ColumnId, Rc<SampleColumn>)>,
}

#[derive(Default)]
pub struct ComputedTables(RefCell<Vec<Rc<ComputedTable>>>);

impl ComputedTables {
    /// They are numbered down from here, clear of the host's tables and of its numbers for relations.
    const FIRST: TableId = u32::MAX as TableId;

    pub fn add(&self, make: impl FnOnce(TableId) -> ComputedTable) -> TableId {
        let id = Self::FIRST - self.0.borrow().len();
        let table = Rc::new(make(id));
        self.0.borrow_mut().push(table);
        id
    }

    pub fn get(&self, id: TableId) -> Option<Rc<ComputedTable>> {
        self.0.borrow().get(Self::FIRST - id).cloned()
    }
}

impl ComputedTable {
    pub fn column(&self, id: ColumnId) -> Option<Rc<SampleColumn>> {
        self.columns.iter().find(|(own, _)| own.number == id.number).map(|(_, column)| column.clone())
    }
}
