//! A MERGE as the join of its source and target, with a filter for the rows that an action takes.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, BoolExprType, CmdType, JoinType, Node, NodeTag, Query};

use super::nodes::copy;
use super::version::{self, Match};
use super::writes::row_address;
use crate::pg::expr::{Expr, Shape};
use crate::pg::{guarded, list};

unsafe extern "C-unwind" {
    fn transform_MERGE_to_join(query: *mut Query);
}

/// Returns the columns of the target that the MERGE would fetch.
///
/// # Safety
/// `query` is a rewritten MERGE.
pub unsafe fn as_join(query: &mut Query) -> Vec<Expr> {
    // SAFETY: the planner's own first step, which leaves one JoinExpr in FROM and its entry last in the range table.
    unsafe {
        let (target, pointer) = (version::merge_target(query), &raw mut *query);
        guarded(|| transform_MERGE_to_join(pointer));
        let join = list::pointers::<pg_sys::JoinExpr>((*query.jointree).fromlist).next().expect("a MERGE is a join");
        let join = &*join;
        let is_padded = [JoinType::JOIN_RIGHT, JoinType::JOIN_FULL].contains(&join.jointype);
        let padded = |node| if is_padded { version::padded_by(node, target, join.rtindex) } else { node };

        let [both, only_source, only_target] =
            [Match::Both, Match::OnlySource, Match::OnlyTarget].map(|rows| is_acted_on(query, rows));
        let (key, match_test) = (target_key(query, join, target), version::take_match_test(query));
        let with_target = if match_test.is_null() { both } else { choice(match_test, both, only_target) };
        let filter = if is_padded { choice(is_null(key), only_source, with_target) } else { with_target };
        (*query.jointree).quals = pg_sys::make_and_qual((*query.jointree).quals, padded(filter));
        query.mergeActionList = null_mut();
        // A join that only looks for missing rows becomes an anti join, which gives no column of the target.
        let is_anti = constant(with_target) == Some(false);
        row_address(query, target)
            .filter(|_| !is_anti)
            .and_then(|row| Expr::new(padded(row.pointer())))
            .into_iter()
            .collect()
    }
}

/// The condition under which the first action that applies to such rows does something.
unsafe fn is_acted_on(query: &Query, rows: Match) -> *mut Node {
    // SAFETY: a list of actions, each with a condition or null.
    unsafe {
        let actions: Vec<_> = list::pointers::<pg_sys::MergeAction>(query.mergeActionList).map(|each| &*each).collect();
        let own = actions.into_iter().filter(|action| version::match_of(action) == rows);
        own.rev().fold(pg_sys::makeBoolConst(false, false), |otherwise, action| {
            let acts = pg_sys::makeBoolConst(action.commandType != CmdType::CMD_NOTHING, false);
            if action.qual.is_null() { acts } else { choice(action.qual, acts, otherwise) }
        })
    }
}

unsafe fn constant(node: *mut Node) -> Option<bool> {
    // SAFETY: the tag is checked, and the node is a condition.
    unsafe { super::nodes::cast::<pg_sys::Const>(node, NodeTag::T_Const) }
        .map(|constant| !constant.constisnull && constant.constvalue.value() != 0)
}

/// `CASE WHEN test THEN yes ELSE no END`, for a place where NULL counts as false, in a form that the planner can estimate.
unsafe fn choice(test: *mut Node, yes: *mut Node, no: *mut Node) -> *mut Node {
    // SAFETY: all three are conditions.
    unsafe {
        let of = |operation, operands: [*mut Node; 2]| pg_sys::makeBoolExpr(operation, list::of(operands), -1).cast();
        let fails = &mut *list::make_node::<pg_sys::BooleanTest>(NodeTag::T_BooleanTest);
        (fails.arg, fails.booltesttype, fails.location) = (copy(test).cast(), pg_sys::BoolTestType::IS_NOT_TRUE, -1);
        match (constant(yes), constant(no)) {
            (Some(a), Some(b)) if a == b => yes,
            (Some(true), _) => of(BoolExprType::OR_EXPR, [test, no]),
            _ => {
                let (first, second) = ([test, yes], [(&raw mut *fails).cast(), no]);
                of(BoolExprType::OR_EXPR, [of(BoolExprType::AND_EXPR, first), of(BoolExprType::AND_EXPR, second)])
            }
        }
    }
}

/// Something of the target that is NULL just where the join found no row in it.
unsafe fn target_key(query: &Query, join: &pg_sys::JoinExpr, target: i32) -> *mut Node {
    // SAFETY: the join's condition is an expression, and the target has an entry.
    unsafe {
        let key = |condition: Expr| match condition.shape() {
            Shape::Operator(operator) if pg_sys::op_strict(operator.id) => [operator.left, operator.right]
                .into_iter()
                .find(|side| side.column().is_some_and(|id| id.source == target as u32)),
            _ => None,
        };
        match Expr::all(pg_sys::make_ands_implicit(join.quals.cast())).into_iter().find_map(key) {
            Some(key) => copy(key.pointer()),
            None => pg_sys::makeWholeRowVar(super::writes::entry(query, target), target, 0, false).cast(),
        }
    }
}

unsafe fn is_null(operand: *mut Node) -> *mut Node {
    // SAFETY: the tag names the struct.
    unsafe {
        let test = &mut *list::make_node::<pg_sys::NullTest>(NodeTag::T_NullTest);
        (test.arg, test.nulltesttype, test.location) = (operand.cast(), pg_sys::NullTestType::IS_NULL, -1);
        (&raw mut *test).cast()
    }
}
