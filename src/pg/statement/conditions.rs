//! A plan node's conditions, as SQL.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::Statement;
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::{Plan, Step};
use crate::pg::{list, text};

/// Each is one of the conditions that are joined by AND.
#[derive(Default)]
pub struct Conditions {
    /// What an index looks up, or what a join matches.
    pub matched: Vec<String>,
    pub filters: Vec<String>,
    /// What it sorts or groups by.
    pub keys: Vec<String>,
}

/// A node on the way down from the root.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub plan: Plan,
    /// EXPLAIN's name for the subplan that it is the top of.
    pub subplan: Option<&'a str>,
}

impl Plan {
    fn address(self) -> *mut pg_sys::Plan {
        // SAFETY: it holds nothing but this pointer.
        unsafe { std::mem::transmute::<Self, *mut pg_sys::Plan>(self) }
    }

    fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { (*self.address()).type_ }
    }

    pub fn index(self) -> Option<Oid> {
        match self.step() {
            Step::Scan { index, .. } => index,
            // SAFETY: the step names the struct.
            Step::BitmapIndex { .. } => Some(unsafe { (*self.address().cast::<pg_sys::BitmapIndexScan>()).indexid }),
            _ => None,
        }
    }

    /// Those that it checks apart from its filters.
    pub fn own_conditions(self) -> Vec<Expr> {
        match self.step() {
            Step::Scan { conditions, .. } | Step::BitmapIndex { conditions, .. } | Step::Result(conditions) => {
                conditions
            }
            Step::Join(join) => join.conditions,
            _ => Vec::new(),
        }
    }

    /// The one function whose rows it gives, in FROM or in the select list.
    pub fn set_function(self) -> Option<Oid> {
        // SAFETY: each struct is read after a check of its tag.
        unsafe {
            let calls: Vec<*mut pg_sys::Node> = match self.tag() {
                NodeTag::T_ProjectSet => self.targets().into_iter().map(Expr::pointer).collect(),
                NodeTag::T_FunctionScan => {
                    let functions = (*self.address().cast::<pg_sys::FunctionScan>()).functions;
                    list::pointers::<pg_sys::RangeTblFunction>(functions).map(|own| (*own).funcexpr).collect()
                }
                _ => return None,
            };
            let sets: Vec<_> = calls.into_iter().filter(|&call| pg_sys::expression_returns_set(call)).collect();
            let &[call] = &sets[..] else { return None };
            Some(super::nodes::cast::<pg_sys::FuncExpr>(call, NodeTag::T_FuncExpr)?.funcid)
        }
    }

    /// The expression that runs one of its subplans.
    fn caller_of(self, name: &str) -> Option<Expr> {
        let mut found = None;
        for expr in [self.init_plans(), self.own_conditions(), self.filters(), self.targets()].concat() {
            expr.walk(&mut |part| {
                if matches!(part.shape(), Shape::SubPlan(subplan) if subplan.name == name) {
                    found = Some(part);
                }
            });
        }
        found
    }

    /// The output columns that it sorts by, or those of its child that it groups by.
    fn keys(self) -> Option<(Self, Vec<i16>)> {
        match self.step() {
            Step::Group { key_sets, .. } => Some((self.outer()?, key_sets.into_iter().next()?)),
            _ if matches!(self.tag(), NodeTag::T_Sort | NodeTag::T_IncrementalSort) => {
                // SAFETY: both start with this struct, whose array has that length.
                let columns = unsafe {
                    let sort = &*self.address().cast::<pg_sys::Sort>();
                    list::array(sort.sortColIdx, sort.numCols)
                };
                Some((self, columns.to_vec()))
            }
            _ => None,
        }
    }
}

impl Expr {
    /// The n of a `$n`.
    pub fn parameter_number(self) -> Option<usize> {
        // SAFETY: the shape names the struct.
        matches!(self.shape(), Shape::QueryParameter)
            .then(|| unsafe { (*self.pointer().cast::<pg_sys::Param>()).paramid as usize })
    }

    /// Whether its value for a row could be kept: it has a real type, and does not change with time or settings.
    pub fn is_storable(self) -> bool {
        // SAFETY: the node is an expression.
        unsafe {
            pg_sys::get_typtype(self.type_id()) as u8 != pg_sys::TYPTYPE_PSEUDO
                && !pg_sys::contain_mutable_functions(self.pointer())
        }
    }
}

impl Statement {
    /// Those of the last node of `path`, which starts at the root. Columns go by their tables' aliases.
    pub fn conditions(&self, path: &[Place]) -> Conditions {
        let Some(plan) = path.last().map(|place| place.plan) else { return Conditions::default() };
        // SAFETY: what EXPLAIN does, which lists a node's ancestors nearest first, with each SubPlan among them.
        unsafe {
            let mut ancestors = null_mut();
            for step in path.windows(2) {
                let (above, below) = (step[0], step[1]);
                ancestors = pg_sys::lcons(above.plan.address().cast(), ancestors);
                if let Some(caller) = below.subplan.and_then(|name| above.plan.caller_of(name)) {
                    ancestors = pg_sys::lcons(caller.pointer().cast(), ancestors);
                }
            }
            let names = list::of(self.entries().map(|entry| (*(*entry).eref).aliasname));
            let context = pg_sys::deparse_context_for_plan_tree(self.planned.as_ptr(), names);
            let is_prefixed = plan.relation().is_none() && self.range_size() > 1;
            let sql = |owner: Plan, ancestors, expr: Expr| {
                let context = pg_sys::set_deparse_context_plan(context, owner.address(), ancestors);
                text::from_c(pg_sys::deparse_expression(expr.pointer(), context, is_prefixed, false))
                    .unwrap_or_default()
            };
            let all = |exprs: Vec<Expr>| exprs.into_iter().map(|expr| sql(plan, ancestors, expr)).collect();
            let keys = plan.keys().map(|(owner, columns)| {
                let above = pg_sys::list_copy(ancestors);
                let above = if owner.id() == plan.id() { above } else { pg_sys::lcons(plan.address().cast(), above) };
                columns.into_iter().filter_map(|column| Some(sql(owner, above, owner.target(column)?))).collect()
            });
            Conditions {
                matched: all(plan.own_conditions()),
                filters: all(plan.filters()),
                keys: keys.unwrap_or_default(),
            }
        }
    }
}

/// The columns that a text takes in a terminal, as psql reckons them.
pub fn display_width(text: &str) -> usize {
    let width = |(offset, letter): (usize, char)| match letter.is_ascii() {
        true => 1,
        // SAFETY: the function reads one whole character of UTF-8.
        false => unsafe { pg_sys::pg_encoding_dsplen(pg_sys::pg_enc::PG_UTF8 as i32, text[offset..].as_ptr().cast()) }
            .max(0) as usize,
    };
    text.char_indices().map(width).sum()
}
