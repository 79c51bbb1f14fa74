//! The profile of one column: what the catalog says of it, and what is left of that after each operator.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::value::Value;
use crate::formula::miss::{at_least_once, hit};
use crate::formula::series::Series;
use crate::formula::zipf;

/// Rank classes that stand for a skewed tail.
const TAIL_CLASSES: u32 = 8;

/// A distribution over `rows` rows, of which a random share `kept` is still there. Keeping the two
/// apart lets filters on other columns compose in any order.
#[derive(Clone)]
pub struct Column {
    pub rows: f64,
    pub kept: f64,
    pub null_share: f64,
    /// The values that are known one by one, and in `common` what is known of each.
    pub values: Rc<[Value]>,
    pub common: Vec<Common>,
    pub tail: Tail,
    /// Between the column's order and the rows' physical order.
    pub correlation: f64,
    /// The statistics come from only some of the rows, so a value that they lack may still occur.
    pub partial: bool,
    /// The top of the interval of its distinct values, NULL among them, where stored rows gave their number.
    pub most_values: Option<f64>,
    /// The share of today's rows that were there when the statistics were made.
    pub coverage: f64,
    /// The series of the real rows, where a synopsis has one.
    pub series: Option<Rc<Series>>,
}

#[derive(Clone, Copy)]
pub struct Common {
    /// The expected share of all rows.
    pub share: f64,
    /// The chance that the value is there at all.
    pub present: f64,
}

/// The values that are not known one by one.
#[derive(Clone, Default)]
pub struct Tail {
    pub share: f64,
    /// How many values could be there, each with the chance `present`.
    pub values: f64,
    pub present: f64,
    /// An equal-depth histogram, and the part of it that filters and joins have left.
    pub bounds: Rc<[Value]>,
    pub range: Option<(Value, Value)>,
    /// How far beyond each end of `range` a value may lie unseen, in units of `Value::position`.
    pub slack: (f64, f64),
    /// Typical values, on which a predicate with no other estimate is tried.
    pub probes: Rc<[Value]>,
    /// (share of the values, frequency relative to the mean); empty for a level tail.
    pub shape: Rc<[(f64, f64)]>,
}

/// Values that are alike: how many, and what is known of each.
#[derive(Clone, Copy)]
pub struct Class {
    pub values: f64,
    pub each: Common,
}

impl Column {
    /// From statistics in the catalog's form. `distinct` and `bounds` leave NULL out, and `bounds`
    /// also the common values.
    pub fn new(rows: f64, null_share: f64, distinct: f64, common: Vec<(Value, f64)>, bounds: Vec<Value>) -> Self {
        let listed = common.len() as f64;
        let listed_share: f64 = common.iter().map(|entry| entry.1).sum();
        let rarest = common.iter().map(|entry| entry.1).fold(f64::INFINITY, f64::min);
        let share = 1.0 - null_share - listed_share;
        // The catalog's shares are single precision, so a complete list leaves a little over or under.
        let has_tail = share > 1e-5 || (share > 0.0 && distinct >= listed + 0.5);
        let scale = if has_tail || listed_share <= 0.0 { 1.0 } else { (1.0 - null_share) / listed_share };
        let bounds: Rc<[Value]> = bounds.into();
        let values = (distinct - listed).max(1.0);
        let tail = Tail {
            share,
            values,
            present: 1.0,
            range: bounds.first().cloned().zip(bounds.last().cloned()),
            slack: (0.0, 0.0),
            probes: bounds.clone(),
            bounds,
            shape: tail_shape(listed, values, share / rarest),
        };
        Self {
            rows,
            kept: 1.0,
            null_share,
            common: common.iter().map(|entry| Common { share: entry.1 * scale, present: 1.0 }).collect(),
            values: common.into_iter().map(|entry| entry.0).collect(),
            tail: if has_tail { tail } else { Tail::default() },
            correlation: 0.0,
            partial: false,
            most_values: None,
            coverage: 1.0,
            series: None,
        }
    }

    /// Equally frequent values, none of them known, and no NULL.
    pub fn uniform(rows: f64, distinct: f64) -> Self {
        let mut column = Self::new(rows, 0.0, distinct, Vec::new(), Vec::new());
        column.tail.values = distinct;
        column
    }

    /// Just its numbers of rows, NULLs and values, for a comparison with a column of another type.
    pub fn without_values(&self) -> Self {
        Self::new(self.rows, self.null_share, self.distinct(), Vec::new(), Vec::new())
    }

    /// The exact profile of a list of values, each with its number of rows.
    pub fn counted(cells: impl IntoIterator<Item = (Option<Value>, f64)>) -> Self {
        let (mut rows, mut nulls) = (0.0, 0.0);
        let mut places = FxHashMap::default();
        let mut common: Vec<(Value, f64)> = Vec::new();
        for (cell, count) in cells {
            rows += count;
            match cell {
                None => nulls += count,
                Some(value) => {
                    let place = *places.entry(value.id).or_insert(common.len());
                    if place == common.len() {
                        common.push((value, 0.0));
                    }
                    common[place].1 += count;
                }
            }
        }
        common.iter_mut().for_each(|entry| entry.1 = ratio(entry.1, rows));
        let null_share = if rows > 0.0 { nulls / rows } else { 1.0 };
        Self::new(rows, null_share, common.len() as f64, common, Vec::new())
    }

    /// Records that the statistics saw only some rows, and that the table has grown by `growth` since.
    pub fn mark_partial(&mut self, growth: f64) {
        (self.partial, self.coverage) = (true, growth.recip().min(1.0));
        if let [first, second, .., before_last, last] = &self.tail.bounds[..] {
            let grown = (last.position - first.position) * (growth - 1.0).max(0.0);
            let slack = |bucket: f64| if bucket.is_nan() { f64::INFINITY } else { bucket + grown };
            self.tail.slack = (slack(second.position - first.position), slack(last.position - before_last.position));
        }
    }

    /// Takes a better count of the distinct values.
    pub fn set_distinct(&mut self, distinct: f64) {
        let (listed, unlisted) = (self.values.len() as f64, distinct - self.values.len() as f64);
        if self.tail.share > 0.0 {
            let rarest = self.common.iter().map(|each| each.share).fold(f64::INFINITY, f64::min);
            self.tail.values = unlisted.max(1.0);
            self.tail.shape = tail_shape(listed, self.tail.values, self.tail.share / rarest);
        } else if unlisted >= 0.5 {
            self.tail =
                Tail { share: unlisted / self.rows.max(distinct), values: unlisted, present: 1.0, ..Tail::default() };
        }
    }

    /// The frequency vector: the common values one by one, then the tail's classes.
    pub fn classes(&self) -> impl Iterator<Item = Class> {
        let common = self.common.iter().map(|&each| Class { values: 1.0, each });
        common.chain(self.tail.classes()).filter(|class| class.each.share > 0.0 && class.each.present > 0.0)
    }

    /// Distinct non-null values, before the thinning by `kept`.
    pub fn distinct(&self) -> f64 {
        self.classes().fold(0.0, |sum, class| sum + class.values * class.each.present)
    }

    /// How many times larger the column's join with itself is than uniformity would have it.
    pub fn unevenness(&self) -> f64 {
        let squares: f64 =
            self.classes().map(|class| class.values * class.each.share.powi(2) / class.each.present).sum();
        ratio(self.distinct() * squares, (1.0 - self.null_share).powi(2)).max(1.0)
    }

    /// Distinct non-null values in a random share of the rows.
    pub fn distinct_in(&self, kept: f64) -> f64 {
        let left = |each: Common| each.present * hit(self.rows, self.rows_of(each), kept * self.rows);
        self.classes().fold(0.0, |sum, class| sum + class.values * left(class.each))
    }

    /// The chance that some NULL is in a random share of the rows.
    pub fn null_in(&self, kept: f64) -> f64 {
        if self.null_share > 0.0 { at_least_once(kept, (self.null_share * self.rows).max(1.0)) } else { 0.0 }
    }

    /// The groups that it makes: one for each value, and one for NULL.
    pub fn groups(&self) -> f64 {
        self.distinct() + self.null_in(1.0)
    }

    /// The chance that a value is among the rows that are still there.
    pub fn presence(&self, each: Common) -> f64 {
        if each.share > 0.0 { each.present * at_least_once(self.kept, self.rows_of(each)) } else { 0.0 }
    }

    /// The tail's values among the rows that are still there.
    pub fn tail_values_left(&self) -> f64 {
        self.tail.classes().map(|class| class.values * self.presence(class.each)).sum()
    }

    /// The rows that are still there, as a relation of their own.
    pub fn settled(&self) -> Self {
        let tail = Tail { values: self.tail_values_left(), present: 1.0, ..self.tail.clone() };
        Self { rows: self.rows_left(), kept: 1.0, tail, ..self.clone() }
    }

    /// A value's rows, given that it is there.
    pub fn rows_of(&self, each: Common) -> f64 {
        ratio(self.rows * each.share, each.present).max(1.0)
    }

    pub fn rows_left(&self) -> f64 {
        self.rows * self.kept
    }

    /// The Zipf exponent that best fits the frequencies.
    pub fn zipf_exponent(&self) -> f64 {
        let counts: Vec<f64> = self.common.iter().map(|each| each.share * self.rows).filter(|&n| n > 0.0).collect();
        zipf::fit_exponent(&counts, self.rows * (1.0 - self.null_share), self.distinct())
    }

    /// The lowest and highest values known.
    pub fn extremes(&self) -> Option<(&Value, &Value)> {
        let listed = self.values.iter().zip(&self.common).filter(|(_, each)| each.share > 0.0).map(|(value, _)| value);
        let known = listed.chain(self.tail.range.iter().flat_map(|(low, high)| [low, high]));
        known.clone().min_by(|a, b| a.compare(b)).zip(known.max_by(|a, b| a.compare(b)))
    }

    /// After its shares were cut down, makes them sum to 1 again over the rows that are left, and
    /// returns the share of the rows that those are.
    pub fn renormalize(&mut self) -> f64 {
        let total = self.null_share + self.tail.share + self.common.iter().map(|each| each.share).sum::<f64>();
        self.common.iter_mut().for_each(|each| each.share = ratio(each.share, total));
        self.null_share = ratio(self.null_share, total);
        self.tail.share = ratio(self.tail.share, total);
        self.rows *= total;
        self.series = None;
        total.min(1.0)
    }

    /// Adds the NULLs that an outer join pads with, so that they make up `share` of the rows.
    pub fn pad_with_nulls(&mut self, share: f64) {
        let rest = 1.0 - share;
        self.common.iter_mut().for_each(|each| each.share *= rest);
        self.tail.share *= rest;
        self.null_share = self.null_share * rest + share;
        self.rows = if rest > 0.0 { self.rows / rest } else { 1.0 };
        self.kept = if rest > 0.0 { self.kept } else { 1.0 };
    }
}

impl Tail {
    /// The mean of its values.
    pub fn typical(&self) -> Common {
        Common { share: ratio(self.share, self.values), present: self.present }
    }

    pub fn classes(&self) -> impl Iterator<Item = Class> {
        let shape: &[(f64, f64)] = if self.shape.is_empty() { &[(1.0, 1.0)] } else { &self.shape };
        let typical = self.typical();
        shape.iter().map(move |&(part, weight)| Class {
            values: self.values * part,
            each: Common { share: typical.share * weight, ..typical },
        })
    }

    pub fn may_hold(&self, value: &Value) -> bool {
        // A type without positions has a NaN gap, which any slack covers.
        let covers = |slack: f64, gap: f64| slack > 0.0 && (gap.is_nan() || gap <= slack);
        self.share > 0.0
            && self.range.as_ref().is_none_or(|(low, high)| {
                (!value.is_below(low) || covers(self.slack.0, low.position - value.position))
                    && (!high.is_below(value) || covers(self.slack.1, value.position - high.position))
            })
    }

    /// The share of the tail's rows in a closed range; all of them if there is no histogram.
    pub fn share_within(&self, low: &Value, high: &Value) -> f64 {
        let Some((start, _)) = &self.range else { return 1.0 };
        let up_to = |value| self.share_up_to(value).unwrap_or(1.0);
        let below = if start.is_below(low) { (up_to(low) - 1.0 / self.values).max(0.0) } else { 0.0 };
        if self.may_hold(low) || low.is_below(start) { (up_to(high) - below).clamp(0.0, 1.0) } else { 0.0 }
    }

    /// The share of the tail's rows at or below `value`, if there is a histogram to say.
    pub fn share_up_to(&self, value: &Value) -> Option<f64> {
        let (low, high) = self.range.as_ref()?;
        if value.is_below(low) {
            return Some(0.0);
        }
        if !value.is_below(high) {
            return Some(1.0);
        }
        let (start, end) = (self.quantile(low), self.quantile(high));
        let within = if end > start { (self.quantile(value) - start) / (end - start) } else { 0.5 };
        // The lowest value has rows of its own.
        let own = (1.0 / self.values).min(1.0 / self.bounds.len() as f64);
        Some(own + (1.0 - own) * within.clamp(0.0, 1.0))
    }

    fn quantile(&self, value: &Value) -> f64 {
        let above = self.bounds.partition_point(|bound| !value.is_below(bound));
        match self.bounds.get(above) {
            None => 1.0,
            Some(_) if above == 0 => 0.0,
            Some(high) => {
                ((above - 1) as f64 + value.locate(&self.bounds[above - 1], high)) / (self.bounds.len() - 1) as f64
            }
        }
    }
}

/// Fits a Zipf curve that starts at the rarest listed value and holds `weight` times its rows.
fn tail_shape(listed: f64, values: f64, weight: f64) -> Rc<[(f64, f64)]> {
    // A short list is what ANALYZE found to stand out from the rest, and says nothing of their slope.
    if listed < 10.0 || values < f64::from(2 * TAIL_CLASSES) || weight >= values {
        return Rc::default();
    }
    let last = listed + values;
    let exponent = zipf::fit_tail_exponent(listed, last, weight);
    let edge = |class: u32| listed * (last / listed).powf(f64::from(class) / f64::from(TAIL_CLASSES));
    let masses: Vec<(f64, f64)> = (0..TAIL_CLASSES)
        .map(|class| {
            ((edge(class + 1) - edge(class)) / values, zipf::power_sum(edge(class) + 1.0, edge(class + 1), exponent))
        })
        .collect();
    let total: f64 = masses.iter().map(|class| class.1).sum();
    masses.into_iter().map(|(part, mass)| (part, mass / total / part)).collect()
}

/// A quotient in which nothing out of nothing is nothing.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
