//! The tables and expressions that a tree refers to by number.

use std::cell::OnceCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::catalog::Table;
use crate::model::host::Unsampled;
use crate::model::predicate::{ColumnId, ExprId, SourceId};
use crate::model::synopsis::sample::SampleColumn;
use crate::model::tree::TableId;
use crate::pg::Oid;
use crate::pg::expr::Expr;
use crate::pg::planner::Planner;
use crate::pg::relation::Relation;
use crate::synopsis::Current;

/// The source of columns of which nothing is known.
pub const UNKNOWN: SourceId = 1 << 30;
/// Expressions are columns with numbers from here down, clear of the system columns.
const FIRST_DERIVED: i32 = -100;

type LazySynopsis = OnceCell<Result<Current, Unsampled>>;

#[derive(Default)]
pub struct Sources {
    pub(super) tables: Vec<(Rc<Table>, LazySynopsis)>,
    by_source: FxHashMap<SourceId, TableId>,
    exprs: Vec<Expr>,
    derived: Vec<Derived>,
}

/// An expression on one table that stands as a column.
pub(super) struct Derived {
    pub expr: Expr,
    pub sampled: OnceCell<Option<Rc<SampleColumn>>>,
}

impl Sources {
    pub fn add(&mut self, table: Table) -> TableId {
        self.tables.push((Rc::new(table), OnceCell::new()));
        self.tables.len() - 1
    }

    /// Makes a source stand for a table, which is opened once however often the query names it.
    pub fn bind(
        &mut self,
        source: SourceId,
        id: Oid,
        with_children: bool,
        open: impl FnOnce(Rc<Relation>) -> Table,
    ) -> Option<TableId> {
        let is_same = |table: &Table| table.id() == id && table.with_children == with_children && !table.is_child();
        let known = self.of_source(source).or_else(|| self.tables.iter().position(|entry| is_same(&entry.0)));
        let table = known.or_else(|| Some(self.add(open(Rc::new(Relation::open(id)?)))))?;
        self.by_source.insert(source, table);
        Some(table)
    }

    pub fn table(&self, table: TableId) -> Rc<Table> {
        self.tables[table].0.clone()
    }

    pub fn of_source(&self, source: SourceId) -> Option<TableId> {
        self.by_source.get(&source).copied()
    }

    pub(super) fn add_expr(&mut self, expr: Expr) -> ExprId {
        self.exprs.push(expr);
        self.exprs.len() - 1
    }

    pub fn expr(&self, id: ExprId) -> Expr {
        self.exprs[id]
    }

    pub(super) fn derived(&self, id: ColumnId) -> Option<&Derived> {
        self.derived.get(usize::try_from(FIRST_DERIVED - id.number).ok()?)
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

    /// Makes an expression on one table a column: always if `insist`, else if it has statistics.
    pub(super) fn derive(&mut self, expr: Expr, insist: bool) -> Option<ColumnId> {
        let columns = expr.columns();
        let source = columns.first()?.source;
        let table = self.table(self.of_source(source).filter(|_| columns.iter().all(|id| id.source == source))?);
        let has_statistics = || {
            table.has_expression_statistics()
                && self.on_table(&table, expr).and_then(|own| table.planner().statistics(own)).is_some()
        };
        if !expr.is_self_contained() || !(insist || has_statistics()) {
            return None;
        }
        let place = self.derived.iter().position(|known| known.expr.equals(expr)).unwrap_or_else(|| {
            self.derived.push(Derived { expr, sampled: OnceCell::new() });
            self.derived.len() - 1
        });
        Some(ColumnId { source, number: FIRST_DERIVED - place as i32 })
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
