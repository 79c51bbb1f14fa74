//! Finds where the planner's errors are born, by measuring the parts which assumption failed, and what mends it.

mod condition;
mod examples;
mod filters;
pub mod finding;
mod fixes;
mod generic;
mod groups;
mod joins;
mod limits;
mod measure;
mod nodes;
mod probes;
mod remedies;
mod spectrum;

mod subject;
mod subqueries;
pub mod trials;
mod unchecked;

use std::cell::OnceCell;
use std::time::{Duration, Instant};

use rustc_hash::{FxHashMap, FxHashSet};

use super::explain::for_one_loop;
use super::explain::outline::{self, Line};
use super::race::lacking_synopsis;
use crate::pg::instrument::{Run, Timing};
use crate::pg::scope;
use crate::query::plan::node::{Node, NodeId};
use crate::query::{Answer, Query, Sources};
use cardest_core::models::registry::AUTO;
use finding::{Advice, Cause, Finding, MATERIAL, Miss};
use measure::Measurer;

/// The query itself may run for this share of the time budget.
const RUN_SHARE: f64 = 0.4;
/// Its parts are counted until this share is used up. The rest is for estimates, and for trying other plans.
const COUNT_SHARE: f64 = 0.75;
const ESTIMATE_SHARE: f64 = 0.9;
/// What estimates get however small the budget is, so that there is always an answer.
const LEAST_ESTIMATE_TIME: Duration = Duration::from_millis(150);
/// A plan that handles fewer rows than this takes a few milliseconds, however it wastes them.
const NOTABLE_WORK: f64 = 5000.0;

#[derive(Clone, Copy)]
pub struct Options {
    pub threshold: f64,
    pub budget: Duration,
    pub timing: Timing,
}

/// A plan, and what it did if it could be run.
pub struct Observed {
    pub query: Query,
    pub run: Option<Run>,
}

pub struct Diagnosis {
    /// With example values for parameters, where some were found.
    pub plan: Observed,
    pub examples: Option<String>,
    /// The worst first.
    pub advice: Vec<Advice>,
    /// By node, for a plan that did not run to its end.
    pub estimates: FxHashMap<NodeId, Answer>,
    /// A prepared statement's generic plan, if that is the trouble.
    pub generic: Option<Observed>,
    pub trials: Vec<trials::Trial>,
    /// The tables that have no synopsis.
    pub lacking: Vec<String>,
}

struct Advisor<'a> {
    query: &'a Query,
    nodes: &'a [Node],
    sources: &'a Sources,
    run: Option<&'a Run>,
    lines: Vec<Line>,
    /// Each node's place in `lines`.
    places: FxHashMap<NodeId, usize>,
    measurer: Measurer,
    threshold: f64,
    deadline: Instant,
    estimates: OnceCell<FxHashMap<NodeId, Answer>>,
    errors: FxHashMap<NodeId, f64>,
    /// The nodes whose rows could be neither seen in the run nor counted apart.
    uncounted: Vec<NodeId>,
    advice: Vec<Advice>,
}

/// What the plan does before the deadline; nothing if it lacks values or does not get to start.
fn observe(query: &Query, deadline: Instant, timing: Timing) -> Option<Run> {
    let mut run = Run::default();
    if query.unknown_parameters().is_empty() {
        scope::before(deadline, || query.statement.count_nodes(timing, &mut run));
    }
    (!run.nodes.is_empty()).then_some(run)
}

pub fn diagnose(query: Query, options: Options) -> Diagnosis {
    scope::with_transaction_snapshot(|| {
        let start = Instant::now();
        let share = |share: f64| start + options.budget.mul_f64(share);
        let measurer = Measurer::new(share(COUNT_SHARE), share(ESTIMATE_SHARE).max(start + LEAST_ESTIMATE_TIME));
        let unknown = query.unknown_parameters().to_vec();
        let (query, examples) = examples::with_examples(query, &measurer);
        let run = || observe(&query, share(RUN_SHARE), options.timing);
        let run = match examples {
            None => run(),
            // A rollback does not undo all that a function can do, and the user did not choose these values.
            Some(_) if query.calls_volatile_function() => None,
            Some(_) => scope::attempt(run).ok().flatten(),
        };

        let mut advisor = Advisor::new(&query, run.as_ref(), measurer, options.threshold, share(1.0));
        advisor.find_misestimates();
        advisor.find_late_rows();
        advisor.find_dear_probes();
        advisor.find_costly_subqueries();
        advisor.rank();
        let generic = advisor.find_generic_trouble(options.timing);
        let lacking = lacking_synopsis(&query);
        let trials = advisor.try_remedies(options.timing, lacking.is_empty());
        if let Some(examples) = &examples {
            advisor.advice.iter_mut().for_each(|advice| advice.finding.add(&format!("That is with {examples}.")));
        }
        advisor.admit_gaps(&unknown, examples.as_deref());
        if run.as_ref().is_none_or(|run| run.rows.is_none()) {
            advisor.estimate(0);
        }
        let Advisor { advice, estimates, .. } = advisor;
        let estimates = estimates.into_inner().unwrap_or_default();
        Diagnosis { plan: Observed { query, run }, examples, advice, estimates, generic, trials, lacking }
    })
}

impl<'a> Advisor<'a> {
    fn new(query: &'a Query, run: Option<&'a Run>, measurer: Measurer, threshold: f64, deadline: Instant) -> Self {
        let translation = query.translation();
        let lines = outline::lines(translation, run);
        Self {
            query,
            nodes: &translation.nodes,
            sources: &translation.sources,
            run,
            places: lines.iter().enumerate().map(|(place, line)| (line.node, place)).collect(),
            lines,
            measurer,
            threshold,
            deadline,
            estimates: OnceCell::new(),
            errors: FxHashMap::default(),
            uncounted: Vec::new(),
            advice: Vec::new(),
        }
    }

    fn line(&self, id: NodeId) -> Option<&Line> {
        self.places.get(&id).map(|&place| &self.lines[place])
    }

    /// The rows of one loop, if the node ran to its end.
    fn counted(&self, id: NodeId) -> Option<f64> {
        self.line(id)?.complete_rows()
    }

    /// The best model's rows for one loop. They are worked out for all nodes at once, on a translation of their
    /// own, since what is made under a deadline does not outlive it.
    fn estimate(&self, id: NodeId) -> Option<&Answer> {
        let all = || {
            let mut answers = FxHashMap::default();
            self.measurer.estimating(|| {
                let query = self.query.retranslated();
                let translation = query.translation();
                let estimator = AUTO.estimator(&translation.sources)?;
                for line in outline::lines(translation, None).iter().rev() {
                    let estimate = for_one_loop(&estimator, &translation.nodes[line.node], line);
                    answers.insert(line.node, translation.sources.answer(estimate));
                }
                Some(())
            });
            answers
        };
        self.estimates.get_or_init(all).get(&id)
    }

    /// Puts the worst first, and keeps one finding for each fix.
    fn rank(&mut self) {
        let size = |advice: &Advice| advice.miss.map_or(f64::INFINITY, Miss::size);
        // How the rows lie is only looked to once the estimates are right.
        let is_last = |advice: &Advice| advice.finding.cause == Cause::LateRows;
        self.advice.sort_by(|a, b| is_last(a).cmp(&is_last(b)).then(size(b).total_cmp(&size(a))));
        let mut given = FxHashSet::default();
        self.advice.retain(|advice| advice.finding.fix.as_ref().is_none_or(|fix| given.insert(fix.clone())));
    }
}
