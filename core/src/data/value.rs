//! A value of any SQL type, with just enough exposed to match it and to place it in a range.

use std::cmp::Ordering;
use std::rc::Rc;

/// The order of a type that only the host can compare.
pub trait Order {
    fn compare(&self, a: &Value, b: &Value) -> Ordering;
    /// How far from `low` to `high` a value without a `position` lies, from 0 to 1.
    fn locate(&self, low: &Value, high: &Value, value: &Value) -> f64;
}

/// The host's own form of a value, which the core only hands back.
#[derive(Clone, PartialEq)]
pub enum Raw {
    Word(u64),
    /// Words rather than bytes, so that the host finds them aligned.
    Block(Rc<[u64]>),
}

#[derive(Clone)]
pub struct Value {
    /// The same for equal values, and for no others but by a chance of 2^-64. Without an `order`, ids sort as the values do.
    pub id: i64,
    /// The place on a number line, or NaN for a type that has none.
    pub position: f64,
    pub order: Option<Rc<dyn Order>>,
    pub raw: Raw,
}

impl Value {
    pub fn integer(n: i64) -> Self {
        Self { id: n, position: n as f64, order: None, raw: Raw::Word(n as u64) }
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        match &self.order {
            None => self.id.cmp(&other.id),
            // Not the ids: a type's hash may be the same for different values.
            Some(_) if self.raw == other.raw => Ordering::Equal,
            Some(_) if self.position < other.position => Ordering::Less,
            Some(_) if self.position > other.position => Ordering::Greater,
            Some(order) => order.compare(self, other),
        }
    }

    /// Whether its type has one value at each whole position.
    pub fn is_integer(&self) -> bool {
        self.order.is_none()
            && self.id as f64 == self.position
            && matches!(self.raw, Raw::Word(word) if word as i64 == self.id)
    }

    pub fn is_below(&self, other: &Self) -> bool {
        self.compare(other).is_lt()
    }

    /// How far from `low` to `high` this lies, from 0 to 1.
    pub fn locate(&self, low: &Self, high: &Self) -> f64 {
        let fraction = match &self.order {
            Some(order) if self.position.is_nan() => order.locate(low, high, self),
            _ => (self.position - low.position) / (high.position - low.position),
        };
        if fraction.is_finite() { fraction.clamp(0.0, 1.0) } else { 0.5 }
    }
}

/// SplitMix64's finalizer, chained. Samples are drawn by it, so it must be the same everywhere.
#[inline]
pub fn mix(state: u64, word: u64) -> u64 {
    let mut x = (state.rotate_left(23) ^ word).wrapping_add(0x9E37_79B9_7F4A_7C15);
    x = (x ^ (x >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    x ^ (x >> 31)
}

/// A hash as a number strictly between 0 and 1.
pub fn unit_interval(hash: u64) -> f64 {
    ((hash >> 12) as f64 + 0.5) / (1u64 << 52) as f64
}
