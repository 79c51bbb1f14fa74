//! From the text of a statement to a plan, by way of PostgreSQL's own parser and planner.

mod parameters;
mod pasted;

use std::cell::OnceCell;
use std::rc::Rc;

use super::{Answer, Translation};
use crate::pg::error::{Code, Report};
use crate::pg::hooks::Steering;
use crate::pg::relation::Relation;
use crate::pg::statement::{self, Analysed, Execution, Parsed, Partners, Planning, Statement, parse};
use crate::pg::{Oid, scope};
use cardest_core::models::model::{Method, Model};
pub use parameters::{bind, bind_some};
pub use pasted::{inner_text, words, write_in};

pub const MAX_BYTES: usize = 4 << 20;
pub const MAX_RELATIONS: usize = 500;
pub const MAX_DEPTH: usize = 100;
/// How much of a text a message quotes, in letters.
const QUOTED_LETTERS: usize = 60;

/// A planned statement that the role may EXPLAIN. One that writes or locks rows is planned as the SELECT of them.
pub struct Query {
    pub statement: Statement,
    source: Rc<Source>,
    /// It is a prepared statement's plan for any values.
    pub is_generic: bool,
    translation: OnceCell<Translation>,
}

/// What all plans of a statement share.
struct Source {
    text: String,
    analysed: Analysed,
    execution: Option<Execution>,
    /// The n of each `$n` that has no value.
    unknown: Vec<usize>,
    negated: Vec<i32>,
}

/// Which of a statement's plans will do.
#[derive(Clone, Copy)]
enum Wanted {
    Best,
    Any,
}

impl Query {
    /// The statement's own plan, as stock PostgreSQL makes it. An EXECUTE is planned for its values.
    pub fn new(text: &str) -> Self {
        Self::read(text, Partners::Each, Wanted::Best)
    }

    /// A plan with one row for each that the statement returns or touches.
    pub fn for_rows(text: &str) -> Self {
        Self::read(text, Partners::Once, Wanted::Best)
    }

    /// The same for a model to read. Only the planner's own needs a good one.
    pub fn for_model(text: &str, model: &Model) -> Self {
        Self::read(
            text,
            Partners::Once,
            if matches!(model.method, Method::Planner) { Wanted::Best } else { Wanted::Any },
        )
    }

    fn read(text: &str, partners: Partners, wanted: Wanted) -> Self {
        let sql = cleaned(text);
        Self::plan(&sql, only(&parse(&sql).statements), partners, wanted)
    }

    /// A query that the extension wrote, whose errors must not point into a text that the user never saw.
    pub fn generated(sql: &str) -> Self {
        let analysed = statement::parse_own(sql).and_then(|parsed| parsed.analyse(None, &[], Partners::Each));
        let analysed = analysed.expect("the extension's own query is a SELECT");
        let source =
            Source { text: sql.to_owned(), analysed, execution: None, unknown: Vec::new(), negated: Vec::new() };
        Self::of(Rc::new(source), Steering::Never, false)
    }

    /// Gives each statement in a text to `work`, and names and passes over those that either fails on. Each is planned
    /// in a subtransaction that lets go of its locks and its memory, so a result must hold no node.
    pub fn each_usable<T>(text: &str, mut work: impl FnMut(&Self) -> T) -> Vec<T> {
        scope::in_scratch_memory(|| {
            let Some(sql) = or_passed_over(text, || cleaned(text)) else { return Vec::new() };
            // The first reading is the trial, and its tree goes with its subtransaction.
            let count = or_passed_over(text, || parse(&sql).statements.len()).unwrap_or(0);
            let statements = if count > 0 { parse(&sql).statements } else { Vec::new() };
            let used =
                |parsed: Parsed| or_passed_over(text, || work(&Self::plan(&sql, parsed, Partners::Each, Wanted::Best)));
            statements.into_iter().filter_map(used).collect()
        })
    }

    fn plan(sql: &str, parsed: Parsed, partners: Partners, wanted: Wanted) -> Self {
        let (parsed, execution) = parsed.executed(sql).map_or((parsed, None), |(own, values)| (own, Some(values)));
        refuse_utility(parsed);
        let types = execution.map_or_else(|| parameters::types(parsed, sql), Execution::types);
        let analysed = parsed.analyse(execution.is_none().then_some(sql), &types, partners).unwrap_or_else(|| {
            Report::new(Code::ERRCODE_FEATURE_NOT_SUPPORTED, "the statement has no plan of its own")
                .hint("Of a SELECT INTO pass the SELECT, and of a statement that a rule replaces, the rule's.")
                .raise()
        });
        let survey = analysed.survey();
        check_limit("relations", survey.relations, MAX_RELATIONS);
        check_limit("levels of subqueries", survey.depth, MAX_DEPTH);
        let unknown = if execution.is_some() { Vec::new() } else { Vec::from_iter(survey.parameters) };
        let source = Source { text: sql.to_owned(), analysed, execution, unknown, negated: survey.negated };
        let plan = || Self::of(Rc::new(source), Steering::Never, false);
        match wanted {
            // Costing merge joins is a third of the planner's work. But a function that it calls keeps its own plans.
            Wanted::Any if !survey.has_users_code => scope::with_settings(&[(c"enable_mergejoin", c"off")], plan),
            _ => plan(),
        }
    }

    fn of(source: Rc<Source>, steering: Steering, generic: bool) -> Self {
        let statement =
            source.analysed.plan(Planning { steering, generic, execution: source.execution, parallel: true });
        statement.check_privileges(!source.unknown.is_empty());
        Self { statement, source, is_generic: generic, translation: OnceCell::new() }
    }

    /// The same plan with nothing worked out yet, so that one model's time does not depend on another's.
    pub fn retranslated(&self) -> Self {
        Self { source: self.source.clone(), translation: OnceCell::new(), ..*self }
    }

    pub fn replanned(&self, steering: Steering) -> Self {
        Self::of(self.source.clone(), steering, self.is_generic)
    }

    /// The generic plan of an EXECUTE that could get one, and whether this connection's next EXECUTE would.
    pub fn generic(&self) -> Option<(Self, bool)> {
        let execution = self.source.execution.filter(|execution| execution.may_turn_generic())?;
        let generic = Self::of(self.source.clone(), Steering::Never, true);
        let is_taken = execution.takes_generic(generic.statement.cost());
        Some((generic, is_taken))
    }

    /// The plan that the statement would run with in this connection, were it not steered.
    pub fn into_executed(self) -> Self {
        self.generic().and_then(|(generic, is_taken)| is_taken.then_some(generic)).unwrap_or(self)
    }

    pub fn text(&self) -> &str {
        &self.source.text
    }

    /// The n of each `$n` that has no value.
    pub fn unknown_parameters(&self) -> &[usize] {
        &self.source.unknown
    }

    pub fn calls_volatile_function(&self) -> bool {
        self.source.analysed.is_volatile()
    }

    /// Whether it stands in for a statement that writes or locks rows.
    pub fn stands_in(&self) -> bool {
        self.source.analysed.stands_in
    }

    /// The tables that it names, directly or through views.
    pub fn tables(&self) -> Vec<Oid> {
        let named = (1..=self.statement.range_size()).filter(|&relation| !self.translation().is_child(relation));
        let is_table = |id: &Oid| Relation::open(*id).is_some_and(|relation| relation.is_table());
        named.filter_map(|relation| self.statement.table(relation)).filter(is_table).collect()
    }

    pub fn translation(&self) -> &Translation {
        self.translation.get_or_init(|| Translation::new(&self.statement, &self.source.negated))
    }

    pub fn estimate(&self, model: &Model) -> Answer {
        if matches!(model.method, Method::Planner) {
            let rows = Some(self.statement.root().rows());
            return Answer { rows, interval: None, notes: Vec::new() };
        }
        let Translation { sources, .. } = self.translation();
        let estimator = model.estimator(sources).expect("only the planner has no estimator");
        sources.answer(estimator.estimate(&self.translation().root().block))
    }

    /// Does something with the statement that runs it, and leaves no write behind.
    pub fn run<T>(&self, work: impl FnOnce(&Statement) -> T) -> T {
        if let Some(number) = self.unknown_parameters().first() {
            Report::new(
                Code::ERRCODE_UNDEFINED_PARAMETER,
                format!("cannot run a query that has parameters such as ${number}"),
            )
            .hint("Put values in their place with est_bind, or ask only for estimates.")
            .raise();
        }
        scope::without_effects(|| scope::with_transaction_snapshot(|| work(&self.statement)))
    }
}

/// The result of `work`, which runs in a subtransaction; or a NOTICE that names the text and says why there is none.
pub fn or_passed_over<T>(text: &str, work: impl FnOnce() -> T) -> Option<T> {
    let name = |failure: scope::Failure| {
        let mut letters = text.split_whitespace().flat_map(|word| word.chars().chain([' ']));
        let start: String = letters.by_ref().take(QUOTED_LETTERS).collect();
        let more = if letters.nth(1).is_some() { " ..." } else { "" };
        Report::notice(format!("passing over \"{}{more}\": {}", start.trim_end(), failure.message)).notify();
    };
    scope::attempt(work).map_err(name).ok()
}

fn cleaned(text: &str) -> String {
    check_limit("bytes", text.len(), MAX_BYTES);
    pasted::without_stray_blanks(text)
}

fn only(statements: &[Parsed]) -> Parsed {
    match statements {
        &[only] => only,
        [] => Report::invalid("the query is empty").hint("Pass the text of one statement.").raise(),
        _ => Report::invalid(format!("expected one statement, not {}", statements.len()))
            .hint("Pass one statement at a time.")
            .raise(),
    }
}

fn refuse_utility(parsed: Parsed) {
    if let Some(command) = parsed.utility() {
        Report::new(
            Code::ERRCODE_FEATURE_NOT_SUPPORTED,
            format!("expected a statement that has a plan, not {command}"),
        )
        .hint("Pass a SELECT, INSERT, UPDATE, DELETE, MERGE or EXECUTE.")
        .raise();
    }
}

fn check_limit(what: &str, count: usize, most: usize) {
    if count > most {
        Report::new(
            Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            format!("the query has {count} {what}, and the limit is {most}"),
        )
        .hint("Estimate its parts one by one.")
        .raise();
    }
}
