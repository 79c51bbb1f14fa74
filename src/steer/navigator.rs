//! Answers the planner's questions about one statement, within a budget of time.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::pg::plan::JoinKind;
use crate::store::storage;
use cardest_core::data::tree::Block;
use cardest_core::engine::{Estimate, Estimator};
use cardest_core::models::registry::AUTO;
use rustc_hash::FxHashMap;

use super::caution;
use crate::pg::hooks::relations::{Condition, Joining, Level, Rel, Scanned};
use crate::pg::hooks::{self, Groups, Guidance, Guide, Walk};
use crate::query::Sources;
use crate::query::relations::{Memo, Part, Relations};

/// With more partitions than this to scan, their table's synopsis speaks for them all.
const MAX_PARTITIONS: usize = 32;
/// A stretch of a scan counts as empty if it surely has less than this much of its fair share of the rows.
const SPARSE: f64 = 0.2;
/// A grouping is not estimated if conditions that only the planner can size change its input by more than this.
const GROUPING_FACTOR: f64 = 1.5;
/// This many rows rule out a loop that reads a table again for each. More would rule out index look-ups too.
const HIGHEST_FLOOR: f64 = 1000.0;

pub struct Navigator<'a> {
    relations: Relations<'a>,
    estimator: Estimator<'a>,
    budget: Duration,
    spent: Cell<Duration>,
    changes: Cell<u32>,
    probes: Memo<(Rel, Vec<Condition>), Option<f64>>,
    joins: Memo<(Level, Vec<u32>), Join>,
}

/// What was decided for a set of scans. GEQO meets one many times, and must get the same answer.
#[derive(Clone, Copy)]
struct Join {
    rows: Option<f64>,
    /// Its rows over the planner's figure from its steered sides.
    step: f64,
    /// The product of the steps that lead to it.
    correction: f64,
}

impl<'a> Navigator<'a> {
    pub fn new(sources: &'a Sources, budget: Duration) -> Self {
        Self {
            relations: Relations::new(sources),
            estimator: AUTO.estimator(sources).expect("auto is not the planner"),
            budget,
            spent: Cell::default(),
            changes: Cell::new(0),
            probes: Memo::default(),
            joins: Memo::default(),
        }
    }

    pub fn guidance(&self) -> Guidance {
        Guidance { changes: self.changes.get(), time: self.spent.get() }
    }

    pub fn joins(&self) -> Vec<storage::Join> {
        self.relations.joins()
    }

    /// Nothing once the budget is used up.
    fn timed<T>(&self, work: impl FnOnce() -> Option<T>) -> Option<T> {
        let (start, left) = (Instant::now(), self.budget.checked_sub(self.spent.get()).filter(|left| !left.is_zero())?);
        self.relations.deadline.set(start + left);
        let result = work();
        self.spent.set(self.spent.get() + start.elapsed());
        result
    }

    fn estimate(&self, block: &Block) -> Option<Estimate> {
        hooks::aside(self.relations.deadline.get(), || self.estimator.sub_join(block))
    }

    fn size(&self, block: &Block) -> Option<f64> {
        self.estimate(block)?.rows
    }

    fn figure(&self, part: &Part, planned: f64) -> Option<f64> {
        self.figure_above(part, planned, 0.0)
    }

    fn figure_above(&self, part: &Part, planned: f64, floor: f64) -> Option<f64> {
        let figure = caution::figure(&self.estimate(&part.block)?, part.factor, planned, floor)?;
        self.changes.set(self.changes.get() + 1);
        Some(figure)
    }

    /// Adds the rows of a scan and of its children, if any of them has stored rows. Returns its own.
    fn size_scan(&self, level: Level, rel: Rel, sizes: &mut Vec<(Rel, f64)>) -> f64 {
        let (children, first) = (level.children(rel), sizes.len());
        let asks_each = children.len() <= MAX_PARTITIONS;
        let of_child = |child: Rel| if asks_each { self.size_scan(level, child, sizes) } else { child.rows() };
        let planned =
            if children.is_empty() { rel.rows() } else { children.iter().map(|child| child.rel).map(of_child).sum() };
        let has_own_estimate = match level.scanned(rel) {
            Scanned::Table { .. } => !level.is_key_lookup(rel),
            Scanned::Query(query) => !rel.conditions().is_empty() || !query.run_conditions().is_empty(),
            Scanned::UnionAll | Scanned::List | Scanned::Other => false,
        };
        let estimate = || {
            let part = self.relations.part(level, vec![rel.number()], &|block| self.size(block))?;
            let is_query = matches!(level.scanned(rel), Scanned::Query(_));
            let most = if is_query { rel.unfiltered_rows() } else { f64::INFINITY };
            Some(self.figure(&part, planned).map_or(planned, |rows| rows.min(most)))
        };
        let own = (has_own_estimate && !rel.is_empty()).then(|| self.timed(estimate)).flatten();
        if own.is_none() && sizes.len() == first {
            return planned;
        }
        // The children share their parent's rows in the proportions that they had.
        let rows = own.unwrap_or(planned);
        let sized: FxHashMap<Rel, f64> = sizes.drain(first..).collect();
        let mut waiting = children;
        while let Some(child) = waiting.pop() {
            sizes.push((child.rel, sized.get(&child.rel).unwrap_or(&child.rel.rows()) * rows / planned));
            waiting.extend(level.children(child.rel));
        }
        sizes.push((rel, rows));
        rows.max(1.0)
    }

    fn rows_under(&self, level: Level, rel: Rel, conditions: &[Condition]) -> Option<f64> {
        let (size, planned) =
            (|block: &Block| self.size(block), rel.unfiltered_rows() * level.selectivity(rel, conditions));
        if conditions.iter().all(|condition| condition.partners(level, rel).is_empty()) {
            return self.figure(&self.relations.scan(level, rel, conditions, &size)?, planned);
        }
        let [outer, joined] = self.relations.lookup(level, rel, conditions, &size)?;
        let loops = Some(self.size(&outer.block)? * outer.factor).filter(|loops| *loops > 0.0)?;
        self.figure(&Part { factor: joined.factor / loops, ..joined }, planned)
    }

    fn decide(&self, level: Level, joining: &Joining) -> Join {
        let known = |members: Vec<u32>| self.joins.get(&(level, members));
        let correction = |side: Rel| known(level.members(side)).map_or(1.0, |join| join.correction);
        let inherited = correction(joining.outer) * correction(joining.inner);
        let (planned, size) = (joining.rel.rows(), |block: &Block| self.size(block));
        let rows = match level.whole_members(joining.rel) {
            Some(whole) => known(whole).and_then(|whole| caution::material(planned * whole.step, planned)),
            None => self.timed(|| {
                match self.relations.join(level, joining, &size).map(|part| self.relations.without_leaves(part, &size))
                {
                    // Independence multiplies a join away to one row, where mostly each row of its smaller side has a partner.
                    Some(part) if joining.kind == JoinKind::Inner => self.figure_above(
                        &part,
                        planned,
                        joining.outer.rows().min(joining.inner.rows()).min(HIGHEST_FLOOR),
                    ),
                    Some(part) => self.figure(&part, planned),
                    // What the tables with stored rows showed must count, whichever pair of sides came first.
                    None => {
                        let mut members = level.members(joining.rel);
                        members.retain(|&number| self.relations.part(level, vec![number], &size).is_some());
                        let core = known(members).filter(|_| level.has_only_inner_joins())?;
                        caution::material(planned * core.correction / inherited, planned)
                    }
                }
            }),
        };
        let step = rows.map_or(1.0, |rows| rows.max(1.0) / planned);
        Join { rows, step, correction: inherited * step }
    }
}

impl Guide for Navigator<'_> {
    fn scans(&self, level: Level) -> Vec<(Rel, f64)> {
        let mut sizes = Vec::new();
        for rel in level.rels() {
            self.size_scan(level, rel, &mut sizes);
        }
        sizes
    }

    fn probe(&self, level: Level, rel: Rel, conditions: &[Condition]) -> Option<f64> {
        self.probes.get_or((rel, conditions.to_vec()), || self.timed(|| self.rows_under(level, rel, conditions)))
    }

    fn lead_in(&self, level: Level, rel: Rel, walk: &Walk) -> Option<f64> {
        self.timed(|| {
            let size = |block: &Block| self.size(block);
            let passing = self.relations.part(level, vec![rel.number()], &size)?.block;
            let walked = self.relations.scan(level, rel, &walk.bounds, &size)?.block;
            let (all_passing, all_walked) = (size(&passing)?, size(&walked)?);
            let mut empty_share = None;
            for prefix in self.relations.prefixes(&passing, walk.order)? {
                let within = |block: &Block| Block {
                    clauses: [&block.clauses[..], std::slice::from_ref(&prefix)].concat(),
                    ..block.clone()
                };
                let (least, most) = self.estimate(&within(&passing))?.interval?;
                let share = size(&within(&walked))? / all_walked;
                if most <= SPARSE * share * all_passing || share == 0.0 {
                    empty_share = Some(share.min(1.0));
                } else if least > SPARSE * share * all_passing {
                    break;
                }
            }
            let share = empty_share?;
            self.changes.set(self.changes.get() + u32::from(share > 0.0));
            Some(share)
        })
    }

    fn join(&self, level: Level, joining: &Joining) -> Option<f64> {
        self.joins.get_or((level, level.members(joining.rel)), || self.decide(level, joining)).rows
    }

    fn groups(&self, level: Level, planned: Groups) -> Option<Groups> {
        self.timed(|| {
            let size = |block: &Block| self.size(block);
            self.relations.whole(level, &size).filter(|part| part.is_within(GROUPING_FACTOR))?;
            let block = self.relations.output(level, planned.all, &size)?.block;
            let figure = |block, planned| self.figure(&Part { block, factor: 1.0 }, planned).unwrap_or(planned);
            let all = figure(Block { clauses: Vec::new(), ..block.clone() }, planned.all);
            let mut passing = all * planned.passing / planned.all;
            if !block.clauses.is_empty() {
                passing = figure(block, passing);
            }
            Some(Groups { all, passing }).filter(|groups| *groups != planned)
        })
    }
}
