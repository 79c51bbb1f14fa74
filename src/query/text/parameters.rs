//! The types and values of `$1` and the like.
//!
//! pg_stat_statements writes `$n` for a number as for a string, and a driver declares types that no log shows. Without
//! them `id = ANY (ARRAY[$1])` compares an integer with text. Where analysis fails so, types are searched for.

use pgrx::pg_sys::{BOOLOID, DATEOID, INT4OID, INTERVALOID, NUMERICOID, TIMESTAMPTZOID, UNKNOWNOID, UUIDOID};

use super::pasted::replace_parameters;
use super::{check_limit, only};
use crate::pg::datum::{self, Family};
use crate::pg::error::{Code, Report};
use crate::pg::statement::{self, Parsed, Partners, Token, Trial};
use crate::pg::text::quote_literal;
use crate::pg::{Oid, check_interrupts, scope};

/// As in PostgreSQL's protocol.
const MAX_PARAMETERS: usize = 65_535;
/// The likeliest first. A string would have got its type from its place, as a `$n` does.
const LIKELY_TYPES: [Oid; 7] = [INT4OID, BOOLOID, NUMERICOID, INTERVALOID, TIMESTAMPTZOID, DATEOID, UUIDOID];
/// The parameters that are tried for one error, the nearest to it first.
const SUSPECTS: usize = 12;
/// Bounds the time that a text with a real error takes to be refused.
const MAX_TRIALS: usize = 1000;

const TYPE_ERRORS: [Code; 7] = [
    Code::ERRCODE_UNDEFINED_FUNCTION,
    Code::ERRCODE_AMBIGUOUS_FUNCTION,
    Code::ERRCODE_DATATYPE_MISMATCH,
    Code::ERRCODE_CANNOT_COERCE,
    Code::ERRCODE_INDETERMINATE_DATATYPE,
    Code::ERRCODE_WRONG_OBJECT_TYPE,
    Code::ERRCODE_AMBIGUOUS_PARAMETER,
];
const KEY_ERRORS: [Code; 2] = [Code::ERRCODE_GROUPING_ERROR, Code::ERRCODE_INVALID_COLUMN_REFERENCE];

struct Search<'a> {
    parsed: Parsed,
    sql: &'a str,
    parameters: Vec<Token<'a>>,
    trials_left: usize,
    are_keys_unified: bool,
}

/// The types under which the statement can be analysed. If there are none, those under which the error is its own.
pub fn types(parsed: Parsed, sql: &str) -> Vec<Oid> {
    let mut declared = parsed.declared_types();
    if !sql.contains('$') {
        return declared;
    }
    let parameters: Vec<Token> =
        statement::tokens(sql).into_iter().filter(|token| token.parameter() > Some(0)).collect();
    let Some(count) = parameters.iter().filter_map(|token| token.parameter()).max() else { return declared };
    check_limit("parameters", count, MAX_PARAMETERS);
    declared.resize(count.max(declared.len()), Oid::INVALID);
    let mut search = Search { parsed, sql, parameters, trials_left: MAX_TRIALS, are_keys_unified: false };
    let first = search.attempt(&declared);
    first.and_then(|first| search.from(&declared, first)).unwrap_or(declared)
}

impl Search<'_> {
    fn attempt(&mut self, given: &[Oid]) -> Option<Trial> {
        check_interrupts();
        self.trials_left = self.trials_left.checked_sub(1)?;
        let trial = self.parsed.try_types(self.sql, given);
        if trial.failure.is_some_and(|code| KEY_ERRORS.contains(&code)) && !self.are_keys_unified {
            self.parsed.unify_keys();
            self.are_keys_unified = true;
            return self.attempt(given);
        }
        Some(trial)
    }

    /// Depth first, through the types that take analysis further than `trial`, which is that of `given`.
    fn from(&mut self, given: &[Oid], trial: Trial) -> Option<Vec<Oid>> {
        let settled = || trial.types.iter().map(|&own| if own == UNKNOWNOID { Oid::INVALID } else { own }).collect();
        match trial.failure {
            None => return Some(settled()),
            // `$1 IS NULL OR id = $1`: the type was found too late for the first use.
            Some(Code::ERRCODE_AMBIGUOUS_PARAMETER) if settled() != given.to_vec() => {
                let settled: Vec<Oid> = settled();
                let next = self.attempt(&settled)?;
                return self.from(&settled, next);
            }
            Some(code) if !TYPE_ERRORS.contains(&code) => return Some(given.to_vec()),
            Some(_) => {}
        }
        let progress = |trial: &Trial| (trial.types.iter().filter(|&&own| own != Oid::INVALID).count(), trial.offset);
        let mut nearest = self.parameters.clone();
        nearest.sort_by_key(|token| token.start.abs_diff(trial.offset));
        let is_open = |&place: &usize| given[place] == Oid::INVALID && trial.types[place] != Oid::INVALID;
        let suspects: Vec<usize> =
            nearest.iter().filter_map(|token| Some(token.parameter()? - 1)).filter(is_open).take(SUSPECTS).collect();
        for (type_id, &place) in LIKELY_TYPES.into_iter().flat_map(|own| std::iter::repeat(own).zip(&suspects)) {
            let mut guess = given.to_vec();
            guess[place] = type_id;
            let next = self.attempt(&guess)?;
            let is_further = next.failure.is_none()
                || next.failure == Some(Code::ERRCODE_AMBIGUOUS_PARAMETER)
                || progress(&next) > progress(&trial);
            if is_further && let Some(found) = self.from(&guess, next) {
                return Some(found);
            }
        }
        None
    }
}

/// A `$n`'s value, as text; nothing for NULL.
pub type Value = Option<String>;

/// The statement with typed, quoted values in the place of all its parameters.
pub fn bind(text: &str, values: &[Value]) -> String {
    let sql = super::cleaned(text);
    let wanted = statement::tokens(&sql).into_iter().filter_map(Token::parameter).max().unwrap_or(0);
    if wanted != values.len() {
        Report::invalid(format!("the query has {wanted} parameters, and params has {} elements", values.len()))
            .hint("Pass one value for each $n, in order.")
            .raise();
    }
    bind_some(&sql, |number| values.get(number.checked_sub(1)?).cloned())
}

/// The same for the parameters that `value` knows, by their numbers.
pub fn bind_some(sql: &str, value: impl Fn(usize) -> Option<Value>) -> String {
    let script = statement::parse(sql);
    let parsed = only(&script.statements);
    super::refuse_utility(parsed);
    let types = scope::without_effects(|| {
        let types = types(parsed, sql);
        parsed.analyse(Some(sql), &types, Partners::Each);
        types
    });
    replace_parameters(sql, |token| {
        let number = token.parameter()?;
        let type_id = types.get(number.checked_sub(1)?).copied().filter(|&own| own != Oid::INVALID);
        let value = value(number)?;
        let type_id = type_id.map(|own| value.as_deref().map_or(own, |value| fitting_type(number, value, own)));
        let written = value.as_deref().map(quote_literal);
        Some(match (written, type_id) {
            (Some(written), _) if script.string_places.contains(&token.start) => written,
            (None, _) if script.string_places.contains(&token.start) => {
                Report::invalid(format!("${number} cannot be NULL"))
                    .hint("It stands for a quoted string, as in date '2024-01-31'.")
                    .raise()
            }
            (written, type_id) => {
                let cast = type_id.map(|own| format!("::{}", statement::type_sql(own)));
                written.unwrap_or_else(|| "NULL".to_owned()) + &cast.unwrap_or_default()
            }
        })
    })
}

/// A constant that was compared with an integer column may well have been 2.5, or have had eleven digits.
fn fitting_type(number: usize, value: &str, inferred: Oid) -> Oid {
    let reads_as = |type_id| scope::attempt(|| statement::require_value(value, type_id));
    match reads_as(inferred) {
        Ok(()) => inferred,
        Err(_) if datum::family(inferred) == Family::Integer && reads_as(NUMERICOID).is_ok() => NUMERICOID,
        Err(failure) => Report::new(failure.code, failure.message)
            .detail(format!("That is the value of ${number}."))
            .hint("Pass the values in the order of their numbers, without the quotes that a log puts around them.")
            .raise(),
    }
}
