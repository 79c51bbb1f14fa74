//! Reads chosen blocks of a heap table. No query is planned, so none of the owner's code runs, and
//! no predicate lock or conflict is recorded, so a serializable transaction is not disturbed.

pub mod foreign;
pub mod locks;
pub mod progress;
pub mod visibility;

use std::ptr::null_mut;

use pgrx::pg_sys;

use super::datum::Borrowed;
use super::relation::{Relation, is_temporary};
use super::{check_interrupts, compat, scope};
use visibility::Unsettled;

/// How many blocks ahead the kernel is told of, where they are not consecutive.
const PREFETCH_DISTANCE: usize = 16;

/// A place in a table. Items count from 1.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Debug)]
pub struct Position {
    pub block: u32,
    pub item: u16,
}

/// A visible row, valid while the closure runs.
pub struct Tuple<'a> {
    slot: *mut pg_sys::TupleTableSlot,
    /// The values as they lie in the block.
    pub bytes: &'a [u8],
    pub position: Position,
    /// An UPDATE wrote it.
    pub is_updated: bool,
}

impl<'a> Tuple<'a> {
    /// For the `Kind` of the column's type.
    #[inline(always)]
    pub fn cell(&self, number: i16) -> Option<Borrowed<'a>> {
        // SAFETY: the slot holds the row, and has a place for each column of its descriptor. A value that is not
        // NULL lies in the block, which is pinned for as long as the row lives.
        unsafe {
            if number > (*self.slot).tts_nvalid {
                let width = (*(*self.slot).tts_tupleDescriptor).natts;
                assert!(i32::from(number) <= width);
                pg_sys::slot_getsomeattrs_int(self.slot, width);
            }
            let place = usize::try_from(number - 1).ok()?;
            if *(*self.slot).tts_isnull.add(place) {
                return None;
            }
            Some(Borrowed::new(*(*self.slot).tts_values.add(place)))
        }
    }
}

/// What a read is for.
pub enum Purpose<'a> {
    /// It uses a ring of buffers, pauses as VACUUM does, and calls this after each block.
    Maintenance(&'a dyn Fn()),
    /// It notes what could make another snapshot see other rows.
    Estimate(&'a mut Unsettled),
}

pub struct Read<'a, 'b> {
    pub relation: &'a Relation,
    /// Rows before this place are passed over.
    pub from: Position,
    /// The highest column number that is wanted of most rows.
    pub width: i16,
    pub purpose: &'a mut Purpose<'b>,
}

/// Whether its blocks can be read here. Foreign tables and other access methods have none.
pub fn is_heap(relation: &Relation) -> bool {
    // SAFETY: the relation is open.
    relation.is_reachable() && unsafe { (*relation.pointer()).rd_tableam == pg_sys::GetHeapamTableAmRoutine() }
}

/// Whether it holds rows that every reader of `table`, which is it or its ancestor, is shown.
pub fn is_part_of(part: &Relation, table: &Relation) -> bool {
    !part.is_partitioned() && part.is_reachable() && (is_temporary(table.id()) || !is_temporary(part.id()))
}

/// The blocks that the last ANALYZE or VACUUM recorded.
pub fn recorded_blocks(relation: &Relation) -> f64 {
    // SAFETY: the relation is open.
    unsafe { (*(*relation.pointer()).rd_rel).relpages as u32 }.into()
}

/// Whether rows hold the column's values. A virtual generated column is the owner's expression.
pub fn is_stored(relation: &Relation, number: i16) -> bool {
    // SAFETY: the index is within the descriptor.
    (1..=relation.width()).contains(&number)
        && unsafe { compat::attribute((*relation.pointer()).rd_att, number as usize - 1) }.attgenerated as u8 != b'v'
}

impl Read<'_, '_> {
    /// Gives the rows that the active snapshot sees in `blocks`, which ascend. What `each_row` allocates in
    /// PostgreSQL's memory is freed after each block. After an error, the abort releases the buffer.
    pub fn run(mut self, blocks: impl Iterator<Item = u32> + Clone, mut each_row: impl FnMut(&Tuple)) {
        assert!(is_heap(self.relation) && self.width <= self.relation.width() && visibility::has_snapshot());
        let (relation, fork) = (self.relation.pointer(), pg_sys::ForkNumber::MAIN_FORKNUM);
        // The lock on the relation keeps VACUUM from cutting these off.
        let end = self.relation.blocks().unwrap_or(0.0) as u32;
        let blocks = blocks.take_while(move |&block| block < end);
        let (mut ahead, mut last_ahead) = (blocks.clone().skip(PREFETCH_DISTANCE), 0);
        let mut visible = Vec::new();
        // SAFETY: the sequence of a sequential scan. The blocks exist, and a visible row stays in place while its
        // buffer is pinned. The slot has the relation's descriptor, and is read only while it holds such a row.
        scope::in_scratch_memory(|| unsafe {
            let strategy = match self.purpose {
                Purpose::Maintenance(_) => pg_sys::GetAccessStrategy(pg_sys::BufferAccessStrategyType::BAS_BULKREAD),
                Purpose::Estimate(_) => null_mut(),
            };
            let slot = pg_sys::MakeSingleTupleTableSlot((*relation).rd_att, &raw const pg_sys::TTSOpsHeapTuple);
            let block_memory = scope::new_context();
            for block in blocks {
                check_interrupts();
                if let Some(next) = ahead.next().filter(|&next| std::mem::replace(&mut last_ahead, next) + 1 != next) {
                    pg_sys::PrefetchBuffer(relation, fork, next);
                }
                let buffer =
                    pg_sys::ReadBufferExtended(relation, fork, block, pg_sys::ReadBufferMode::RBM_NORMAL, strategy);
                self.find_visible(buffer, block, &mut visible);
                let outer = pg_sys::MemoryContextSwitchTo(block_memory);
                for row in &mut visible {
                    let (row, width) = (&raw mut *row, i32::from(self.width));
                    pg_sys::ExecStoreHeapTuple(row, slot, false);
                    if width > 0 {
                        pg_sys::slot_getsomeattrs_int(slot, width);
                    }
                    let header = usize::from((*(*row).t_data).t_hoff);
                    let length = ((*row).t_len as usize).saturating_sub(header);
                    each_row(&Tuple {
                        slot,
                        bytes: std::slice::from_raw_parts((*row).t_data.cast::<u8>().add(header), length),
                        position: Position { block, item: (*row).t_self.ip_posid },
                        is_updated: u32::from((*(*row).t_data).t_infomask) & pg_sys::HEAP_UPDATED != 0,
                    });
                }
                pg_sys::MemoryContextSwitchTo(outer);
                pg_sys::MemoryContextReset(block_memory);
                pg_sys::ReleaseBuffer(buffer);
                if let Purpose::Maintenance(after_block) = self.purpose {
                    pause_as_vacuum_does();
                    after_block();
                }
            }
            pg_sys::ExecDropSingleTupleTableSlot(slot);
        });
    }

    /// # Safety
    /// `buffer` is pinned, and holds this block of the relation.
    unsafe fn find_visible(&mut self, buffer: pg_sys::Buffer, block: u32, visible: &mut Vec<pg_sys::HeapTupleData>) {
        visible.clear();
        // SAFETY: the page is read under its lock, and only at its normal items.
        unsafe {
            let snapshot = pg_sys::GetActiveSnapshot();
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_SHARE as i32);
            let page = pg_sys::BufferGetPage(buffer);
            let flags = u32::from((*page.cast::<pg_sys::PageHeaderData>()).pd_flags);
            let is_all_visible = flags & pg_sys::PD_ALL_VISIBLE != 0 && !(*snapshot).takenDuringRecovery;
            let first = if block == self.from.block { self.from.item.max(1) } else { 1 };
            for item in first..=pg_sys::PageGetMaxOffsetNumber(page) {
                let pointer = pg_sys::PageGetItemId(page, item);
                if (*pointer).lp_flags() != pg_sys::LP_NORMAL {
                    continue;
                }
                let mut row = pg_sys::HeapTupleData {
                    t_len: (*pointer).lp_len(),
                    t_data: page.add((*pointer).lp_off() as usize).cast(),
                    t_tableOid: self.relation.id(),
                    ..Default::default()
                };
                pgrx::itemptr::item_pointer_set_all(&mut row.t_self, block, item);
                let is_visible = is_all_visible || pg_sys::HeapTupleSatisfiesVisibility(&mut row, snapshot, buffer);
                if let (Purpose::Estimate(unsettled), false) = (&mut self.purpose, is_all_visible) {
                    unsettled.note(&*row.t_data, is_visible);
                }
                if is_visible {
                    visible.push(row);
                }
            }
            pg_sys::LockBuffer(buffer, pg_sys::BUFFER_LOCK_UNLOCK as i32);
        }
    }
}

/// Does nothing unless the process has turned cost-based delay on.
fn pause_as_vacuum_does() {
    // SAFETY: no buffer is locked.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        pg_sys::vacuum_delay_point();
        #[cfg(feature = "pg18")]
        pg_sys::vacuum_delay_point(true);
    }
}
