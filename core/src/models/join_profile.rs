//! Christodoulakis's description of one join (section 4.2.1), from two column profiles.

use super::frequency;
use crate::data::column::Column;
use crate::formula::{storage, vectors};

pub struct JoinProfile {
    pub estimate: f64,
    /// The least and greatest size over all pairings of the two columns' frequencies.
    pub low: f64,
    pub high: f64,
    pub distinct_values: f64,
    pub left_matched: f64,
    pub right_matched: f64,
    /// Blocks of the right table that an index on it reads, one look-up for each value in the join.
    pub index_blocks: f64,
}

pub fn join_profile(left: &Column, right: &Column, right_blocks: f64) -> JoinProfile {
    let joined = frequency::join(&[left, right]);
    let pairs = left.rows * right.rows;
    let estimate = pairs * joined.selectivity;
    let vector = |column: &Column| column.classes().map(|class| (class.values, class.each.share)).collect::<Vec<_>>();
    let (low, high) = vectors::rearrangement_bounds(vector(left), vector(right));
    let lookups = right.classes().map(|class| (class.values, right.rows_of(class.each)));
    JoinProfile {
        estimate,
        // The bounds take the smaller set of values to lie inside the larger, which the ranges may deny.
        low: (pairs * low).min(estimate),
        high: (pairs * high).max(estimate),
        distinct_values: joined.column.distinct(),
        left_matched: left.rows * joined.matched[0],
        right_matched: right.rows * joined.matched[1],
        index_blocks: joined.matched[1] / (1.0 - right.null_share).max(f64::EPSILON)
            * storage::index_join_blocks(right.rows, right_blocks, lookups),
    }
}
