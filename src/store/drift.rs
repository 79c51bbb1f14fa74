//! How a table has changed since its synopsis was built, found without reading it. The activity
//! counters are exact but come late, and are lost on a standby or in a restore; blocks are neither.

use crate::catalog::Table;
use crate::pg::activity;
use crate::pg::relation::{self, Relation};
use cardest_core::data::column::ratio;
use cardest_core::data::value::mix;

/// Since version 16, COPY extends a table by up to this many blocks at once.
const BULK_BLOCKS: f64 = 64.0;

/// The state of a table and its children. The first three are hashes.
#[derive(Clone, Copy, Default, Debug)]
pub struct Baseline {
    members: f64,
    files: f64,
    first_file: f64,
    blocks: f64,
    /// The planner's rows where ANALYZE or VACUUM has recorded any, and the blocks where not.
    planned_rows: f64,
    unrecorded_blocks: f64,
    /// Rows inserted, updated and deleted.
    changes: [f64; 3],
}

impl Baseline {
    pub fn of(table: &Table) -> Self {
        let mut state = Self::default();
        match table.with_children {
            true => {
                table.relation.family().into_iter().filter_map(Relation::peek).for_each(|member| state.add(&member))
            }
            false => state.add(&table.relation),
        }
        state
    }

    fn add(&mut self, member: &Relation) {
        if member.is_partitioned() {
            return;
        }
        let chained = |hash: f64, word: u64| (mix(hash as u64, word) >> 12) as f64;
        self.members = chained(self.members, relation::identity(member.id()));
        self.files = chained(self.files, member.file().into());
        if self.first_file == 0.0 {
            self.first_file = member.file().into();
        }
        let blocks = member.blocks().unwrap_or(0.0);
        self.blocks += blocks;
        match member.recorded_rows() {
            -1.0 => self.unrecorded_blocks += blocks,
            _ => self.planned_rows += member.planned_rows(),
        }
        self.changes.iter_mut().zip(activity::changes(member.id())).for_each(|(total, own)| *total += own);
    }

    pub fn to_numbers(self) -> Vec<f64> {
        let sizes = [self.members, self.files, self.first_file, self.blocks, self.planned_rows, self.unrecorded_blocks];
        sizes.into_iter().chain(self.changes).collect()
    }

    pub fn from_numbers(numbers: &[f64]) -> Option<Self> {
        let &[members, files, first_file, blocks, planned_rows, unrecorded_blocks, inserted, updated, deleted] =
            numbers
        else {
            return None;
        };
        let state = Self {
            members,
            files,
            first_file,
            blocks,
            planned_rows,
            unrecorded_blocks,
            changes: [inserted, updated, deleted],
        };
        numbers.iter().all(|number| (0.0..1e18).contains(number)).then_some(state)
    }

    pub fn is_rewritten(&self, now: &Self) -> bool {
        self.first_file != now.first_file
    }

    /// The rows that the table has `now`, and how many have changed, if it had `rows` at this baseline.
    pub fn drift(&self, now: &Self, rows: f64) -> (f64, f64) {
        let density = if self.blocks > 0.0 { ratio(rows, self.blocks).max(1.0) } else { 1.0 };
        let [inserted, updated, deleted] = std::array::from_fn(|kind| now.changes[kind] - self.changes[kind]);
        let is_counted = self.members == now.members && inserted.min(updated).min(deleted) >= 0.0;
        if !is_counted || self.files != now.files || now.blocks == 0.0 {
            let is_same_size = now.blocks == self.blocks
                && (now.blocks > 0.0 || now.planned_rows == self.planned_rows || self.planned_rows == 0.0);
            let planned = now.planned_rows + now.unrecorded_blocks * density;
            let is_recounted = self.unrecorded_blocks == 0.0
                && now.unrecorded_blocks == 0.0
                && (planned - self.planned_rows).abs() > 0.05 * rows;
            // A restored table that has not been analysed yet may end in blocks that are still empty.
            let spare = if self.members == now.members { 0.0 } else { (now.unrecorded_blocks / 2.0).min(BULK_BLOCKS) };
            let rows_now =
                if is_same_size && !is_recounted { rows } else { rows.clamp(planned - spare * density, planned) };
            return (
                rows_now,
                (rows_now - rows).abs().max(if is_counted { inserted + updated + deleted } else { 0.0 }),
            );
        }
        let by_blocks = ((now.blocks - self.blocks) * density).max(0.0);
        // Rows that the build saw may be reported only later, by the backend that wrote them.
        let unreported = (rows - self.changes[0] + self.changes[2]).max(0.0);
        let inserted =
            if inserted > 2.0 * by_blocks + density { (inserted - unreported).max(by_blocks) } else { inserted };
        // Nor need the rows behind new blocks have been reported yet.
        let unexplained = by_blocks - updated;
        let inserted = if unexplained > 2.0 * inserted + density { unexplained } else { inserted };
        ((rows + inserted - deleted).max(0.0), inserted + updated + deleted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn state(blocks: f64, changes: [f64; 3]) -> Baseline {
        Baseline { blocks, planned_rows: 100.0 * blocks, changes, ..Baseline::default() }
    }

    #[test]
    fn counters_and_blocks_cover_for_each_other() {
        let built = state(100.0, [10_000.0, 0.0, 0.0]);
        assert_eq!(built.drift(&state(111.0, [11_050.0, 20.0, 30.0]), 10_000.0), (11_020.0, 1100.0));
        assert_eq!(built.drift(&state(150.0, [10_000.0, 0.0, 0.0]), 10_000.0), (15_000.0, 5000.0), "not reported yet");
        assert_eq!(built.drift(&state(150.0, [0.0; 3]), 10_000.0), (15_000.0, 5000.0), "on a standby");
        assert_eq!(state(100.0, [0.0; 3]).drift(&built, 10_000.0), (10_000.0, 0.0), "the load is reported late");
    }

    #[test]
    fn empty_blocks_after_a_restore_are_no_rows() {
        let restored = |blocks| Baseline { members: 1.0, blocks, unrecorded_blocks: blocks, ..Baseline::default() };
        let built = state(100.0, [10_000.0, 0.0, 0.0]);
        assert_eq!(built.drift(&restored(128.0), 10_000.0), (10_000.0, 0.0));
        assert_eq!(built.drift(&restored(364.0), 10_000.0), (30_000.0, 20_000.0));
    }
}
