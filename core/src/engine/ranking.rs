//! How many rows find a partner under a join condition such as `a.time < b.time`.

use std::rc::Rc;

use super::Estimator;
use super::join::Member;
use crate::data::column::{Column, ratio};
use crate::data::predicate::{Clause, Comparison, Predicate};
use crate::data::profile::Profile;
use crate::data::value::Value;
use crate::formula::miss::outranked_once;

/// One input's prospects against the other.
#[derive(Clone, Copy)]
pub(super) struct Ranking {
    /// The share of its rows that the other's farthest value would match.
    reach: f64,
    /// The other's rows for each value of the join key.
    rivals: f64,
}

impl Ranking {
    /// The chance that any of a row's partners passes. A few busy keys swell the mean of `partners`,
    /// but it is each key that has one highest row.
    pub fn any_passes(self, passing: f64, partners: f64) -> f64 {
        outranked_once(passing, partners.min(self.rivals).max(1.0)).min(self.reach.max(passing))
    }
}

impl Estimator<'_> {
    /// For each input, what the tightest such clause on it says.
    pub(super) fn rankings(
        &self,
        inputs: &[Profile],
        classes: &[Vec<Member>],
        clauses: &[Rc<Clause>],
    ) -> Vec<Option<Ranking>> {
        let mut rankings: Vec<Option<Ranking>> = vec![None; inputs.len()];
        let find = |id| inputs.iter().enumerate().find_map(|(place, input)| Some((place, input.column(id)?)));
        for clause in clauses.iter().filter(|clause| self.rules.joint && clause.is_ranking()) {
            let Predicate::Columns(left, op, right) = clause.predicate else { continue };
            let Some((left, right)) = find(left).zip(find(right)) else { continue };
            for (own, op, other) in [(left, op, right), (right, op.mirrored(), left)] {
                let keys = classes.iter().flatten().filter(|member| member.input == other.0);
                let values = keys.filter_map(|key| inputs[other.0].column(key.id)).map(|key| key.distinct_in(key.kept));
                let reach = self.reach(own.1, op, other.1).unwrap_or(1.0);
                let reach = rankings[own.0].map_or(reach, |known| known.reach.min(reach));
                rankings[own.0] =
                    Some(Ranking { reach, rivals: ratio(inputs[other.0].rows, values.fold(1.0, f64::max)) });
            }
        }
        rankings
    }

    fn reach(&self, own: &Column, op: Comparison, other: &Column) -> Option<f64> {
        let share = |end: &Value| (self.rules.compare)(own, op, &Column::counted([(Some(end.clone()), 1.0)]));
        other.extremes().map(|(low, high)| share(low).max(share(high)))
    }
}
