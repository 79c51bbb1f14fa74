//! Says what could not be checked, so that no advice means that all is well.

use super::finding::amount;
use super::measure::Basis;
use super::{Advice, Advisor, Cause, Finding, Miss};
use crate::diagnose::explain::label::label;
use crate::query::plan::node::NodeId;

/// More parameters than this are counted, not named.
const NAMED_PARAMETERS: usize = 5;

impl Advisor<'_> {
    /// `unknown` are the parameters that the user gave no value for.
    pub(super) fn admit_gaps(&mut self, unknown: &[usize], examples: Option<&str>) {
        let root = self.nodes.len() - 1;
        let is_finished = self.run.is_some_and(|run| run.rows.is_some());
        let limited = self.uncounted.iter().copied().rfind(|&id| self.limit_above(id).is_some());
        let (node, gap, cure) = if !unknown.is_empty() {
            let tried = examples.map(|examples| format!(", so the plan was checked only with {examples}"));
            let gap = format!("No value is known for {}{}.", parameter_names(unknown), tried.unwrap_or_default());
            (root, gap, "Put in the values of a slow call with est_bind, or pass EXECUTE name(values).")
        } else if !is_finished {
            (root, "The time ran out before the query ended.".to_owned(), "Raise time_budget to check all of it.")
        } else if self.measurer.is_out_of_time() {
            let gap = "The time ran out before all parts of the query were counted.".to_owned();
            (root, gap, "Raise time_budget to check them all.")
        } else if let Some(id) = limited {
            let gap = "A LIMIT stopped this node early, and its rows could not be counted apart.".to_owned();
            (id, gap, "Ask again without the LIMIT to check it.")
        } else {
            return;
        };
        let mut finding = Finding { cause: Cause::Unchecked, detail: gap, fix: None };
        let doubtful: Vec<NodeId> = (0..self.nodes.len()).filter(|&id| self.counted(id).is_none()).collect();
        self.best_guess(&doubtful).into_iter().for_each(|guess| finding.add(&guess));
        finding.add(cure);
        self.advice.push(Advice { node, miss: None, finding });
    }

    /// What the best model makes of the node where it differs most from the planner.
    fn best_guess(&self, nodes: &[NodeId]) -> Option<String> {
        let compared = nodes.iter().filter(|&&id| !self.nodes[id].has_partial_groups).filter_map(|&id| {
            let estimate = self.estimate(id)?;
            Some((id, Basis::of(estimate), Miss { planned: self.nodes[id].planner_rows(), truth: estimate.rows? }))
        });
        let (id, basis, miss) = compared.max_by(|(.., a), (.., b)| a.size().total_cmp(&b.size()))?;
        let lead = if miss.size() < self.threshold { "No estimate looks far off" } else { "One estimate looks wrong" };
        Some(format!(
            "{lead}: {} gives {} for {}, and the planner {:.0}.",
            basis.source()?,
            amount(miss.truth, "rows"),
            label(self.query, &self.nodes[id]),
            miss.planned
        ))
    }
}

fn parameter_names(numbers: &[usize]) -> String {
    match numbers.len() {
        count if count > NAMED_PARAMETERS => format!("{count} parameters"),
        _ => numbers.iter().map(|number| format!("${number}")).collect::<Vec<_>>().join(", "),
    }
}
