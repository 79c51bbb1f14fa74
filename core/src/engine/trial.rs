//! Tries on samples what no rule can size: filters on aggregates, subqueries in expressions, and LATERAL.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::Estimator;
use super::compute::frame::Frame;
use super::compute::reach::{Reach, sorted};
use super::compute::{Expected, Run};
use super::group::key_columns;
use super::memo::{Address, Memo};
use crate::data::column::ratio;
use crate::data::note::Note;
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::profile::Profile;
use crate::data::shapes::{Answer, Fold, Subquery, Top};
use crate::data::tree::{Block, Input, Operator, Output, OutputColumn, Side};

/// How far off a trial is taken to be, for an interval: aggregates of a few stored rows are rough.
const TRIAL_SPREAD: f64 = 5.0;
/// With fewer rows than this, a trial says less than the planner's default does.
const LEAST_TRIED: usize = 8;
/// Below this, too many of a side's values are unseen for a sample to say which it has.
const LEAST_COVERAGE: f64 = 0.3;
/// Where groups are thinly stored, a trial can show that most pass but not that few do. This is near the planner's default.
const LEAST_THIN_SHARE: f64 = 0.25;
/// With this share of its rows in groups that were seen twice or more, a sample has seen nearly all the groups.
const FULL_COVERAGE: f64 = 0.9;

/// A block, as the addresses of its parts.
#[derive(PartialEq, Eq, Hash)]
struct BlockKey(Vec<Address<Input>>, Vec<Address<Clause>>, Vec<Address<Side>>);

impl BlockKey {
    fn of(block: &Block) -> Self {
        Self(Address::all(&block.inputs), Address::all(&block.clauses), Address::all(&block.sides))
    }
}

#[derive(Default)]
pub struct Trials {
    expected: Memo<(BlockKey, Vec<ColumnId>), Option<Expected>>,
    clauses: Memo<(BlockKey, Vec<Address<Clause>>), Option<Trial>>,
}

#[derive(Clone, Copy)]
pub(super) struct Trial {
    share: f64,
    /// The share that one more passing row would have added.
    grain: f64,
}

impl Trial {
    /// If none passed, half a row is taken to have.
    fn new(before: &Frame, rows_after: f64) -> Option<Self> {
        let grain = 1.0 / before.size() as f64;
        let share = if rows_after > 0.0 { ratio(rows_after, before.total()) } else { grain / 2.0 };
        (before.size() >= LEAST_TRIED).then_some(Self { share, grain })
    }
}

impl Estimator<'_> {
    /// What the estimates are for a grouping, with nothing said of how they came about.
    pub(super) fn expected(&self, block: &Block, keys: &[OutputColumn]) -> Option<Expected> {
        let keys = key_columns(keys);
        let estimate = || {
            let input = self.relation(block, &keys);
            // Stored rows repeat the combinations of one table's columns sooner than those of several.
            let by_source = sorted(keys.clone());
            let parts: Vec<&[ColumnId]> = by_source.chunk_by(|a, b| a.source == b.source).collect();
            let each = parts
                .iter()
                .filter(|_| (2..keys.len()).contains(&parts.len()))
                .map(|part| Some(self.groups(&input, part)?.rows));
            let most = each.reduce(|a, b| Some(a? * b?)).flatten().unwrap_or(f64::INFINITY);
            Some(Expected { rows: input.profile.rows, groups: self.groups(&input, &keys)?.rows.min(most) })
        };
        self.trials.expected.get_or((BlockKey::of(block), keys.clone()), || self.quietly(estimate))
    }

    /// Saves a trial the work of estimating a grouping again.
    pub(super) fn expect(&self, block: &Block, keys: &[ColumnId], expected: Expected) {
        self.trials.expected.get_or((BlockKey::of(block), keys.to_vec()), || Some(expected));
    }

    pub(super) fn with_trial<T>(&self, reach: &Reach, work: impl FnOnce(&Run) -> Option<T>) -> Option<T> {
        work(&Run::trial(reach, &|block, keys| self.expected(block, keys)))
    }

    pub(super) fn apply_trial(&self, trial: &Trial, profile: &mut Profile) {
        let (before, most) = (profile.rows, profile.high);
        profile.thin(trial.share, &[]);
        profile.low = if trial.share > trial.grain { profile.low / TRIAL_SPREAD } else { 0.0 };
        profile.high = ((profile.high + before * trial.grain) * TRIAL_SPREAD).min(most);
        profile.guess();
        self.notes.add(Note::Tried);
    }

    /// The share of an operator's rows that pass clauses on columns of which there is no profile.
    pub(super) fn try_filter(&self, input: &Rc<Input>, clauses: &[Rc<Clause>]) -> Option<Trial> {
        let reach =
            self.reach.as_ref().filter(|reach| !clauses.is_empty() && reach.outer_of_input(input).is_empty())?;
        self.try_clauses(reach, &Block { inputs: vec![input.clone()], ..Block::default() }, clauses)
    }

    /// The block without the clauses whose subqueries could be tried, and those trials.
    pub(super) fn without_tried(&self, reach: &Reach, mut block: Block) -> (Block, Vec<Trial>) {
        let mut trials = Vec::new();
        let hard: Vec<Rc<Clause>> = block.clauses.extract_if(.., |clause| reach.subqueries(clause).is_some()).collect();
        let mut untried = Vec::new();
        // The two ends of a BETWEEN are not independent.
        if let Some(trial) = (hard.len() > 1).then(|| self.try_clauses(reach, &block, &hard)).flatten() {
            return (block, vec![trial]);
        }
        for clause in hard {
            let read = reach.of_clause(&clause);
            let alone =
                block.inputs.iter().find(|input| !read.is_empty() && read.iter().all(|id| id.source == input.source));
            let part = alone.map(|input| {
                let own = block.clauses.iter().filter(|clause| clause.is_within(&[input.source]));
                Block { inputs: vec![input.clone()], clauses: own.cloned().collect(), sides: Vec::new() }
            });
            // The whole block shows how the clause goes with the joins, if enough stored rows are left of it.
            let mut candidates =
                [&block].into_iter().filter(|block| part.is_none() || block.inputs.len() > 1).chain(&part);
            match candidates.find_map(|rows| self.try_clauses(reach, rows, std::slice::from_ref(&clause))) {
                Some(trial) => trials.push(trial),
                None => untried.push(clause),
            }
        }
        block.clauses.extend(untried);
        (block, trials)
    }

    fn try_clauses(&self, reach: &Reach, block: &Block, clauses: &[Rc<Clause>]) -> Option<Trial> {
        let read = sorted(clauses.iter().flat_map(|clause| reach.of_clause(clause)).collect());
        let own = block.sources();
        if !read.iter().all(|id| own.contains(&id.source)) {
            return None;
        }
        let trial = |run: &Run| {
            let before = run.rows(block, &read).filter(|frame| frame.size() >= LEAST_TRIED)?;
            let after = run.filter(before.clone(), clauses)?;
            let extreme = match clauses {
                [clause] if before.is_partial => extreme_keys(reach, clause),
                _ => None,
            };
            let rows = match extreme {
                Some(keys) => self.rows_at_extremes(block, &keys, &before, &after)?,
                None if run.flaws().is_thin => after.total().max(LEAST_THIN_SHARE * before.total()),
                None => after.total(),
            };
            Trial::new(&before, rows)
        };
        self.trials.clauses.get_or((BlockKey::of(block), Address::all(clauses)), || self.with_trial(reach, trial))
    }

    /// A stored row that is alone at its group's extreme stands for one row, and for more only as far as ties
    /// are common.
    fn rows_at_extremes(&self, block: &Block, keys: &[ColumnId], before: &Frame, after: &Frame) -> Option<f64> {
        let columns: Vec<OutputColumn> = keys.iter().copied().map(OutputColumn::Column).collect();
        let expected = self.expected(block, &columns)?;
        let seen = before.classes(&before.all_of(keys)?).first_rows.len() as f64;
        let firsts = after.classes(&after.all_of(keys)?).first_rows;
        let values = before.classes(&before.columns.iter().map(|(_, cells)| cells).collect::<Vec<_>>()).members();
        let tied_share = 1.0 - values.iter().filter(|rows| rows.len() == 1).count() as f64 / before.size() as f64;
        let (leaders, stood_for) = (firsts.len() as f64, after.bare(&firsts).total());
        let ties = after.total() - stood_for + (stood_for - leaders) * tied_share;
        Some((leaders * expected.groups / seen + ties) * ratio(before.total(), expected.rows))
    }

    /// The groups of a block that the sampler cannot take, if stored rows have seen nearly all: Chao's estimator.
    pub(super) fn try_groups(&self, block: &Block, keys: &[ColumnId]) -> Option<f64> {
        self.with_trial(self.reach.as_ref()?, |run| {
            let rows = run.rows(block, keys).filter(|rows| rows.size() >= LEAST_TRIED * LEAST_TRIED)?;
            let groups = rows.classes(&rows.all_of(keys)?).members();
            let times = |count: usize| groups.iter().filter(|members| members.len() == count).count() as f64;
            let is_covered = 1.0 - times(1) / rows.size() as f64 >= FULL_COVERAGE;
            (is_covered && !run.flaws().skipped_a_side)
                .then(|| groups.len() as f64 + times(1) * times(1) / (2.0 * (times(2) + 1.0)))
        })
    }

    /// The rules take each outer row of a LATERAL subquery to be an average one. A trial knows each one's partners.
    pub(super) fn size_laterals(&self, reach: &Reach, block: &Block, profile: &mut Profile) {
        let is_lateral = |input: &&Rc<Input>| !reach.outer_of_input(input).is_empty();
        let lateral: Vec<_> = block.inputs.iter().filter(is_lateral).map(|input| input.source).collect();
        if lateral.is_empty() || !reach.outer_columns(block, Vec::new()).is_empty() {
            return;
        }
        let mut outer = Block::default();
        outer.inputs.extend(block.inputs.iter().filter(|input| !is_lateral(input)).cloned());
        let sources = outer.sources();
        outer.clauses.extend(block.clauses.iter().filter(|clause| clause.is_within(&sources)).cloned());
        let tried = self.with_trial(reach, |run| {
            let (before, after) = (run.rows(&outer, &[])?, run.rows(block, &[])?);
            let is_enough = !run.flaws().is_uncounted
                && !run.flaws().skipped_a_side
                && (before.size() >= LEAST_TRIED || !before.is_partial);
            is_enough.then(|| ratio(after.total(), before.total()))
        });
        if let Some(each) = tried {
            let mut rows = self.relation(&outer, &[]).profile.mapped(|rows| rows * each).doubted(TRIAL_SPREAD);
            rows.high = rows.high.max(TRIAL_SPREAD);
            *profile = profile.clone().with_rows_of(&rows);
            self.notes.add(Note::Tried);
        }
        // Each outer row brings other rows of the subquery's tables, not the same few again.
        for origin in profile.origins.iter_mut().filter(|origin| lateral.contains(&origin.source)) {
            (origin.rows, origin.kept) = (profile.rows, 1.0);
        }
        for (_, column) in profile.columns.iter_mut().filter(|(id, _)| lateral.contains(&id.source)) {
            column.kept = ratio(profile.rows, column.rows).min(1.0);
        }
    }

    /// The rows of FETCH FIRST ... WITH TIES, if stored rows tie for the last place.
    pub(super) fn try_ties(&self, source: SourceId, top: &Top) -> Option<f64> {
        let block = Block::of(source, Operator::Top(top.clone()));
        let reach = self.reach.as_ref().filter(|reach| reach.outer_columns(&block, Vec::new()).is_empty())?;
        self.with_trial(reach, |run| {
            run.rows(&block, &[]).filter(|rows| rows.size() > 1).map(|rows| rows.total().max(top.count))
        })
    }

    /// The share of the left side's rows whose values the right side has. Good and Turing say how much of the
    /// right side its sample misses, and the share that is found there is raised to allow for that.
    pub(super) fn try_overlap(&self, left: &Output, right: &Output) -> Option<f64> {
        self.with_trial(self.reach.as_ref()?, |run| {
            let [left, right] = [left, right].map(|side| run.whole_rows(side, &Frame::blank(1)));
            let (left, right) = left.zip(right)?;
            let cells: Vec<_> = right.columns.iter().map(|(_, cells)| cells).collect();
            let lone = right.classes(&cells).members().into_iter().filter(|rows| rows.len() == 1);
            let missed: f64 = lone.map(|rows| f64::from(right.weights[rows[0] as usize] - 1.0)).sum();
            let coverage = 1.0 - ratio(missed, right.total());
            if left.size().min(right.size()) < LEAST_TRIED || coverage < LEAST_COVERAGE || run.flaws().skipped_a_side {
                return None;
            }
            let there: FxHashSet<u64> = right.row_keys().into_iter().collect();
            let keys = left.row_keys();
            let found: Vec<u32> = left.rows().filter(|&row| there.contains(&keys[row as usize])).collect();
            // The share is known only to within its standard error, so it is kept that far from all.
            let most = 1.0 - ((1.0 - coverage) / left.size() as f64).sqrt();
            Some((ratio(left.bare(&found).total(), left.total()) / coverage).min(most))
        })
    }
}

/// If the clause compares a row with the least or greatest of its group, the outer columns that make the group.
fn extreme_keys(reach: &Reach, clause: &Clause) -> Option<Vec<ColumnId>> {
    let operands = reach.subqueries(clause)?;
    let [subquery] = &operands.subqueries[..] else { return None };
    Some(reach.outer_of_subquery(subquery)).filter(|keys| !keys.is_empty() && is_extreme(subquery))
}

fn is_extreme(subquery: &Subquery) -> bool {
    let (Answer::Value(OutputColumn::Column(id)), Some(mut operator)) =
        (&subquery.answer, subquery.block.only_operator())
    else {
        return false;
    };
    while let Operator::Lateral { operator: inner, .. } = operator {
        operator = inner;
    }
    match operator {
        Operator::Top(_) => true,
        Operator::Group(group) => super::numbered(&group.input.columns, *id)
            .and_then(OutputColumn::aggregate)
            .is_some_and(|aggregate| matches!(aggregate.fold, Fold::Least | Fold::Greatest)),
        _ => false,
    }
}
