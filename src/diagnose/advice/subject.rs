//! Writes the SQL that measures one table's columns and conditions.

use std::rc::Rc;

use crate::catalog::Table;
use crate::pg::expr::Expr;
use crate::query::plan::node::Node;
use crate::query::{Sources, renumbered};
use cardest_core::data::predicate::{ColumnId, SourceId};
use cardest_core::data::tree::{Block, Operator, OutputColumn};

/// One table. The expressions given to it are on its own planner state.
#[derive(Clone)]
pub struct Subject {
    pub table: Rc<Table>,
}

impl Subject {
    /// The table that a column or an expression belongs to, and that as an expression on it.
    pub fn of_column(sources: &Sources, id: ColumnId) -> Option<(Self, Expr)> {
        let table = sources.table(sources.of_source(id.source)?);
        let expr = sources.on_table(&table, sources.table_expr(id)?)?;
        Some((Self { table }, expr))
    }

    /// The conditions of a scan of this table that use no other.
    pub fn own_conditions(&self, sources: &Sources, scan: &Node) -> Vec<Expr> {
        let own = scan.clauses.iter().filter(|clause| clause.is_within(&[scan.block.inputs[0].source]));
        own.filter_map(|clause| sources.on_table(&self.table, sources.expr(clause.expr))).collect()
    }

    pub fn name(&self) -> String {
        self.table.relation.display_name()
    }

    pub fn sql(&self, expr: Expr) -> String {
        self.table.planner().deparse(expr, false)
    }

    pub fn list(&self, exprs: &[Expr], separator: &str) -> String {
        exprs.iter().map(|&expr| self.sql(expr)).collect::<Vec<_>>().join(separator)
    }

    pub fn conjunction(&self, conditions: &[Expr]) -> String {
        if conditions.is_empty() { "true".to_owned() } else { self.list(conditions, " AND ") }
    }

    pub fn filtered(&self, conditions: &[Expr]) -> String {
        format!("SELECT FROM {} WHERE {}", self.table.sql_name(), self.conjunction(conditions))
    }

    /// Its keys as the columns k0, k1 and so on.
    pub fn keys(&self, keys: &[Expr], distinct: bool) -> String {
        let columns: Vec<String> =
            keys.iter().enumerate().map(|(place, &key)| format!("{} AS k{place}", self.sql(key))).collect();
        format!(
            "SELECT {}{} FROM {}",
            if distinct { "DISTINCT " } else { "" },
            columns.join(", "),
            self.table.sql_name()
        )
    }

    pub fn selectivity(&self, conditions: &[Expr]) -> f64 {
        self.table.planner().selectivity(conditions)
    }

    pub fn planned_groups(&self, keys: &[Expr]) -> f64 {
        self.table.planner().groups(keys, self.table.rows.max(1.0))
    }
}

/// A query with the block's rows, if the block is an inner join of tables or a grouping of one.
pub fn block_sql(sources: &Sources, block: &Block) -> Option<String> {
    match block.only_operator() {
        Some(Operator::Group(group)) if group.key_sets.len() == 1 => {
            let key =
                |key: &OutputColumn| if let OutputColumn::Column(id) = key { sources.table_expr(*id) } else { None };
            join_sql(
                sources,
                &group.input.block,
                &group.key_sets[0].iter().map(key).collect::<Option<Vec<_>>>().filter(|keys| !keys.is_empty())?,
            )
        }
        _ => join_sql(sources, block, &[]),
    }
}

fn join_sql(sources: &Sources, block: &Block, keys: &[Expr]) -> Option<String> {
    let tables: Vec<Rc<Table>> =
        block.inputs.iter().map(|input| Some(sources.table(input.table()?))).collect::<Option<_>>()?;
    let tables: Vec<&Table> = tables.iter().map(Rc::as_ref).collect();
    let planner = (block.sides.is_empty() && tables.iter().all(|table| table.may_read(None)))
        .then(|| Table::planner_of(&tables))?;
    let place = |source: SourceId| {
        block.inputs.iter().position(|input| input.source == source).map(|place| (tables[place], place as i32 + 1))
    };
    let sql =
        |expr: Expr| Some(planner.deparse(renumbered(expr, place).filter(|expr| expr.is_self_contained())?, true));
    let from: Vec<String> =
        tables.iter().zip(1..).map(|(table, number)| format!("{} t{number}", table.sql_name())).collect();
    let conditions = block.clauses.iter().map(|clause| sql(sources.expr(clause.expr))).chain([Some("true".to_owned())]);
    let keys: Vec<String> = keys.iter().map(|&key| sql(key)).collect::<Option<_>>()?;
    let grouping = if keys.is_empty() { String::new() } else { format!(" GROUP BY {}", keys.join(", ")) };
    Some(format!(
        "SELECT FROM {} WHERE {}{grouping}",
        from.join(", "),
        conditions.collect::<Option<Vec<_>>>()?.join(" AND ")
    ))
}
