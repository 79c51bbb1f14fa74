//! Joins, and look-ups of one table by another's values.

use std::rc::Rc;

use crate::pg::datum;
use crate::pg::expr::{Expr, Shape};
use cardest_core::data::predicate::{Clause, ColumnId, Comparison, Predicate};
use cardest_core::data::tree::{Block, Operator, Output, Side, SideKind};

use super::{Part, Relations, Sizer};
use crate::pg::hooks::relations::{Condition, Joining, Level, Rel};
use crate::pg::plan::JoinKind;

/// What a side's block leaves out does not scale an outer or semi join, so it may change the side's rows only this much.
const SIDE_FACTOR: f64 = 2.0;

impl Relations<'_> {
    pub fn join(&self, level: Level, joining: &Joining, size: Sizer) -> Option<Part> {
        self.parts.get_or((level, level.members(joining.rel)), || {
            let outer = self.part(level, level.members(joining.outer), size)?;
            let inner = self.part(level, level.members(joining.inner), size)?;
            let (mut matching, filtering) = joining.conditions();
            // Nearly all pairs differ, and to try them takes longer than all else.
            let differing: Vec<Condition> = matching
                .extract_if(.., |condition| joining.kind == JoinKind::Inner && is_difference(condition.expr()))
                .collect();
            let ((on, unanswered), (filters, unfiltered)) =
                (self.translate(level, &matching), self.translate(level, &filtering));
            // A FULL JOIN hides its tables' columns.
            let sources = [outer.block.sources(), inner.block.sources()].concat();
            if !on.iter().chain(&filters).all(|clause| clause.is_within(&sources)) {
                return None;
            }
            let kind = match joining.kind {
                JoinKind::Inner => {
                    let factor =
                        outer.factor * inner.factor * joining.selectivity(level, &[unanswered, differing].concat());
                    let exprs: Vec<Expr> = on.iter().map(|clause| self.sources.expr(clause.expr)).collect();
                    let mut block = on.into_iter().fold(outer.block.times(inner.block), with_join_clause);
                    self.sources.drop_extracted(&mut block, &exprs);
                    return Some(Part { block, factor });
                }
                _ if !unanswered.is_empty() || !inner.is_within(SIDE_FACTOR) => return None,
                JoinKind::Full => {
                    let is_usable = filtering.is_empty() && outer.is_within(SIDE_FACTOR);
                    let [left, right] = [outer, inner].map(|side| Output { block: side.block, columns: Vec::new() });
                    let operator = Operator::Full { left, right, on, planner_rows: joining.rel.rows() };
                    return is_usable.then(|| Part { block: Block::of(self.new_sources(1), operator), factor: 1.0 });
                }
                JoinKind::Left => SideKind::Left,
                JoinKind::Semi => SideKind::Semi,
                JoinKind::Anti => SideKind::Anti,
            };
            let mut block = outer.block.attach(kind, inner.block, on, joining.rel.rows() / joining.outer.rows());
            block.clauses.extend(filters);
            Some(Part { block, factor: outer.factor * joining.selectivity(level, &unfiltered) })
        })
    }

    /// The scan whose values these conditions look `rel` up by, and its join with `rel` under them.
    pub fn lookup(&self, level: Level, rel: Rel, conditions: &[Condition], size: Sizer) -> Option<[Part; 2]> {
        let (own, joining): (Vec<Condition>, Vec<Condition>) =
            conditions.iter().partition(|condition| condition.partners(level, rel).is_empty());
        let partner = joining.first()?.partners(level, rel);
        if partner.len() > 1 || joining.iter().any(|other| other.partners(level, rel) != partner) {
            return None;
        }
        let (clauses, _) = Some(self.translate(level, &joining)).filter(|(_, left)| left.is_empty())?;
        let (inner, outer) = (self.scan(level, rel, &own, size)?, self.part(level, partner, size)?);
        let mut block = outer.block.clone().times(inner.block);
        block.clauses.extend(clauses);
        let factor = outer.factor * inner.factor;
        Some([outer, Part { block, factor }])
    }
}

fn is_difference(expr: Expr) -> bool {
    matches!(expr.shape(), Shape::Operator(operator) if datum::comparison(operator.id, operator.left.type_id()) == Some(Comparison::NotEqual))
}

/// The planner may make a semi join's keys distinct, join them early, and compare them with another table
/// later. That comparison belongs to the semi join, or to the column that its key equals.
fn with_join_clause(mut block: Block, clause: Rc<Clause>) -> Block {
    let is_used = |side: &&mut Rc<Side>| {
        side.kind == SideKind::Semi
            && side.block.sources().iter().any(|&own| clause.columns.iter().any(|id| id.source == own))
    };
    let Some(side) = block.sides.iter_mut().find(is_used) else {
        block.clauses.push(clause);
        return block;
    };
    let both_ways = |(left, right): (ColumnId, ColumnId)| [(left, right), (right, left)];
    let equal = |key: ColumnId| {
        side.on
            .iter()
            .filter_map(|on| on.equality())
            .flat_map(both_ways)
            .find_map(|(own, other)| (own == key).then_some(other))
    };
    let sources = side.block.sources();
    let mut keyed = clause.equality().into_iter().flat_map(both_ways).filter(|(key, _)| sources.contains(&key.source));
    match keyed.find_map(|(key, other)| Some(Predicate::Columns(equal(key)?, Comparison::Equal, other))) {
        Some(predicate) => block.clauses.push(Rc::new(Clause::new(predicate, clause.expr, clause.planner_share))),
        None => Rc::make_mut(side).on.push(clause),
    }
    block
}
