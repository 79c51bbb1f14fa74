//! Joins stored rows into weighted result rows, for conditions and groupings that span tables.

use std::rc::Rc;

use super::Synopses;
use super::filter::{NO_ROW, Rows};
use super::graph::{Edge, Node};
use super::messages::{Evaluated, Message};
use crate::data::column::ratio;
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::sample::SampleColumn;
use crate::data::value::mix;
use crate::interrupt;

/// Past about this many, only some of each row's partners are taken.
const MAX_TUPLES: usize = 100_000;

pub struct Tuples {
    /// For each joined table, the stored row in each tuple.
    pub picks: Vec<(SourceId, Vec<u32>)>,
    /// How many like it each tuple stands for, and its own outcome.
    pub weights: Vec<f32>,
    pub outcomes: Vec<f32>,
}

impl Tuples {
    /// Joins the tables on the way from the root to `sources`; the rest stay messages.
    pub fn new(root: &Node, evaluated: &Evaluated, sources: &[SourceId]) -> Self {
        let rows: Vec<u32> =
            (0..evaluated.outcomes.len() as u32).filter(|&row| evaluated.outcomes[row as usize] > 0.0).collect();
        let weights = rows.iter().map(|&row| root.sampled.sample.weights[row as usize]).collect();
        let mut tuples = Self { outcomes: vec![1.0; rows.len()], picks: vec![(root.source, rows)], weights };
        tuples.descend(root, evaluated, sources);
        tuples
    }

    /// The node's rows are the latest picks.
    fn descend(&mut self, node: &Node, evaluated: &Evaluated, sources: &[SourceId]) {
        interrupt::check();
        let place = self.picks.len() - 1;
        let (joined, summed): (Vec<_>, Vec<_>) =
            node.edges.iter().zip(&evaluated.messages).partition(|(edge, _)| edge.child.holds_any(sources));
        for (outcome, &row) in self.outcomes.iter_mut().zip(&self.picks[place].1).filter(|entry| *entry.1 != NO_ROW) {
            let factors = summed.iter().map(|(edge, message)| message.factor(edge, row as usize));
            *outcome *= node.filtered.passing[row as usize] * factors.product::<f32>();
        }
        for (edge, message) in joined {
            self.join(place, edge, message);
            self.descend(&edge.child, &message.child, sources);
        }
    }

    fn join(&mut self, place: usize, edge: &Edge, message: &Message) {
        let pairing = &edge.pairing;

        let key_of = |row: u32| pairing.parent_keys.get(row as usize).copied().unwrap_or(0);
        let is_alive = |row: &&u32| message.child.outcomes[**row as usize] > 0.0;
        let partners: Vec<Vec<u32>> =
            (0..pairing.keys.len() as u32)
                .map(|key| {
                    if key == 0 {
                        Vec::new()
                    } else {
                        pairing.child_rows(key).iter().filter(is_alive).copied().collect()
                    }
                })
                .collect();
        let possible: usize = self.picks[place].1.iter().map(|&row| partners[key_of(row) as usize].len()).sum();
        let taken_share = (MAX_TUPLES as f64 / possible.max(1) as f64).min(1.0);

        // (the tuple that it extends, the child's row, weight, outcome)
        let mut next: Vec<(usize, u32, f32, f32)> = Vec::new();
        let (mut expected, mut found) = (0.0, 0.0);
        for (tuple, &row) in self.picks[place].1.iter().enumerate() {
            let number = key_of(row) as usize;
            let partners = &partners[number];
            let gate = edge.gate.as_ref().and_then(|gate| gate.passing.get(row as usize)).copied().unwrap_or(1.0);
            let (weight, outcome) = (self.weights[tuple], self.outcomes[tuple]);
            expected += f64::from(weight * outcome * gate * message.count_for(number, row as usize).unwrap_or(0.0));
            found +=
                f64::from(weight * outcome * gate * edge.passing * message.tally.sums[number]) * f64::from(number > 0);
            // In a self-join a row meets itself once, however many other rows it stands for.

            if pairing.is_reflexive && outcome * gate > 0.0 && partners.binary_search(&row).is_ok() {
                let own = f64::from(weight * outcome * gate * edge.passing * message.child.outcomes[row as usize]);
                expected -= own;
                found -= own * f64::from(pairing.child_weights[row as usize]);
                next.push((tuple, row, weight, outcome * gate * edge.passing));
            }
            let taken = if outcome * gate > 0.0 { (partners.len() as f64 * taken_share).ceil() as usize } else { 0 };
            let start = mix(tuple as u64, place as u64) as usize;
            for partner in (0..taken)
                .map(|step| partners[(start % partners.len() + step * partners.len() / taken) % partners.len()])
                .filter(|&partner| !(pairing.is_reflexive && partner == row))
            {
                let stands_for = pairing.child_weights[partner as usize];
                next.push((
                    tuple,
                    partner,
                    weight * stands_for * partners.len() as f32 / taken as f32,
                    outcome * gate * edge.passing,
                ));
            }
            let unmatched = message.chance.get(number).map_or(0.0, |chance| 1.0 - chance * gate);
            if outcome * unmatched > 0.0 {
                next.push((tuple, NO_ROW, weight, outcome * unmatched));
            }
        }
        // Tuples whose partners are not stored drop out, and the others stand in for them.
        let stand_in = ratio(expected, found).max(1.0) as f32;
        let is_exact = |tuple: usize, partner: u32| {
            partner == NO_ROW || (pairing.is_reflexive && partner == self.picks[place].1[tuple])
        };
        self.weights =
            next.iter().map(|entry| if is_exact(entry.0, entry.1) { entry.2 } else { entry.2 * stand_in }).collect();
        for (_, rows) in &mut self.picks {
            *rows = next.iter().map(|entry| rows[entry.0]).collect();
        }
        self.picks.push((edge.child.source, next.iter().map(|entry| entry.1).collect()));

        self.outcomes = next.iter().map(|entry| entry.3).collect();
    }

    /// Their weighted total, and how many equally weighted tuples would be as precise.
    pub fn size(&self) -> (f64, f64) {
        let (mut total, mut variance) = (0.0, 0.0);
        for (&weight, &outcome) in self.weights.iter().zip(&self.outcomes) {
            total += f64::from(weight) * f64::from(outcome);
            variance += f64::from(weight) * f64::from(weight - 1.0).max(0.0) * f64::from(outcome).powi(2);
        }
        (total, if total > 0.0 { total * total / variance } else { 0.0 })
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
        let columns = self.tree_columns(root, clauses.iter().flat_map(|clause| &clause.columns));
        let notes = self.apply(clauses, &Rows { columns: &columns, picks: &tuples.picks }, &mut tuples.outcomes);
        notes.into_iter().for_each(|note| self.note(note));
    }

    /// The share of the tree's result that passes the clauses, and its relative variance. When none
    /// passes, the second is the share that one tuple stands for.
    pub(super) fn passing_share(&self, root: &Node, evaluated: &Evaluated, clauses: &[Rc<Clause>]) -> (f64, f64) {
        let mut tuples = Tuples::new(root, evaluated, &sources_of(clauses.iter().flat_map(|clause| &clause.columns)));
        let (before, tried) = tuples.size();
        self.keep_passing(root, &mut tuples, clauses);
        let (after, passed) = tuples.size();
        let share = ratio(after, before).min(1.0);
        // Tuples that share a stored row are not independent, which about doubles the variance.
        (share, if share > 0.0 { 2.0 * (1.0 - share) / passed } else { 1.0 / tried.max(1.0) })
    }
}

pub fn sources_of<'c>(ids: impl IntoIterator<Item = &'c ColumnId>) -> Vec<SourceId> {
    let mut sources: Vec<SourceId> = ids.into_iter().map(|id| id.source).collect();
    sources.sort_unstable();
    sources.dedup();
    sources
}
