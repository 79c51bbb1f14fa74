//! What a subquery gives: its joined rows, their groups or ranks, and its value where it stands in an expression.

use std::rc::Rc;

use cardest_core::data::host::Host;
use cardest_core::data::predicate::{Clause, ColumnId};
use cardest_core::data::shapes::{Answer, Ranking, SortKey, Subquery, Window, WindowFunction};
use cardest_core::data::tree::{Block, Group, Input, Operator, Output, OutputColumn};

use super::{Part, Relations, Sizer};
use crate::pg::expr::{Expr, Shape};
use crate::pg::hooks::relations::{Level, Rel};
use crate::query::sources::SubqueryId;

/// The planner's figure for a comparison that it has no statistics on.
const DEFAULT_SHARE: f64 = 1.0 / 3.0;

impl Relations<'_> {
    /// The join of all of a level's scans.
    pub fn whole(&self, level: Level, size: Sizer) -> Option<Part> {
        self.part(level, level.rels().into_iter().map(Rel::number).collect(), size)
    }

    /// What a level gives, as far as its HAVING. `planned` is the planner's figure for its groups.
    pub fn output(&self, level: Level, planned: f64, size: Sizer) -> Option<Output> {
        self.outputs.get_or(level, || {
            let (outputs, block) = (level.outputs()?, self.whole(level, size)?.block);
            let mut columns: Vec<OutputColumn> = outputs.iter().map(|&expr| self.column(level, Some(expr))).collect();
            let Some(keys) = level.group_keys() else {
                return Some(self.ranked(level, &outputs, Output { block, columns }));
            };
            let source = self.new_sources(1);
            // The aggregates and keys that HAVING uses are further columns of the grouping.
            let mut as_column = |part: Expr| {
                (matches!(part.shape(), Shape::Aggregate | Shape::Var { .. })).then(|| {
                    columns.push(self.column(level, Some(part)));
                    part.as_var(source as i32, columns.len() as i16)
                })
            };
            let clauses = self.result_clauses(level, level.having(), &mut as_column);
            let output =
                |(&expr, number): (&Expr, i32)| match keys.is_empty() && !matches!(expr.shape(), Shape::Aggregate) {
                    // One value that is worked out from aggregates, as in `avg(x) * 3`.
                    true => self.sources.exact_column(expr.rewrite(&mut as_column)),
                    false => OutputColumn::Column(ColumnId { source, number }),
                };
            let results = outputs.iter().zip(1..).map(output).collect();
            let key_sets = vec![keys.iter().map(|&key| self.column(level, Some(key))).collect()];
            let group = Group { input: Output { block, columns }, key_sets, planner_groups: planned };
            Some(Output { block: Block { clauses, ..Block::of(source, Operator::Group(group)) }, columns: results })
        })
    }

    /// The rows with their ranks, if any of the level's `outputs` is one.
    fn ranked(&self, level: Level, outputs: &[Expr], mut input: Output) -> Output {
        let ranking = |expr: &Expr| {
            let call = expr.call().filter(|_| matches!(expr.shape(), Shape::WindowFunction))?;
            Ranking::named(&call.builtin_name()?)
        };
        let rankings: Vec<Option<Ranking>> = outputs.iter().map(ranking).collect();
        let Some(keys) = level.only_window().filter(|_| rankings.iter().any(Option::is_some)) else { return input };
        for (column, ranking) in input.columns.iter_mut().zip(&rankings) {
            if let Some(ranking) = *ranking {
                *column = OutputColumn::Window(WindowFunction::Ranking(ranking));
            }
        }
        let exact = |expr| {
            self.resolve(level, expr)
                .map_or(OutputColumn::Column(ColumnId::UNKNOWN), |expr| self.sources.exact_column(expr))
        };
        // A key that is the same for all rows neither parts nor orders them.
        let partition = keys.partition.into_iter().filter(|key| key.varies());
        let partition = partition.map(|key| self.column(level, Some(key))).collect();
        let order = keys.order.into_iter().filter(|(key, _)| key.varies());
        let order = order.map(|(key, direction)| SortKey { column: exact(key), direction }).collect();
        let source = self.new_sources(1);
        let mut as_rank = |part: Expr| {
            let place = outputs.iter().position(|output| output.equals(part)).filter(|&at| rankings[at].is_some())?;
            Some(part.as_var(source as i32, place as i16 + 1))
        };
        let clauses = self.result_clauses(level, level.run_conditions(), &mut as_rank);
        let columns = (1..=outputs.len() as i32).map(|number| OutputColumn::Column(ColumnId { source, number }));
        Output {
            block: Block { clauses, ..Block::of(source, Operator::Window(Window { input, partition, order })) },
            columns: columns.collect(),
        }
    }

    /// Those conditions on a level's groups or ranks that can be answered once `as_column` has replaced their parts.
    fn result_clauses(
        &self,
        level: Level,
        conditions: Vec<Expr>,
        as_column: &mut dyn FnMut(Expr) -> Option<Expr>,
    ) -> Vec<Rc<Clause>> {
        let folded = conditions.into_iter().filter_map(|expr| self.folded(level, expr));
        let known: Vec<Expr> =
            folded.map(|expr| expr.rewrite(as_column)).filter(|expr| expr.is_self_contained()).collect();
        self.sources.clauses(&known, DEFAULT_SHARE.powi(known.len() as i32))
    }

    pub(super) fn column(&self, level: Level, expr: Option<Expr>) -> OutputColumn {
        match expr {
            Some(expr) if matches!(expr.shape(), Shape::Aggregate) => {
                self.sources.aggregate(expr, &|argument| self.renumbered(level, argument))
            }
            _ => expr
                .and_then(|expr| self.resolve(level, expr))
                .map_or(OutputColumn::Column(ColumnId::UNKNOWN), |expr| self.sources.output_column(expr)),
        }
    }

    /// Whether a parameter is the value of a subquery that can be computed, since its tables are stored whole.
    pub(super) fn is_computable(&self, level: Level, parameter: i32) -> bool {
        let add = || {
            let query = level.scalar_subquery(parameter).filter(|query| query.ends_at_its_groups())?;
            let is_stored_whole = |input: &Rc<Input>| {
                input
                    .table()
                    .and_then(|table| self.sources.sample(table).ok())
                    .is_some_and(|sampled| sampled.sample.is_complete())
            };
            let whole = self.whole(query, &|_| None)?;
            if whole.factor != 1.0 || !whole.block.sides.is_empty() || !whole.block.inputs.iter().all(is_stored_whole) {
                return None;
            }
            let Output { block, mut columns } = self.output(query, query.final_rows(), &|_| None)?;
            self.sources.add_subquery(
                SubqueryId::Parameter(parameter),
                Subquery { block, answer: Answer::Value(columns.pop()?) },
            );
            Some(())
        };
        self.computable.get_or(parameter, || add().is_some())
    }
}
