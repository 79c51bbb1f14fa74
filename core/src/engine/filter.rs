//! Selections on a profile. The clauses on each column are taken together and pin that column; all
//! the others are thinned.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::{CATALOG_SPREAD, Estimator};
use crate::data::note::{Note, Unknown};
use crate::data::predicate::{Clause, ColumnId, Predicate, SourceId};
use crate::data::profile::Profile;
use crate::data::rules::{Selected, Selection};
use crate::interrupt;

/// A condition that the planner expects to keep every row may still keep none.
pub(super) const MOSTLY: f64 = 0.999;

impl Estimator<'_> {
    /// Returns the share of the rows that pass.
    pub(super) fn filter(&self, profile: &mut Profile, clauses: &[Rc<Clause>]) -> f64 {
        let mut by_column: BTreeMap<ColumnId, Vec<Predicate>> = BTreeMap::new();
        let mut others = Vec::new();
        for clause in clauses {
            match clause.predicate.only_column().filter(|&id| profile.column(id).is_some()) {
                Some(id) => by_column.entry(id).or_default().push(clause.predicate.clone()),
                None => others.push(clause.as_ref()),
            }
        }
        profile.pins.extend(clauses.iter().filter_map(|clause| clause.pin()));
        let mut total = 1.0;
        for (id, parts) in by_column {
            interrupt::check();
            let Some(Selected { share, column }) = self.select(profile, id, &conjunction(parts)) else { continue };
            profile.thin(share, &[id.source]);
            profile.set_column(id, column);
            total *= share;
        }
        let (known, unknown): (Vec<&Clause>, Vec<&Clause>) =
            others.into_iter().partition(|clause| is_profiled(profile, clause));
        for clause in known {
            let share = self.share(profile, &clause.predicate, clause).clamp(0.0, 1.0);
            if !clause.predicate.is_decided() {
                profile.footing.blind_share *= share.min(MOSTLY);
            }
            profile.thin(share, &clause.columns.iter().map(|id| id.source).collect::<Vec<SourceId>>());
            total *= share;
        }
        if !unknown.is_empty() {
            let share = self.planned(profile, &unknown);
            profile.thin(share, &[]);
            profile.footing.blind_share *= share.min(MOSTLY);
            total *= share;
        }
        if !clauses.is_empty() {
            (profile.low, profile.high) = (profile.low / CATALOG_SPREAD, profile.high * CATALOG_SPREAD);
            profile.guess();
        }
        total
    }

    fn select(&self, profile: &Profile, id: ColumnId, predicate: &Predicate) -> Option<Selected> {
        Some((self.rules.select)(&Selection { context: self.context(), id, column: profile.column(id)?, predicate }))
    }

    /// A condition on several columns, which are taken to be independent.
    fn share(&self, profile: &Profile, predicate: &Predicate, clause: &Clause) -> f64 {
        interrupt::check();
        if let Some(selected) = predicate.only_column().and_then(|id| self.select(profile, id, predicate)) {
            return selected.share;
        }
        let shares = |parts: &[Predicate], merge: fn(Vec<Predicate>) -> Predicate| {
            merged_by_column(parts, merge).iter().map(|part| self.share(profile, part, clause)).collect::<Vec<f64>>()
        };
        match predicate {
            Predicate::And(parts) => shares(parts, conjunction).into_iter().product(),
            Predicate::Or(parts) => {
                1.0 - shares(parts, Predicate::Or).into_iter().map(|share| 1.0 - share).product::<f64>()
            }
            Predicate::Constant(holds) => f64::from(*holds),
            Predicate::Columns(left, op, right) => match profile.column(*left).zip(profile.column(*right)) {
                Some((left, right)) => (self.rules.compare)(left, *op, right),
                None => clause.planner_share,
            },
            Predicate::Opaque(expr, _) => self.context().planner_share(*expr).unwrap_or(clause.planner_share),
            Predicate::Column(..) => clause.planner_share,
        }
    }

    /// The planner's figure for clauses on columns that have no profile.
    fn planned(&self, profile: &Profile, clauses: &[&Clause]) -> f64 {
        let is_explained = |id: &ColumnId| {
            profile
                .origin(id.source)
                .and_then(|origin| origin.table)
                .is_some_and(|table| self.host.table(table).missing.is_some())
        };
        for clause in clauses.iter().filter(|clause| !clause.columns.iter().any(is_explained)) {
            self.notes.add(Note::PlannerFigure(Unknown::Condition(clause.expr)));
        }
        let exprs: Vec<_> = clauses.iter().map(|clause| clause.expr).collect();
        let from_plan = || clauses.iter().map(|clause| clause.planner_share).product();
        self.host.planner_selectivity(&exprs).unwrap_or_else(from_plan).clamp(0.0, 1.0)
    }
}

pub(super) fn is_profiled(profile: &Profile, clause: &Clause) -> bool {
    clause.predicate.leaves().into_iter().all(|leaf| match leaf {
        Predicate::Column(id, _) => profile.column(*id).is_some(),
        Predicate::Columns(left, _, right) => profile.column(*left).is_some() && profile.column(*right).is_some(),
        _ => true,
    })
}

fn conjunction(mut parts: Vec<Predicate>) -> Predicate {
    if parts.len() == 1 { parts.remove(0) } else { Predicate::And(parts) }
}

/// Brings together the parts that test the same column, since those are not independent.
fn merged_by_column(parts: &[Predicate], merge: fn(Vec<Predicate>) -> Predicate) -> Vec<Predicate> {
    let mut by_column: BTreeMap<ColumnId, Vec<Predicate>> = BTreeMap::new();
    let mut merged = Vec::new();
    for part in parts {
        match part.only_column() {
            Some(id) => by_column.entry(id).or_default().push(part.clone()),
            None => merged.push(part.clone()),
        }
    }
    merged.extend(by_column.into_values().map(merge));
    merged
}
