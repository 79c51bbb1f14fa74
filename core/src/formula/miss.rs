//! The hypergeometric chance of missing a set of rows, which four of the five papers use.

use statrs::consts::LN_SQRT_2PI;
use statrs::function::gamma::ln_gamma;

/// The chance that `drawn` of `rows` rows, taken without replacement, include none of `marked`:
/// C(rows - marked, drawn) / C(rows, drawn), for real arguments.
pub fn miss(rows: f64, marked: f64, drawn: f64) -> f64 {
    ln_miss(rows, marked, drawn).exp()
}

/// `1 - miss`, at full precision when a hit is rare.
pub fn hit(rows: f64, marked: f64, drawn: f64) -> f64 {
    0.0 - ln_miss(rows, marked, drawn).exp_m1()
}

pub fn ln_miss(rows: f64, marked: f64, drawn: f64) -> f64 {
    let (few, many) = (marked.min(drawn), marked.max(drawn));
    if few <= 0.0 {
        return 0.0;
    }
    let rest = (rows - many) + 1.0 - few;
    if rest <= 0.0 || many >= rows { f64::NEG_INFINITY } else { ln_gamma_ratio(rest, few, many) }
}

/// The chance of no success in `trials`, when the rate of success is Beta(successes, failures).
pub fn beta_binomial_zero(successes: f64, failures: f64, trials: f64) -> f64 {
    if successes <= 0.0 || failures <= 0.0 {
        return f64::from(successes <= 0.0);
    }
    ln_gamma_ratio(failures, successes.min(trials), successes.max(trials)).exp()
}

/// ln of Γ(rest + few) Γ(rest + many) / (Γ(rest) Γ(rest + few + many)). The four `ln_gamma` terms
/// cancel to nothing on large tables, so their Stirling forms are combined by hand into three terms
/// of the size of the result.
fn ln_gamma_ratio(rest: f64, few: f64, many: f64) -> f64 {
    let (others, all) = (rest + few, rest + few + many);
    let leading = (others - 0.5) * (few / all * (many / rest)).ln_1p() + many * (-few / all).ln_1p()
        - few * (many / rest).ln_1p();
    let correction =
        (stirling_error(all - few) - stirling_error(all)) + (stirling_error(others) - stirling_error(rest));
    (leading + correction).min(0.0)
}

/// ln C(n, k), accurate when n is far larger than k.
pub fn ln_choose(n: f64, k: f64) -> f64 {
    let k = k.min(n - k);
    let (all, rest) = (n + 1.0, n - k + 1.0);
    let falling = -(n + 0.5) * (-k / all).ln_1p() + k * rest.ln() - k + stirling_error(all) - stirling_error(rest);
    falling - ln_gamma(k + 1.0)
}

/// `1 - (1 - p)^trials`: the chance of at least one success in independent trials.
pub fn at_least_once(p: f64, trials: f64) -> f64 {
    if p <= 0.0 || trials <= 0.0 {
        0.0
    } else if p >= 1.0 {
        1.0
    } else {
        -(trials * (-p).ln_1p()).exp_m1()
    }
}

/// The same when each trial compares one value with another. How high that one value ranks decides
/// all of its trials alike, so it is the highest of k + 1 once in k + 1 times, not once in 2^k.
pub fn outranked_once(p: f64, trials: f64) -> f64 {
    if p <= 0.0 || p >= 1.0 { p.clamp(0.0, 1.0) } else { 1.0 - beta_binomial_zero(2.0 * p, 2.0 * (1.0 - p), trials) }
}

/// What Stirling's formula leaves of ln Γ(x).
fn stirling_error(x: f64) -> f64 {
    if x < 15.0 {
        return ln_gamma(x) - ((x - 0.5) * x.ln() - x + LN_SQRT_2PI);
    }
    let square = 1.0 / (x * x);
    (1.0 / 12.0 - square * (1.0 / 360.0 - square * (1.0 / 1260.0 - square * (1.0 / 1680.0 - square / 1188.0)))) / x
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{assert_close, draw_without_replacement, mean_of};

    /// The definition, factor by factor.
    fn ln_product(rows: f64, marked: u32, drawn: f64) -> f64 {
        (0..marked).map(|i| (-drawn / (rows - f64::from(i))).ln_1p()).sum()
    }

    #[test]
    fn holds_nine_digits_up_to_1e15_rows() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let rows = 10f64.powf(1.0 + 14.0 * random.f64()).round();
            let marked = random.u32(1..=(rows / 4.0).min(2000.0) as u32);
            let drawn = (rows / 2.0).powf(random.f64()).round();
            let exact = ln_product(rows, marked, drawn);
            assert_close(hit(rows, marked.into(), drawn), -exact.exp_m1(), 1e-10);
            if exact > -600.0 {
                assert_close(miss(rows, marked.into(), drawn), exact.exp(), 1e-10);
            }
        }
    }

    #[test]
    fn is_exact_at_the_edges() {
        assert_close(hit(1e9, 1.0, 1000.0), 1e-6, 1e-12);
        assert_close(miss(1e15, 1.0, 1e15 - 1.0), 1e-15, 1e-10);
        assert_eq!(miss(10.0, 0.0, 10.0), 1.0);
        assert_eq!(miss(10.0, 4.0, 7.0), 0.0);
        assert_close(miss(10.0, 4.0, 6.0), 1.0 / 210.0, 1e-12);
    }

    #[test]
    fn matches_a_simulation() {
        let missed =
            mean_of(20_000, |random| f64::from(draw_without_replacement(random, 60, 9).iter().all(|&row| row >= 5)));
        assert_close(miss(60.0, 5.0, 9.0), missed, 0.02);
    }

    #[test]
    fn a_uniform_rate_fails_every_trial_once_in_trials_plus_one() {
        assert_close(beta_binomial_zero(1.0, 1.0, 9.0), 0.1, 1e-12);
        assert_close(beta_binomial_zero(0.02, 0.08, 1.0), 0.8, 1e-12);
    }

    #[test]
    fn chooses() {
        assert_close(ln_choose(10.0, 3.0).exp(), 120.0, 1e-12);
        assert_close(ln_choose(1e12, 2.0).exp(), 1e12 * (1e12 - 1.0) / 2.0, 1e-10);
    }
}
