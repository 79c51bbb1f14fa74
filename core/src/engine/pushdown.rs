//! Moves filters below the operators that they commute with, where stored rows can answer them.

use std::rc::Rc;

use super::compute::reach::Reach;
use super::numbered;
use super::prepare::Filtered;
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::shapes::Window;
use crate::data::tree::{Group, Input, Operator, Output, OutputColumn};

impl Filtered {
    pub fn pushed_down(&self, reach: &Reach) -> Self {
        let source = self.input.source;
        let mut clauses = self.clauses.clone();
        // Takes the clauses that every output can check, on columns that `commutes` allows.
        let mut push = |outputs: &[Output], commutes: &dyn Fn(&OutputColumn) -> bool| {
            let mut outputs = outputs.to_vec();
            clauses.retain(|clause| {
                let below = outputs.iter().map(|output| in_terms_of(reach, clause, source, output, commutes));
                let Some(below) = below.collect::<Option<Vec<_>>>() else { return true };
                outputs.iter_mut().zip(below).for_each(|(output, own)| output.block.clauses.extend(own));
                false
            });
            outputs
        };
        let one = std::slice::from_ref;
        let operator = match &self.input.operator {
            Operator::Scale { input, factor: 1.0, note: None } => {
                Operator::Scale { input: push(one(input), &|_| true).remove(0), factor: 1.0, note: None }
            }
            Operator::Append(arms) => {
                let mut arms = push(arms, &|_| true);
                // The first stays if all are empty, to give the columns.
                let kept = arms.iter().position(|arm| !arm.is_empty()).unwrap_or(0);
                arms.drain(..kept);
                let rest = arms.split_off(arms.len().min(1));
                arms.extend(rest.into_iter().filter(|arm| !arm.is_empty()));
                Operator::Append(arms)
            }
            Operator::Group(group) => {
                let is_key = |column: &OutputColumn| {
                    group.key_sets.iter().all(|keys| keys.iter().any(|key| key.is_same(column)))
                };
                Operator::Group(Group { input: push(one(&group.input), &is_key).remove(0), ..group.clone() })
            }
            Operator::Window(window) => {
                let is_key = |column: &OutputColumn| window.partition.iter().any(|key| key.is_same(column));
                Operator::Window(Window { input: push(one(&window.input), &is_key).remove(0), ..window.clone() })
            }
            _ => return self.clone(),
        };
        if clauses.len() == self.clauses.len() {
            return self.clone();
        }
        Self { input: Rc::new(Input { source, operator }), clauses }
    }
}

/// A clause on an operator's columns as clauses on what those are made from.
pub(super) fn in_terms_of(
    reach: &Reach,
    clause: &Rc<Clause>,
    source: SourceId,
    output: &Output,
    allows: &dyn Fn(&OutputColumn) -> bool,
) -> Option<Vec<Rc<Clause>>> {
    let read: Vec<ColumnId> =
        clause.columns.iter().flat_map(|&id| reach.underlying(id)).filter(|id| id.source == source).collect();
    if read.is_empty() {
        return Some(vec![clause.clone()]);
    }
    let replacement =
        |id: ColumnId| numbered(&output.columns, id).filter(|column| id.source == source && allows(column)).cloned();
    let is_plain = |column: OutputColumn| {
        matches!(column, OutputColumn::Column(_) | OutputColumn::Constant(Some(_)) | OutputColumn::Expression(..))
            && !column.uses().contains(&ColumnId::UNKNOWN)
    };
    read.iter()
        .all(|&id| replacement(id).is_some_and(is_plain))
        .then(|| reach.executor.substituted(clause, &replacement))?
}
