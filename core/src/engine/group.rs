//! DISTINCT and GROUP BY.

use super::{CATALOG_SPREAD, Estimator, numbered};
use crate::data::column::{Column, Common, ratio};
use crate::data::measured::Measured;
use crate::data::note::{Note, Unknown};
use crate::data::predicate::{ColumnId, SourceId};
use crate::data::profile::Profile;
use crate::data::rules::{Grouping, KeyPart};
use crate::data::tree::{Block, Group, OutputColumn};
use crate::data::value::Value;
use crate::interrupt;

/// The middles of the ten deciles of the normal curve.
const DECILES: [f64; 10] = [-1.645, -1.036, -0.674, -0.385, -0.126, 0.126, 0.385, 0.674, 1.036, 1.645];

impl Estimator<'_> {
    pub(super) fn group(&self, source: SourceId, group: &Group, need: &[ColumnId]) -> Profile {
        if let Some(union) = self.as_union(source, group, need) {
            return union;
        }
        let block = &group.input.block;
        let key_sets: Vec<Vec<ColumnId>> = group.key_sets.iter().map(|keys| key_columns(keys)).collect();
        let mut wanted = key_sets.concat();
        wanted.sort_unstable();
        wanted.dedup();
        // One row comes out whatever goes in, so no evidence is needed.
        if group.key_sets.iter().all(Vec::is_empty) {
            return Profile::of(source, None, group.key_sets.len() as f64);
        }
        let input = self.block(block, &wanted);
        let mut total = Measured::exactly(0.0);
        for (keys, written) in key_sets.iter().zip(&group.key_sets) {
            let groups = match self.groups(block, &input, keys) {
                _ if written.is_empty() => Measured::exactly(1.0),
                Some(groups) => groups,
                None => {
                    self.notes.add(Note::PlannerFigure(Unknown::GroupingColumn));
                    let rows = (group.planner_groups / key_sets.len() as f64).min(input.rows);
                    Measured { rows, low: rows / CATALOG_SPREAD, high: (rows * CATALOG_SPREAD).min(input.high) }
                }
            };
            total = Measured {
                rows: total.rows + groups.rows,
                low: total.low + groups.low,
                high: total.high + groups.high,
            };
        }

        let mut profile = Profile { low: total.low, high: total.high, ..Profile::of(source, None, total.rows) };
        let only_key = match &wanted[..] {
            [key] => input.column(*key),
            _ => None,
        };
        for &id in need {
            let column = match numbered(&group.input.columns, id) {
                Some(OutputColumn::Column(key)) => input.column(*key).map(|column| grouped(column, total.rows)),

                Some(OutputColumn::Count) if self.rules.joint => Some(group_sizes(only_key, input.rows, total.rows)),
                other => other.and_then(|column| column.constant(total.rows)),
            };
            profile.set_optional(id, column);
        }
        profile
    }

    /// The distinct combinations of `keys` in a block, whose profile is `input`.
    pub(super) fn groups(&self, block: &Block, input: &Profile, keys: &[ColumnId]) -> Option<Measured> {
        interrupt::check();
        let within = |groups: f64| groups.max(1.0).min(input.rows);
        if keys.is_empty() {
            return Some(Measured { rows: within(1.0), low: input.low.min(1.0), high: input.high.min(1.0) });
        }
        let parts = self.key_parts(input, keys)?;
        let is_every_row = self.rules.joint && parts.iter().any(|part| part.unique && part.rows >= input.rows);
        let rows = within((self.rules.project)(&Grouping { context: self.context(), rows: input.rows, parts }));
        if is_every_row {
            return Some(Measured { rows, low: input.low, high: input.high });
        }
        let sampled = self.sampler.as_ref().and_then(|sampler| sampler.groups(block, input, keys, rows));
        let groups = sampled.unwrap_or(Measured { rows, low: rows / CATALOG_SPREAD, high: rows * CATALOG_SPREAD });
        Some(Measured {
            rows: within(groups.rows),
            low: groups.low.min(input.low.max(1.0)),
            high: groups.high.min(input.high),
        })
    }

    /// The keys by relation, less those that other keys decide.
    fn key_parts<'p>(&self, input: &'p Profile, keys: &[ColumnId]) -> Option<Vec<KeyPart<'p>>> {
        let mut kept: Vec<ColumnId> = Vec::new();
        for &key in keys {
            input.origin(key.source)?;
            if !input.equals(key).iter().any(|equal| kept.contains(equal)) {
                kept.push(key);
            }
        }
        let mut parts = Vec::new();
        for origin in &input.origins {
            let (own, others): (Vec<ColumnId>, Vec<ColumnId>) = kept.iter().partition(|id| id.source == origin.source);
            if own.is_empty() {
                continue;
            }
            if self.rules.joint && self.decided_sources(input, &others).contains(&origin.source) {
                kept = others;
                continue;
            }
            let columns = own.iter().map(|&id| Some((id, input.column(id)?))).collect::<Option<Vec<_>>>()?;
            let unique = self.decided_sources(input, &own).contains(&origin.source)
                && columns.iter().all(|(_, column)| column.null_share <= 0.0 || columns.len() > 1);
            let rows = (origin.rows * origin.kept).min(input.rows);
            parts.push(KeyPart { table: origin.table, columns, base_rows: origin.rows, rows, unique });
        }
        (!parts.is_empty()).then_some(parts)
    }

    /// The relations of which these columns pick out one row, through unique keys and equalities.
    fn decided_sources(&self, input: &Profile, keys: &[ColumnId]) -> Vec<SourceId> {
        let mut decided: Vec<SourceId> = Vec::new();
        loop {
            let is_known = |id: ColumnId| {
                input.equals(id).iter().any(|equal| keys.contains(equal) || decided.contains(&equal.source))
            };
            let next = input.origins.iter().filter(|origin| !decided.contains(&origin.source)).find(|origin| {
                let is_whole =
                    |key: &Vec<i32>| key.iter().all(|&number| is_known(ColumnId { source: origin.source, number }));
                origin.table.is_some_and(|table| self.host.table(table).keys.iter().any(is_whole))
            });
            match next {
                Some(origin) => decided.push(origin.source),
                None => return decided,
            }
        }
    }
}

/// An expression without a profile has at most the combinations of the columns in it.
pub(super) fn key_columns(keys: &[OutputColumn]) -> Vec<ColumnId> {
    keys.iter().flat_map(OutputColumn::uses).copied().collect()
}

/// A key column after grouping: its values stay, and their differences in frequency go.
pub(super) fn grouped(column: &Column, groups: f64) -> Column {
    let level = |present: f64| Common { share: present, present };
    let mut result = column.clone();
    result.common = column.common.iter().map(|&each| level(column.presence(each))).collect();
    result.tail.share = column.tail.classes().map(|class| class.values * column.presence(class.each)).sum();
    result.tail.present = ratio(result.tail.share, column.tail.values);
    result.tail.shape = Default::default();
    result.null_share = column.null_in(column.kept);
    result.renormalize();
    Column { rows: groups, kept: 1.0, ..result }
}

/// The profile of `count(*)`, so that HAVING can be estimated. Sizes that are not known one by one
/// scatter around their mean as Poisson counts do.
fn group_sizes(key: Option<&Column>, rows: f64, groups: f64) -> Column {
    let mut sizes: Vec<(f64, f64)> = Vec::new();
    let mut scatter = |count: f64, mean: f64| {
        let deviation = (mean - 1.0).max(0.0).sqrt();
        sizes.extend(DECILES.map(|z| (count / DECILES.len() as f64, mean + z * deviation)));
    };
    match key {
        None => scatter(groups, ratio(rows, groups)),
        Some(key) => {
            let size = |each: Common| ratio(rows * each.share, key.presence(each));
            key.tail.classes().for_each(|class| scatter(class.values * key.presence(class.each), size(class.each)));
            sizes.extend(key.common.iter().map(|&each| (key.presence(each), size(each))));
            sizes.push((key.null_in(key.kept), rows * key.null_share));
        }
    }
    let cells = sizes.into_iter().filter(|entry| entry.0 > 0.0);
    let counted =
        Column::counted(cells.map(|(count, size)| (Some(Value::integer(size.round().max(1.0) as i64)), count)));
    Column { rows: groups, partial: true, ..counted }
}
