//! The part of a block that stored rows can speak for.

use std::rc::Rc;

use super::Synopses;
use crate::data::predicate::{Clause, Pin, SourceId};
use crate::data::tree::{Block, Side, SideKind};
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
        let Some((parent_table, child_table)) = table_of(outer, parent).zip(table_of(&side.block, child)) else {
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
        let link = self.link(
            (parent, parent_table),
            (child, child_table),
            &key_pairs(&side.on, parent, child),
            &pinned_pairs([outer, &side.block], parent, child),
        );
        if link.as_ref().is_some_and(|link| !link.pairing.counted) {
            self.note_no_link(parent_table, child_table);
        }
        link.is_some_and(|link| link.pairing.counted)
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

pub fn table_of(block: &Block, source: SourceId) -> Option<crate::data::tree::TableId> {
    let own = block.inputs.iter().find(|input| input.source == source).and_then(|input| input.table());
    own.or_else(|| block.sides.iter().find_map(|side| table_of(&side.block, source)))
}

/// The column numbers that these clauses make equal between two sources.
pub fn key_pairs(clauses: &[Rc<Clause>], parent: SourceId, child: SourceId) -> Vec<(i32, i32)> {
    let both_ways =
        clauses.iter().filter_map(|clause| clause.equality()).flat_map(|(left, right)| [(left, right), (right, left)]);
    both_ways
        .filter(|(own, other)| own.source == parent && other.source == child)
        .map(|(own, other)| (own.number, other.number))
        .collect()
}

/// The columns that filters pin to one value. The planner drops a join clause between such columns.
pub fn pinned_pairs(blocks: [&Block; 2], parent: SourceId, child: SourceId) -> Vec<(i32, i32)> {
    let pins = |side: usize, source| {
        blocks[side]
            .clauses
            .iter()
            .filter_map(|clause| clause.pin())
            .filter(move |pin| pin.column.source == source && pin.value.is_some())
    };
    let alike = |own: Pin| {
        pins(1, child).filter(move |pin| pin.value == own.value).map(move |pin| (own.column.number, pin.column.number))
    };
    pins(0, parent).flat_map(alike).collect()
}

/// The block without the child's pins that a link on `pairs` enforces anyway. The link knows how many
/// rows have the parent's value, where the child may have stored none of them.
pub fn without_implied_pins(blocks: [&Block; 2], parent: SourceId, child: SourceId, pairs: &[(i32, i32)]) -> Block {
    let is_implied = |pin: Pin| {
        let mut own = blocks[0].clauses.iter().filter_map(|clause| clause.pin());
        pin.column.source == child
            && pin.value.is_some()
            && own.any(|own| {
                (own.column.source, own.value) == (parent, pin.value)
                    && pairs.contains(&(own.column.number, pin.column.number))
            })
    };
    let mut block = blocks[1].clone();
    block.clauses.retain(|clause| !clause.pin().is_some_and(is_implied));
    block
}
