//! The sampling variance of an estimate, from each stored row's contribution to it.

use super::blend::Observation;
use super::filter::{dot, sum_by};
use super::graph::{Edge, Node};
use super::messages::{Evaluated, Message};
use crate::data::column::ratio;
use crate::data::sample::Sample;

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

/// The stored rows' own outcomes, and their mean for each of the root's other passing rows. `prior`
/// is the total that the catalog expects.
pub fn of_join(root: &Node, evaluated: &Evaluated, prior: f64) -> Observation {
    let (sample, filtered) = (&root.sampled.sample, &root.filtered);
    let represented = (filtered.share * sample.rows - filtered.stored).max(0.0);
    let rows = filtered.rows.get().map_or(filtered.share * sample.rows, |rows| ratio(rows.rows, root.sampled.growth()));
    let unstored = (rows - filtered.stored).max(0.0);
    let (mut own, mut others, mut spread) = (0.0, 0.0, [0.0; 3]);
    let mut contributions = vec![0.0; sample.weights.len()];
    // A sum of single-precision weights is a little off, and must not pass for rows.
    let is_represented = represented > 1e-5 * rows;
    let scale = if is_represented { unstored / represented } else { 0.0 };
    for (row, &passing) in filtered.passing.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
        let (outcome, passing, weight) =
            (f64::from(evaluated.outcomes[row]), f64::from(passing), f64::from(sample.weights[row]));
        let stands_for = (weight - 1.0) * scale;
        own += outcome;
        others += stands_for * outcome;
        contributions[row] = (outcome * (1.0 + stands_for)) as f32;
        let square = stands_for * (stands_for + scale);
        spread = [
            spread[0] + square * outcome * outcome,
            spread[1] + square * outcome * passing,
            spread[2] + square * passing * passing,
        ];
    }
    let (mean, expected) = (ratio(others, unstored), ratio(prior, rows));
    let variance = (spread[0] - 2.0 * mean * spread[1] + mean * mean * spread[2]).max(0.0);
    // One more of the root's rows, or of a child's, could have been unlike all that were seen.
    let one_row = if is_represented { ratio(spread[2], unstored).min(unstored) } else { unstored };
    let grain = (one_row * expected.max(mean)).max(root.grain_below(prior));
    let total = own + if is_represented { others } else { unstored * expected };
    Observation { total, variance: variance + below(root, evaluated, &contributions), grain }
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
        let further: Vec<f32> = message.count.iter().enumerate().map(further).collect();
        of_chances(edge, message, &slopes) + if further.is_empty() { 0.0 } else { of_counts(edge, message, &further) }
    };
    node.edges.iter().zip(&evaluated.messages).filter(|entry| !is_certain(entry)).map(of_edge).sum()
}

/// `by_key` is what each key contributes to the total.
fn of_counts(edge: &Edge, message: &Message, by_key: &[f32]) -> f64 {
    let (pairing, tally) = (&edge.pairing, &message.tally);
    let weights = &pairing.child_weights;
    let (mut borrowed, mut own) = (0.0, 0.0);
    // For each key, the contribution of a unit of weighted outcome.
    let rates: Vec<f32> = (pairing.keys.iter().zip(by_key).zip(&tally.sums))
        .map(|((key, &contribution), &sum)| {
            let lent = key.unseen() * tally.borrowed[usize::from(key.stratum)];
            let rate = if contribution > 0.0 { contribution / (sum + lent).max(1e-20) } else { 0.0 };
            borrowed += f64::from(rate * lent);
            own += f64::from(sum);
            rate
        })
        .collect();
    let spread = if own > 0.0 { (borrowed / own) as f32 } else { 0.0 };
    let mut squares = 0.0;
    let contributions: Vec<f32> = (pairing.child_keys.iter().zip(&message.child.outcomes).zip(weights))
        .map(|((&key, outcome), weight)| {
            let rate = rates[key as usize];
            squares += f64::from(outcome * rate).powi(2) * f64::from(weight * (weight - 1.0));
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
