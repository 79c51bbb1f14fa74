//! Frequency vectors: Christodoulakis, "On the Estimation and Use of Selectivities in Database
//! Performance Evaluation", Waterloo CS-89-24, 1989.

use super::miss::at_least_once;

/// Section 4.2.1: what two probability vectors over one domain say of their join.
pub struct VectorJoin {
    pub estimate: f64,
    pub low: f64,
    pub high: f64,
    /// The size averaged over all pairings of the two vectors' entries.
    pub mean: f64,
    pub distinct_values: f64,
    pub mean_distinct_values: f64,
    /// Semijoin sizes: the rows of each side that find a partner.
    pub left_matched: f64,
    pub right_matched: f64,
}

pub fn join(p: &[f64], q: &[f64], left_rows: f64, right_rows: f64) -> VectorJoin {
    let pairs = left_rows * right_rows;
    let domain = p.len() as f64;
    let occurs = |shares: &[f64], rows| shares.iter().map(|&share| at_least_once(share, rows)).collect::<Vec<_>>();
    let (in_left, in_right) = (occurs(p, left_rows), occurs(q, right_rows));
    let singly = |shares: &[f64]| shares.iter().map(|&share| (1.0, share)).collect::<Vec<_>>();
    let (low, high) = rearrangement_bounds(singly(p), singly(q));
    // The three sums run in different orders, and rounding must not push one past another.
    let low = low.min(high);
    VectorJoin {
        estimate: pairs * dot(p, q).clamp(low, high),
        low: pairs * low,
        high: pairs * high,
        mean: pairs / domain,
        distinct_values: dot(&in_left, &in_right),
        mean_distinct_values: in_left.iter().sum::<f64>() * in_right.iter().sum::<f64>() / domain,
        left_matched: left_rows * dot(p, &in_right),
        right_matched: right_rows * dot(q, &in_left),
    }
}

/// The least and the greatest Σ p·q over all pairings (Hardy, Littlewood and Pólya). Each vector is
/// given as (number of values, share of each); the one with fewer values is padded with zeros.
pub fn rearrangement_bounds(mut p: Vec<(f64, f64)>, mut q: Vec<(f64, f64)>) -> (f64, f64) {
    let values = |groups: &[(f64, f64)]| groups.iter().map(|group| group.0).sum::<f64>();
    let excess = values(&p) - values(&q);
    if excess > 0.0 {
        q.push((excess, 0.0))
    } else {
        p.push((-excess, 0.0))
    }
    p.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
    q.sort_unstable_by(|a, b| b.1.total_cmp(&a.1));
    let high = paired_sum(&p, &q);
    q.reverse();
    (paired_sum(&p, &q), high)
}

fn paired_sum(p: &[(f64, f64)], q: &[(f64, f64)]) -> f64 {
    let mut others = q.iter().copied();
    let (mut sum, mut other) = (0.0, (0.0, 0.0));
    for &(mut count, share) in p {
        while count > 0.0 {
            if other.0 <= 0.0 {
                let Some(next) = others.next() else { return sum };
                other = next;
            }
            let paired = count.min(other.0);
            sum += paired * share * other.1;
            count -= paired;
            other.0 -= paired;
        }
    }
    sum
}

fn dot(p: &[f64], q: &[f64]) -> f64 {
    p.iter().zip(q).map(|(a, b)| a * b).sum()
}

/// The entropy in nats of groups of (number of values, share of each).
pub fn entropy(groups: impl IntoIterator<Item = (f64, f64)>) -> f64 {
    let terms = groups.into_iter().filter(|&(_, share)| share > 0.0);
    terms.fold(0.0, |sum, (count, share)| sum - count * share * share.ln()).max(0.0)
}

/// Section 4.1: whether `p` is at least as skewed as `q`. The shorter is padded with zeros.
pub fn majorizes(p: &[f64], q: &[f64]) -> bool {
    let descending = |shares: &[f64]| {
        let total: f64 = shares.iter().sum();
        let mut sorted: Vec<f64> = shares.iter().map(|share| share / total).collect();
        sorted.resize(p.len().max(q.len()), 0.0);
        sorted.sort_unstable_by(|a, b| b.total_cmp(a));
        sorted
    };
    let mut lead = 0.0;
    descending(p).iter().zip(descending(q)).all(|(a, b)| {
        lead += a - b;
        lead >= -1e-10
    })
}

/// A run of neighbouring values that one figure stands for.
#[derive(Debug, PartialEq)]
pub struct Bucket {
    pub values: std::ops::Range<usize>,
    pub rows: f64,
    pub estimate: f64,
    pub error: f64,
}

/// Section 4.4: the fewest buckets that put every count within `max_error` of its bucket's
/// estimate. The estimate is the middle of the bucket's range, which makes the greedy cut optimal.
pub fn max_error_histogram(counts: &[f64], max_error: f64) -> Vec<Bucket> {
    let mut buckets = Vec::new();
    let mut start = 0;
    while let Some(&first) = counts.get(start) {
        let (mut least, mut most, mut end) = (first, first, start + 1);
        while let Some(&next) = counts.get(end).filter(|&&next| most.max(next) - least.min(next) <= 2.0 * max_error) {
            (least, most, end) = (least.min(next), most.max(next), end + 1);
        }
        let rows = counts[start..end].iter().sum();
        buckets.push(Bucket { values: start..end, rows, estimate: least.midpoint(most), error: (most - least) / 2.0 });
        start = end;
    }
    buckets
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::{sampling::sample_distinct, storage};
    use crate::testing::{assert_close, mean_of, pick};

    const P: [f64; 3] = [0.5, 0.3, 0.2];
    const Q: [f64; 3] = [0.1, 0.2, 0.7];

    fn entropy_of(p: &[f64]) -> f64 {
        entropy(p.iter().map(|&share| (1.0, share)))
    }

    fn random_vector(random: &mut fastrand::Rng, length: usize) -> Vec<f64> {
        let weights: Vec<f64> = (0..length).map(|_| random.f64().powi(3) + 1e-3).collect();
        weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
    }

    #[test]
    fn matches_exact_arithmetic() {
        let joined = join(&P, &Q, 4.0, 6.0);
        for (actual, expected) in [(joined.estimate, 6.0), (joined.low, 6.0), (joined.high, 10.32), (joined.mean, 8.0)]
        {
            assert_close(actual, expected, 1e-12);
        }
        assert_close(joined.distinct_values, 1.589940, 1e-6);
        assert_close(entropy_of(&P), 1.029653, 1e-6);
    }

    #[test]
    fn matches_a_simulation() {
        let simulate = |shuffled: bool, measure: fn(f64, f64) -> f64| {
            mean_of(40_000, |random| {
                let (mut q, mut left, mut right) = (Q, [0.0; 3], [0.0; 3]);
                if shuffled {
                    random.shuffle(&mut q);
                }
                (0..4).for_each(|_| left[pick(random, &P)] += 1.0);
                (0..6).for_each(|_| right[pick(random, &q)] += 1.0);
                left.into_iter().zip(right).map(|(a, b)| measure(a, b)).sum()
            })
        };
        let joined = join(&P, &Q, 4.0, 6.0);
        assert_close(joined.estimate, simulate(false, |a, b| a * b), 0.01);
        assert_close(joined.mean, simulate(true, |a, b| a * b), 0.01);
        assert_close(joined.distinct_values, simulate(false, |a, b| (a * b).min(1.0)), 0.01);
        assert_close(joined.mean_distinct_values, simulate(true, |a, b| (a * b).min(1.0)), 0.01);
        assert_close(joined.left_matched, simulate(false, |a, b| a * b.min(1.0)), 0.01);
        assert_close(joined.right_matched, simulate(false, |a, b| a.min(1.0) * b), 0.01);
    }

    #[test]
    fn every_pairing_lies_between_the_bounds() {
        let mut random = fastrand::Rng::with_seed(3);
        for length in 1..200 {
            let (p, q) = (random_vector(&mut random, length), random_vector(&mut random, length));
            let joined = join(&p, &q, 1.0, 1.0);
            for size in [dot(&p, &q), joined.mean] {
                assert!(joined.low - 1e-12 <= size && size <= joined.high + 1e-12);
            }
        }
    }

    #[test]
    fn more_skew_moves_each_cost_one_way() {
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..300 {
            let even = random_vector(&mut random, 8);
            let mut skewed = even.clone();
            let (rich, poor) = if even[0] > even[1] { (0, 1) } else { (1, 0) };
            let moved = even[poor] * (0.1 + 0.9 * random.f64());
            skewed[rich] += moved;
            skewed[poor] -= moved;
            assert!(majorizes(&skewed, &even) && !majorizes(&even, &skewed));

            let counts = |p: &[f64]| p.iter().map(|share| share * 1000.0).collect::<Vec<_>>();
            type Cost<'a> = &'a dyn Fn(&[f64]) -> f64;
            let never_rises: [Cost; 6] = [
                &entropy_of,
                &|p| sample_distinct(&counts(p), 12.0, true).0,
                &|p| sample_distinct(&counts(p), 12.0, false).0,
                &|p| -join(p, p, 9.0, 9.0).estimate,
                &|p| -storage::hash_overflow(p, 50.0, 7.0),
                &|p| -storage::false_drops(&counts(p), 1000.0, 3.0),
            ];
            for cost in never_rises {
                assert!(cost(&skewed) <= cost(&even) + 1e-9);
            }
        }
    }

    #[test]
    fn the_histogram_bounds_every_error_with_the_fewest_buckets() {
        let counts = [10.0, 12.0, 14.0, 100.0, 3.0, 1.0];
        let bucket = |values, rows, estimate, error| Bucket { values, rows, estimate, error };
        let expected = [bucket(0..3, 36.0, 12.0, 2.0), bucket(3..4, 100.0, 100.0, 0.0), bucket(4..6, 4.0, 2.0, 1.0)];
        assert_eq!(max_error_histogram(&counts, 2.0), expected);
    }
}
