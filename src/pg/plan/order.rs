//! The order of a node's rows, and the nodes that depend on it or on earlier rounds.

use cardest_core::data::predicate::Comparison;
use cardest_core::data::shapes::Direction;
use pgrx::pg_sys::{self, NodeTag, Oid};

use super::{INDEX, JoinKind, OUTER, Operation, Plan, Step};
use crate::pg::expr::{Expr, Shape};
use crate::pg::relation::Relation;
use crate::pg::{check_interrupts, datum, list};

/// The bits of `pg_index.indoption`.
const DESCENDING: i16 = 1;
const NULLS_FIRST: i16 = 2;

/// One of a node's output columns, in its type's own order.
#[derive(Clone, Copy)]
pub struct Ordered {
    pub column: i16,
    pub direction: Direction,
}

/// Its columns are the child's.
pub struct Window {
    pub partition: Vec<i16>,
    pub order: Vec<i16>,
    pub frame: Frame,
    /// What the node's rows all pass, in terms of its own output columns.
    pub run_conditions: Vec<Expr>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Frame {
    Partition,
    UpToLastPeer,
    Other,
}

pub enum Recursive {
    Union { work_table: u32, keeps_repeats: bool },
    WorkTable(u32),
}

impl Plan {
    /// The leading keys by which its rows are sorted, as far as it gives their columns. A key that is the same in
    /// all rows may be left out.
    pub fn order(self) -> Vec<Ordered> {
        check_interrupts();
        // SAFETY: each arm reads the struct that its tag names, whose arrays have `numCols` elements.
        unsafe {
            macro_rules! sorted {
                ($node:ty) => {{
                    let node = self.fields::<$node>();
                    let (columns, operators) =
                        (list::array(node.sortColIdx, node.numCols), list::array(node.sortOperators, node.numCols));
                    self.sorted_by(columns, operators, list::array(node.nullsFirst, node.numCols))
                }};
            }
            match self.base().type_ {
                NodeTag::T_Sort | NodeTag::T_IncrementalSort => sorted!(pg_sys::Sort),
                NodeTag::T_MergeAppend => sorted!(pg_sys::MergeAppend),
                NodeTag::T_GatherMerge => sorted!(pg_sys::GatherMerge),
                NodeTag::T_IndexScan => {
                    let node = self.fields::<pg_sys::IndexScan>();
                    self.index_order(node.indexid, node.indexorderdir, &Expr::all(node.indexqual))
                }
                NodeTag::T_IndexOnlyScan => {
                    let node = self.fields::<pg_sys::IndexOnlyScan>();
                    self.index_order(node.indexid, node.indexorderdir, &Expr::all(node.indexqual))
                }
                _ => self.inherited_order(),
            }
        }
    }

    fn sorted_by(self, columns: &[i16], operators: &[Oid], nulls_first: &[bool]) -> Vec<Ordered> {
        let key = |((&column, &operator), &nulls_first): ((&i16, &Oid), &bool)| {
            let is_descending = datum::comparison(operator, self.target(column)?.type_id())? == Comparison::Greater;
            Some(Ordered { column, direction: Direction { is_descending, nulls_first } })
        };
        columns.iter().zip(operators).zip(nulls_first).map_while(key).collect()
    }

    fn inherited_order(self) -> Vec<Ordered> {
        let keeps_order = match self.step() {
            Step::Join(join) => self.operation() != Operation::HashJoin && !join.swapped && join.kind != JoinKind::Full,
            Step::Group { key_sets, .. } => {
                key_sets.len() == 1
                    && matches!(self.operation(), Operation::GroupAggregate | Operation::Group | Operation::Unique)
            }
            Step::Unchanged | Step::Subquery { .. } | Step::Result(_) | Step::Limit { .. } | Step::Window { .. } => {
                true
            }
            _ => false,
        };
        let Some(child) = self.children().first().copied().filter(|_| keeps_order) else { return Vec::new() };
        let relation = self.relation().unwrap_or(OUTER);
        child
            .order()
            .into_iter()
            .map_while(|key| Some(Ordered { column: self.column_for(relation, key.column)?, ..key }))
            .collect()
    }

    /// The output column that is just this column of what the node reads.
    fn column_for(self, relation: i32, column: i16) -> Option<i16> {
        let is_it = |target: &Expr| matches!(target.shape(), Shape::Var { relation: own, column: number } if (own, number) == (relation, column));
        self.targets().iter().position(is_it).map(|place| place as i16 + 1)
    }

    fn index_order(self, index: Oid, direction: pg_sys::ScanDirection::Type, conditions: &[Expr]) -> Vec<Ordered> {
        let Some(index) = Relation::open(index) else { return Vec::new() };
        let is_pinned = |place: i16| {
            conditions.iter().any(|condition| {
                matches!(condition.shape(), Shape::Operator(operator)
                    if operator.left.columns().iter().any(|id| id.number == i32::from(place))
                        && datum::comparison(operator.id, operator.left.type_id()) == Some(Comparison::Equal))
            })
        };
        let is_backward = direction == pg_sys::ScanDirection::BackwardScanDirection;
        // SAFETY: the relation is an open index, whose arrays have an element for each key column.
        unsafe {
            let entry = &*index.pointer();
            let keys = if (*entry.rd_rel).relam == pg_sys::BTREE_AM_OID { (*entry.rd_index).indnkeyatts } else { 0 };
            let key = |place: i16| {
                let at = place as usize - 1;
                let column = match self.operation() {
                    Operation::IndexOnlyScan => self.column_for(INDEX, place)?,
                    _ => {
                        let number = *(&raw const (*entry.rd_index).indkey.values).cast::<i16>().add(at);
                        self.column_for(self.relation().filter(|_| number > 0)?, number)?
                    }
                };
                let (target, options) = (self.target(column)?, *entry.rd_indoption.add(at));
                let own = pg_sys::lookup_type_cache(
                    datum::base_type(target.type_id()),
                    pg_sys::TYPECACHE_BTREE_OPFAMILY as i32,
                );
                let is_natural = (*own).btree_opf == *entry.rd_opfamily.add(at)
                    && target.collation() == *entry.rd_indcollation.add(at);
                is_natural.then_some(Ordered {
                    column,
                    direction: Direction {
                        is_descending: (options & DESCENDING != 0) != is_backward,
                        nulls_first: (options & NULLS_FIRST != 0) != is_backward,
                    },
                })
            };
            (1..=keys).filter(|&place| !is_pinned(place)).map_while(key).collect()
        }
    }

    /// For FETCH FIRST ... WITH TIES, the child's columns on which rows tie.
    pub fn tie_columns(self) -> Option<Vec<i16>> {
        // SAFETY: the tag names the struct, whose array has `uniqNumCols` elements.
        unsafe {
            let node = (self.base().type_ == NodeTag::T_Limit).then(|| self.fields::<pg_sys::Limit>())?;
            (node.limitOption == pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES)
                .then(|| list::array(node.uniqColIdx, node.uniqNumCols).to_vec())
        }
    }

    pub fn window(self) -> Option<Window> {
        // SAFETY: the tag names the struct, whose arrays have the lengths that it gives.
        unsafe {
            let node = (self.base().type_ == NodeTag::T_WindowAgg).then(|| self.fields::<pg_sys::WindowAgg>())?;
            let has = |options: u32| node.frameOptions as u32 & options != 0;
            let to_last_peer = has(pg_sys::FRAMEOPTION_END_CURRENT_ROW) && !has(pg_sys::FRAMEOPTION_ROWS);
            let frame = match has(pg_sys::FRAMEOPTION_START_UNBOUNDED_PRECEDING) && !has(pg_sys::FRAMEOPTION_EXCLUSION)
            {
                true if has(pg_sys::FRAMEOPTION_END_UNBOUNDED_FOLLOWING) || (to_last_peer && node.ordNumCols == 0) => {
                    Frame::Partition
                }
                true if to_last_peer => Frame::UpToLastPeer,
                _ => Frame::Other,
            };
            Some(Window {
                partition: list::array(node.partColIdx, node.partNumCols).to_vec(),
                order: list::array(node.ordColIdx, node.ordNumCols).to_vec(),
                frame,
                // A lower window passes its rows on, and the top one checks its conditions.
                run_conditions: if node.topWindow { Expr::all(node.runCondition) } else { Vec::new() },
            })
        }
    }

    pub fn recursive(self) -> Option<Recursive> {
        // SAFETY: each arm reads the struct that its tag names.
        unsafe {
            match self.base().type_ {
                NodeTag::T_RecursiveUnion => {
                    let node = self.fields::<pg_sys::RecursiveUnion>();
                    Some(Recursive::Union { work_table: node.wtParam as u32, keeps_repeats: node.numCols == 0 })
                }
                NodeTag::T_WorkTableScan => {
                    Some(Recursive::WorkTable(self.fields::<pg_sys::WorkTableScan>().wtParam as u32))
                }
                _ => None,
            }
        }
    }
}
