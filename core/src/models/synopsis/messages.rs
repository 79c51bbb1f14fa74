//! Passes sums up the join tree. A key's message is its exact number of rows times the mean outcome
//! of those that are stored; a key with none stored borrows the mean of keys like it.

use super::blend::{self, Observation, Trust};
use super::graph::{Edge, Node};
use super::reflexive;
use crate::data::column::ratio;
use crate::data::predicate::SourceId;
use crate::data::sample::pairing::{FIRST_SHARED_STRATUM, Key, Pairing, STRATA, STRATUM_PRIOR_ROWS};
use crate::data::tree::SideKind;
use crate::formula::miss::{beta_binomial_zero, outranked_once};
use crate::interrupt;

/// How alike a key's rows are taken to be before any pair of them is seen, and that belief's weight in pairs.
const PRIOR_LIKENESS: (f64, f64) = (0.2, 2.0);

#[derive(Clone, Copy)]
pub enum Measure<'a> {
    /// How many result rows a stored row is in.
    Count,
    /// The same, counting only rows that differ in these tables. With none, the chance of being in any.
    Distinct(&'a [SourceId]),
}

const EXISTS: Measure = Measure::Distinct(&[]);

pub struct Evaluated {
    /// The measure for each of the node's stored rows.
    pub outcomes: Vec<f32>,
    pub messages: Vec<Message>,
}

pub struct Message {
    pub child: Evaluated,
    pub tally: Tally,
    /// For each key, its expected passing rows, and the chance that it has any. Each is empty unless
    /// the kind of join needs it.
    pub count: Vec<f32>,
    pub chance: Vec<f32>,
    /// In a self-join, what each of the parent's rows adds to its key's count.
    corrections: Vec<f32>,
    /// For NOT IN, the chance that the child has no NULL key.
    no_null: f32,
}

/// The child's outcomes by key.
pub struct Tally {
    /// Weighted sums.
    pub sums: Vec<f32>,
    /// The mean outcome for a key with no stored row, by stratum, and its relative variance.
    pub borrowed: [f32; STRATA],
    pub borrowed_variance: f64,
    /// The outcomes' variance over their mean square: zero when all are the same.
    pub unevenness: f64,
}

pub fn evaluate(node: &Node, measure: Measure) -> Evaluated {
    interrupt::check();
    let mut outcomes = node.filtered.passing.clone();
    let mut messages: Vec<Option<Message>> = node.edges.iter().map(|_| None).collect();
    // Exact edges go first, so that the others borrow from keys that are really in demand.
    let mut order: Vec<usize> = (0..node.edges.len()).collect();
    order.sort_by_key(|&index| {
        (!node.edges[index].child.sampled.sample.is_complete(), node.edges[index].child.sampled.sample.relation)
    });
    for index in order {
        let edge = &node.edges[index];
        let message = message(node, edge, measure, &outcomes);
        if edge.kind.is_none() && message.chance.is_empty() && message.corrections.is_empty() && edge.gate.is_none() {
            outcomes
                .iter_mut()
                .zip(&edge.pairing.parent_keys)
                .for_each(|(outcome, &key)| *outcome *= message.count[key as usize]);
        } else {
            outcomes.iter_mut().enumerate().for_each(|(row, outcome)| *outcome *= message.factor(edge, row));
        }
        messages[index] = Some(message);
    }
    Evaluated { outcomes, messages: messages.into_iter().flatten().collect() }
}

impl Message {
    pub fn count_for(&self, key: usize, row: usize) -> Option<f32> {
        Some((self.count.get(key)? + self.corrections.get(row).unwrap_or(&0.0)).max(0.0))
    }

    /// What this edge multiplies a parent row's outcome by.
    pub fn factor(&self, edge: &Edge, row: usize) -> f32 {
        let key = edge.pairing.parent_keys[row] as usize;
        let gate = edge.gate.as_ref().map_or(1.0, |gate| gate.passing[row]);
        let chance = self.chance.get(key).map(|chance| chance * gate);
        let count = self.count_for(key, row).map(|count| count * gate);
        match edge.kind {
            None | Some(SideKind::Semi) => count.or(chance).unwrap_or(0.0),
            Some(SideKind::Left) => count.zip(chance).map_or(1.0, |(count, chance)| count.max(chance) + 1.0 - chance),
            Some(SideKind::NotIn) if key == 0 => f32::from(edge.child.filtered.share == 0.0),
            Some(SideKind::Anti | SideKind::NotIn) => (1.0 - chance.unwrap_or(0.0)) * self.no_null,
        }
    }
}

fn message(parent: &Node, edge: &Edge, measure: Measure, demand: &[f32]) -> Message {
    let multiplies = matches!(edge.kind, None | Some(SideKind::Left))
        && match measure {
            Measure::Count => true,
            Measure::Distinct(sources) => edge.child.holds_any(sources),
        };
    let pairing = &edge.pairing;
    let child = evaluate(&edge.child, if multiplies { measure } else { EXISTS });
    let tally = Tally::new(parent, edge, &child.outcomes, demand);
    let mut message =
        Message { count: Vec::new(), chance: Vec::new(), corrections: Vec::new(), no_null: 1.0, child, tally };
    if multiplies {
        let scale = edge.growth(parent) * edge.passing;
        let counts = pairing.keys.iter().zip(&message.tally.sums).map(|(key, &sum)| {
            scale * (sum * f32::from(key.rows > 0.0) + key.unseen() * message.tally.borrowed[usize::from(key.stratum)])
        });
        message.count = counts.collect();
        if pairing.is_reflexive && message.tally.unevenness > 0.0 {
            let corrections = reflexive::corrections(edge, &message.child.outcomes, &message.tally.sums, demand);
            message.corrections = corrections.into_iter().map(|correction| correction * scale).collect();
        }
    }
    if !multiplies || (edge.kind.is_some() && edge.child.edges.is_empty()) {
        message.chance = chances(edge, &message.child.outcomes, &message.tally);
    } else if edge.kind.is_some() {
        let exists = evaluate(&edge.child, EXISTS).outcomes;
        message.chance = chances(edge, &exists, &Tally::new(parent, edge, &exists, demand));
    }
    if edge.kind == Some(SideKind::NotIn) {
        message.no_null = pairing.child_rows(0).iter().map(|&row| 1.0 - message.child.outcomes[row as usize]).product();
    }
    message
}

/// Sums over the keys of one stratum.
#[derive(Clone, Copy, Default)]
struct Stratum {
    /// The outcomes of the rows that are not stored, and the means of all the keys that have a stored row.
    outcome: f64,
    all_means: f64,
    /// Of the keys that the parent's passing rows have: the rows asked of those with none stored, and
    /// the number, means and squared means of the others.
    missing: f64,
    covered: f64,
    means: f64,
    squares: f64,
}

impl Tally {
    fn new(parent: &Node, edge: &Edge, outcomes: &[f32], parent_outcomes: &[f32]) -> Self {
        let (pairing, sample) = (&edge.pairing, &edge.child.sampled.sample);
        let mut sums = vec![0.0; pairing.keys.len()];
        if edge.child.edges.is_empty() && edge.child.filtered.share >= 1.0 {
            sums.iter_mut().zip(&pairing.keys).for_each(|(sum, key)| *sum = key.weight);
            return Self { sums, borrowed: [1.0; STRATA], borrowed_variance: 0.0, unevenness: 0.0 };
        }
        let (mut total, mut squares) = (0.0, 0.0);
        let mut strata = [Stratum::default(); STRATA];
        for (row, &outcome) in outcomes.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
            let (key, weight) = (pairing.child_keys[row] as usize, sample.weights[row]);
            sums[key] += outcome * pairing.child_weights[row];
            strata[usize::from(pairing.keys[key].stratum)].outcome += f64::from(outcome * (weight - 1.0));
            total += f64::from(outcome * weight);
            squares += f64::from(outcome * weight) * f64::from(outcome);
        }
        let unevenness = (1.0 - ratio(total * total, squares * sample.rows)).max(0.0);
        let mut tally = Self { sums, borrowed: [0.0; STRATA], borrowed_variance: 0.0, unevenness };
        if !sample.is_complete() && pairing.counted {
            let mut demand = vec![0.0; pairing.keys.len()];
            for ((&key, &outcome), &weight) in
                pairing.parent_keys.iter().zip(parent_outcomes).zip(&parent.sampled.sample.weights)
            {
                demand[key as usize] += outcome * weight;
            }
            tally.borrow_means(pairing, strata, &demand);
        }
        tally
    }

    /// Each stratum's mean over the whole child, corrected by how the keys in demand differ from it.
    /// That correction is what carries a correlation between the two tables' filters.
    fn borrow_means(&mut self, pairing: &Pairing, mut strata: [Stratum; STRATA], demand: &[f32]) {
        for ((key, &sum), &demand) in pairing.keys.iter().zip(&self.sums).zip(demand) {
            let stratum = &mut strata[usize::from(key.stratum)];
            let mean = f64::from(sum / key.weight.max(1.0));
            stratum.all_means += mean;
            if demand > 0.0 {
                stratum.missing += f64::from(demand * key.unseen());
                stratum.covered += f64::from(key.stored > 0.0);
                stratum.means += mean;
                stratum.squares += mean * mean;
            }
        }
        let shared = || strata.iter().zip(&pairing.strata).skip(FIRST_SHARED_STRATUM);
        let overall = ratio(shared().map(|entry| entry.0.outcome).sum(), shared().map(|entry| entry.1.unstored).sum());
        let (mut seen, mut expected, mut variance, mut grain) = (0.0, 0.0, 0.0, 0.0f64);
        for ((stratum, size), borrowed) in strata.iter().zip(&pairing.strata).zip(&mut self.borrowed) {
            let draws = ratio(size.unstored.powi(2), size.squares);
            *borrowed = ((ratio(stratum.outcome, size.unstored) * draws + overall * STRATUM_PRIOR_ROWS)
                / (draws + STRATUM_PRIOR_ROWS)) as f32;
            // Each covered key speaks for an equal part of its stratum's missing rows.
            let voice = ratio(stratum.missing, stratum.covered + 1.0);
            let mean = (stratum.all_means + overall * STRATUM_PRIOR_ROWS) / (size.covered_keys + STRATUM_PRIOR_ROWS);
            seen += voice * stratum.means;
            expected += voice * stratum.covered * mean;
            variance += voice * voice * (stratum.squares - ratio(stratum.means.powi(2), stratum.covered + 1.0));
            grain = grain.max(voice * stratum.covered.min(1.0) * mean / (1.0 - self.unevenness).max(1e-6));
        }
        let correction = match expected > 0.0 {
            true => blend::blend(Observation { total: seen, variance, grain }, expected, Trust::Join).rows / expected,
            false => 1.0,
        };
        self.borrowed.iter_mut().for_each(|mean| *mean *= correction as f32);
        self.borrowed_variance = if seen > 0.0 { (variance / (seen * seen)).min(1.0) } else { self.unevenness };
    }
}

/// For each key, the chance that any of its rows passes. The rows that are not stored follow a
/// beta-binomial, since rows with one key tend to pass or fail together.
fn chances(edge: &Edge, outcomes: &[f32], tally: &Tally) -> Vec<f32> {
    let (keys, passing) = (&edge.pairing.keys, if edge.is_ranking { 1.0 } else { edge.passing });
    let (mut passed, mut squares, mut none) = (vec![0.0; keys.len()], vec![0.0; keys.len()], vec![1.0; keys.len()]);
    for (&key, &outcome) in edge.pairing.child_keys.iter().zip(outcomes) {
        let (key, outcome) = (key as usize, f64::from(outcome * passing).min(1.0));
        passed[key] += outcome;
        squares[key] += outcome * outcome;
        none[key] *= 1.0 - outcome;
    }
    let rate = |key: &Key| f64::from(tally.borrowed[usize::from(key.stratum)] * passing).min(1.0);
    let (mut together, mut possible) = (PRIOR_LIKENESS.0 * PRIOR_LIKENESS.1, PRIOR_LIKENESS.1);
    for (place, key) in keys.iter().enumerate().filter(|(_, key)| key.stored >= 2.0 && key.is_shared()) {
        let (stored, rate) = (f64::from(key.stored), rate(key));
        // The products of different rows' deviations, with each key weighted by its rows, not its pairs.
        together += ((passed[place] - stored * rate).powi(2)
            - (squares[place] - 2.0 * rate * passed[place] + stored * rate * rate))
            / stored;
        possible += (stored - 1.0) * rate * (1.0 - rate);
    }
    let concentration = 1.0 / (together / possible).clamp(1e-4, 1.0 - 1e-4) - 1.0;
    let chance = |(place, key): (usize, &Key)| {
        let (unseen, rate) = (f64::from(key.rows - key.stored), rate(key));
        if key.rows == 0.0 || unseen <= 0.0 || none[place] == 0.0 {
            return if key.rows == 0.0 { 0.0 } else { 1.0 - none[place] as f32 };
        }
        let passing = concentration * rate + passed[place];
        let failing = concentration * (1.0 - rate) + f64::from(key.stored) - passed[place];
        (1.0 - none[place] * beta_binomial_zero(passing, failing, unseen)) as f32
    };
    let ranked = |(place, key): (usize, &Key)| {
        let any = chance((place, key));
        if !edge.is_ranking {
            return any;
        }
        let partners = ratio(passed[place] + f64::from(key.rows - key.stored) * rate(key), any.into());
        any * outranked_once(edge.passing.into(), partners.max(1.0)) as f32
    };
    keys.iter().enumerate().map(ranked).collect()
}
