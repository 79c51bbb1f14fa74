//! A block by the best means there are: computed, or rewritten and then estimated.

use std::rc::Rc;

use super::compute::reach::Reach;
use super::memo::Address;
use super::prepare::Doubt;
use super::pushdown::{in_terms_of, is_empty};
use super::{Detail, Estimator};
use crate::data::predicate::{Clause, ColumnId};
use crate::data::profile::{Footing, Profile};
use crate::data::tree::{Block, Input, Operator, Output, Side};

/// How many blocks one block may be unfolded into, nested ones included.
const MAX_ARMS: usize = 12;

/// A block's profile, and the block as the sampler should be asked about it.
pub(super) struct Relation {
    pub profile: Profile,
    pub block: Block,
    /// The share of that block's rows that pass what had to be left out of it.
    pub share: f64,
}

impl Estimator<'_> {
    pub(super) fn relation(&self, block: &Block, need: &[ColumnId]) -> Relation {
        self.relation_in(block, need, Detail::Full)
    }

    pub(super) fn relation_in(&self, block: &Block, need: &[ColumnId], detail: Detail) -> Relation {
        self.relation_within(block, need, detail, MAX_ARMS)
    }

    fn relation_within(&self, written: &Block, need: &[ColumnId], detail: Detail, arms: usize) -> Relation {
        let Some(reach) = &self.reach else {
            return Relation { profile: self.block(written, need), block: written.clone(), share: 1.0 };
        };
        let counted = if detail == Detail::Full { self.counted(reach, written) } else { None };
        if let Some((rows, doubt)) = counted.filter(|_| need.is_empty()) {
            let mut profile = Profile::bare(rows.rows);
            self.admit(doubt, &mut profile);
            return Relation { profile, block: written.clone(), share: 1.0 };
        }
        let (prepared, mut doubt) = self.prepared(written, need).unwrap_or_else(|| (written.clone(), Doubt::default()));
        let (block, tried) = self.without_tried(reach, prepared);
        let unfolded = if counted.is_none() { self.unfolded(reach, &block, detail, arms) } else { None };
        let mut profile = match unfolded {
            Some(rows) if need.is_empty() => rows,
            Some(rows) => self.quietly(|| self.block(&block, need)).with_rows_of(&rows),
            None => self.block_in(&block, need, detail),
        };
        tried.iter().for_each(|trial| self.apply_trial(trial, &mut profile));
        self.size_laterals(reach, &block, &mut profile);
        profile.settle_blind_share();
        if let Some((rows, own)) = counted {
            profile.measure(rows);
            doubt = own;
        }
        self.admit(doubt, &mut profile);
        Relation { profile, block, share: tried.iter().map(|trial| trial.share).product() }
    }

    /// The rows of a block that joins a CTE or a UNION ALL, as the sum over its arms of the join with each.
    fn unfolded(&self, reach: &Reach, block: &Block, detail: Detail, most: usize) -> Option<Profile> {
        if block.inputs.len() + block.sides.len() < 2 {
            return None;
        }
        // The rules know that two scans of one CTE hold the same rows, which they would not once one was unfolded.
        let mut single = block.inputs.iter().filter(|input| !block.inputs.iter().any(|other| input.is_twin_of(other)));
        let blocks = single.find_map(|input| {
            let arms = arms(input).filter(|arms| arms.len() <= most && arms.iter().any(|arm| has_table(&arm.block)))?;
            arms.iter()
                .enumerate()
                .filter(|(_, arm)| !is_empty(arm))
                .map(|(place, arm)| self.inlined(reach, block, input, place, arm))
                .collect::<Option<Vec<_>>>()
        })?;
        let parts = blocks.iter().map(|own| self.relation_within(own, &[], detail, most / blocks.len()).profile);
        Some(Profile::sum(&parts.collect::<Vec<_>>()))
    }

    /// The block with one of an input's arms in the place of that input.
    fn inlined(&self, reach: &Reach, block: &Block, input: &Rc<Input>, place: usize, arm: &Output) -> Option<Block> {
        let source = input.source;
        let (own, brought) = (block.sources(), arm.block.sources());
        let is_read_within = |id: &ColumnId| id.source == source;
        let mut outer = block.inputs.iter().flat_map(|input| reach.outer_of_input(input));
        if brought.iter().any(|source| own.contains(source))
            || outer.any(|id| is_read_within(&id))
            || block.sides.iter().any(|side| reach.outer_columns(&side.block, Vec::new()).iter().any(is_read_within))
        {
            return None;
        }
        let rewritten = |clauses: &[Rc<Clause>]| {
            let each = clauses.iter().map(|clause| {
                let key = (Address::of(clause), Address::of(input), place);
                self.rewrites.inlined.get_or(key, || in_terms_of(reach, clause, source, arm, &|_| true))
            });
            Some(each.collect::<Option<Vec<_>>>()?.concat())
        };
        let side = |side: &Rc<Side>| Some(Rc::new(Side { on: rewritten(&side.on)?, ..Side::clone(side) }));
        let rest = Block {
            inputs: block.inputs.iter().filter(|input| input.source != source).cloned().collect(),
            clauses: rewritten(&block.clauses)?,
            sides: block.sides.iter().map(side).collect::<Option<_>>()?,
        };
        Some(arm.block.clone().times(rest))
    }
}

impl Profile {
    /// The rows of all the parts together.
    pub(super) fn sum(parts: &[Self]) -> Self {
        let sum = |part: fn(&Self) -> f64| parts.iter().map(part).sum::<f64>();
        let footing = parts.iter().map(|part| part.footing).fold(Footing::EXACT, Footing::and);
        Self { low: sum(|part| part.low), high: sum(|part| part.high), footing, ..Self::bare(sum(|part| part.rows)) }
    }

    pub(super) fn with_rows_of(mut self, other: &Self) -> Self {
        self.rescale(other.rows);
        Self { low: other.low, high: other.high, footing: other.footing, ..self }
    }

    /// Conditions of unknown effect may keep no row, or every one.
    pub(super) fn settle_blind_share(&mut self) {
        let share = std::mem::replace(&mut self.footing.blind_share, 1.0);
        if share < 1.0 {
            self.footing.is_bounded &= share > 0.0;
            (self.low, self.high) = (0.0, self.high.max(self.rows / share.max(f64::MIN_POSITIVE)));
        }
    }
}

/// The blocks whose rows an operator passes on as they are.
fn arms(input: &Input) -> Option<&[Output]> {
    match &input.operator {
        Operator::Scale { input, factor: 1.0, note: None } => Some(std::slice::from_ref(input)),
        Operator::Window(window) => Some(std::slice::from_ref(&window.input)),
        Operator::Append(arms) => Some(arms),
        _ => None,
    }
}

fn has_table(block: &Block) -> bool {
    let is_table = |input: &Rc<Input>| {
        input.table().is_some() || arms(input).is_some_and(|arms| arms.first().is_some_and(|arm| has_table(&arm.block)))
    };
    block.inputs.iter().any(is_table)
}
