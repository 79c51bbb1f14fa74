//! Answers the core's questions about tables and expressions.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Sources;
use crate::catalog;
use crate::pg::Oid;
use crate::pg::evaluate::evaluate;
use crate::pg::expr::{Expr, Shape};
use crate::store::Current;
use cardest_core::data::column::Column;
use cardest_core::data::derived;
use cardest_core::data::executor::Executor;
use cardest_core::data::host::{self, Cells, Host, Sampled, Unsampled};
use cardest_core::data::predicate::{ColumnId, ExprId};
use cardest_core::data::sample::SampleColumn;
use cardest_core::data::tree::TableId;

impl Sources {
    fn synopsis(&self, table: TableId) -> &Result<Current, Unsampled> {
        let (table, synopsis) = &self.tables[table];
        synopsis.get_or_init(|| Current::of(table))
    }

    fn is_computed(&self, table: TableId) -> bool {
        self.computing.tables.get(table).is_some()
    }

    /// Whether an estimate has drawn on a table's synopsis.
    pub fn has_sample(&self, id: Oid) -> bool {
        self.tables.iter().any(|(table, synopsis)| table.id() == id && synopsis.get().is_some_and(Result::is_ok))
    }

    /// From the expression's own statistics, or else by trying it on its column's known values.
    fn derived_column(&self, id: TableId, expr: Expr) -> Option<Column> {
        let table = self.table(id);
        let own = self.on_table(&table, expr)?;
        if let Some(statistics) = table.has_expression_statistics().then(|| table.planner().statistics(own)).flatten() {
            return Some(catalog::from_statistics(&table, &statistics));
        }
        let [var] = expr.vars()[..] else { return None };
        let column = table.column(var.column()?.number)?;
        let values = derived::trial_values(&column);
        derived::mapped(&column, &evaluate(expr, &[var], values.len(), &|row, _| values[row])?)
    }

    fn derived_sample(&self, table: TableId, expr: Expr) -> Option<Rc<SampleColumn>> {
        let vars = expr.vars();
        let input = |var: &Expr| self.sample_column(table, var.column()?).filter(|column| !column.has_wide);
        let inputs: Vec<Rc<SampleColumn>> = vars.iter().map(input).collect::<Option<_>>()?;
        let results = evaluate(expr, &vars, inputs.first()?.codes.len(), &|row, place| inputs[place].cell(row))?;
        let (mut places, mut values) = (FxHashMap::default(), Vec::new());
        for value in results.iter().flatten() {
            places.entry(value.id).or_insert_with(|| {
                values.push(value.clone());
                values.len() as u32 - 1
            });
        }
        let codes = results
            .iter()
            .map(|result| result.as_ref().map_or(values.len() as u32, |value| places[&value.id]))
            .collect();
        Some(Rc::new(SampleColumn::new(values, codes, None, None)))
    }
}

impl Host for Sources {
    fn table(&self, table: TableId) -> Rc<host::Table> {
        self.computing
            .tables
            .get(table)
            .map_or_else(|| self.tables[table].0.profile(), |computed| computed.profile.clone())
    }

    fn column(&self, table: TableId, id: ColumnId) -> Option<Column> {
        match self.derived(id) {
            _ if self.is_computed(table) => None,
            Some(derived) => self.derived_column(table, derived.expr),
            None => self.tables[table].0.column(id.number),
        }
    }

    fn full_domain(&self, table: TableId) -> f64 {
        if self.is_computed(table) {
            return Host::table(self, table).rows;
        }
        let table = self.table(table);
        let columns = (1..=table.relation.width()).filter_map(|number| table.column(number.into()));
        columns.map(|column| (column.distinct() + column.null_in(1.0)).max(1.0)).product()
    }

    fn references(&self, from: (TableId, i32), to: (TableId, i32)) -> bool {
        !self.is_computed(from.0)
            && !self.is_computed(to.0)
            && self.tables[from.0].0.references(from.1, self.tables[to.0].0.id(), to.1)
    }

    fn planner_selectivity(&self, exprs: &[ExprId]) -> Option<f64> {
        let (planner, exprs) = self.for_planner(&exprs.iter().map(|&id| self.expr(id)).collect::<Vec<_>>())?;
        Some(planner.selectivity(&exprs))
    }

    fn evaluate<'a>(&self, id: ExprId, columns: &[ColumnId], rows: usize, cells: Cells<'a>) -> Option<Vec<bool>> {
        let inputs: Vec<Expr> = columns.iter().map(|&column| self.column_expr(column, id)).collect::<Option<_>>()?;
        let results = evaluate(self.expr(id), &inputs, rows, cells)?;
        Some(results.into_iter().map(|result| result.is_some_and(|value| value.id != 0)).collect())
    }

    fn cost(&self, id: ExprId) -> f64 {
        self.expr(id).cost()
    }

    fn describe(&self, id: ExprId) -> String {
        let expr = self.expr(id);
        match expr.operation_name() {
            _ if expr.has_subplan() || matches!(expr.shape(), Shape::PlanParameter(_)) => "a subquery".to_owned(),
            _ if expr.is_volatile() => "a volatile condition".to_owned(),
            Some(name) => format!("a condition with {}", if name == "~~" { "LIKE" } else { &name }),
            None => "a condition".to_owned(),
        }
    }

    fn sample(&self, table: TableId) -> Result<Sampled, Unsampled> {
        if let Some(computed) = self.computing.tables.get(table) {
            return Ok(computed.sampled.clone());
        }
        self.synopsis(table).as_ref().map(|current| current.sampled.clone()).map_err(Clone::clone)
    }

    fn sample_column(&self, table: TableId, id: ColumnId) -> Option<Rc<SampleColumn>> {
        if let Some(computed) = self.computing.tables.get(table) {
            return computed.column(id);
        }
        match self.derived(id) {
            Some(derived) => derived.sampled.get_or_init(|| self.derived_sample(table, derived.expr)).clone(),
            None => self.synopsis(table).as_ref().ok()?.column(&self.tables[table].0, id.number),
        }
    }

    fn executor(&self) -> Option<&dyn Executor> {
        Some(self)
    }
}
