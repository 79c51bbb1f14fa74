//! A join tree: filtered tables, and the pairings between them.

use std::rc::Rc;

use super::filter::Filtered;
use crate::data::host::Sampled;
use crate::data::predicate::{Clause, SourceId};
use crate::data::sample::Sample;
use crate::data::sample::pairing::Pairing;
use crate::data::tree::{SideKind, TableId};

/// How far off an edge is taken to be whose partners pass by a share, or speak for one another.
const MODELLED_EDGE_SPREAD: f64 = 1.5;

/// The same when only some of a side's key was counted, and the rest passes by a share.
const PARTIAL_KEY_SPREAD: f64 = 10.0;
/// One stored row is not taken to stand for more than this many times the whole result.
const MAX_GRAIN: f64 = 4.0;

pub struct Tree {
    pub root: Node,
    pub residual: Vec<Rc<Clause>>,
}

#[derive(Clone)]
pub struct Node {
    pub source: SourceId,
    pub table: TableId,
    pub sampled: Sampled,
    pub filtered: Rc<Filtered>,
    pub edges: Vec<Edge>,
}

#[derive(Clone)]
pub struct Edge {
    /// Nothing for an inner join.
    pub kind: Option<SideKind>,
    pub child: Node,
    pub pairing: Rc<Pairing>,
    /// The parent's rows that the side's condition lets match at all.
    pub gate: Option<Rc<Filtered>>,
    /// The share of matching pairs that pass the rest of the side's condition.
    pub passing: f32,
    /// That rest ranks a row against its partners.
    pub is_ranking: bool,
    /// That rest has an equality whose partners were not counted.
    pub has_partial_key: bool,
}

/// The order in which a node's edges are taken. Exact ones come early, so that the sampled ones borrow from
/// keys that are really in demand; those that only look a row up come last, when few rows are left.
#[derive(PartialEq, PartialOrd)]
enum Turn {
    Whole,
    FanOut,
    Sampled,
    Lookup,
}

impl Node {
    pub fn sample(&self) -> &Sample {
        &self.sampled.sample
    }

    pub fn find(&mut self, source: SourceId) -> Option<&mut Self> {
        if self.source == source { Some(self) } else { self.edges.iter_mut().find_map(|edge| edge.child.find(source)) }
    }

    /// The order depends on nothing but the edges, so that sub-joins share the steps that they start with.
    pub fn order_edges(&mut self) {
        self.edges.iter_mut().for_each(|edge| edge.child.order_edges());
        let rank = |edge: &Edge| {
            let turn = match edge.child.is_bare() {
                true if edge.pairing.child_unique => Turn::Lookup,
                true => Turn::FanOut,
                false if edge.child.is_whole() => Turn::Whole,
                false => Turn::Sampled,
            };
            (turn, edge.child.share(), edge.child.sample().relation, edge.child.source)
        };
        self.edges.sort_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal));
    }

    /// This node and all below it.
    pub fn nodes(&self) -> Vec<&Self> {
        std::iter::once(self).chain(self.edges.iter().flat_map(|edge| edge.child.nodes())).collect()
    }

    pub fn holds_any(&self, sources: &[SourceId]) -> bool {
        sources.contains(&self.source) || self.edges.iter().any(|edge| edge.child.holds_any(sources))
    }

    /// Every row passes, and nothing hangs on it.
    pub fn is_bare(&self) -> bool {
        self.edges.is_empty() && self.filtered.share >= 1.0
    }

    /// Every table from here down is stored whole.
    pub fn is_whole(&self) -> bool {
        self.sample().is_complete() && self.edges.iter().all(|edge| edge.child.is_whole())
    }

    /// The product of the shares that the filters from here down leave.
    pub fn share(&self) -> f64 {
        self.edges.iter().map(|edge| edge.child.share()).product::<f64>() * self.filtered.share
    }

    /// The factor by which guessed clauses, self-joins, estimated counts and changed rows widen an interval.
    pub fn doubt(&self) -> f64 {
        let of_edge = |edge: &Edge| {
            let (child, pairing) = (&edge.child, &edge.pairing);
            let is_borrowed = pairing.is_reflexive
                && !pairing.child_unique
                && child.filtered.share < 1.0
                && !child.sample().is_complete();
            // A count from some of the blocks misses many a key that has few rows.
            let uncounted = if edge.kind.is_some() { child.sample().coverage.share.powf(-0.5) } else { 1.0 };
            let uncounted = uncounted * if edge.has_partial_key { PARTIAL_KEY_SPREAD } else { 1.0 };
            child.doubt() * uncounted * if edge.passing < 1.0 || is_borrowed { MODELLED_EDGE_SPREAD } else { 1.0 }
        };
        self.edges.iter().map(of_edge).product::<f64>() * self.filtered.doubt * self.sampled.drift()
    }

    pub fn is_counted(&self) -> bool {
        self.edges.iter().all(|edge| edge.pairing.counted && edge.child.is_counted())
    }

    /// Whether a table that every result row needs has rows that pass, but none that is stored.
    pub fn is_blind(&self) -> bool {
        (self.filtered.share == 0.0 && !self.sample().is_complete())
            || self.edges.iter().any(|edge| edge.is_needed() && edge.child.is_blind())
    }

    /// Whether whole tables and exact counts show that no row comes out.
    pub fn is_proven_empty(&self) -> bool {
        self.possible_rows().is_some_and(|rows| rows.is_empty())
    }

    /// The rows that could be in the result; nothing for a sampled table, of which any could, unless none can.
    fn possible_rows(&self) -> Option<Vec<u32>> {
        let mut rows = self.sample().is_complete().then(|| self.filtered.passing().rows.to_vec());
        for Edge { child, pairing, .. } in self.edges.iter().filter(|edge| edge.is_needed()) {
            let parent_key = |row: &u32| pairing.parent_keys.get(*row as usize);
            match (child.possible_rows(), &mut rows) {
                (Some(partners), _) if partners.is_empty() => return Some(partners),
                (Some(partners), Some(rows)) => {
                    let mut is_there = vec![false; pairing.key_count()];
                    pairing
                        .child_keys
                        .select(&partners)
                        .into_iter()
                        .for_each(|key| is_there[key as usize] = key != pairing.null_key);
                    rows.retain(|row| is_there[parent_key(row) as usize]);
                }
                (None, Some(rows)) if pairing.counted && child.sample().coverage.share >= 1.0 => {
                    rows.retain(|row| pairing.key(parent_key(row)).rows > 0.0);
                }
                _ => {}
            }
        }
        rows
    }

    /// The rows of the result that one more matching stored row below this node would bring, if there are about `rows`.
    pub fn grain_below(&self, rows: f64) -> f64 {
        let of_edge = |edge: &Edge| {
            let (child, sample) = (&edge.child, edge.child.sample());
            let is_known =
                sample.is_complete() || (child.is_bare() && edge.pairing.counted && sample.coverage.share >= 1.0);
            let copies = rows / (sample.rows * child.filtered.share).max(sample.grain);
            let own = if is_known { 0.0 } else { (sample.grain * copies.max(1.0)).min(rows.max(1.0) * MAX_GRAIN) };
            own.max(child.grain_below(rows))
        };
        self.edges.iter().map(of_edge).fold(0.0, f64::max)
    }
}

impl Edge {
    pub fn inner(child: Node, pairing: Rc<Pairing>) -> Self {
        Self { kind: None, child, pairing, gate: None, passing: 1.0, is_ranking: false, has_partial_key: false }
    }

    /// No row comes out without a partner here.
    pub fn is_needed(&self) -> bool {
        matches!(self.kind, None | Some(SideKind::Semi))
    }

    /// How many times more partners a row has now than when they were counted.
    pub fn growth(&self, parent: &Node) -> f32 {
        let growth = self.child.sampled.growth();
        (match (self.pairing.child_unique, self.pairing.parent_unique) {
            (true, _) => growth.min(1.0),
            (false, true) => growth / parent.sampled.growth().max(1.0),
            (false, false) => growth,
        }) as f32
    }
}
