//! A block: its filtered inputs joined by the model's rules, and then corrected by stored rows.

use std::rc::Rc;

use super::{CATALOG_SPREAD, Estimate, Estimator, Sampler, localized, with_columns};
use crate::data::column::ratio;
use crate::data::predicate::{Clause, ColumnId};
use crate::data::profile::Profile;
use crate::data::tree::Block;
use crate::interrupt;

impl Estimator<'_> {
    /// Just the rows of one of a query's many sub-joins. Blocks that share inputs and clauses share their work.
    pub fn sub_join(&self, block: &Block) -> Estimate {
        self.estimate(block)
    }

    /// The block's profile, with the columns in `need`.
    pub(super) fn block(&self, block: &Block, need: &[ColumnId]) -> Profile {
        let mut profile = self.modelled(block, need);
        if let Some(sampler) = self.sampler.as_deref() {
            self.correct_by_sample(sampler, block, need, &mut profile);
        }
        profile
    }

    /// Stored rows speak for the part of the block that they cover, and scale the whole.
    fn correct_by_sample(&self, sampler: &dyn Sampler, block: &Block, need: &[ColumnId], profile: &mut Profile) {
        let Some(covered) = sampler.cover(block) else { return };
        let is_whole = covered.is_whole;
        if !is_whole && covered.block.inputs.len() + covered.block.sides.len() < 2 {
            return;
        }
        let prior = if is_whole { profile.rows } else { self.modelled(&covered.block, &[]).rows };
        let Some(sampled) = sampler.rows(&covered, prior) else { return };
        if is_whole {
            profile.rescale(sampled.rows);
            (profile.low, profile.high) = (sampled.low, sampled.high);
            self.notes.answered(&covered.block.clauses);
            for (id, column) in sampler.columns(&covered, need, profile) {
                profile.set_column(id, column);
            }
        } else {
            let rest = ratio(profile.rows, prior);
            profile.rescale(sampled.rows * rest);
            (profile.low, profile.high) = (sampled.low * rest / CATALOG_SPREAD, sampled.high * rest * CATALOG_SPREAD);
        }
    }

    /// The block by the model's rules: filters, then the inner join, then the sides, then the
    /// clauses that wait for a side.
    fn modelled(&self, block: &Block, need: &[ColumnId]) -> Profile {
        interrupt::check();
        let (inner, all) = (block.inner_sources(), block.sources());
        let mut local: Vec<Vec<Rc<Clause>>> = vec![Vec::new(); inner.len()];
        let (mut joining, mut late) = (Vec::new(), Vec::new());
        for clause in block.clauses.iter().map(|clause| localized(clause, &all)) {
            let mut sources = clause.columns.iter().map(|column| column.source).filter(|source| all.contains(source));
            let first = sources.next();
            match inner.iter().position(|&source| Some(source) == first) {
                Some(input) if sources.clone().all(|source| Some(source) == first) => local[input].push(clause),
                Some(_) if sources.all(|source| inner.contains(&source)) => joining.push(clause),
                _ => late.push(clause),
            }
        }
        let later = late.iter().chain(block.sides.iter().flat_map(|side| &side.on));
        let after_join = with_columns(need, later);
        let before_join = with_columns(&after_join, &joining);

        let inputs = block.inputs.iter().zip(&local).map(|(input, clauses)| self.input(input, clauses, &before_join));
        let mut inputs: Vec<Profile> = inputs.collect();
        // Two scans of one CTE hold the same values, not two random choices from those of its tables.
        for (input, profile) in block.inputs.iter().zip(&mut inputs) {
            if block.inputs.iter().any(|other| input.is_twin_of(other)) {
                profile.columns.iter_mut().for_each(|(_, column)| *column = column.settled());
            }
        }
        let spread = inputs.iter().fold((1.0, 1.0), |(low, high), input| {
            (low * ratio(input.low, input.rows), high * ratio(input.high, input.rows).max(1.0))
        });
        let mut profile = self.join(inputs, &joining, &after_join).profile;
        profile = self.sides(profile, block, &after_join);
        self.filter(&mut profile, &late);
        let doubt = if joining.is_empty() && late.is_empty() && block.sides.is_empty() { 1.0 } else { CATALOG_SPREAD };
        (profile.low, profile.high) = (profile.rows * spread.0 / doubt, profile.rows * spread.1 * doubt);
        profile
    }
}
