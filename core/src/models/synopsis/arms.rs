//! An OR across tables, as the union of its arms. Each arm is a join with filters on single tables, which
//! exact counts can serve, where joined stored rows would favour the rows that are easiest to store.

use std::rc::Rc;

use super::Synopses;
use super::graph::Node;
use super::join::Solved;
use super::selection::is_contradictory;
use super::tree::Graph;
use crate::data::measured::Measured;
use crate::data::predicate::{Clause, Predicate, SourceId};
use crate::data::tree::Block;
use crate::engine::{Ask, address};

/// Each pair of arms is estimated too, so more are tried on joined rows instead.
const MAX_ARMS: usize = 6;

pub struct Arms {
    /// It must stay where it is while its address names these.
    _clause: Rc<Clause>,
    /// Each arm's conjuncts.
    arms: Vec<Vec<Rc<Clause>>>,
}

impl Arms {
    fn of(clause: &Rc<Clause>) -> Self {
        let mut arms: Vec<Predicate> = Vec::new();
        for arm in flattened(&clause.predicate, |part| if let Predicate::Or(parts) = part { Some(parts) } else { None })
        {
            match arms
                .iter_mut()
                .find(|known| only_source(known).is_some_and(|source| only_source(arm) == Some(source)))
            {
                Some(Predicate::Or(known)) => known.push(arm.clone()),
                Some(known) => *known = Predicate::Or(vec![known.clone(), arm.clone()]),
                None => arms.push(arm.clone()),
            }
        }
        let conjuncts = |arm: &Predicate| {
            let parts = flattened(arm, |part| if let Predicate::And(parts) = part { Some(parts) } else { None });
            parts
                .into_iter()
                .map(|part| Rc::new(Clause::new(part.clone(), clause.expr, clause.planner_share)))
                .collect()
        };
        Self { _clause: clause.clone(), arms: arms.iter().map(conjuncts).collect() }
    }
}

fn flattened(predicate: &Predicate, parts: fn(&Predicate) -> Option<&Vec<Predicate>>) -> Vec<&Predicate> {
    parts(predicate).map_or_else(|| vec![predicate], |own| own.iter().flat_map(|part| flattened(part, parts)).collect())
}

fn only_source(predicate: &Predicate) -> Option<SourceId> {
    let columns = predicate.columns();
    columns.first().map(|id| id.source).filter(|&source| columns.iter().all(|id| id.source == source))
}

impl Synopses<'_> {
    /// Nothing if the block has no such OR, or not one that is worth taking apart.
    pub(super) fn by_arms(&self, graph: &Graph, ask: &Ask) -> Option<Solved> {
        let (block, inner) = (graph.block, graph.block.inner_sources());
        let arms_of = |clause: &Rc<Clause>| {
            let is_or = matches!(clause.predicate, Predicate::Or(_)) && clause.is_within(&inner);
            let arms = is_or.then(|| {
                self.arms.borrow_mut().entry(address(clause)).or_insert_with(|| Rc::new(Arms::of(clause))).clone()
            })?;
            let count = arms.arms.len();
            ((2..=MAX_ARMS).contains(&count) && count * count <= self.budget.get()).then(|| (clause.clone(), arms))
        };
        let (clause, arms) = graph.others.iter().find_map(arms_of)?;
        let with = |arms: &[&Vec<Rc<Clause>>]| {
            let mut narrowed = block.clone();
            narrowed.clauses.retain(|other| !Rc::ptr_eq(other, &clause));
            narrowed.clauses.extend(arms.iter().copied().flatten().cloned());
            narrowed
        };
        let (mut union, mut is_dry, mut largest) = (Measured::exactly(0.0), true, Measured::exactly(0.0));
        for (place, arm) in arms.arms.iter().enumerate() {
            let own = self.solve(&with(&[arm]), ask)?;
            let overlaps = arms.arms[..place].iter().map(|earlier| self.overlap(&with(&[arm, earlier]), ask));
            let overlaps = overlaps.collect::<Option<Vec<_>>>()?;
            let Measured { rows, low, high } = own.measured;
            // Overlaps with several arms may be the same rows, or different ones.
            let missed: f64 =
                overlaps.iter().map(|both| 1.0 - (both.rows / rows.max(f64::MIN_POSITIVE)).min(1.0)).product();
            union.rows += rows * missed;
            union.low += (low - overlaps.iter().map(|both| both.high).sum::<f64>()).max(0.0);
            union.high += (high - overlaps.iter().map(|both| both.low).fold(0.0, f64::max)).max(0.0);
            (largest.rows, largest.low) = (largest.rows.max(rows), largest.low.max(low));
            is_dry &= own.is_dry;
        }
        let rows = union.rows.max(largest.rows);
        Some(Solved {
            measured: Measured { rows, low: union.low.max(largest.low).min(rows), high: union.high.max(rows) },
            is_dry,
        })
    }

    /// The rows under two arms at once. Arms mostly exclude each other, which one table is enough to show.
    fn overlap(&self, both: &Block, ask: &Ask) -> Option<Measured> {
        let (overlap, _) = self.notes.apart(|| {
            let nodes = both.inputs.iter().map(|input| self.node(both, input)).collect::<Option<Vec<_>>>()?;
            let is_empty = |node: &Node| {
                node.filtered.share == 0.0 && (node.sample().is_complete() || is_contradictory(&node.filtered.clauses))
            };
            if nodes.iter().any(is_empty) {
                Some(Measured::exactly(0.0))
            } else {
                Some(self.solve(both, ask)?.measured)
            }
        });
        overlap
    }
}
