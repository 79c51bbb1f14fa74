//! The originality model over profiles: a Zipf exponent fitted to the common values, and the
//! spreading factor where the dependence on the filtered column is known.

use super::model::{Method, Model};
use super::textbook;
use crate::data::column::Column;
use crate::data::rules::Evidence;
use crate::data::rules::{Dependence, Grouping, Rules};
use crate::formula::zipf;

pub const MODEL: Model = Model {
    name: "originality",
    assumes: "Zipf frequencies; dependence through a spreading factor",
    source: "the originality model",
    operations: &["compression", "projection"],
    base: Some("textbook"),
    method: Method::Rules(&Rules { compression, project, ..textbook::RULES }, Evidence::Catalog),
};

fn compression(column: &Column, selectivity: f64, dependence: Option<Dependence>) -> f64 {
    let values = column.distinct().max(1.0);
    let rows = (column.rows * (1.0 - column.null_share)).max(values);
    let exponent = column.zipf_exponent();
    match dependence {
        Some(on) => zipf::dependent_compression(rows, values, selectivity, exponent, on.spreading, on.filter_values),
        None => zipf::compression(rows, values, selectivity, exponent),
    }
}

/// The paper gives each column's surviving values; it has no rule for combining columns.
fn project(grouping: &Grouping) -> f64 {
    let groups: Vec<f64> = grouping.columns().map(|column| grouping.groups_of(column)).collect();
    let most = groups.iter().copied().fold(0.0, f64::max);
    groups.iter().product::<f64>().min((textbook::RULES.project)(grouping)).max(most)
}
