//! A safe view of plan nodes.

mod operation;
mod order;

use std::ptr::NonNull;

use pgrx::pg_sys::{self, AggStrategy, NodeTag, Oid, SetOpCmd};

use super::expr::Expr;
use super::{compat, list};
use cardest_core::data::tree::SetKind;
pub use operation::Operation;
pub use order::{Frame, Recursive, Window};

/// The relation numbers by which a plan's expressions refer to a child's output, or an index's.
pub const OUTER: i32 = pg_sys::OUTER_VAR;
pub const INNER: i32 = pg_sys::INNER_VAR;
pub const INDEX: i32 = pg_sys::INDEX_VAR;

/// Always points to a valid node of a finished plan.
#[derive(Clone, Copy)]
pub struct Plan(NonNull<pg_sys::Plan>);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    Semi,
    Anti,
}

pub struct Join {
    pub kind: JoinKind,
    /// The outer child is the side that may be padded or is only looked into.
    pub swapped: bool,
    pub conditions: Vec<Expr>,
    /// Values of the outer row that the inner child reads.
    pub parameters: Vec<(i32, Expr)>,
    /// The inner child has at most one match, so it need not be read past that.
    pub inner_unique: bool,
    pub is_merge: bool,
}

pub enum Step {
    /// `conditions` are those that the index or the foreign server checks.
    Scan {
        relation: i32,
        conditions: Vec<Expr>,
        index: Option<Oid>,
    },
    BitmapIndex {
        relation: i32,
        conditions: Vec<Expr>,
    },
    BitmapCombination(Vec<Plan>),
    Subquery {
        plan: Plan,
    },
    Cte {
        subplan: i32,
    },
    Values {
        rows: Vec<Vec<Expr>>,
    },
    Join(Join),
    Append(Vec<Plan>),
    /// A projection, or one row from nothing, under a condition that is checked once.
    Result(Vec<Expr>),
    /// `key_sets` are columns of the child. `groups` is the planner's count before HAVING.
    Group {
        key_sets: Vec<Vec<i16>>,
        groups: Option<f64>,
        combines: bool,
    },
    SetOperation {
        kind: SetKind,
        all: bool,
        columns: usize,
        flag: Option<i16>,
    },
    Limit {
        offset: Option<Expr>,
        count: Option<Expr>,
    },
    Gather {
        workers: i32,
    },
    Window {
        stops_early: bool,
    },
    SetReturning,
    /// The child's rows as they are.
    Unchanged,
    /// What the models know nothing of, named for a note.
    Unknown {
        what: &'static str,
        children: Vec<Plan>,
    },
}

impl Plan {
    /// # Safety
    /// `node` is null or a node of a finished plan in the current call's memory.
    pub(super) unsafe fn new(node: *mut pg_sys::Plan) -> Option<Self> {
        NonNull::new(node).map(Self)
    }

    fn base(&self) -> &pg_sys::Plan {
        // SAFETY: the type's invariant.
        unsafe { self.0.as_ref() }
    }

    /// # Safety
    /// `T` is the struct that the node's tag names, or one that it starts with.
    unsafe fn fields<'a, T>(self) -> &'a T {
        // SAFETY: the caller's promise.
        unsafe { self.0.cast().as_ref() }
    }

    pub fn id(self) -> i32 {
        self.base().plan_node_id
    }

    pub fn rows(self) -> f64 {
        self.base().plan_rows
    }

    pub fn is_parallel_aware(self) -> bool {
        self.base().parallel_aware
    }

    pub fn outer(self) -> Option<Self> {
        // SAFETY: a child of a valid node.
        unsafe { Self::new(self.base().lefttree) }
    }

    pub fn inner(self) -> Option<Self> {
        // SAFETY: a child of a valid node.
        unsafe { Self::new(self.base().righttree) }
    }

    /// Without the subplans.
    pub fn children(self) -> Vec<Self> {
        match self.step() {
            Step::Append(children) | Step::BitmapCombination(children) | Step::Unknown { children, .. } => children,
            Step::Subquery { plan, .. } => vec![plan],
            _ => self.outer().into_iter().chain(self.inner()).collect(),
        }
    }

    pub fn filters(self) -> Vec<Expr> {
        // SAFETY: a list of expressions.
        unsafe { Expr::all(self.base().qual) }
    }

    pub fn init_plans(self) -> Vec<Expr> {
        // SAFETY: a list of SubPlan expressions.
        unsafe { Expr::all(self.base().initPlan) }
    }

    pub fn targets(self) -> Vec<Expr> {
        (1..).map_while(|column| self.target(column)).collect()
    }

    /// An output column, numbered from 1.
    pub fn target(self, column: i16) -> Option<Expr> {
        // SAFETY: a list of target entries.
        unsafe { nth_target(self.base().targetlist, column) }
    }

    /// What a reference to `INDEX` stands for.
    pub fn index_target(self, column: i16) -> Option<Expr> {
        // SAFETY: each arm reads the struct that its tag names.
        unsafe {
            match self.base().type_ {
                NodeTag::T_IndexOnlyScan => nth_target(self.fields::<pg_sys::IndexOnlyScan>().indextlist, column),
                NodeTag::T_ForeignScan => nth_target(self.fields::<pg_sys::ForeignScan>().fdw_scan_tlist, column),
                _ => None,
            }
        }
    }

    /// The name and arguments of the one function of PostgreSQL's own whose rows it gives, as they are.
    pub fn scanned_function(self) -> Option<(String, Vec<Expr>)> {
        // SAFETY: each struct is read after a check of its tag, and the list holds what its field says.
        unsafe {
            let node = (self.base().type_ == NodeTag::T_FunctionScan).then(|| self.fields::<pg_sys::FunctionScan>())?;
            let mut functions = list::pointers::<pg_sys::RangeTblFunction>(node.functions);
            let only = &*functions.next().filter(|_| functions.len() == 0 && !node.funcordinality)?;
            let call = Expr::new(only.funcexpr).filter(|_| only.funccolcount == 1)?.call()?;
            Some((call.builtin_name()?, call.arguments))
        }
    }

    /// The range table entry that the node scans, if it is a scan.
    pub fn relation(self) -> Option<i32> {
        let is_scan = self.operation().is_scan();
        // SAFETY: every scan starts with this struct.
        is_scan.then(|| unsafe { self.fields::<pg_sys::Scan>().scanrelid as i32 }).filter(|relation| *relation > 0)
    }

    pub fn step(self) -> Step {
        let relation = self.relation().unwrap_or(0);
        let unknown = |what| Step::Unknown { what, children: self.outer().into_iter().chain(self.inner()).collect() };
        // SAFETY: each arm reads the struct that its tag names, and each list holds what its field says.
        unsafe {
            let plans = |plans| list::pointers(plans).filter_map(|plan| Self::new(plan)).collect::<Vec<_>>();
            let scan = |conditions, index| Step::Scan { relation, conditions: Expr::all(conditions), index };
            let group = |columns, count| Step::Group {
                key_sets: vec![list::array(columns, count).to_vec()],
                groups: None,
                combines: false,
            };
            match self.base().type_ {
                NodeTag::T_SeqScan => scan(std::ptr::null_mut(), None),
                NodeTag::T_IndexScan => scan(
                    self.fields::<pg_sys::IndexScan>().indexqualorig,
                    Some(self.fields::<pg_sys::IndexScan>().indexid),
                ),
                NodeTag::T_IndexOnlyScan => scan(
                    self.fields::<pg_sys::IndexOnlyScan>().recheckqual,
                    Some(self.fields::<pg_sys::IndexOnlyScan>().indexid),
                ),
                NodeTag::T_BitmapHeapScan => scan(self.fields::<pg_sys::BitmapHeapScan>().bitmapqualorig, None),
                NodeTag::T_ForeignScan if relation > 0 => {
                    scan(self.fields::<pg_sys::ForeignScan>().fdw_recheck_quals, None)
                }
                NodeTag::T_BitmapIndexScan => Step::BitmapIndex {
                    relation,
                    conditions: Expr::all(self.fields::<pg_sys::BitmapIndexScan>().indexqualorig),
                },
                NodeTag::T_BitmapAnd => Step::BitmapCombination(plans(self.fields::<pg_sys::BitmapAnd>().bitmapplans)),
                NodeTag::T_BitmapOr => Step::BitmapCombination(plans(self.fields::<pg_sys::BitmapOr>().bitmapplans)),
                NodeTag::T_SubqueryScan => Self::new(self.fields::<pg_sys::SubqueryScan>().subplan)
                    .map_or(Step::Unchanged, |plan| Step::Subquery { plan }),
                NodeTag::T_CteScan => Step::Cte { subplan: self.fields::<pg_sys::CteScan>().ctePlanId },
                NodeTag::T_ValuesScan => {
                    let rows = list::pointers(self.fields::<pg_sys::ValuesScan>().values_lists);
                    Step::Values { rows: rows.map(|row| Expr::all(row)).collect() }
                }
                NodeTag::T_NestLoop | NodeTag::T_HashJoin | NodeTag::T_MergeJoin => Step::Join(self.join()),
                NodeTag::T_Append => Step::Append(plans(self.fields::<pg_sys::Append>().appendplans)),
                NodeTag::T_MergeAppend => Step::Append(plans(self.fields::<pg_sys::MergeAppend>().mergeplans)),
                NodeTag::T_Result => Step::Result(Expr::all(self.fields::<pg_sys::Result>().resconstantqual.cast())),
                NodeTag::T_Agg => aggregate(self.fields()),
                NodeTag::T_Group => {
                    group(self.fields::<pg_sys::Group>().grpColIdx, self.fields::<pg_sys::Group>().numCols)
                }
                NodeTag::T_Unique => {
                    group(self.fields::<pg_sys::Unique>().uniqColIdx, self.fields::<pg_sys::Unique>().numCols)
                }
                NodeTag::T_SetOp => {
                    let node = self.fields::<pg_sys::SetOp>();
                    let intersects =
                        [SetOpCmd::SETOPCMD_INTERSECT, SetOpCmd::SETOPCMD_INTERSECT_ALL].contains(&node.cmd);
                    let all = [SetOpCmd::SETOPCMD_INTERSECT_ALL, SetOpCmd::SETOPCMD_EXCEPT_ALL].contains(&node.cmd);
                    let kind = if intersects { SetKind::Intersect } else { SetKind::Except };
                    Step::SetOperation {
                        kind,
                        all,
                        columns: node.numCols as usize,
                        flag: compat::set_operation_flag(node),
                    }
                }
                NodeTag::T_Limit => {
                    let node = self.fields::<pg_sys::Limit>();
                    Step::Limit { offset: Expr::new(node.limitOffset), count: Expr::new(node.limitCount) }
                }
                NodeTag::T_Gather => {
                    let node = self.fields::<pg_sys::Gather>();
                    Step::Gather { workers: if node.single_copy { 0 } else { node.num_workers } }
                }
                NodeTag::T_GatherMerge => Step::Gather { workers: self.fields::<pg_sys::GatherMerge>().num_workers },
                NodeTag::T_WindowAgg => {
                    Step::Window { stops_early: !self.fields::<pg_sys::WindowAgg>().runCondition.is_null() }
                }
                NodeTag::T_ProjectSet => Step::SetReturning,
                NodeTag::T_Sort
                | NodeTag::T_IncrementalSort
                | NodeTag::T_Material
                | NodeTag::T_Memoize
                | NodeTag::T_Hash
                | NodeTag::T_LockRows => Step::Unchanged,
                NodeTag::T_RecursiveUnion | NodeTag::T_WorkTableScan => unknown("a recursive query"),
                NodeTag::T_FunctionScan | NodeTag::T_TableFuncScan => unknown("a function in FROM"),
                NodeTag::T_SampleScan => unknown("TABLESAMPLE"),
                NodeTag::T_TidScan | NodeTag::T_TidRangeScan => unknown("a scan by ctid"),
                NodeTag::T_ForeignScan => unknown("work done on a foreign server"),
                NodeTag::T_ModifyTable => unknown("a statement that writes"),
                NodeTag::T_CustomScan => Step::Unknown {
                    what: "a custom scan",
                    children: plans(self.fields::<pg_sys::CustomScan>().custom_plans),
                },
                _ => unknown("a kind of plan node that it does not know"),
            }
        }
    }

    /// # Safety
    /// The node is one of the three joins.
    unsafe fn join(self) -> Join {
        // SAFETY: the caller's promise, and each arm reads the struct that its tag names.
        unsafe {
            let node = self.fields::<pg_sys::Join>();
            let (kind, swapped) = compat::join_kind(node.jointype);
            let is_merge = self.base().type_ == NodeTag::T_MergeJoin;
            let mut join = Join {
                kind,
                swapped,
                conditions: Expr::all(node.joinqual),
                parameters: Vec::new(),
                inner_unique: node.inner_unique,
                is_merge,
            };
            match self.base().type_ {
                NodeTag::T_HashJoin => join.conditions.extend(Expr::all(self.fields::<pg_sys::HashJoin>().hashclauses)),
                NodeTag::T_MergeJoin => {
                    join.conditions.extend(Expr::all(self.fields::<pg_sys::MergeJoin>().mergeclauses))
                }
                _ => {
                    let parameters =
                        list::pointers::<pg_sys::NestLoopParam>(self.fields::<pg_sys::NestLoop>().nestParams);
                    join.parameters
                        .extend(parameters.filter_map(|each| Some(((*each).paramno, Expr::new((*each).paramval)?))));
                }
            }
            join
        }
    }

    /// The node's name as EXPLAIN gives it, without the table.
    pub fn name(self) -> String {
        let mut name = self.operation().name().to_owned();
        match self.step() {
            Step::Join(Join { kind, swapped, .. }) if kind != JoinKind::Inner => {
                let words = match (kind, swapped) {
                    (JoinKind::Left, false) => "Left",
                    (JoinKind::Left, true) => "Right",
                    (JoinKind::Semi, false) => "Semi",
                    (JoinKind::Semi, true) => "Right Semi",
                    (JoinKind::Anti, false) => "Anti",
                    (JoinKind::Anti, true) => "Right Anti",
                    _ => "Full",
                };
                name = format!("{} {words} Join", name.trim_end_matches(" Join"));
            }
            Step::SetOperation { kind, all, .. } => {
                name += if kind == SetKind::Intersect { " Intersect" } else { " Except" };
                name += if all { " All" } else { "" };
            }
            Step::Group { combines: true, .. } => name.insert_str(0, "Finalize "),
            // SAFETY: only an Agg counts its groups.
            Step::Group { groups: Some(_), .. }
                if unsafe { self.fields::<pg_sys::Agg>() }.aggsplit & pg_sys::AGGSPLITOP_SKIPFINAL != 0 =>
            {
                name.insert_str(0, "Partial ");
            }
            _ => {}
        }
        if self.is_parallel_aware() { format!("Parallel {name}") } else { name }
    }

    pub fn operation(self) -> Operation {
        // SAFETY: each arm reads the struct that its tag names.
        unsafe {
            match self.base().type_ {
                NodeTag::T_Agg => match self.fields::<pg_sys::Agg>().aggstrategy {
                    AggStrategy::AGG_SORTED => Operation::GroupAggregate,
                    AggStrategy::AGG_HASHED => Operation::HashAggregate,
                    AggStrategy::AGG_MIXED => Operation::MixedAggregate,
                    _ => Operation::Aggregate,
                },
                NodeTag::T_SetOp if self.fields::<pg_sys::SetOp>().strategy == pg_sys::SetOpStrategy::SETOP_HASHED => {
                    Operation::HashSetOp
                }
                tag => Operation::of(tag),
            }
        }
    }
}

/// # Safety
/// `targets` is a list of target entries.
unsafe fn nth_target(targets: *const pg_sys::List, column: i16) -> Option<Expr> {
    // SAFETY: the caller's promise.
    unsafe { Expr::new((*list::pointers::<pg_sys::TargetEntry>(targets).nth(usize::try_from(column - 1).ok()?)?).expr) }
}

/// # Safety
/// `node` is a valid Agg.
unsafe fn aggregate(node: &pg_sys::Agg) -> Step {
    let (mut key_sets, mut groups) = (Vec::new(), 0.0);
    // SAFETY: the chain holds more Aggs, and each grouping set lists a prefix of its Agg's columns.
    unsafe {
        for phase in std::iter::once(node).chain(list::pointers::<pg_sys::Agg>(node.chain).map(|phase| &*phase)) {
            let columns = list::array(phase.grpColIdx, phase.numCols);
            let lengths = list::pointers::<pg_sys::List>(phase.groupingSets).map(|set| list::integers(set).len());
            let lengths: Vec<usize> =
                if phase.groupingSets.is_null() { vec![columns.len()] } else { lengths.collect() };
            key_sets.extend(lengths.into_iter().map(|length| columns.iter().take(length).copied().collect()));
            groups += phase.numGroups as f64;
        }
    }
    // A grouping whose keys are all constants has none left, but still gives no row from no rows.
    if node.aggstrategy != AggStrategy::AGG_PLAIN && node.groupingSets.is_null() && node.numCols == 0 {
        key_sets = vec![vec![0]];
    }
    Step::Group { key_sets, groups: Some(groups.max(1.0)), combines: node.aggsplit & pg_sys::AGGSPLITOP_COMBINE != 0 }
}
