//! From a raw statement to an analysed SELECT, and on to its plan.

use std::collections::BTreeSet;
use std::ffi::{c_char, c_void};
use std::ptr::{NonNull, null_mut};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, CmdType, Node, NodeTag, Oid};

use super::nodes::{cast, copy};
use super::refusal::{Refusal, trapped};
use super::writes::{self, Partners};
use super::{Execution, Parsed, Statement};
use crate::pg::error::Code;
use crate::pg::expr::{Expr, Shape};
use crate::pg::hooks::{Steering, with_steering};
use crate::pg::{list, scope};

/// A SELECT after analysis and the expansion of views.
#[derive(Clone, Copy)]
pub struct Analysed {
    query: NonNull<pg_sys::Query>,
    source: *const c_char,
    /// It stands in for a statement that writes or locks rows.
    pub stands_in: bool,
}

/// What a look through an analysed query finds.
#[derive(Default)]
pub struct Survey {
    pub relations: usize,
    pub depth: usize,
    /// The n of each `$n`.
    pub parameters: BTreeSet<usize>,
    /// The places in the text of the comparisons that stand under a NOT, which planning will invert.
    pub negated: Vec<i32>,
    /// It calls a function that is not built in.
    pub has_users_code: bool,
    level: usize,
    under_not: bool,
}

/// How far analysis got with some types for the parameters.
pub struct Trial {
    /// Invalid for a parameter that it did not reach.
    pub types: Vec<Oid>,
    pub failure: Option<Code>,
    /// The failure's place in the text, in bytes.
    pub offset: usize,
}

#[derive(Clone, Copy)]
pub struct Planning {
    pub steering: Steering,
    /// Without this, the plan is not the one that EXPLAIN would show.
    pub parallel: bool,
    pub execution: Option<Execution>,
    /// The planner is not shown the execution's values.
    pub generic: bool,
}

impl Planning {
    pub const STOCK: Self = Self { steering: Steering::Never, parallel: true, execution: None, generic: false };
}

impl Parsed {
    /// `types` has a place for each parameter of the statement, and is filled in where it is invalid.
    fn transform(self, types: &mut [Oid]) -> Result<*mut pg_sys::Query, Refusal> {
        let mut count = types.len() as i32;
        // SAFETY: the first step of `pg_analyze_and_rewrite_varparams`, on copies that it may change. It leaves `array`
        // pointing to at least as many types as it was given, even if it fails.
        unsafe {
            let mut array = pg_sys::palloc(size_of_val(types)).cast::<Oid>();
            array.copy_from_nonoverlapping(types.as_ptr(), types.len());
            let raw = copy(self.raw.as_ptr());
            let query =
                trapped(|| pg_sys::parse_analyze_varparams(raw, self.source, &mut array, &mut count, null_mut()));
            types.copy_from_slice(list::array(array, types.len() as i32));
            query
        }
    }

    /// Analyses it in a subtransaction, to no effect.
    pub fn try_types(self, sql: &str, types: &[Oid]) -> Trial {
        let (mut types, mut offset) = (types.to_vec(), 0);
        let outcome = scope::attempt(|| {
            if let Err(refusal) = self.transform(&mut types) {
                offset = refusal.offset(sql).unwrap_or(0);
                refusal.raise(None)
            }
        });
        Trial { types, failure: outcome.err().map(|failure| failure.code), offset }
    }

    /// Nothing if it turns out to have no plan. `sql` is the text, if a user wrote it.
    pub fn analyse(self, sql: Option<&str>, types: &[Oid], partners: Partners) -> Option<Analysed> {
        let query = self.transform(&mut types.to_vec()).unwrap_or_else(|refusal| refusal.raise(sql));
        // SAFETY: the query has just been analysed. Rules may make any number of it.
        unsafe {
            let has_plan = |query: &*mut pg_sys::Query| {
                ![CmdType::CMD_UTILITY, CmdType::CMD_NOTHING].contains(&(**query).commandType)
            };
            let rewritten = list::pointers(pg_sys::QueryRewrite(Some(query).filter(has_plan)?)).filter(has_plan);
            let query = NonNull::new(rewritten.min_by_key(|&query| !(*query).canSetTag)?)?;
            Some(Analysed { query, source: self.source, stands_in: writes::as_select(query.as_ptr(), partners) })
        }
    }
}

impl Analysed {
    pub fn survey(&self) -> Survey {
        extern "C-unwind" fn is_users(function: Oid, _: *mut c_void) -> bool {
            function.to_u32() >= pg_sys::FirstNormalObjectId
        }
        #[pg_guard]
        unsafe extern "C-unwind" fn walker(node: *mut Node, context: *mut c_void) -> bool {
            // SAFETY: the context is the survey below, and no reference to it is held across a walk.
            unsafe {
                let survey = context.cast::<Survey>();
                let (level, under_not) = ((*survey).level, (*survey).under_not);
                match node.as_ref().map(|node| node.type_) {
                    None => return false,
                    Some(NodeTag::T_Query) => {
                        ((*survey).level, (*survey).under_not) = (level + 1, false);
                        (*survey).depth = (*survey).depth.max(level + 1);
                        pg_sys::query_tree_walker(
                            node.cast(),
                            Some(walker),
                            context,
                            pg_sys::QTW_IGNORE_JOINALIASES as i32,
                        );
                    }
                    Some(tag) => {
                        if let Some(value) = cast::<pg_sys::Param>(node, NodeTag::T_Param)
                            && value.paramkind == pg_sys::ParamKind::PARAM_EXTERN
                        {
                            (*survey).parameters.insert(value.paramid as usize);
                        }
                        (*survey).has_users_code |= pg_sys::check_functions_in_node(node, Some(is_users), null_mut());
                        (*survey).relations += usize::from(tag == NodeTag::T_RangeTblRef);
                        match Expr::new(node)
                            .filter(|_| tag == NodeTag::T_BoolExpr || (under_not && tag == NodeTag::T_OpExpr))
                            .map(Expr::shape)
                        {
                            Some(Shape::Not(_)) => (*survey).under_not = !under_not,
                            Some(Shape::Operator(operator)) if operator.location >= 0 => {
                                (*survey).negated.push(operator.location)
                            }
                            _ => {}
                        }
                        pg_sys::expression_tree_walker(node, Some(walker), context);
                    }
                }
                ((*survey).level, (*survey).under_not) = (level, under_not);
                false
            }
        }
        let mut survey = Survey { level: 1, depth: 1, ..Survey::default() };
        // SAFETY: the query is valid, and the survey outlives the walk.
        unsafe {
            pg_sys::query_tree_walker(
                self.query.as_ptr(),
                Some(walker),
                (&raw mut survey).cast(),
                pg_sys::QTW_IGNORE_JOINALIASES as i32,
            )
        };
        survey
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: the function takes a query too, and looks into all its levels.
        unsafe { pg_sys::contain_volatile_functions(self.query.as_ptr().cast()) }
    }

    /// No privilege is checked yet.
    pub fn plan(self, planning: Planning) -> Statement {
        // PostgreSQL runs no statement that writes or locks rows in parallel.
        let options = if planning.parallel && !self.stands_in { pg_sys::CURSOR_OPT_PARALLEL_OK as i32 } else { 0 };
        let values = planning.execution.map_or(null_mut(), |execution| execution.values);
        let shown = if planning.generic { null_mut() } else { values };
        // SAFETY: the query is a rewritten SELECT, for which the planner always returns a plan. It changes its input.
        let planned = with_steering(planning.steering, || unsafe {
            NonNull::new_unchecked(pg_sys::pg_plan_query(copy(self.query.as_ptr()), self.source, options, shown))
        });
        Statement { planned, source: self.source, values, stands_in: self.stands_in, steering: planning.steering }
    }
}
