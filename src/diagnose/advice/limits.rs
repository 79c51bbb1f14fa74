//! A plan that counts on an early stop. The planner takes the rows that a LIMIT wants to lie evenly along a scan, and
//! so may choose a scan that is slow to finish but quick to start.

use super::finding::amount;
use super::subject::Subject;
use super::{Advice, Advisor, Cause, Finding, Miss, NOTABLE_WORK};
use crate::diagnose::explain::label::single_line;
use crate::pg::check_interrupts;
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::{Operation, Step};
use crate::pg::relation::name_of;
use crate::query::plan::node::NodeId;
use cardest_core::data::column::ratio;

/// An index on a scan's filter is of use if the filter turns down at least this share of the rows read.
const MOSTLY: f64 = 0.9;

impl Advisor<'_> {
    pub(super) fn find_late_rows(&mut self) {
        for (id, node) in self.nodes.iter().enumerate() {
            let (Step::Limit { offset, .. }, Some(&input)) = (node.plan.step(), node.children.first()) else {
                continue;
            };
            let skipped =
                offset.and_then(|offset| offset.value(offset.collation())).map_or(0.0, |value| value.position);
            let share = ratio(node.planner_rows() + skipped, self.nodes[input].planner_rows()).min(1.0);
            let late = self.driving_scans(input).into_iter().filter_map(|scan| self.late_scan(id, scan, share));
            let worst = late.max_by(|a, b| a.miss.map_or(0.0, Miss::size).total_cmp(&b.miss.map_or(0.0, Miss::size)));
            self.advice.extend(worst);
        }
    }

    /// The scans that are read only as far as the rows of this node are asked for.
    fn driving_scans(&self, id: NodeId) -> Vec<NodeId> {
        check_interrupts();
        let node = &self.nodes[id];
        let inputs = match (node.plan.step(), node.plan.operation()) {
            (Step::Scan { .. }, _) => return vec![id],
            (_, Operation::Sort | Operation::Hash | Operation::HashAggregate | Operation::Aggregate)
            | (_, Operation::MixedAggregate | Operation::HashSetOp | Operation::Limit) => &[],
            (Step::Join(join), _) if !join.is_merge => &node.children[..1],
            _ => &node.children[..],
        };
        inputs.iter().flat_map(|&input| self.driving_scans(input)).collect()
    }

    /// `share` is how much of its input the planner expects the LIMIT to take.
    fn late_scan(&self, limit: NodeId, id: NodeId, share: f64) -> Option<Advice> {
        let (node, counted) = (&self.nodes[id], self.line(id)?.counted);
        let subject = Subject { table: self.sources.table(node.scanned?) };
        let runs = self.line(limit)?.counted.loops.max(1.0);
        let read = (counted.rows + counted.rejected) / runs;
        // A scan that looks rows up reads only those that its filters are then tried on.
        let filters = self.filters_of(&subject, id);
        let whole = match node.plan.own_conditions().is_empty() {
            true => subject.table.rows,
            false => ratio(node.planner_rows(), subject.selectivity(&filters)).min(subject.table.rows),
        };
        let miss = Miss { planned: (share * whole).max(1.0), truth: read };
        if read * runs < NOTABLE_WORK || miss.truth < self.threshold * miss.planned || share * self.threshold > 1.0 {
            return None;
        }
        let index = node.plan.index().filter(|_| node.plan.operation() != Operation::BitmapHeapScan);
        let walked =
            index.map_or_else(|| subject.name(), |index| format!("the index {}", single_line(&name_of(index))));
        let is_filled = self.line(self.nodes[limit].children[0])?.rows_so_far().is_some();
        let detail = format!(
            "The planner expects to fill the LIMIT within {} of {walked}, and reads {read:.0}: {}.",
            amount(miss.planned, "rows"),
            match is_filled {
                true => "the rows that it wants come late",
                false => "too few rows match to fill it",
            }
        );
        let mut finding = Finding { cause: Cause::LateRows, detail, fix: None };
        let is_filtered = counted.rejected >= MOSTLY * read * runs && filters.len() == node.plan.filters().len();
        finding.fix = is_filtered.then(|| subject.index_fix(&filters, index)).flatten();
        finding.add(match finding.fix {
            Some(_) => "An index could lead straight to them.",
            None => "To rewrite it, find the rows in a MATERIALIZED CTE, and put any ORDER BY and the LIMIT outside.",
        });
        Some(Advice { node: id, miss: Some(miss), finding })
    }

    /// The conditions that a scan checks on each row that it has read, as far as they stand alone.
    fn filters_of(&self, subject: &Subject, id: NodeId) -> Vec<Expr> {
        let node = &self.nodes[id];
        let places: Vec<i32> = node.plan.filters().into_iter().map(Expr::location).collect();
        let is_lookup = |condition: &Expr| {
            let is_placed = |own: &Expr| own.location() == condition.location() && own.location() >= 0;
            matches!(condition.shape(), Shape::Operator(_) | Shape::Quantified { .. } | Shape::NullTest { .. })
                && node.plan.own_conditions().iter().any(is_placed)
                && !places.contains(&condition.location())
        };
        let conditions = subject.own_conditions(self.sources, node).into_iter();
        conditions.filter(|condition| condition.is_self_contained() && !is_lookup(condition)).collect()
    }
}
