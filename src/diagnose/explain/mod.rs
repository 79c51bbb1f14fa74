//! Sets a model's rows and the actual rows beside each node of a plan.

pub mod birth;
mod layout;
pub mod outline;

use crate::pg::statement::Statement;
use crate::query::Query;
use crate::query::plan::node::Node;
use birth::{Origin, THRESHOLD};
use cardest_core::data::column::ratio;
use cardest_core::engine::{Estimate, Estimator};
use cardest_core::models::model::Model;
pub use layout::{fit, label};
use outline::{Actual, Line};

pub struct Row {
    pub parent: Option<usize>,
    pub depth: usize,
    /// The node, in pieces between which a line may break.
    pub node: Vec<String>,
    pub planner: f64,
    pub estimate: Option<f64>,
    pub actual: Option<f64>,
    /// The actual rows, where they can be compared with an estimate.
    pub truth: Option<f64>,
    pub notes: Vec<String>,
}

pub fn explain(query: &Query, run: bool, model: &Model) -> Vec<Row> {
    let translation = query.translation();
    let counts = run.then(|| query.run(Statement::count_nodes));
    let lines = outline::lines(translation, counts.as_ref());
    let estimator = model.estimator(&translation.sources);
    let mut rows: Vec<Row> = Vec::new();
    let mut remarks = Vec::new();
    for line in &lines {
        let node = &translation.nodes[line.node];
        let planner = node.planner_rows().round();
        let estimate =
            estimator.as_ref().map(|estimator| translation.sources.answer(for_one_loop(estimator, node, line)));
        let (actual, truth, mut notes) = match line.actual {
            None => (None, None, Vec::new()),
            Some(Actual::Complete { rows, loops }) => {
                (Some(rows), Some(rows), Vec::from_iter((loops > 1.0).then(|| format!("{loops} loops"))))
            }
            Some(Actual::Incomparable { rows, why }) => (rows, None, vec![why.to_owned()]),
        };
        notes.extend(node.divisor.map(|_| "all workers".to_owned()));
        let node = line.name.iter().map(|name| format!("{name}:")).chain(label(query, node)).collect();
        let rows_estimated = estimate.as_ref().map_or(Some(planner), |estimate| estimate.rows);
        rows.push(Row {
            parent: line.parent,
            depth: line.depth,
            node,
            planner,
            estimate: rows_estimated,
            actual,
            truth,
            notes,
        });
        remarks.push(estimate.map(|estimate| estimate.notes).unwrap_or_default());
    }
    mark_errors(&mut rows, &lines, run);
    // A remark stands only on the lowest node that it is about.
    for (place, row) in rows.iter_mut().enumerate() {
        let below: Vec<&String> = (place + 1..lines.len())
            .take_while(|&below| lines[below].depth > lines[place].depth)
            .flat_map(|below| &remarks[below])
            .collect();
        row.notes.extend(remarks[place].iter().filter(|remark| !below.contains(remark)).cloned());
    }
    rows
}

/// The inner side of a nested loop gives, on average, its join with the outer rows over their number.
fn for_one_loop(estimator: &Estimator, node: &Node, line: &Line) -> Estimate {
    let joined = line.outer.clone().times(node.block.clone());
    if node.block.is_correlated() && !joined.is_correlated() {
        let (outer, joined) = (estimator.estimate(&line.outer), estimator.estimate(&joined));
        if let Some((outer, pairs)) = outer.rows.zip(joined.rows) {
            return Estimate { rows: Some(ratio(pairs, outer)), ..joined };
        }
    }
    let estimate = estimator.estimate(&node.block);
    let copies = if node.has_partial_groups { (node.planner_rows() / node.plan.rows().max(1.0)).max(1.0) } else { 1.0 };
    Estimate { rows: estimate.rows.map(|rows| rows * copies), ..estimate }
}

/// Without a run, the model's rows stand in for the truth, and an error is only suspected.
fn mark_errors(rows: &mut [Row], lines: &[Line], run: bool) {
    let mut inherited: Vec<Vec<f64>> = vec![Vec::new(); rows.len()];
    for (place, row) in rows.iter_mut().enumerate().rev() {
        let inputs = std::mem::take(&mut inherited[place]);
        let error = if run { row.truth } else { row.estimate }.map(|truth| birth::error(row.planner, truth));
        if let Some(parent) = row.parent.filter(|_| lines[place].is_input) {
            inherited[parent].push(error.unwrap_or_else(|| inputs.iter().product()));
        }
        let Some(error) = error else { continue };
        let word = match (birth::origin(error, &inputs, THRESHOLD), run) {
            (Some(Origin::Born), true) => "born",
            (Some(Origin::Born), false) => "suspect",
            (Some(Origin::Inherited), true) => "inherited",
            _ => continue,
        };
        row.notes.insert(0, format!("{word} {}", layout::bar(error)));
    }
}
