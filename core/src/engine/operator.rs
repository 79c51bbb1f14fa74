//! The profile of one input of a block.

use std::rc::Rc;

use super::compute::reach::sorted;
use super::filter::is_profiled;
use super::memo::Address;
use super::{CATALOG_SPREAD, Estimator, numbered, with_columns};
use crate::data::column::Column;
use crate::data::derived;
use crate::data::note::{Note, Unknown};
use crate::data::predicate::{Clause, ColumnId, Field, SourceId};
use crate::data::profile::Profile;
use crate::data::tree::{Input, Operator, Output, OutputColumn};

/// The share of the groups that lie beyond the middle of the last decile of their sizes.
const UNSEEN_SIZES: f64 = 0.05;
pub(super) const LATERAL: &str = "a LATERAL or correlated subquery";
const RECURSION: &str = "a recursive query";

impl Estimator<'_> {
    /// One input after its own clauses.
    pub(super) fn input(&self, input: &Rc<Input>, clauses: &[Rc<Clause>], need: &[ColumnId]) -> Profile {
        let source = input.source;
        let is_used_above = clauses.iter().flat_map(|clause| &clause.columns).any(|id| need.contains(id));
        let mut need = with_columns(need, clauses);
        need.retain(|column| column.source == source);
        if let Operator::Scan { table, parts } = &input.operator {
            // People ask for rows that exist, and independence tends to multiply them away. But to round up a
            // row whose key is known to be a busy one would let an added condition raise a join's estimate.
            let least = if is_used_above { 0.0 } else { 1.0 };
            return self.scan(source, *table, parts, clauses, &need, least);
        }
        // Without this, a chain of CTEs that each read the last one twice would take exponential time.
        let key = (Address::of(input), need.clone());
        let (mut whole, trace) = self.operators.get_or(key, || self.traced(|| self.with_derived(input, &need)));
        self.replay(&trace);
        whole.origins.iter_mut().for_each(|origin| origin.operator = Some(input.clone()));
        let mut profile = whole.clone();
        let is_triable = |clause: &Rc<Clause>| {
            clause.is_within(&[source]) && !clause.columns.iter().all(|&id| profile.column(id).is_some())
                || !is_profiled(&profile, clause)
        };
        let (hard, known): (Vec<_>, Vec<_>) = clauses.iter().cloned().partition(is_triable);
        match self.try_filter(input, &hard) {
            Some(trial) => {
                self.filter(&mut profile, &known);
                self.apply_trial(&trial, &mut profile);
            }
            None => _ = self.filter(&mut profile, clauses),
        }
        let is_modelled = |&id: &ColumnId| is_size(input, id) && whole.column(id).is_some_and(|column| column.partial);
        if self.sampler.is_none() || !clauses.iter().flat_map(|clause| &clause.columns).any(is_modelled) {
            return profile;
        }
        // The sizes of groups and of ties are a guess. Past those that it lists there may be one row, or all it cannot see.
        let (unseen, high) = ((whole.rows * UNSEEN_SIZES).sqrt(), whole.high);
        if profile.rows < unseen.min(1.0) {
            whole.rescale(unseen);
            whole.guess();
            profile = whole;
        }
        (profile.low, profile.high) = (0.0, high);
        profile
    }

    /// An expression on one of an operator's columns gets its profile from that column's.
    fn with_derived(&self, input: &Input, need: &[ColumnId]) -> Profile {
        let definition = |id: ColumnId| {
            let executor = self.host.executor().filter(|_| matches!(id.field(), Field::Derived(_)))?;
            let expr = executor.definition(id)?;
            Some((executor, expr, *executor.operands(expr).columns.first()?))
        };
        let own = sorted(need.iter().map(|&id| definition(id).map_or(id, |(_, _, column)| column)).collect());
        let mut profile = self.operator(input.source, &input.operator, &own);
        for &id in need {
            let mapped = definition(id).and_then(|(executor, expr, column)| {
                let column = profile.column(column)?;
                let values = derived::trial_values(column);
                let mapped = derived::mapped(column, &executor.compute(expr, values.len(), &|row, _| values[row])?)?;
                Some(Column { kept: column.kept, ..mapped })
            });
            profile.set_optional(id, mapped);
        }
        profile
    }

    fn operator(&self, source: SourceId, operator: &Operator, need: &[ColumnId]) -> Profile {
        let planned = |rows: f64, name| self.left_to_planner(Profile::of(source, None, rows), Unknown::Operator(name));
        match operator {
            Operator::Scan { table, parts } => self.scan(source, *table, parts, &[], need, 0.0),
            Operator::Given { rows, columns, note } => {
                let mut profile = note.map_or_else(|| Profile::of(source, None, *rows), |name| planned(*rows, name));
                need.iter().for_each(|&id| profile.set_optional(id, numbered(columns, id).cloned().flatten()));
                profile
            }
            Operator::Values(columns) => {
                let mut profile = Profile::of(source, None, columns.first().map_or(0, Vec::len) as f64);
                let counted = |cells: &Vec<_>| Column::counted(cells.iter().cloned().map(|cell| (cell, 1.0)));
                need.iter().for_each(|&id| profile.set_optional(id, numbered(columns, id).map(counted)));
                profile
            }
            Operator::Group(group) => self.group(source, group, need),
            Operator::Append(inputs) => self.append(source, inputs, need),
            Operator::SetOperation { kind, all, left, right } => {
                self.set_operation(source, *kind, *all, [left, right], need)
            }
            Operator::Full { left, right, on, planner_rows } => {
                self.full_join(source, [left, right], on, *planner_rows, need)
            }
            Operator::Limit { input, offset, count } => self.limit(source, input, *offset, *count, need),
            Operator::Top(top) => self.top(source, top, need),
            Operator::Window(window) => self.window(source, window, need),
            Operator::Scale { input, factor, note } => {
                let profile = self.output(source, input, need).mapped(|rows| rows * factor);
                match note {
                    Some(name) => self.left_to_planner(profile, Unknown::Operator(name)),
                    None => profile,
                }
            }
            Operator::Lateral { operator, .. } if self.sampler.is_some() => {
                self.notes.add(Note::AverageOuterRow);
                self.operator(source, operator, need).doubted(CATALOG_SPREAD)
            }
            Operator::Lateral { planner_rows, .. } => planned(*planner_rows, LATERAL),
            Operator::Recursive(recursion) => planned(recursion.planner_rows, RECURSION),
            Operator::WorkTable { planner_rows, .. } => planned(*planner_rows, RECURSION),
        }
    }

    /// The planner's figure for a part that nothing is known of says nothing of how far off it is.
    pub(super) fn left_to_planner(&self, profile: Profile, part: Unknown) -> Profile {
        self.notes.add(Note::PlannerFigure(part));
        let mut profile = profile.doubted(CATALOG_SPREAD);
        profile.footing.is_bounded = false;
        profile
    }

    /// The profile of an operator's input, with its columns under the operator's numbers.
    pub(super) fn output(&self, source: SourceId, output: &Output, need: &[ColumnId]) -> Profile {
        if output.is_empty() {
            let mut profile = Profile::of(source, None, 0.0);
            need.iter().for_each(|&id| profile.set_column(id, Column::counted([])));
            return profile;
        }
        let below = |id: ColumnId| match numbered(&output.columns, id) {
            Some(OutputColumn::Column(column)) => Some(*column),
            _ => None,
        };
        let inner = self.relation(&output.block, &need.iter().filter_map(|&id| below(id)).collect::<Vec<_>>()).profile;
        let mut profile = Profile::of(source, None, inner.rows).with_rows_of(&inner);
        for &id in need {
            let constant = numbered(&output.columns, id).and_then(|column| column.constant(inner.rows));
            profile.set_optional(id, below(id).and_then(|column| inner.column(column).cloned()).or(constant));
        }
        profile
    }
}

/// Whether a column counts the rows of a group, or ranks them.
fn is_size(input: &Input, id: ColumnId) -> bool {
    let column = input.operator.outputs().first().and_then(|output| numbered(&output.columns, id));
    matches!(column, Some(OutputColumn::Count | OutputColumn::Window(_)))
}
