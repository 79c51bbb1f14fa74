//! Whether steering mends what statistics cannot. It is advised only where the steered plan shows it.

use std::time::Duration;

use super::{Advice, Advisor, Cause, NOTABLE_WORK};
use crate::diagnose::explain::label::sketch;
use crate::diagnose::race::lacking_synopsis;
use crate::pg::hooks::Steering;
use crate::pg::instrument::{Run, Timing};
use crate::pg::plan::Step;
use crate::pg::scope;
use crate::query::Query;
use cardest_core::q_error;

pub const STEER: &str = "SELECT est_steer('on');";
/// One plan is better than another if it handles this many times fewer rows.
const CLEARLY: f64 = 2.0;

/// What a node gives, in terms that hold for any plan of the statement.
#[derive(Clone, Default, PartialEq)]
struct Contents {
    /// The aliases of what it reads, sorted.
    sources: Vec<String>,
    /// The groupings, limits and the like on the way.
    reductions: usize,
}

#[derive(Default)]
pub struct Steered {
    pub plan: String,
    /// Nothing if it is the stock plan with other figures, or did not run to its end.
    pub time: Option<Duration>,
    /// The tables that it had no synopsis of.
    pub lacking: Vec<String>,
    figures: Vec<(Contents, f64)>,
    run: Run,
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
    pub(super) fn try_steering(&mut self, timing: Timing) -> Option<Steered> {
        let wants_it = |advice: &Advice| match advice.finding.cause {
            Cause::Unchecked | Cause::GenericPlan => false,
            // It takes no new index.
            Cause::LateRows => true,
            _ => advice.finding.fix.is_none(),
        };
        if !self.advice.iter().any(wants_it) {
            return None;
        }
        let steered = self.steered(timing);
        let (contents, mut advice) = (contents(self.query), std::mem::take(&mut self.advice));
        for advice in advice.iter_mut().filter(|advice| wants_it(advice)) {
            match self.gain(&steered, advice, &contents[advice.node]) {
                Some(gain) => {
                    advice.finding.add(&format!("Steering mends it: {gain}."));
                    advice.finding.fix = Some(STEER.to_owned());
                }
                None if advice.finding.fix.is_none() && advice.miss.is_some() && !steered.lacking.is_empty() => {
                    advice.finding.add("Steering may mend it: give the query to est_analyze, and ask again.")
                }
                None => {}
            }
        }
        self.advice = advice;
        Some(steered)
    }

    fn steered(&self, timing: Timing) -> Steered {
        let mut steered = Steered { lacking: lacking_synopsis(self.query), ..Steered::default() };
        let stock = sketch(self.query);
        scope::before(self.deadline.max(self.measurer.estimates_until()), || {
            scope::attempt(|| {
                let query = self.query.replanned(Steering::Always);
                let nodes = contents(&query).into_iter().zip(&query.translation().nodes);
                let whole = nodes.filter(|(_, node)| !node.block.is_correlated() && !node.has_partial_groups);
                steered.figures = whole.map(|(contents, node)| (contents, node.planner_rows())).collect();
                steered.plan = sketch(&query);
                if steered.plan != stock && self.run.is_some() {
                    query.statement.count_nodes(timing, &mut steered.run);
                    steered.time = Some(steered.run.time);
                }
            })
        });
        steered
    }

    /// What steering does for a finding, in words.
    fn gain(&self, steered: &Steered, advice: &Advice, contents: &Contents) -> Option<String> {
        let (before, after) = (self.run.map_or(0.0, Run::work), steered.run.work());
        let is_finished = self.run.is_some_and(|run| run.rows.is_some());
        if steered.time.is_some() && before >= (CLEARLY * after).max(NOTABLE_WORK) {
            let more = if is_finished { "" } else { "more than " };
            return Some(format!("the steered plan handles {after:.0} rows where this one handles {more}{before:.0}"));
        }
        let is_worse = is_finished && after >= (CLEARLY * before).max(NOTABLE_WORK);
        let miss = advice.miss.filter(|_| advice.finding.cause != Cause::LateRows && !is_worse)?;
        let error = |rows: f64| q_error(rows, miss.truth);
        let alike = steered.figures.iter().filter(|(own, _)| own == contents).map(|&(_, rows)| rows);
        let rows = match alike.min_by(|&a, &b| error(a).total_cmp(&error(b))) {
            Some(rows) => rows,
            // The steered plan has no such node, and was chosen with the model's figure for it.
            None if !steered.plan.is_empty() && steered.plan != sketch(self.query) => {
                self.estimate(advice.node)?.rows?
            }
            None => return None,
        };
        (error(rows) < self.threshold && error(rows) < miss.size())
            .then(|| format!("the planner then expects {:.0}", rows.max(1.0)))
    }
}
