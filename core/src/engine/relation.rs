//! A block by the best means there are: computed, or rewritten and then estimated.

use super::prepare::Doubt;
use super::{Detail, Estimator};
use crate::data::predicate::ColumnId;
use crate::data::profile::{Footing, Profile};
use crate::data::tree::Block;

/// How many blocks one block may be split into, nested ones included.
const MAX_ARMS: usize = 12;

pub(super) struct Relation {
    pub profile: Profile,
    /// The block as the sampler should be asked about it, unless some of it had to be sized by other means.
    pub block: Option<Block>,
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
            return Relation { profile: self.block(written, need), block: Some(written.clone()) };
        };
        let counted = if detail == Detail::Full { self.counted(reach, written) } else { None };
        if let Some((rows, doubt)) = counted.filter(|_| need.is_empty()) {
            let mut profile = Profile::bare(rows.rows);
            self.admit(doubt, &mut profile);
            return Relation { profile, block: Some(written.clone()) };
        }
        let (prepared, mut doubt) = self.prepared(written, need).unwrap_or_else(|| (written.clone(), Doubt::default()));
        let cases = if counted.is_none() { self.cases(reach, &prepared, arms) } else { None };
        let (block, tried) = if cases.is_some() { (prepared, Vec::new()) } else { self.without_tried(reach, prepared) };
        let sum = cases.map(|cases| {
            doubt.ignores_nulls |= cases.ignores_nulls;
            let parts = cases
                .blocks
                .iter()
                .map(|case| self.relation_within(case, &[], detail, arms / cases.blocks.len()).profile);
            Profile::sum(&parts.collect::<Vec<_>>())
        });
        let is_as_written = tried.is_empty() && block.clauses.iter().all(|clause| reach.subqueries(clause).is_none());
        let mut profile = match sum {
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
        Relation { profile, block: is_as_written.then_some(block) }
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
