//! A table with no filter that is only looked up by its key leaves a join's rows nearly as they are. Many
//! sub-joins differ by no more than such tables, and without them are one question.

use std::rc::Rc;

use cardest_core::data::host::Host;
use cardest_core::data::predicate::{Clause, ColumnId, SourceId};
use cardest_core::data::tree::{Block, Input};

use super::{Part, Relations, Sizer};

/// A look-up that finds fewer of its rows than this is a filter, and may go with the others.
const NEARLY_ALL: f64 = 0.9;

impl Relations<'_> {
    pub fn without_leaves(&self, mut part: Part, size: Sizer) -> Part {
        while let Some((leaf, share)) =
            part.block.inputs.iter().find_map(|input| Some((input.source, self.found_share(&part.block, input, size)?)))
        {
            part.block.inputs.retain(|input| input.source != leaf);
            part.block.clauses.retain(|clause| !uses(clause, leaf));
            part.factor *= share;
        }
        part
    }

    /// The share of its partner's rows that find a row of `leaf`, if it is one.
    fn found_share(&self, block: &Block, leaf: &Rc<Input>, size: Sizer) -> Option<f64> {
        let clauses: Vec<Rc<Clause>> =
            block.clauses.iter().filter(|clause| uses(clause, leaf.source)).cloned().collect();
        let own_first = |(left, right): (ColumnId, ColumnId)| {
            if left.source == leaf.source { (left, right) } else { (right, left) }
        };
        let pairs: Vec<(ColumnId, ColumnId)> =
            clauses.iter().map(|clause| clause.equality().map(own_first)).collect::<Option<_>>()?;
        let partner = block.inputs.iter().find(|input| {
            input.source != leaf.source
                && !pairs.is_empty()
                && pairs.iter().all(|(_, other)| other.source == input.source)
        })?;
        // Two tables by themselves are asked about as they are, with the partner's filters.
        if block.inputs.len() < 3
            || block.sides.iter().flat_map(|side| &side.on).any(|clause| uses(clause, leaf.source))
        {
            return None;
        }
        let table = Host::table(self.sources, leaf.table()?);
        table.keys.iter().find(|key| key.iter().all(|&number| pairs.iter().any(|(own, _)| own.number == number)))?;
        self.found_shares.get_or(pairs, || {
            let alone = Block { inputs: vec![partner.clone()], ..Block::default() };
            let joined = Block { inputs: vec![partner.clone(), leaf.clone()], clauses, sides: Vec::new() };
            Some(size(&joined)? / size(&alone)?).filter(|share| *share >= NEARLY_ALL).map(|share| share.min(1.0))
        })
    }
}

fn uses(clause: &Clause, source: SourceId) -> bool {
    clause.columns.iter().any(|id| id.source == source)
}
