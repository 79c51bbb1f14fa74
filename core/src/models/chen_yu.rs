//! Chen and Yu's join size, as Najjar and Slimani state it (Proposition 1): every column draws
//! its values uniformly from one domain, the union of the joined columns' values.

use super::model::{Method, Model};
use super::textbook;
use crate::data::column::Column;
use crate::data::rules::Context;
use crate::data::rules::Evidence;
use crate::data::rules::{Joined, Rules};
use crate::data::summary;

pub const MODEL: Model = Model {
    name: "chen_yu",
    assumes: "joined columns draw uniformly from the union of their values",
    source: "Chen and Yu, in Najjar and Slimani",
    operations: &["join"],
    base: Some("textbook"),
    method: Method::Rules(&Rules { join, ..textbook::RULES }, Evidence::Catalog),
};

fn join(_: Context, members: &[&Column]) -> Joined {
    let values: Vec<f64> = members.iter().map(|member| member.distinct()).collect();
    let domain = summary::union_size(members, &values).max(1.0);
    // With this overlap the selectivity is 1 / domain^(members - 1).
    let common = values.iter().fold(domain, |common, values| common * values / domain);
    Joined::of_uniform(members, &values, common)
}
