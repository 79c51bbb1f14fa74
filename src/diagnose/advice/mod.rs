//! Finds where the planner's errors are born, and by measuring the parts, which assumption failed.

mod condition;
mod filters;
mod groups;
mod joins;
mod measure;
mod remedies;
mod spectrum;
mod subject;

use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use super::explain::birth::{self, Origin};
use super::explain::label;
use super::explain::outline::{self, Actual};
use crate::pg::plan::Step;
use crate::pg::{check_interrupts, scope};
use crate::query::plan::node::{Node, NodeId};
use crate::query::{Query, Sources};
use cardest_core::data::tree::Operator;
use cardest_core::models::registry::AUTO;
use measure::{Basis, Measurer};

/// The share of the time budget that the query itself gets; the rest is for measuring its parts.
const RUN_SHARE: f64 = 0.4;
/// A part that is wrong by less than this is not named as a cause.
const MATERIAL: f64 = 1.4;

pub struct Advice {
    pub node: String,
    pub q_error: Option<f64>,
    pub finding: Finding,
}

pub struct Finding {
    pub cause: &'static str,
    pub detail: String,
    pub fix: Option<String>,
}

/// The planner's rows and the true ones.
#[derive(Clone, Copy)]
struct Miss {
    planned: f64,
    truth: f64,
}

impl Miss {
    fn error(self) -> f64 {
        birth::error(self.planned, self.truth)
    }

    fn size(self) -> f64 {
        birth::size(self.error())
    }

    fn is_material(self) -> bool {
        self.size() >= MATERIAL
    }

    fn in_words(self, unit: &str) -> String {
        let unit = if self.planned.round() <= 1.0 { unit.trim_end_matches('s') } else { unit };
        format!("The planner expects {:.0} {unit} and there are {:.0}", self.planned.max(1.0), self.truth)
    }

    /// A finding that no statement mends.
    fn beyond_repair(self, cause: &'static str, unit: &str, why: &str) -> Finding {
        Finding { cause, detail: format!("{}: {why}.", self.in_words(unit)), fix: None }
    }
}

struct Advisor<'a> {
    query: &'a Query,
    nodes: &'a [Node],
    sources: &'a Sources,
    measurer: Measurer,
    threshold: f64,
    /// The rows of one loop, for the nodes that ran to their end.
    counted: FxHashMap<NodeId, f64>,
    errors: FxHashMap<NodeId, f64>,
    advice: Vec<Advice>,
}

pub fn advise(query: &Query, threshold: f64, budget: Duration) -> Vec<Advice> {
    query.require_read_only();
    let (translation, start) = (query.translation(), Instant::now());
    let run = || scope::before(start + budget.mul_f64(RUN_SHARE), || query.statement.count_nodes());
    let counts = (query.statement.parameters == 0).then(run).flatten();
    let lines = outline::lines(translation, counts.as_ref());
    let complete = |line: &outline::Line| {
        if let Some(Actual::Complete { rows, .. }) = line.actual { Some((line.node, rows)) } else { None }
    };
    let mut advisor = Advisor {
        query,
        nodes: &translation.nodes,
        sources: &translation.sources,
        measurer: Measurer::new(start + budget),
        threshold,
        counted: lines.iter().filter_map(complete).collect(),
        errors: FxHashMap::default(),
        advice: Vec::new(),
    };
    let is_right = |id: NodeId| {
        advisor
            .counted
            .get(&id)
            .is_some_and(|&rows| birth::size(birth::error(advisor.nodes[id].planner_rows(), rows)) < threshold)
    };
    if !(0..advisor.nodes.len()).all(is_right) {
        (0..advisor.nodes.len()).for_each(|id| advisor.visit(id));
    }
    let mut advice = advisor.advice;
    advice.sort_by(|a, b| b.q_error.unwrap_or(f64::INFINITY).total_cmp(&a.q_error.unwrap_or(f64::INFINITY)));
    let mut given = Vec::new();
    advice.retain(|advice| {
        let Some(fix) = &advice.finding.fix else { return true };
        let is_new = !given.contains(fix);
        given.push(fix.clone());
        is_new
    });
    advice
}

impl Advisor<'_> {
    /// Its children have been visited.
    fn visit(&mut self, id: NodeId) {
        check_interrupts();
        let (node, step) = (&self.nodes[id], self.nodes[id].plan.step());
        self.measurer.take_basis();
        let mut inputs: Vec<f64> = node.children.iter().map(|child| self.errors[child]).collect();
        let (miss, findings) = match step {
            Step::Scan { .. } => self.scan_findings(id, self.threshold),
            _ => (None, Vec::new()),
        };
        inputs.extend(miss.map(Miss::error));
        self.report(node, miss, findings);
        if let Step::Cte { subplan, .. } = step {
            let root = self.query.statement.subplan(subplan).map(|plan| plan.id());
            inputs.extend(
                self.nodes[..id].iter().position(|other| Some(other.plan.id()) == root).map(|cte| self.errors[&cte]),
            );
        }
        let has_own_estimate = match step {
            Step::BitmapIndex { .. } | Step::BitmapCombination(_) => false,
            Step::Scan { .. } => self.counted.contains_key(&id),
            Step::Unchanged
            | Step::Gather { .. }
            | Step::Append(_)
            | Step::Subquery { .. }
            | Step::Result(_)
            | Step::Cte { .. } => !node.clauses.is_empty() || self.counted.contains_key(&id),
            _ => true,
        };
        let is_comparable =
            has_own_estimate && !node.has_partial_groups && !node.block.is_correlated() && !node.is_lateral;
        let miss =
            is_comparable.then(|| self.truth(id)).flatten().map(|truth| Miss { planned: node.planner_rows(), truth });
        let passed_on = match step {
            Step::Append(_) => inputs.iter().product::<f64>().powf(1.0 / inputs.len().max(1) as f64),
            _ => inputs.iter().product(),
        };
        self.errors.insert(id, miss.map_or(passed_on, Miss::error));
        let Some(miss) = miss.filter(|miss| birth::origin(miss.error(), &inputs, self.threshold) == Some(Origin::Born))
        else {
            return;
        };
        let own = birth::own_error(miss.error(), &inputs);
        let mut findings = match (&step, node.block.inputs.first().map(|input| &input.operator)) {
            _ if birth::size(own) < MATERIAL => self.small_errors_below(id),
            (Step::Join(_), _) => self.join(node, miss, own),
            (Step::Group { .. }, Some(Operator::Group(group))) => self.grouping(node, group, miss),
            _ => Vec::new(),
        };
        if findings.is_empty() {
            findings.push(miss.beyond_repair("unknown", "rows", &self.why_unknown(node, &step, own)));
        }
        self.report(node, Some(miss), findings);
    }

    /// The causes in the scans under a node whose error is only the sum of theirs.
    fn small_errors_below(&self, id: NodeId) -> Vec<Finding> {
        check_interrupts();
        match self.nodes[id].plan.step() {
            Step::Scan { .. } => self.scan_findings(id, MATERIAL).1,
            _ => self.nodes[id].children.iter().flat_map(|&child| self.small_errors_below(child)).collect(),
        }
    }

    fn why_unknown(&self, node: &Node, step: &Step, own: f64) -> String {
        let is_hidden = |input: &std::rc::Rc<cardest_core::data::tree::Input>| {
            input.table().is_some_and(|table| self.sources.table(table).profile().hidden)
        };
        match step {
            _ if node.block.inputs.iter().any(is_hidden) => {
                "this role may not read the table, so its parts could not be measured".to_owned()
            }
            _ if birth::size(own) < MATERIAL => "smaller errors in its inputs add up".to_owned(),
            Step::Unknown { what, .. } => format!("it has no statistics for {what}"),
            Step::Scan { .. } => {
                "it cannot see the value of a subquery or a volatile function, and takes a default".to_owned()
            }
            Step::Join(_) => "it has no statistics for this join's condition, and takes a default".to_owned(),
            _ => "it has no statistics on the rows that this step works on, and takes a default".to_owned(),
        }
    }

    /// A node's rows: from the run, from a count of its own, or from the best model.
    fn truth(&self, id: NodeId) -> Option<f64> {
        let block = &self.nodes[id].block;
        let counted =
            self.counted.get(&id).copied().or_else(|| self.measurer.count(&subject::block_sql(self.sources, block)?));
        counted.or_else(|| self.measurer.record(&self.sources.answer(AUTO.estimator(self.sources)?.estimate(block))))
    }

    fn report(&mut self, node: &Node, miss: Option<Miss>, findings: Vec<Finding>) {
        if findings.is_empty() {
            return;
        }
        let basis = self.measurer.take_basis();
        for mut finding in findings {
            if let Some(source) = [(Basis::Synopsis, "the synopsis"), (Basis::Catalog, "the catalog")]
                .iter()
                .find(|entry| entry.0 == basis)
            {
                finding.detail =
                    format!("{} (estimated from {}, not counted).", finding.detail.trim_end_matches('.'), source.1);
            }
            self.advice.push(Advice {
                node: label(self.query, node).join(" "),
                q_error: miss.map(Miss::size),
                finding,
            });
        }
    }
}
