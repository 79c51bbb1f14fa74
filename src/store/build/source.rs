//! A locked table and its parts, and the blocks of them that a build reads. Every scan reads the same ones.

use std::rc::Rc;

use crate::pg::heap::locks::{self, Busy};
use crate::pg::heap::progress::Progress;
use crate::pg::heap::{self, Position, Purpose};
use crate::pg::relation::Relation;
use crate::store::drift::{Counted, State};
use crate::store::scan::{Cells, Columns, HeapRow, Stretch, row_hash};
use crate::store::settings;
use cardest_core::data::sample::draw::BlockSample;
use cardest_core::data::value::{mix, unit_interval};

/// From this many blocks on, a scan is long enough to take short cuts in.
const LARGE_BLOCKS: u64 = 10_000;

pub struct Source {
    pub relation: Rc<Relation>,
    pub columns: Columns,
    parts: Vec<Part>,
    /// Of all the parts' blocks, laid end to end.
    pub sample: BlockSample,
}

struct Part {
    relation: Rc<Relation>,
    /// From before the snapshot, so that a change in between is counted again rather than missed.
    state: State,
}

/// A row that a scan met.
pub struct Row<'a> {
    pub cells: &'a Cells<'a>,
    /// Nothing if it came from a query.
    pub in_heap: Option<&'a HeapRow<'a>>,
    /// Counts the blocks that had rows. A row that has no block counts as one.
    pub block: u32,
}

impl Source {
    /// Locks its children too, or names one that is busy.
    pub fn new(relation: Relation) -> Result<Self, Busy> {
        let relation = Rc::new(relation);
        let mut family = vec![relation.clone()];
        if relation.has_children() {
            for child in relation.family().into_iter().filter(|&id| id != relation.id()) {
                family.extend(locks::open_if_free(child)?.map(Rc::new));
            }
        }
        let parts: Vec<Part> = (family.into_iter().filter(|part| heap::is_part_of(part, &relation)))
            .map(|relation| Part { state: State::of(&relation), relation })
            .collect();
        let blocks = parts.iter().map(Part::blocks).sum();
        let limit = Some(settings::SCAN_LIMIT.get() as u64).filter(|&limit| limit > 0).unwrap_or(blocks);
        // Tables that are alike must not be read at the same places, and a copy should be.
        let seed = relation.name().bytes().map(u64::from).fold(0, mix);
        Ok(Self { columns: Columns::of(&relation), relation, parts, sample: BlockSample::new(blocks, limit, seed) })
    }

    pub fn is_large(&self) -> bool {
        self.sample.chosen() >= LARGE_BLOCKS && self.parts.iter().all(|part| part.state.is_heap)
    }

    /// Every table that is locked for it.
    pub fn relations(&self) -> impl Iterator<Item = &Relation> {
        self.parts.iter().map(|part| &*part.relation).chain([&*self.relation])
    }

    /// Reads the columns at `places`, calls `pace` now and then, and tells what it found of each part.
    pub fn scan(&self, places: &[usize], pace: &dyn Fn(), mut each_row: impl FnMut(&Row)) -> Vec<Counted> {
        let progress = Progress::start(self.relation.id(), self.sample.chosen());
        let blocks_done = std::cell::Cell::new(0);
        let after_block = || {
            blocks_done.update(|done| done + 1);
            progress.reach(blocks_done.get());
            pace();
        };
        let (share, mut start, mut block) = (self.sample.share(), 0, 0u32);
        let scan_part = |part: &Part| {
            let (mut rows, mut last) = (0.0, None::<Position>);
            let mut give = |cells: &Cells, in_heap: Option<&HeapRow>, is_new_block: bool| {
                block = block.wrapping_add(is_new_block.into());
                rows += 1.0;
                each_row(&Row { cells, in_heap, block });
            };
            if part.state.is_heap {
                let blocks = self.sample.within(start..start + part.blocks()).map(move |block| (block - start) as u32);
                let stretch = Stretch { part: &part.relation, from: Position::default(), blocks };
                self.columns.read_blocks(places, stretch, &mut Purpose::Maintenance(&after_block), |cells, row| {
                    let position = row.tuple.position;
                    give(cells, Some(row), last.replace(position).is_none_or(|last| last.block != position.block));
                });
                start += part.blocks();
            } else if share == 1.0 {
                self.columns.read_by_query(places, &part.relation, |cells| {
                    give(cells, None, true);
                    pace();
                });
            } else {
                // Chosen by their contents, as another scan may be given them in another order.
                self.columns.read_by_query(&self.columns.all(), &part.relation, |cells| {
                    if unit_interval(mix(1, row_hash(cells))) < share {
                        give(cells, None, true);
                    }
                    pace();
                });
            }
            let frontier = match share == 1.0 {
                true => last.map_or(Position::default(), |last| Position { item: last.item + 1, ..last }),
                false => Position { block: part.blocks() as u32, item: 0 },
            };
            Counted { state: part.state.clone(), rows: (rows / share).round(), frontier }
        };
        self.parts.iter().map(scan_part).collect()
    }
}

impl Part {
    fn blocks(&self) -> u64 {
        if self.state.is_heap { self.state.blocks as u64 } else { 0 }
    }
}
