//! A block. Stored rows answer for it where they can; the model's rules give what they cannot.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::memo::Trace;
use super::signature::{address, of_clauses, of_columns, signature};
use super::{Ask, CATALOG_SPREAD, Covered, Detail, Estimate, Estimator, Expected, Sampler, localized, with_columns};
use crate::data::column::ratio;
use crate::data::measured::Measured;

use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::profile::{Origin, Profile};
use crate::data::tree::{Block, Input, Operator};
use crate::data::value::mix;
use crate::interrupt;

/// Past this many, the profiles that were kept are dropped.
const MAX_KEPT: usize = 512;

/// What one question has worked out and the next may need.
#[derive(Default)]
pub(super) struct Memo {
    profiles: RefCell<FxHashMap<u64, Kept>>,
    /// A clause on a column from outside, and the same as its own table sees it.
    localized: RefCell<FxHashMap<u64, [Rc<Clause>; 2]>>,
}

/// A profile, and all else that making it did.
struct Kept {
    /// Its inputs and clauses must stay where they are while their addresses name it.
    _block: Block,
    profile: Profile,
    trace: Trace,
}

impl Estimator<'_> {
    /// Just the rows of one of a query's many sub-joins. Blocks that share inputs and clauses share their work.
    /// Every later answer of this estimator is as rough.
    pub fn sub_join(&self, block: &Block) -> Estimate {
        self.sampler.iter().for_each(|sampler| sampler.be_rough());
        self.conclude(self.relation_in(block, &[], Detail::Rough).profile)
    }

    /// The block's profile, with the columns in `need`.
    pub(super) fn block(&self, block: &Block, need: &[ColumnId]) -> Profile {
        self.block_in(block, need, Detail::Full)
    }

    pub(super) fn block_in(&self, block: &Block, need: &[ColumnId], detail: Detail) -> Profile {
        let Some(sampler) = self.sampler.as_deref() else { return self.modelled(block, need) };
        let (block, detail) = (&self.localized_block(block), detail.min(sampler.detail()));
        let Some(covered) = sampler.cover(block) else { return self.modelled(block, need) };
        let is_join = covered.block.inputs.len() + covered.block.sides.len() > 1;
        let sampled = (covered.is_whole || is_join).then(|| self.sampled_rows(sampler, &covered, detail)).flatten();
        let Some(sampled) = sampled else { return self.modelled(block, need) };
        self.found_evidence.set(true);
        if !covered.is_whole {
            return self.scaled_by_sample(block, &covered.block, sampled, need, detail);
        }
        let mut profile = if need.is_empty() { self.outline(block, sampled.rows) } else { self.modelled(block, need) };
        profile.measure(sampled);
        self.notes.answered(&block.clauses);
        for (id, column) in sampler.columns(&covered, need, &profile) {
            profile.set_column(id, column);
        }
        profile
    }

    fn sampled_rows(&self, sampler: &dyn Sampler, covered: &Covered, detail: Detail) -> Option<Measured> {
        let join = |block: &Block| {
            let Profile { rows, low, high, .. } = self.quietly(|| self.modelled_rows(block));
            Measured { rows, low, high }
        };
        let scan = |block: &Block, source| self.quietly(|| self.expected_scan(block, source));
        sampler.rows(covered, &Ask { detail, join: &join, scan: &scan })
    }

    fn expected_scan(&self, block: &Block, source: SourceId) -> Expected {
        let input = block.inputs.iter().find(|input| input.source == source);
        let Some(Operator::Scan { table, parts }) = input.map(|input| &input.operator) else {
            return Expected::default();
        };
        let (own, others): (Vec<_>, Vec<_>) =
            block.clauses.iter().cloned().partition(|clause| !clause.columns.is_empty() && clause.is_within(&[source]));
        let need = with_columns(&[], &own);
        let above = others.iter().chain(block.sides.iter().flat_map(|side| &side.on));
        let least = f64::from(!above.flat_map(|clause| &clause.columns).any(|id| need.contains(id)));
        Expected::of(&self.scan_by_rules(source, *table, parts, &own, &need, least))
    }

    /// A profile with no columns, for a block of tables.
    fn outline(&self, block: &Block, rows: f64) -> Profile {
        let origin = |input: &Rc<Input>| {
            let table = input.table()?;
            Some(Origin {
                source: input.source,
                table: Some(table),
                operator: None,
                rows: self.host.table(table).rows,
                kept: 1.0,
            })
        };
        let mut profile = Profile { origins: block.inputs.iter().filter_map(origin).collect(), ..Profile::bare(rows) };
        block.sides.iter().for_each(|side| profile.origins.extend(self.outline(&side.block, rows).origins));
        profile
    }

    /// Stored rows speak for the `covered` part of the block, and the rules for what the rest makes of each row.
    fn scaled_by_sample(
        &self,
        block: &Block,
        covered: &Block,
        sampled: Measured,
        need: &[ColumnId],
        detail: Detail,
    ) -> Profile {
        let (mut profile, prior) = if detail == Detail::Rough && need.is_empty() {
            let [block, covered] = border(block, covered);
            (self.modelled_rows(&block), self.modelled_rows(&covered).rows)
        } else {
            (self.modelled(block, need), self.modelled_rows(covered).rows)
        };
        // With nothing expected of the covered part, the rest is taken to keep each of its rows.
        let rest = if prior > 0.0 { profile.rows / prior } else { 1.0 };
        profile.rescale(sampled.rows * rest);
        (profile.low, profile.high) = (sampled.low * rest / CATALOG_SPREAD, sampled.high * rest * CATALOG_SPREAD);
        profile.guess();
        profile
    }

    /// The block with each comparison to a column from outside as one to an unknown value.
    fn localized_block(&self, block: &Block) -> Block {
        let (sources, mut known) = (block.sources(), self.memo.localized.borrow_mut());
        let mut local = block.clone();
        for clause in local.clauses.iter_mut().filter(|clause| !clause.is_within(&sources)) {
            let is_inside = |id: &ColumnId| u64::from(sources.contains(&id.source));
            let key = clause.columns.iter().map(is_inside).fold(address(clause), mix);
            let [_, own] = known.entry(key).or_insert_with(|| [clause.clone(), localized(clause, &sources)]);
            *clause = own.clone();
        }
        local
    }

    /// `key` names the profile by the addresses in `block`.
    fn kept(&self, key: u64, block: impl FnOnce() -> Block, make: impl FnOnce() -> Profile) -> Profile {
        if !self.memo.profiles.borrow().contains_key(&key) {
            let (profile, trace) = self.traced(make);
            let mut profiles = self.memo.profiles.borrow_mut();
            if profiles.len() >= MAX_KEPT {
                profiles.clear();
            }
            profiles.insert(key, Kept { _block: block(), profile, trace });
        }
        let kept = &self.memo.profiles.borrow()[&key];
        self.replay(&kept.trace);
        kept.profile.clone()
    }

    fn modelled_rows(&self, block: &Block) -> Profile {
        let make = || Profile { columns: Vec::new(), ..self.modelled(block, &[]) };
        self.kept(signature(block), || block.clone(), make)
    }

    /// One input after its own clauses.
    fn kept_input(&self, input: &Rc<Input>, clauses: &[Rc<Clause>], need: &[ColumnId]) -> Profile {
        let need: Vec<ColumnId> = need.iter().copied().filter(|id| id.source == input.source).collect();
        let key = [of_clauses(clauses), of_columns(&need)].into_iter().fold(address(input), mix);
        let block = || Block { inputs: vec![input.clone()], clauses: clauses.to_vec(), sides: Vec::new() };
        self.kept(key, block, || self.input(input, clauses, &need))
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

        let inputs =
            block.inputs.iter().zip(&local).map(|(input, clauses)| self.kept_input(input, clauses, &before_join));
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
        if doubt > 1.0 {
            profile.guess();
        }
        profile
    }
}

/// The block and its covered part, without the covered tables that nothing else in the block refers to.
/// Many sub-joins have one border.
fn border(block: &Block, covered: &Block) -> [Block; 2] {
    let is_covered = |clause: &&Rc<Clause>| covered.clauses.iter().any(|own| Rc::ptr_eq(own, clause));
    let mut whole = block.clone();
    whole.sides.retain(|side| !covered.sides.iter().any(|own| Rc::ptr_eq(own, side)));
    let outside =
        block.clauses.iter().filter(|clause| !is_covered(clause)).chain(whole.sides.iter().flat_map(|side| &side.on));
    let used: Vec<SourceId> = outside.flat_map(|clause| &clause.columns).map(|id| id.source).collect();
    if covered.sides.iter().any(|side| side.block.sources().iter().any(|source| used.contains(source))) {
        return [block.clone(), covered.clone()];
    }
    let dropped: Vec<SourceId> = covered.sources().into_iter().filter(|source| !used.contains(source)).collect();
    [whole, Block { sides: Vec::new(), ..covered.clone() }].map(|mut part| {
        part.inputs.retain(|input| !dropped.contains(&input.source));
        part.clauses.retain(|clause| !clause.columns.iter().any(|id| dropped.contains(&id.source)));
        part
    })
}
