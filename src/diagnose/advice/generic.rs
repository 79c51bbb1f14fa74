//! Whether a prepared statement's generic plan is much worse, for these values, than one made for them.

use std::time::Instant;

use super::{Advice, Advisor, Cause, Finding, NOTABLE_WORK, Observed, observe};
use crate::diagnose::explain::label::sketch;
use crate::pg::instrument::Timing;

impl Advisor<'_> {
    pub(super) fn find_generic_trouble(&mut self, timing: Timing) -> Option<Observed> {
        let custom = self.run.filter(|run| run.rows.is_some())?.work();
        let (query, is_taken) = self.query.generic()?;
        let plan = sketch(&query);
        if plan == sketch(self.query) {
            return None;
        }
        let now = Instant::now();
        let run = observe(&query, now + self.deadline.saturating_duration_since(now) / 2, timing);
        let (work, is_finished) = run.as_ref().map_or((0.0, false), |run| (run.work(), run.rows.is_some()));
        let is_trouble = work >= NOTABLE_WORK.max(self.threshold * custom);
        let node = self.nodes.len() - 1;
        if !is_trouble {
            let detail = "The time ran out before the generic plan ended. Raise time_budget to check it.".to_owned();
            let finding = Finding { cause: Cause::Unchecked, detail, fix: None };
            self.advice.extend((!is_finished).then_some(Advice { node, miss: None, finding }));
            return None;
        }
        let detail = format!(
            "The generic plan, which does not see the values, handles {}{work:.0} rows where a plan made for them handles \
             {custom:.0}. {} It is: {plan}.",
            if is_finished { "" } else { "more than " },
            match is_taken {
                true => "This connection uses it now.",
                false => "A connection may switch to it after five runs.",
            },
        );
        let fix = Some("SET plan_cache_mode = force_custom_plan;".to_owned());
        self.advice.insert(0, Advice { node, miss: None, finding: Finding { cause: Cause::GenericPlan, detail, fix } });
        Some(Observed { query, run })
    }
}
