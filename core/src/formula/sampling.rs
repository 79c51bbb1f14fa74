//! Distinct values under sampling and joins: Najjar and Slimani, "Cardinality Estimation of
//! Distributed Join Queries", with the formulas of Chen and Yu and of Gardy and Puech.

use super::miss::{hit, ln_miss};
use crate::interrupt;

/// The covariance sum is quadratic in the number of different counts, so past this many they are binned.
const MAX_GROUPS: usize = 1024;

/// Proposition 1: `attributes` holds each join attribute's domain size and how many relations have it.
pub fn chen_yu(relation_rows: &[f64], attributes: &[(f64, f64)]) -> f64 {
    let ln_product: f64 = relation_rows.iter().map(|rows| rows.ln()).sum();
    let ln_divisor: f64 = attributes.iter().map(|(domain, relations)| (relations - 1.0) * domain.ln()).sum();
    (ln_product - ln_divisor).exp()
}

/// Proposition 2: the values that two random subsets of a domain share. The paper's sum is the
/// hypergeometric mean.
pub fn common_values(left: f64, right: f64, domain: f64) -> f64 {
    if domain > 0.0 { left * (right / domain) } else { 0.0 }
}

/// The size of a projection of `rows` different rows drawn at random from `full_domain`.
pub fn gardy_puech(rows: f64, kept_domain: f64, full_domain: f64) -> f64 {
    (kept_domain * hit(full_domain, full_domain / kept_domain, rows)).min(rows)
}

/// Section 4: the mean and variance of the number of distinct values in `sample` rows, where
/// value i has `counts[i]` rows.
pub fn sample_distinct(counts: &[f64], sample: f64, with_replacement: bool) -> (f64, f64) {
    let rows: f64 = counts.iter().sum();
    // The log of the chance of missing `count` rows, once `missed` others are known to be missed.
    let ln_absent = |missed: f64, count: f64| match with_replacement {
        true if sample == 0.0 => 0.0,
        true => sample * (-(count / (rows - missed)).min(1.0)).ln_1p(),
        false => ln_miss(rows - missed, count, sample),
    };
    let mut groups = equal_counts(counts);
    let (mut mean, mut variance) = (0.0, 0.0);
    for &(count, values) in &groups {
        interrupt::check();
        let ln_p = ln_absent(0.0, count);
        mean -= values * ln_p.exp_m1();
        variance -= values * ln_p.exp() * ln_p.exp_m1();
    }
    groups.retain(|&(count, _)| ln_absent(0.0, count) > -60.0);
    let groups = bin(groups);
    let ln_alone: Vec<f64> = groups.iter().map(|&(count, _)| ln_absent(0.0, count)).collect();
    for (i, &(count, values)) in groups.iter().enumerate() {
        interrupt::check();
        for (j, &(other_count, other_values)) in groups.iter().enumerate().skip(i) {
            let pairs = if i == j { values * (values - 1.0) } else { 2.0 * values * other_values };
            if pairs > 0.0 {
                let dependence = (ln_absent(count, other_count) - ln_alone[j]).exp_m1();
                variance += pairs * (ln_alone[i] + ln_alone[j]).exp() * dependence;
            }
        }
    }
    (mean, variance.max(0.0))
}

/// (count, number of values with that count), ascending.
fn equal_counts(counts: &[f64]) -> Vec<(f64, f64)> {
    let mut sorted: Vec<f64> = counts.iter().copied().filter(|&count| count > 0.0).collect();
    sorted.sort_unstable_by(f64::total_cmp);
    sorted.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as f64)).collect()
}

/// Merges neighbouring counts into bins of equal width on a log scale.
fn bin(groups: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    if groups.len() <= MAX_GROUPS {
        return groups;
    }
    let first = groups[0].0.ln();
    let width = (groups[groups.len() - 1].0.ln() - first) / MAX_GROUPS as f64;
    let bin_of = |count: f64| ((count.ln() - first) / width) as usize;
    let merge = |run: &[(f64, f64)]| {
        let values: f64 = run.iter().map(|group| group.1).sum();
        (run.iter().map(|(count, values)| count * values).sum::<f64>() / values, values)
    };
    groups.chunk_by(|a, b| bin_of(a.0) == bin_of(b.0)).map(merge).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, count_distinct, draw_without_replacement, mean_of};

    const COUNTS: [f64; 7] = [50.0, 30.0, 10.0, 5.0, 3.0, 1.0, 1.0];

    #[test]
    fn matches_exact_arithmetic() {
        let (mean, variance) = sample_distinct(&COUNTS, 10.0, false);
        assert_close(mean, 3.535730, 1e-6);
        assert_close(variance, 0.748521, 1e-6);
        assert_close(sample_distinct(&COUNTS, 10.0, true).0, 3.477172, 1e-6);
        assert_eq!(sample_distinct(&COUNTS, 100.0, false), (7.0, 0.0));
        assert_close(gardy_puech(300.0, 200.0, 10_000.0), 156.552401, 1e-8);
        assert_close(gardy_puech(300.0, 200.0, 1e300), 200.0 * (1.0 - 0.995f64.powi(300)), 1e-9);
    }

    #[test]
    fn the_variance_is_not_always_small() {
        assert_close(sample_distinct(&[1e6; 1000], 1000.0, false).1, 97.2, 1e-3);
    }

    #[test]
    fn mean_and_variance_match_a_simulation() {
        let many_counts: Vec<f64> = (1..=1500).map(f64::from).collect();
        for (counts, sample, trials) in [(&COUNTS[..], 10, 20_000), (&many_counts[..], 600, 4000)] {
            let rows: Vec<usize> = counts.iter().enumerate().flat_map(|(value, &n)| vec![value; n as usize]).collect();
            for replace in [false, true] {
                let draw = |random: &mut fastrand::Rng| {
                    let chosen = match replace {
                        true => (0..sample).map(|_| random.usize(..rows.len())).collect(),
                        false => draw_without_replacement(random, rows.len(), sample),
                    };
                    count_distinct(chosen.into_iter().map(|row| rows[row]))
                };
                let (mean, variance) = sample_distinct(counts, sample as f64, replace);
                assert_close(mean, mean_of(trials / 4, draw), 0.01);
                assert_close(variance, mean_of(trials, |random| (draw(random) - mean).powi(2)), 0.06);
            }
        }
    }

    #[test]
    fn overlap_and_projection_match_a_simulation() {
        let shared = mean_of(5000, |random| {
            draw_without_replacement(random, 100, 30).iter().filter(|&&value| value < 40).count() as f64
        });
        assert_close(common_values(30.0, 40.0, 100.0), shared, 0.01);
        let projected = mean_of(500, |random| {
            count_distinct(draw_without_replacement(random, 10_000, 300).into_iter().map(|row| row % 200))
        });
        assert_close(gardy_puech(300.0, 200.0, 10_000.0), projected, 0.005);
    }

    #[test]
    fn reproduces_table_1() {
        let table = [
            (1500.0, 3375.0, 5062.5),
            (2000.0, 8000.0, 16_000.0),
            (2500.0, 15_625.0, 39_062.5),
            (3000.0, 27_000.0, 81_000.0),
            (3500.0, 42_875.0, 150_062.5),
            (4000.0, 64_000.0, 256_000.0),
            (4500.0, 91_125.0, 410_062.5),
            (5000.0, 125_000.0, 625_000.0),
        ];
        for (rows, three, four) in table {
            assert_close(chen_yu(&[rows; 3], &[(1000.0, 2.0); 2]), three, 1e-12);
            assert_close(chen_yu(&[rows; 4], &[(1000.0, 4.0)]), four, 1e-12);
        }
    }

    #[test]
    fn chen_yu_matches_a_simulation() {
        let joined = mean_of(4000, |random| {
            let mut with_value = |rows| (0..rows).filter(|_| random.usize(..10) == 0).count() as f64;
            10.0 * with_value(50) * with_value(80) * with_value(30)
        });
        assert_close(chen_yu(&[50.0, 80.0, 30.0], &[(10.0, 3.0)]), joined, 0.05);
    }
}
