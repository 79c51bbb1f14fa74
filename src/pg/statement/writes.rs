//! A statement that writes or locks rows, as the SELECT of those rows.
//!
//! The change is made after rewriting, so views, rules and row security have had their say. The range table keeps
//! the privileges that the statement needs, and the plan is checked for those.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, CTEMaterialize, CmdType, Node, NodeTag, Oid, Query, RangeTblEntry, TargetEntry};

use super::nodes::{self, cast, copy};
use super::{merge, version};
use crate::pg::expr::Expr;
use crate::pg::list;

/// What an UPDATE or DELETE with a join gives for a row that has several partners.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Partners {
    /// A row for each, as its own plan does.
    Each,
    /// One row, as it touches the row once.
    Once,
}

/// Returns whether there was anything to change.
///
/// # Safety
/// `query` is a rewritten SELECT, INSERT, UPDATE, DELETE or MERGE.
pub unsafe fn as_select(query: *mut Query, partners: Partners) -> bool {
    // SAFETY: the caller's promise. Only the top level and its CTEs can write.
    unsafe {
        let mut is_changed = (*query).commandType != CmdType::CMD_SELECT;
        if is_changed {
            let outputs = fetched_columns(&mut *query);
            select(&mut *query, outputs, partners);
        }
        nodes::walk(query, &mut |node, _| {
            if let Some(cte) = cast::<pg_sys::CommonTableExpr>(node, NodeTag::T_CommonTableExpr) {
                let own = &mut *cte.ctequery.cast::<Query>();
                if own.commandType != CmdType::CMD_SELECT || !own.rowMarks.is_null() {
                    cte.ctematerialized = CTEMaterialize::CTEMaterializeAlways;
                    is_changed = true;
                }
                if own.commandType != CmdType::CMD_SELECT {
                    let outputs = returned_columns(own);
                    select(own, outputs, Partners::Each);
                }
            } else if let Some(level) = cast::<Query>(node, NodeTag::T_Query) {
                // `hasForUpdate` stays, and keeps the subquery apart in the plan as it would be.
                is_changed |= !std::mem::take(&mut level.rowMarks).is_null();
                level.hasModifyingCTE = false;
            }
        });
        is_changed
    }
}

pub unsafe fn entry(query: &Query, relation: i32) -> *mut RangeTblEntry {
    // SAFETY: a list of entries.
    unsafe { list::pointers(query.rtable).nth(relation as usize - 1).expect("the relation is in the range table") }
}

/// The `ctid` of a table. To ask for it rules out an index-only scan, as writing does.
pub unsafe fn row_address(query: &Query, relation: i32) -> Option<Expr> {
    // SAFETY: a valid entry.
    let entry = unsafe { &*entry(query, relation) };
    let is_stored = entry.rtekind == pg_sys::RTEKind::RTE_RELATION
        && [pg_sys::RELKIND_RELATION, pg_sys::RELKIND_PARTITIONED_TABLE].contains(&(entry.relkind as u8));
    let column = pg_sys::SelfItemPointerAttributeNumber as i16;
    is_stored.then(|| Expr::var(relation, column, pg_sys::TIDOID, -1, Oid::INVALID))
}

/// By column number.
unsafe fn assignments(targets: *mut pg_sys::List) -> Vec<(i16, Expr)> {
    // SAFETY: a list of target entries.
    unsafe {
        let assigned = list::pointers::<TargetEntry>(targets).map(|target| &*target).filter(|target| !target.resjunk);
        assigned.filter_map(|target| Some((target.resno, Expr::new(target.expr)?))).collect()
    }
}

unsafe fn has_subquery(expr: Expr) -> bool {
    // SAFETY: the node is an expression.
    unsafe { pg_sys::checkExprHasSubLink(expr.pointer()) }
}

unsafe fn null_like(node: *mut Node) -> *mut Node {
    // SAFETY: the node is an expression.
    unsafe {
        pg_sys::makeNullConst(pg_sys::exprType(node), pg_sys::exprTypmod(node), pg_sys::exprCollation(node)).cast()
    }
}

/// Outputs that give the SELECT the statement's own plan: the columns that it reads, and its subqueries.
unsafe fn fetched_columns(query: &mut Query) -> Vec<Expr> {
    // SAFETY: the query writes, so it has a target.
    unsafe {
        let mut outputs = match query.commandType {
            CmdType::CMD_MERGE => return merge::as_join(query),
            CmdType::CMD_INSERT => Vec::new(),
            _ => Vec::from_iter(row_address(query, query.resultRelation)),
        };
        for (_, value) in assignments(query.targetList) {
            let is_work = has_subquery(value) && !value.is_volatile();
            if is_work || pg_sys::expression_returns_set(value.pointer()) {
                outputs.push(value);
            } else {
                outputs.extend(value.vars());
            }
        }
        outputs
    }
}

/// RETURNING's columns. What only the write itself could tell, such as a new serial number, is NULL.
unsafe fn returned_columns(query: &mut Query) -> Vec<Expr> {
    // SAFETY: the query writes, so it has a target.
    unsafe {
        let (command, target) = (query.commandType, query.resultRelation);
        let is_scanned = [CmdType::CMD_UPDATE, CmdType::CMD_DELETE].contains(&command)
            && (*entry(query, target)).relkind as u8 != pg_sys::RELKIND_VIEW;
        let assigned = if command == CmdType::CMD_MERGE {
            merge::as_join(query);
            Vec::new()
        } else {
            assignments(query.targetList)
        };
        let unknown = |expr: Expr| Expr::new(null_like(expr.pointer()));
        let new_value = &mut |part: Expr| {
            if version::needs_write((*part.pointer()).type_) {
                return unknown(part);
            }
            let number = part.column().filter(|id| id.source == target as u32)?.number as i16;
            match assigned.iter().find(|(column, _)| *column == number) {
                Some(&(_, value)) if value.is_self_contained() && !has_subquery(value) => {
                    Expr::new(copy(value.pointer()))
                }
                None if is_scanned => Some(part.as_var(target, number)),
                _ => unknown(part),
            }
        };
        let returned = |(_, expr): (i16, Expr)| match has_subquery(expr) || expr.is_volatile() {
            true => unknown(expr),
            false => Some(expr.rewrite(new_value)),
        };
        assignments(query.returningList).into_iter().filter_map(returned).collect()
    }
}

unsafe fn select(query: &mut Query, outputs: Vec<Expr>, partners: Partners) {
    // SAFETY: the outputs are expressions on the query's range table.
    unsafe {
        let (command, target) = (query.commandType, query.resultRelation);
        (query.commandType, query.resultRelation, query.queryId) = (CmdType::CMD_SELECT, 0, 0);
        (query.returningList, query.withCheckOptions, query.onConflict) = (null_mut(), null_mut(), null_mut());
        let as_target =
            |(output, number): (Expr, i16)| pg_sys::makeTargetEntry(output.pointer().cast(), number, null_mut(), false);
        query.targetList = list::of(outputs.into_iter().zip(1..).map(as_target));
        match command {
            CmdType::CMD_INSERT => list::pointers(query.rtable).for_each(|source| drop_volatile_values(source)),
            CmdType::CMD_UPDATE | CmdType::CMD_DELETE if partners == Partners::Once => as_semi_join(query, target),
            _ => {}
        }
    }
}

/// The values that an INSERT would store do not change its count, and `nextval` may not run.
unsafe fn drop_volatile_values(source: *mut RangeTblEntry) {
    // SAFETY: the fields that an entry's kind does not use are null.
    unsafe {
        let harmless = |value: *mut Node| {
            let is_dropped = pg_sys::contain_volatile_functions(value) && !pg_sys::expression_returns_set(value);
            if is_dropped { null_like(value) } else { value }
        };
        let rows = list::pointers::<pg_sys::List>((*source).values_lists);
        (*source).values_lists = list::of(rows.map(|row| list::of(list::pointers(row).map(harmless))));
        let targets = (*source).subquery.as_ref().map_or(null_mut(), |subquery| subquery.targetList);
        for target in list::pointers::<TargetEntry>(targets).filter(|&target| (*target).ressortgroupref == 0) {
            (*target).expr = harmless((*target).expr.cast()).cast();
        }
    }
}

/// `FROM target, others WHERE c` becomes `FROM target WHERE EXISTS (SELECT FROM others WHERE c)`.
unsafe fn as_semi_join(query: &mut Query, target: i32) {
    // SAFETY: both levels have the same range table, so a column of the target keeps its numbers.
    unsafe {
        let is_target = |item: &*mut Node| {
            cast::<pg_sys::RangeTblRef>(*item, NodeTag::T_RangeTblRef).is_some_and(|item| item.rtindex == target)
        };
        let (own, others): (Vec<_>, Vec<_>) = list::pointers::<Node>((*query.jointree).fromlist).partition(is_target);
        if own.is_empty() || others.is_empty() {
            return;
        }
        (*query.jointree).fromlist = list::of(others);
        (query.targetList, query.hasTargetSRFs) = (null_mut(), false);
        let inner = copy(&raw mut *query);
        ((*inner).cteList, (*entry(&*inner, target)).securityQuals) = (null_mut(), null_mut());
        nodes::walk(inner, &mut |node, level| {
            if let Some(var) = cast::<pg_sys::Var>(node, NodeTag::T_Var) {
                var.varlevelsup += u32::from(var.varno == target && var.varlevelsup == level);
            } else if let Some(entry) = cast::<RangeTblEntry>(node, NodeTag::T_RangeTblEntry) {
                entry.ctelevelsup += u32::from(entry.rtekind == pg_sys::RTEKind::RTE_CTE && entry.ctelevelsup == level);
            }
        });
        let exists = &mut *list::make_node::<pg_sys::SubLink>(NodeTag::T_SubLink);
        (exists.subLinkType, exists.subselect, exists.location) =
            (pg_sys::SubLinkType::EXISTS_SUBLINK, inner.cast(), -1);
        query.jointree = pg_sys::makeFromExpr(list::of(own), (&raw mut *exists).cast());
        query.hasSubLinks = true;
    }
}
