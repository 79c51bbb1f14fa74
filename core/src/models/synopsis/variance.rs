//! The sampling variance of an estimate, from each stored row's contribution to it.

use super::blend::Observation;
use super::graph::{Edge, Node};
use super::messages::{Evaluated, Message};
use super::outcomes::sums;
use crate::data::column::ratio;
use crate::engine::Detail;

/// How far the beta-binomial's doubtful keys are taken to err together.
const MODEL_ERROR: f64 = 0.35;
/// How far the keys with no stored row are taken to differ from those that they borrow from.
const BORROWING_ERROR: f64 = 0.15;
/// A sum of single-precision weights is off by up to this share, which must not pass for rows.
const ROUNDING: f64 = 1e-5;

/// What a tree's stored rows show, at the time of the build, before anything is expected of it.
#[derive(Clone, Copy)]
pub struct Showing {
    /// The stored rows' own outcomes, and their mean for each of the root's other passing rows.
    pub total: f64,
    variance: f64,
    mean: f64,
    /// The outcome of a row that has any.
    typical: f64,
    root_rows: f64,
    /// The root's passing rows that no stored row speaks for, and those that one more would have.
    unspoken: f64,
    one_row: f64,
}

impl Showing {
    /// `root_rows` of the root's rows pass its filter.
    pub fn of(root: &Node, evaluated: &Evaluated, root_rows: f64, detail: Detail) -> Self {
        let (sample, filtered, outcomes) = (root.sample(), &root.filtered, &evaluated.outcomes);
        let represented = (filtered.share * sample.rows - filtered.stored).max(0.0);
        let unstored = (root_rows - filtered.stored).max(0.0);
        let is_represented = represented > ROUNDING * root_rows;
        let scale = if is_represented { unstored / represented } else { 0.0 };
        let square = |weight: f64| (weight - 1.0) * weight * scale * scale;

        let weights = outcomes.picked(&sample.weights);
        let [own, others, squares, spread] = sums(&outcomes.values, &weights, |outcome, weight| {
            [outcome, (weight - 1.0) * scale * outcome, square(weight) * outcome * outcome, square(weight) * outcome]
        });
        // Where the filter was guessed at, each row passes by about the same share.
        let passing = ratio(filtered.stored, filtered.passing().len() as f64);
        let all = filtered.weight_spread * scale * scale;
        let mean = ratio(others, unstored);
        let variance = (squares - 2.0 * mean * spread * passing + mean * mean * all).max(0.0);
        let contributions = || {
            let stands_for = weights.iter().map(|weight| 1.0 + (weight - 1.0) * scale as f32);
            outcomes.values.iter().zip(stands_for).map(|(outcome, rows)| outcome * rows).collect()
        };
        let design_effect = sample.coverage.design_effect;
        // The keys that no stored row speaks for may all pass, with the chance that a joined row does.
        let missed =
            |edge: &Edge| edge.pairing.missed_rows.powi(2) * ratio(own + others, edge.child.sample().rows).min(1.0);
        let missed: f64 = root.edges.iter().filter(|edge| edge.kind.is_none()).map(missed).sum();
        Self {
            total: own + others,
            variance: variance * design_effect + missed + below(root, evaluated, contributions, detail),
            mean,
            typical: if outcomes.is_empty() { 1.0 } else { own / outcomes.len() as f64 },
            root_rows,
            unspoken: if is_represented || unstored <= ROUNDING * root_rows { 0.0 } else { unstored },
            one_row: if is_represented { (ratio(all, unstored) * design_effect).min(unstored) } else { 0.0 },
        }
    }

    /// Whether some of the root's rows can only be given the outcome that is expected.
    pub fn needs_prior(&self) -> bool {
        self.unspoken > 0.0
    }

    /// `prior` is the total that is expected.
    pub fn observation(&self, root: &Node, prior: f64) -> Observation {
        let expected = ratio(prior, self.root_rows);
        // One more of the root's rows, or of a child's, could have been unlike all that were seen.
        let outcome = expected.max(self.mean);
        let grain = (self.one_row * outcome.max(self.typical) + self.unspoken * outcome).max(root.grain_below(prior));
        Observation { total: self.total + self.unspoken * expected, variance: self.variance, grain }
    }
}

/// The variance that a node's children add, given what each of its passing rows contributes to the total.
fn below(node: &Node, evaluated: &Evaluated, contributions: impl FnOnce() -> Vec<f32>, detail: Detail) -> f64 {
    let is_uncertain = |(edge, message): &(&Edge, &std::rc::Rc<Message>)| {
        let is_even = edge.pairing.counted && message.tally.unevenness == 0.0 && edge.child.edges.is_empty();
        !(edge.child.is_whole() || (is_even && edge.child.sample().coverage.share >= 1.0))
    };
    let mut uncertain = node.edges.iter().zip(&evaluated.messages).filter(is_uncertain).peekable();
    if uncertain.peek().is_none() {
        return 0.0;
    }
    let (rows, contributions) = (&evaluated.outcomes.rows, contributions());
    let of_edge = |(edge, message): (&Edge, &std::rc::Rc<Message>)| {
        let keys = edge.pairing.parent_keys.select(rows);
        if message.chance.is_empty() {
            return of_counts(edge, message, &keys, &contributions, detail);
        }
        // The total's slope in each row's message.
        let factors = message.factors(edge, rows, &keys);
        let slopes: Vec<f32> =
            contributions.iter().zip(factors).map(|(contribution, factor)| contribution / factor).collect();
        let of_further = || {
            // A left join's row comes out once anyway, so only further partners move the total.
            let further = |((&key, &row), slope): ((&u32, &u32), &f32)| {
                slope * (message.count(&edge.pairing, key, row).unwrap_or(0.0) - message.chance[key as usize]).max(0.0)
            };
            let further: Vec<f32> = keys.iter().zip(rows.iter()).zip(&slopes).map(further).collect();
            of_counts(edge, message, &keys, &further, detail)
        };
        of_chances(edge, message, &keys, &slopes) + if message.multiplies() { of_further() } else { 0.0 }
    };
    uncertain.map(of_edge).sum()
}

/// Each key once, with the sum of its rows' numbers.
fn by_key(edge: &Edge, keys: &[u32], numbers: &[f32]) -> impl Iterator<Item = (u32, f64)> {
    let mut totals = vec![0.0; edge.pairing.key_count()];
    keys.iter().zip(numbers).for_each(|(&key, number)| totals[key as usize] += number);
    keys.iter()
        .map(move |&key| (key, f64::from(std::mem::take(&mut totals[key as usize]))))
        .filter(|(_, total)| *total > 0.0)
}

/// `contributions` are those of the parent's rows, which have these keys.
fn of_counts(edge: &Edge, message: &Message, keys: &[u32], contributions: &[f32], detail: Detail) -> f64 {
    let (pairing, tally, sample) = (&edge.pairing, &message.tally, edge.child.sample());
    let outcomes = &tally.child.outcomes;
    let is_deep = detail == Detail::Full && !edge.child.edges.iter().all(|edge| edge.child.is_whole());
    // For each row, the contribution of a unit of its key's weighted outcome.
    let lent = message.lent_to(pairing, keys);
    let mut rates = tally.sums_of(keys);
    for ((rate, lent), contribution) in rates.iter_mut().zip(&lent).zip(contributions) {
        *rate = contribution / (*rate + lent).max(1e-20);
    }
    let [borrowed] = if pairing.has_unseen { sums(&rates, &lent, |rate, lent| [rate * lent]) } else { [0.0] };
    let mut variance = borrowed * borrowed * (message.borrowed.variance + (BORROWING_ERROR * tally.unevenness).powi(2));
    if sample.coverage.share < 1.0 {
        let miscount = |(key, total): (u32, f64)| total * total / f64::from(pairing.key(key).rows).max(1.0);
        variance += by_key(edge, keys, contributions).map(miscount).sum::<f64>() * sample.count_variance();
    }
    if pairing.child_weights.is_empty() && !is_deep {
        return variance;
    }
    let unevenness = if pairing.counted { tally.unevenness } else { 1.0 } * sample.coverage.design_effect;
    if detail == Detail::Rough && keys.len() < outcomes.len() {
        // Each of a key's stored rows is taken to have the key's mean weight, and a typical outcome.
        let of_key = |(key, rate): (u32, f64)| {
            let class = pairing.key(key);
            rate * rate * f64::from(tally.sum(key) * (class.weight / class.stored.max(1.0) - 1.0).max(0.0))
        };
        return variance + by_key(edge, keys, &rates).map(of_key).sum::<f64>() * tally.typical * unevenness;
    }
    let mut by_key = vec![0.0; pairing.key_count()];
    for (&key, rate) in keys.iter().zip(rates) {
        by_key[key as usize] += rate;
    }
    let rates = pairing.child_keys.look_up(&outcomes.rows, &by_key);
    let weights = outcomes.picked_or_ones(&pairing.child_weights);
    let shares: Vec<f32> = rates.iter().zip(outcomes.values.iter()).map(|(rate, outcome)| rate * outcome).collect();
    let [squares] = sums(&shares, &weights, |share, weight| [share * share * weight * (weight - 1.0)]);
    variance += squares.max(0.0) * unevenness;
    let contributions = || {
        let [own] = sums(&outcomes.values, &weights, |outcome, weight| [outcome * weight]);
        let spread = ratio(borrowed, own) as f32;
        outcomes
            .values
            .iter()
            .zip(weights.iter())
            .zip(&rates)
            .map(|((outcome, weight), rate)| outcome * weight * (rate + spread))
            .collect()
    };
    variance + if is_deep { below(&edge.child, &tally.child, contributions, detail) } else { 0.0 }
}

fn of_chances(edge: &Edge, message: &Message, keys: &[u32], slopes: &[f32]) -> f64 {
    let (mut apart, mut together, borrowed_error) = (0.0, 0.0, message.borrowed.variance.sqrt());
    for (key, slope) in by_key(edge, keys, slopes) {
        let chance = f64::from(message.chance[key as usize]);
        let doubt = (chance * (1.0 - chance)).max(0.0);
        let is_modelled = edge.pairing.key(key).rows > 1.0 || !edge.child.edges.is_empty();
        apart += slope * slope * doubt;
        together += slope * (f64::from(is_modelled) * doubt * MODEL_ERROR + doubt.sqrt().min(chance) * borrowed_error);
    }
    apart + together * together
}
