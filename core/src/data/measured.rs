//! A figure together with how well it is known.

use super::column::ratio;

/// What a figure rests on, from best to worst. A figure is as certain as the least certain of its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    Exact,
    /// Stored rows speak for it, and its interval is their sampling error.
    Sampled,
    /// Some step rests on an assumption or on the planner's default.
    Guessed,
}

/// An estimate with its 95% interval.
#[derive(Clone, Copy, Debug)]
pub struct Measured {
    pub rows: f64,
    pub low: f64,
    pub high: f64,
}

impl Measured {
    pub fn exactly(rows: f64) -> Self {
        Self { rows, low: rows, high: rows }
    }

    pub fn widened(self, factor: f64) -> Self {
        Self { low: self.low / factor, high: self.high * factor, ..self }
    }

    /// Adds an independent error that puts the truth between these multiples of the estimate.
    pub fn with_error(self, below: f64, above: f64) -> Self {
        let combined = |own: f64, other: f64| ratio(own, self.rows).ln().hypot(other.ln()).exp();
        match self.rows > 0.0 {
            true => Self {
                low: self.rows / combined(self.low, below),
                high: self.rows * combined(self.high, above),
                ..self
            },
            false => Self { high: self.high * above, ..self },
        }
    }

    /// Allows for this many rows more or fewer.
    pub fn give_or_take(self, rows: f64) -> Self {
        Self { low: (self.low - rows).max(0.0), high: self.high + rows, ..self }
    }

    /// The ends of the interval, as multiples of the estimate.
    pub fn relative(self) -> (f64, f64) {
        if self.rows > 0.0 { (self.low / self.rows, self.high / self.rows) } else { (1.0, 1.0) }
    }

    pub fn at_least(self, least: f64) -> Self {
        Self { rows: self.rows.max(least), low: self.low.max(least), high: self.high.max(least) }
    }

    pub fn at_most(self, most: f64) -> Self {
        Self { rows: self.rows.min(most), low: self.low.min(most), high: self.high.min(most) }
    }
}
