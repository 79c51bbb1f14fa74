//! Gives a GROUP BY or a DISTINCT another number of groups.

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, AggPath, AggSplit, AggStrategy, NodeTag, Path, RelOptKind, UpperRelationKind};

use super::Groups;
use super::paths::clamped;
use super::relations::{Level, Rel};
use crate::pg::expr::Expr;
use crate::pg::guarded;

unsafe extern "C-unwind" {
    fn get_agg_clause_costs(root: *mut pg_sys::PlannerInfo, split: AggSplit::Type, costs: *mut pg_sys::AggClauseCosts);
}

/// Where no join waits for the groups, so few rows are grouped either way in less time than an estimate takes.
const FEW_ROWS: f64 = 2000.0;

pub(super) struct Grouping {
    pub planned: Groups,
    level: Level,
    input: Rel,
    output: Rel,
    has_aggregates: bool,
    may_hash: bool,
}

impl Grouping {
    /// Nothing unless this stage groups the level's joined rows by one list of keys.
    ///
    /// # Safety
    /// The arguments are those of the hook for upper paths.
    pub unsafe fn new(
        level: Level,
        stage: UpperRelationKind::Type,
        input: Rel,
        output: Rel,
        extra: *mut c_void,
    ) -> Option<Self> {
        let has_aggregates = stage == UpperRelationKind::UPPERREL_GROUP_AGG;
        let is_on_rows = [RelOptKind::RELOPT_BASEREL, RelOptKind::RELOPT_JOINREL].contains(&input.fields().reloptkind);
        let query = level.query();
        let is_plain = query.groupingSets.is_null() && !query.hasTargetSRFs;
        if !(has_aggregates || stage == UpperRelationKind::UPPERREL_DISTINCT)
            || !is_on_rows
            || !is_plain
            || input.is_empty()
        {
            return None;
        }
        if level.fields().parent_root.is_null() && input.rows() < FEW_ROWS {
            return None;
        }
        let keys = level.group_keys().filter(|keys| !keys.is_empty())?;
        // SAFETY: this stage's extra data, and the planner's own estimate for these keys.
        unsafe {
            let flags =
                extra.cast::<pg_sys::GroupPathExtraData>().as_ref().filter(|_| has_aggregates).map(|extra| extra.flags);
            let may_hash = flags.is_some_and(|flags| flags & pg_sys::GROUPING_CAN_USE_HASH as i32 != 0);
            let all =
                pg_sys::estimate_num_groups(level.pointer(), Expr::list(&keys), input.rows(), null_mut(), null_mut());
            let planned = Groups { all, passing: (**output.paths().first()?).rows };
            Some(Self { planned, level, input, output, has_aggregates, may_hash })
        }
    }

    /// Costs each way of aggregating afresh, and offers hashing again, which too many groups may have ruled out.
    pub fn resize(&self, Groups { all, passing }: Groups) {
        let (groups, output) = (clamped(all.min(self.input.rows())), self.output.pointer());
        // SAFETY: the paths are the grouping's own, and each is read as the struct that its tag names.
        // All are made before any is added, since adding one may free another.
        unsafe {
            let mut paths = Vec::new();
            for path in self.output.paths() {
                if (*path).type_ != NodeTag::T_AggPath {
                    paths.push(path);
                    continue;
                }
                let old = *path.cast::<AggPath>();
                paths.push(self.aggregate(&old, groups));
                if self.may_hash && old.aggstrategy == AggStrategy::AGG_SORTED {
                    let (subpath, aggsplit) = (self.input.fields().cheapest_total_path, AggSplit::AGGSPLIT_SIMPLE);
                    let hashed = AggPath { subpath, aggsplit, aggstrategy: AggStrategy::AGG_HASHED, ..old };
                    paths.push(self.aggregate(&hashed, groups));
                }
            }
            (*output).pathlist = null_mut();
            for path in paths {
                (*path).rows = clamped(passing.min(groups));
                pg_sys::add_path(output, path);
            }
        }
    }

    /// # Safety
    /// `like` describes a way to make this grouping.
    unsafe fn aggregate(&self, like: &AggPath, groups: f64) -> *mut Path {
        let (root, mut costs) = (self.level.pointer(), pg_sys::AggClauseCosts::default());
        // SAFETY: the call that made `like`, with another number of groups.
        unsafe {
            if self.has_aggregates {
                guarded(|| get_agg_clause_costs(root, like.aggsplit, &mut costs));
            }
            let AggPath { path, subpath, aggstrategy, aggsplit, groupClause: keys, qual, .. } = *like;
            let output = self.output.pointer();
            pg_sys::create_agg_path(
                root,
                output,
                subpath,
                path.pathtarget,
                aggstrategy,
                aggsplit,
                keys,
                qual,
                &costs,
                groups,
            )
            .cast()
        }
    }
}
