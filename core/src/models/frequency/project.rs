//! Distinct values and combinations of values, from frequency vectors.

use std::collections::BTreeMap;

use crate::data::column::{Column, ratio};
use crate::data::rules::{Dependence, Grouping, KeyPart};
use crate::formula::miss::{at_least_once, hit};
use crate::interrupt;

/// Real columns of one table are seldom independent, and dependence only ever removes
/// combinations. An estimate that rows do not yet fill moves this far, on a log scale, toward
/// the busiest column's own count.
const DEPENDENCE: f64 = 0.2;

/// Classes of (number of values, share of the rows that each has).
type Vector = Vec<(f64, f64)>;

pub fn compression(column: &Column, selectivity: f64, dependence: Option<Dependence>) -> f64 {
    let distinct = column.distinct();
    // The originality model's eligible share: the values that the selected filter values occur with.
    let eligible = dependence.map_or(1.0, |on| {
        at_least_once(on.spreading, selectivity * on.filter_values).max(selectivity).max(1.0 / distinct.max(1.0))
    });
    (eligible * ratio(column.distinct_in(selectivity / eligible), distinct)).clamp(selectivity, 1.0)
}

pub fn project(grouping: &Grouping) -> f64 {
    let parts: Vec<(f64, Vector)> = grouping.parts.iter().map(|part| within_table(grouping, part)).collect();
    match &parts[..] {
        [(groups, _)] => *groups,
        _ => combine(parts, grouping.rows),
    }
}

fn within_table(grouping: &Grouping, part: &KeyPart) -> (f64, Vector) {
    let level = |groups: f64| (groups, vec![(groups.max(1.0), 1.0 / groups.max(1.0))]);
    if part.unique {
        return level(part.rows);
    }
    let known = grouping.context.known_combination(part);
    let is_known = |number: i32| known.as_ref().is_some_and(|(columns, _)| columns.contains(&number));
    let (mut factors, mut known_limit) = (Vec::new(), 1.0);
    for (id, column) in &part.columns {
        let groups = grouping.groups_of(column);
        if is_known(id.number) { known_limit *= groups } else { factors.push((groups, vector(column))) }
    }
    if let Some((_, combinations)) = known {
        let each = (part.base_rows / combinations.max(1.0)).max(1.0);
        factors.push(level((combinations * hit(part.base_rows, each, part.rows)).min(known_limit)));
    }
    match factors.len() {
        1 => factors.remove(0),
        _ => level(combine(factors, part.rows)),
    }
}

fn vector(column: &Column) -> Vector {
    let present =
        column.classes().map(|class| (class.values * class.each.present, class.each.share / class.each.present));
    present.chain((column.null_share > 0.0).then_some((1.0, column.null_share))).collect()
}

/// The combinations among `rows` rows, given each factor's own groups and frequencies.
fn combine(factors: Vec<(f64, Vector)>, rows: f64) -> f64 {
    let most = factors.iter().map(|factor| factor.0).fold(0.0, f64::max);
    let limit: f64 = factors.iter().map(|factor| factor.0).product();
    let joint = factors.into_iter().map(|factor| coarsen(factor.1, rows)).reduce(|left, right| {
        interrupt::check();
        coarsen(left.iter().flat_map(|a| right.iter().map(move |b| (a.0 * b.0, a.1 * b.1))), rows)
    });
    let independent: f64 = joint.into_iter().flatten().map(|(values, share)| values * at_least_once(share, rows)).sum();
    let independent = independent.min(limit).max(most);
    let unfilled = 1.0 - ratio(independent, limit);
    independent * ratio(most, independent).powf(DEPENDENCE * unfilled)
}

/// Merges classes whose shares are within a factor of two. Those too rare to occur twice in `rows`
/// rows are all alike, which also keeps the counts from overflowing.
fn coarsen(classes: impl IntoIterator<Item = (f64, f64)>, rows: f64) -> Vector {
    let rarest = 1e-4 / rows.max(1.0);
    let mut bins: BTreeMap<i32, (f64, f64)> = BTreeMap::new();
    for (values, share) in classes {
        let (mass, share) = (values * share, share.max(rarest));
        let bin = bins.entry(share.log2().floor() as i32).or_default();
        *bin = (bin.0 + mass / share, bin.1 + mass);
    }
    bins.into_values().map(|(values, mass)| (values, ratio(mass, values))).collect()
}
