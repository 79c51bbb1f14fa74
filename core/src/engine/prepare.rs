//! Rewrites a block before it is estimated, keeping the names of its columns: a subquery whose answer stored rows
//! give becomes a constant, an input that they give becomes a table, and filters go down into the other inputs.

use std::rc::Rc;

use super::compute::frame::Frame;
use super::compute::reach::{Reach, sorted};
use super::compute::{Flaws, Run, table};
use super::memo::{Address, Memo, Trace};
use super::{CATALOG_SPREAD, Estimator};
use crate::data::executor::Constant;
use crate::data::measured::{Certainty, Measured};
use crate::data::note::Note;
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::profile::Profile;
use crate::data::shapes::{Answer, Subquery};
use crate::data::tree::{Block, Input, Operator, OutputColumn, Side, SideKind};

/// How far off an estimate is taken to be when a subquery's result comes from a sample.
const SAMPLED_RESULT_SPREAD: f64 = 2.0;
/// A sample's groups stand as a table if it has seen this share of them, which it cannot for very many.
const WELL_SEEN: f64 = 0.8;
const MOST_SEEN_GROUPS: f64 = 4000.0;

/// What a rewrite took for true that may not be.
#[derive(Clone, Copy, Default)]
pub struct Doubt {
    flaws: Flaws,
    is_from_sample: bool,
    pub(super) ignores_nulls: bool,
}

#[derive(Clone)]
struct Rewritten<T> {
    result: T,
    doubt: Doubt,
}

/// What became of an input and of the clauses on it alone.
#[derive(Clone)]
pub(super) struct Filtered {
    pub input: Rc<Input>,
    pub clauses: Vec<Rc<Clause>>,
}

/// An input, the clauses on it alone, and the columns that are wanted of it.
type InputKey = (Address<Input>, Vec<Address<Clause>>, Vec<ColumnId>);
type SideKey = (Address<Side>, Vec<ColumnId>);

/// The sampler knows clauses and inputs by their addresses, so a rewrite must give the same ones each time.
#[derive(Default)]
pub struct Rewrites {
    answers: Memo<Address<Subquery>, Option<Rewritten<Constant>>>,
    clauses: Memo<Address<Clause>, Rewritten<Vec<Rc<Clause>>>>,
    pushed: Memo<InputKey, Filtered>,
    tables: Memo<InputKey, Option<Rewritten<Filtered>>>,
    sides: Memo<SideKey, Rewritten<Rc<Side>>>,
}

impl Doubt {
    pub(super) fn of(run: &Run) -> Self {
        Self { flaws: run.flaws(), ..Self::default() }
    }

    fn take<T>(&mut self, rewritten: Rewritten<T>) -> T {
        let other = rewritten.doubt;
        self.flaws.drift += other.flaws.drift;
        self.flaws.is_arbitrary |= other.flaws.is_arbitrary;
        self.is_from_sample |= other.is_from_sample;
        self.ignores_nulls |= other.ignores_nulls;
        rewritten.result
    }
}

impl Estimator<'_> {
    /// Widens an estimate of a rewritten block.
    pub(super) fn admit(&self, doubt: Doubt, profile: &mut Profile) {
        let guesses = [
            (doubt.flaws.is_arbitrary, Note::ArbitraryRows),
            (doubt.is_from_sample, Note::SampledSubquery),
            (doubt.ignores_nulls, Note::NullsInNotIn),
        ];
        let mut spread = 1.0 + doubt.flaws.drift;
        for (_, note) in guesses.into_iter().filter(|(applies, _)| *applies) {
            match note {
                Note::SampledSubquery => spread *= SAMPLED_RESULT_SPREAD,
                Note::NullsInNotIn => profile.low = 0.0,
                _ => (profile.low, profile.footing.is_bounded) = (0.0, false),
            }
            profile.guess();
            self.notes.add(note);
        }
        if spread > 1.0 {
            profile.footing.certainty = profile.footing.certainty.max(Certainty::Sampled);
            (profile.low, profile.high) = (profile.low / spread, (profile.high * spread).max(CATALOG_SPREAD));
        }
    }

    /// The true rows of a block whose tables are all stored whole, unless the sampler gets those by itself.
    pub(super) fn counted(&self, reach: &Reach, block: &Block) -> Option<(Measured, Doubt)> {
        if !reach.is_whole(block) || is_join_tree(reach, block) || !reach.outer_columns(block, Vec::new()).is_empty() {
            return None;
        }
        let run = Run::exact(reach);
        let rows = run.rows(block, &[])?.size() as f64;
        self.replay(&Trace {
            found_evidence: run.has_read_tables(),
            used_stored_rows: run.has_read_tables(),
            ..Trace::default()
        });
        Some((Measured::exactly(rows), Doubt::of(&run)))
    }

    /// Nothing if the block is to stay as it is.
    pub(super) fn prepared(&self, block: &Block, need: &[ColumnId]) -> Option<(Block, Doubt)> {
        let reach = self.reach.as_ref().filter(|reach| !is_plain(reach, block))?;
        let mut doubt = Doubt::default();
        let mut clauses = self.all_bound(reach, &block.clauses, &mut doubt);
        let mut wanted = need.to_vec();
        wanted.extend(block.sides.iter().flat_map(|side| &side.on).flat_map(|clause| reach.of_clause(clause)));
        wanted.extend(block.sides.iter().flat_map(|side| reach.outer_columns(&side.block, Vec::new())));
        wanted.extend(block.inputs.iter().flat_map(|input| reach.outer_of_input(input)));
        let is_local = |clause: &Clause, source: SourceId| {
            let used = reach.of_clause(clause);
            !used.is_empty() && used.iter().all(|id| id.source == source)
        };
        let local: Vec<Vec<Rc<Clause>>> = block
            .inputs
            .iter()
            .map(|input| clauses.extract_if(.., |clause| is_local(clause, input.source)).collect())
            .collect();
        wanted.extend(clauses.iter().flat_map(|clause| reach.of_clause(clause)));
        let wanted = sorted(wanted);
        let of =
            |sources: &[SourceId]| wanted.iter().copied().filter(|id| sources.contains(&id.source)).collect::<Vec<_>>();

        let mut prepared = Block { clauses, ..Block::default() };
        for (input, clauses) in block.inputs.iter().zip(local) {
            let given = Filtered { input: input.clone(), clauses };
            let Filtered { input, clauses } = doubt.take(self.prepared_input(reach, given, of(&[input.source])));
            prepared.inputs.push(input);
            prepared.clauses.extend(clauses);
        }
        for side in &block.sides {
            prepared.sides.push(doubt.take(self.prepared_side(reach, side, of(&side.block.sources()))));
        }
        Some((prepared, doubt))
    }

    fn prepared_input(&self, reach: &Reach, given: Filtered, need: Vec<ColumnId>) -> Rewritten<Filtered> {
        let Filtered { input, clauses } = &given;
        if input.table().is_some() && clauses.iter().all(|clause| reach.subqueries(clause).is_none()) {
            return Rewritten { result: given, doubt: Doubt::default() };
        }
        let block = Block { inputs: vec![input.clone()], clauses: clauses.clone(), sides: Vec::new() };
        let is_fixed = reach.outer_of_input(input).is_empty();
        let key = |need: &[ColumnId]| (Address::of(input), Address::all(clauses), need.to_vec());
        let table = |mut frame: Frame, doubt| {
            frame.columns.retain(|(id, _)| need.contains(id));
            let operator = Operator::Scan { table: table::register(reach, &frame), parts: Vec::new() };
            let input = Rc::new(Input { source: input.source, operator });
            Rewritten { result: Filtered { input, clauses: Vec::new() }, doubt }
        };
        let pushed = self.rewrites.pushed.get_or(key(&[]), || given.pushed_down(reach));
        let computed = || {
            let run = Run::exact(reach);
            Some(table(run.rows(&block, &need).filter(|_| run.has_read_tables())?, Doubt::of(&run)))
        };
        let seen = || {
            let rows = self.quietly(|| self.input(&pushed.input, &pushed.clauses, &need).rows);
            let block =
                Block { inputs: vec![pushed.input.clone()], clauses: pushed.clauses.clone(), sides: Vec::new() };
            self.with_trial(reach, |run| {
                let frame = (rows > 0.0 && rows <= MOST_SEEN_GROUPS).then(|| run.rows(&block, &need))??;
                let is_seen = frame.size() as f64 > WELL_SEEN * frame.total().max(rows / CATALOG_SPREAD)
                    && frame.size() as f64 <= rows * CATALOG_SPREAD
                    && !run.flaws().is_thin
                    && !run.flaws().skipped_a_side;
                let doubt = Doubt { is_from_sample: true, ..Doubt::of(run) };
                is_seen.then(|| table(Frame { columns: frame.columns.clone(), ..Frame::blank(frame.size()) }, doubt))
            })
        };
        let made = || match is_fixed {
            true if reach.is_whole(&block) => computed(),
            true if !need.is_empty() && is_grouped(input) => seen(),
            _ => None,
        };
        self.rewrites.tables.get_or(key(&need), made).unwrap_or(Rewritten { result: pushed, doubt: Doubt::default() })
    }

    fn prepared_side(&self, reach: &Reach, side: &Rc<Side>, need: Vec<ColumnId>) -> Rewritten<Rc<Side>> {
        self.rewrites.sides.get_or((Address::of(side), need.clone()), || {
            let (block, mut doubt) =
                self.prepared(&side.block, &need).unwrap_or_else(|| (side.block.clone(), Doubt::default()));
            let on = self.all_bound(reach, &side.on, &mut doubt);
            // One NULL rejects every row only if it is in the one column that is compared.
            let is_anti = side.kind == SideKind::NotIn && on.len() > 1;
            doubt.ignores_nulls |= is_anti;
            let kind = if is_anti { SideKind::Anti } else { side.kind };
            Rewritten { result: Rc::new(Side { kind, block, on, planner_factor: side.planner_factor }), doubt }
        })
    }

    fn all_bound(&self, reach: &Reach, clauses: &[Rc<Clause>], doubt: &mut Doubt) -> Vec<Rc<Clause>> {
        let bound = |clause: &Rc<Clause>| {
            let Some(operands) = reach.subqueries(clause) else { return vec![clause.clone()] };
            doubt.take(self.rewrites.clauses.get_or(Address::of(clause), || {
                let mut doubt = Doubt::default();
                let answer = |subquery| self.answer(reach, subquery).map(|answer| doubt.take(answer));
                let answers: Vec<Option<Constant>> = operands.subqueries.iter().map(answer).collect();
                let is_changed = answers.iter().any(Option::is_some);
                Rewritten {
                    result: if is_changed { reach.executor.bound(clause, &answers) } else { vec![clause.clone()] },
                    doubt,
                }
            }))
        };
        clauses.iter().flat_map(bound).collect()
    }

    /// The answer of a subquery that is the same for every row.
    fn answer(&self, reach: &Reach, subquery: &Rc<Subquery>) -> Option<Rewritten<Constant>> {
        self.rewrites.answers.get_or(Address::of(subquery), || {
            if !reach.outer_of_subquery(subquery).is_empty() {
                return None;
            }
            let expectation = |block: &Block, keys: &[OutputColumn]| self.expected(block, keys);
            let exact = Run::exact(reach);
            if let Some(result) = reach.is_whole(&subquery.block).then(|| exact.constant(subquery)).flatten() {
                return Some(Rewritten { result, doubt: Doubt::of(&exact) });
            }
            let run = Run::trial(reach, &expectation);
            let result = run.constant(subquery)?;
            // The one row that a subquery may have is the true one, even if it was found in a sample.
            let is_looked_up =
                matches!(subquery.answer, Answer::Value(OutputColumn::Column(_))) && is_look_up(reach, &subquery.block);
            Some(Rewritten { result, doubt: Doubt { is_from_sample: !is_looked_up, ..Doubt::of(&run) } })
        })
    }
}

/// Whether it has only tables, and no subquery in an expression.
fn is_plain(reach: &Reach, block: &Block) -> bool {
    block.inputs.iter().all(|input| input.table().is_some())
        && block.all_clauses().all(|clause| reach.subqueries(clause).is_none())
        && block
            .sides
            .iter()
            .all(|side| is_plain(reach, &side.block) && (side.kind != SideKind::NotIn || side.on.len() < 2))
}

/// Whether its rows are groups, or the first of them.
fn is_grouped(input: &Input) -> bool {
    match (&input.operator, &input.operator.outputs()[..]) {
        (Operator::Group(_), _) => true,
        (_, [below]) => matches!(&below.block.inputs[..], [only] if is_grouped(only)),
        _ => false,
    }
}

/// Whether each row that it gives on samples is one that it gives on the tables.
fn is_look_up(reach: &Reach, block: &Block) -> bool {
    let is_kept = |input: &Rc<Input>| match &input.operator {
        Operator::Scan { .. } => true,
        Operator::Group(group) => {
            let is_key =
                |column: &OutputColumn| group.key_sets.iter().all(|keys| keys.iter().any(|key| key.is_same(column)));
            group.input.columns.iter().all(is_key) && is_look_up(reach, &group.input.block)
        }
        _ => false,
    };
    block.sides.is_empty()
        && block.inputs.iter().all(is_kept)
        && block.clauses.iter().all(|clause| reach.subqueries(clause).is_none())
}

/// Whether it only filters tables and joins them on equalities, with no cycle.
fn is_join_tree(reach: &Reach, block: &Block) -> bool {
    let crossing =
        || block.clauses.iter().filter(|clause| clause.columns.iter().any(|id| id.source != clause.columns[0].source));
    let mut edges: Vec<_> = crossing().map(|clause| (clause.columns[0].source, clause.columns[1].source)).collect();
    edges.sort_unstable();
    edges.dedup();
    block.sides.is_empty()
        && is_plain(reach, block)
        && crossing().all(|clause| clause.equality().is_some())
        && edges.len() + 1 == block.inputs.len()
}
