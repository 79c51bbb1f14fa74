//! Gardy and Puech's projection size (equation 8 of Lefons and Tangorra): the relation is a random
//! subset of the product of its columns' domains.

use super::model::{Method, Model};
use super::{hypergeometric, textbook};
use crate::data::column::Column;
use crate::data::rules::Evidence;
use crate::data::rules::{Grouping, Rules};
use crate::formula::sampling::gardy_puech;

/// A product of domains overflows easily, and long before this its size has stopped mattering.
const MAX_DOMAIN: f64 = 1e200;

pub const MODEL: Model = Model {
    name: "gardy_puech",
    assumes: "the rows are a random subset of all combinations of values",
    source: "Gardy and Puech, in Lefons and Tangorra",
    operations: &["projection", "compression"],
    base: Some("textbook"),
    method: Method::Rules(&RULES, Evidence::Catalog),
};

pub const RULES: Rules = Rules { project, compression: hypergeometric::compression, ..textbook::RULES };

fn project(grouping: &Grouping) -> f64 {
    project_with(grouping, Column::distinct)
}

/// The formula, with `values` giving each kept column's domain.
pub fn project_with(grouping: &Grouping, values: impl Fn(&Column) -> f64) -> f64 {
    let kept: f64 = grouping.columns().map(|column| (values(column) + column.null_in(1.0)).max(1.0)).product();
    let kept = kept.min(MAX_DOMAIN);
    let full = match &grouping.parts[..] {
        [part] if part.rows >= grouping.rows => part.table.map(|table| grouping.context.host.full_domain(table)),
        _ => None,
    };
    // A table may repeat a row, and so have more rows than its domain has room for.
    gardy_puech(grouping.rows, kept, full.unwrap_or(MAX_DOMAIN).min(MAX_DOMAIN).max(kept).max(grouping.rows))
}
