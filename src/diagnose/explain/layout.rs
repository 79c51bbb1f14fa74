//! The text of a plan's nodes and notes, fitted to a terminal.

use super::Row;
use crate::pg::relation::name_of;
use crate::pg::text::quote_identifier;
use crate::query::Query;
use crate::query::plan::node::Node;

/// What a 120-column psql leaves for the node and the note beside the other columns' headings.
const WIDTH: usize = 44;
/// The longest mark with its bar.
const MARK_WIDTH: usize = 15;
const MAX_BAR: usize = 5;
/// Deeper nodes are indented no further; `parent` still tells where they hang.
const MAX_INDENT: usize = 14;

/// The node's name, and then its table.
pub fn label(query: &Query, node: &Node) -> Vec<String> {
    let statement = &query.statement;
    let on = node.plan.relation().and_then(|relation| {
        let (table, alias) = (statement.table(relation).map(name_of), statement.alias(relation)?);
        // A partition carries its parent's alias, which would only mislead.
        let alias =
            Some(alias).filter(|alias| Some(alias) != table.as_ref() && !query.translation().is_child(relation));
        Some(table.iter().chain(&alias).map(|name| quote_identifier(name)).collect::<Vec<_>>().join(" "))
    });
    std::iter::once(node.plan.name()).chain(on.map(|on| format!("on {on}"))).collect()
}

/// `<` where the planner is too low and `>` where too high, one for each factor of 3.
pub fn bar(error: f64) -> String {
    let length = (error.log(3.0).abs() + 1e-9) as usize;
    (if error < 1.0 { "<" } else { ">" }).repeat(length.clamp(1, MAX_BAR))
}

/// Each row's node and note. `extra` is how much wider the numbers are than their headings.
pub fn fit(rows: &[Row], extra: usize) -> Vec<(String, Option<String>)> {
    let length =
        |pieces: &[String]| pieces.iter().map(|piece| piece.chars().count() + 1).sum::<usize>().saturating_sub(1);
    let deepest = rows.iter().map(|row| row.depth).max().unwrap_or(0);
    let step = if 2 * deepest <= MAX_INDENT / 2 + 1 { 2 } else { 1 };
    let indent = |row: &Row| (step * row.depth).min(MAX_INDENT);
    let room = WIDTH.saturating_sub(extra);
    let notes_need = rows.iter().map(|row| length(&row.notes)).max().unwrap_or(0).clamp("note".len(), MARK_WIDTH);
    let nodes: Vec<String> =
        rows.iter().map(|row| wrap(&row.node, " ", indent(row), 1, room.saturating_sub(notes_need))).collect();
    let node_width = nodes.iter().flat_map(|node| node.lines()).map(|line| line.chars().count()).max().unwrap_or(0);
    let note = |row: &Row| {
        (!row.notes.is_empty()).then(|| wrap(&row.notes, "; ", 0, 0, room.saturating_sub(node_width).max(notes_need)))
    };
    nodes.into_iter().zip(rows.iter().map(note)).collect()
}

/// Breaks between pieces where it can, and between words where a piece is too long for a line.
fn wrap(pieces: &[String], separator: &str, indent: usize, hang: usize, width: usize) -> String {
    let mut lines = vec![String::new()];
    for piece in pieces {
        let fits = indent + hang + piece.chars().count() <= width;
        for (place, word) in piece.splitn(if fits { 1 } else { usize::MAX }, ' ').enumerate() {
            let (joint, margin) =
                (if place == 0 { separator } else { " " }, indent + if lines.len() > 1 { hang } else { 0 });
            match lines.last_mut() {
                Some(line) if line.is_empty() => line.push_str(word),
                Some(line) if margin + line.chars().count() + joint.len() + word.chars().count() <= width => {
                    *line += &format!("{joint}{word}")
                }
                _ => lines.push(word.to_owned()),
            }
        }
    }
    " ".repeat(indent) + &lines.join(&format!("\n{}", " ".repeat(indent + hang)))
}
