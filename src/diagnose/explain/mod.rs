//! Sets a model's rows and the actual rows beside each node of a plan.

pub mod birth;
pub mod label;
pub mod outline;

use crate::pg::instrument::{Run, Timing};
use crate::query::Query;
use crate::query::plan::node::Node;
use birth::{Origin, THRESHOLD};
use cardest_core::data::column::ratio;
use cardest_core::engine::{Estimate, Estimator};
use cardest_core::models::model::Model;
use label::{bar, label, single_line};
use outline::{Actual, Line};

pub struct Row {
    pub parent: Option<usize>,
    pub depth: usize,
    pub node: String,
    pub planner: f64,
    pub estimate: Option<f64>,
    pub actual: Option<f64>,
    /// The actual rows, where they can be compared with an estimate.
    pub truth: Option<f64>,
    pub notes: Vec<String>,
}

pub fn explain(query: &Query, run: bool, model: &Model) -> Vec<Row> {
    let translation = query.translation();
    let counts = run.then(|| {
        let mut counts = Run::default();
        query.run(|statement| statement.count_nodes(Timing::Whole, &mut counts));
        counts
    });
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
            Some(Actual::Incomparable { rows, why }) => (rows, None, vec![why.text().to_owned()]),
        };
        notes.extend(node.divisor.map(|_| "all workers".to_owned()));
        let node =
            line.name.iter().map(|name| format!("{name}:")).chain([label(query, node)]).collect::<Vec<_>>().join(" ");
        let rows_estimated = estimate.as_ref().map_or(Some(planner), |estimate| estimate.rows);
        rows.push(Row {
            parent: line.parent,
            depth: line.depth,
            node: single_line(&node),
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
        let below: Vec<&String> = outline::subtree(&lines, place).skip(1).flat_map(|below| &remarks[below]).collect();
        row.notes.extend(remarks[place].iter().filter(|remark| !below.contains(remark)).cloned());
    }
    rows
}

/// The inner side of a nested loop gives, on average, its join with the outer rows over their number.
pub fn for_one_loop(estimator: &Estimator, node: &Node, line: &Line) -> Estimate {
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
    let error = |row: &Row| if run { row.truth } else { row.estimate }.map(|truth| birth::error(row.planner, truth));
    let errors: Vec<Option<f64>> = rows.iter().map(error).collect();
    for ((row, error), origin) in rows.iter_mut().zip(&errors).zip(origins(lines, &errors)) {
        let word = match (origin, run) {
            (Some(Origin::Born), true) => "born",
            (Some(Origin::Born), false) => "suspect",
            (Some(Origin::Inherited), true) => "inherited",
            _ => continue,
        };
        row.notes.insert(0, format!("{word} {}", bar(error.unwrap_or(1.0))));
    }
}

/// Where each line's error comes from, given those that are known.
pub fn origins(lines: &[Line], errors: &[Option<f64>]) -> Vec<Option<Origin>> {
    let (mut inherited, mut origins) = (vec![Vec::new(); lines.len()], vec![None; lines.len()]);
    for (place, line) in lines.iter().enumerate().rev() {
        let inputs: Vec<f64> = std::mem::take(&mut inherited[place]);
        if let Some(parent) = line.parent.filter(|_| line.is_input) {
            inherited[parent].push(errors[place].unwrap_or_else(|| inputs.iter().product()));
        }
        origins[place] = errors[place].and_then(|error| birth::origin(error, &inputs, THRESHOLD));
    }
    origins
}
