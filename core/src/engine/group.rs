//! DISTINCT and GROUP BY.

use super::compute::Expected;
use super::relation::Relation;
use super::{CATALOG_SPREAD, Estimator, numbered};
use crate::data::column::{Column, Common, Tail, ratio};
use crate::data::measured::{Certainty, Measured};
use crate::data::note::{Note, Unknown};
use crate::data::predicate::{ColumnId, SourceId};
use crate::data::profile::{Footing, Origin, Profile, raise_presence};
use crate::data::rules::{Grouping, KeyPart};
use crate::data::tree::{Group, Operator, Output, OutputColumn};
use crate::formula::miss::at_least_once;
use crate::interrupt;

/// No sample has seen each of more groups than this several times.
const MOST_TRIED_GROUPS: f64 = 10_000.0;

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
        let relation = self.relation(block, &wanted);
        let input = &relation.profile;
        let mut sizes = Vec::new();
        for (keys, written) in key_sets.iter().zip(&group.key_sets) {
            sizes.push(match self.groups(&relation, keys) {
                _ if written.is_empty() => Profile::bare(1.0),
                Some(groups) => {
                    self.expect(block, keys, Expected { rows: input.rows, groups: groups.rows });
                    groups
                }
                None => {
                    self.notes.add(Note::PlannerFigure(Unknown::GroupingColumn));
                    let rows = (group.planner_groups / key_sets.len() as f64).min(input.rows);
                    let mut groups = Profile {
                        low: input.low.min(1.0),
                        high: input.high,
                        footing: input.footing,
                        ..Profile::bare(rows)
                    };
                    groups.guess();
                    groups
                }
            });
        }
        let total = Profile::sum(&sizes);
        let mut profile = Profile::of(source, None, total.rows).with_rows_of(&total);
        let only_key = match &wanted[..] {
            [key] => input.column(*key),
            _ => None,
        };
        for &id in need {
            let column = match numbered(&group.input.columns, id) {
                Some(OutputColumn::Column(key)) => input.column(*key).map(|column| match only_key {
                    Some(_) if self.sampler.is_some() && key_sets.len() == 1 => unique(grouped(column, total.rows)),
                    _ => grouped(column, total.rows),
                }),

                Some(OutputColumn::Count) if self.rules.joint => {
                    Some(self.group_sizes(&relation, &key_sets, total.rows))
                }
                other => other.and_then(|column| column.constant(total.rows)),
            };
            profile.set_optional(id, column);
        }
        profile
    }

    /// The distinct combinations of `keys` in a relation, as a profile without columns.
    pub(super) fn groups(&self, relation: &Relation, keys: &[ColumnId]) -> Option<Profile> {
        interrupt::check();
        let input = &relation.profile;
        let within = |groups: f64| groups.max(1.0).min(input.rows);
        let sized = |Measured { rows, low, high }, certainty: Certainty| {
            let footing = Footing { certainty: certainty.max(input.footing.certainty), ..input.footing };
            Profile { low, high, footing, ..Profile::bare(rows) }
        };
        if keys.is_empty() {
            let one = Measured { rows: within(1.0), low: input.low.min(1.0), high: input.high.min(1.0) };
            return Some(sized(one, Certainty::Exact));
        }
        let below = self.groups_below(relation, keys);
        let rows = match self.key_parts(input, keys) {
            Some(parts) => {
                let is_every_row = self.rules.joint && parts.iter().any(|part| part.unique && part.rows >= input.rows);
                let rows = within((self.rules.project)(&Grouping { context: self.context(), rows: input.rows, parts }));
                if is_every_row {
                    let certainty = if input.low < input.high || input.origins.len() == 1 {
                        Certainty::Exact
                    } else {
                        Certainty::Guessed
                    };
                    return Some(sized(Measured { rows, low: input.low, high: input.high }, certainty));
                }
                below.unwrap_or(rows)
            }
            None => below?,
        };
        let sampler = self.sampler.as_ref().zip(relation.block.as_ref());
        let sampled = sampler.and_then(|(sampler, block)| sampler.groups(block, input, keys, rows));
        let certainty = match sampled {
            Some(groups) if groups.low < groups.high => Certainty::Sampled,
            Some(_) => Certainty::Exact,
            None => Certainty::Guessed,
        };
        let groups = sampled.unwrap_or_else(|| {
            let tried = relation
                .block
                .as_ref()
                .filter(|block| block.inputs.len() > 1 && block.sides.is_empty())
                .filter(|_| rows < MOST_TRIED_GROUPS)
                .and_then(|block| self.try_groups(block, keys));
            Measured::exactly(tried.unwrap_or(rows)).widened(CATALOG_SPREAD)
        });
        let (low, high) = (groups.low.min(input.low.max(1.0)), groups.high.min(input.high));
        Some(sized(
            Measured { rows: within(groups.rows), low: if input.low < 1.0 { 0.0 } else { low }, high },
            certainty,
        ))
    }

    /// Where the keys all come from one operator, their combinations below it, less those whose rows are all gone.
    fn groups_below(&self, relation: &Relation, keys: &[ColumnId]) -> Option<f64> {
        let origin =
            relation.profile.origin(keys[0].source).filter(|_| keys.iter().all(|key| key.source == keys[0].source))?;
        let groups = self.combinations(origin, keys)?;
        Some(groups * at_least_once(origin.kept, ratio(origin.rows, groups).max(1.0)))
    }

    /// The combinations of several of an operator's columns, counted where stored rows can speak for them.
    pub(super) fn combinations(&self, origin: &Origin, ids: &[ColumnId]) -> Option<f64> {
        let reach = self.reach.as_ref().filter(|_| ids.len() > 1)?;
        let operator = &origin.operator.as_ref()?.operator;
        let keys = match operator {
            Operator::Scale { note: None, .. } | Operator::Window(_) | Operator::Append(_) => None,
            Operator::Group(Group { key_sets, .. }) if key_sets.len() == 1 => key_sets.first(),
            _ => return None,
        };
        // An aggregate or a rank tells the rows of a group apart.
        let is_made = |column: &OutputColumn| {
            matches!(column, OutputColumn::Window(_))
                || keys.is_some_and(|keys| !keys.iter().any(|key| key.is_same(column)))
        };
        let of_output = |output: &Output| {
            let ids = ids.iter().flat_map(|&id| reach.underlying(id));
            let columns: Vec<OutputColumn> =
                ids.map(|id| numbered(&output.columns, id).cloned()).collect::<Option<_>>()?;
            if columns.iter().any(is_made) {
                Some(origin.rows)
            } else {
                Some(self.expected(&output.block, &columns)?.groups)
            }
        };
        let each: Vec<f64> = operator.outputs().into_iter().map(of_output).collect::<Option<_>>()?;
        // The arms of a UNION ALL share some of their combinations, between none and all.
        Some((each.iter().sum::<f64>() * each.iter().copied().fold(0.0, f64::max)).sqrt().min(origin.rows))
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

/// A grouping's only key has a value for each group, whatever its profile had come to.
fn unique(mut key: Column) -> Column {
    let values = key.rows * (1.0 - key.null_share);
    let lacking = ratio(values, key.distinct()).max(1.0);
    raise_presence(&mut key, lacking);
    let unlisted = values - key.distinct();
    if unlisted >= 1.0 {
        key.tail.values = key.tail.values * key.tail.present + unlisted;
        key.tail.present = 1.0;
        return grouped(
            &Column { tail: Tail { share: key.tail.share.max(unlisted / values), ..key.tail }, ..key },
            key.rows,
        );
    }
    key
}
