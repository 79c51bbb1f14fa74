//! Joins on a key of several columns, which are far from independent.

use super::Estimator;
use super::join::Member;
use crate::data::column::{Column, ratio};
use crate::data::predicate::{ColumnId, Pin};
use crate::data::profile::Profile;
use crate::q_error;

/// Two pinned columns are taken for the same attribute if their numbers of values are within this factor.
const ALIKE: f64 = 3.0;

/// Several columns of one relation, taken together.
#[derive(Clone, Copy)]
struct Composite {
    rows: f64,
    /// The combinations that there can be, and that there are if a key or statistics say so; else zero.
    most: f64,
    known: f64,
    /// The share of the rows that filters on these very columns have left.
    uncut: f64,
}

impl Estimator<'_> {
    /// Two relations joined on several columns cannot have more combinations than rows. Returns the
    /// factor by which that raises the join above the product of its columns' selectivities.
    pub(super) fn composite_keys(&self, inputs: &[Profile], classes: &[Vec<Member>], matched: &mut [f64]) -> f64 {
        let mut joins = Vec::new();
        for (left, right) in (0..inputs.len()).flat_map(|right| (0..right).map(move |left| (left, right))) {
            let member =
                |class: &[Member], input| class.iter().find(|member| member.input == input).map(|member| member.id);
            let pairs = classes.iter().filter_map(|class| member(class, left).zip(member(class, right)));
            let (left_ids, right_ids): (Vec<ColumnId>, Vec<ColumnId>) = pairs.unzip();
            if left_ids.len() > 1 {
                let composites = [self.composite(&inputs[left], &left_ids), self.composite(&inputs[right], &right_ids)];
                joins.push(((left, left_ids), (right, right_ids), composites));
            }
        }
        // Where several relations share the columns, each is joined to the one whose combinations are best known.
        let rank = |[own, other]: &[Composite; 2]| {
            (own.known.max(other.known), own.most.max(other.most), own.most.min(other.most))
        };
        joins.sort_by(|a, b| rank(&b.2).partial_cmp(&rank(&a.2)).unwrap_or(std::cmp::Ordering::Equal));

        let mut linked: Vec<usize> = (0..inputs.len()).collect();
        let mut correction = 1.0;
        for ((left, left_ids), (right, right_ids), [own, other]) in joins {
            if linked[left] == linked[right] {
                continue;
            }
            let (old, new) = (linked[right], linked[left]);
            linked.iter_mut().filter(|group| **group == old).for_each(|group| *group = new);

            let sides = [(&inputs[left], &left_ids), (&inputs[right], &right_ids)];
            // A skewed column joins as if it had fewer values, and its own selectivity already says so.
            let effective = |column: &Column| column.distinct() / column.unevenness();
            let values = |side: usize, place: usize| sides[side].0.column(sides[side].1[place]).map_or(1.0, effective);
            let each: Vec<f64> = (0..left_ids.len()).map(|place| values(0, place).max(values(1, place))).collect();

            // Where nothing has counted them, the fewer possible combinations are taken to hold the others.
            let cut = own.uncut.max(other.uncut);
            let domain = (own.most.min(other.most).max(own.known).max(other.known) * cut)
                .max(each.iter().copied().fold(1.0, f64::max));
            correction *= (each.iter().product::<f64>() / domain).max(1.0);
            let keys = [(own, sides[0].0), (other, sides[1].0)].map(|(side, profile)| {
                let rows = (side.rows * cut).max(1.0);
                Column {
                    kept: (profile.rows / rows).min(1.0),
                    ..Column::uniform(rows, (side.most * cut).min(domain).clamp(1.0, rows))
                }
            });
            let joined = (self.rules.join)(self.context(), &[&keys[0], &keys[1]]);
            matched[left] = matched[left].min(joined.matched[0]);
            matched[right] = matched[right].min(joined.matched[1]);
        }
        correction
    }

    fn composite(&self, profile: &Profile, ids: &[ColumnId]) -> Composite {
        let columns: Vec<&Column> = ids.iter().filter_map(|&id| profile.column(id)).collect();
        let left = columns.iter().map(|column| column.rows).fold(f64::INFINITY, f64::min).max(1.0);
        let origin = profile.origin(ids[0].source).filter(|_| ids.iter().all(|id| id.source == ids[0].source));
        let rows = origin.map_or(left, |origin| origin.rows.max(left));
        let mut known = origin.and_then(|origin| self.combinations(origin, ids)).unwrap_or(0.0);
        if let Some(table) = origin.and_then(|origin| origin.table).map(|table| self.host.table(table)) {
            let is_within = |numbers: &[i32]| numbers.iter().all(|number| ids.iter().any(|id| id.number == *number));
            let counted = table.combinations.iter().find(|known| known.0.len() == ids.len() && is_within(&known.0));
            known = if table.keys.iter().any(|key| is_within(key)) {
                rows
            } else {
                counted.map_or(0.0, |counted| counted.1)
            };
        }
        let product = columns.iter().map(|column| column.distinct()).product::<f64>() * rows / left;
        Composite { rows, most: if known > 0.0 { known } else { product.min(rows) }, known, uncut: left / rows }
    }

    /// `a.tenant = b.tenant AND a.bill = b.id AND a.tenant = 3` arrives as two filters and a join on one
    /// column. Both sides of that join then hold only the values that go with the pinned one.
    pub(super) fn narrow_pinned_keys(&self, inputs: &mut [Profile], classes: &[Vec<Member>]) {
        for (key, class) in classes.iter().flat_map(|class| class.iter().map(move |key| (key, class))) {
            let Some(pins) = self.rest_of_key(&inputs[key.input], key.id) else { continue };
            let values = pinned_rows(&inputs[key.input], &pins);
            if inputs[key.input].column(key.id).is_none_or(|column| column.distinct() <= values) {
                continue;
            }
            for other in class.iter().filter(|other| other.input != key.input) {
                let partner = |pin: &Pin| {
                    let own = self.pinned_values(&inputs[key.input], pin)?;
                    inputs[other.input].pins.iter().copied().find(|found| {
                        (found.column.source, found.value) == (other.id.source, pin.value)
                            && self
                                .pinned_values(&inputs[other.input], found)
                                .is_some_and(|values| q_error(values, own) < ALIKE)
                    })
                };
                if let Some(partners) = pins.iter().map(partner).collect::<Option<Vec<Pin>>>() {
                    narrow(&mut inputs[other.input], other.id, &partners, values);
                    narrow(&mut inputs[key.input], key.id, &pins, values);
                }
            }
        }
    }

    /// The pins that make up a unique key with this column.
    fn rest_of_key(&self, profile: &Profile, id: ColumnId) -> Option<Vec<Pin>> {
        let table = profile.origin(id.source).filter(|_| !profile.pins.is_empty())?.table?;
        let pin = |&number: &i32| profile.pins.iter().copied().find(|pin| pin.column == ColumnId { number, ..id });
        let table = self.host.table(table);
        let mut keys = table.keys.iter().filter(|key| key.len() > 1 && key.contains(&id.number));
        keys.find_map(|key| key.iter().filter(|&&number| number != id.number).map(pin).collect())
    }

    /// The values that a pinned column had before.
    fn pinned_values(&self, profile: &Profile, pin: &Pin) -> Option<f64> {
        Some(self.base_column(profile.origin(pin.column.source)?.table?, pin.column)?.distinct())
    }
}

/// The rows of one relation that pass just these pins.
fn pinned_rows(profile: &Profile, pins: &[Pin]) -> f64 {
    let rows = profile.origin(pins[0].column.source).map_or(profile.rows, |origin| origin.rows);
    let shares = pins.iter().filter_map(|pin| profile.column(pin.column)).map(|column| ratio(column.rows, rows));
    (rows * shares.product::<f64>()).max(1.0)
}

fn narrow(profile: &mut Profile, id: ColumnId, pins: &[Pin], values: f64) {
    let Some(column) = profile.column(id) else { return };
    let rows = pinned_rows(profile, pins).max(column.rows_left());
    let narrowed = Column::new(rows, column.null_share, values.min(rows), Vec::new(), Vec::new());
    profile.set_column(id, Column { kept: column.rows_left() / rows, ..narrowed });
}
