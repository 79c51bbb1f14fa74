//! Checks of arguments, with errors that name the argument and quote the value.

use std::rc::Rc;

use pgrx::Array;

use crate::catalog::Table;
use crate::pg::error::{Code, Report};
use crate::pg::relation::{Attribute, Relation};
use crate::pg::{Oid, text};
use cardest_core::models::model::Model;
use cardest_core::models::registry::{self, MODELS};

const MAX_ELEMENTS: usize = 1_000_000;
/// No count is larger, which keeps any product of two finite.
const MAX_COUNT: f64 = 1e100;
/// How far from 1 rounding may have taken a sum of probabilities, single-precision ones too.
const SUM_TOLERANCE: f64 = 1e-6;

/// As psql would print it.
pub fn shown(value: f64) -> String {
    match value {
        f64::INFINITY => "Infinity".to_owned(),
        f64::NEG_INFINITY => "-Infinity".to_owned(),
        _ if value != 0.0 && !(1e-5..1e15).contains(&value.abs()) => format!("{value:e}"),
        _ => value.to_string(),
    }
}

pub fn require(holds: bool, name: &str, wanted: &str, value: f64, hint: &str) -> f64 {
    if !holds {
        Report::invalid(format!("{name} must be {wanted}, not {}", shown(value))).hint(hint).raise();
    }
    value
}

pub fn finite(name: &str, value: f64) -> f64 {
    require(value.is_finite(), name, "finite", value, "Leave out NaN and infinite values.")
}

pub fn at_least(name: &str, value: f64, least: f64) -> f64 {
    let hint = format!("Pass a number from {least} to {MAX_COUNT:e}.");
    require(value >= least && value.is_finite(), name, &format!("a finite number of at least {least}"), value, &hint);
    require(value <= MAX_COUNT, name, &format!("at most {MAX_COUNT:e}"), value, &hint) + 0.0
}

pub fn count(name: &str, value: f64) -> f64 {
    if (0.0..=MAX_COUNT).contains(&value) { value + 0.0 } else { at_least(name, value, 0.0) }
}

pub fn share(name: &str, value: f64) -> f64 {
    require((0.0..=1.0).contains(&value), name, "between 0 and 1", value, "Pass a share, such as 0.05 for 5%.") + 0.0
}

pub fn at_most(name: &str, value: f64, other: &str, most: f64) {
    if value > most {
        require(false, name, &format!("at most {other} ({})", shown(most)), value, "Check the order of the arguments.");
    }
}

/// The elements of an array, none of which may be NULL.
pub fn elements<T>(name: &str, array: impl ExactSizeIterator<Item = Option<T>>) -> Vec<T> {
    if array.len() > MAX_ELEMENTS {
        Report::new(
            Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            format!("{name} has {} elements, and the limit is {MAX_ELEMENTS}", array.len()),
        )
        .hint("Merge the rarest values, or pass a sample.")
        .raise();
    }
    let present = |(place, element): (usize, Option<T>)| {
        element.unwrap_or_else(|| {
            Report::new(
                Code::ERRCODE_NULL_VALUE_NOT_ALLOWED,
                format!("{name} must not hold NULL, but element {} is", place + 1),
            )
            .hint(format!("Use array_remove({name}, NULL)."))
            .raise()
        })
    };
    array.enumerate().map(present).collect()
}

pub fn counts(name: &str, array: &Array<f64>) -> Vec<f64> {
    let each = format!("each element of {name}");
    elements(name, array.iter()).into_iter().map(|element| count(&each, element)).collect()
}

pub fn probabilities(name: &str, array: &Array<f64>) -> Vec<f64> {
    let shares = counts(name, array);
    let sum: f64 = shares.iter().fold(0.0, |sum, share| sum + share);
    require(
        (sum - 1.0).abs() <= SUM_TOLERANCE,
        &format!("the sum of {name}"),
        "1",
        sum,
        "Divide each count by the total.",
    );
    shares.into_iter().map(|share| share.min(1.0)).collect()
}

pub fn texts(name: &str, array: &Array<&[u8]>) -> Vec<String> {
    elements(name, array.iter()).into_iter().map(text::decode).collect()
}

pub fn model(name: &str) -> &'static Model {
    registry::find(name).unwrap_or_else(|| {
        let names: Vec<&str> = MODELS.iter().map(|model| model.name).collect();
        Report::invalid(format!("unknown model \"{name}\""))
            .hint(format!("The models are {}.", names.join(", ")))
            .raise()
    })
}

/// Anything that a query can read from.
pub fn relation(id: Oid) -> Relation {
    readable(id, Relation::open(id))
}

/// The same for one that the caller has tried to open.
pub fn readable(id: Oid, opened: Option<Relation>) -> Relation {
    let relation = opened.unwrap_or_else(|| {
        Report::new(Code::ERRCODE_UNDEFINED_TABLE, format!("relation with OID {} does not exist", id.to_u32()))
            .hint("Pass a table's name.")
            .raise()
    });
    if !relation.is_table() && !relation.is_view() {
        not_a_table(&relation, "Pass the table that it belongs to.");
    }
    relation
}

fn not_a_table(relation: &Relation, hint: &str) -> ! {
    Report::new(Code::ERRCODE_WRONG_OBJECT_TYPE, format!("{} is not a table", relation.display_name()))
        .hint(hint)
        .raise()
}

pub fn table(id: Oid) -> Table {
    Table::new(Rc::new(require_table(relation(id))), true, None)
}

pub fn require_table(relation: Relation) -> Relation {
    if !relation.is_table() {
        not_a_table(
            &relation,
            "A view has no statistics of its own. Pass a table under it, or a query on it to est_rows.",
        );
    }
    relation
}

/// As `pg_stats.attname` spells it, else as SQL would read it.
pub fn column(relation: &Relation, name: &str) -> Attribute {
    let attributes = relation.attributes();
    let find = |name: &str| attributes.iter().find(|attribute| attribute.name == name).cloned();
    find(name).or_else(|| find(&text::parse_identifier(name)?)).unwrap_or_else(|| {
        let typed: String = name.trim().trim_matches('"').to_lowercase().chars().take(100).collect();
        let nearest = attributes
            .iter()
            .min_by_key(|attribute| strsim::damerau_levenshtein(&attribute.name.to_lowercase(), &typed));
        let hint = nearest
            .map_or("It has no columns.".to_owned(), |nearest| format!("Perhaps you meant \"{}\".", nearest.name));
        Report::new(
            Code::ERRCODE_UNDEFINED_COLUMN,
            format!("column \"{name}\" of {} does not exist", relation.display_name()),
        )
        .hint(hint)
        .raise()
    })
}

/// An array in quotes comes as `text`, since that is how PostgreSQL resolves the overload.
pub fn one_or_many(relation: &Relation, name: &str, typed: &str) -> Vec<String> {
    match typed.trim_start().starts_with('{') && relation.attributes().iter().all(|attribute| attribute.name != typed) {
        true => elements(name, text::parse_array(typed).into_iter()),
        false => vec![typed.to_owned()],
    }
}

pub fn columns(relation: &Relation, name: &str, names: &[String]) -> Vec<Attribute> {
    if names.is_empty() {
        Report::invalid(format!("{name} must name at least one column"))
            .hint("Pass an array such as ARRAY['a', 'b'].")
            .raise();
    }
    names.iter().map(|name| column(relation, name)).collect()
}
