//! Semi, anti and outer joins. All of them come from one inner join and the share of each side's
//! rows that it matches, so that their sizes always agree with one another.

use std::rc::Rc;

use super::filter::MOSTLY;
use super::operator::LATERAL;
use super::{Estimator, localized, numbered, with_columns};
use crate::data::column::{Column, ratio};
use crate::data::note::{Note, Unknown};
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::profile::Profile;
use crate::data::tree::{Block, Output, OutputColumn, Side, SideKind};

/// Profiles cannot show that every row has a partner.
const LEAST_UNMATCHED: f64 = 1e-9;

/// The inner join of two profiles, and the share of each one's rows that it matches.
pub(super) struct Matching {
    pub joined: Profile,
    pub left: f64,
    pub right: f64,
}

impl Estimator<'_> {
    pub(super) fn sides(&self, mut profile: Profile, block: &Block, need: &[ColumnId]) -> Profile {
        let mut waiting: Vec<(&Side, Profile)> =
            block.sides.iter().map(|side| (side.as_ref(), self.block(&side.block, need))).collect();
        waiting.sort_by(|a, b| a.0.kind.cmp(&b.0.kind).then(a.1.rows.total_cmp(&b.1.rows)));
        while !waiting.is_empty() {
            let is_ready = |(side, own): &(&Side, Profile)| {
                let is_absent = |id: &ColumnId| {
                    own.origin(id.source).is_none() && waiting.iter().any(|other| other.1.origin(id.source).is_some())
                };
                !side.on.iter().flat_map(|clause| &clause.columns).any(is_absent)
            };
            let (side, inner) = waiting.remove(waiting.iter().position(is_ready).unwrap_or(0));
            profile = self.side(profile, side, inner, need);
        }
        profile
    }

    fn side(&self, mut profile: Profile, side: &Side, inner: Profile, need: &[ColumnId]) -> Profile {
        let keys: Vec<ColumnId> =
            side.on.iter().filter_map(|clause| clause.equality()).flat_map(<[ColumnId; 2]>::from).collect();
        let (own_keys, inner_keys): (Vec<ColumnId>, Vec<ColumnId>) =
            keys.iter().partition(|id| profile.origin(id.source).is_some());
        let deciding: Vec<SourceId> = own_keys.iter().map(|id| id.source).collect();
        let is_unprofiled = |of: &Profile, id: &ColumnId| of.origin(id.source).is_some() && of.column(*id).is_none();
        // Rows for each outer row do not say how many outer rows have any.
        if side.kind != SideKind::Left && side.block.has_lateral() {
            self.notes.add(Note::PlannerFigure(Unknown::Operator(LATERAL)));
            profile.thin(side.planner_factor, &[]);
            profile.footing.blind_share *= side.planner_factor.min(MOSTLY);
            profile.guess();
            return profile;
        }
        if keys.iter().any(|id| is_unprofiled(&profile, id) || is_unprofiled(&inner, id)) {
            profile.rescale(profile.rows * side.planner_factor);
            profile.origins.extend(inner.origins);
            return self.left_to_planner(profile, Unknown::JoinColumn);
        }
        let Matching { mut joined, left: matched, .. } = self.matching(&profile, &inner, &side.on, need);
        profile.guess();
        profile.footing.is_bounded &= side.kind != SideKind::Left || inner.footing.is_bounded;
        let before = profile.rows;
        match side.kind {
            SideKind::Semi => {
                profile.thin(matched, &deciding);
                for id in own_keys {
                    profile.set_optional(
                        id,
                        joined.column(id).map(|column| Column { rows: profile.rows, ..column.clone() }),
                    );
                }
            }
            SideKind::Anti => profile.thin(1.0 - matched, &deciding),
            SideKind::NotIn => {
                let (nulls, inner_null) = match (&own_keys[..], &inner_keys[..]) {
                    ([own], [other]) => (
                        profile.column(*own).map_or(0.0, |column| column.null_share * inner.rows.min(1.0)),
                        inner.column(*other).map_or(0.0, |column| column.null_in(column.kept)),
                    ),
                    _ => (0.0, 0.0),
                };
                profile.thin((1.0 - matched - nulls).max(0.0) * (1.0 - inner_null), &deciding);
            }
            SideKind::Left => {
                let unmatched = profile.rows * (1.0 - matched);
                let rows = (joined.rows + unmatched).max(profile.rows);
                joined.columns.retain(|(id, _)| inner.origin(id.source).is_some());
                joined.origins.retain(|origin| inner.origin(origin.source).is_some());
                joined.columns.iter_mut().for_each(|(_, column)| column.pad_with_nulls(ratio(unmatched, rows)));
                joined.classes = inner.classes;
                profile.absorb(joined);
                profile.set_rows(rows);
            }
        }
        // What is left of a difference of two estimates can be anything up to the first.
        if matches!(side.kind, SideKind::Anti | SideKind::NotIn) {
            profile.footing.blind_share *= ratio(profile.rows, before).clamp(LEAST_UNMATCHED, MOSTLY);
            profile.set_rows(profile.rows.max(if self.sampler.is_some() { before * LEAST_UNMATCHED } else { 0.0 }));
        }
        profile
    }

    pub(super) fn matching(&self, left: &Profile, right: &Profile, on: &[Rc<Clause>], need: &[ColumnId]) -> Matching {
        let mut sides = [left.clone(), right.clone()];
        let sources = |profile: &Profile| profile.origins.iter().map(|origin| origin.source).collect::<Vec<SourceId>>();
        let both = [sources(left), sources(right)].concat();
        let mut on: Vec<Rc<Clause>> = on.iter().map(|clause| localized(clause, &both)).collect();
        let passing = sides.each_mut().map(|side| {
            let own = sources(side);
            let gates: Vec<_> = on.extract_if(.., |clause| clause.is_within(&own)).collect();
            self.filter(side, &gates)
        });
        let inner = self.join(sides.into(), &on, &with_columns(need, &on));
        Matching { joined: inner.profile, left: passing[0] * inner.matched[0], right: passing[1] * inner.matched[1] }
    }

    /// Its columns are those of the left side, then those of the right.
    pub(super) fn full_join(
        &self,
        source: SourceId,
        sides: [&Output; 2],
        on: &[Rc<Clause>],
        planner_rows: f64,
        need: &[ColumnId],
    ) -> Profile {
        let columns = [&sides[0].columns[..], &sides[1].columns[..]].concat();
        let below = |id: ColumnId| {
            numbered(&columns, id)
                .filter(|column| matches!(column, OutputColumn::Column(_)))
                .map(|column| column.uses()[0])
        };
        let wanted = with_columns(&need.iter().filter_map(|&id| below(id)).collect::<Vec<_>>(), on);
        let [left, right] = sides.map(|side| self.relation(&side.block, &wanted).profile);
        let is_profiled = |id: &ColumnId| left.column(*id).or(right.column(*id)).is_some();
        if !on.iter().filter(|clause| clause.equality().is_some()).flat_map(|clause| &clause.columns).all(is_profiled) {
            return self.left_to_planner(Profile::of(source, None, planner_rows), Unknown::JoinColumn);
        }
        // A left join and the right side's anti join, each as good as the model can make it.
        let with_side = |kind, own: &Output, other: &Output| {
            self.relation(&own.block.clone().attach(kind, other.block.clone(), on.to_vec(), 1.0), &[]).profile
        };
        let (kept, added) =
            (with_side(SideKind::Left, sides[0], sides[1]), with_side(SideKind::Anti, sides[1], sides[0]));
        let total = Profile::sum(&[kept, added]);
        let rows = total.rows.max(right.rows);
        let mut profile =
            Profile { low: total.low, high: total.high, footing: total.footing, ..Profile::of(source, None, rows) };
        if !need.is_empty() {
            let matching = self.matching(&left, &right, on, &[]);
            let lone = [left.rows * (1.0 - matching.left), right.rows * (1.0 - matching.right)];
            for (id, column) in need.iter().filter_map(|&id| Some((id, below(id)?))) {
                let found = left
                    .column(column)
                    .map(|found| (found, lone[1]))
                    .or(right.column(column).map(|found| (found, lone[0])));
                if let Some((found, padded)) = found {
                    let mut column = found.clone();
                    column.pad_with_nulls(ratio(padded, rows).min(1.0));
                    profile.set_column(id, column);
                }
            }
        }
        profile
    }
}
