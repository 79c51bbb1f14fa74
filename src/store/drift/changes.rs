//! The changes to one part. The activity counters are exact but come late, count work that was rolled
//! back, and are lost on a standby or in a reset. Blocks are never late or lost, and say little.

use super::baseline::{Counted, State};
use crate::pg::activity::Activity;
use crate::pg::heap::Position;
use cardest_core::data::column::ratio;

/// Since version 16, COPY extends a table by up to this many blocks at once.
const BULK_BLOCKS: f64 = 64.0;
/// By default ANALYZE reads this many blocks, and its count of a larger table may be off by the share below.
const ANALYZED_BLOCKS: f64 = 30_000.0;
const RECORDED_ERROR: f64 = 0.05;
/// A report that was late at the build brings all the rows that were missing, or nearly.
const LATE_SHARE: f64 = 0.9;

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Changes {
    pub inserted: f64,
    pub updated: f64,
    pub deleted: f64,
}

pub struct Finding {
    pub counted: Changes,
    /// Further new rows, going by the blocks.
    pub uncounted: f64,
    /// Where new rows would be, if anything was written and the old ones have kept their places.
    pub tail: Option<Position>,
    pub is_watched: bool,
}

impl Changes {
    pub fn total(&self) -> f64 {
        self.inserted + self.updated + self.deleted
    }

    fn between(then: &Activity, now: &Activity) -> Self {
        Self {
            inserted: now.inserted - then.inserted,
            updated: now.updated - then.updated,
            deleted: now.deleted - then.deleted,
        }
    }

    fn net(&self) -> f64 {
        self.inserted - self.deleted
    }

    /// Undoes inserts or deletes, as far as there are any, so that the table gains `net` rows.
    fn with_net(self, net: f64) -> Self {
        let excess = self.net() - net;
        Self {
            inserted: (self.inserted - excess.max(0.0)).max(0.0),
            deleted: (self.deleted + excess.min(0.0)).max(0.0),
            ..self
        }
    }

    /// Undoes the changes that cancel out, until no more than `total` are left.
    fn with_total(self, total: f64) -> Self {
        let paired = self.inserted.min(self.deleted);
        let undone = ratio(self.total() - total, self.updated + 2.0 * paired).clamp(0.0, 1.0);
        Self {
            inserted: self.inserted - undone * paired,
            updated: self.updated * (1.0 - undone),
            deleted: self.deleted - undone * paired,
        }
    }

    /// Adds what it takes for the table to gain `net` rows.
    fn reaching(self, net: f64) -> Self {
        let missing = net - self.net();
        Self { inserted: self.inserted + missing.max(0.0), deleted: self.deleted - missing.min(0.0), ..self }
    }
}

impl std::ops::AddAssign for Changes {
    fn add_assign(&mut self, other: Self) {
        self.inserted += other.inserted;
        self.updated += other.updated;
        self.deleted += other.deleted;
    }
}

impl Counted {
    fn density(&self) -> f64 {
        ratio(self.rows, self.state.blocks).max(1.0)
    }

    /// The rows that the part's size suggests, taken to be `expected` if they could be.
    fn rows_by_size(&self, now: &State, expected: f64) -> f64 {
        match now.planned_rows() {
            Some(planned) if (planned - expected).abs() > RECORDED_ERROR * expected => planned,
            Some(_) => expected,
            None if !now.is_local => expected,
            // It may end in blocks that are still empty.
            None => {
                let spare = (now.blocks / 2.0).clamp(1.0, BULK_BLOCKS).min(now.blocks);
                expected.clamp((now.blocks - spare) * self.density(), now.blocks * self.density())
            }
        }
    }
}

/// `is_counting` says whether this server counts the part's changes.
pub fn since(then: &Counted, now: &State, is_counting: bool) -> Finding {
    let (before, after) = (&then.state.activity, &now.activity);
    let attempted = Changes::between(before, after);
    let is_reset = then.state.identity != now.identity
        || attempted.inserted.min(attempted.updated).min(attempted.deleted) < 0.0
        || after.analyses < before.analyses
        || after.vacuums < before.vacuums;
    // Whatever has been counted since a reset is newer than the build.
    let attempted = if is_reset { Changes::between(&Activity::default(), after) } else { attempted };
    let is_watched = is_counting && !is_reset;
    if then.state.file != now.file || (now.is_local && now.blocks == 0.0) {
        return Finding {
            counted: rewritten(then, now, attempted, is_watched),
            uncounted: 0.0,
            tail: None,
            is_watched,
        };
    }
    let by_blocks = ((now.blocks - then.state.blocks) * then.density()).max(0.0);
    let mut counted = if is_watched { committed(then, now, attempted) } else { attempted };
    // Rows that the build saw may be reported only later, by the backend that wrote them.
    let unreported = then.rows - (before.inserted - before.deleted);
    let least_new = (by_blocks - then.density()).max(0.0);
    if !is_reset && unreported > 0.0 && counted.inserted - least_new >= LATE_SHARE * unreported {
        counted.inserted = (counted.inserted - unreported).max(least_new);
    }
    // Nor need the rows behind new blocks have been reported yet.
    let unexplained = by_blocks - attempted.updated;
    let is_late = unexplained > 2.0 * attempted.inserted + then.density();
    let uncounted = if is_late { unexplained - counted.inserted } else { 0.0 };
    let is_recounted = now.recorded.map(|size| size.rows) != then.state.recorded.map(|size| size.rows);
    if !is_watched && is_recounted && by_blocks == 0.0 {
        counted = counted.reaching(then.rows_by_size(now, then.rows + counted.net()) - then.rows);
    }
    let is_written = now.blocks > then.state.blocks || counted.inserted + counted.updated > 0.0;
    Finding { counted, uncounted, tail: is_written.then_some(then.frontier), is_watched }
}

/// Leaves out the work that can be shown to have been rolled back.
fn committed(then: &Counted, now: &State, attempted: Changes) -> Changes {
    let (before, after) = (&then.state.activity, &now.activity);
    if after.analyses == before.analyses {
        let total = (after.changed - before.changed).max(0.0);
        let net = if after.vacuums == before.vacuums { after.live - before.live } else { attempted.net() };
        return match total < attempted.total() {
            true => attempted.with_net(net.clamp(-total, total)).with_total(total),
            false => attempted,
        };
    }
    // ANALYZE has reset the count of committed changes, but has counted the rows.
    let Some(recorded) = now.recorded.filter(|_| after.analyses > 0.0) else { return attempted };
    let slack = after.changed + if now.blocks > ANALYZED_BLOCKS { RECORDED_ERROR * recorded.rows } else { 0.0 };
    let found = recorded.rows - then.rows;
    attempted.with_net(attempted.net().clamp(found - slack, found + slack))
}

/// A new file holds either the old rows, as after VACUUM FULL, or only those inserted since TRUNCATE or REFRESH.
fn rewritten(then: &Counted, now: &State, attempted: Changes, is_watched: bool) -> Changes {
    if now.blocks == 0.0 {
        return Changes { deleted: then.rows, ..Changes::default() };
    }
    let kept = (then.rows + attempted.net()).max(0.0);
    let by_size = now.planned_rows().unwrap_or(now.blocks * then.density());
    let refilled = attempted.inserted.min(if now.activity.live > 0.0 { now.activity.live } else { f64::INFINITY });
    if refilled > 0.0 && (by_size - refilled).abs() < (by_size - kept).abs() {
        Changes { inserted: then.rows_by_size(now, refilled), updated: 0.0, deleted: then.rows }
    } else if is_watched {
        committed(then, now, attempted)
    } else {
        attempted.reaching(then.rows_by_size(now, kept) - then.rows)
    }
}

/// The counters of a restored table began with the load of the rows that the build saw.
pub fn since_restore(then: &Counted, now: &State) -> Finding {
    let mut counted = Changes::between(&Activity::default(), &now.activity);
    counted.inserted = (counted.inserted - then.rows).max(0.0);
    if now.activity.inserted < then.rows && now.blocks != then.state.blocks {
        counted = counted.reaching(then.rows_by_size(now, then.rows + counted.net()) - then.rows);
    }
    Finding { counted, uncounted: 0.0, tail: None, is_watched: false }
}

/// A partition or child that the build did not know. `density` is the table's rows in a block.
pub fn of_new_part(now: &State, density: f64) -> Finding {
    let known = now.planned_rows().or((now.activity.live > 0.0).then_some(now.activity.live));
    Finding {
        counted: Changes { inserted: known.unwrap_or(0.0), ..Changes::default() },
        uncounted: if known.is_some() { 0.0 } else { now.blocks * density },
        tail: Some(Position::default()),
        is_watched: true,
    }
}

#[cfg(test)]
mod tests {
    use super::super::baseline::Size;
    use super::*;

    const LOADED: Activity = Activity {
        inserted: 10_000.0,
        updated: 0.0,
        deleted: 0.0,
        changed: 0.0,
        live: 10_000.0,
        analyses: 1.0,
        vacuums: 0.0,
    };

    fn state(blocks: f64, activity: Activity) -> State {
        let recorded = Some(Size { rows: 10_000.0, blocks: 100.0 });
        State { blocks, activity, recorded, is_local: true, ..State::default() }
    }

    fn built(activity: Activity) -> Counted {
        Counted { state: state(100.0, activity), rows: 10_000.0, frontier: Position::default() }
    }

    /// Inserted, updated and deleted.
    fn found(finding: Finding) -> [f64; 3] {
        [finding.counted.inserted + finding.uncounted, finding.counted.updated, finding.counted.deleted]
    }

    #[test]
    fn counters_and_blocks_cover_for_each_other() {
        let busy = Activity { inserted: 11_050.0, updated: 20.0, deleted: 30.0, changed: 1100.0, ..LOADED };
        assert_eq!(found(since(&built(LOADED), &state(111.0, busy), true)), [1050.0, 20.0, 30.0]);
        assert_eq!(found(since(&built(LOADED), &state(150.0, LOADED), true)), [5000.0, 0.0, 0.0], "not reported yet");
        let standby = since(&built(LOADED), &state(150.0, Activity::default()), false);
        assert!(!standby.is_watched);
        assert_eq!(found(standby), [5000.0, 0.0, 0.0]);
        let late = Activity { changed: 10_000.0, analyses: 0.0, ..LOADED };
        assert_eq!(found(since(&built(Activity::default()), &state(100.0, late), true)), [0.0; 3], "reported late");
    }

    #[test]
    fn work_that_was_rolled_back_is_no_change() {
        let undone = Activity { inserted: 10_500.0, updated: 700.0, deleted: 1900.0, ..LOADED };
        assert_eq!(found(since(&built(LOADED), &state(112.0, undone), true)), [0.0; 3]);
        let some_kept = Activity { changed: 500.0, live: 10_500.0, ..undone };
        assert_eq!(found(since(&built(LOADED), &state(112.0, some_kept), true)), [500.0, 0.0, 0.0]);
        let analysed = Activity { deleted: 1900.0, analyses: 2.0, ..LOADED };
        assert_eq!(found(since(&built(LOADED), &state(100.0, analysed), true)), [0.0; 3]);
    }

    #[test]
    fn what_is_counted_after_a_reset_is_new() {
        let finding = since(&built(LOADED), &state(100.0, Activity { updated: 9000.0, ..Activity::default() }), true);
        assert!(!finding.is_watched);
        assert_eq!(found(finding), [0.0, 9000.0, 0.0]);
    }

    #[test]
    fn a_new_file_holds_the_old_rows_or_replaces_them() {
        let moved = |activity| State { file: 1, ..state(100.0, activity) };
        assert_eq!(found(since(&built(LOADED), &moved(LOADED), true)), [0.0; 3]);
        let reloaded = Activity { inserted: 20_000.0, changed: 10_000.0, ..LOADED };
        assert_eq!(found(since(&built(LOADED), &moved(reloaded), true)), [10_000.0, 0.0, 10_000.0]);
    }

    #[test]
    fn empty_blocks_after_a_restore_are_no_rows() {
        let restored = |blocks, activity| State { recorded: None, ..state(blocks, activity) };
        assert_eq!(found(since_restore(&built(LOADED), &restored(128.0, Activity::default()))), [0.0; 3]);
        assert_eq!(found(since_restore(&built(LOADED), &restored(364.0, Activity::default()))), [20_000.0, 0.0, 0.0]);
        let updated = Activity { updated: 10_000.0, ..LOADED };
        assert_eq!(found(since_restore(&built(LOADED), &restored(200.0, updated))), [0.0, 10_000.0, 0.0]);
    }
}
