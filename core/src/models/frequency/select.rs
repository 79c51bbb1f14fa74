//! A filter on one column: tried on each common value, and measured on the tail cell by cell.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::data::cells::{self, Cell, blind_share};
use crate::data::column::{Column, Common, Tail, ratio};
use crate::data::predicate::{ExprId, Predicate, Test};
use crate::data::rules::{Selected, Selection};
use crate::data::value::Value;
use crate::interrupt;

pub fn select(selection: &Selection) -> Selected {
    let Selection { column, predicate, .. } = selection;
    let trials = Trials::new(selection);
    let mut left = (*column).clone();
    for (place, (value, each)) in column.values.iter().zip(&mut left.common).enumerate() {
        let chance = trials.chance(Cell::At(value), predicate, Some(place));
        *each = Common { share: each.share * chance, present: each.present * chance };
    }
    left.null_share *= trials.chance(Cell::Null, predicate, Some(trials.null_place()));
    cut_tail(&mut left, predicate, &trials);

    // A long list inside a narrow range can add up to more than the range holds.
    let mut most = 1.0f64;
    if let Predicate::And(parts) = predicate
        && left.values.len() > column.values.len()
    {
        for predicate in parts {
            most = most.min(select(&Selection { predicate, ..*selection }).share);
        }
    }
    Selected { share: left.renormalize().min(most), column: left }
}

/// What the tests that only the host can run say of the common values, of NULL and of the probes.
struct Trials<'a> {
    column: &'a Column,
    distinct: f64,
    opaque: FxHashMap<ExprId, Trial>,
}

struct Trial {
    passed: Option<Vec<bool>>,
    /// The selectivity on the tail, for when the probes show too little.
    expected: f64,
}

impl<'a> Trials<'a> {
    fn new(selection: &Selection<'a>) -> Self {
        let Selection { column, context, .. } = *selection;
        let mut opaque = FxHashMap::default();
        for leaf in selection.predicate.leaves() {
            let &Predicate::Column(_, Test::Opaque(expr)) = leaf else { continue };
            let (listed, probes) = (column.values.len(), &column.tail.probes);
            let cell =
                |row: usize, _| if row <= listed { column.values.get(row) } else { probes.get(row - listed - 1) };
            let passed = context.host.evaluate(expr, &[selection.id], listed + 1 + probes.len(), &cell);
            let expected = match &passed {
                None => context.planner_share(expr).unwrap_or(1.0 / 3.0),
                Some(_) if column.tail.share <= 0.0 => 0.0,
                Some(passed) => {
                    let planned = context.host.planner_selectivity(&[expr]).unwrap_or(0.005);
                    let common: f64 =
                        column.common.iter().zip(passed).map(|(each, &passed)| each.share * f64::from(passed)).sum();
                    let on_tail = if planned > common { (planned - common) / column.tail.share } else { planned };
                    on_tail.max(1.0 / column.tail.values).min(1.0)
                }
            };
            opaque.insert(expr, Trial { passed, expected });
        }
        Self { column, distinct: column.distinct(), opaque }
    }

    fn null_place(&self) -> usize {
        self.column.values.len()
    }

    /// With `place`, opaque tests answer as they did on that tried value; without, as expected.
    fn chance(&self, cell: Cell, predicate: &Predicate, place: Option<usize>) -> f64 {
        cell.chance(predicate, &mut |test| match test {
            Test::Unknown(op) => blind_share(*op, self.distinct),
            Test::Opaque(expr) => {
                let trial = &self.opaque[expr];
                trial.passed.as_ref().zip(place).map_or(trial.expected, |(passed, place)| f64::from(passed[place]))
            }
            _ => 1.0,
        })
    }

    fn tail_chance(&self, cell: Cell, predicate: &Predicate) -> f64 {
        let expected = self.chance(cell, predicate, None);
        let probes = self.column.tail.probes.len();
        if probes == 0 || self.opaque.values().all(|trial| trial.passed.is_none()) {
            return expected;
        }
        let passed: f64 = (1..=probes).map(|probe| self.chance(cell, predicate, Some(self.null_place() + probe))).sum();
        // So few probes fix the share only to within about one of them.
        let probes = probes as f64;
        match passed {
            0.0 => expected.min(1.0 / probes),
            1.0 => expected.clamp(0.5 / probes, (2.0 / probes).min(1.0)),
            _ => passed / probes,
        }
    }
}

/// Keeps the tail's passing stretches, and lists the constants that pass on their own.
fn cut_tail(left: &mut Column, predicate: &Predicate, trials: &Trials) {
    let column = trials.column;
    let tail = &column.tail;
    let cells = cells::cut(predicate);
    let chances: Vec<f64> = cells
        .iter()
        .map(|&cell| {
            interrupt::check();
            trials.tail_chance(cell, predicate)
        })
        .collect();
    let listed: FxHashSet<i64> = column.values.iter().map(|value| value.id).collect();
    let one_value = |value: &Value| match tail.may_hold(value) && !listed.contains(&value.id) {
        true => (1.0 / tail.values).min(1.0),
        false => 0.0,
    };
    let stretches = cells.len().div_ceil(2) as f64;

    let mut points: Vec<(&Value, Common)> = Vec::new();
    // The share of the tail that passes, and of the stretches that it lies in.
    let (mut passing, mut spanned) = (0.0, 0.0);
    let mut ends: Option<(Option<&Value>, Option<&Value>)> = None;
    for (place, (&cell, &chance)) in cells.iter().zip(&chances).enumerate().filter(|(_, (_, chance))| **chance > 0.0) {
        let width = match cell {
            Cell::At(value) if chances[place - 1] > 0.0 || chances[place + 1] > 0.0 => one_value(value),
            Cell::At(value) if !listed.contains(&value.id) => {
                let each = lone_value(column, value);
                points.push((value, Common { share: each.share * chance, present: each.present * chance }));
                continue;
            }
            Cell::At(_) | Cell::Null => continue,
            Cell::Between(below, above) => {
                ends = Some((ends.map_or(below, |ends| ends.0), above));
                let from = below.map_or(Some(0.0), |value| tail.share_up_to(value));
                let to = above.map_or(Some(1.0), |value| Some(tail.share_up_to(value)? - one_value(value)));
                from.zip(to).map_or(1.0 / stretches, |(from, to)| (to - from).max(0.0))
            }
        };
        passing += chance * width;
        spanned += width;
    }
    left.tail = match ends {
        Some(ends) if tail.share > 0.0 => narrowed(column, ends, passing.min(1.0), spanned.min(1.0)),
        _ => Tail::default(),
    };

    // However long the list, its values have no more rows than the tail has.
    let pointed: f64 = points.iter().map(|point| point.1.share).sum();
    let room = ratio((tail.share - left.tail.share).max(1.0 / column.rows.max(1.0)), pointed).min(1.0);
    if !points.is_empty() {
        left.values = column.values.iter().chain(points.iter().map(|point| point.0)).cloned().collect();
        left.common
            .extend(points.iter().map(|(_, each)| Common { share: each.share * room, present: each.present * room }));
    }
}

/// What to expect of a constant that is not among the common values.
fn lone_value(column: &Column, value: &Value) -> Common {
    if column.tail.may_hold(value) {
        let rarest = column.common.iter().map(|each| each.share).filter(|&share| share > 0.0).fold(1.0, f64::min);
        let typical = column.tail.typical();
        Common { share: typical.share.min(rarest), ..typical }
    } else if column.partial {
        Common { share: 1.0 / column.rows.max(1.0), present: 1.0 }
    } else {
        Common { share: 0.0, present: 0.0 }
    }
}

fn narrowed(column: &Column, (below, above): (Option<&Value>, Option<&Value>), passing: f64, spanned: f64) -> Tail {
    let tail = &column.tail;
    if passing <= 0.0 {
        // Rows that the statistics did not see may lie beyond all that they did.
        let unseen = Tail { share: 1.0 / column.rows.max(1.0), values: 1.0, present: 1.0, ..Tail::default() };
        return if column.partial { unseen } else { Tail::default() };
    }
    let mut left = Tail {
        share: tail.share * passing,
        values: (tail.values * spanned).max(1.0),
        present: tail.present * ratio(passing, spanned),
        ..tail.clone()
    };
    if let Some((low, high)) = &mut left.range {
        if let Some(below) = below.filter(|below| low.is_below(below)) {
            (*low, left.slack.0) = (below.clone(), 0.0);
        }
        if let Some(above) = above.filter(|above| above.is_below(high)) {
            (*high, left.slack.1) = (above.clone(), 0.0);
        }
    }
    left
}
