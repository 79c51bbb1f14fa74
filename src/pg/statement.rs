//! From text to a finished plan, by PostgreSQL's own parser and planner.

use std::cell::RefCell;
use std::ffi::{c_char, c_void};
use std::ptr::{NonNull, null_mut};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Node, NodeTag, Oid};

use super::error::{Code, Report};
use super::expr::{Expr, Shape};
use super::plan::Plan;
use super::{compat, list, scope, text};

/// One statement, parsed but not yet analysed.
#[derive(Clone, Copy)]
pub struct Parsed {
    raw: NonNull<pg_sys::RawStmt>,
    source: *const c_char,
}

/// A SELECT after analysis and the expansion of views.
pub struct Analysed {
    query: NonNull<pg_sys::Query>,
    source: *const c_char,
    pub parameters: usize,
}

#[derive(Clone, Copy)]
pub struct Statement {
    pub(super) planned: NonNull<pg_sys::PlannedStmt>,
    pub(super) source: *const c_char,
    pub parameters: usize,
}

/// What a look through an analysed query finds.
#[derive(Default)]
pub struct Survey {
    pub relations: usize,
    pub depth: usize,
    /// The places in the text of the comparisons that stand under a NOT, which planning will invert.
    pub negated: Vec<i32>,
    level: usize,
    under_not: bool,
}

/// The statements in the text, without any EXPLAIN around them.
pub fn parse(sql: &str) -> Vec<Parsed> {
    let source = text::to_c(sql);
    // SAFETY: the parser returns a list of RawStmts, and each struct is read after a check of its tag.
    unsafe {
        let statements = with_position(Some(sql), || pg_sys::pg_parse_query(source));
        let statements = list::pointers::<pg_sys::RawStmt>(statements).filter_map(NonNull::new);
        let unwrap = |mut raw: NonNull<pg_sys::RawStmt>| {
            if (*raw.as_ref().stmt).type_ == NodeTag::T_ExplainStmt {
                raw.as_mut().stmt = (*raw.as_ref().stmt.cast::<pg_sys::ExplainStmt>()).query;
            }
            Parsed { raw, source }
        };
        statements.map(unwrap).collect()
    }
}

/// pgrx passes an error on without its position, and reads its text as UTF-8. An error in a user's
/// query needs both, so it is copied as it is raised and then raised afresh.
fn with_position<T>(sql: Option<&str>, work: impl FnOnce() -> T) -> T {
    type Seen = RefCell<(pg_sys::MemoryContext, *mut pg_sys::ErrorData)>;
    unsafe extern "C-unwind" fn copy_error(seen: *mut c_void) {
        // SAFETY: the argument is `seen` below. The copy must not be made in the error's own context.
        unsafe {
            let mut seen = (*seen.cast::<Seen>()).borrow_mut();
            let errors = pg_sys::MemoryContextSwitchTo(seen.0);
            seen.1 = pg_sys::CopyErrorData();
            pg_sys::MemoryContextSwitchTo(errors);
        }
    }
    // SAFETY: the callback is on the stack only while `seen` lives, and the copy's fields are C strings.
    unsafe {
        let seen: Seen = RefCell::new((pg_sys::CurrentMemoryContext, null_mut()));
        let previous = pg_sys::error_context_stack;
        let mut callback = pg_sys::ErrorContextCallback {
            previous,
            callback: Some(copy_error),
            arg: (&raw const seen).cast_mut().cast(),
        };
        pg_sys::error_context_stack = &mut callback;
        let result = scope::caught(work);
        pg_sys::error_context_stack = previous;
        result.unwrap_or_else(|error| {
            let Some(data) = seen.borrow().1.as_ref().filter(|data| data.cursorpos > 0) else { error.rethrow() };
            let before: String = sql.unwrap_or_default().chars().take(data.cursorpos as usize - 1).collect();
            let column = before.chars().rev().take_while(|&letter| letter != '\n').count() + 1;
            let place = format!("At line {}, column {column} of the query.", before.matches('\n').count() + 1);
            let detail = text::from_c(data.detail)
                .into_iter()
                .chain(sql.map(|_| place))
                .reduce(|detail, place| format!("{detail} {place}"));
            let report = Report::new(Code::from(data.sqlerrcode), text::from_c(data.message).unwrap_or_default());
            Report { hint: text::from_c(data.hint), detail, ..report }.raise()
        })
    }
}

impl Parsed {
    /// The statement's command tag, such as DELETE, unless it is a plain SELECT.
    pub fn other_command(self) -> Option<String> {
        // SAFETY: the node is a raw statement.
        unsafe {
            let node = self.raw.as_ref().stmt;
            ((*node).type_ != NodeTag::T_SelectStmt)
                .then(|| text::from_c(pg_sys::GetCommandTagName(pg_sys::CreateCommandTag(node))))?
        }
    }

    /// Nothing if the statement turns out to be no plain SELECT. `sql` is the text, if a user wrote it.
    pub fn analyse(self, sql: Option<&str>) -> Option<Analysed> {
        let (mut types, mut parameters) = (null_mut(), 0);
        // SAFETY: the steps of `pg_analyze_and_rewrite_varparams`, less its demand that each parameter has a type.
        unsafe {
            let query = with_position(sql, || {
                pg_sys::parse_analyze_varparams(self.raw.as_ptr(), self.source, &mut types, &mut parameters, null_mut())
            });
            let is_select = |query: &*mut pg_sys::Query| (**query).commandType == pg_sys::CmdType::CMD_SELECT;
            let rewritten = list::pointers(pg_sys::QueryRewrite(Some(query).filter(is_select)?)).find(is_select)?;
            Some(Analysed { query: NonNull::new(rewritten)?, source: self.source, parameters: parameters as usize })
        }
    }
}

impl Analysed {
    pub fn survey(&self) -> Survey {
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

    /// With `parallel`, this is the plan that EXPLAIN would show. No privilege is checked yet.
    pub fn plan(self, parallel: bool) -> Statement {
        let options = if parallel { pg_sys::CURSOR_OPT_PARALLEL_OK as i32 } else { 0 };
        // SAFETY: the query is a rewritten SELECT, for which the planner always returns a plan.
        let planned = unsafe {
            NonNull::new_unchecked(pg_sys::pg_plan_query(self.query.as_ptr(), self.source, options, null_mut()))
        };
        Statement { planned, source: self.source, parameters: self.parameters }
    }
}

impl Statement {
    fn fields(&self) -> &pg_sys::PlannedStmt {
        // SAFETY: the planner's result.
        unsafe { self.planned.as_ref() }
    }

    /// Raises the error that EXPLAIN would, by starting the executor as it does. That cannot be
    /// done without the values of parameters, and then only the tables are checked.
    pub fn check_privileges(&self) {
        // SAFETY: the sequence of EXPLAIN, on a finished plan.
        unsafe {
            if self.parameters > 0 {
                return compat::check_table_privileges(self.fields());
            }
            let jit = std::mem::take(&mut (*self.planned.as_ptr()).jitFlags);
            let query = self.describe(pg_sys::None_Receiver, 0);
            pg_sys::ExecutorStart(query, pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32);
            pg_sys::ExecutorEnd(query);
            pg_sys::FreeQueryDesc(query);
            (*self.planned.as_ptr()).jitFlags = jit;
        }
    }

    /// # Safety
    /// `receiver` is valid for as long as the result is used.
    pub(super) unsafe fn describe(
        &self,
        receiver: *mut pg_sys::DestReceiver,
        instrument: i32,
    ) -> *mut pg_sys::QueryDesc {
        // SAFETY: a SQL function always has an active snapshot.
        unsafe {
            let snapshot = pg_sys::GetActiveSnapshot();
            pg_sys::CreateQueryDesc(
                self.planned.as_ptr(),
                self.source,
                snapshot,
                null_mut(),
                receiver,
                null_mut(),
                null_mut(),
                instrument,
            )
        }
    }

    pub fn root(&self) -> Plan {
        // SAFETY: a planned SELECT has a tree.
        unsafe { Plan::new(self.fields().planTree) }.expect("a SELECT has a plan")
    }

    pub fn has_subplans(&self) -> bool {
        !self.fields().subplans.is_null()
    }

    /// By a SubPlan's id, which counts from 1.
    pub fn subplan(&self, id: i32) -> Option<Plan> {
        // SAFETY: a list of plans, in which unused ones are null.
        unsafe { Plan::new(list::pointers(self.fields().subplans).nth(usize::try_from(id - 1).ok()?)?) }
    }

    pub fn writes(&self) -> bool {
        // SAFETY: the planner's result. A row mark that locks needs UPDATE's privileges and lock.
        self.fields().hasModifyingCTE
            || self.entries().any(|entry| unsafe { (*entry).rellockmode } > pg_sys::AccessShareLock as i32)
    }

    fn entries(&self) -> impl ExactSizeIterator<Item = *mut pg_sys::RangeTblEntry> {
        // SAFETY: a list of range table entries.
        unsafe { list::pointers(self.fields().rtable) }
    }

    pub fn range_size(&self) -> i32 {
        self.entries().len() as i32
    }

    /// By a relation's number, which counts from 1.
    fn entry(&self, relation: i32) -> Option<&pg_sys::RangeTblEntry> {
        // SAFETY: a valid entry.
        unsafe { self.entries().nth(usize::try_from(relation - 1).ok()?)?.as_ref() }
    }

    pub fn table(&self, relation: i32) -> Option<Oid> {
        self.entry(relation).filter(|entry| entry.rtekind == pg_sys::RTEKind::RTE_RELATION).map(|entry| entry.relid)
    }

    pub fn alias(&self, relation: i32) -> Option<String> {
        // SAFETY: an entry's `eref` is always set.
        unsafe { text::from_c((*self.entry(relation)?.eref).aliasname) }
    }

    /// (child, parent) for each partition or inheriting table in the range table.
    pub fn inheritance(&self) -> Vec<(i32, i32)> {
        // SAFETY: a list of AppendRelInfos.
        let links =
            unsafe { list::pointers::<pg_sys::AppendRelInfo>(self.fields().appendRelations).map(|link| &*link) };
        links
            .filter(|link| link.parent_reloid != Oid::INVALID)
            .map(|link| (link.child_relid as i32, link.parent_relid as i32))
            .collect()
    }
}
