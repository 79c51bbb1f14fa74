//! LIMIT and window functions, which take rows in an order.

use std::cmp::Ordering;

use super::frame::{Cells, Frame, NONE};
use super::{Run, wanted_columns};
use crate::data::predicate::ColumnId;
use crate::data::shapes::{Ranking, SortKey, Top, Window, WindowFunction};
use crate::data::tree::{Output, OutputColumn};

/// What sorting a row costs, against the budget's unit of one row made.
const SORT_ROWS: usize = 4;

/// The rows of one partition in order, as runs of peers.
type Partition = Vec<Vec<u32>>;

impl Run<'_> {
    fn partitions(&self, frame: &Frame, partition: &[OutputColumn], order: &[SortKey]) -> Option<Vec<Partition>> {
        self.spend(frame.size() * SORT_ROWS)?;
        let by: Vec<Cells> = partition.iter().map(|key| self.cells(frame, key)).collect::<Option<_>>()?;
        let keys: Vec<Cells> = order.iter().map(|key| self.cells(frame, &key.column)).collect::<Option<_>>()?;
        let varies = |cells: &Cells| frame.rows().any(|row| cells.id(row) != cells.id(0));
        if keys.iter().zip(order).any(|(cells, key)| key.direction.is_none() && varies(cells)) {
            return None;
        }
        let compare = |a: &u32, b: &u32| {
            let mut each =
                keys.iter().zip(order).map(|(cells, key)| cells.compare(*a, *b, key.direction.unwrap_or_default()));
            each.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        };
        let ordered = |mut rows: Vec<u32>| {
            rows.sort_by(compare);
            rows.chunk_by(|a, b| compare(a, b).is_eq()).map(<[u32]>::to_vec).collect()
        };
        Some(frame.classes(&by.iter().collect::<Vec<_>>()).members().into_iter().map(ordered).collect())
    }

    /// Records that it matters which of these peers comes first.
    fn choose_among(&self, peers: &[u32], columns: &[&Cells]) {
        let differs = columns.iter().any(|cells| peers.iter().any(|&row| cells.id(row) != cells.id(peers[0])));
        self.flaw(|flaws| flaws.is_arbitrary |= differs);
    }

    pub(super) fn limit(
        &self,
        input: &Output,
        offset: f64,
        count: f64,
        need: &[ColumnId],
        outer: &Frame,
    ) -> Option<Frame> {
        self.top(&Top { input: input.clone(), order: Vec::new(), offset, count, with_ties: false }, need, outer)
    }

    pub(super) fn top(&self, top: &Top, need: &[ColumnId], outer: &Frame) -> Option<Frame> {
        let wanted = wanted_columns(&top.input, need)?;
        let used = self.reach.of_columns(wanted.iter().copied().chain(top.order.iter().map(|key| &key.column)));
        let input = self.block(&top.input.block, &used, outer)?;
        let columns: Vec<Cells> = wanted.iter().map(|column| self.cells(&input, column)).collect::<Option<_>>()?;
        let order = if need.is_empty() && !top.with_ties { &[] } else { &top.order[..] };
        let (mut rows, mut weights, end) = (Vec::new(), Vec::new(), top.offset + top.count);
        for partition in self.partitions(&input, &[], order)? {
            let mut passed = 0.0;
            for peers in &partition {
                if passed >= end || top.count == 0.0 {
                    break;
                }
                let (first, last) = (rows.len(), if top.with_ties { f64::INFINITY } else { end });
                for &row in peers {
                    let before = passed;
                    passed += f64::from(input.weights[row as usize]);
                    let kept = passed.min(last) - before.max(top.offset);
                    if kept > 0.0 {
                        rows.push(row);
                        weights.push(kept as f32);
                    }
                }
                if (1..peers.len()).contains(&(rows.len() - first)) {
                    self.choose_among(peers, &columns.iter().collect::<Vec<_>>());
                }
            }
        }
        let columns = need.iter().zip(columns).map(|(&id, cells)| (id, cells.gather(&rows))).collect();
        Some(Frame { columns, weights, ..input.bare(&rows) })
    }

    pub(super) fn window(&self, window: &Window, need: &[ColumnId], outer: &Frame) -> Option<Frame> {
        let wanted = wanted_columns(&window.input, need)?;
        if !wanted.iter().any(|column| matches!(column, OutputColumn::Window(_))) {
            return self.output(&window.input, need, outer);
        }
        let keys = window.partition.iter().chain(window.order.iter().map(|key| &key.column));
        let input =
            self.block(&window.input.block, &self.reach.of_columns(wanted.iter().copied().chain(keys)), outer)?;
        let partitions = self.partitions(&input, &window.partition, &window.order)?;
        let column = |(&id, column): (&ColumnId, &&OutputColumn)| match column {
            OutputColumn::Window(function) => Some((id, self.window_function(&input, function, &partitions)?)),
            _ => Some((id, self.cells(&input, column)?)),
        };
        let columns: Vec<(ColumnId, Cells)> = need.iter().zip(&wanted).map(column).collect::<Option<_>>()?;
        let is_number =
            |column: &OutputColumn| matches!(column, OutputColumn::Window(WindowFunction::Ranking(Ranking::RowNumber)));
        if wanted.iter().any(|column| is_number(column)) {
            let others = columns.iter().zip(&wanted).filter(|(_, column)| !is_number(column));
            let others: Vec<&Cells> = others.map(|((_, cells), _)| cells).collect();
            partitions.iter().flatten().for_each(|peers| self.choose_among(peers, &others));
        }
        let mut columns_in_order = wanted.iter().filter(|column| {
            matches!(column, OutputColumn::Window(WindowFunction::Tiles(_) | WindowFunction::Shifted(..)))
        });
        let has_ties = partitions.iter().flatten().any(|peers| peers.len() > 1);
        self.flaw(|flaws| flaws.is_arbitrary |= has_ties && columns_in_order.next().is_some());
        if input.is_partial && self.flaws().is_thin {
            // A row that is alone in its partition shows nothing of how rows differ from theirs.
            let accompanied: Vec<u32> =
                partitions.iter().map(|own| own.concat()).filter(|rows| rows.len() > 1).flatten().collect();
            return Some(Frame { columns, ..input }.gather(&accompanied));
        }
        Some(Frame { columns, ..input })
    }

    fn window_function(&self, input: &Frame, function: &WindowFunction, partitions: &[Partition]) -> Option<Cells> {
        let (mut frames, mut frame_of): (Vec<Vec<u32>>, _) = (Vec::new(), vec![NONE; input.size()]);
        let aggregate = match function {
            WindowFunction::Ranking(_) | WindowFunction::Shifted(..) if input.is_partial => return None,
            WindowFunction::Ranking(ranking) => return Some(ranks(*ranking, partitions, input.size())),
            WindowFunction::Tiles(tiles) => return Some(tiled(*tiles, partitions, input.size())),
            WindowFunction::Shifted(argument, by) => {
                let (cells, mut sources) = (self.cells(input, argument)?, frame_of);
                for rows in partitions.iter().map(|partition| partition.concat()) {
                    for (place, &row) in rows.iter().enumerate() {
                        let source = place.checked_add_signed(*by as isize).and_then(|place| rows.get(place));
                        sources[row as usize] = source.copied().unwrap_or(NONE);
                    }
                }
                return Some(cells.gather(&sources));
            }
            WindowFunction::Total(aggregate) => {
                for rows in partitions.iter().map(|partition| partition.concat()) {
                    rows.iter().for_each(|&row| frame_of[row as usize] = frames.len() as u32);
                    frames.push(rows);
                }
                aggregate
            }
            WindowFunction::Running(aggregate) => {
                for (partition, place) in
                    partitions.iter().flat_map(|own| (0..own.len()).map(move |place| (own, place)))
                {
                    let rows = partition[..=place].concat();
                    self.spend(rows.len())?;
                    partition[place].iter().for_each(|&row| frame_of[row as usize] = frames.len() as u32);
                    frames.push(rows);
                }
                aggregate
            }
        };
        Some(self.aggregate(input, aggregate, &frames)?.gather(&frame_of))
    }
}

fn ranks(ranking: Ranking, partitions: &[Partition], rows: usize) -> Cells {
    let mut ranks = vec![None; rows];
    for partition in partitions {
        let mut before = 0;
        for (run, peers) in partition.iter().enumerate() {
            for (place, &row) in peers.iter().enumerate() {
                let ahead = match ranking {
                    Ranking::RowNumber => before + place,
                    Ranking::Rank => before,
                    Ranking::DenseRank => run,
                };
                ranks[row as usize] = Some(ahead as i64 + 1);
            }
            before += peers.len();
        }
    }
    Cells::integers(ranks)
}

/// The rows that do not divide evenly go one each to the first tiles.
fn tiled(tiles: usize, partitions: &[Partition], rows: usize) -> Cells {
    let mut numbers = vec![None; rows];
    for rows in partitions.iter().map(|partition| partition.concat()) {
        let size = |tile: usize| rows.len() / tiles + usize::from(tile < rows.len() % tiles);
        let each = (0..tiles.min(rows.len())).flat_map(|tile| std::iter::repeat_n(tile as i64 + 1, size(tile)));
        rows.iter().zip(each).for_each(|(&row, tile)| numbers[row as usize] = Some(tile));
    }
    Cells::integers(numbers)
}
