//! How many rows the groups of a grouping have, so that HAVING and ranks can be estimated.

use super::Estimator;
use super::relation::Relation;
use crate::data::column::{Column, Common, ratio};
use crate::data::predicate::ColumnId;
use crate::data::value::Value;

/// The middles of the ten deciles of the normal curve.
const DECILES: [f64; 10] = [-1.645, -1.036, -0.674, -0.385, -0.126, 0.126, 0.385, 0.674, 1.036, 1.645];

impl Estimator<'_> {
    /// The profile of `count(*)`. It is `partial` unless the sizes were counted.
    pub(super) fn group_sizes(&self, relation: &Relation, key_sets: &[Vec<ColumnId>], groups: f64) -> Column {
        let counted = if let [keys] = key_sets { self.counted_sizes(relation, keys) } else { None };
        let keys = key_sets.concat();
        let only_key = keys
            .first()
            .filter(|first| keys.iter().all(|key| key == *first))
            .and_then(|&key| relation.profile.column(key));
        Column { rows: groups, ..counted.unwrap_or_else(|| modelled_sizes(only_key, relation.profile.rows, groups)) }
    }

    /// A stored row knows how many rows have its join key. A group of n rows has n chances to be stored.
    fn counted_sizes(&self, relation: &Relation, keys: &[ColumnId]) -> Option<Column> {
        let block = relation.block.as_ref().filter(|block| block.only_operator().is_some())?;
        let sample = self.sampler.as_ref()?.sampled(block.inputs[0].table()?)?.sample;
        let mut pairs: Vec<(i32, i32)> = keys.iter().map(|key| (key.number, key.number)).collect();
        pairs.sort_unstable();
        let rows = sample.degrees(&sample, &pairs)?.into_iter().zip(&sample.weights).filter(|&(size, _)| size > 0);
        Some(Column::counted(
            rows.map(|(size, &weight)| (Some(Value::integer(size.into())), f64::from(weight) / f64::from(size))),
        ))
    }
}

/// Sizes that are not known one by one scatter around their mean as Poisson counts do.
fn modelled_sizes(key: Option<&Column>, rows: f64, groups: f64) -> Column {
    let mut sizes: Vec<(f64, f64)> = Vec::new();
    let mut scatter = |count: f64, mean: f64| {
        let deviation = (mean - 1.0).max(0.0).sqrt();
        sizes.extend(DECILES.map(|z| (count / DECILES.len() as f64, mean + z * deviation)));
    };
    match key {
        None => scatter(groups, ratio(rows, groups)),
        Some(key) => {
            let size = |each: Common| ratio(rows * each.share, key.presence(each));
            key.tail.classes().for_each(|class| scatter(class.values * key.presence(class.each), size(class.each)));
            sizes.extend(key.common.iter().map(|&each| (key.presence(each), size(each))));
            sizes.push((key.null_in(key.kept), rows * key.null_share));
        }
    }
    let cells = sizes.into_iter().filter(|entry| entry.0 > 0.0);
    let counted =
        Column::counted(cells.map(|(count, size)| (Some(Value::integer(size.round().max(1.0) as i64)), count)));
    Column { rows: groups, partial: true, ..counted }
}
