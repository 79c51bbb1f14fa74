//! The sampling variance of an estimate, from each stored row's contribution to it.

use super::filter::{dot, sum_by};
use super::graph::{Edge, Node};
use super::messages::{Evaluated, Message};
use super::sample::Sample;

/// How far the beta-binomial's doubtful keys are taken to err together.
const MODEL_ERROR: f64 = 0.35;

/// The weighted total of the outcomes and its variance. The weights sum to the table's exact size,
/// so only deviations from the mean outcome count.
pub fn of_total(sample: &Sample, outcomes: &[f32]) -> (f64, f64) {
    let weights = &sample.weights[..outcomes.len()];
    // Single-precision weights miss the exact size by a little.
    let total = dot(outcomes, weights) * sample.weight_correction;
    if sample.is_complete() {
        return (total, 0.0);
    }
    let mean = (total / sample.rows) as f32;
    let variance = sum_by(outcomes.len(), |row| {
        f64::from(weights[row] * (weights[row] - 1.0)) * f64::from(outcomes[row] - mean).powi(2)
    });
    (total, variance.max(0.0))
}

pub fn of_join(root: &Node, evaluated: &Evaluated) -> (f64, f64) {
    let sample = &root.sampled.sample;
    let (total, variance) = of_total(sample, &evaluated.outcomes);
    let contributions: Vec<f32> =
        evaluated.outcomes.iter().zip(&sample.weights).map(|(outcome, weight)| outcome * weight).collect();
    (total, variance + below(root, evaluated, &contributions))
}

/// The variance that a node's children add, given what each of its rows contributes to the total.
fn below(node: &Node, evaluated: &Evaluated, contributions: &[f32]) -> f64 {
    let is_certain = |(edge, message): &(&Edge, &Message)| {
        let is_complete = edge.child.nodes().iter().all(|node| node.sampled.sample.is_complete());
        is_complete || (edge.pairing.counted && message.tally.unevenness == 0.0 && edge.child.edges.is_empty())
    };
    let of_edge = |(edge, message): (&Edge, &Message)| {
        // The total's slope in each key's message.
        let mut slopes = vec![0.0; edge.pairing.keys.len()];
        if edge.kind.is_none() && message.chance.is_empty() {
            edge.pairing
                .parent_keys
                .iter()
                .zip(contributions)
                .for_each(|(&key, contribution)| slopes[key as usize] += contribution);
            return of_counts(edge, message, &slopes);
        }
        for (row, &key) in edge.pairing.parent_keys.iter().enumerate().filter(|(row, _)| contributions[*row] > 0.0) {
            slopes[key as usize] += contributions[row] / message.factor(edge, row);
        }
        // A left join's row comes out once anyway, so only further partners move the total.
        let further = |(place, count): (usize, &f32)| slopes[place] * (count - message.chance[place]).max(0.0);
        match message.count.is_empty() {
            true => of_chances(edge, message, &slopes),
            false => of_counts(edge, message, &message.count.iter().enumerate().map(further).collect::<Vec<_>>()),
        }
    };
    node.edges.iter().zip(&evaluated.messages).filter(|entry| !is_certain(entry)).map(of_edge).sum()
}

/// `by_key` is what each key contributes to the total.
fn of_counts(edge: &Edge, message: &Message, by_key: &[f32]) -> f64 {
    let (pairing, tally) = (&edge.pairing, &message.tally);
    let weights = &edge.child.sampled.sample.weights;
    let (mut borrowed, mut own) = (0.0, 0.0);
    // For each key, the contribution of a unit of weighted outcome, and the share of its rows not stored.
    let rates: Vec<(f32, f32)> = (pairing.keys.iter().zip(by_key).zip(&tally.sums))
        .map(|((key, &contribution), &sum)| {
            borrowed += f64::from(if key.stored == 0.0 { contribution } else { 0.0 });
            own += f64::from(sum);
            (contribution / sum.max(f32::MIN_POSITIVE) * f32::from(sum > 0.0), 1.0 - key.stored / key.rows.max(1.0))
        })
        .collect();
    let spread = if own > 0.0 { (borrowed / own) as f32 } else { 0.0 };
    let mut squares = 0.0;
    let contributions: Vec<f32> = (pairing.child_keys.iter().zip(&message.child.outcomes).zip(weights))
        .map(|((&key, outcome), weight)| {
            let (rate, unstored) = rates[key as usize];
            squares += f64::from(outcome * weight * rate).powi(2) * f64::from(unstored);
            outcome * weight * (rate + spread)
        })
        .collect();
    let unevenness = if pairing.counted { tally.unevenness } else { 1.0 };
    squares.max(0.0) * unevenness
        + borrowed * borrowed * tally.borrowed_variance
        + below(&edge.child, &message.child, &contributions)
}

fn of_chances(edge: &Edge, message: &Message, slopes: &[f32]) -> f64 {
    let (mut apart, mut together) = (0.0, 0.0);
    for ((key, &slope), &chance) in edge.pairing.keys.iter().zip(slopes).zip(&message.chance) {
        let (slope, doubt) = (f64::from(slope), f64::from(chance * (1.0 - chance)).max(0.0));
        apart += slope * slope * doubt;
        let is_modelled = key.rows > 1.0 || !edge.child.edges.is_empty();
        together += slope
            * (f64::from(is_modelled) * doubt * MODEL_ERROR
                + doubt.sqrt().min(chance.into()) * message.tally.borrowed_variance.sqrt());
    }
    apart + together * together
}
