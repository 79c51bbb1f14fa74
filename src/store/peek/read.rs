//! One reading of a table's new blocks, under the active snapshot.

use crate::pg::heap::Purpose;
use crate::pg::heap::visibility::Unsettled;
use crate::pg::relation::Relation;
use crate::store::drift::{Appended, Tail};
use crate::store::scan::{Columns, HeapRow, Kept, Stretch, row_hash};
use cardest_core::data::sample::draw::{BlockFill, BlockSample, Coverage, design_effect};
use cardest_core::data::value::mix;

/// A block holds only pointers to values that are out of line, so the bytes copied need a bound of their own.
/// Past this many for each block that may be read, further values count as too wide.
const BYTES_PER_BLOCK: usize = 32 * 1024;

pub struct NewRows {
    pub columns: Columns,
    /// For each column, a cell for each row.
    pub cells: Vec<Vec<Kept>>,
    pub count: usize,
    pub coverage: Coverage,
    pub bytes: usize,
    /// How many of them an UPDATE wrote.
    updated: usize,
    fingerprint: u64,
}

impl NewRows {
    /// Nothing if a part is busy.
    pub fn read(relation: &Relation, tails: &[Tail], most_blocks: u64) -> Option<(Self, Unsettled)> {
        let sample = BlockSample::new(tails.iter().map(Tail::blocks).sum(), most_blocks, 0);
        let columns = Columns::of(relation);
        let mut cells: Vec<Vec<Kept>> = columns.kinds.iter().map(|_| Vec::new()).collect();
        let (mut blocks, mut fill, mut unsettled) = (Vec::new(), BlockFill::default(), Unsettled::default());
        let (mut start, mut updated, mut fingerprint, mut copied) = (0, 0, 0, 0);
        for tail in tails {
            let (first, end) = (tail.from.block, start + tail.blocks());
            let chosen = sample.within(start..end).map(move |block| first + (block - start) as u32);
            if chosen.clone().next().is_some() {
                let stretch = Stretch { part: &tail.open()?, from: tail.from, blocks: chosen };
                columns.read_blocks(
                    &columns.all(),
                    stretch,
                    &mut Purpose::Estimate(&mut unsettled),
                    |row, HeapRow { tuple, .. }| {
                        let block = (start + u64::from(tuple.position.block - first)) as u32;
                        blocks.push(block);
                        fill.add(block);
                        updated += usize::from(tuple.is_updated);
                        fingerprint = mix(fingerprint, row_hash(row));
                        for ((kept, cell), kind) in cells.iter_mut().zip(row).zip(&columns.kinds) {
                            kept.push(Kept::of(cell, kind, |cell| {
                                let fits = kind.is_native() || copied < BYTES_PER_BLOCK * most_blocks as usize;
                                copied += if fits && !kind.is_native() { cell.width } else { 0 };
                                fits
                            }));
                        }
                    },
                );
            }
            start = end;
        }
        let coverage = Coverage {
            share: sample.share(),
            design_effect: design_effect(sample.share(), &blocks, cells.len(), |row, column| cells[column][row].hash()),
            rows_error: fill.rows_error(&sample),
        };
        let bytes = copied + 2 * size_of::<Kept>() * blocks.len() * cells.len();
        Some((Self { columns, cells, count: blocks.len(), coverage, bytes, updated, fingerprint }, unsettled))
    }

    pub fn appended(&self) -> Appended {
        let in_all_blocks = |rows: usize| (rows as f64 / self.coverage.share).round();
        Appended { rows: in_all_blocks(self.count), updated: in_all_blocks(self.updated) }
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        (self.fingerprint, self.count, self.coverage) == (other.fingerprint, other.count, other.coverage)
    }
}
