//! Names a block by a hash, so that what was worked out for it is found again however it was put together.

use std::rc::Rc;

use crate::data::predicate::{Clause, ColumnId, equivalence_classes};
use crate::data::tree::Block;
use crate::data::value::mix;

/// It names the thing only while somebody holds it.
pub fn address<T>(shared: &Rc<T>) -> u64 {
    Rc::as_ptr(shared).addr() as u64
}

/// It does not depend on any order, nor on which equalities make up a class. The block must be kept as long as it is.
pub fn signature(block: &Block) -> u64 {
    let sides = block.sides.iter().map(|side| {
        [signature(&side.block), of_clauses(&side.on), side.planner_factor.to_bits()]
            .into_iter()
            .fold(side.kind as u64, mix)
    });
    let inputs = block.inputs.iter().map(|input| mix(0, address(input)));
    mix(0, inputs.chain(sides).fold(of_clauses(&block.clauses), u64::wrapping_add))
}

pub fn of_clauses(clauses: &[Rc<Clause>]) -> u64 {
    let classes = equivalence_classes(clauses.iter().filter_map(|clause| clause.equality()));
    let others = clauses.iter().filter(|clause| clause.equality().is_none()).map(|clause| mix(1, address(clause)));
    classes.iter().map(|class| of_columns(class)).chain(others).fold(0, u64::wrapping_add)
}

pub fn of_columns(ids: &[ColumnId]) -> u64 {
    ids.iter().fold(2, |hash, id| mix(hash, u64::from(id.source) << u32::BITS | u64::from(id.number as u32)))
}
