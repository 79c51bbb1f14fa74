//! From text to raw statements, and the mending of what pg_stat_statements' `$n` have broken in them.

use std::ffi::c_char;
use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Node, NodeTag, Oid};

use super::nodes::{cast, copy, raw_parts};
use super::refusal::{Refusal, trapped};
use super::scanner::{Token, tokens};
use crate::pg::{check_interrupts, list, text};

/// One statement, parsed but not yet analysed.
#[derive(Clone, Copy)]
pub struct Parsed {
    pub(super) raw: NonNull<pg_sys::RawStmt>,
    pub(super) source: *const c_char,
    /// The type names of a PREPARE that stood around it.
    declared: *mut pg_sys::List,
}

/// The statements of a text that a user gave.
pub struct Script {
    pub statements: Vec<Parsed>,
    /// Where a `$n` stands in a place that takes only a quoted string, as in `interval $1`.
    pub string_places: Vec<usize>,
}

/// # Safety
/// `statements` is the parser's result for `source`.
unsafe fn unwrapped(statements: *mut pg_sys::List, source: *const c_char) -> Vec<Parsed> {
    // SAFETY: the caller's promise.
    let statements = unsafe { list::pointers::<pg_sys::RawStmt>(statements) };
    statements.filter_map(NonNull::new).map(|raw| Parsed::new(raw, source)).collect()
}

/// A statement that the extension wrote.
pub fn parse_own(sql: &str) -> Option<Parsed> {
    let source = text::to_c(sql);
    // SAFETY: the source is a C string.
    unsafe {
        let statements = trapped(|| pg_sys::pg_parse_query(source)).unwrap_or_else(|refusal| refusal.raise(None));
        unwrapped(statements, source).pop()
    }
}

/// Where the grammar refuses a `$n`, an empty string takes its place in the text, and the parameter its place in
/// the tree. So the grammar alone decides where that is needed.
pub fn parse(sql: &str) -> Script {
    let (mut patched, mut replaced, mut all_tokens) = (sql.to_owned(), Vec::<Token>::new(), None);
    let mut last: Option<Refusal> = None;
    loop {
        check_interrupts();
        let source = text::to_c(&patched);
        // SAFETY: the source is a C string.
        let refusal = match trapped(|| unsafe { unwrapped(pg_sys::pg_parse_query(source), source) }) {
            Ok(statements) => {
                statements.iter().for_each(|statement| statement.restore_parameters(sql, &replaced));
                return Script { statements, string_places: replaced.iter().map(|token| token.start).collect() };
            }
            Err(refusal) => refusal,
        };
        let is_new = |&offset: &usize| patched[offset..].starts_with('$') && !refusal.is_interruption();
        let refused = refusal.offset(sql).filter(is_new).and_then(|offset| {
            let tokens: &Vec<Token> = all_tokens.get_or_insert_with(|| tokens(sql));
            tokens.iter().find(|token| token.start == offset && token.parameter().is_some()).copied()
        });
        // A string is no more welcome there, and the user wrote none.
        let Some(token) = refused else {
            last.filter(|last| last.offset(sql) == refusal.offset(sql)).unwrap_or(refusal).raise(Some(sql))
        };
        last = Some(refusal);
        patched.replace_range(token.start..token.end(), &format!("{:1$}", "''", token.text.len()));
        replaced.push(token);
        // SAFETY: nothing that is still in use points into this copy.
        unsafe { pg_sys::pfree(source.cast()) };
    }
}

impl Parsed {
    /// Without the EXPLAIN, PREPARE, DECLARE or COPY around the statement.
    pub(super) fn new(mut raw: NonNull<pg_sys::RawStmt>, source: *const c_char) -> Self {
        let mut declared = null_mut();
        // SAFETY: each struct is read after a check of its tag.
        unsafe {
            loop {
                let node = raw.as_ref().stmt;
                let inner = match (*node).type_ {
                    NodeTag::T_ExplainStmt => (*node.cast::<pg_sys::ExplainStmt>()).query,
                    NodeTag::T_DeclareCursorStmt => (*node.cast::<pg_sys::DeclareCursorStmt>()).query,
                    NodeTag::T_CopyStmt => (*node.cast::<pg_sys::CopyStmt>()).query,
                    NodeTag::T_PrepareStmt => {
                        declared = (*node.cast::<pg_sys::PrepareStmt>()).argtypes;
                        (*node.cast::<pg_sys::PrepareStmt>()).query
                    }
                    _ => null_mut(),
                };
                if inner.is_null() {
                    return Self { raw, source, declared };
                }
                raw.as_mut().stmt = inner;
            }
        }
    }

    pub(super) fn node(self) -> *mut Node {
        // SAFETY: the parser's result.
        unsafe { self.raw.as_ref().stmt }
    }

    fn is_plannable(self) -> bool {
        use NodeTag::{T_DeleteStmt, T_InsertStmt, T_MergeStmt, T_SelectStmt, T_UpdateStmt};
        // SAFETY: every node starts with its tag.
        matches!(
            unsafe { (*self.node()).type_ },
            T_SelectStmt | T_InsertStmt | T_UpdateStmt | T_DeleteStmt | T_MergeStmt
        )
    }

    /// The command's tag, such as VACUUM, if it is one that has no plan.
    pub fn utility(self) -> Option<String> {
        // SAFETY: the node is a raw statement.
        (!self.is_plannable())
            .then(|| unsafe { text::from_c(pg_sys::GetCommandTagName(pg_sys::CreateCommandTag(self.node()))) })?
    }

    pub fn declared_types(self) -> Vec<Oid> {
        // SAFETY: a list of type names.
        unsafe { list::pointers(self.declared).map(|name| pg_sys::typenameTypeId(null_mut(), name)).collect() }
    }

    fn parts(self) -> Vec<*mut Node> {
        // SAFETY: the walker knows these statements.
        if self.is_plannable() { unsafe { raw_parts(self.node()) } } else { Vec::new() }
    }

    fn restore_parameters(self, sql: &str, replaced: &[Token]) {
        if replaced.is_empty() {
            return;
        }
        let locations: Vec<i32> =
            replaced.iter().map(|token| text::encode(&sql[..token.start]).count_bytes() as i32).collect();
        for part in self.parts() {
            // SAFETY: the tag is checked.
            unsafe {
                let location = cast::<pg_sys::A_Const>(part, NodeTag::T_A_Const).map(|constant| constant.location);
                let place = locations.iter().position(|&own| Some(own) == location);
                if let Some(number) = place.and_then(|place| replaced[place].parameter()) {
                    make_parameter(part, number as i32);
                }
            }
        }
    }

    /// pg_stat_statements numbers the constants of a select list and of a GROUP BY or ORDER BY apart, or replaces only
    /// the first. This makes expressions that differ in nothing else alike again.
    pub fn unify_keys(self) {
        // SAFETY: the parts are those of a raw SELECT, and only its constants and parameters are changed.
        unsafe {
            for part in self.parts() {
                let Some(select) = cast::<pg_sys::SelectStmt>(part, NodeTag::T_SelectStmt) else { continue };
                let sorted = list::pointers::<pg_sys::SortBy>(select.sortClause).map(|key| (*key).node);
                let keys = list::pointers::<Node>(select.groupClause).chain(list::pointers(select.distinctClause));
                let clauses = [select.targetList, select.groupClause, select.sortClause, select.distinctClause];
                let uses: Vec<*mut Node> = (clauses.into_iter().map(|clause| clause.cast()))
                    .chain([select.havingClause])
                    .flat_map(|clause| raw_parts(clause))
                    .collect();
                let inner_keys = |key: *mut Node| match cast::<pg_sys::GroupingSet>(key, NodeTag::T_GroupingSet) {
                    Some(set) => list::pointers(set.content).collect(),
                    None => vec![key],
                };
                keys.chain(sorted).flat_map(inner_keys).for_each(|key| unify(key, &uses));
            }
        }
    }
}

/// # Safety
/// `node` is an `A_Const` or a `ParamRef`.
unsafe fn make_parameter(node: *mut Node, number: i32) {
    const { assert!(size_of::<pg_sys::ParamRef>() <= size_of::<pg_sys::A_Const>()) };
    // SAFETY: the new node fits where the old one was.
    unsafe {
        let location = pg_sys::exprLocation(node);
        node.cast::<pg_sys::ParamRef>().write(pg_sys::ParamRef { type_: NodeTag::T_ParamRef, number, location });
    }
}

/// Gives the same parameters to all of `uses` that have the shape of `key`.
///
/// # Safety
/// All are null or raw expressions.
unsafe fn unify(key: *mut Node, uses: &[*mut Node]) {
    // SAFETY: the caller's promise.
    unsafe {
        let is_value = |node: &*mut Node| matches!((**node).type_, NodeTag::T_A_Const | NodeTag::T_ParamRef);
        let values = |node| raw_parts(node).into_iter().filter(is_value).collect::<Vec<_>>();
        let shape = |node: *mut Node| {
            let blank = copy(node);
            values(blank).into_iter().for_each(|value| make_parameter(value, 0));
            blank.cast()
        };
        if key.is_null() || is_value(&key) || values(key).is_empty() {
            return;
        }
        let wanted = shape(key);
        let is_alike = |&&other: &&*mut Node| (*other).type_ == (*key).type_ && pg_sys::equal(shape(other), wanted);
        let alike: Vec<Vec<*mut Node>> = uses.iter().filter(is_alike).map(|&other| values(other)).collect();
        for place in 0..values(key).len() {
            check_interrupts();
            let column = || alike.iter().filter_map(|values| values.get(place).copied());
            let first = column().find_map(|value| Some(cast::<pg_sys::ParamRef>(value, NodeTag::T_ParamRef)?.number));
            first.into_iter().for_each(|number| column().for_each(|value| make_parameter(value, number)));
        }
    }
}
