//! A join that reads a whole table for a few of its rows, since the planner takes each look-up in its index to find many.
//! Every figure in such a plan can be right: the wrong one is in the plan that was passed over.

use super::{Advice, Advisor, Miss, NOTABLE_WORK};
use crate::pg::plan::{Operation, Step};
use crate::query::plan::node::NodeId;

/// Look-ups can beat a scan only if the join keeps less than this share of the scan's rows.
const FEW: f64 = 0.05;

impl Advisor<'_> {
    pub(super) fn find_dear_probes(&mut self) {
        for (id, node) in self.nodes.iter().enumerate() {
            if matches!(node.plan.operation(), Operation::HashJoin | Operation::MergeJoin) {
                let found: Vec<Advice> = node.children.iter().filter_map(|&side| self.dear_probe(id, side)).collect();
                self.advice.extend(found);
            }
        }
    }

    fn dear_probe(&self, join: NodeId, mut side: NodeId) -> Option<Advice> {
        while matches!(self.nodes[side].plan.step(), Step::Unchanged | Step::Gather { .. }) {
            side = *self.nodes[side].children.first()?;
        }
        let table = self.sources.table(self.nodes[side].scanned?);
        let read = self.counted(side).filter(|&read| read >= NOTABLE_WORK && table.may_read(None))?;
        self.counted(join).filter(|&joined| joined <= FEW * read)?;
        let sides = self.pairs(&self.nodes[join]).into_iter().flat_map(|pair| pair.sides);
        let (subject, keys) = sides.into_iter().find(|(subject, _)| subject.table.id() == table.id())?;
        let &[key] = &keys[..] else { return None };
        let values = subject.has_index_on(key).then(|| self.combinations(&subject, &keys))??;
        let miss = Miss { planned: table.rows / values.planned.max(1.0), truth: table.rows / values.truth.max(1.0) };
        if miss.error() < self.threshold {
            return None;
        }
        let mut finding = self.wrong_count(&subject, key, values, miss, "rows");
        finding.detail = finding.detail.replacen(" and there ", " for each key and there ", 1);
        finding.add("So look-ups in its index seem dear, and the whole table is read.");
        Some(Advice { node: side, miss: Some(miss), finding })
    }
}
