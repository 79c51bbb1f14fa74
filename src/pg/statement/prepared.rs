//! `EXECUTE name(values)`.

use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Node, NodeTag, Oid, PlanCacheMode};

use super::nodes::{cast, copy};
use super::parse::Parsed;
use super::refusal::trapped;
use crate::pg::error::{Code, Report};
use crate::pg::{list, scope, text};

/// PostgreSQL plans a statement for its values this often before it thinks of a generic plan.
const CUSTOM_TRIALS: i64 = 5;

/// The values of an EXECUTE, and what this connection's plan cache knows of its statement.
#[derive(Clone, Copy)]
pub struct Execution {
    pub(super) values: pg_sys::ParamListInfo,
    /// A generic plan that costs less than this is taken.
    generic_below: f64,
}

impl Execution {
    /// Whether the next EXECUTE would take a generic plan of this cost.
    pub fn takes_generic(self, cost: f64) -> bool {
        cost < self.generic_below
    }

    pub fn may_turn_generic(self) -> bool {
        // SAFETY: reads a setting, and a valid list.
        unsafe {
            (*self.values).numParams > 0
                && pg_sys::plan_cache_mode as u32 != PlanCacheMode::PLAN_CACHE_MODE_FORCE_CUSTOM_PLAN
        }
    }

    pub fn types(self) -> Vec<Oid> {
        // SAFETY: the list has that many values.
        unsafe { list::array((*self.values).params.as_ptr(), (*self.values).numParams) }
            .iter()
            .map(|value| value.ptype)
            .collect()
    }
}

impl Parsed {
    /// The prepared statement, if this is an EXECUTE. `sql` is this statement's text.
    pub fn executed(self, sql: &str) -> Option<(Self, Execution)> {
        // SAFETY: all that is needed of the cache's entry is copied before any of the user's code runs.
        unsafe {
            let execute = cast::<pg_sys::ExecuteStmt>(self.node(), NodeTag::T_ExecuteStmt)?;
            let name = text::from_c(execute.name).unwrap_or_default();
            let Some(entry) = pg_sys::FetchPreparedStatement(execute.name, false).as_ref() else {
                Report::new(
                    Code::ERRCODE_INVALID_SQL_STATEMENT_NAME,
                    format!("prepared statement \"{name}\" does not exist"),
                )
                .hint("PREPARE it in this connection, or pass its text and values to est_bind.")
                .raise()
            };
            let cached = &*entry.plansource;
            let statement = Self::new(NonNull::new(copy(cached.raw_parse_tree))?, pg_sys::pstrdup(cached.query_string));
            let types = list::array(cached.param_types, cached.num_params).to_vec();
            let generic_below = match pg_sys::plan_cache_mode as u32 {
                PlanCacheMode::PLAN_CACHE_MODE_FORCE_GENERIC_PLAN => f64::INFINITY,
                PlanCacheMode::PLAN_CACHE_MODE_AUTO if cached.num_custom_plans >= CUSTOM_TRIALS => {
                    cached.total_custom_cost / cached.num_custom_plans as f64
                }
                _ => 0.0,
            };
            let arguments: Vec<*mut Node> = list::pointers(execute.params).collect();
            if arguments.len() != types.len() {
                let message = format!("expected {} values for \"{name}\", not {}", types.len(), arguments.len());
                Report::new(Code::ERRCODE_SYNTAX_ERROR, message).hint("Pass one for each $n.").raise();
            }
            let (values, memory) = (pg_sys::makeParamList(types.len() as i32), pg_sys::CurrentMemoryContext);
            scope::without_effects(|| {
                pg_sys::CurrentMemoryContext = memory;
                for (place, (&argument, &type_id)) in arguments.iter().zip(&types).enumerate() {
                    let value = trapped(|| self.evaluate(argument, type_id, place + 1));
                    *(*values).params.as_mut_ptr().add(place) = value.unwrap_or_else(|error| error.raise(Some(sql)));
                }
            });
            Some((statement, Execution { values, generic_below }))
        }
    }

    /// # Safety
    /// `argument` is a raw expression of this statement.
    unsafe fn evaluate(self, argument: *mut Node, type_id: Oid, number: usize) -> pg_sys::ParamExternData {
        // SAFETY: the steps of EXECUTE. The value of an expression is a Const.
        unsafe {
            let state = pg_sys::make_parsestate(null_mut());
            (*state).p_sourcetext = self.source;
            let given = pg_sys::transformExpr(state, argument, pg_sys::ParseExprKind::EXPR_KIND_EXECUTE_PARAMETER);
            let (context, form) =
                (pg_sys::CoercionContext::COERCION_ASSIGNMENT, pg_sys::CoercionForm::COERCE_IMPLICIT_CAST);
            let given =
                pg_sys::coerce_to_target_type(state, given, pg_sys::exprType(given), type_id, -1, context, form, -1);
            if given.is_null() {
                let wanted = super::type_sql(type_id);
                Report::new(
                    Code::ERRCODE_DATATYPE_MISMATCH,
                    format!("the value of ${number} must be of type {wanted}"),
                )
                .hint("Cast it, or write it in quotes.")
                .raise();
            }
            pg_sys::assign_expr_collations(state, given);
            let value = pg_sys::evaluate_expr(pg_sys::expression_planner(given.cast()), type_id, -1, Oid::INVALID);
            let value = &*value.cast::<pg_sys::Const>();
            let pflags = pg_sys::PARAM_FLAG_CONST as u16;
            pg_sys::ParamExternData { value: value.constvalue, isnull: value.constisnull, pflags, ptype: type_id }
        }
    }
}
