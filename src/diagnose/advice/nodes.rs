//! Goes up a plan, and finds the nodes whose errors are their own.

use std::rc::Rc;

use super::fixes::function_rows_fix;
use super::{Advice, Advisor, Cause, Finding, MATERIAL, Miss, subject};
use crate::diagnose::explain::birth::{self, Origin};
use crate::diagnose::explain::outline;
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::Step;
use crate::pg::{check_interrupts, relation};
use crate::query::plan::node::{Node, NodeId};
use cardest_core::data::predicate::Clause;
use cardest_core::data::tree::{Input, Operator};

impl Advisor<'_> {
    pub(super) fn find_misestimates(&mut self) {
        let is_right = |(id, node): (NodeId, &Node)| {
            self.counted(id).is_some_and(|truth| Miss { planned: node.planner_rows(), truth }.size() < self.threshold)
        };
        if !self.nodes.iter().enumerate().all(is_right) {
            (0..self.nodes.len()).for_each(|id| self.visit(id));
        }
    }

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
        self.report(id, miss, findings);
        if let Step::Cte { subplan, .. } = step {
            let root = self.query.statement.subplan(subplan).map(|plan| plan.id());
            let cte = self.nodes[..id].iter().position(|other| Some(other.plan.id()) == root);
            inputs.extend(cte.map(|cte| self.errors[&cte]));
        }
        let truth = self.is_comparable(id, &step).then(|| self.truth(id)).flatten();
        let miss = truth.map(|truth| Miss { planned: node.planner_rows(), truth });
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
            findings.push(miss.beyond_repair(Cause::Unknown, "rows", &self.why_unknown(node, &step, own)));
            findings[0].fix = self.function_fix(id);
        }
        if let Some(rewrite) = self.deciders(node).into_iter().find_map(|own| self.rewrite_at(own)) {
            findings[0].add(rewrite);
        }
        self.report(id, Some(miss), findings);
    }

    /// Whether the planner makes an estimate of its own for the node, which holds for every loop.
    fn is_comparable(&self, id: NodeId, step: &Step) -> bool {
        let (node, is_counted) = (&self.nodes[id], self.counted(id).is_some());
        let has_own_estimate = match step {
            Step::BitmapIndex { .. } | Step::BitmapCombination(_) => false,
            Step::Scan { .. } => {
                is_counted || node.plan.filters().into_iter().any(|filter| !filter.is_self_contained())
            }
            Step::Unchanged
            | Step::Gather { .. }
            | Step::Append(_)
            | Step::Subquery { .. }
            | Step::Result(_)
            | Step::Cte { .. } => !node.clauses.is_empty() || is_counted,
            _ => true,
        };
        has_own_estimate && !node.has_partial_groups && !node.block.is_correlated() && !node.is_lateral
    }

    /// The causes in the scans under a node whose error is only the sum of theirs.
    fn small_errors_below(&self, id: NodeId) -> Vec<Finding> {
        check_interrupts();
        match self.nodes[id].plan.step() {
            Step::Scan { .. } => self.scan_findings(id, MATERIAL).1,
            _ => self.nodes[id].children.iter().flat_map(|&child| self.small_errors_below(child)).collect(),
        }
    }

    fn function_fix(&self, id: NodeId) -> Option<String> {
        let (node, counted) = (&self.nodes[id], self.line(id)?.counted);
        let function = node.plan.set_function().filter(|_| self.counted(id).is_some() && counted.rejected == 0.0)?;
        let calls = node.children.first().map_or(Some(counted.loops), |&input| Some(self.line(input)?.counted.rows))?;
        function_rows_fix(function, counted.rows / calls.max(1.0)).filter(|_| node.plan.filters().is_empty())
    }

    /// The nodes whose conditions decide a node's own error: itself, and those under it that are run for each outer row.
    pub(super) fn deciders<'a>(&'a self, node: &'a Node) -> Vec<&'a Node> {
        let mut found = vec![node];
        let mut below = if matches!(node.plan.step(), Step::Join(_)) { node.children.clone() } else { Vec::new() };
        while let Some(child) = below.pop().map(|child| &self.nodes[child]) {
            if child.block.is_correlated() {
                found.push(child);
                below.extend(&child.children);
            }
        }
        found
    }

    /// Whether a join also rests on a condition that is neither an equality of keys nor a measurable filter on one table.
    pub(super) fn has_other_condition(&self, join: &Node) -> bool {
        let is_filter = |node: &Node, clause: &Clause| {
            node.scanned.is_some()
                && clause.is_within(&[node.block.inputs[0].source])
                && self.sources.expr(clause.expr).is_self_contained()
        };
        self.deciders(join).into_iter().any(|node| {
            node.plan.filters().into_iter().any(Expr::has_subplan)
                || node.clauses.iter().any(|clause| clause.equality().is_none() && !is_filter(node, clause))
        })
    }

    /// Says only what the plan itself shows.
    fn why_unknown(&self, node: &Node, step: &Step, own: f64) -> String {
        let is_hidden =
            |input: &Rc<Input>| input.table().is_some_and(|table| !self.sources.table(table).may_read(None));
        let conditions =
            self.deciders(node).into_iter().flat_map(|own| [own.plan.own_conditions(), own.plan.filters()]);
        let conditions: Vec<Expr> = conditions.flatten().collect();
        let has = |is_part: fn(Expr) -> bool| {
            let mut is_found = false;
            conditions.iter().for_each(|condition| condition.walk(&mut |part| is_found |= is_part(part)));
            is_found
        };
        let is_scan = matches!(step, Step::Scan { .. });
        let why = match step {
            _ if node.block.inputs.iter().any(is_hidden) => {
                "this role may not read the whole table, so its parts could not be measured"
            }
            _ if birth::size(own) < MATERIAL => "smaller errors in its inputs add up",
            Step::Unknown { what, .. } => return format!("it has no statistics for {what}"),
            _ if has(Expr::has_subplan) || (is_scan && has(|part| matches!(part.shape(), Shape::PlanParameter(_)))) => {
                "it cannot see the result of a subquery, and takes a default"
            }
            _ if conditions.iter().any(|condition| condition.is_volatile()) => {
                "it cannot see the value of a volatile function, and takes a default"
            }
            _ if has(|part| matches!(part.shape(), Shape::QueryParameter)) => "it cannot see the value of a parameter",
            Step::Join(_) if self.has_other_condition(node) => {
                "its statistics say little of a join's condition that is no equality of columns"
            }
            Step::Join(_) if node.block.inputs.iter().any(|input| input.table().is_none()) => {
                "it has no statistics on the rows of a subquery that it joins, and takes them to be typical"
            }
            Step::Scan { .. } | Step::Join(_) => "no count of its parts shows why",
            Step::SetReturning => "it takes a default for the rows that a function returns",
            _ => "it has no statistics on the rows that this step works on, and takes a default",
        };
        why.to_owned()
    }

    /// A node's rows: from the run, from a count of its own, or else from the best model and what the run had seen.
    fn truth(&mut self, id: NodeId) -> Option<f64> {
        let count = || self.measurer.count(&subject::block_sql(self.sources, &self.nodes[id].block)?);
        if let Some(rows) = self.counted(id).or_else(count) {
            return Some(rows);
        }
        self.uncounted.push(id);
        let estimated = self.estimate(id).and_then(|estimate| self.measurer.record(estimate));
        let so_far = self.line(id).and_then(outline::Line::rows_so_far);
        let so_far = so_far.filter(|&rows| rows > estimated.unwrap_or_else(|| self.nodes[id].planner_rows()));
        so_far.or(estimated)
    }

    /// The LIMIT that kept a node from running to its end.
    pub(super) fn limit_above(&self, id: NodeId) -> Option<NodeId> {
        self.line(id)?.rows_so_far().filter(|_| self.run.is_some_and(|run| run.rows.is_some()))?;
        let mut above = outline::ancestors(&self.lines, self.places[&id]).map(|place| self.lines[place].node);
        above.find(|&node| matches!(self.nodes[node].plan.step(), Step::Limit { .. }))
    }

    fn report(&mut self, id: NodeId, miss: Option<Miss>, findings: Vec<Finding>) {
        if findings.is_empty() {
            return;
        }
        let source = self.measurer.take_basis().source();
        let mut tables = self.nodes[id].block.inputs.iter().filter_map(|input| input.table());
        let is_anothers = tables.any(|table| !relation::owns(self.sources.table(table).id()));
        for mut finding in findings {
            if let Some(source) = source {
                finding.qualify(&format!("estimated from {source}, not counted"));
            }
            if self.limit_above(id).is_some() {
                finding.add("A LIMIT stopped this node early, so its rows were not taken from the run.");
            }
            if finding.fix.is_some() && is_anothers {
                finding.add("The fix is for the table's owner to run.");
            }
            self.advice.push(Advice { node: id, miss, finding });
        }
    }
}
