//! The part of a block that stored rows can speak for.

use std::rc::Rc;

use super::Synopses;
use super::graph::Node;
use super::links::Pair;
use crate::data::predicate::{Clause, Pin, SourceId};
use crate::data::sample::SampleNote;
use crate::data::tree::{Block, Side, SideKind, TableId};
use crate::engine::Covered;

impl Synopses<'_> {
    pub fn cover(&self, block: &Block) -> Option<Covered> {
        let mut covered = Block::default();
        let is_sampled = |table| self.sampled(table).is_some();
        covered.inputs.extend(block.inputs.iter().filter(|input| input.table().is_some_and(is_sampled)).cloned());
        if covered.inputs.is_empty() {
            return None;
        }
        let inner = covered.inner_sources();
        covered.clauses.extend(block.clauses.iter().filter(|clause| clause.is_within(&inner)).cloned());
        for side in &block.sides {
            if self.covers_side(&covered, side) {
                covered.sides.push(side.clone());
            }
        }
        let sources = covered.sources();
        covered.clauses = block.clauses.iter().filter(|clause| clause.is_within(&sources)).cloned().collect();
        let size = |block: &Block| block.inputs.len() + block.sides.len() + block.clauses.len();
        Some(Covered { is_whole: size(&covered) == size(block), block: covered })
    }

    /// A side must hang on one table, by a join whose partners were counted: a sample cannot show
    /// that a row has no partner.
    fn covers_side(&self, outer: &Block, side: &Side) -> bool {
        let sources = [outer.sources(), side.block.sources()].concat();
        if !side.on.iter().all(|clause| clause.is_within(&sources))
            || !self.cover(&side.block).is_some_and(|inner| inner.is_whole)
        {
            return false;
        }
        let Some((parent, child)) = hinge(outer, side) else { return false };
        let Some((parent_node, child_node)) = self.node_of(outer, parent).zip(self.node_of(&side.block, child)) else {
            return false;
        };
        // With no key, a ranking turns on the side's farthest value, which the profiles know better.
        if side.kind != SideKind::Left
            && side.on.iter().any(|clause| clause.is_ranking())
            && key_pairs(&side.on, parent, child).is_empty()
        {
            return false;
        }
        let is_padded = !outer.inner_sources().contains(&parent);
        if is_padded && (side.kind != SideKind::Left || !side.on.iter().any(|clause| clause.equality().is_some())) {
            return false;
        }
        let pinned = pinned_pairs(&parent_node, &child_node);
        let link = self.link(&parent_node, &child_node, &key_pairs(&side.on, parent, child), &pinned);
        if link.as_ref().is_some_and(|link| !link.pairing.counted) {
            self.note(SampleNote::UnknownJoin(parent_node.table, child_node.table));
        }
        link.is_some_and(|link| link.pairing.counted)
    }

    fn node_of(&self, block: &Block, source: SourceId) -> Option<Node> {
        match block.inputs.iter().find(|input| input.source == source) {
            Some(input) => self.node(block, input),
            None => block.sides.iter().find_map(|side| self.node_of(&side.block, source)),
        }
    }
}

/// The outer table and the side's table that the side's condition compares, if there is just one of each.
pub fn hinge(outer: &Block, side: &Side) -> Option<(SourceId, SourceId)> {
    let own = side.block.sources();
    let used = side.on.iter().flat_map(|clause| &clause.columns).map(|id| id.source);
    let (children, parents): (Vec<SourceId>, Vec<SourceId>) = used.partition(|source| own.contains(source));
    let only = |sources: &[SourceId], block: &Block| match sources.first() {
        Some(first) => sources.iter().all(|source| source == first).then_some(*first),
        None => block.inputs.first().map(|input| input.source),
    };
    only(&parents, outer).zip(only(&children, &side.block).filter(|child| side.block.inner_sources().contains(child)))
}

pub fn table_of(block: &Block, source: SourceId) -> Option<TableId> {
    let own = block.inputs.iter().find(|input| input.source == source).and_then(|input| input.table());
    own.or_else(|| block.sides.iter().find_map(|side| table_of(&side.block, source)))
}

/// The column numbers that these clauses make equal between two sources.
pub fn key_pairs(clauses: &[Rc<Clause>], parent: SourceId, child: SourceId) -> Vec<Pair> {
    let both_ways =
        clauses.iter().filter_map(|clause| clause.equality()).flat_map(|(left, right)| [(left, right), (right, left)]);
    both_ways
        .filter(|(own, other)| own.source == parent && other.source == child)
        .map(|(own, other)| (own.number, other.number))
        .collect()
}

/// The columns that filters pin to one value. The planner drops a join clause between such columns.
pub fn pinned_pairs(parent: &Node, child: &Node) -> Vec<Pair> {
    fn pins(node: &Node) -> impl Iterator<Item = Pin> {
        node.filtered.clauses.iter().filter_map(|clause| clause.pin()).filter(|pin| pin.value.is_some())
    }
    let alike = |own: Pin| {
        pins(child).filter(move |pin| pin.value == own.value).map(move |pin| (own.column.number, pin.column.number))
    };
    pins(parent).flat_map(alike).collect()
}
