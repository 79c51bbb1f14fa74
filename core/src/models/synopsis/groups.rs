//! Distinct values and combinations among stored rows.

use super::clusters::{self, Cells, Limits};
use super::conditions::{Coded, Rows};
use super::cover::table_of;
use super::effort::Effort;
use super::filter::has_parameter;
use super::graph::Node;
use super::join::with_changes;
use super::messages::Measure;
use super::tuples::{Tuples, sources_of};
use super::{FEW_ROWS, Synopses};
use crate::data::column::{Column, ratio};
use crate::data::measured::Measured;
use crate::data::predicate::{ColumnId, SourceId};
use crate::data::profile::Profile;
use crate::data::sample::SampleNote;
use crate::data::sample::draw::EXACT_DISTINCT;
use crate::data::sample::sightings::{Sighting, sight};
use crate::data::sample::{Sample, SampleColumn};
use crate::data::tree::Block;
use crate::data::value::mix;
use crate::engine::{Covered, Detail};
use crate::interrupt;

/// Each profile costs a join of its own. Of more columns than this, only those that tables are joined on get one.
const MAX_PROFILES: usize = 1;
/// An array with a place for each possible group is quicker than a hash table up to this many for each tuple.
const DENSE_PER_TUPLE: u64 = 8;
/// With fewer tuples than this, the catalog's profile of a column is the better one.
const PROFILE_TUPLES: usize = 30;
/// How far off a count of more than `EXACT_DISTINCT` values may be.
const SKETCH_SPREAD: f64 = 1.025;
/// How many selections on the filtered column a compression factor is averaged over.
const SELECTIONS: u32 = 16;

impl Synopses<'_> {
    /// The distinct combinations of `keys`; `prior` is the figure from the columns' profiles.
    pub fn groups(&self, block: &Block, input: &Profile, keys: &[ColumnId], prior: f64) -> Option<Measured> {
        let covered = self.cover(block).filter(|covered| covered.is_whole)?;
        if let ([key], Some(_)) = (keys, block.only_operator()) {
            let table = table_of(block, key.source)?;
            if self.sample_column(table, *key)?.distinct.is_some() {
                let sampled = self.sampled(table)?;
                let sketched = if prior > EXACT_DISTINCT { SKETCH_SPREAD } else { 1.0 };
                let unread = sampled.sample.coverage.share.powf(-0.5);
                let groups = Measured::exactly(prior).widened(sketched * unread * sampled.drift());
                return Some(groups.give_or_take(sampled.unseen_changes()));
            }
        }
        let gathered = self.gathered(&covered.block, input, keys).unwrap_or_else(|| keys.to_vec());
        let (root, tuples) = self.result_rows(&covered.block, &gathered, true)?;
        let groups = self.count_groups(&covered.block, &root, &tuples, &gathered, input, prior)?;
        let each = keys.iter().filter_map(|&key| input.column(key)).map(Column::groups);
        // No grouping has fewer groups than its busiest column, where that is counted exactly.
        let least = if block.only_operator().is_some() { each.fold(0.0, f64::max) } else { 0.0 };
        Some(Measured {
            rows: groups.rows.max(least),
            low: groups.low.max(least / SKETCH_SPREAD / root.doubt()),
            high: groups.high.max(least),
        })
    }

    /// The keys as columns of one table, the largest that has an equal of each. A stored row is then one sighting of
    /// its group, and not one for each of its partners.
    fn gathered(&self, block: &Block, input: &Profile, keys: &[ColumnId]) -> Option<Vec<ColumnId>> {
        let moved = |source: SourceId| -> Option<Vec<ColumnId>> {
            let within = |key: &ColumnId| match key.source == source {
                true => Some(*key),
                false => input.equals(*key).into_iter().find(|equal| equal.source == source),
            };
            keys.iter().map(within).collect()
        };
        let mut hosts = block.inner_sources();
        hosts.retain(|&source| moved(source).is_some());
        moved(self.largest(block, &hosts)?)
    }

    /// Of those of `sources` that are in the block's inner join, the one whose table has most rows.
    fn largest(&self, block: &Block, sources: &[SourceId]) -> Option<SourceId> {
        let rows = |source| {
            table_of(block, source).and_then(|table| self.sampled(table)).map_or(0.0, |sampled| sampled.sample.rows)
        };
        let inner = block.inner_sources();
        sources.iter().copied().filter(|source| inner.contains(source)).max_by(|&a, &b| rows(a).total_cmp(&rows(b)))
    }

    /// Profiles of the needed columns as they are after the block's filters and joins.
    pub fn columns(&self, covered: &Covered, need: &[ColumnId], profile: &Profile) -> Vec<(ColumnId, Column)> {
        let (block, sources) = (&covered.block, covered.block.sources());
        if self.detail.get() == Detail::Rough || block.only_operator().is_some() {
            return Vec::new();
        }
        let is_join_key = |id: &ColumnId| {
            let sampled = table_of(block, id.source).and_then(|table| self.sampled(table));
            sampled.is_some_and(|own| own.sample.is_counted(&own.sample, &[(id.number, id.number)]))
        };
        let wanted =
            need.iter().filter(|id| sources.contains(&id.source) && (need.len() <= MAX_PROFILES || is_join_key(id)));
        wanted.filter_map(|&id| Some((id, self.column(block, id, profile)?))).collect()
    }

    fn column(&self, block: &Block, id: ColumnId, profile: &Profile) -> Option<Column> {
        // Each value of a parameter picks other rows, and a LATERAL join meets many of those values.
        let modelled = profile.column(id).filter(|_| !block.clauses.iter().any(|own| has_parameter(&own.predicate)))?;
        let (root, tuples) = self.result_rows(block, &[id], true)?;
        let prior = modelled.distinct_in(modelled.kept) + modelled.null_in(modelled.kept);
        let groups = self.count_groups(block, &root, &tuples, &[id], profile, prior)?;
        let complete = groups.low >= groups.high;

        let (root, tuples) =
            if block.sources().len() == 1 { (root, tuples) } else { self.result_rows(block, &[id], false)? };
        if tuples.weights.len() < PROFILE_TUPLES && !complete {
            return None;
        }
        let columns = self.tree_columns(&root, [&id]);
        let rows = Rows { columns: &columns, picks: &tuples.picks };
        let Coded { column: stored, codes } =
            rows.keys(id, &tuples.places()).filter(|keys| keys.column.is_readable())?;
        let cells = codes
            .iter()
            .zip(tuples.weights.iter().zip(&tuples.outcomes))
            .map(|(&code, (weight, outcome))| (code, f64::from(weight * outcome)));
        let has_null = cells.clone().any(|(code, rows)| code == stored.null_code() && rows > 0.0);
        let mut column = stored.summarize(cells, (groups.rows - f64::from(has_null)).max(0.0), complete);
        // The values that are left are scattered among those that there were, not nested in the next table's.
        let room =
            (modelled.values.len() as f64 + modelled.tail.values - column.values.len() as f64).max(column.tail.values);
        if column.tail.share > 0.0 {
            (column.tail.present, column.tail.values) = (column.tail.values / room, room);
        }
        Some(Column { rows: profile.rows, most_values: Some(groups.high), ..column })
    }

    /// The block's result as tuples that hold `keys`, with or without rows that repeat another.
    fn result_rows(&self, block: &Block, keys: &[ColumnId], distinct: bool) -> Option<(Node, Tuples)> {
        let (inner, holders) = (block.inner_sources(), sources_of(keys));
        let largest = |sources: &[SourceId]| self.largest(block, sources);
        let graph = self.graph(block)?;
        let mut tree = self.tree(&graph, graph.place_of(largest(&holders).or_else(|| largest(&inner))?)?)?;
        // The largest table between the keys reaches them by lookups, so that each tuple is a draw of its own.
        let between: Vec<SourceId> =
            tree.root.nodes().into_iter().filter(|node| node.holds_any(&holders)).map(|node| node.source).collect();
        if let Some(root) = largest(&between).filter(|&root| root != tree.root.source) {
            tree = self.tree(&graph, graph.place_of(root)?)?;
        }
        if !tree.root.is_counted() {
            self.note_uncounted_joins(&tree.root);
            return None;
        }
        let sources = sources_of(keys.iter().chain(tree.residual.iter().flat_map(|clause| &clause.columns)));
        let evaluated = self.evaluate(&tree.root, if distinct { Measure::Distinct(&sources) } else { Measure::Count });
        let room = Effort::of(self.detail.get()).tuples;
        let mut tuples = Tuples::new(&tree.root, &evaluated, &sources, room);
        self.keep_passing(&tree.root, &mut tuples, &tree.residual);
        Some((tree.root, tuples))
    }

    /// The combinations that the keys' values allow, by their estimates and by the tops of their intervals.
    fn possible_groups(&self, block: &Block, input: &Profile, keys: &[ColumnId]) -> [f64; 2] {
        let of_key = |&key: &ColumnId| {
            let in_table = |id: ColumnId| self.sample_column(table_of(block, id.source)?, id)?.distinct;
            let partners = input.equals(key).into_iter().filter(|&equal| equal != key);
            let shared = partners.filter_map(in_table).fold(f64::INFINITY, f64::min);
            let Some(column) = input.column(key) else { return [shared; 2] };
            let likely = column.groups();
            [likely, column.most_values.unwrap_or(likely)].map(|values| values.min(shared))
        };
        keys.iter().map(of_key).fold([1.0; 2], |[a, b], [likely, most]| [a * likely, b * most])
    }

    fn count_groups(
        &self,
        block: &Block,
        root: &Node,
        tuples: &Tuples,
        keys: &[ColumnId],
        input: &Profile,
        prior: f64,
    ) -> Option<Measured> {
        let columns = self.tree_columns(root, keys);
        let rows = Rows { columns: &columns, picks: &tuples.picks };
        // A combination is numbered by its codes as digits, for as long as those fit in a word.
        let (places, mut groups, mut combinations) = (tuples.places(), vec![0u64; tuples.weights.len()], Some(1u64));
        for &key in keys {
            interrupt::check();
            let Coded { codes, column } = rows.keys(key, &places).filter(|keys| !keys.column.has_wide)?;
            let base = u64::from(column.wide_code());
            combinations = combinations.and_then(|count| count.checked_mul(base));
            for (group, code) in groups.iter_mut().zip(codes) {
                *group =
                    if combinations.is_some() { *group * base + u64::from(code) } else { mix(*group, code.into()) };
            }
        }
        let growth = root.sampled.growth() as f32;
        let dense = combinations.filter(|&count| count <= DENSE_PER_TUPLE * groups.len() as u64).unwrap_or(0) as usize;
        let cells = groups.into_iter().zip(tuples.weights.iter().zip(&tuples.outcomes));
        let rows: Vec<Sighting> =
            cells.map(|(group, (weight, &outcome))| Sighting { group, weight: weight * growth, outcome }).collect();
        let mut sightings = sight(rows.iter().copied(), dense);
        let is_sure = |node: &&Node| {
            node.sampled.sample.is_complete()
                || (node.filtered.share >= 1.0 && !tuples.picks.iter().any(|picks| picks.source == node.source))
        };
        let is_complete = root.nodes().iter().all(is_sure) && sightings.seen >= 1.0;
        let are_all_here = input.high <= input.low && rows.iter().all(|row| row.weight <= 1.0);
        sightings.is_partial |= !is_complete && !are_all_here;
        if sightings.rows < FEW_ROWS && !is_complete && !are_all_here {
            self.note(SampleNote::FewRows);
            // Each repeat among so few rows is a sign that there are few groups.
            let repeats = (sightings.rows - sightings.seen).max(0.0);
            let rows = sightings.seen.max(1.0) * (prior / sightings.seen.max(1.0)).max(1.0).powf(1.0 / (1.0 + repeats));
            return Some(Measured { rows, low: sightings.seen.floor(), high: input.high.max(rows) });
        }
        let [possible, most] = self.possible_groups(block, input, keys);
        // A column's values that were counted in some of the blocks bound the interval less.
        let holders = root.nodes().into_iter().filter(|node| keys.iter().any(|key| key.source == node.source));
        let unread = holders.map(|node| node.sample().coverage.share.powf(-0.5)).fold(1.0, f64::max);
        let (limits, root_rows) = (Limits { possible: (most * unread).min(input.high), dense }, &tuples.picks[0].rows);
        let by_partners = || {
            let edge = clusters::thinnest_lookup(root, keys)?;
            let cells = Cells::new(&rows, &edge.pairing.parent_keys.gather(root_rows, 0), &sightings, limits)?;
            let before = clusters::keys_before(root, edge, keys);
            // With another root, the same look-up could be taken from its other end, and so on without end.
            let (same, tuples) = self.result_rows(block, &before, true).filter(|(own, _)| own.source == root.source)?;
            let all = self.count_groups(block, &same, &tuples, &before, input, input.rows)?;
            Some(cells.groups(all.at_most(input.high)))
        };
        let in_table = || clusters::in_table(root.sample(), &rows, root_rows, &sightings, limits);
        let in_root_rows = || clusters::in_root_rows(root.sample(), &rows, root_rows, &sightings, limits);
        let groups = by_partners().or_else(in_root_rows).unwrap_or_else(in_table);
        let rows = groups.rows.min(possible.max(sightings.seen));
        Some(with_changes(Measured { rows, low: groups.low.min(rows), ..groups }, root))
    }
}

/// The mean number of `column`'s values in the rows of randomly chosen values of `filter`.
pub fn left_by_selection(
    sample: &Sample,
    column: &SampleColumn,
    filter: &SampleColumn,
    selectivity: f64,
) -> Option<f64> {
    if column.has_wide || filter.has_wide {
        return None;
    }
    let mut rows_of = vec![0.0; filter.wide_code() as usize];
    filter.keys.iter().zip(&sample.weights).for_each(|(code, &weight)| rows_of[code as usize] += f64::from(weight));
    let left = (0..SELECTIONS).map(|selection| {
        interrupt::check();
        let mut order: Vec<usize> = (0..rows_of.len()).collect();
        order.sort_by_key(|&code| mix(selection.into(), code as u64));
        // Whole values are taken until the next would overshoot, and then a part of its rows.
        let (mut wanted, mut chosen) = (selectivity * sample.rows, vec![0.0; rows_of.len()]);
        for code in order {
            chosen[code] = ratio(wanted, rows_of[code]).clamp(0.0, 1.0) as f32;
            wanted -= rows_of[code];
        }
        let cells = column.keys.iter().zip(&sample.weights).zip(filter.keys.iter());
        let cells = cells.filter(|((code, _), _)| *code < column.null_code());
        let rows =
            cells.map(|((code, &weight), by)| Sighting { group: code.into(), weight, outcome: chosen[by as usize] });
        sight(rows, column.null_code() as usize).extrapolate(column.distinct.unwrap_or(f64::INFINITY)).rows
    });
    Some(left.sum::<f64>() / f64::from(SELECTIONS))
}
