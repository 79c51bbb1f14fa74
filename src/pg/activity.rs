//! The cumulative statistics of a table, with this session's own changes that it has not yet reported.

use pgrx::pg_sys;

use super::relation::Relation;

#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Activity {
    /// These three count work that was rolled back too.
    pub inserted: f64,
    pub updated: f64,
    pub deleted: f64,
    /// The changes since the last ANALYZE that were not rolled back.
    pub changed: f64,
    /// The rows that the last ANALYZE or VACUUM found, plus those gained since.
    pub live: f64,
    pub analyses: f64,
    pub vacuums: f64,
}

/// A standby replays changes without counting them.
pub fn is_counting() -> bool {
    // SAFETY: both read the backend's state.
    unsafe { pg_sys::pgstat_track_counts && !pg_sys::RecoveryInProgress() }
}

/// While it lives, statistics are read as they are now, and not frozen for the rest of the user's transaction.
struct Uncached(i32);

impl Uncached {
    fn start() -> Self {
        let none = pg_sys::PgStat_FetchConsistency::PGSTAT_FETCH_CONSISTENCY_NONE as i32;
        // SAFETY: a setting's variable, which is restored before anything else reads it.
        Self(unsafe { (&raw mut pg_sys::pgstat_fetch_consistency).replace(none) })
    }
}

impl Drop for Uncached {
    fn drop(&mut self) {
        // SAFETY: as above.
        unsafe { pg_sys::pgstat_fetch_consistency = self.0 };
    }
}

impl Activity {
    pub fn of(relation: &Relation) -> Self {
        let mut activity = Self::reported(relation);
        let entry = relation.pointer();
        // SAFETY: the relation is open. Its pending entry, and that one's chain of open transactions, last
        // until the transaction ends.
        unsafe {
            let is_unlinked = (*entry).pgstat_info.is_null() && (*entry).pgstat_enabled;
            if is_unlinked && !pg_sys::find_tabstat_entry(relation.id()).is_null() {
                pg_sys::pgstat_assoc_relation(entry);
            }
            let Some(pending) = (*entry).pgstat_info.as_ref() else { return activity };
            activity.add_finished(pending);
            for open in std::iter::successors(pending.trans.as_ref(), |open| open.upper.as_ref()) {
                let (inserted, updated, deleted) = (open.tuples_inserted, open.tuples_updated, open.tuples_deleted);
                activity.add([inserted, updated, deleted, inserted + updated + deleted, inserted - deleted]);
            }
        }
        activity
    }

    fn reported(relation: &Relation) -> Self {
        let _uncached = Uncached::start();
        // SAFETY: without the cache, the function returns null or a copy that the caller owns.
        let entry = unsafe {
            let copy = pg_sys::pgstat_fetch_stat_tabentry(relation.id());
            let Some(&entry) = copy.as_ref() else { return Self::default() };
            pg_sys::pfree(copy.cast());
            entry
        };
        #[cfg(feature = "pg15")]
        let (changed, live, autoanalyses, autovacuums) =
            (entry.changes_since_analyze, entry.n_live_tuples, entry.autovac_analyze_count, entry.autovac_vacuum_count);
        #[cfg(not(feature = "pg15"))]
        let (changed, live, autoanalyses, autovacuums) =
            (entry.mod_since_analyze, entry.live_tuples, entry.autoanalyze_count, entry.autovacuum_count);
        let mut activity = Self {
            analyses: (entry.analyze_count + autoanalyses) as f64,
            vacuums: (entry.vacuum_count + autovacuums) as f64,
            ..Self::default()
        };
        activity.add([entry.tuples_inserted, entry.tuples_updated, entry.tuples_deleted, changed, live]);
        activity
    }

    #[cfg(feature = "pg15")]
    fn add_finished(&mut self, pending: &pg_sys::PgStat_TableStatus) {
        let own = &pending.t_counts;
        let live = own.t_delta_live_tuples;
        self.add([own.t_tuples_inserted, own.t_tuples_updated, own.t_tuples_deleted, own.t_changed_tuples, live]);
    }

    #[cfg(not(feature = "pg15"))]
    fn add_finished(&mut self, pending: &pg_sys::PgStat_TableStatus) {
        let own = &pending.counts;
        self.add([
            own.tuples_inserted,
            own.tuples_updated,
            own.tuples_deleted,
            own.changed_tuples,
            own.delta_live_tuples,
        ]);
    }

    fn add(&mut self, [inserted, updated, deleted, changed, live]: [i64; 5]) {
        self.inserted += inserted as f64;
        self.updated += updated as f64;
        self.deleted += deleted as f64;
        self.changed += changed as f64;
        self.live += live as f64;
    }
}
