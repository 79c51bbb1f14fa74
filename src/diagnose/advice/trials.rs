//! Steering, and the planner's settings, for what no statistics mend. Each is advised only where a plan made with it
//! shows the gain.

use std::ffi::CStr;
use std::time::{Duration, Instant};

use super::{Advice, Advisor, Cause, Finding, NOTABLE_WORK};
use crate::diagnose::explain::label::sketch;
use crate::diagnose::explain::outline::ancestors;
use crate::pg::hooks::Steering;
use crate::pg::instrument::{Run, Timing};
use crate::pg::plan::{Operation, Step};
use crate::pg::scope;
use crate::query::Query;
use cardest_core::q_error;

/// One plan is better than another if it handles this many times fewer rows.
const CLEARLY: f64 = 2.0;
/// Of the time that is left, so that a slow plan leaves some for the next remedy.
const TRIAL_SHARE: f64 = 0.7;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Remedy {
    Steer,
    NoIndexScans,
    NoNestedLoops,
    SmallRecursion,
    LargeRecursion,
}

impl Remedy {
    /// In the order of preference.
    const ALL: [Self; 5] =
        [Self::Steer, Self::NoIndexScans, Self::NoNestedLoops, Self::SmallRecursion, Self::LargeRecursion];

    fn setting(self) -> Option<(&'static CStr, &'static CStr)> {
        match self {
            Self::Steer => None,
            Self::NoIndexScans => Some((c"enable_indexscan", c"off")),
            Self::NoNestedLoops => Some((c"enable_nestloop", c"off")),
            Self::SmallRecursion => Some((c"recursive_worktable_factor", c"1")),
            Self::LargeRecursion => Some((c"recursive_worktable_factor", c"1000")),
        }
    }

    pub fn statement(self) -> String {
        match self.setting() {
            Some((name, value)) => format!("SET {} = {};", name.to_string_lossy(), value.to_string_lossy()),
            None => "SELECT est_steer('on');".to_owned(),
        }
    }

    fn verdict(self, gain: &str) -> String {
        match self {
            Self::Steer => format!("Steering mends it: {gain}."),
            _ => format!("A setting mends it, and is best made with SET LOCAL for this query alone: {gain}."),
        }
    }
}

/// What a node gives, in terms that hold for any plan of the statement.
#[derive(Clone, Default, PartialEq)]
struct Contents {
    /// The aliases of what it reads, sorted.
    sources: Vec<String>,
    /// The groupings, limits and the like on the way.
    reductions: usize,
}

/// The plan that a remedy gives.
pub struct Trial {
    pub remedy: Remedy,
    is_new_plan: bool,
    figures: Vec<(Contents, f64)>,
    /// Only a new plan is run.
    run: Run,
}

impl Trial {
    pub fn time(&self) -> Option<Duration> {
        self.run.rows.map(|_| self.run.time)
    }
}

/// By node.
fn contents(query: &Query) -> Vec<Contents> {
    let mut all: Vec<Contents> = Vec::new();
    for node in &query.translation().nodes {
        let mut own = Contents::default();
        match node.plan.step() {
            Step::BitmapIndex { .. } | Step::BitmapCombination(_) => {}
            step => {
                for child in node.children.iter().map(|&child| &all[child]) {
                    own.sources.extend(child.sources.iter().cloned());
                    own.reductions += child.reductions;
                }
                let is_leaf = own.sources.is_empty();
                own.sources.extend(node.plan.relation().filter(|_| is_leaf).and_then(|own| query.statement.alias(own)));
                let reduces = matches!(
                    step,
                    Step::Group { .. } | Step::Limit { .. } | Step::SetOperation { .. } | Step::SetReturning
                );
                own.reductions += usize::from(reduces && !node.has_partial_groups);
            }
        }
        own.sources.sort();
        all.push(own);
    }
    all
}

impl Advisor<'_> {
    /// `has_synopses` is whether steering has what it needs.
    pub(super) fn try_remedies(&mut self, timing: Timing, has_synopses: bool) -> Vec<Trial> {
        let (contents, mut all, mut trials) = (contents(self.query), std::mem::take(&mut self.advice), Vec::new());
        for remedy in Remedy::ALL {
            let mut open: Vec<&mut Advice> =
                all.iter_mut().filter(|advice| self.suits(remedy, advice, has_synopses)).collect();
            if open.is_empty() {
                continue;
            }
            let trial = self.trial(remedy, timing);
            for advice in &mut open {
                let gain = self.less_work(&trial).or_else(|| self.closer(&trial, advice, &contents[advice.node]));
                if let Some(gain) = gain {
                    advice.finding.add(&remedy.verdict(&gain));
                    advice.finding.fix = Some(remedy.statement());
                }
            }
            trials.push(trial);
        }
        // The rows of every node may be right, and those of a plan that was passed over wrong.
        if all.is_empty() && has_synopses && self.run.is_some_and(|run| run.work() >= NOTABLE_WORK) {
            let trial = self.trial(Remedy::Steer, timing);
            all.extend(self.less_work(&trial).map(|gain| {
                let verdict = trial.remedy.verdict(&gain);
                let detail = format!("No estimate in this plan is far off, but there is a better plan. {verdict}");
                let finding = Finding { cause: Cause::Unknown, detail, fix: Some(trial.remedy.statement()) };
                Advice { node: self.nodes.len() - 1, miss: None, finding }
            }));
            trials.push(trial);
        }
        for advice in all.iter_mut().filter(|advice| !has_synopses && advice.awaits_remedy()) {
            advice.finding.add("Steering may mend it: give the query to est_analyze, and ask again.");
        }
        self.advice = all;
        trials
    }

    fn suits(&self, remedy: Remedy, advice: &Advice, has_synopses: bool) -> bool {
        let operation = self.nodes[advice.node].plan.operation();
        let is_recursive = matches!(operation, Operation::RecursiveUnion | Operation::WorkTableScan);
        let is_low = advice.miss.is_some_and(|miss| miss.error() < 1.0);
        let is_in_loop = || {
            let path =
                std::iter::once(self.places[&advice.node]).chain(ancestors(&self.lines, self.places[&advice.node]));
            path.into_iter().any(|place| self.nodes[self.lines[place].node].plan.operation() == Operation::NestLoop)
        };
        match remedy {
            // An index that would mend it too is more to pay.
            Remedy::Steer if matches!(advice.finding.cause, Cause::LateRows | Cause::Subquery) => true,
            _ if !advice.awaits_remedy() => false,
            Remedy::Steer => true,
            Remedy::NoIndexScans => advice.finding.cause == Cause::LateRows,
            Remedy::NoNestedLoops => has_synopses && is_low && is_in_loop(),
            Remedy::SmallRecursion => is_recursive && !is_low,
            Remedy::LargeRecursion => is_recursive && is_low,
        }
    }

    fn trial(&self, remedy: Remedy, timing: Timing) -> Trial {
        let mut trial = Trial { remedy, is_new_plan: false, figures: Vec::new(), run: Run::default() };
        let (stock, now) = (sketch(self.query), Instant::now());
        let steering = if remedy == Remedy::Steer { Steering::Always } else { Steering::Never };
        let work = || {
            let query = scope::with_settings(remedy.setting().as_slice(), || self.query.replanned(steering));
            let nodes = contents(&query).into_iter().zip(&query.translation().nodes);
            let whole = nodes.filter(|(_, node)| !node.block.is_correlated() && !node.has_partial_groups);
            trial.figures = whole.map(|(contents, node)| (contents, node.planner_rows())).collect();
            trial.is_new_plan = sketch(&query) != stock;
            if trial.is_new_plan && self.run.is_some() {
                query.statement.count_nodes(timing, &mut trial.run);
            }
        };
        let deadline = now + self.deadline.saturating_duration_since(now).mul_f64(TRIAL_SHARE);
        scope::before(deadline.max(self.measurer.estimates_until()), || scope::attempt(work));
        trial
    }

    fn less_work(&self, trial: &Trial) -> Option<String> {
        let (stock, after) = (self.run?, trial.run.rows.map(|_| trial.run.work())?);
        let (before, more) = (stock.work(), if stock.rows.is_some() { "" } else { "more than " });
        (before >= (CLEARLY * after).max(NOTABLE_WORK))
            .then(|| format!("the plan then handles {after:.0} rows where this one handles {more}{before:.0}"))
    }

    /// The planner's new figure for a finding's node, if that is about right and the plan no worse.
    fn closer(&self, trial: &Trial, advice: &Advice, contents: &Contents) -> Option<String> {
        let is_worse =
            |stock: &Run| stock.rows.is_some() && trial.run.work() >= (CLEARLY * stock.work()).max(NOTABLE_WORK);
        let miss =
            advice.miss.filter(|_| advice.finding.cause != Cause::LateRows && !self.run.is_some_and(is_worse))?;
        let error = |rows: f64| q_error(rows, miss.truth);
        let alike = trial.figures.iter().filter(|(own, _)| own == contents).map(|&(_, rows)| rows);
        let rows = match alike.min_by(|&a, &b| error(a).total_cmp(&error(b))) {
            Some(rows) => rows,
            // The steered plan has no such node, and was chosen with the model's figure for it.
            None if trial.remedy == Remedy::Steer && trial.is_new_plan => self.estimate(advice.node)?.rows?,
            None => return None,
        };
        (error(rows) < self.threshold.min(miss.size()))
            .then(|| format!("the planner then expects {:.0}", rows.max(1.0)))
    }
}
