//! LIMIT and window functions.

use super::group::key_columns;
use super::{Estimator, numbered};
use crate::data::column::{Column, ratio};
use crate::data::measured::Certainty;
use crate::data::note::Note;
use crate::data::predicate::{ColumnId, SourceId};
use crate::data::profile::{Footing, Profile};
use crate::data::shapes::{Ranking, SortKey, Top, Window, WindowFunction};
use crate::data::summary::{self, Point};
use crate::data::tree::{Output, OutputColumn};
use crate::data::value::Value;

/// A LIMIT is sure to be reached if the low end of its input's interval is this many times past it.
const SURE_MARGIN: f64 = 2.0;
/// Ranks up to here are listed one by one; past it each point stands for this much more than the last.
const LISTED_RANKS: f64 = 100.0;
const RANK_STEP: f64 = 1.1;

impl Estimator<'_> {
    pub(super) fn limit(
        &self,
        source: SourceId,
        input: &Output,
        offset: f64,
        count: f64,
        need: &[ColumnId],
    ) -> Profile {
        let input = self.output(source, input, need);
        let is_sure = input.footing.certainty != Certainty::Guessed && input.low >= SURE_MARGIN * (offset + count);
        let mut profile = input.mapped(|rows| (rows - offset).clamp(0.0, count));
        if is_sure || count == 0.0 {
            profile.footing = Footing::EXACT;
        } else if !profile.footing.is_bounded && count.is_finite() {
            (profile.low, profile.high, profile.footing.is_bounded) = (0.0, count, true);
        }
        profile
    }

    pub(super) fn top(&self, source: SourceId, top: &Top, need: &[ColumnId]) -> Profile {
        if !top.with_ties || top.count == 0.0 {
            return self.limit(source, &top.input, top.offset, top.count, need);
        }
        let mut profile = self.output(source, &top.input, need);
        let peers = self.peers(&top.input, &[], &top.order);
        let even = ((top.offset + top.count) / peers).ceil() * peers;
        let end = self.try_ties(source, top).map_or(even, |rows| top.offset + rows);
        let (low, high) = ((profile.low - top.offset).clamp(0.0, top.count), (profile.high - top.offset).max(0.0));
        profile.rescale((profile.rows.min(end) - top.offset).max(0.0));
        profile.guess();
        self.notes.add(Note::Ties);
        Profile { low, high, ..profile }
    }

    /// How many rows of a partition tie with one another, on average.
    fn peers(&self, input: &Output, partition: &[OutputColumn], order: &[SortKey]) -> f64 {
        let keys: Vec<OutputColumn> = partition.iter().chain(order.iter().map(|key| &key.column)).cloned().collect();
        let is_known = keys.iter().all(|key| !key.uses().is_empty());
        let expected = is_known.then(|| self.expected(&input.block, &keys)).flatten();
        expected.map_or(1.0, |expected| ratio(expected.rows, expected.groups).max(1.0))
    }

    pub(super) fn window(&self, source: SourceId, window: &Window, need: &[ColumnId]) -> Profile {
        let mut profile = self.output(source, &window.input, need);
        for &id in need.iter().filter(|_| self.rules.joint) {
            if let Some(OutputColumn::Window(WindowFunction::Ranking(ranking))) = numbered(&window.input.columns, id) {
                profile.set_optional(id, self.ranks(window, *ranking));
            }
        }
        profile
    }

    /// The profile of a rank: there are as many rows in place k as partitions that have k rows or more.
    fn ranks(&self, window: &Window, ranking: Ranking) -> Option<Column> {
        let keys = key_columns(&window.partition);
        let input = self.relation(&window.input.block, &keys);
        let (rows, groups) = (input.profile.rows, self.groups(&input, &keys)?.rows);
        let sizes = self.group_sizes(&input, std::slice::from_ref(&keys), groups);
        let sizes: Vec<(f64, f64)> = match keys.is_empty() {
            true => vec![(rows.round(), 1.0)],
            false => sizes
                .values
                .iter()
                .zip(&sizes.common)
                .map(|(size, each)| (size.position, each.share * groups))
                .collect(),
        };
        let peers = if ranking == Ranking::RowNumber {
            1.0
        } else {
            self.peers(&window.input, &window.partition, &window.order)
        };
        let largest = sizes.iter().map(|(size, _)| *size).fold(1.0, f64::max);
        let rows_up_to = |place: f64| sizes.iter().map(|(size, count)| size.min(place) * count).sum::<f64>();
        // A step is a place, or for a dense rank a run of ties. The ties for the first place share its rank; where
        // the later ones begin is not known.
        let (first, step) = if ranking == Ranking::DenseRank { (1.0, peers) } else { (peers.round(), 1.0) };
        let (mut points, mut passed) = (Vec::new(), 0.0);
        while passed * step < largest {
            let is_listed = passed < LISTED_RANKS;
            let next = if is_listed { passed + 1.0 } else { (passed * RANK_STEP).ceil() }.max(first);
            let rank = if is_listed { passed + 1.0 } else { ((passed + next) / 2.0).min(largest / step) };
            let rows = rows_up_to(next * step) - rows_up_to(passed * step);
            points.push(Point { value: Value::integer(rank as i64), rows, exact: is_listed });
            passed = next;
        }
        // The sizes are right for the first places, so what they miss of the rows goes to the last one.
        points.push(Point {
            value: Value::integer((largest / step) as i64),
            rows: rows - rows_up_to(largest),
            exact: false,
        });
        Some(Column {
            rows,
            partial: ranking != Ranking::RowNumber,
            ..summary::summarize(points, 0.0, (largest / step).ceil())
        })
    }
}
