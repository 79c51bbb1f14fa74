//! Najjar and Slimani, "Cardinality Estimation of Distributed Join Queries": two columns share the
//! hypergeometric mean of their values (Proposition 2), and each step of a chain starts from the
//! values that the steps before it left (section 4).

use super::model::{Method, Model};
use super::textbook;
use crate::data::column::Column;
use crate::data::rules::Context;
use crate::data::rules::Evidence;
use crate::data::rules::{Dependence, Joined, Rules};
use crate::data::summary;
use crate::formula::miss::hit;
use crate::formula::sampling::common_values;

pub const MODEL: Model = Model {
    name: "hypergeometric",
    assumes: "value sets are random subsets of their union, thinned at each step",
    source: "Najjar and Slimani",
    operations: &["join", "compression"],
    base: Some("textbook"),
    method: Method::Rules(&Rules { join, compression, ..textbook::RULES }, Evidence::Catalog),
};

fn join(_: Context, members: &[&Column]) -> Joined {
    let left = |member: &&Column| member.distinct() * compression(member, member.kept, None);
    let values: Vec<f64> = members.iter().map(left).collect();
    let mut common = values[0];
    for next in 1..members.len() {
        // The values carried so far lie in the previous member's range.
        let domain = summary::union_size(&members[next - 1..=next], &[common, values[next]]);
        common = common_values(common, values[next], domain);
    }
    Joined::of_uniform(members, &values, common)
}

/// Section 4 with equal counts, which is Yao's formula.
pub fn compression(column: &Column, selectivity: f64, _: Option<Dependence>) -> f64 {
    let each = column.rows * (1.0 - column.null_share) / column.distinct().max(1.0);
    hit(column.rows, each.max(1.0), selectivity * column.rows).max(selectivity)
}
