//! Arranges a block's tables as a tree along its joins. What the tree cannot hold, such as the last
//! edge of a cycle, is left as residual clauses.

use std::rc::Rc;

use super::Synopses;
use super::cover::{hinge, key_pairs, pinned_pairs};
use super::effort::Effort;
use super::graph::{Edge, Node, Tree};
use super::links::{KeyLink, Pair};
use super::messages::Measure;
use crate::data::predicate::{Clause, ColumnId, Pin, SourceId, equivalence_classes};
use crate::data::tree::{Block, Input, Side};
use crate::interrupt;

/// Among joins that are otherwise as selective, these favour tables that are pinned to one value, and then two
/// scans of one table, whose link can tell a row from itself.
const PINNED_BONUS: f64 = 0.5;
const TWIN_BONUS: f64 = 0.25;

/// A block's filtered tables and the joins among them, from which a tree can be grown at any root.
pub struct Graph<'b> {
    pub block: &'b Block,
    /// In an order that does not depend on the block's.
    pub nodes: Vec<Node>,
    equalities: Vec<&'b Rc<Clause>>,
    pub classes: Vec<Vec<ColumnId>>,
    /// The clauses that are neither one table's own nor an equality.
    pub others: Vec<Rc<Clause>>,
    /// How selective the join of each pair of nodes is, row by row.
    strengths: Vec<f64>,
}

impl Graph<'_> {
    /// The nodes' places, the most promising root first. Every stored row that passes the root's filter
    /// counts, so the root should be the table with the most selective one.
    pub fn roots(&self) -> Vec<usize> {
        let promise = |&place: &usize| {
            let node = &self.nodes[place];
            (node.is_blind(), node.filtered.share, -node.sample().rows)
        };
        let mut places: Vec<usize> = (0..self.nodes.len()).collect();
        places.sort_by(|a, b| promise(a).partial_cmp(&promise(b)).unwrap_or(std::cmp::Ordering::Equal));
        places
    }

    /// The sampled table with the most joins. Most sub-joins can share the steps of a tree that is rooted there.
    pub fn hub(&self) -> Option<usize> {
        let rows = |&place: &usize| self.nodes[place].sample().rows;
        let joins = |&place: &usize| {
            self.classes.iter().filter(|class| class.iter().any(|id| id.source == self.nodes[place].source)).count()
        };
        let sampled = (0..self.nodes.len()).filter(|&place| !self.nodes[place].sample().is_complete());
        sampled.max_by(|a, b| joins(a).cmp(&joins(b)).then(rows(a).total_cmp(&rows(b))))
    }

    pub fn place_of(&self, source: SourceId) -> Option<usize> {
        self.nodes.iter().position(|node| node.source == source)
    }

    /// Prim's method, taking the most selective join first so that the weakest are the residual ones.
    /// Gives (parent, child) in the order in which they are taken.
    pub fn spanning(&self, root: usize) -> Vec<(usize, usize)> {
        let count = self.nodes.len();
        let strength = |&(parent, child): &(usize, usize)| self.strengths[parent * count + child];
        let mut waiting: Vec<(usize, usize)> =
            (0..count).filter(|&child| child != root).map(|child| (root, child)).collect();
        let mut taken = Vec::with_capacity(waiting.len());
        let depth = |taken: &[(usize, usize)], node: usize| taken.iter().position(|&(_, child)| child == node);
        while let Some(best) = (0..waiting.len()).max_by(|&a, &b| {
            let (a, b) = (&waiting[a], &waiting[b]);
            strength(a).total_cmp(&strength(b)).then_with(|| depth(&taken, b.0).cmp(&depth(&taken, a.0)))
        }) {
            interrupt::check();
            let (parent, placed) = waiting.remove(best);
            taken.push((parent, placed));
            for offer in &mut waiting {
                *offer = if strength(&(placed, offer.1)) > strength(offer) { (placed, offer.1) } else { *offer };
            }
        }
        taken
    }
}

/// The columns by which a class joins two sources.
fn shared(class: &[ColumnId], parent: SourceId, child: SourceId) -> Option<Pair> {
    let member = |source| class.iter().find(|id| id.source == source).map(|id| id.number);
    member(parent).zip(member(child))
}

pub fn is_own(clause: &Clause, source: SourceId) -> bool {
    !clause.columns.is_empty() && clause.is_within(&[source])
}

impl Synopses<'_> {
    pub(super) fn node(&self, block: &Block, input: &Input) -> Option<Node> {
        let (source, table) = (input.source, input.table()?);
        let sampled = self.sampled(table)?;
        let own: Vec<_> = block.clauses.iter().filter(|clause| is_own(clause, source)).cloned().collect();
        Some(Node { source, table, filtered: self.filtered(table, &sampled, &own), sampled, edges: Vec::new() })
    }

    pub(super) fn graph<'b>(&self, block: &'b Block) -> Option<Graph<'b>> {
        let mut nodes = block.inputs.iter().map(|input| self.node(block, input)).collect::<Option<Vec<_>>>()?;
        nodes.sort_by_key(|node| (node.sample().relation, node.source));
        let inner = block.inner_sources();
        let spanning = block.clauses.iter().filter(|clause| !inner.iter().any(|&source| is_own(clause, source)));
        let (equalities, others): (Vec<_>, Vec<_>) =
            spanning.partition(|clause| clause.equality().is_some() && clause.is_within(&inner));
        let classes = equivalence_classes(equalities.iter().filter_map(|clause| clause.equality()));

        let count = nodes.len();
        let mut strengths = vec![1.0; count * count];
        for class in &classes {
            let is_member = |&place: &usize| class.iter().any(|id| id.source == nodes[place].source);
            let members: Vec<usize> = (0..count).filter(is_member).collect();
            let table = |id: &ColumnId| nodes.iter().find(|node| node.source == id.source).map(|node| node.table);
            let values =
                class.iter().filter_map(|id| self.sample_column(table(id)?, *id)?.distinct).fold(2.0, f64::max);
            members
                .iter()
                .for_each(|parent| members.iter().for_each(|child| strengths[parent * count + child] *= values));
        }
        let is_pinned = |node: &&Node| node.filtered.clauses.iter().any(|clause| clause.pin().is_some());
        for (parent, row) in nodes.iter().zip(strengths.chunks_mut(count.max(1))) {
            for (child, strength) in nodes.iter().zip(row).filter(|(child, _)| child.source != parent.source) {
                let is_twin = parent.sample().relation == child.sample().relation && *strength > 1.0;
                let has_pins = [parent, child].iter().all(is_pinned) && !pinned_pairs(parent, child).is_empty();
                *strength += TWIN_BONUS * f64::from(is_twin) + PINNED_BONUS * f64::from(has_pins);
            }
        }
        Some(Graph { block, nodes, equalities, classes, others: others.into_iter().cloned().collect(), strengths })
    }

    pub(super) fn tree(&self, graph: &Graph, root: usize) -> Option<Tree> {
        self.tree_from(graph, root, graph.nodes[root].clone())
    }

    /// `top` stands for the node at `root`, with fewer clauses perhaps.
    fn tree_from(&self, graph: &Graph, root: usize, top: Node) -> Option<Tree> {
        let (mut tree, mut joined) = (top, Vec::new());
        for (parent, child) in graph.spanning(root) {
            let (parent, child) = (&graph.nodes[parent], &graph.nodes[child]);
            let pairs: Vec<Pair> =
                graph.classes.iter().filter_map(|class| shared(class, parent.source, child.source)).collect();
            let link = self.link(parent, child, &pairs, &pinned_pairs(parent, child))?;
            joined.extend(link.pairs.iter().filter(|pair| pairs.contains(pair)).map(|&(own, other)| {
                (ColumnId { source: parent.source, number: own }, ColumnId { source: child.source, number: other })
            }));
            let child = self.without_implied_pins(parent, child, &link);
            tree.find(parent.source)?.edges.push(Edge::inner(child, link.pairing.clone()));
        }
        let mut residual = graph.others.clone();
        // The tree's equalities form no cycle, so if they are as many as the classes need, they imply the rest.
        if joined.len() < graph.classes.iter().map(|class| class.len() - 1).sum() {
            for &clause in &graph.equalities {
                let (left, right) = clause.equality()?;
                let holds_both = |class: &Vec<ColumnId>| class.contains(&left) && class.contains(&right);
                if !equivalence_classes(joined.iter().copied()).iter().any(holds_both) {
                    joined.push((left, right));
                    residual.push(clause.clone());
                }
            }
        }
        for side in &graph.block.sides {
            let (parent, child) = hinge(graph.block, side)?;
            let parent = tree.find(parent)?;
            let edge = self.side_edge(parent, side, child)?;
            parent.edges.push(edge);
        }
        tree.order_edges();
        Some(Tree { root: tree, residual })
    }

    /// The child without its pins that the link enforces anyway. The link knows how many rows have the
    /// parent's value, where the child may have stored none of them.
    fn without_implied_pins(&self, parent: &Node, child: &Node, link: &KeyLink) -> Node {
        let is_implied = |pin: Pin| {
            let mut own = parent.filtered.clauses.iter().filter_map(|clause| clause.pin());
            pin.value.is_some()
                && own.any(|own| own.value == pin.value && link.pairs.contains(&(own.column.number, pin.column.number)))
        };
        let is_needed = |clause: &&Rc<Clause>| !clause.pin().is_some_and(is_implied);
        if child.filtered.clauses.iter().all(|clause| is_needed(&clause)) {
            return child.clone();
        }
        let clauses: Vec<_> = child.filtered.clauses.iter().filter(is_needed).cloned().collect();
        Node { filtered: self.filtered(child.table, &child.sampled, &clauses), ..child.clone() }
    }

    fn side_edge(&self, parent: &Node, side: &Side, child: SourceId) -> Option<Edge> {
        let graph = self.graph(&side.block)?;
        let root = graph.place_of(child)?;
        let top = &graph.nodes[root];
        let link = self.link(parent, top, &key_pairs(&side.on, parent.source, child), &pinned_pairs(parent, top))?;
        let Tree { root: child, mut residual } =
            self.tree_from(&graph, root, self.without_implied_pins(parent, top, &link))?;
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
        let mut edge = Edge {
            gate: (!gates.is_empty()).then(|| self.filtered(parent.table, &parent.sampled, &gates)),
            has_partial_key: !child.sample().is_complete()
                && !key_pairs(&residual, parent.source, child.source).is_empty(),
            is_ranking: residual.iter().any(|clause| clause.is_ranking()),
            ..Edge::inner(child, link.pairing.clone())
        };
        if !residual.is_empty() {
            let mut probe = Node {
                sampled: parent.sampled.clone(),
                filtered: parent.filtered.clone(),
                edges: vec![edge],
                ..*parent
            };
            let passing = self.passing_share(
                &probe,
                &self.evaluate(&probe, Measure::Count),
                &residual,
                Effort::of(self.detail.get()).tuples,
            );
            edge = Edge { passing: passing.share as f32, ..probe.edges.pop()? };
        }
        Some(Edge { kind: Some(side.kind), ..edge })
    }
}
