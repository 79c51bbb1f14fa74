//! The inner join of any number of profiles, one equivalence class at a time. Classes and their
//! members are ordered by their statistics, so the order in which a query names them changes nothing.

use std::rc::Rc;

use super::Estimator;
use crate::data::MAX_ROWS;
use crate::data::column::{Column, ratio};
use crate::data::predicate::{Clause, ColumnId, equivalence_classes};
use crate::data::profile::Profile;
use crate::formula::miss::at_least_once;
use crate::interrupt;

pub struct InnerJoin {
    pub profile: Profile,
    /// For each input, the share of its rows that reach the result.
    pub matched: Vec<f64>,
}

/// A column of an equivalence class, and the input that it comes from.
#[derive(Clone, Copy)]
pub(super) struct Member {
    pub id: ColumnId,
    pub input: usize,
}

impl Estimator<'_> {
    pub(super) fn join(&self, mut inputs: Vec<Profile>, clauses: &[Rc<Clause>], need: &[ColumnId]) -> InnerJoin {
        let input_of = |id: ColumnId| inputs.iter().position(|input| input.column(id).is_some());
        let (equalities, residual): (Vec<_>, Vec<_>) = clauses.iter().cloned().partition(|clause| {
            clause.equality().is_some_and(|(left, right)| input_of(left).is_some() && input_of(right).is_some())
        });
        let classes = ordered_classes(&inputs, &equalities);
        let input_rows: Vec<f64> = inputs.iter().map(|input| input.rows).collect();
        let mut matched = vec![1.0f64; inputs.len()];
        let rankings = self.rankings(&inputs, &classes, &residual);
        let mut correction = 1.0;
        if self.rules.joint {
            self.narrow_pinned_keys(&mut inputs, &classes);
            correction = self.composite_keys(&inputs, &classes, &mut matched);
        }

        let before = (correction > 1.0 && !need.is_empty()).then(|| (inputs.clone(), correction));

        let mut component_of: Vec<usize> = (0..inputs.len()).collect();
        let mut components: Vec<Option<Profile>> = inputs.into_iter().map(Some).collect();
        let wanted = super::with_columns(need, &residual);
        for class in &classes {
            interrupt::check();
            // It belongs to the class that joins two relations for the second time.
            let is_again = class
                .iter()
                .any(|a| class.iter().any(|b| a.input != b.input && component_of[a.input] == component_of[b.input]));
            let boost = if is_again { std::mem::replace(&mut correction, 1.0) } else { 1.0 };
            let shares = self.join_class(class, boost, &mut components, &mut component_of, &wanted);
            for (member, share) in class.iter().zip(shares) {
                matched[member.input] = matched[member.input].min(share);
            }
        }
        let mut profile = Profile::bare(1.0);
        for component in components.into_iter().flatten() {
            profile.set_rows(profile.rows * component.rows);
            profile.absorb(component);
        }

        let pairs = profile.rows;
        if let Some((inputs, correction)) = before {
            // The columns of one key do not each lose rows by chance, so as the pairs are raised, so is what is left.
            let is_in_key = |place: &usize| {
                classes.iter().filter(|class| class.iter().any(|member| member.input == *place)).count() > 1
            };
            (0..inputs.len()).filter(is_in_key).for_each(|place| profile.restore(&inputs[place], correction));
        }

        let passing = self.filter(&mut profile, &residual);
        for ((share, rows), ranking) in matched.iter_mut().zip(input_rows).zip(rankings) {
            let partners = ratio(pairs, rows);
            *share = share.min(partners);
            let each = ratio(partners, *share).max(1.0);
            *share *= ranking.map_or_else(|| at_least_once(passing, each), |ranking| ranking.any_passes(passing, each));
        }
        InnerJoin { profile, matched }
    }

    /// Merges the components that a class connects, and returns each member's matched share.
    fn join_class(
        &self,
        class: &[Member],
        boost: f64,
        components: &mut [Option<Profile>],
        component_of: &mut [usize],
        wanted: &[ColumnId],
    ) -> Vec<f64> {
        let profile_of = |member: &Member| components[component_of[member.input]].as_ref();
        let parents: Vec<Option<Column>> =
            class.iter().map(|member| self.as_parent(member, class, &profile_of)).collect();
        let columns = class
            .iter()
            .zip(&parents)
            .filter_map(|(member, parent)| parent.as_ref().or(profile_of(member)?.column(member.id)));
        let joined = (self.rules.join)(self.context(), &columns.collect::<Vec<&Column>>());

        let rows_of = |component: usize| components[component].as_ref().map_or(1.0, |profile| profile.rows);
        let mut joining: Vec<usize> = class.iter().map(|member| component_of[member.input]).collect();
        joining.sort_unstable();
        joining.dedup();
        let rows = joining
            .iter()
            .fold(joined.selectivity * boost, |rows, &component| (rows * rows_of(component)).min(MAX_ROWS));

        let mut merged = Profile::bare(rows);
        for &component in &joining {
            let Some(mut profile) = components[component].take() else { continue };
            let own =
                || class.iter().zip(&joined.matched).filter(|(member, _)| component_of[member.input] == component);
            let share = own().map(|(_, share)| *share).fold(ratio(rows, profile.rows), f64::min);
            match own().collect::<Vec<_>>()[..] {
                [(member, _)] => profile.thin(share, &[member.id.source]),
                _ => profile.thin_evenly(share),
            }
            merged.absorb(profile);
        }
        let equal: Vec<ColumnId> = class.iter().flat_map(|member| merged.equals(member.id)).collect();
        for &id in equal.iter().filter(|id| wanted.contains(id)) {
            merged.set_column(id, Column { rows, ..joined.column.clone() });
        }
        merged.classes.retain(|known| !equal.contains(&known[0]));
        merged.classes.push(equal);
        components[joining[0]] = Some(merged);
        component_of
            .iter_mut()
            .filter(|component| joining.contains(component))
            .for_each(|component| *component = joining[0]);
        joined.matched
    }

    /// A key that another member references has all of that member's values, whatever its
    /// histogram says. That holds while no filter has cut the key itself.
    fn as_parent<'p>(
        &self,
        member: &Member,
        class: &[Member],
        profile_of: &impl Fn(&Member) -> Option<&'p Profile>,
    ) -> Option<Column> {
        let table_of = |member: &Member| Some((profile_of(member)?.origin(member.id.source)?.table?, member.id.number));
        let profile = profile_of(member).filter(|_| self.rules.joint)?;
        let (key, column) = (table_of(member)?, profile.column(member.id)?);
        let is_whole = column.rows >= profile.origin(member.id.source)?.rows;
        let is_referenced = class.iter().filter_map(table_of).any(|other| self.host.references(other, key));
        (is_whole && is_referenced).then(|| Column { kept: column.kept, ..Column::uniform(column.rows, column.rows) })
    }
}

fn ordered_classes(inputs: &[Profile], equalities: &[Rc<Clause>]) -> Vec<Vec<Member>> {
    let size = |member: &Member| {
        let input = &inputs[member.input];
        input
            .column(member.id)
            .map_or((0.0, 0.0), |column| (column.values.len() as f64 + column.tail.values, input.rows))
    };
    let mut classes: Vec<Vec<Member>> = Vec::new();
    for ids in equivalence_classes(equalities.iter().filter_map(|clause| clause.equality())) {
        let mut members: Vec<Member> = Vec::new();
        for id in ids {
            let Some(input) = inputs.iter().position(|input| input.column(id).is_some()) else { continue };
            // Columns that an earlier join made equal count once.
            if !inputs[input].equals(id).iter().any(|equal| members.iter().any(|member| member.id == *equal)) {
                members.push(Member { id, input });
            }
        }
        members.sort_by(|a, b| size(a).partial_cmp(&size(b)).unwrap_or(std::cmp::Ordering::Equal));
        classes.push(members);
    }
    classes.retain(|members| members.len() > 1);
    classes.sort_by(|a, b| a.iter().map(size).partial_cmp(b.iter().map(size)).unwrap_or(std::cmp::Ordering::Equal));
    classes
}
