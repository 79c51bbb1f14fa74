//! Joins stored rows into weighted result rows, for conditions and groupings that span tables.

use std::rc::Rc;

use super::Synopses;
use super::conditions::{NO_ROW, Picks, Rows};
use super::graph::{Edge, Node};
use super::messages::{Evaluated, Message};
use super::outcomes::{Outcomes, sums};
use crate::data::column::ratio;
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::sample::SampleColumn;
use crate::data::sample::pairing::Pairing;
use crate::data::value::mix;
use crate::interrupt;

pub struct Tuples {
    pub picks: Vec<Picks>,
    /// How many like it each tuple stands for, and its own outcome.
    pub weights: Vec<f32>,
    pub outcomes: Vec<f32>,
    /// Past about this many, only some of the rows and of each one's partners are taken.
    room: usize,
}

/// What share of a join's rows pass some clauses.
pub struct Passing {
    pub share: f64,
    pub relative_variance: f64,
    /// The share that one tuple stands for.
    pub grain: f64,
}

/// A child's passing rows, grouped by key.
struct Partners {
    rows: Vec<u32>,
    starts: Vec<u32>,
}

/// Tuples with one more table: for each, the tuple that it extends and the new table's row.
struct Extended {
    origins: Vec<u32>,
    rows: Vec<u32>,
    weights: Vec<f32>,
    outcomes: Vec<f32>,
}

impl Partners {
    fn new(pairing: &Pairing, alive: &[u32]) -> Self {
        let (keys, mut starts) = (pairing.child_keys.select(alive), vec![0; pairing.key_count() + 1]);
        let cells = || keys.iter().zip(alive).filter(|(key, _)| **key != pairing.null_key);
        cells().for_each(|(&key, _)| starts[key as usize] += 1);
        let mut end = 0;
        for start in &mut starts {
            end += *start;
            *start = end;
        }
        let mut rows = vec![0; end as usize];
        for (&key, &row) in cells().rev() {
            starts[key as usize] -= 1;
            rows[starts[key as usize] as usize] = row;
        }
        Self { rows, starts }
    }

    #[inline]
    fn of(&self, key: u32) -> &[u32] {
        &self.rows[self.starts[key as usize] as usize..self.starts[key as usize + 1] as usize]
    }
}

impl Extended {
    fn with_room(room: usize) -> Self {
        Self {
            origins: Vec::with_capacity(room),
            rows: Vec::with_capacity(room),
            weights: Vec::with_capacity(room),
            outcomes: Vec::with_capacity(room),
        }
    }

    #[inline]
    fn push(&mut self, origin: usize, row: u32, weight: f32, outcome: f32) {
        self.origins.push(origin as u32);
        self.rows.push(row);
        self.weights.push(weight);
        self.outcomes.push(outcome);
    }
}

impl Tuples {
    /// Joins the tables on the way from the root to `sources`; the rest stay messages.
    pub fn new(root: &Node, evaluated: &Evaluated, sources: &[SourceId], room: usize) -> Self {
        let alive = &evaluated.outcomes;
        let is_joined = root.edges.iter().any(|edge| edge.child.holds_any(sources));
        // Rows that are all there are must all be seen, or a count would no longer be exact.
        let stride = if is_joined && !root.is_whole() { alive.len().div_ceil(room).max(1) } else { 1 };
        let rows: Vec<u32> = alive.rows.iter().copied().step_by(stride).collect();
        let weights = rows.iter().map(|&row| root.sample().weights[row as usize] * stride as f32).collect();
        let outcomes = if is_joined { vec![1.0; rows.len()] } else { alive.values.to_vec() };
        let mut tuples = Self { picks: vec![Picks { source: root.source, rows }], weights, outcomes, room };
        if is_joined {
            tuples.descend(root, evaluated, sources);
        }
        tuples
    }

    /// The node's rows are the latest picks.
    fn descend(&mut self, node: &Node, evaluated: &Evaluated, sources: &[SourceId]) {
        interrupt::check();
        let place = self.picks.len() - 1;
        let (joined, summed): (Vec<_>, Vec<_>) =
            node.edges.iter().zip(&evaluated.messages).partition(|(edge, _)| edge.child.holds_any(sources));
        let rows = &self.picks[place].rows;
        let mut multiply = |factors: Vec<f32>| {
            for ((outcome, factor), &row) in self.outcomes.iter_mut().zip(factors).zip(rows) {
                *outcome *= if row == NO_ROW { 1.0 } else { factor };
            }
        };
        if node.filtered.is_guessed() {
            let passing = node.filtered.passing().to_dense(node.sample().weights.len());
            multiply(rows.iter().map(|&row| passing.get(row as usize).copied().unwrap_or(0.0)).collect());
        }
        for (edge, message) in summed {
            multiply(message.factors(edge, rows, &edge.pairing.parent_keys.gather(rows, edge.pairing.null_key)));
        }
        for (edge, message) in joined {
            self.join(place, edge, message);
            self.descend(&edge.child, &message.tally.child, sources);
        }
    }

    fn join(&mut self, place: usize, edge: &Edge, message: &Message) {
        let (pairing, alive, rows) = (&edge.pairing, &message.tally.child.outcomes, &self.picks[place].rows);
        let (partners, keys) =
            (Partners::new(pairing, &alive.rows), pairing.parent_keys.gather(rows, pairing.null_key));
        let possible: usize = keys.iter().map(|&key| partners.of(key).len()).sum();
        let taken_share = self.room as f64 / possible.max(1) as f64;

        let own_outcomes = if pairing.is_reflexive { alive.to_dense(pairing.child_keys.len()) } else { Vec::new() };
        let counts = message.counts(pairing, rows, &keys);
        let (mut next, mut expected, mut found) = (Extended::with_room(possible.min(self.room) + rows.len()), 0.0, 0.0);
        for (tuple, (&row, &key)) in rows.iter().zip(&keys).enumerate() {
            let (partners, weight, outcome) = (partners.of(key), self.weights[tuple], self.outcomes[tuple]);
            let gate = edge.gate.as_ref().map_or(1.0, |gate| gate.passing().get(row));
            let paired = outcome * gate * edge.passing;
            expected += f64::from(weight * outcome * gate * counts[tuple]);
            found += f64::from(weight * paired * message.tally.sum(key));
            // In a self-join a row meets itself once, however many other rows it stands for.
            if let Some(own) =
                own_outcomes.get(row as usize).filter(|&&own| own * outcome * gate > 0.0 && !partners.is_empty())
            {
                let own = f64::from(weight * paired * own);
                expected -= own;
                found -= own * f64::from(pairing.child_weight(row));
                next.push(tuple, row, weight, paired);
            }
            let mut take = |partner: u32, thinning: f32| {
                if outcome * gate > 0.0 && !(pairing.is_reflexive && partner == row) {
                    next.push(tuple, partner, weight * pairing.child_weight(partner) * thinning, paired);
                }
            };
            if taken_share >= 1.0 {
                partners.iter().for_each(|&partner| take(partner, 1.0));
            } else {
                let (count, start) = (partners.len(), mix(tuple as u64, place as u64) as u32 as usize);
                let taken = (count as f64 * taken_share).ceil() as usize;
                (0..taken).for_each(|step| {
                    take(partners[(start + step * count / taken) % count], count as f32 / taken as f32)
                });
            }
            let unmatched = message.chance.get(key as usize).map_or(0.0, |chance| 1.0 - chance * gate);
            if outcome * unmatched > 0.0 {
                next.push(tuple, NO_ROW, weight, outcome * unmatched);
            }
        }
        // Tuples whose partners are not stored drop out, and the others stand in for them.
        let stand_in = ratio(expected, found).max(1.0) as f32;
        for ((weight, &partner), &origin) in next.weights.iter_mut().zip(&next.rows).zip(&next.origins) {
            let is_exact = partner == NO_ROW || (pairing.is_reflexive && partner == rows[origin as usize]);
            *weight *= if is_exact { 1.0 } else { stand_in };
        }
        for picks in &mut self.picks {
            picks.rows = next.origins.iter().map(|&origin| picks.rows[origin as usize]).collect();
        }
        self.picks.push(Picks { source: edge.child.source, rows: next.rows });
        (self.weights, self.outcomes) = (next.weights, next.outcomes);
    }

    /// Their weighted total, and how many equally weighted tuples would be as precise.
    fn size(&self) -> (f64, f64) {
        let [total, variance] = sums(&self.outcomes, &self.weights, |outcome, weight| {
            [weight * outcome, weight * (weight - 1.0).max(0.0) * outcome * outcome]
        });
        (total, if total > 0.0 { total * total / variance } else { 0.0 })
    }

    pub fn places(&self) -> Vec<u32> {
        (0..self.weights.len() as u32).collect()
    }
}

impl Synopses<'_> {
    pub(super) fn tree_columns<'c>(
        &self,
        root: &Node,
        ids: impl IntoIterator<Item = &'c ColumnId>,
    ) -> Vec<(ColumnId, Rc<SampleColumn>)> {
        let nodes = root.nodes();
        self.sample_columns(ids, |source| nodes.iter().find(|node| node.source == source).map(|node| node.table))
    }

    pub(super) fn keep_passing(&self, root: &Node, tuples: &mut Tuples, clauses: &[Rc<Clause>]) {
        if clauses.is_empty() {
            return;
        }
        let columns = self.tree_columns(root, clauses.iter().flat_map(|clause| &clause.columns));
        let count = tuples.weights.len();
        let before = Outcomes { rows: Rc::new(tuples.places()), values: Rc::new(std::mem::take(&mut tuples.outcomes)) };
        let (after, notes) = self.apply(clauses, Rows { columns: &columns, picks: &tuples.picks }, before);
        tuples.outcomes = after.to_dense(count);
        notes.into_iter().for_each(|note| self.note(note));
    }

    pub(super) fn passing_share(
        &self,
        root: &Node,
        evaluated: &Evaluated,
        clauses: &[Rc<Clause>],
        room: usize,
    ) -> Passing {
        let mut tuples =
            Tuples::new(root, evaluated, &sources_of(clauses.iter().flat_map(|clause| &clause.columns)), room);
        let (before, tried) = tuples.size();
        self.keep_passing(root, &mut tuples, clauses);
        let (after, passed) = tuples.size();
        let share = ratio(after, before).min(1.0);
        // Tuples that share a stored row are not independent, which about doubles the variance.
        let relative_variance = if share > 0.0 { 2.0 * (1.0 - share) / passed } else { 0.0 };
        Passing { share, relative_variance, grain: 1.0 / tried.max(1.0) }
    }
}

pub fn sources_of<'c>(ids: impl IntoIterator<Item = &'c ColumnId>) -> Vec<SourceId> {
    let mut sources: Vec<SourceId> = ids.into_iter().map(|id| id.source).collect();
    sources.sort_unstable();
    sources.dedup();
    sources
}
