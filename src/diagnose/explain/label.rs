//! The names of a plan's nodes.

use crate::pg::check_interrupts;
use crate::pg::relation::name_of;
use crate::pg::text::quote_identifier;
use crate::query::Query;
use crate::query::plan::node::{Node, NodeId};

const MAX_BAR: usize = 5;

/// The node's name, and then its table.
pub fn label(query: &Query, node: &Node) -> String {
    named(query, node, None)
}

/// With its index too, as in EXPLAIN.
pub fn full_label(query: &Query, node: &Node) -> String {
    named(query, node, node.plan.index().map(name_of))
}

fn named(query: &Query, node: &Node, index: Option<String>) -> String {
    let using = index.map(|index| format!(" using {}", quote_identifier(&index))).unwrap_or_default();
    let statement = &query.statement;
    let on = node.plan.relation().and_then(|relation| {
        let (table, alias) = (statement.table(relation).map(name_of), statement.alias(relation)?);
        // A partition carries its parent's alias, which would only mislead.
        let alias =
            Some(alias).filter(|alias| Some(alias) != table.as_ref() && !query.translation().is_child(relation));
        Some(table.iter().chain(&alias).map(|name| quote_identifier(name)).collect::<Vec<_>>().join(" "))
    });
    single_line(&(node.plan.name() + &using + &on.map(|on| format!(" on {on}")).unwrap_or_default()))
}

/// `<` where the planner is too low and `>` where too high, one for each factor of 3.
pub fn bar(error: f64) -> String {
    let length = (error.log(3.0).abs() + 1e-9) as usize;
    (if error < 1.0 { "<" } else { ">" }).repeat(length.clamp(1, MAX_BAR))
}

/// A name or a constant may hold a line break, and a table's cell should not.
pub fn single_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// The whole plan on one line, with each node's inputs in brackets.
pub fn sketch(query: &Query) -> String {
    fn below(query: &Query, id: NodeId) -> String {
        check_interrupts();
        let node = &query.translation().nodes[id];
        let subplans = node.subplans.iter().map(|(name, top)| format!("{name}: {}", below(query, *top)));
        let inputs: Vec<String> = node.children.iter().map(|&child| below(query, child)).chain(subplans).collect();
        let label = full_label(query, node);
        if inputs.is_empty() { label } else { format!("{label} ({})", inputs.join(", ")) }
    }
    single_line(&below(query, query.translation().nodes.len() - 1))
}
