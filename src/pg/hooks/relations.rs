//! A safe view of the planner's state. Each handle is valid for the hook that made it; levels, scanned
//! relations and their conditions are valid until the planning ends.

use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Oid, PlannerInfo, RTEKind, RelOptInfo, RelOptKind, RestrictInfo};

use crate::pg::expr::Expr;
use crate::pg::plan::JoinKind;
use crate::pg::{compat, list};

/// One query or subquery that is planned by itself.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Level(NonNull<PlannerInfo>);

/// A scan or a join.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Rel(NonNull<RelOptInfo>);

/// One conjunct.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Condition(NonNull<RestrictInfo>);

pub enum Scanned {
    Table {
        id: Oid,
        with_children: bool,
    },
    /// A subquery or a CTE.
    Query(Level),
    /// The arms are its children.
    UnionAll,
    /// VALUES, or a function.
    List,
    Other,
}

/// A partition, an inheriting table or an arm of a UNION ALL.
pub struct Child {
    pub rel: Rel,
    /// What each of its parent's columns is here; nothing for a dropped one.
    pub columns: Vec<Option<Expr>>,
}

pub struct Joining {
    pub rel: Rel,
    /// For an outer, semi or anti join, the side whose rows are kept.
    pub outer: Rel,
    pub inner: Rel,
    pub kind: JoinKind,
    conditions: *mut pg_sys::List,
    special: *mut pg_sys::SpecialJoinInfo,
}

/// # Safety
/// `set` is a valid set.
unsafe fn members(set: *const pg_sys::Bitmapset) -> Vec<u32> {
    // SAFETY: a set has `nwords` words.
    let words = unsafe { set.as_ref().map_or(&[][..], |set| set.words.as_slice(set.nwords as usize)) };
    let mut members = Vec::with_capacity(words.iter().map(|word| word.count_ones() as usize).sum());
    for (mut word, first) in words.iter().copied().zip((0..).step_by(pg_sys::bitmapword::BITS as usize)) {
        while word != 0 {
            members.push(first + word.trailing_zeros());
            word &= word - 1;
        }
    }
    members
}

impl Level {
    /// # Safety
    /// `root` is null or the planner's.
    pub(super) unsafe fn new(root: *mut PlannerInfo) -> Option<Self> {
        NonNull::new(root).map(Self)
    }

    pub(super) fn pointer(self) -> *mut PlannerInfo {
        self.0.as_ptr()
    }

    pub(super) fn fields<'a>(self) -> &'a PlannerInfo {
        // SAFETY: the type's invariant. No reference is held across a call that changes it.
        unsafe { self.0.as_ref() }
    }

    pub(super) fn query<'a>(self) -> &'a pg_sys::Query {
        // SAFETY: a level has a query.
        unsafe { &*self.fields().parse }
    }

    pub fn has_only_inner_joins(self) -> bool {
        self.fields().join_info_list.is_null()
    }

    /// One more than the highest number of a relation.
    pub fn size(self) -> u32 {
        self.fields().simple_rel_array_size as u32
    }

    pub fn rel(self, number: u32) -> Option<Rel> {
        // SAFETY: the array has that size, and holds null where a number is no scan's.
        unsafe { Rel::new(*list::array(self.fields().simple_rel_array, self.size() as i32).get(number as usize)?) }
    }

    /// The scans that its FROM names.
    pub fn rels(self) -> Vec<Rel> {
        let is_named = |rel: &Rel| rel.fields().reloptkind == RelOptKind::RELOPT_BASEREL;
        (1..self.size()).filter_map(|number| self.rel(number)).filter(is_named).collect()
    }

    /// The numbers of the scans in a relation.
    pub fn members(self, rel: Rel) -> Vec<u32> {
        self.scans_in(rel.fields().relids)
    }

    /// For a join of partitions, the numbers of their tables.
    pub fn whole_members(self, rel: Rel) -> Option<Vec<u32>> {
        (rel.fields().reloptkind == RelOptKind::RELOPT_OTHER_JOINREL)
            .then(|| self.scans_in(rel.fields().top_parent_relids))
    }

    /// Since version 16 a set also holds outer joins. It must be one of the planner's own.
    fn scans_in(self, set: pg_sys::Relids) -> Vec<u32> {
        // SAFETY: the callers' promise.
        let mut members = unsafe { members(set) };
        members.retain(|&number| self.rel(number).is_some());
        members
    }

    pub(super) fn entry<'a>(self, rel: Rel) -> &'a pg_sys::RangeTblEntry {
        // SAFETY: a scan's number is within the array, and has an entry.
        unsafe { &**self.fields().simple_rte_array.add(rel.number() as usize) }
    }

    pub fn scanned(self, rel: Rel) -> Scanned {
        let entry = self.entry(rel);
        let query = match entry.rtekind {
            _ if !rel.fields().lateral_relids.is_null() => None,
            RTEKind::RTE_RELATION if entry.tablesample.is_null() => {
                return Scanned::Table { id: entry.relid, with_children: entry.inh };
            }
            RTEKind::RTE_SUBQUERY if entry.inh => return Scanned::UnionAll,
            // SAFETY: it is null if the subquery was never planned.
            RTEKind::RTE_SUBQUERY => unsafe { Self::new(rel.fields().subroot) },
            RTEKind::RTE_VALUES | RTEKind::RTE_FUNCTION => return Scanned::List,
            RTEKind::RTE_CTE if !entry.self_reference => self.cte(entry),
            _ => None,
        };
        query.map_or(Scanned::Other, Scanned::Query)
    }

    /// Those that the planner has not ruled out.
    pub fn children(self, rel: Rel) -> Vec<Child> {
        if !self.entry(rel).inh {
            return Vec::new();
        }
        // SAFETY: a list of AppendRelInfos, whose translations are expressions or null.
        unsafe {
            let links = list::pointers::<pg_sys::AppendRelInfo>(self.fields().append_rel_list).map(|link| &*link);
            let child = |link: &pg_sys::AppendRelInfo| {
                let rel = self.rel(link.child_relid).filter(|rel| !rel.is_empty())?;
                let columns =
                    list::pointers::<pg_sys::Node>(link.translated_vars).map(|expr| Expr::new(expr)).collect();
                Some(Child { rel, columns })
            };
            links.filter(|link| link.parent_relid == rel.number()).filter_map(child).collect()
        }
    }

    /// Whether a unique index proves that the scan gives at most one row.
    pub fn is_key_lookup(self, rel: Rel) -> bool {
        // SAFETY: with no lists, the function tries the scan's own conditions.
        rel.rows() <= 1.0
            && unsafe {
                pg_sys::relation_has_unique_index_for(self.pointer(), rel.pointer(), null_mut(), null_mut(), null_mut())
            }
    }

    /// With the values that the planner estimates by: those of parameters and of stable functions.
    pub fn fold(self, expr: Expr) -> Expr {
        // SAFETY: the result of simplifying an expression is one.
        unsafe { Expr::new(pg_sys::estimate_expression_value(self.pointer(), expr.pointer())) }.unwrap_or(expr)
    }

    /// The planner's figure for conditions on a scan.
    pub fn selectivity(self, rel: Rel, conditions: &[Condition]) -> f64 {
        let (conditions, inner) = (Condition::list(conditions), pg_sys::JoinType::JOIN_INNER);
        // SAFETY: the conditions are this level's.
        unsafe { pg_sys::clauselist_selectivity(self.pointer(), conditions, rel.number() as i32, inner, null_mut()) }
    }
}

impl Rel {
    /// # Safety
    /// `rel` is null or the planner's.
    pub(super) unsafe fn new(rel: *mut RelOptInfo) -> Option<Self> {
        NonNull::new(rel).map(Self)
    }

    pub(super) fn pointer(self) -> *mut RelOptInfo {
        self.0.as_ptr()
    }

    pub(super) fn fields<'a>(self) -> &'a RelOptInfo {
        // SAFETY: the type's invariant. No reference is held across a call that changes it.
        unsafe { self.0.as_ref() }
    }

    /// A scan's place in the range table.
    pub fn number(self) -> u32 {
        self.fields().relid
    }

    pub fn rows(self) -> f64 {
        self.fields().rows
    }

    /// A scan's rows before its conditions.
    pub fn unfiltered_rows(self) -> f64 {
        self.fields().tuples
    }

    /// The planner has proved it empty.
    pub fn is_empty(self) -> bool {
        // SAFETY: a valid relation.
        unsafe { pg_sys::is_dummy_rel(self.pointer()) }
    }

    pub fn conditions(self) -> Vec<Condition> {
        // SAFETY: a list of conditions.
        unsafe { Condition::all(self.fields().baserestrictinfo) }
    }
}

impl Condition {
    /// # Safety
    /// `conditions` is a list of RestrictInfos.
    pub(super) unsafe fn all(conditions: *const pg_sys::List) -> Vec<Self> {
        // SAFETY: the caller's promise.
        let all = unsafe { list::pointers(conditions) }.filter_map(NonNull::new).map(Self);
        // The planner checks one without columns once, and takes it to pass.
        all.filter(|condition| !condition.fields().pseudoconstant).collect()
    }

    fn list(conditions: &[Self]) -> *mut pg_sys::List {
        list::of(conditions.iter().map(|condition| condition.pointer()))
    }

    pub(super) fn pointer(self) -> *mut RestrictInfo {
        self.0.as_ptr()
    }

    fn fields<'a>(self) -> &'a RestrictInfo {
        // SAFETY: the type's invariant.
        unsafe { self.0.as_ref() }
    }

    pub fn expr(self) -> Expr {
        // SAFETY: a condition holds an expression.
        unsafe { Expr::new(self.fields().clause) }.expect("a condition has a clause")
    }

    /// The scans beside `rel` that it uses.
    pub fn partners(self, level: Level, rel: Rel) -> Vec<u32> {
        let mut scans = level.scans_in(self.fields().clause_relids);
        scans.retain(|&number| number != rel.number());
        scans
    }

    /// The planner's selectivity. Of a join that it has yet to size, that is the least of its scans' figures, each
    /// for a look-up by the others' values.
    pub fn planner_share(self, level: Level) -> f64 {
        let own = self.fields();
        if (0.0..=1.0).contains(&own.norm_selec) {
            return own.norm_selec;
        }
        // SAFETY: the call that sizes a parameterised scan. The bare clause has nowhere to cache the figure.
        let as_lookup = |scan: u32| unsafe {
            let inner = pg_sys::JoinType::JOIN_INNER;
            pg_sys::clause_selectivity(level.pointer(), own.clause.cast(), scan as i32, inner, null_mut())
        };
        level
            .scans_in(own.clause_relids)
            .into_iter()
            .map(as_lookup)
            .reduce(f64::min)
            .unwrap_or(pg_sys::DEFAULT_INEQ_SEL)
    }
}

impl Joining {
    /// # Safety
    /// The arguments are those of the join hook.
    pub(super) unsafe fn new(
        rel: *mut RelOptInfo,
        outer: *mut RelOptInfo,
        inner: *mut RelOptInfo,
        extra: &pg_sys::JoinPathExtraData,
    ) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe {
            let special = extra.sjinfo.as_ref()?;
            let is_swapped = !pg_sys::bms_is_subset(special.min_righthand, (*inner).relids);
            let (outer, inner) = if is_swapped { (inner, outer) } else { (outer, inner) };
            Some(Self {
                rel: Rel::new(rel)?,
                outer: Rel::new(outer)?,
                inner: Rel::new(inner)?,
                kind: compat::join_kind(special.jointype).0,
                conditions: extra.restrictlist,
                special: extra.sjinfo,
            })
        }
    }

    /// Those that decide which rows match, and those that filter the result of an outer join.
    pub fn conditions(&self) -> (Vec<Condition>, Vec<Condition>) {
        let is_outer = matches!(self.kind, JoinKind::Left | JoinKind::Anti | JoinKind::Full);
        // SAFETY: a list of conditions, and C's `RINFO_IS_PUSHED_DOWN`.
        unsafe {
            Condition::all(self.conditions).into_iter().partition(|condition| {
                let own = condition.fields();
                !is_outer
                    || (!own.is_pushed_down && pg_sys::bms_is_subset(own.required_relids, self.rel.fields().relids))
            })
        }
    }

    /// The planner's figure for some of its conditions.
    pub fn selectivity(&self, level: Level, conditions: &[Condition]) -> f64 {
        // SAFETY: the call that `calc_joinrel_size_estimate` makes.
        unsafe {
            let kind = (*self.special).jointype;
            pg_sys::clauselist_selectivity(level.pointer(), Condition::list(conditions), 0, kind, self.special)
        }
    }
}
