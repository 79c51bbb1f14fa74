//! The originality model: the share of a column's distinct values that a selection leaves, when
//! value i occurs 1 + Binomial(rows - values, p_i) times and p_i is proportional to i^-z.

use super::miss::{at_least_once, ln_choose};

/// Up to this size the exact sum is cheap. Past it the closed form agrees to five digits.
const EXACT_ROWS: f64 = 256.0;
/// The largest exponent that a fit reports; by then one value has nearly all the rows.
const MAX_EXPONENT: f64 = 8.0;

/// Section 3: the compression factor when the selection is independent of the column.
pub fn compression(rows: f64, values: f64, selectivity: f64, exponent: f64) -> f64 {
    if selectivity <= 0.0 || selectivity >= 1.0 || values >= rows {
        return selectivity;
    }
    let selected = selectivity * rows;
    let groups = rank_probabilities(values, exponent);
    let with_rows = |selected: f64| {
        let spare = SpareRows::new(rows, values, selected);
        let by_spare_row: f64 = groups.iter().map(|&(count, p)| count * spare.hit(p)).sum();
        selected / rows + (1.0 - selected / rows) * by_spare_row / values
    };
    let factor = if rows <= EXACT_ROWS || selected < 1.0 {
        let (whole, part) = (selected.floor(), selected.fract());
        (1.0 - part) * with_rows(whole) + part * with_rows((whole + 1.0).min(rows))
    } else {
        with_rows(selected)
    };
    factor.clamp(selectivity, 1.0)
}

/// Equation 13: the limit in which one value has all the spare rows.
pub fn skewed_compression(values: f64, selectivity: f64) -> f64 {
    (1.0 + (values - 1.0) * selectivity) / values
}

/// Section 4: each of `filter_values` values of the filtered column occurs with only the share
/// `spreading` of this column's values.
pub fn dependent_compression(
    rows: f64,
    values: f64,
    selectivity: f64,
    exponent: f64,
    spreading: f64,
    filter_values: f64,
) -> f64 {
    // The eligible rows include the selected ones, and at least one value.
    let eligible = at_least_once(spreading, selectivity * filter_values).max(selectivity).max(1.0 / values);
    eligible * compression(rows * eligible, values * eligible, selectivity / eligible, exponent)
}

/// The exponent most likely to have given a column whose commonest values have these `counts`.
pub fn fit_exponent(counts: &[f64], rows: f64, values: f64) -> f64 {
    let spare = rows - values;
    if counts.is_empty() || values < 2.0 || spare < 1.0 {
        return 0.0;
    }
    let mut shares: Vec<f64> = counts.iter().map(|count| (count - 1.0).max(0.0) / spare).collect();
    shares.sort_by(|a, b| b.total_cmp(a));
    let listed = shares.len() as f64;
    let listed_share: f64 = shares.iter().sum();
    let tail_share = if values >= listed + 1.0 { (1.0 - listed_share).max(0.0) } else { 0.0 };
    let mean_ln_rank: f64 = shares.iter().zip(1..).map(|(share, rank)| share * f64::from(rank).ln()).sum();
    let likelihood = |z: f64| {
        let tail = if tail_share > 0.0 { tail_share * power_sum(listed + 1.0, values, z).ln() } else { 0.0 };
        tail - z * mean_ln_rank - (listed_share + tail_share) * power_sum(1.0, values, z).ln()
    };
    solve(|z| likelihood(z + 1e-4) > likelihood(z))
}

/// The exponent at which ranks `listed + 1 ..= values`, falling away from the last listed value,
/// together hold `tail_weight` times that value's rows.
pub fn fit_tail_exponent(listed: f64, values: f64, tail_weight: f64) -> f64 {
    solve(|z| power_sum(listed + 1.0, values, z) * listed.powf(z) > tail_weight)
}

/// Bisection for the exponent at which `too_low` stops holding.
fn solve(too_low: impl Fn(f64) -> bool) -> f64 {
    let (mut low, mut high) = (0.0, MAX_EXPONENT);
    for _ in 0..16 {
        let middle = f64::midpoint(low, high);
        if too_low(middle) { low = middle } else { high = middle }
    }
    low
}

/// Σ i^-z for i in `first ..= last`: a few terms, then the integral.
pub fn power_sum(first: f64, last: f64, z: f64) -> f64 {
    let (mut rank, mut sum) = (first, 0.0);
    while rank <= last && rank < 8.0 {
        sum += rank.powf(-z);
        rank += 1.0;
    }
    let (from, to) = (rank - 0.5, last + 0.5);
    if to <= from {
        return sum;
    }
    let (rise, span) = (1.0 - z, (to / from).ln());
    sum + from.powf(rise) * if rise.abs() < 1e-9 { span } else { (rise * span).exp_m1() / rise }
}

/// Groups of (number of values, probability of each) that stand for all ranks. The first ranks
/// stand alone and the rest are quadrature nodes, so the length does not grow with `values`.
fn rank_probabilities(values: f64, exponent: f64) -> Vec<(f64, f64)> {
    const SINGLE_RANKS: f64 = 64.0;
    const PANELS: u32 = 40;
    const GAUSS: [(f64, f64); 3] =
        [(0.112_701_665_379_258_3, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.887_298_334_620_741_7, 5.0 / 18.0)];
    if exponent == 0.0 {
        return vec![(values, (1.0 / values).min(1.0))];
    }
    let singles = if values <= EXACT_ROWS { values } else { SINGLE_RANKS };
    let mut groups: Vec<(f64, f64)> = (1..=singles.ceil() as u32)
        .map(|rank| ((singles - f64::from(rank - 1)).min(1.0), f64::from(rank).powf(-exponent)))
        .collect();
    if values > singles {
        let start = (singles + 0.5).ln();
        let width = ((values + 0.5).ln() - start) / f64::from(PANELS);
        for panel in 0..PANELS {
            for (offset, weight) in GAUSS {
                let ln_rank = start + (f64::from(panel) + offset) * width;
                groups.push((ln_rank.exp() * weight * width, (-exponent * ln_rank).exp()));
            }
        }
    }
    let total: f64 = groups.iter().map(|(count, weight)| count * weight).sum();
    groups.into_iter().map(|(count, weight)| (count, (weight / total).min(1.0))).collect()
}

/// How many of the selected rows are spare ones (not the one sure occurrence of some value),
/// given that one value's sure occurrence was not selected. This is hypergeometric, and averaging
/// over it gives the paper's equations 10 and 11 without their sum over multiplicities.
enum SpareRows {
    Exact(Vec<(f64, f64)>),
    /// The binomial with the same mean and variance.
    Binomial {
        trials: f64,
        p: f64,
    },
}

impl SpareRows {
    fn new(rows: f64, values: f64, selected: f64) -> Self {
        let (pool, spare) = (rows - 1.0, rows - values);
        let selected = selected.min(pool);
        if rows <= EXACT_ROWS && rows.fract() == 0.0 && values.fract() == 0.0 {
            let chance = |j: f64| {
                (ln_choose(spare, j) + ln_choose(pool - spare, selected - j) - ln_choose(pool, selected)).exp()
            };
            let counts = (selected - (pool - spare)).max(0.0) as u32..=selected.min(spare) as u32;
            return Self::Exact(counts.map(f64::from).map(|j| (j, chance(j))).collect());
        }
        let spare_share = (spare / pool).min(1.0);
        let unselected = ((pool - selected) / (pool - 1.0).max(1e-9)).clamp(0.0, 1.0);
        let p = (1.0 - (1.0 - spare_share) * unselected).max(spare_share);
        Self::Binomial { trials: selected * spare_share / p, p }
    }

    /// The chance that a selected spare row holds a value of this probability.
    fn hit(&self, probability: f64) -> f64 {
        match self {
            Self::Exact(counts) => counts.iter().map(|&(j, chance)| chance * at_least_once(probability, j)).sum(),
            Self::Binomial { trials, p } => at_least_once(p * probability, *trials),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, count_distinct, draw_without_replacement, mean_of, pick};

    const ROWS: f64 = 20_000.0;
    const VALUES: f64 = 500.0;

    #[test]
    fn matches_the_exact_double_sum() {
        for (z, at_1, at_10) in [(0.0, 0.329982, 0.981855), (1.0, 0.197270, 0.740154), (3.0, 0.023640, 0.127736)] {
            assert_close(compression(ROWS, VALUES, 0.01, z), at_1, 5e-5);
            assert_close(compression(ROWS, VALUES, 0.1, z), at_10, 5e-5);
        }
        assert_close(dependent_compression(ROWS, VALUES, 0.01, 0.0, 0.05, 100.0), 0.049986, 0.002);
        assert_close(dependent_compression(ROWS, VALUES, 0.05, 0.0, 0.1, 100.0), 0.406454, 0.002);
    }

    #[test]
    fn is_exact_on_a_small_relation() {
        // Rows a, b and one more of either: two of the three hold both values two times in three.
        assert_close(compression(3.0, 2.0, 2.0 / 3.0, 0.0), 5.0 / 6.0, 1e-12);
    }

    #[test]
    fn reproduces_table_1() {
        // The paper prints .63 for z = 1, s = .02.
        let table = [
            (0.25, [0.01, 0.02, 0.02, 0.01]),
            (0.5, [0.08, 0.10, 0.08, 0.03]),
            (1.0, [0.40, 0.425, 0.37, 0.24]),
            (1.5, [0.72, 0.74, 0.71, 0.61]),
            (2.0, [0.86, 0.87, 0.85, 0.79]),
            (3.0, [0.93, 0.93, 0.92, 0.87]),
        ];
        for (z, row) in table {
            for (s, printed) in [0.01, 0.02, 0.05, 0.1].into_iter().zip(row) {
                let error = 1.0 - compression(ROWS, VALUES, s, z) / compression(ROWS, VALUES, s, 0.0);
                assert!((error - printed).abs() <= 0.011, "z = {z}, s = {s}: {error}");
            }
        }
    }

    #[test]
    fn stays_within_table_2_of_a_simulation() {
        for selected_values in [1, 2, 5, 10] {
            for spreading in [0.05, 0.1, 0.3, 0.5] {
                let simulated = mean_of(60, |random| {
                    let mut seen = Vec::new();
                    for _ in 0..selected_values {
                        let allowed = draw_without_replacement(random, 500, (spreading * VALUES) as usize);
                        seen.extend((0..200).map(|_| allowed[random.usize(..allowed.len())]));
                    }
                    count_distinct(seen) / VALUES
                });
                let s = f64::from(selected_values) / 100.0;
                assert_close(dependent_compression(ROWS, VALUES, s, 0.0, spreading, 100.0), simulated, 0.092);
            }
        }
    }

    #[test]
    fn reproduces_table_3() {
        // The paper prints 1.00 for s = .05, r = .1.
        let table = [
            (0.01, [5.60, 2.37, 0.49, 0.20, 0.05]),
            (0.02, [4.68, 1.90, 0.36, 0.12, 0.02]),
            (0.05, [2.83, 1.13, 0.14, 0.02, 0.00]),
            (0.10, [1.45, 0.51, 0.03, 0.00, 0.00]),
            (0.20, [0.56, 0.10, 0.00, 0.00, 0.00]),
            (0.50, [0.08, 0.01, 0.00, 0.00, 0.00]),
        ];
        for (s, row) in table {
            for (r, printed) in [0.05, 0.1, 0.3, 0.5, 0.8].into_iter().zip(row) {
                let dependent = dependent_compression(ROWS, VALUES, s, 0.0, r, 100.0);
                let error = compression(ROWS, VALUES, s, 0.0) / dependent - 1.0;
                assert!((100.0 * (error - printed)).round().abs() <= 4.0, "s = {s}, r = {r}: {error}");
            }
        }
    }

    #[test]
    fn matches_a_simulation() {
        for (rows, values, selected, z) in [(40, 12, 10, 1.0), (3000, 400, 300, 1.2)] {
            let weights: Vec<f64> = (1..=values).map(|rank| (rank as f64).powf(-z)).collect();
            let simulated = mean_of(400_000 / rows, |random| {
                let sample = draw_without_replacement(random, rows, selected);
                count_distinct(sample.into_iter().map(|row| if row < values { row } else { pick(random, &weights) }))
            });
            let (rows, values) = (rows as f64, values as f64);
            assert_close(compression(rows, values, selected as f64 / rows, z), simulated / values, 0.015);
        }
    }

    #[test]
    fn lies_between_the_selectivity_and_one_and_rises_with_it() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..300 {
            let rows = 10f64.powf(12.0 * random.f64()).ceil();
            let values = rows.powf(random.f64()).ceil();
            let (z, spreading) = (3.0 * random.f64(), random.f64());
            let mut previous = (0.0, 0.0);
            for s in (0..=20).map(|step| (f64::from(step) / 20.0).powi(3)) {
                let next =
                    (compression(rows, values, s, z), dependent_compression(rows, values, s, z, spreading, 50.0));
                assert!((s..=1.0).contains(&next.0) && (s - 1e-12..=1.0).contains(&next.1), "{rows} {values} {s} {z}");
                assert!(next.0 >= previous.0 - 1e-9 && next.1 >= previous.1 - 1e-9, "{rows} {values} {s} {z}");
                previous = next;
            }
        }
    }

    #[test]
    fn tends_to_the_total_skew_limit() {
        assert_close(skewed_compression(500.0, 0.1), 0.1018, 1e-12);
        assert_close(compression(ROWS, VALUES, 0.1, 40.0), 0.1018, 1e-6);
    }

    #[test]
    fn recovers_the_exponent() {
        for z in [0.0, 0.5, 1.0, 2.0] {
            let total: f64 = (1..=1000).map(|rank| f64::from(rank).powf(-z)).sum();
            let counts: Vec<f64> = (1..=100).map(|rank| 1.0 + 999_000.0 * f64::from(rank).powf(-z) / total).collect();
            assert!((fit_exponent(&counts, 1e6, 1000.0) - z).abs() < 0.01, "z = {z}");
        }
    }
}
