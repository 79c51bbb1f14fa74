//! UNION, INTERSECT and EXCEPT. The overlap of two sides is a join of their distinct rows.

use std::rc::Rc;

use super::group::{grouped, key_columns};
use super::{Estimator, numbered};
use crate::data::column::Column;
use crate::data::note::Note;
use crate::data::predicate::{Clause, ColumnId, Comparison, Predicate, SourceId};
use crate::data::profile::Profile;
use crate::data::rules::SetSizes;
use crate::data::summary;
use crate::data::tree::{Block, Group, Operator, Output, OutputColumn, SetKind, TableId};

/// The sources under which the two sides are compared.
const SIDES: [SourceId; 2] = [SourceId::MAX - 1, SourceId::MAX];

/// How many operators deep a side's tables are looked for.
const TABLE_DEPTH: usize = 3;

/// One side: its columns in order where they have profiles, and its rows with and without repeats.
struct Operand {
    columns: Vec<Option<Column>>,
    rows: f64,
    distinct: f64,
    /// Its rows as the operation counts them, with their interval.
    size: Profile,
    tables: Vec<TableId>,
}

impl Estimator<'_> {
    pub(super) fn append(&self, source: SourceId, inputs: &[Output], need: &[ColumnId]) -> Profile {
        let inputs: Vec<Profile> = inputs.iter().map(|input| self.output(source, input, need)).collect();
        let total = Profile::sum(&inputs);
        let mut profile = Profile::of(source, None, total.rows).with_rows_of(&total);
        for &id in need {
            let columns: Option<Vec<_>> = inputs.iter().map(|input| Some((input.column(id)?, input.rows))).collect();
            profile.set_optional(id, columns.map(|columns| summary::merge(&columns, false)));
        }
        profile
    }

    /// The grouping as a UNION, if it is one: DISTINCT over all the columns of an append.
    pub(super) fn as_union(&self, source: SourceId, group: &Group, need: &[ColumnId]) -> Option<Profile> {
        let (Some(Operator::Append(inputs)), [keys]) = (group.input.block.only_operator(), &group.key_sets[..]) else {
            return None;
        };
        let keys = key_columns(keys);
        if keys.is_empty()
            || inputs.first()?.columns.len() != keys.len()
            || group.input.columns.iter().any(|column| matches!(column, OutputColumn::Count))
        {
            return None;
        }
        let operands: Vec<Operand> = inputs.iter().map(|input| self.operand(input, false)).collect();
        if operands.iter().any(|operand| operand.columns.iter().any(Option::is_none)) {
            return None;
        }
        let tried = if let [left, right] = &inputs[..] { self.try_overlap(left, right) } else { None };
        let union =
            operands.into_iter().reduce(|left, right| self.combine(SetKind::Union, false, &left, &right, tried))?;
        let key_of = |id: ColumnId| numbered(&group.input.columns, id)?.uses().first().copied();
        Some(union.profile(source, need, key_of))
    }

    pub(super) fn set_operation(
        &self,
        source: SourceId,
        kind: SetKind,
        all: bool,
        sides: [&Output; 2],
        need: &[ColumnId],
    ) -> Profile {
        let [left, right] = sides.map(|side| self.operand(side, all));
        self.combine(kind, all, &left, &right, self.try_overlap(sides[0], sides[1])).profile(source, need, Some)
    }

    fn operand(&self, side: &Output, keeps_repeats: bool) -> Operand {
        let keys = key_columns(&side.columns);
        let relation = self.relation(&side.block, &keys);
        let input = &relation.profile;
        let column = |column: &OutputColumn| match column {
            OutputColumn::Column(id) => input.column(*id).cloned(),
            other => other.constant(input.rows),
        };
        let rows = Profile::bare(input.rows).with_rows_of(input);
        let groups =
            self.groups(&relation, &keys).unwrap_or_else(|| Profile { low: rows.low.min(1.0), ..rows.clone() });
        let tables = tables_under(&side.block, TABLE_DEPTH);
        let (distinct, size) = (groups.rows, if keeps_repeats { rows } else { groups });
        Operand { columns: side.columns.iter().map(column).collect(), rows: input.rows, distinct, size, tables }
    }

    /// `tried` is the share of the left side that stored rows find on the right.
    fn combine(&self, kind: SetKind, all: bool, left: &Operand, right: &Operand, tried: Option<f64>) -> Operand {
        let (left_share, right_share) = tried.map_or_else(|| self.overlap(left, right, true), |share| (share, 1.0));
        let common = (left.distinct * left_share).min(right.distinct * right_share);
        let common = match tried {
            // The sides' sizes are too rough to show that one has all of the other, if stored rows do not.
            Some(share) if kind == SetKind::Except => left.distinct * share,
            // Rows from different tables may be the same ones, or meet only by chance.
            None if self.sampler.is_some() && left.tables != right.tables && left.columns.len() > 1 && common > 0.0 => {
                let smaller = left.distinct.min(right.distinct);
                (smaller * by_chance(left, right).max(1.0)).sqrt().min(smaller)
            }
            _ => common,
        };
        let (left_share, right_share) = if all { self.overlap(left, right, false) } else { (0.0, 0.0) };
        let common_rows = (left.rows * left_share).min(right.rows * right_share);
        let sizes =
            SetSizes { rows: (left.rows, right.rows), distinct: (left.distinct, right.distinct), common, common_rows };
        let rows = (self.rules.set_size)(kind, all, &sizes).max(0.0);
        let merged = |(own, other): (&Option<Column>, &Option<Column>)| {
            let column = match kind {
                SetKind::Union => summary::merge(&[(own.as_ref()?, left.rows), (other.as_ref()?, right.rows)], false),
                _ => own.clone()?,
            };
            Some(if all { column } else { grouped(&column, rows) })
        };
        // The sides may share nothing, or all of the smaller.
        let (own, other) = (&left.size, &right.size);
        let (low, high) = match kind {
            SetKind::Union => (own.low.max(other.low), own.high + other.high),
            SetKind::Intersect => (0.0, own.high.min(other.high)),
            SetKind::Except => (0.0, own.high),
        };
        let mut size = Profile { low, high, footing: own.footing.and(other.footing), ..Profile::bare(rows) };
        size.guess();
        if self.sampler.is_some() {
            self.notes.add(Note::Overlap);
        }
        Operand {
            columns: left.columns.iter().zip(&right.columns).map(merged).collect(),
            rows,
            distinct: rows,
            size,
            tables: Vec::new(),
        }
    }

    /// The share of each side's rows, or of its distinct rows, that the other side has too.
    fn overlap(&self, left: &Operand, right: &Operand, distinct: bool) -> (f64, f64) {
        let id = |side: usize, place: usize| ColumnId { source: SIDES[side], number: place as i32 + 1 };
        let mut profiles = [(0, left), (1, right)].map(|(side, operand)| {
            Profile::of(SIDES[side], None, if distinct { operand.distinct } else { operand.rows })
        });
        let mut on = Vec::new();
        for (place, columns) in left.columns.iter().zip(&right.columns).enumerate() {
            let (Some(own), Some(other)) = columns else { continue };
            for (side, column) in [own, other].into_iter().enumerate() {
                let column = if distinct { grouped(column, profiles[side].rows) } else { column.clone() };
                profiles[side].set_column(id(side, place), column);
            }
            on.push(Rc::new(Clause::new(Predicate::Columns(id(0, place), Comparison::Equal, id(1, place)), 0, 1.0)));
        }
        if on.is_empty() {
            self.notes.add(Note::HalfOfSmallerSide);
            return (0.5, 0.5);
        }
        let matching = self.matching(&profiles[0], &profiles[1], &on, &[]);
        // Unlike a join, a set operation pairs NULL with NULL.
        let nulls = |side: usize| profiles[side].column(id(side, 0)).map_or(0.0, |column| column.null_share);
        let both_null = if on.len() == 1 && nulls(0) > 0.0 && nulls(1) > 0.0 { 1.0 } else { 0.0 };
        ((matching.left + both_null * nulls(0)).min(1.0), (matching.right + both_null * nulls(1)).min(1.0))
    }
}

impl Operand {
    /// `place_of` maps a wanted column to the one whose number is its place here.
    fn profile(self, source: SourceId, need: &[ColumnId], place_of: impl Fn(ColumnId) -> Option<ColumnId>) -> Profile {
        let mut profile = Profile::of(source, None, self.rows).with_rows_of(&self.size);
        for &id in need {
            profile.set_optional(id, place_of(id).and_then(|place| numbered(&self.columns, place)?.clone()));
        }
        profile
    }
}

/// The distinct rows that two sides would share if each took its own at random among all combinations of values.
fn by_chance(left: &Operand, right: &Operand) -> f64 {
    let values = |column: &Option<Column>| column.as_ref().map_or(1.0, |column| column.distinct().max(1.0));
    let combinations: f64 =
        left.columns.iter().zip(&right.columns).map(|(own, other)| values(own).max(values(other))).product();
    left.distinct * right.distinct / combinations
}

fn tables_under(block: &Block, depth: usize) -> Vec<TableId> {
    let outputs = block.inputs.iter().filter(|_| depth > 0).flat_map(|input| input.operator.outputs());
    let mut tables: Vec<TableId> = outputs.flat_map(|output| tables_under(&output.block, depth - 1)).collect();
    tables.extend(block.inputs.iter().filter_map(|input| input.table()));
    tables.sort_unstable();
    tables.dedup();
    tables
}
