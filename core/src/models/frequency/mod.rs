//! Frequency vectors (Christodoulakis, 1989) taken from the catalog: the common values one by one,
//! and a tail that the histogram places and a Zipf curve shapes.

mod join;
mod project;
mod select;

use super::model::{ALL_OPERATIONS, Method, Model};
use crate::data::rules::Evidence;
use crate::data::rules::{Rules, SetSizes};
use crate::data::tree::SetKind;

pub const MODEL: Model = Model {
    name: "frequency",
    assumes: "the catalog's frequencies and ranges; independent columns",
    source: "Christodoulakis, 1989",
    operations: ALL_OPERATIONS,
    base: None,
    method: Method::Rules(&RULES, Evidence::Catalog),
};

pub const RULES: Rules = Rules {
    select: select::select,
    compare: join::compare,
    join: |_, members| join::join(members),
    compression: project::compression,
    project: project::project,
    set_size,
    joint: true,
};

pub use join::join;

fn set_size(kind: SetKind, all: bool, sizes: &SetSizes) -> f64 {
    let ((left, right), common) = if all { (sizes.rows, sizes.common_rows) } else { (sizes.distinct, sizes.common) };
    match kind {
        SetKind::Union => left + right - common,
        SetKind::Intersect => common,
        SetKind::Except => left - common,
    }
}
