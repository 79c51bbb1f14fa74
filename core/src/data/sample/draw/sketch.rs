//! Counts distinct values in bounded memory.

use rustc_hash::FxHashMap;

use crate::data::column::ratio;
use crate::data::sample::species::Sightings;

/// A sketch with the most room counts this many distinct values exactly, and more to about 1%.
pub const EXACT_DISTINCT: f64 = 28_000.0;
/// An entry, and its part of the table's spare room.
const ENTRY_BYTES: usize = 32;
const LEAST_ROOM: usize = 64;
const ROOM_PER_WAITING: usize = 8;

#[derive(Clone, Copy, Default)]
struct Sighting {
    hash: u64,
    block: u32,
}

/// The blocks in which a value was met.
struct Blocks {
    count: u32,
    last: u32,
}

/// Wegman's adaptive sampling: keeps the hashes below a limit that halves when room runs out.
pub struct DistinctSketch {
    hashes: FxHashMap<u64, Blocks>,
    limit: u64,
    room: usize,
    /// The values added, and the blocks that they came from.
    values: u64,
    blocks: u64,
    /// How often a value differed from the one before it in its block.
    changes: u64,
    last: Sighting,
    /// A scan feeds many sketches in turn. Looking up many values in one, together, misses the cache far less.
    waiting: Box<[Sighting]>,
    waiting_count: usize,
}

impl DistinctSketch {
    pub fn new(bytes: usize) -> Self {
        let room = (bytes / ENTRY_BYTES).clamp(LEAST_ROOM, EXACT_DISTINCT as usize);
        Self {
            hashes: FxHashMap::default(),
            limit: u64::MAX,
            room,
            values: 0,
            blocks: 0,
            changes: 0,
            last: Sighting::default(),
            waiting: vec![Sighting::default(); room / ROOM_PER_WAITING].into(),
            waiting_count: 0,
        }
    }

    /// Blocks come one after another.
    #[inline]
    pub fn add(&mut self, hash: u64, block: u32) {
        let (is_same_block, is_same_hash) = (self.values > 0 && self.last.block == block, self.last.hash == hash);
        self.values += 1;
        self.blocks += u64::from(!is_same_block);
        self.changes += u64::from(is_same_block & !is_same_hash);
        self.last = Sighting { hash, block };
        // Without a branch, which could not be predicted.
        self.waiting[self.waiting_count] = self.last;
        self.waiting_count += usize::from((hash <= self.limit) & !(is_same_block & is_same_hash));
        if self.waiting_count == self.waiting.len() {
            self.flush();
        }
    }

    fn flush(&mut self) {
        for &Sighting { hash, block } in &self.waiting[..std::mem::take(&mut self.waiting_count)] {
            if let Some(met) = self.hashes.get_mut(&hash) {
                met.count += u32::from(std::mem::replace(&mut met.last, block) != block);
            } else if hash <= self.limit {
                self.hashes.insert(hash, Blocks { count: 1, last: block });
                while self.hashes.len() > self.room {
                    self.limit /= 2;
                    self.hashes.retain(|&hash, _| hash <= self.limit);
                }
            }
        }
    }

    pub fn values(&self) -> f64 {
        self.values as f64
    }

    /// The distinct values in a table, this `share` of whose blocks were added.
    pub fn count(&mut self, share: f64) -> f64 {
        self.flush();
        let (kept, scale) = (self.hashes.len() as f64, (u64::MAX as f64 / self.limit as f64).round());
        // A count that is within its own error of the number of values is taken to be that.
        let is_all = self.limit < u64::MAX && kept * scale > self.values() * (1.0 - 3.0 / kept.sqrt());
        let met = if is_all { self.values() } else { kept * scale };
        if share >= 1.0 {
            return met;
        }
        let mut sightings = Sightings::default();
        self.hashes.values().for_each(|blocks| sightings.add(blocks.count, share.recip(), 1.0));
        // There are no more values than runs of equal ones, which is what tells of a sorted column.
        let changing =
            if self.values > self.blocks { self.changes as f64 / (self.values - self.blocks) as f64 } else { 1.0 };
        let runs = (changing * self.values() / share).max(met);
        if self.hashes.values().all(|blocks| blocks.count == 1) {
            return runs.round();
        }
        (met * ratio(sightings.extrapolate(runs / scale).rows, kept)).clamp(met, runs).round()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::sample::draw::BlockSample;
    use crate::data::value::mix;
    use crate::testing::assert_close;

    /// Of a million rows in blocks of a hundred.
    fn counted(blocks: u64, value: impl Fn(u64) -> u64) -> f64 {
        let (sample, mut sketch) = (BlockSample::new(10_000, blocks, 1), DistinctSketch::new(1 << 21));
        for block in sample.within(0..10_000) {
            (0..100).for_each(|row| sketch.add(mix(0, value(100 * block + row)), block as u32));
        }
        sketch.count(sample.share())
    }

    #[test]
    fn the_sketch_is_exact_when_it_has_room_and_close_when_not() {
        assert_eq!(counted(10_000, |row| row % 20_000), 20_000.0);
        assert_close(counted(10_000, |row| row % 300_000), 300_000.0, 0.025);
    }

    #[test]
    fn a_tenth_of_the_blocks_tell_of_scattered_and_of_sorted_values() {
        assert_eq!(counted(1000, |row| row), 1e6);
        assert_eq!(counted(1000, |row| mix(1, row) % 50), 50.0);
        assert_close(counted(1000, |row| mix(1, row) % 100_000), 100_000.0, 0.15);
        assert_close(counted(1000, |row| row / 7), 1e6 / 7.0, 0.02);
        assert_close(counted(1000, |row| row / 1237), 1e6 / 1237.0, 0.25);
    }
}
