//! Block, buffer, hashing and signature costs: Christodoulakis (1989), sections 4.2 and 5, and the
//! block count of the textbook's section 16.4.2.

use statrs::distribution::{Continuous, ContinuousCDF, Normal};

use super::miss::{at_least_once, hit, ln_choose};
use crate::interrupt;

/// Past this standard deviation an expansion around the normal curve replaces the binomial sum.
const SUMMED_DEVIATION: f64 = 60.0;

/// Blocks filled by rows that do not span blocks.
pub fn blocks(rows: f64, row_bytes: f64, usable_bytes: f64) -> f64 {
    (rows / (usable_bytes / row_bytes).floor()).ceil()
}

/// Blocks that hold at least one of `selected` rows placed at random.
pub fn blocks_touched(rows: f64, blocks: f64, selected: f64) -> f64 {
    // With more blocks than rows, some blocks are empty.
    let filled = blocks.min(rows);
    if filled > 0.0 { filled * hit(rows, rows / filled, selected) } else { 0.0 }
}

/// The share of blocks that a range touches. The paper gives the two ends, random and contiguous
/// placement; between them this interpolates on the squared correlation, as PostgreSQL's index costs do.
pub fn block_selectivity(rows: f64, blocks: f64, selectivity: f64, correlation: f64) -> f64 {
    if blocks <= 0.0 || rows <= 0.0 {
        return 0.0;
    }
    let scattered = blocks_touched(rows, blocks, selectivity * rows) / blocks;
    scattered + correlation.powi(2) * (selectivity.min(scattered) - scattered)
}

/// Blocks read through an index, one look-up for each value; `groups` holds (number of values, rows of each).
pub fn index_join_blocks(rows: f64, blocks: f64, groups: impl IntoIterator<Item = (f64, f64)>) -> f64 {
    groups.into_iter().map(|(values, count)| values * blocks_touched(rows, blocks, count)).sum()
}

/// Misses per request, for a buffer that holds the last `buffer_blocks` requests.
pub fn buffer_misses(p: &[f64], buffer_blocks: f64) -> f64 {
    p.iter().map(|&share| share * (1.0 - at_least_once(share, buffer_blocks))).sum()
}

/// Records that do not fit their bucket.
pub fn hash_overflow(p: &[f64], records: f64, bucket_size: f64) -> f64 {
    let excess = |&share: &f64| {
        interrupt::check();
        binomial_excess(records, share, bucket_size)
    };
    p.iter().map(excess).sum()
}

/// Signature blocks that match a word which they do not hold.
pub fn false_drops(bits_set: &[f64], block_bits: f64, bits_per_word: f64) -> f64 {
    bits_set.iter().map(|bits| (bits / block_bits).powf(bits_per_word)).sum()
}

/// E[max(0, X - limit)] for X ~ Binomial(trials, p).
fn binomial_excess(trials: f64, p: f64, limit: f64) -> f64 {
    let mean = trials * p;
    let surplus = (mean - limit).max(0.0);
    if p <= 0.0 || p >= 1.0 || limit >= trials {
        return surplus;
    }
    let deviation = (mean * (1.0 - p)).sqrt();
    if deviation > SUMMED_DEVIATION {
        let (z, normal) = ((limit - mean) / deviation, Normal::standard());
        let skew = (1.0 - 2.0 * p) * z / 6.0 - 1.0 / (12.0 * deviation);
        return (deviation * (normal.pdf(z) - z * normal.sf(z)) + skew * normal.pdf(z)).max(surplus);
    }
    // Sum away from the mean, where the terms die out; the other side follows from E[X - limit].
    let (step, odds) = (if limit >= mean { 1.0 } else { -1.0 }, p / (1.0 - p));
    let mut x = if step > 0.0 { limit.floor() + 1.0 } else { limit.floor() };
    let mut chance = (ln_choose(trials, x) + x * p.ln() + (trials - x) * (-p).ln_1p()).exp();
    let mut sum = 0.0;
    while (0.0..=trials).contains(&x) && chance > 1e-16 * sum {
        sum += (x - limit).abs() * chance;
        chance *= if step > 0.0 { (trials - x) / (x + 1.0) * odds } else { x / (trials - x + 1.0) / odds };
        x += step;
    }
    surplus + sum
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, count_distinct, draw_without_replacement, mean_of, pick};

    const P: [f64; 4] = [0.4, 0.3, 0.2, 0.1];

    #[test]
    fn reproduces_textbook_example_16_20() {
        assert_eq!([120.0, 116.0, 20.0].map(|bytes| blocks(10_000.0, bytes, 1000.0)), [1250.0, 1250.0, 200.0]);
    }

    #[test]
    fn matches_exact_arithmetic() {
        assert_close(blocks_touched(10_000.0, 1250.0, 500.0), 420.846724, 2e-9);
        assert_close(blocks_touched(1e9, 1e7, 1000.0), 999.950551, 1e-9);
        assert_close(blocks_touched(1e12, 1e10, 1000.0), 999.999951, 1e-9);
        assert_close(buffer_misses(&[0.5, 0.3, 0.2], 2.0), 0.4, 1e-12);
        assert_close(hash_overflow(&P, 100.0, 30.0), 11.866905, 1e-7);
        assert_close(false_drops(&[10.0, 50.0, 60.0], 100.0, 3.0), 0.342, 1e-12);
        assert_close(block_selectivity(10_000.0, 1250.0, 0.05, 0.0), 420.846724 / 1250.0, 1e-8);
        assert_close(block_selectivity(10_000.0, 1250.0, 0.05, -1.0), 0.05, 1e-12);
    }

    #[test]
    fn overflow_at_the_mean_is_de_moivres_mean_deviation() {
        for n in [1e4, 1e6, 1e12] {
            let central = (2.0 / (std::f64::consts::PI * n)).sqrt() * (1.0 - 1.0 / (4.0 * n));
            assert_close(hash_overflow(&[0.5, 0.5], n, n / 2.0), n / 2.0 * central, 1e-6);
        }
    }

    #[test]
    fn buffer_misses_are_not_schur_concave() {
        assert_close(buffer_misses(&[0.5, 0.5], 10.0), 0.00098, 0.01);
        assert_close(buffer_misses(&[0.9, 0.1], 10.0), 0.035, 0.01);
    }

    #[test]
    fn matches_a_simulation() {
        let touched = |random: &mut fastrand::Rng, rows| {
            count_distinct(draw_without_replacement(random, 1000, rows).into_iter().map(|row| row / 20))
        };
        assert_close(blocks_touched(1000.0, 50.0, 40.0), mean_of(2000, |random| touched(random, 40)), 0.01);
        let lookups = mean_of(1000, |random| touched(random, 100) + touched(random, 10) + touched(random, 10));
        assert_close(index_join_blocks(1000.0, 50.0, [(1.0, 100.0), (2.0, 10.0)]), lookups, 0.01);

        let missed = mean_of(50_000, |random| {
            let wanted = pick(random, &P);
            f64::from((0..3).all(|_| pick(random, &P) != wanted))
        });
        assert_close(buffer_misses(&P, 3.0), missed, 0.02);

        let overflow = mean_of(5000, |random| {
            let mut buckets = [0.0f64; 4];
            (0..100).for_each(|_| buckets[pick(random, &P)] += 1.0);
            buckets.iter().map(|records| (records - 30.0).max(0.0)).sum()
        });
        assert_close(hash_overflow(&P, 100.0, 30.0), overflow, 0.02);

        let drops = mean_of(50_000, |random| {
            [10, 50, 60].iter().filter(|&&set| (0..3).all(|_| random.usize(..100) < set)).count() as f64
        });
        assert_close(false_drops(&[10.0, 50.0, 60.0], 100.0, 3.0), drops, 0.02);
    }
}
