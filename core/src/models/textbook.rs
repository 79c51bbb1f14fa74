//! Garcia-Molina, Ullman and Widom, "Database Systems: The Complete Book", section 16.4. The book
//! has no NULLs; here they pass no comparison and make one group.

use super::model::{ALL_OPERATIONS, Method, Model};
use crate::data::cells::{blind_share, is_contradiction};
use crate::data::column::{Column, ratio};
use crate::data::predicate::{Comparison, Predicate, Test};
use crate::data::rules::Context;
use crate::data::rules::Evidence;
use crate::data::rules::{Dependence, Grouping, Joined, Rules, Selected, Selection, SetSizes};
use crate::data::tree::SetKind;

pub const MODEL: Model = Model {
    name: "textbook",
    assumes: "uniformity, independence, containment; the 1/3 and 1/2 rules",
    source: "Garcia-Molina, Ullman and Widom, section 16.4",
    operations: ALL_OPERATIONS,
    base: None,
    method: Method::Rules(&RULES, Evidence::Catalog),
};

pub const RULES: Rules = Rules { select, compare, join, compression, project, set_size, joint: false };

/// Section 16.4.3.
fn select(selection: &Selection) -> Selected {
    let Selection { column, predicate, context, .. } = selection;
    let (values, filled) = (column.distinct(), 1.0 - column.null_share);
    let mut nulls = 0.0;
    let mut of_test = |leaf: &Predicate| {
        let Predicate::Column(_, test) = leaf else { return 1.0 };
        match test {
            Test::Compare { op, negated: true, .. } if op.is_range() => filled * 2.0 / 3.0,
            Test::Compare { op: Comparison::NotEqual, negated: false, .. } => filled,
            Test::Compare { op, .. } | Test::Unknown(op) => filled * blind_share(*op, values),
            Test::Among { values: list, negated } => {
                let listed = ratio(list.len() as f64, values).min(1.0);
                filled * if *negated { 1.0 - listed } else { listed }
            }
            Test::IsNull(true) => {
                nulls = column.null_share;
                nulls
            }
            Test::IsNull(false) => filled,
            Test::Opaque(expr) => context.planner_share(*expr).unwrap_or(1.0 / 3.0),
        }
    };
    let share = if is_contradiction(predicate) { 0.0 } else { predicate.chance(&mut of_test) };
    Selected { share, column: selected_column(column, share, nulls.min(share)) }
}

/// What is left of a column of equally frequent values, when `nulls` of the `share` kept are NULL.
pub fn selected_column(column: &Column, share: f64, nulls: f64) -> Column {
    let values = column.distinct() * ratio(share - nulls, 1.0 - column.null_share).min(1.0);
    let left = Column::new(column.rows * share, ratio(nulls, share), values, Vec::new(), Vec::new());
    Column { kept: column.kept, ..left }
}

/// A theta join is a selection on a product.
fn compare(left: &Column, op: Comparison, right: &Column) -> f64 {
    let share = if op == Comparison::NotEqual { 1.0 } else { blind_share(op, left.distinct().max(right.distinct())) };
    share * (1.0 - left.null_share) * (1.0 - right.null_share)
}

/// Section 16.4.6: divide by every V but the least, which is the V of the result.
fn join(_: Context, members: &[&Column]) -> Joined {
    let values: Vec<f64> = members.iter().map(|member| member.distinct()).collect();
    Joined::of_uniform(members, &values, values.iter().copied().fold(f64::INFINITY, f64::min))
}

/// Value sets are preserved, as far as there are rows to hold them.
fn compression(column: &Column, selectivity: f64, _: Option<Dependence>) -> f64 {
    ratio(selectivity * column.rows * (1.0 - column.null_share), column.distinct()).clamp(selectivity, 1.0)
}

/// Section 16.4.7: V of the grouping attributes where it is known, else at most half the rows.
fn project(grouping: &Grouping) -> f64 {
    if let [part] = &grouping.parts[..]
        && part.rows >= part.base_rows
    {
        if let [(_, column)] = part.columns[..] {
            return grouping.groups_of(column);
        }
        if let Some((columns, known)) = grouping.context.known_combination(part)
            && columns.len() == part.columns.len()
        {
            return known;
        }
    }
    let product: f64 = grouping.columns().map(|column| column.groups()).product();
    product.min(grouping.rows / 2.0)
}

/// Section 16.4.7: the middle of what is possible.
fn set_size(kind: SetKind, _all: bool, sizes: &SetSizes) -> f64 {
    let (left, right) = sizes.rows;
    let half_smaller = left.min(right) / 2.0;
    match kind {
        SetKind::Union => left.max(right) + half_smaller,
        SetKind::Intersect => half_smaller,
        SetKind::Except => left - half_smaller,
    }
}
