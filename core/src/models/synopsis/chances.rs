//! For each key, the chance that any of its rows passes. The rows that are not stored follow a
//! beta-binomial, since rows with one key tend to pass or fail together.

use super::graph::Edge;
use super::outcomes::Outcomes;
use super::tally::Borrowed;
use crate::data::column::ratio;
use crate::data::sample::pairing::{Key, Pairing};
use crate::formula::miss::{beta_binomial_zero, outranked_once};

/// How alike a key's rows are taken to be before any pair of them is seen, and that belief's weight in pairs.
const PRIOR_LIKENESS: f64 = 0.2;
const PRIOR_PAIRS: f64 = 2.0;
/// Keeps the concentration finite and above zero.
const LEAST_LIKENESS: f64 = 1e-4;

/// One key's stored rows: the sums of their outcomes and of the squares, and the chance that none passes.
#[derive(Clone, Copy, PartialEq)]
struct Seen {
    passed: f32,
    squares: f32,
    none: f32,
}

const NOTHING: Seen = Seen { passed: 0.0, squares: 0.0, none: 1.0 };

/// The chances are worked out for the `wanted` keys, and are zero for the others.
pub fn chances(edge: &Edge, outcomes: &Outcomes, borrowed: &Borrowed, wanted: &[u32]) -> Vec<f32> {
    let (pairing, passing) = (&edge.pairing, if edge.is_ranking { 1.0 } else { edge.passing });
    let mut chances = vec![0.0; pairing.key_count()];
    if edge.child.is_bare() && edge.passing == 1.0 && !edge.is_ranking {
        wanted.iter().for_each(|&key| chances[key as usize] = f32::from(pairing.key(key).rows > 0.0));
        return chances;
    }
    let mut seen = vec![NOTHING; pairing.key_count()];
    for (key, outcome) in pairing.child_keys.select(&outcomes.rows).into_iter().zip(outcomes.values.iter()) {
        let (seen, outcome) = (&mut seen[key as usize], (outcome * passing).min(1.0));
        *seen = Seen {
            passed: seen.passed + outcome,
            squares: seen.squares + outcome * outcome,
            none: seen.none * (1.0 - outcome),
        };
    }
    let rate = |key: &Key| f64::from(borrowed.means[usize::from(key.stratum)] * passing).min(1.0);
    let concentration = concentration(pairing, &seen, rate);
    let rarity = rarity(pairing, &seen, concentration, rate);
    let chance = |key: &Key, seen: Seen| {
        let (unstored, rate, passed) = (f64::from(key.rows - key.stored).max(0.0), rate(key), f64::from(seen.passed));
        let failing = concentration * (1.0 - rate) + f64::from(key.stored) - passed;
        let any = match f64::from(seen.none) {
            _ if key.rows == 0.0 => 0.0,
            none if unstored == 0.0 || none == 0.0 => 1.0 - none,
            none => 1.0 - none * beta_binomial_zero(concentration * rate + passed, failing, unstored),
        };
        // With no stored row, the first of a key's rows passes at its rate whatever the others do.
        let first = if key.stored == 0.0 { rate.min(any) } else { 0.0 };
        let any = if seen == NOTHING { first + (any - first) * rarity } else { any };
        let partners = || ratio(passed + unstored * rate, any).max(1.0);
        (if edge.is_ranking { any * outranked_once(edge.passing.into(), partners()) } else { any }) as f32
    };
    // Keys of one class whose stored rows fared alike have one chance, and most that have none passing do.
    let mut latest: Vec<[Option<(Seen, f32)>; 2]> = vec![[None; 2]; pairing.classes.len()];
    for (&key, class) in wanted.iter().zip(pairing.key_classes.gather(wanted, 0)) {
        let seen = seen[key as usize];
        let known = &mut latest[class as usize][usize::from(seen == NOTHING)];
        chances[key as usize] = match *known {
            _ if chances[key as usize] > 0.0 => continue,
            Some((like, chance)) if like == seen => chance,
            _ => known.insert((seen, chance(&pairing.classes[class as usize], seen))).1,
        };
    }
    chances
}

fn concentration(pairing: &Pairing, seen: &[Seen], rate: impl Fn(&Key) -> f64) -> f64 {
    let (mut together, mut possible) = (PRIOR_LIKENESS * PRIOR_PAIRS, PRIOR_PAIRS);
    let has_pairs = |key: &Key| key.stored >= 2.0 && key.is_shared();
    if pairing.classes.iter().any(has_pairs) && pairing.classes.iter().any(|key| key.rows > key.stored) {
        let keys = pairing.key_classes.iter().map(|class| &pairing.classes[class as usize]);
        for (key, seen) in keys.zip(seen).filter(|(key, _)| has_pairs(key)) {
            let (stored, rate, passed) = (f64::from(key.stored), rate(key), f64::from(seen.passed));
            // The products of different rows' deviations, with each key weighted by its rows, not its pairs.
            together += ((passed - stored * rate).powi(2)
                - (f64::from(seen.squares) - 2.0 * rate * passed + stored * rate * rate))
                / stored;
            possible += (stored - 1.0) * rate * (1.0 - rate);
        }
    }
    1.0 / (together / possible).clamp(LEAST_LIKENESS, 1.0 - LEAST_LIKENESS) - 1.0
}

/// The curve gives every key some chance, where in real data many have none. Keys with no passing row stored
/// hide as many passing ones as keys with just one show (Good, 1953), so this is the number of those that
/// there are, over the number that the curve expects.
fn rarity(pairing: &Pairing, seen: &[Seen], concentration: f64, rate: impl Fn(&Key) -> f64) -> f64 {
    /// So many keys are taken to have been as the curve expects.
    const PRIOR_KEYS: f64 = 3.0;
    let is_telling = |key: &Key| key.stored >= 3.0 && key.rows > key.stored && key.is_shared();
    if !pairing.classes.iter().any(is_telling) {
        return 1.0;
    }
    let just_one = |key: &Key| {
        let (stored, passing) = (f64::from(key.stored), concentration * rate(key));
        let failing = concentration - passing;
        stored * passing / (failing + stored - 1.0) * beta_binomial_zero(passing, failing, stored)
    };
    let (mut chances, mut expected, mut found) = (vec![None; pairing.classes.len()], PRIOR_KEYS, PRIOR_KEYS);
    for (class, seen) in pairing.key_classes.iter().zip(seen) {
        let key = &pairing.classes[class as usize];
        if is_telling(key) {
            expected += *chances[class as usize].get_or_insert_with(|| just_one(key));
            found += f64::from((1.0 - (seen.passed - 1.0).abs()).max(0.0));
        }
    }
    (found / expected).min(1.0)
}
