//! Groupings and aggregates.

use super::frame::{Cells, Classes, Frame, NONE, key_of};
use super::{Expected, Run, wanted_columns};
use crate::data::column::ratio;
use crate::data::predicate::ColumnId;
use crate::data::shapes::{Aggregate, Direction, Fold};
use crate::data::tree::{Group, OutputColumn};
use crate::data::value::{Value, mix, unit_interval};

/// Groups that have more rows than this, and fewer stored, show nothing of how their rows vary.
const THIN_ROWS: usize = 3;

impl Run<'_> {
    pub(super) fn group(&self, group: &Group, need: &[ColumnId], outer: &Frame) -> Option<Frame> {
        let wanted = wanted_columns(&group.input, need)?;
        let all_keys = || group.key_sets.iter().flatten();
        let used = self.reach.of_columns(wanted.iter().copied().chain(all_keys()));
        let mut input = self.block(&group.input.block, &used, outer)?;
        let stored_weights = input.weights.clone();
        let mut parts = Vec::new();
        for keys in &group.key_sets {
            self.spend(input.size())?;
            // A key that is a constant splits nothing, even if its value is not known.
            let splitting = keys.iter().filter(|key| !matches!(key, OutputColumn::Constant(_)));
            let key_cells: Vec<Cells> = splitting.map(|key| self.cells(&input, key)).collect::<Option<_>>()?;
            let classes = match keys.is_empty() {
                // One row comes out for each outer row, whatever goes in.
                true => Classes { of_row: input.seeds.clone(), first_rows: vec![NONE; outer.size()] },
                false => input.classes(&key_cells.iter().collect::<Vec<_>>()),
            };
            let members = classes.members();
            let mut part = if keys.is_empty() {
                outer.bare(&outer.rows().collect::<Vec<_>>())
            } else {
                input.bare(&classes.first_rows)
            };
            (part.weights, part.is_partial) = (vec![1.0; members.len()], input.is_partial);
            if input.is_partial && outer.columns.is_empty() {
                let expected = self.expectation.filter(|_| input.size() > 0)?(&group.input.block, keys)?;
                input.weights.clone_from(&stored_weights);
                fit(&mut input.weights, &mut part.weights, &members, expected);
            }
            for (&id, &column) in need.iter().zip(&wanted) {
                let cells = match column {
                    OutputColumn::Count => {
                        Cells::integers(members.iter().map(|rows| Some(weight(&input, rows).round() as i64)))
                    }
                    OutputColumn::Aggregate(aggregate) => self.aggregate(&input, aggregate, &members)?,
                    _ if keys.iter().any(|key| key.is_same(column)) => {
                        self.cells(&input, column)?.gather(&classes.first_rows)
                    }
                    _ if all_keys().any(|key| key.is_same(column)) => Cells::of(vec![None; members.len()]),
                    _ => {
                        let cells = self.cells(&input, column)?;
                        let differs =
                            members.iter().any(|rows| rows.iter().any(|&row| cells.id(row) != cells.id(rows[0])));
                        self.flaw(|flaws| flaws.is_arbitrary |= differs);
                        cells.gather(&classes.first_rows)
                    }
                };
                part.columns.push((id, cells));
            }
            parts.push(part);
        }
        if parts.len() == 1 { parts.pop() } else { Some(Frame::concat(&parts)) }
    }

    /// An aggregate's value on each list of the frame's rows.
    pub(super) fn aggregate(&self, frame: &Frame, aggregate: &Aggregate, groups: &[Vec<u32>]) -> Option<Cells> {
        let stored: usize = groups.iter().map(Vec::len).sum();
        self.spend(stored)?;
        let is_thin =
            frame.is_partial && stored < THIN_ROWS * groups.len() && frame.total() > (THIN_ROWS * groups.len()) as f64;
        self.flaw(|flaws| flaws.is_thin |= is_thin);
        let passing: Vec<u32> = match &aggregate.filter {
            Some(filter) => {
                self.cells(frame, filter).map(|passes| frame.rows().filter(|&row| passes.is_true(row)).collect())?
            }
            None => frame.rows().collect(),
        };
        // A row that the filter rejects is one whose argument is NULL, and no function sees it.
        let mut places = vec![NONE; frame.size()];
        passing.iter().zip(0..).for_each(|(&row, place)| places[row as usize] = place);
        let one = OutputColumn::Constant(Some(Value::integer(1)));
        let cells = self.cells(&frame.gather(&passing), aggregate.argument.as_ref().unwrap_or(&one))?.gather(&places);
        let filled = |rows: &Vec<u32>| rows.iter().copied().filter(|&row| !cells.is_null(row)).collect::<Vec<u32>>();
        let mut groups: Vec<Vec<u32>> = groups.iter().map(filled).collect();
        if aggregate.is_distinct {
            let classes = |rows: &[u32]| Classes::of(rows.iter().map(|&row| key_of(0, &[&cells], row)));
            if aggregate.fold == Fold::Count {
                let count = |rows: &Vec<u32>| distinct_count(&classes(rows), rows.len(), weight(frame, rows));
                return Some(Cells::integers(groups.iter().map(|rows| Some(count(rows).round() as i64))));
            }
            for rows in &mut groups {
                *rows = classes(rows).first_rows.into_iter().map(|place| rows[place as usize]).collect();
            }
        }
        let extreme = |is_descending| {
            let first = |rows: &Vec<u32>| {
                rows.iter()
                    .copied()
                    .min_by(|&a, &b| cells.compare(a, b, Direction { is_descending, nulls_first: false }))
            };
            cells.gather(&groups.iter().map(|rows| first(rows).unwrap_or(NONE)).collect::<Vec<_>>())
        };
        let values = |rows: &Vec<u32>| rows.iter().filter_map(|&row| cells.get(row)).collect::<Vec<&Value>>();
        Some(match aggregate.fold {
            Fold::Count => Cells::integers(groups.iter().map(|rows| Some(weight(frame, rows).round() as i64))),
            Fold::Least => extreme(false),
            Fold::Greatest => extreme(true),
            Fold::Sum | Fold::Mean if frame.is_partial => {
                let weighted = |&row: &u32| {
                    cells.get(row).map_or(0.0, |value| value.position * f64::from(frame.weights[row as usize]))
                };
                let result = |rows: &Vec<u32>| {
                    let divisor = if aggregate.fold == Fold::Mean { weight(frame, rows) } else { 1.0 };
                    (!rows.is_empty()).then(|| rows.iter().map(weighted).sum::<f64>() / divisor)
                };
                Cells::of(self.reach.executor.numbers(aggregate.call, &groups.iter().map(result).collect::<Vec<_>>())?)
            }
            _ => Cells::of(self.reach.executor.fold(aggregate.call, &groups.iter().map(values).collect::<Vec<_>>())?),
        })
    }
}

fn weight(frame: &Frame, rows: &[u32]) -> f64 {
    rows.iter().map(|&row| f64::from(frame.weights[row as usize])).sum()
}

/// The values in `rows` rows of which `stored` were seen: Chao's estimator, with no more new values than unseen rows.
fn distinct_count(seen: &Classes, stored: usize, rows: f64) -> f64 {
    let members = seen.members();
    let times = |count: usize| members.iter().filter(|rows| rows.len() == count).count() as f64;
    let unseen = times(1) * (times(1) - 1.0).max(0.0) / (2.0 * (times(2) + 1.0));
    members.len() as f64 + unseen.min(rows - stored as f64).max(0.0)
}

/// Scales a sample's rows to those expected. As Good and Turing have it, the groups that were not seen are like
/// those seen once, and share with them the rows that those stand for.
fn fit(row_weights: &mut [f32], group_weights: &mut [f32], members: &[Vec<u32>], expected: Expected) {
    let scale = ratio(expected.rows, row_weights.iter().copied().map(f64::from).sum()) as f32;
    row_weights.iter_mut().for_each(|weight| *weight = (*weight * scale).max(1.0));
    let lone = || {
        members.iter().enumerate().filter(|(_, rows)| rows.len() == 1).map(|(group, rows)| (group, rows[0] as usize))
    };
    let (seen, lone_groups) = (members.len() as f64, lone().count() as f64);
    if lone_groups == 0.0 {
        return group_weights.fill((expected.groups / seen).max(1.0) as f32);
    }
    let unseen = (expected.groups - seen).max(0.0);
    if unseen < 1.0 {
        return;
    }
    let like_lone = lone_groups + unseen;
    let lone_rows: f64 = lone().map(|(_, row)| f64::from(row_weights[row])).sum();
    // Sizes are geometric from 1 up, with the right mean.
    let further = (1.0 - like_lone / lone_rows).max(0.0);
    for (group, row) in lone() {
        group_weights[group] = (1.0 + unseen * f64::from(row_weights[row]) / lone_rows) as f32;
        row_weights[row] = 1.0 + (unit_interval(mix(0, row as u64)).ln() / further.ln()).floor() as f32;
    }
}
