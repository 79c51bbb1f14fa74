//! The values that a statement ran with, as typed literals.

use std::ffi::{CStr, c_char, c_void};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Node, NodeTag, Oid, Param, ParamExternData, QueryDesc};

use crate::pg::datum::type_name;
use crate::pg::{guarded, list, text};

unsafe extern "C-unwind" {
    fn parse_analyze_withcb(
        statement: *mut pg_sys::RawStmt,
        text: *const c_char,
        setup: pg_sys::ParserSetupHook,
        argument: *mut c_void,
        environment: *mut pg_sys::QueryEnvironment,
    ) -> *mut pg_sys::Query;
}

/// A function's variable where a statement names it.
pub struct Variable {
    /// In bytes of the statement's text.
    pub start: usize,
    pub literal: String,
}

/// # Safety
/// The value is of its stated type.
unsafe fn literal(value: &ParamExternData) -> Option<String> {
    let (mut function, mut is_varlena) = (Oid::INVALID, false);
    let type_id = Some(value.ptype).filter(|id| *id != Oid::INVALID)?;
    // SAFETY: the type's own output function.
    let written = unsafe {
        pg_sys::getTypeOutputInfo(type_id, &mut function, &mut is_varlena);
        (!value.isnull).then(|| text::from_c(pg_sys::OidOutputFunctionCall(function, value.value))).flatten()
    };
    Some(format!(
        "{}::{}",
        written.map_or("NULL".to_owned(), |written| text::quote_literal(&written)),
        type_name(type_id)
    ))
}

/// Those of `$1` and so on, where a client passed them.
pub(super) fn parameters(query: &QueryDesc) -> Vec<Option<String>> {
    // SAFETY: without a fetch hook the list holds its values.
    unsafe {
        let values = query.params.as_ref().filter(|values| values.paramFetch.is_none());
        let values = values.map_or(&[][..], |values| list::array(values.params.as_ptr(), values.numParams));
        values.iter().map(|value| literal(value)).collect()
    }
}

/// A plan has lost the variables' places, so the text is analysed again as its language did. In the order of the text.
pub(super) fn variables(query: &QueryDesc) -> Option<Vec<Variable>> {
    // SAFETY: the hooks and their argument come with the list, and are valid while its statement runs.
    unsafe {
        let values = query.params.as_ref()?;
        let (fetch, _) = values.paramFetch.zip(values.parserSetup)?;
        let statement = list::pointers(pg_sys::pg_parse_query(query.sourceText)).next()?;
        let analysed = guarded(|| {
            parse_analyze_withcb(statement, query.sourceText, values.parserSetup, values.parserSetupArg, query.queryEnv)
        });
        let mut found = external_parameters(analysed);
        found.sort_by_key(|parameter| parameter.location);
        found.dedup_by_key(|parameter| parameter.location);
        let source = CStr::from_ptr(query.sourceText).to_bytes();
        let describe = |parameter: Param| {
            let mut workspace = ParamExternData::default();
            let value = guarded(|| fetch(query.params, parameter.paramid, true, &mut workspace));
            let start = text::decode(source.get(..usize::try_from(parameter.location).ok()?)?).len();
            Some(Variable { start, literal: literal(value.as_ref()?)? })
        };
        Some(found.into_iter().filter_map(describe).collect())
    }
}

/// # Safety
/// `query` is valid.
pub(super) unsafe fn external_parameters(query: *mut pg_sys::Query) -> Vec<Param> {
    #[pg_guard]
    unsafe extern "C-unwind" fn walker(node: *mut Node, found: *mut c_void) -> bool {
        // SAFETY: the context is the list below, and each arm reads the struct that its tag names.
        unsafe {
            match node.as_ref().map(|node| node.type_) {
                Some(NodeTag::T_Param) => (*found.cast::<Vec<Param>>()).push(*node.cast()),
                Some(NodeTag::T_Query) => _ = pg_sys::query_tree_walker(node.cast(), Some(walker), found, 0),
                _ => _ = pg_sys::expression_tree_walker(node, Some(walker), found),
            }
        }
        false
    }
    let mut found: Vec<Param> = Vec::new();
    // SAFETY: the caller's promise, and a list that outlives the walk.
    unsafe { pg_sys::query_tree_walker(query, Some(walker), (&raw mut found).cast(), 0) };
    found.retain(|parameter| parameter.paramkind == pg_sys::ParamKind::PARAM_EXTERN);
    found
}
