//! The equijoin of a whole equivalence class: the sum over values of the product of their shares.
//! Taking all members at once is what keeps a skewed three-way join right in every order.

use rustc_hash::FxHashMap;

use crate::data::column::{Column, Common, Tail, ratio};
use crate::data::predicate::Comparison;
use crate::data::rules::{Joined, joined_rows};
use crate::data::summary;
use crate::data::value::Value;
use crate::interrupt;

/// What one member has of one value: its expected share of the rows, and the chance of any row.
#[derive(Clone, Copy, Default)]
struct Holding {
    share: f64,
    presence: f64,
}

/// Running totals over the values of the class.
struct Sums {
    selectivity: f64,
    matched: Vec<f64>,
}

impl Sums {
    /// Adds `count` values that are held alike, and returns what the join has of each.
    fn add(&mut self, count: f64, holdings: &[Holding]) -> Common {
        let share: f64 = holdings.iter().map(|holding| holding.share).product();
        let present: f64 = holdings.iter().map(|holding| holding.presence).product();
        if share > 0.0 {
            self.selectivity += count * share;
            for (matched, holding) in self.matched.iter_mut().zip(holdings) {
                *matched += count * holding.share * ratio(present, holding.presence);
            }
        }
        Common { share, present }
    }
}

pub fn join(members: &[&Column]) -> Joined {
    let listed = Listed::of(members);
    let tail_presence: Vec<f64> = members.iter().map(|member| mean_tail_presence(member)).collect();
    let mut sums = Sums { selectivity: 0.0, matched: vec![0.0; members.len()] };
    let mut holdings = vec![Holding::default(); members.len()];

    let (chances, taken) = listed.containment(members);
    let (mut values, mut common) = (Vec::new(), Vec::new());
    for (place, (value, chance)) in
        listed.values.iter().zip(chances).enumerate().filter(|(_, (_, chance))| *chance > 0.0)
    {
        for (index, (member, holding)) in members.iter().zip(&mut holdings).enumerate() {
            *holding = match listed.entry(place, index) {
                Some(each) => Holding { share: each.share, presence: member.presence(each) },
                None => Holding { share: member.tail.typical().share, presence: tail_presence[index] },
            };
        }
        let each = sums.add(chance, &holdings);
        if each.share > 0.0 {
            values.push((*value).clone());
            common.push(Common { share: each.share * chance, present: each.present * chance });
        }
    }

    let mut tail = Tail::default();
    if let Some(overlap) = Overlap::of(members, &taken) {
        for ((holding, &share), &presence) in holdings.iter_mut().zip(&overlap.shares).zip(&tail_presence) {
            *holding = Holding { share, presence };
        }
        let each = sums.add(overlap.values, &holdings);
        // The member with the most rows a value has the most say in where the join's rows lie.
        let busiest = members.iter().max_by(|a, b| a.rows_of(a.tail.typical()).total_cmp(&b.rows_of(b.tail.typical())));
        let template = busiest.map(|member| member.tail.clone()).unwrap_or_default();
        let range = overlap.range.filter(|_| template.range.is_some());
        tail = Tail {
            share: each.share * overlap.values,
            values: overlap.values,
            present: each.present,
            range,
            ..template
        };
    }

    let mut column = Column { null_share: 0.0, values: values.into(), common, tail, ..Column::uniform(1.0, 1.0) };
    column.renormalize();
    column.rows = joined_rows(members, sums.selectivity);
    column.partial = members.iter().any(|member| member.partial);
    let matched = sums.matched.into_iter().map(|share| share.min(1.0)).collect();
    Joined { selectivity: sums.selectivity.min(1.0), matched, column }
}

fn mean_tail_presence(member: &Column) -> f64 {
    ratio(member.tail_values_left(), member.tail.values)
}

/// Every value that some member lists, with each member's entry for it.
struct Listed<'a> {
    values: Vec<&'a Value>,
    entries: Vec<Option<Common>>,
    members: usize,
}

impl<'a> Listed<'a> {
    fn of(members: &[&'a Column]) -> Self {
        let mut listed = Self { values: Vec::new(), entries: Vec::new(), members: members.len() };
        let mut places: FxHashMap<i64, usize> = FxHashMap::default();
        places.reserve(members.iter().map(|member| member.values.len()).sum());
        for (index, member) in members.iter().enumerate() {
            interrupt::check();
            for (value, &each) in member.values.iter().zip(&member.common) {
                let place = *places.entry(value.id).or_insert_with(|| {
                    listed.values.push(value);
                    listed.entries.resize(listed.entries.len() + members.len(), None);
                    listed.values.len() - 1
                });
                listed.entries[place * members.len() + index] = Some(each);
            }
        }
        listed
    }

    fn entry(&self, place: usize, member: usize) -> Option<Common> {
        self.entries[place * self.members + member]
    }

    /// For each value, the chance that it is in the tail of every member that does not list it; and
    /// for each member, how many of its tail's values those take. The smaller sets of values are
    /// taken to lie inside the larger.
    fn containment(&self, members: &[&Column]) -> (Vec<f64>, Vec<f64>) {
        let domain = |member: &Column| member.values.len() as f64 + member.tail.values;
        let smallest_lister: Vec<f64> = (0..self.values.len())
            .map(|place| {
                let listers = members.iter().enumerate().filter(|(index, _)| self.entry(place, *index).is_some());
                listers.map(|(_, member)| domain(member)).fold(f64::INFINITY, f64::min)
            })
            .collect();
        let mut chances = vec![1.0f64; self.values.len()];
        let mut taken = Vec::with_capacity(members.len());
        for (index, member) in members.iter().enumerate() {
            interrupt::check();
            let chance_of = |place: usize| match member.tail.may_hold(self.values[place]) {
                true => {
                    member.tail.values / (smallest_lister[place] - member.values.len() as f64).max(member.tail.values)
                }
                false => 0.0,
            };
            let unlisted = (0..self.values.len()).filter(|&place| self.entry(place, index).is_none());
            let unlisted: Vec<(usize, f64)> = unlisted.map(|place| (place, chance_of(place))).collect();
            let wanted: f64 = unlisted.iter().map(|entry| entry.1).sum();
            let room = ratio(member.tail.values, wanted).min(1.0);
            unlisted.into_iter().for_each(|(place, chance)| chances[place] = chances[place].min(chance * room));
            taken.push(wanted * room);
        }
        (chances, taken)
    }
}

/// The values that no member lists and all of them have.
struct Overlap {
    values: f64,
    /// Each member's share of its rows for one such value.
    shares: Vec<f64>,
    range: Option<(Value, Value)>,
}

impl Overlap {
    fn of(members: &[&Column], taken: &[f64]) -> Option<Self> {
        if members.iter().any(|member| member.tail.share <= 0.0) {
            return None;
        }
        let ranges = || members.iter().filter_map(|member| member.tail.range.as_ref());
        let low = ranges().map(|range| &range.0).max_by(|a, b| a.compare(b));
        let range = low.zip(ranges().map(|range| &range.1).min_by(|a, b| a.compare(b)));
        if let Some((low, high)) = range
            && high.is_below(low)
        {
            // Ranges from samples may meet where no sampled row shows it.
            let near = members.iter().all(|member| member.tail.may_hold(low) || member.tail.may_hold(high));
            let shares = members.iter().map(|member| member.tail.typical().share).collect();
            return (near && members.iter().any(|member| member.partial)).then_some(Self {
                values: 1.0,
                shares,
                range: None,
            });
        }
        let integers = range.filter(|(low, _)| low.is_integer()).map(|(low, high)| high.position - low.position + 1.0);
        let (mut values, mut shares) = (f64::INFINITY, Vec::with_capacity(members.len()));
        for (member, taken) in members.iter().zip(taken) {
            let part = range.map_or(1.0, |(low, high)| part_within(member, low, high));
            let by_rows = (member.tail.values - taken).max(0.0) * part;
            // Where rows crowd into a narrow range, it is the rows of each value that grow.
            let here = by_rows.min(integers.unwrap_or(f64::INFINITY));
            let is_crowded = member.tail.range.is_some() && !is_key(member);
            shares.push(member.tail.typical().share * if is_crowded { ratio(by_rows, here) } else { 1.0 });
            values = values.min(here);
        }
        Some(Self { values, shares, range: range.map(|(low, high)| (low.clone(), high.clone())) })
    }
}

fn is_key(member: &Column) -> bool {
    member.rows_of(member.tail.typical()) < 1.1
}

fn part_within(member: &Column, low: &Value, high: &Value) -> f64 {
    let tail = &member.tail;
    // A key that spans the other column's whole range is likely its parent, and a histogram is too
    // coarse to deny that it has the values.
    let spans = tail.range.as_ref().is_some_and(|(start, end)| start.is_below(low) && high.is_below(end));

    let benefit = if spans && is_key(member) { 1.0 / tail.bounds.len() as f64 } else { 0.0 };
    (tail.share_within(low, high) + benefit).min(1.0)
}

/// Compares the two distributions as if the columns were independent.
pub fn compare(left: &Column, op: Comparison, right: &Column) -> f64 {
    let filled = (1.0 - left.null_share) * (1.0 - right.null_share);
    let equal = join(&[left, right]).selectivity.min(filled);
    let less = || {
        let mut others = summary::points(right, 1.0);
        others.sort_by(|a, b| a.value.compare(&b.value));
        let mut above = vec![0.0; others.len() + 1];
        (0..others.len()).rev().for_each(|place| above[place] = above[place + 1] + others[place].rows);
        let (mut less, mut greater) = (0.0, 0.0);
        for point in summary::points(left, 1.0) {
            less += point.rows * above[others.partition_point(|other| !point.value.is_below(&other.value))];
            greater +=
                point.rows * (above[0] - above[others.partition_point(|other| other.value.is_below(&point.value))]);
        }
        (filled - equal) * if less + greater > 0.0 { less / (less + greater) } else { 0.5 }
    };
    match op {
        Comparison::Equal => equal,
        Comparison::NotEqual => filled - equal,
        Comparison::Less => less(),
        Comparison::AtMost => less() + equal,
        Comparison::Greater => (filled - equal - less()).max(0.0),
        Comparison::AtLeast => (filled - less()).max(0.0),
    }
}
