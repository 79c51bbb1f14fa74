//! Values for `$1` and the like, taken from a row of the table that they are compared with. Columns that go together
//! show it for any real row's values, so these find most of what the user's own would.

use std::collections::BTreeMap;

use super::measure::Measurer;
use super::subject::Subject;
use crate::pg::expr::{Expr, Shape};
use crate::pg::text::quote_literal;
use crate::pg::{datum, execute, scope};
use crate::query::plan::node::Node;
use crate::query::{Query, Sources, bind_some};
use cardest_core::data::predicate::Comparison;

/// The row is taken this far into the table at most, since the first rows are often unlike the rest.
const MAX_OFFSET: f64 = 10_000.0;
/// A longer value would swamp the advice that quotes it.
const MAX_VALUE_BYTES: usize = 100;

/// A condition that holds if a column or an expression equals a parameter.
struct Lookup {
    key: Expr,
    parameter: usize,
}

fn lookup(condition: Expr) -> Option<Lookup> {
    let number = |mut side: Expr| loop {
        match side.shape() {
            Shape::Relabel(inner) | Shape::Cast(inner) => side = inner,
            _ => return side.parameter_number(),
        }
    };
    let Shape::Operator(operator) = condition.shape() else { return None };
    let is_equality = datum::comparison(operator.id, operator.left.type_id()) == Some(Comparison::Equal);
    [(operator.left, operator.right), (operator.right, operator.left)].into_iter().find_map(|(key, value)| {
        let is_key = is_equality && key.is_self_contained() && !key.vars().is_empty();
        Some(Lookup { key, parameter: number(value).filter(|_| is_key)? })
    })
}

fn values_for(node: &Node, sources: &Sources, measurer: &Measurer) -> Option<Vec<(usize, String)>> {
    let subject = Subject { table: sources.table(node.scanned?) };
    let conditions = subject.own_conditions(sources, node);
    let lookups: Vec<Lookup> = conditions.iter().filter_map(|&condition| lookup(condition)).collect();
    let keys: Vec<String> = lookups.iter().map(|lookup| subject.sql(lookup.key)).collect();
    let known: Vec<Expr> = conditions.into_iter().filter(|condition| condition.is_self_contained()).collect();
    if keys.is_empty() {
        return None;
    }
    let columns: Vec<String> = keys.iter().map(|key| format!("pg_catalog.format('%s', {key})")).collect();
    let sql = format!(
        "SELECT {} FROM {} WHERE {} AND ({}) IS NOT NULL LIMIT {:.0}",
        columns.join(", "),
        subject.table.sql_name(),
        subject.conjunction(&known),
        keys.join(", "),
        (subject.table.rows / 2.0).clamp(1.0, MAX_OFFSET)
    );
    let last = measurer.counting(|| {
        let mut last = None;
        let keep =
            &mut |row: &execute::Row| last = (0..keys.len()).map(|place| row.text(place)).collect::<Option<Vec<_>>>();
        scope::with_settings(&[(c"synchronize_seqscans", c"off")], || execute::select(&sql, false, keep));
        last
    })??;
    Some(lookups.iter().map(|lookup| lookup.parameter).zip(last).collect())
}

/// The query with the values that could be found, and those values in words.
pub fn with_examples(query: Query, measurer: &Measurer) -> (Query, Option<String>) {
    if query.unknown_parameters().is_empty() {
        return (query, None);
    }
    let (translation, mut values) = (query.translation(), BTreeMap::new());
    let found = translation.nodes.iter().filter_map(|node| values_for(node, &translation.sources, measurer));
    for (parameter, value) in found.flatten().filter(|(_, value)| value.len() <= MAX_VALUE_BYTES) {
        values.entry(parameter).or_insert(value);
    }
    let bind = || {
        let sql = bind_some(query.text(), |number| values.get(&number).cloned().map(Some));
        Query::new(&sql);
        sql
    };
    let Some(sql) = (!values.is_empty()).then(|| measurer.estimating(bind)).flatten() else { return (query, None) };
    let written: Vec<String> =
        values.iter().map(|(number, value)| format!("${number} = {}", quote_literal(value))).collect();
    (Query::new(&sql), Some(format!("{}, taken from the data", written.join(", "))))
}
