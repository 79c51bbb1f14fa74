//! Arranges a block's tables as a tree along its joins. What the tree cannot hold, such as the last
//! edge of a cycle, is left as residual clauses.

use std::rc::Rc;

use super::cover::{hinge, key_pairs, pinned_pairs, table_of, without_implied_pins};
use super::filter::Filtered;
use super::{Synopses, messages};
use crate::data::host::Sampled;
use crate::data::predicate::{Clause, ColumnId, SourceId, equivalence_classes};
use crate::data::sample::pairing::{Keyed, Pairing};
use crate::data::tree::{Block, Side, SideKind, TableId};
use crate::interrupt;

pub struct Tree {
    pub root: Node,
    pub residual: Vec<Rc<Clause>>,
}

pub struct Node {
    pub source: SourceId,
    pub table: TableId,
    pub sampled: Sampled,
    pub filtered: Rc<Filtered>,
    pub edges: Vec<Edge>,
}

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
}

pub struct KeyLink {
    pub pairing: Rc<Pairing>,
    /// The pairs of columns that the pairing is on.
    pairs: Vec<(i32, i32)>,
}

impl Synopses<'_> {
    /// The block's trees, the most promising first. Every stored row that passes the root's filter
    /// counts, so the root should be the table with the most selective one.
    pub(super) fn trees(&self, block: &Block) -> impl Iterator<Item = Tree> {
        let mut roots: Vec<Node> = block.inputs.iter().filter_map(|input| self.node(block, input.source)).collect();
        let promise = |node: &Node| {
            (node.is_blind(), node.filtered.share, -node.sampled.sample.rows, node.sampled.sample.relation)
        };
        roots.sort_by(|a, b| promise(a).partial_cmp(&promise(b)).unwrap_or(std::cmp::Ordering::Equal));
        roots.into_iter().filter_map(move |root| self.tree(block, root.source))
    }

    fn node(&self, block: &Block, source: SourceId) -> Option<Node> {
        let table = table_of(block, source)?;
        let sampled = self.sampled(table)?;
        let own = block.clauses.iter().filter(|clause| !clause.columns.is_empty() && clause.is_within(&[source]));
        let filtered = self.filtered(source, table, &sampled, &own.cloned().collect::<Vec<_>>());
        Some(Node { source, table, sampled, filtered, edges: Vec::new() })
    }

    /// Prim's method, taking the most selective join first so that the weakest are the residual ones.
    pub(super) fn tree(&self, block: &Block, root: SourceId) -> Option<Tree> {
        let inner = block.inner_sources();
        let is_local =
            |clause: &Clause| !clause.columns.is_empty() && inner.iter().any(|&source| clause.is_within(&[source]));
        let (joins, mut residual): (Vec<_>, Vec<_>) = block
            .clauses
            .iter()
            .filter(|clause| !is_local(clause))
            .cloned()
            .partition(|clause| clause.equality().is_some() && clause.is_within(&inner));
        let classes = equivalence_classes(joins.iter().filter_map(|clause| clause.equality()));
        let distinct = |id: &ColumnId| self.host.sample_column(table_of(block, id.source)?, *id)?.distinct;
        let class_values: Vec<f64> =
            classes.iter().map(|class| class.iter().filter_map(distinct).fold(2.0, f64::max)).collect();
        let shared = |parent: SourceId, child: SourceId| {
            let member = |class: &[ColumnId], source| class.iter().find(|id| id.source == source).map(|id| id.number);
            classes
                .iter()
                .zip(&class_values)
                .filter_map(move |(class, values)| Some((member(class, parent).zip(member(class, child))?, *values)))
        };

        let has_pins = block.clauses.iter().filter(|clause| clause.pin().is_some()).count() > 1;
        let pinned = |parent, child| {
            if has_pins { 0.5 * f64::from(!pinned_pairs([block, block], parent, child).is_empty()) } else { 0.0 }
        };
        // Two scans of one table go next to each other, where their link can tell a row from itself.
        let relations: Vec<_> = inner
            .iter()
            .map(|&source| Some((source, self.sampled(table_of(block, source)?)?.sample.relation)))
            .collect::<Option<_>>()?;
        let relation = |source| relations.iter().find(|entry| entry.0 == source).map(|entry| entry.1);
        let twins = |parent, child| {
            0.25 * f64::from(relation(parent) == relation(child) && shared(parent, child).next().is_some())
        };
        let mut tree = self.node(block, root)?;
        let (mut placed, mut joined) = (vec![root], Vec::new());
        while placed.len() < inner.len() {
            interrupt::check();
            let waiting = inner.iter().filter(|source| !placed.contains(source));
            let pairs = waiting
                .flat_map(|&child| placed.iter().enumerate().map(move |(depth, &parent)| (depth, parent, child)));
            let scored = pairs.map(|(depth, parent, child)| {
                (
                    shared(parent, child).map(|entry| entry.1).product::<f64>()
                        + pinned(parent, child)
                        + twins(parent, child),
                    depth,
                    parent,
                    child,
                )
            });
            let (_, _, parent, child) = scored.max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(&a.1)))?;
            let pairs: Vec<(i32, i32)> = shared(parent, child).map(|entry| entry.0).collect();
            let link = self.link(
                (parent, table_of(block, parent)?),
                (child, table_of(block, child)?),
                &pairs,
                &pinned_pairs([block, block], parent, child),
            )?;
            joined.extend(link.pairs.iter().map(|&(own, other)| {
                (ColumnId { source: parent, number: own }, ColumnId { source: child, number: other })
            }));
            tree.find(parent)?.edges.push(Edge {
                kind: None,
                child: self.node(&without_implied_pins([block, block], parent, child, &link.pairs), child)?,
                pairing: link.pairing,
                gate: None,
                passing: 1.0,
                is_ranking: false,
            });
            placed.push(child);
        }
        for clause in joins {
            let (left, right) = clause.equality()?;
            if !equivalence_classes(joined.iter().copied())
                .iter()
                .any(|class| class.contains(&left) && class.contains(&right))
            {
                joined.push((left, right));
                residual.push(clause);
            }
        }
        for side in &block.sides {
            let (parent, child) = hinge(block, side)?;
            let parent = tree.find(parent)?;
            let edge = self.side_edge(block, parent, side, child)?;
            parent.edges.push(edge);
        }
        Some(Tree { root: tree, residual })
    }

    fn side_edge(&self, outer: &Block, parent: &Node, side: &Side, child: SourceId) -> Option<Edge> {
        let link = self.link(
            (parent.source, parent.table),
            (child, table_of(&side.block, child)?),
            &key_pairs(&side.on, parent.source, child),
            &pinned_pairs([outer, &side.block], parent.source, child),
        )?;
        let inner = without_implied_pins([outer, &side.block], parent.source, child, &link.pairs);
        let Tree { root: child, mut residual } = self.tree(&inner, child)?;
        let is_key = |clause: &Rc<Clause>| {
            key_pairs(std::slice::from_ref(clause), parent.source, child.source)
                .iter()
                .any(|pair| link.pairs.contains(pair))
        };
        let (gates, others): (Vec<_>, Vec<_>) = side
            .on
            .iter()
            .filter(|clause| !is_key(clause))
            .cloned()
            .partition(|clause| clause.is_within(&[parent.source]));
        residual.extend(others);
        let gate = (!gates.is_empty()).then(|| self.filtered(parent.source, parent.table, &parent.sampled, &gates));
        let mut edge = Edge {
            kind: None,
            child,
            pairing: link.pairing,
            gate,
            passing: 1.0,
            is_ranking: residual.iter().any(|clause| clause.is_ranking()),
        };
        if !residual.is_empty() {
            let mut probe = Node {
                sampled: parent.sampled.clone(),
                filtered: parent.filtered.clone(),
                edges: vec![edge],
                ..*parent
            };
            let (share, _) =
                self.passing_share(&probe, &messages::evaluate(&probe, messages::Measure::Count), &residual);
            edge = Edge { passing: share as f32, ..probe.edges.pop()? };
        }
        Some(Edge { kind: Some(side.kind), ..edge })
    }

    /// Pairs two tables on all of `pairs`, or else on the most of them whose partners were counted,
    /// with any `pinned` ones that the count needs.
    pub(super) fn link(
        &self,
        parent: (SourceId, TableId),
        child: (SourceId, TableId),
        pairs: &[(i32, i32)],
        pinned: &[(i32, i32)],
    ) -> Option<KeyLink> {
        let (own, other) = (self.sampled(parent.1)?.sample, self.sampled(child.1)?.sample);
        let counted = own.links.iter().map(|link| &link.columns).filter(|columns| {
            !other.is_complete()
                && columns.iter().all(|pair| pairs.contains(pair) || pinned.contains(pair))
                && own.degrees(&other, columns).is_some()
        });
        let pairs = counted
            .max_by_key(|columns| (columns.iter().filter(|pair| pairs.contains(pair)).count(), columns.len()))
            .map_or_else(|| pairs.to_vec(), Vec::clone);
        let columns = |(source, table): (SourceId, TableId), pick: fn(&(i32, i32)) -> i32| {
            let column = |number| {
                Some((
                    number,
                    self.host.sample_column(table, ColumnId { source, number }).filter(|column| !column.has_wide)?,
                ))
            };
            pairs.iter().map(pick).map(column).collect::<Option<Vec<_>>>()
        };
        let parent_side = Keyed { sample: &own, columns: columns(parent, |pair| pair.0)? };
        let pairing =
            Pairing::between(&parent_side, &Keyed { sample: &other, columns: columns(child, |pair| pair.1)? });
        // A sample joined to itself finds each row's own partner far too often.
        if !pairing.counted && own.relation == other.relation {
            self.note_no_link(parent.1, child.1);
            return None;
        }
        Some(KeyLink { pairing, pairs })
    }
}

impl Node {
    fn find(&mut self, source: SourceId) -> Option<&mut Self> {
        if self.source == source { Some(self) } else { self.edges.iter_mut().find_map(|edge| edge.child.find(source)) }
    }

    /// This node and all below it.
    pub fn nodes(&self) -> Vec<&Self> {
        std::iter::once(self).chain(self.edges.iter().flat_map(|edge| edge.child.nodes())).collect()
    }

    pub fn holds_any(&self, sources: &[SourceId]) -> bool {
        sources.contains(&self.source) || self.edges.iter().any(|edge| edge.child.holds_any(sources))
    }

    /// The factor by which guessed clauses, self-joins and changed rows widen an interval.
    pub fn doubt(&self) -> f64 {
        let is_borrowed = |edge: &Edge| {
            edge.pairing.is_reflexive
                && !edge.pairing.child_unique
                && edge.child.filtered.share < 1.0
                && !edge.child.sampled.sample.is_complete()
        };
        let guessed = |edge: &Edge| if edge.passing < 1.0 || is_borrowed(edge) { 1.5 } else { 1.0 };
        self.edges.iter().map(|edge| edge.child.doubt() * guessed(edge)).product::<f64>()
            * self.filtered.doubt
            * self.sampled.drift()
    }

    pub fn is_counted(&self) -> bool {
        self.edges.iter().all(|edge| edge.pairing.counted && edge.child.is_counted())
    }

    /// Whether a table that every result row needs has rows that pass, but none that is stored.
    pub fn is_blind(&self) -> bool {
        let is_needed = |edge: &&Edge| matches!(edge.kind, None | Some(SideKind::Semi));
        (self.filtered.share == 0.0 && !self.sampled.sample.is_complete())
            || self.edges.iter().filter(is_needed).any(|edge| edge.child.is_blind())
    }

    /// The rows of the result that one more matching stored row below this node would bring, if there are about `rows`.
    pub fn grain_below(&self, rows: f64) -> f64 {
        let of_edge = |edge: &Edge| {
            let (child, sample) = (&edge.child, &edge.child.sampled.sample);
            let is_known =
                sample.is_complete() || (child.filtered.share >= 1.0 && child.edges.is_empty() && edge.pairing.counted);
            let copies = rows / (sample.rows * child.filtered.share).max(sample.grain);
            let own = if is_known { 0.0 } else { (sample.grain * copies.max(1.0)).min(rows.max(1.0)) };
            own.max(child.grain_below(rows))
        };
        self.edges.iter().map(of_edge).fold(0.0, f64::max)
    }
}

impl Edge {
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
