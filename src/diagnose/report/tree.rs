//! Draws a plan, with each node's rows, time and conditions.

use rustc_hash::FxHashMap;

use super::tidy::{bare, without_casts};
use super::wrap::{brief, milliseconds, prose};
use crate::diagnose::advice::Observed;
use crate::diagnose::explain::birth::{self, Origin};
use crate::diagnose::explain::label::full_label;
use crate::diagnose::explain::origins;
use crate::diagnose::explain::outline::{self, Actual, Doubt, Line, ancestors};
use crate::pg::plan::{Operation, Step};
use crate::pg::statement::Place;
use crate::query::plan::node::NodeId;
use crate::query::{Answer, Query};

/// Deeper nodes are indented no further, so that their text keeps some room.
const MAX_GUIDES: usize = 18;
/// A condition with a long list would bury the plan.
const MAX_CONDITION_LINES: usize = 4;
/// A table with more partitions than this shows the first ones, and those that have a finding.
const MAX_SIBLINGS: usize = 8;

pub struct Tree<'a> {
    query: &'a Query,
    pub lines: Vec<Line>,
    is_run: bool,
    estimates: &'a FxHashMap<NodeId, Answer>,
    /// By place.
    pub origins: Vec<Option<Origin>>,
}

fn columns(planner: &str, actual: &str, time: &str) -> String {
    format!("{planner:>7} {actual:>8} {time:>7}  ")
}

impl<'a> Tree<'a> {
    pub fn new(plan: &'a Observed, estimates: &'a FxHashMap<NodeId, Answer>) -> Self {
        let translation = plan.query.translation();
        let lines = outline::lines(translation, plan.run.as_ref());
        let error =
            |line: &Line| Some(birth::error(translation.nodes[line.node].planner_rows(), line.complete_rows()?));
        let origins = origins(&lines, &lines.iter().map(error).collect::<Vec<_>>());
        Self { query: &plan.query, lines, is_run: plan.run.is_some(), estimates, origins }
    }

    /// `marks` are by node.
    pub fn draw(&self, marks: &FxHashMap<NodeId, String>) -> Vec<String> {
        let heading = if self.is_run { columns("planner", "actual", "ms") } else { columns("planner", "estimate", "") };
        let mut text = vec![heading + "plan"];
        self.draw_from(0, "", "", marks, &mut text);
        text
    }

    /// `branch` leads to the node, and `guides` run down beside all that is under it.
    fn draw_from(
        &self,
        place: usize,
        branch: &str,
        guides: &str,
        marks: &FxHashMap<NodeId, String>,
        text: &mut Vec<String>,
    ) {
        crate::pg::check_interrupts();
        let (line, blank) = (&self.lines[place], columns("", "", ""));
        let below = outline::subtree(&self.lines, place).filter(|&other| self.lines[other].parent == Some(place));
        let is_marked = |child: usize| {
            self.lines[outline::subtree(&self.lines, child)].iter().any(|own| marks.contains_key(&own.node))
        };
        let (shown, hidden): (Vec<_>, Vec<_>) =
            below.enumerate().partition(|&(rank, child)| rank < MAX_SIBLINGS || is_marked(child));

        let beside = format!("{blank}{guides}{}", if shown.is_empty() { "  " } else { "| " });
        text.extend(prose(&self.title(place), &(self.numbers(line) + branch), &format!("{beside}  ")));
        for condition in self.conditions(place) {
            let mut lines = prose(&condition, &format!("{beside}  "), &format!("{beside}    "));
            if lines.len() > MAX_CONDITION_LINES {
                lines.truncate(MAX_CONDITION_LINES - 1);
                lines.push(format!("{beside}    ..."));
            }
            text.extend(lines);
        }
        if let Some(mark) = marks.get(&line.node) {
            text.extend(prose(
                mark,
                &format!("{:<1$}{guides}{2}  ", "==>", blank.len(), &beside[beside.len() - 2..]),
                &format!("{beside}    "),
            ));
        }
        let guides = &guides[..guides.len().min(2 * MAX_GUIDES)];
        for (rank, &(_, child)) in shown.iter().enumerate() {
            let (branch, guide) =
                if rank + 1 < shown.len() || !hidden.is_empty() { ("|-", "| ") } else { ("`-", "  ") };
            self.draw_from(child, &format!("{guides}{branch}"), &format!("{guides}{guide}"), marks, text);
        }
        if !hidden.is_empty() {
            text.push(format!("{blank}{guides}`-and {} more", hidden.len()));
        }
    }

    fn numbers(&self, line: &Line) -> String {
        let estimated = || self.estimates.get(&line.node)?.rows.map(|rows| format!("~{}", brief(rows)));
        let actual = match line.actual {
            Some(Actual::Complete { rows, .. }) => brief(rows),
            Some(Actual::Incomparable { rows: Some(rows), why: Doubt::StoppedEarly }) => brief(rows) + "+",
            Some(Actual::Incomparable { rows: Some(rows), .. }) => brief(rows),
            _ => estimated().unwrap_or_default(),
        };
        let time = if line.counted.loops > 0.0 { milliseconds(line.milliseconds()) } else { String::new() };
        columns(&brief(self.query.translation().nodes[line.node].planner_rows().round()), &actual, &time)
    }

    fn title(&self, place: usize) -> String {
        let line = &self.lines[place];
        let remark = match line.actual {
            Some(Actual::Complete { loops, .. }) if loops > line.processes => format!(" ({} loops)", brief(loops)),
            Some(Actual::Incomparable { why: Doubt::StoppedEarly, .. }) if line.counted.loops > line.processes => {
                format!(" ({} loops)", brief(line.counted.loops))
            }
            Some(Actual::Incomparable { why, .. }) if why != Doubt::StoppedEarly => format!(" ({})", why.text()),
            _ => String::new(),
        };
        let name = line.name.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
        name + &full_label(self.query, &self.query.translation().nodes[line.node]) + &remark
    }

    fn conditions(&self, place: usize) -> Vec<String> {
        let nodes = &self.query.translation().nodes;
        let step =
            |own: usize| Place { plan: nodes[self.lines[own].node].plan, subplan: self.lines[own].name.as_deref() };
        let mut path: Vec<Place> = std::iter::once(place).chain(ancestors(&self.lines, place)).map(step).collect();
        path.reverse();
        let (conditions, plan) = (self.query.statement.conditions(&path), step(place).plan);
        let matched = match plan.step() {
            // Its index scans show the same.
            _ if plan.operation() == Operation::BitmapHeapScan => None,
            Step::Join(_) => Some("on"),
            Step::Result(_) => Some("if"),
            _ => Some("for"),
        };
        let counted = self.lines[place].counted;
        let dropped = counted.rejected
            / if nodes[self.lines[place].node].divisor.is_some() { 1.0 } else { counted.loops.max(1.0) };
        let listed = |word: Option<&str>, parts: &[String], joint: &str| {
            let parts: Vec<String> = parts.iter().map(|part| without_casts(bare(part, parts.len() > 1))).collect();
            word.filter(|_| !parts.is_empty()).map(|word| format!("{word} {}", parts.join(joint)))
        };
        let mut lines: Vec<String> =
            [listed(matched, &conditions.matched, " AND "), listed(Some("where"), &conditions.filters, " AND ")]
                .into_iter()
                .flatten()
                .collect();
        if let Some(last) = lines.last_mut().filter(|_| dropped >= 1.0) {
            *last += &format!(" (drops {})", brief(dropped.round()));
        }
        lines.extend(listed(Some("by"), &conditions.keys, ", "));
        lines
    }
}
