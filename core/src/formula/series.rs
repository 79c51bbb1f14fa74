//! Canonical coefficients: a column's density as a series of Legendre polynomials (Lefons and
//! Tangorra, "Estimating Join and Projection Selectivity Factors", 2009, section 3).

use serde::{Deserialize, Serialize};

pub const MAX_DEGREE: usize = 256;
/// The degree of the paper's experiments, and of the series that the extension builds itself.
pub const DEFAULT_DEGREE: usize = 15;

/// Sums are kept, not means, so that series add and subtract exactly as their rows do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Series {
    pub low: f64,
    pub high: f64,
    /// Σ P_i(t) over the rows; the first is the number of rows.
    pub sums: Vec<f64>,
}

impl Series {
    pub fn new(low: f64, high: f64, degree: usize) -> Self {
        Self { low, high, sums: vec![0.0; degree + 1] }
    }

    /// An empty series for `values` values from `low` to `high`, and their spacing. Each value owns
    /// the stretch halfway to its neighbours, the outer ones too.
    pub fn around(low: f64, high: f64, values: f64, degree: usize) -> (Self, f64) {
        let spacing = if high == low { 1.0 } else { (high - low) / (values - 1.0).max(1.0) };
        (Self::new(low - spacing / 2.0, high + spacing / 2.0, degree), spacing)
    }

    /// What makes this an impossible series, if anything does.
    pub fn fault(&self) -> Option<&'static str> {
        if !(self.low < self.high && (self.high - self.low).is_finite()) {
            Some("low must be below high, and both finite")
        } else if self.sums.is_empty() || self.sums.len() > MAX_DEGREE + 1 {
            Some("the degree must be between 0 and 256")
        } else if self.rows() < 0.0 {
            Some("the number of rows must not be negative")
        } else if !self.sums.iter().all(|sum| sum.abs() < 1e300) {
            Some("the sums must be finite")
        } else {
            None
        }
    }

    pub fn rows(&self) -> f64 {
        self.sums[0]
    }

    pub fn degree(&self) -> usize {
        self.sums.len() - 1
    }

    /// Equation 2: c_i is the mean of P_i over the rows.
    pub fn coefficients(&self) -> Vec<f64> {
        let mean = |sum: &f64| if self.rows() > 0.0 { (sum / self.rows()).clamp(-1.0, 1.0) } else { 0.0 };
        self.sums.iter().map(mean).collect()
    }

    pub fn add(&mut self, x: f64, rows: f64) {
        let polynomials = legendre(self.scaled(x));
        self.sums.iter_mut().zip(polynomials).for_each(|(sum, p)| *sum += rows * p);
    }

    /// Adds rows spread evenly over `[from, to]`.
    pub fn add_uniform(&mut self, from: f64, to: f64, rows: f64) {
        let (start, end) = (self.scaled(from), self.scaled(to));
        if end - start < 1e-7 {
            return self.add(from.midpoint(to), rows);
        }
        let integrals = antiderivatives(end).zip(antiderivatives(start)).map(|(upper, lower)| upper - lower);
        for (i, (sum, integral)) in self.sums.iter_mut().zip(integrals).enumerate() {
            *sum += if i == 0 { rows } else { rows * integral / ((2 * i + 1) as f64 * (end - start)) };
        }
    }

    /// The series of both sets of rows (`sign` 1) or of these less the others (`sign` -1), if the
    /// two have the same range and degree.
    pub fn combine(&self, other: &Self, sign: f64) -> Option<Self> {
        let alike = self.low == other.low && self.high == other.high && self.degree() == other.degree();
        let sums = self.sums.iter().zip(&other.sums).map(|(a, b)| a + sign * b).collect();
        alike.then_some(Self { sums, ..*self })
    }

    /// The share of rows in `[from, to]`. A truncated series can dip below zero, hence the clamp.
    pub fn fraction(&self, from: f64, to: f64) -> f64 {
        if to <= from { 0.0 } else { (self.cumulative(to) - self.cumulative(from)).clamp(0.0, 1.0) }
    }

    /// Equation 3, unclamped.
    pub fn cumulative(&self, x: f64) -> f64 {
        if self.rows() <= 0.0 {
            return 0.0;
        }
        let terms = self.sums.iter().zip(antiderivatives(self.scaled(x)));
        terms.map(|(sum, integral)| (sum / self.rows()).clamp(-1.0, 1.0) * integral).sum::<f64>() / 2.0
    }

    fn scaled(&self, x: f64) -> f64 {
        (2.0 * ((x - self.low) / (self.high - self.low)) - 1.0).clamp(-1.0, 1.0)
    }
}

/// P_0(t), P_1(t), ... by Bonnet's recursion.
fn legendre(t: f64) -> impl Iterator<Item = f64> {
    let (mut previous, mut current, mut i) = (0.0, 1.0, 0.0);
    std::iter::repeat_with(move || {
        // The division does not wait for the previous term, which keeps the chain short.
        let ratio = i / (i + 1.0);
        (previous, current, i) = (current, (1.0 + ratio) * t * current - ratio * previous, i + 1.0);
        previous
    })
}

/// (2i + 1) times the integral of P_i from -1 to t, which is P_{i+1}(t) - P_{i-1}(t).
fn antiderivatives(t: f64) -> impl Iterator<Item = f64> {
    legendre(t).skip(1).zip(std::iter::once(-1.0).chain(legendre(t))).map(|(next, previous)| next - previous)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    fn series_of(values: impl IntoIterator<Item = f64>, degree: usize) -> Series {
        let mut series = Series::new(0.0, 10_000.0, degree);
        values.into_iter().for_each(|x| series.add(x, 1.0));
        series
    }

    #[test]
    fn matches_exact_arithmetic() {
        let series = series_of((1..=100).map(|i| f64::from(i * i)), 5);
        let expected = [1.0, -0.3233, 0.2001, -0.132657, 0.111444, -0.080410];
        for (actual, expected) in series.coefficients().into_iter().zip(expected) {
            assert!((actual - expected).abs() < 1e-6, "{actual} is not {expected}");
        }
        assert_close(series.fraction(1000.0, 5000.0), 0.373681, 2e-6);
        assert_close(series.fraction(-1e9, 1e9), 1.0, 1e-12);
    }

    #[test]
    fn merged_series_equal_the_series_of_merged_rows() {
        let mut random = fastrand::Rng::with_seed(5);
        for degree in 0..40 {
            let rows: Vec<f64> = (0..200).map(|_| 10_000.0 * random.f64().powi(2)).collect();
            let (left, right) = rows.split_at(random.usize(1..199));
            let [whole, left, right] = [&rows[..], left, right].map(|rows| series_of(rows.iter().copied(), degree));
            for (actual, expected) in [(left.combine(&right, 1.0), &whole), (whole.combine(&right, -1.0), &left)] {
                let sums = actual.expect("same range and degree").sums;
                assert!(sums.iter().zip(&expected.sums).all(|(a, b)| (a - b).abs() < 1e-10));
            }
        }
    }

    #[test]
    fn a_uniform_stretch_is_the_limit_of_its_points() {
        let mut stretch = Series::new(0.0, 10_000.0, 8);
        stretch.add_uniform(2000.0, 7000.0, 5000.0);
        let points = series_of((2000..7000).map(|x| f64::from(x) + 0.5), 8);
        assert!(stretch.sums.iter().zip(&points.sums).all(|(a, b)| (a - b).abs() < 1e-2));
    }

    #[test]
    fn range_shares_match_a_simulation() {
        let mut random = fastrand::Rng::with_seed(6);
        let rows: Vec<f64> = (0..20_000).map(|_| 5000.0 * (random.f64() + random.f64())).collect();
        let counted = rows.iter().filter(|x| (3000.0..=4500.0).contains(*x)).count() as f64 / 20_000.0;
        assert_close(series_of(rows, 15).fraction(3000.0, 4500.0), counted, 0.02);
    }
}
