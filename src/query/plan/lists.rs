//! Rows that the query's own text lists.

use cardest_core::data::column::Column;
use cardest_core::data::tree::Operator;
use cardest_core::data::value::Value;

use crate::pg::datum::{Family, family};
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::Plan;

/// A longer series is left to the planner, which knows its length.
const MAX_SERIES: i128 = 10_000;

pub fn values(rows: &[Vec<Expr>]) -> Operator {
    let column = |place: usize| {
        let cell = |row: &Vec<Expr>| Some(row[place]).filter(|cell| matches!(cell.shape(), Shape::Const));
        let cells: Vec<Expr> = rows.iter().map(cell).collect::<Option<_>>()?;
        // Constants may differ in collation, but a column has one.
        Some(cells.iter().map(|cell| cell.value(cells[0].collation())).collect::<Vec<_>>())
    };
    let columns: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(column).collect();
    if !columns.is_empty() && columns.iter().all(Option::is_some) {
        return Operator::Values(columns.into_iter().flatten().collect());
    }
    let profile = |cells: Option<Vec<_>>| Some(Column::counted(cells?.into_iter().map(|cell| (cell, 1.0))));
    Operator::Given { rows: rows.len() as f64, columns: columns.into_iter().map(profile).collect(), note: None }
}

/// The rows of `unnest` of a constant array of plain values, or of `generate_series` of constant integers.
pub fn function_rows(plan: Plan) -> Option<Vec<Option<Value>>> {
    let (name, arguments) = plan.scanned_function()?;
    let integer = |argument: &Expr| {
        let value = argument.value(argument.collation()).filter(|_| family(argument.type_id()) == Family::Integer)?;
        Some(i128::from(value.id))
    };
    match (name.as_str(), &arguments[..]) {
        ("unnest", [array]) if array.has_plain_elements() => array.elements(array.collation()),
        ("generate_series", [first, last, step @ ..]) => {
            let (first, last, step) = (integer(first)?, integer(last)?, step.first().map_or(Some(1), integer)?);
            let steps = (last - first)
                .checked_div(step)
                .filter(|&steps| steps < MAX_SERIES && (last - first) * step.signum() >= 0)?;
            Some((0..=steps).map(|taken| Some(Value::integer((first + taken * step) as i64))).collect())
        }
        _ => None,
    }
}
