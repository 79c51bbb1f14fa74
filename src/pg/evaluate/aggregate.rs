//! Runs one of PostgreSQL's own aggregates on values that the extension holds.

use cardest_core::data::value::Value;
use pgrx::pg_sys::{self, Datum, NodeTag, NullableDatum, Oid};

use crate::pg::datum::{Borrowed, datum_of};
use crate::pg::expr::Expr;
use crate::pg::{check_interrupts, guarded, list, scope, text};

/// Those that take one argument of a fixed type, skip NULLs, and ask nothing of their caller but a memory context.
const RUNNABLE: [&str; 14] = [
    "sum",
    "avg",
    "stddev",
    "stddev_samp",
    "stddev_pop",
    "variance",
    "var_samp",
    "var_pop",
    "bool_and",
    "bool_or",
    "every",
    "bit_and",
    "bit_or",
    "bit_xor",
];

/// The numbers of `pg_aggregate`'s columns, which pgrx does not declare.
const TRANSITION_FUNCTION: i16 = 4;
const FINAL_FUNCTION: i16 = 5;
const STATE_TYPE: i16 = 17;
const FIRST_STATE: i16 = 21;

const NULL: NullableDatum = NullableDatum { value: Datum::null(), isnull: true };

struct Definition {
    transition: Oid,
    finish: Oid,
    state_type: Oid,
    first_state: Option<String>,
}

impl Definition {
    fn of(aggregate: Oid) -> Option<Self> {
        let cache = pg_sys::SysCacheIdentifier::AGGFNOID as i32;
        // SAFETY: each column is read as its type, before the tuple is released.
        unsafe {
            let tuple = Some(pg_sys::SearchSysCache1(cache, aggregate.into())).filter(|tuple| !tuple.is_null())?;
            let column = |number| {
                let mut is_null = false;
                Some(pg_sys::SysCacheGetAttr(cache, tuple, number, &mut is_null)).filter(|_| !is_null)
            };
            let oid = |number| column(number).map_or(Oid::INVALID, |datum| Oid::from(datum.value() as u32));
            let first_state =
                column(FIRST_STATE).and_then(|datum| text::from_c(pg_sys::text_to_cstring(datum.cast_mut_ptr())));
            let (transition, finish, state_type) = (oid(TRANSITION_FUNCTION), oid(FINAL_FUNCTION), oid(STATE_TYPE));
            pg_sys::ReleaseSysCache(tuple);
            Some(Self { transition, finish, state_type, first_state })
        }
    }

    /// Made afresh for each group, since a transition may change its state in place.
    fn start(&self) -> NullableDatum {
        let Some(written) = &self.first_state else { return NULL };
        let (mut function, mut parameter) = (Oid::INVALID, Oid::INVALID);
        // SAFETY: the type's own input function.
        unsafe {
            pg_sys::getTypeInputInfo(self.state_type, &mut function, &mut parameter);
            NullableDatum {
                value: pg_sys::OidInputFunctionCall(function, text::to_c(written), parameter, -1),
                isnull: false,
            }
        }
    }
}

/// A function of up to two arguments, called as an aggregate's would be.
struct Step(pg_sys::FunctionCallInfo);

impl Step {
    fn new(function: Oid, caller: *mut pg_sys::AggState) -> Self {
        // SAFETY: both structs are valid when zero, and the call's has room for two arguments.
        unsafe {
            let size = size_of::<pg_sys::FunctionCallInfoBaseData>() + 2 * size_of::<NullableDatum>();
            let call = pg_sys::palloc0(size).cast::<pg_sys::FunctionCallInfoBaseData>();
            (*call).flinfo = pg_sys::palloc0(size_of::<pg_sys::FmgrInfo>()).cast();
            pg_sys::fmgr_info(function, (*call).flinfo);
            (*call).context = caller.cast();
            Self(call)
        }
    }

    /// Nothing if the function is strict and the state is NULL.
    ///
    /// # Safety
    /// The arguments are a state and at most one value, of the types that the function takes.
    unsafe fn call(&self, arguments: &[NullableDatum]) -> Option<NullableDatum> {
        // SAFETY: the caller's promise.
        unsafe {
            let (call, info) = (self.0, &*(*self.0).flinfo);
            let function = info.fn_addr.filter(|_| !(info.fn_strict && arguments[0].isnull))?;
            (*call).args.as_mut_slice(arguments.len()).copy_from_slice(arguments);
            ((*call).nargs, (*call).isnull) = (arguments.len() as i16, false);
            let value = guarded(|| function(call));
            Some(NullableDatum { value, isnull: (*call).isnull })
        }
    }
}

/// The aggregate's value on each list of values, which are of its argument's family. Nothing on an error.
pub fn fold(aggregate: Expr, groups: &[Vec<&Value>]) -> Option<Vec<Option<Value>>> {
    let call =
        aggregate.call().filter(|call| call.builtin_name().is_some_and(|name| RUNNABLE.contains(&name.as_str())))?;
    // SAFETY: takes an OID. A partial aggregate has its state's type instead.
    let is_final = unsafe { pg_sys::get_func_rettype(call.function) } == aggregate.type_id();
    let (definition, kind) = (Definition::of(call.function).filter(|_| is_final)?, aggregate.kind());
    // SAFETY: of the caller's node these functions read only its tag and its memory context. The result is copied
    // before that memory is reset. A strict transition with no first state takes the first value for one.
    scope::attempt(|| unsafe {
        let caller = list::make_node::<pg_sys::AggState>(NodeTag::T_AggState);
        (*caller).curaggcontext = pg_sys::CreateStandaloneExprContext();
        let memory = (*(*caller).curaggcontext).ecxt_per_tuple_memory;
        let transition = Step::new(definition.transition, caller);
        let finish = (definition.finish != Oid::INVALID).then(|| Step::new(definition.finish, caller));
        pg_sys::MemoryContextSwitchTo(memory);
        let of_group = |values: &Vec<&Value>| {
            check_interrupts();
            let mut state = definition.start();
            for value in values.iter().map(|value| NullableDatum { value: datum_of(&value.raw), isnull: false }) {
                state = transition.call(&[state, value]).unwrap_or(value);
            }
            let result = finish.as_ref().map_or(state, |finish| finish.call(&[state]).unwrap_or(NULL));
            let value = (!result.isnull).then(|| kind.value(Borrowed::new(result.value)));
            pg_sys::MemoryContextReset(memory);
            value
        };
        groups.iter().map(of_group).collect()
    })
    .ok()
}
