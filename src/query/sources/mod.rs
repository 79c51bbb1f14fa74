//! The tables and expressions that a tree refers to by number.

mod executor;
mod outputs;

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use elsa::FrozenVec;
use rustc_hash::FxHashMap;

use crate::catalog::Table;
use crate::pg::Oid;
use crate::pg::expr::Expr;
use crate::pg::planner::Planner;
use crate::pg::relation::Relation;
use crate::store::Current;
use cardest_core::data::host::Unsampled;
use cardest_core::data::predicate::Field;
use cardest_core::data::predicate::{ColumnId, ExprId, SourceId};
use cardest_core::data::sample::SampleColumn;
use cardest_core::data::tree::TableId;
pub use executor::{SubqueryId, memberships};

type LazySynopsis = OnceCell<Result<Current, Unsampled>>;

/// It only ever grows, so an estimator can use it while more of a query is translated.
#[derive(Default)]
pub struct Sources {
    pub(super) tables: FrozenVec<Box<(Rc<Table>, LazySynopsis)>>,
    by_source: RefCell<FxHashMap<SourceId, TableId>>,
    exprs: RefCell<Vec<Expr>>,
    derived: FrozenVec<Box<Derived>>,
    /// The sources that an outer join has padded with NULLs so far.
    padded: RefCell<Vec<SourceId>>,
    pub(super) computing: executor::Computing,
    /// The places in the text of the comparisons that stood under a NOT.
    pub(super) negated: Vec<i32>,
}

/// An expression on one source that stands as a column.
pub(super) struct Derived {
    pub id: ExprId,
    pub expr: Expr,
    pub sampled: OnceCell<Option<Rc<SampleColumn>>>,
}

impl Sources {
    pub(super) fn with_negated(negated: &[i32]) -> Self {
        Self { negated: negated.to_vec(), ..Self::default() }
    }

    pub fn add(&self, table: Table) -> TableId {
        self.tables.push(Box::new((Rc::new(table), OnceCell::new())));
        self.tables.len() - 1
    }

    /// Makes a source stand for a table, which is opened once however often the query names it.
    pub fn bind(
        &self,
        source: SourceId,
        id: Oid,
        with_children: bool,
        open: impl FnOnce(Rc<Relation>) -> Table,
    ) -> Option<TableId> {
        let is_same = |table: &Table| table.id() == id && table.with_children == with_children && !table.is_child();
        let known = self.of_source(source).or_else(|| self.tables.iter().position(|entry| is_same(&entry.0)));
        let table = known.or_else(|| Some(self.add(open(Rc::new(Relation::open(id)?)))))?;
        self.by_source.borrow_mut().insert(source, table);
        Some(table)
    }

    /// Says that the expressions still to come are above an outer join that pads these sources.
    pub fn pad(&self, sources: &[SourceId]) {
        self.padded.borrow_mut().extend(sources);
    }

    pub fn table(&self, table: TableId) -> Rc<Table> {
        self.tables[table].0.clone()
    }

    pub fn of_source(&self, source: SourceId) -> Option<TableId> {
        self.by_source.borrow().get(&source).copied()
    }

    pub(super) fn add_expr(&self, expr: Expr) -> ExprId {
        let mut exprs = self.exprs.borrow_mut();
        exprs.push(expr);
        exprs.len() - 1
    }

    pub fn expr(&self, id: ExprId) -> Expr {
        self.exprs.borrow()[id]
    }

    pub(super) fn derived(&self, id: ColumnId) -> Option<&Derived> {
        if let Field::Derived(place) = id.field() { self.derived.get(place) } else { None }
    }

    /// A table's column, or an expression that stands as one.
    pub fn table_expr(&self, id: ColumnId) -> Option<Expr> {
        let column = || {
            self.table(self.of_source(id.source)?).attribute(id.number).map(|attribute| attribute.var(id.source as i32))
        };
        self.derived(id).map(|derived| derived.expr).or_else(column)
    }

    /// The same for a column of any source, if `within` uses it.
    pub(super) fn column_expr(&self, id: ColumnId, within: ExprId) -> Option<Expr> {
        let used = || self.expr(within).vars().into_iter().find(|var| var.column() == Some(id));
        self.derived(id).map(|derived| derived.expr).or_else(used)
    }

    /// Makes an expression on one table, or on one column of an operator, a column: always if `insist`, else if it
    /// has statistics.
    pub(super) fn derive(&self, expr: Expr, insist: bool) -> Option<ColumnId> {
        let columns = expr.columns();
        let source = Some(columns.first()?.source).filter(|&source| columns.iter().all(|id| id.source == source))?;
        let has_statistics = |table: Rc<Table>| {
            table.has_expression_statistics()
                && self.on_table(&table, expr).and_then(|own| table.planner().statistics(own)).is_some()
        };
        let is_wanted = match self.of_source(source) {
            Some(table) => expr.is_self_contained() && (insist || has_statistics(self.table(table))),
            None => insist && columns.len() == 1 && columns[0] != ColumnId::UNKNOWN && expr.is_self_contained(),
        };
        // On a padded row a derived column is NULL, whatever its expression makes of NULLs.
        if !is_wanted || (self.padded.borrow().contains(&source) && !expr.is_strict()) {
            return None;
        }
        let place = self.derived.iter().position(|known| known.expr.equals(expr)).unwrap_or_else(|| {
            self.derived.push(Box::new(Derived { id: self.add_expr(expr), expr, sampled: OnceCell::new() }));
            self.derived.len() - 1
        });
        Some(ColumnId::derived(source, place))
    }

    /// An expression on one source as one on the table's own planner state.
    pub fn on_table(&self, table: &Table, expr: Expr) -> Option<Expr> {
        renumbered(expr, |_| Some((table, 1)))
    }

    /// Expressions on a planner state that has just their tables. Nothing if they use anything but
    /// columns that the role may read.
    pub(super) fn for_planner(&self, exprs: &[Expr]) -> Option<(Planner, Vec<Expr>)> {
        let mut sources: Vec<SourceId> = exprs.iter().flat_map(|expr| expr.columns()).map(|id| id.source).collect();
        sources.sort_unstable();
        sources.dedup();
        let tables: Vec<&Table> =
            sources.iter().map(|&source| Some(&*self.tables[self.of_source(source)?].0)).collect::<Option<_>>()?;
        let place = |source| sources.binary_search(&source).ok().map(|place| (tables[place], place as i32 + 1));
        let exprs = exprs.iter().map(|&expr| renumbered(expr, place)).collect::<Option<_>>()?;
        Some((Table::planner_of(&tables), exprs))
    }
}

/// `place` gives each source's table and its new number.
pub fn renumbered<'a>(expr: Expr, place: impl Fn(SourceId) -> Option<(&'a Table, i32)>) -> Option<Expr> {
    let mut is_allowed = true;
    let renumbered = expr.rewrite(&mut |part| {
        let id = part.column()?;
        let readable = place(id.source).filter(|(table, _)| table.may_read(Some(id.number)));
        let var = readable.and_then(|(table, number)| Some(table.attribute(id.number)?.var(number)));
        is_allowed &= var.is_some();
        var
    });
    is_allowed.then_some(renumbered)
}
