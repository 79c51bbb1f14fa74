//! From the text of a query to its plan, by way of PostgreSQL's own parser and planner.

use std::cell::OnceCell;

use super::{Answer, Translation};
use crate::pg::error::{Code, Report};
use crate::pg::relation::Relation;
use crate::pg::statement::{self, Parsed, Statement};
use crate::pg::{Oid, execute, scope};
use cardest_core::models::model::{Method, Model};

pub const MAX_BYTES: usize = 4 << 20;
pub const MAX_RELATIONS: usize = 500;
pub const MAX_DEPTH: usize = 100;

/// A planned SELECT that the role may EXPLAIN.
pub struct Query {
    pub statement: Statement,
    negated: Vec<i32>,
    translation: OnceCell<Translation>,
}

impl Query {
    pub fn new(text: &str) -> Self {
        let (text, parsed) = parse(text);
        match parsed[..] {
            [only] => Self::plan(text, only),
            [] => Report::invalid("the query is empty").hint("Pass the text of one SELECT.").raise(),
            _ => Report::invalid(format!("expected one statement, not {}", parsed.len()))
                .hint("Pass one SELECT at a time.")
                .raise(),
        }
    }

    /// A query that the extension wrote, whose errors must not point into a text that the user never saw.
    pub fn generated(sql: &str) -> Self {
        let statement = execute::plan(sql, true);
        statement.check_privileges();
        Self { statement, negated: Vec::new(), translation: OnceCell::new() }
    }

    /// The same plan with nothing worked out yet, so that one model's time does not depend on another's.
    pub fn retranslated(&self) -> Self {
        Self { statement: self.statement, negated: self.negated.clone(), translation: OnceCell::new() }
    }

    /// The tables that it names, directly or through views.
    pub fn tables(&self) -> Vec<Oid> {
        let named = (1..=self.statement.range_size()).filter(|&relation| !self.translation().is_child(relation));
        let is_table = |id: &Oid| Relation::open(*id).is_some_and(|relation| relation.is_table());
        named.filter_map(|relation| self.statement.table(relation)).filter(is_table).collect()
    }

    /// Each of the statements in a text.
    pub fn all(text: &str) -> impl Iterator<Item = Self> {
        let (text, parsed) = parse(text);
        parsed.into_iter().map(move |statement| Self::plan(text, statement))
    }

    fn plan(text: &str, parsed: Parsed) -> Self {
        let refuse = |command: String| -> ! {
            Report::new(Code::ERRCODE_FEATURE_NOT_SUPPORTED, format!("expected a SELECT, not {command}"))
                .hint("To estimate the rows that a statement changes, write its FROM and WHERE as a SELECT.")
                .raise()
        };
        if let Some(command) = parsed.other_command() {
            refuse(command);
        }
        let analysed = parsed.analyse(Some(text)).unwrap_or_else(|| refuse("SELECT INTO".to_owned()));
        let survey = analysed.survey();
        check_limit("relations", survey.relations, MAX_RELATIONS);
        check_limit("levels of subqueries", survey.depth, MAX_DEPTH);
        let statement = analysed.plan(true);
        statement.check_privileges();
        Self { statement, negated: survey.negated, translation: OnceCell::new() }
    }

    pub fn translation(&self) -> &Translation {
        self.translation.get_or_init(|| Translation::new(&self.statement, &self.negated))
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

    /// Raises an error if running it would write or lock rows.
    pub fn require_read_only(&self) {
        if self.statement.writes() {
            Report::new(Code::ERRCODE_READ_ONLY_SQL_TRANSACTION, "cannot run a query that writes or locks rows")
                .hint("Take out the INSERT, UPDATE, DELETE or FOR UPDATE, or ask only for estimates.")
                .raise();
        }
    }

    /// Does something with the statement that runs it, and leaves no write behind.
    pub fn run<T>(&self, work: impl FnOnce(&Statement) -> T) -> T {
        self.require_read_only();
        if self.statement.parameters > 0 {
            Report::new(Code::ERRCODE_UNDEFINED_PARAMETER, "cannot run a query that has parameters such as $1")
                .hint("Put values in their place, or ask only for estimates.")
                .raise();
        }
        scope::without_effects(|| work(&self.statement))
    }
}

fn parse(text: &str) -> (&str, Vec<Parsed>) {
    check_limit("bytes", text.len(), MAX_BYTES);
    // A byte-order mark, or the blanks of a web page. Line breaks stay, so that an error's line is right.
    let is_stray = |letter: char| {
        matches!(letter, '\u{feff}' | '\u{200b}' | ' ') || (letter.is_whitespace() && !letter.is_ascii())
    };
    let text =
        text.trim_start_matches(is_stray).trim_end_matches(|letter: char| is_stray(letter) || letter.is_whitespace());
    (text, statement::parse(text))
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
