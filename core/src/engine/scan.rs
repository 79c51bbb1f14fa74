//! The profile of a table after its own filters.

use std::rc::Rc;

use super::Estimator;
use crate::data::column::{Column, ratio};
use crate::data::host::Table;
use crate::data::note::Note;
use crate::data::predicate::{Clause, ColumnId, ExprId, SourceId};
use crate::data::profile::Profile;
use crate::data::rules::Evidence;
use crate::data::summary;
use crate::data::tree::{Block, TableId};

impl Estimator<'_> {
    pub(super) fn scan(
        &self,
        source: SourceId,
        id: TableId,
        parts: &[Block],
        clauses: &[Rc<Clause>],
        need: &[ColumnId],
        least: f64,
    ) -> Profile {
        let mut profile = self.scan_by_rules(source, id, parts, clauses, need, least);
        match self.sampler.as_ref().and_then(|sampler| sampler.filtered_rows(id, clauses, &profile)) {
            Some(sampled) => {
                profile.measure(sampled);
                self.notes.answered(clauses);
            }
            None => profile.guess(),
        }
        profile
    }

    pub(super) fn scan_by_rules(
        &self,
        source: SourceId,
        id: TableId,
        parts: &[Block],
        clauses: &[Rc<Clause>],
        need: &[ColumnId],
        least: f64,
    ) -> Profile {
        let table = self.host.table(id);
        let sampled = self.sampler.as_ref().and_then(|sampler| sampler.sampled(id));
        let by_parts = self.parts_suffice(&table, parts);
        let has_evidence =
            sampled.is_some() || (self.evidence != Evidence::Synopsis && (table.missing.is_none() || by_parts));
        if has_evidence {
            self.found_evidence.set(true);
        } else if !table.hidden || self.evidence == Evidence::Synopsis {
            self.lacked_evidence.set(true);
        }
        if sampled.is_none() && !by_parts {
            table.missing.iter().for_each(|missing| self.notes.add(Note::Missing(missing.clone())));
        }

        let mut profile =
            Profile::of(source, Some(id), sampled.as_ref().map_or(table.rows, |sampled| sampled.rows_now));
        for &column in need {
            profile.set_optional(column, self.base_column(id, column));
        }
        match by_parts {
            true => self.partitioned(profile, parts, clauses, need),
            false => self.filtered(profile, &table, clauses, least),
        }
    }

    fn filtered(&self, mut profile: Profile, table: &Table, clauses: &[Rc<Clause>], least: f64) -> Profile {
        let before = profile.rows;
        self.filter(&mut profile, clauses);
        if self.rules.joint && profile.rows > 0.0 {
            let most = if table.is_key_lookup(clauses) { 1.0 } else { before };
            profile.rescale((profile.rows * self.dependence(table, clauses)).max(least).min(most).min(before));
        }
        profile
    }

    /// A column of a whole table, from the best evidence that the model uses.
    pub fn base_column(&self, table: TableId, id: ColumnId) -> Option<Column> {
        let mut column = self.host.column(table, id);
        if let Some(sampler) = &self.sampler {
            return sampler.base_column(table, id, column);
        }
        if self.evidence == Evidence::Series
            && let Some(column) = &mut column
            && let Ok(sampled) = self.host.sample(table)
            && !sampled.stale
        {
            column.series = self.host.sample_column(table, id).and_then(|stored| stored.series.clone());
        }
        column
    }

    /// The children's own statistics are the better evidence, unless only the parent has any.
    fn parts_suffice(&self, parent: &Table, parts: &[Block]) -> bool {
        let tables = || parts.iter().flat_map(|part| &part.inputs).filter_map(|input| input.table());
        let usable = |table: TableId| self.host.table(table).missing.is_none();
        !parts.is_empty() && if parent.missing.is_none() { tables().all(usable) } else { tables().any(usable) }
    }

    /// Rows come from the unpruned children. Columns come from the parent where it has statistics,
    /// since the children cannot say how many values they share.
    fn partitioned(&self, mut parent: Profile, parts: &[Block], clauses: &[Rc<Clause>], need: &[ColumnId]) -> Profile {
        let source = parent.origins[0].source;
        let merged: Vec<ColumnId> = need.iter().copied().filter(|&id| parent.column(id).is_none()).collect();
        // The children have no synopsis of their own, and nothing need be said of that.
        let catalog = Estimator::new(self.host, self.rules, Evidence::Catalog, None);
        let children: Vec<Profile> = parts.iter().map(|part| catalog.block(part, &merged)).collect();
        if self
            .sampler
            .as_ref()
            .zip(parent.origins[0].table)
            .is_none_or(|(sampler, table)| sampler.sampled(table).is_none())
        {
            catalog.notes.take().into_iter().take(3).for_each(|note| self.notes.add(note));
        }

        let in_children =
            |clause: &Rc<Clause>| parts.iter().any(|part| part.clauses.iter().any(|own| own.expr == clause.expr));
        let (applied, pending): (Vec<_>, Vec<_>) = clauses.iter().cloned().partition(in_children);
        let applied: Vec<_> =
            applied.into_iter().filter(|clause| clause.columns.iter().all(|id| !merged.contains(id))).collect();
        self.filter(&mut parent, &applied);
        let rows = children.iter().map(|child| child.rows).sum();
        parent.rescale(rows);
        let origin = &mut parent.origins[0];
        origin.rows = origin.rows.max(rows);
        origin.kept = ratio(rows, origin.rows);
        for id in merged.into_iter().filter(|id| id.source == source) {
            let columns: Vec<(&Column, f64)> =
                children.iter().filter_map(|child| Some((child.column(id)?, child.rows))).collect();
            parent.set_optional(id, (!columns.is_empty()).then(|| summary::merge(&columns, true)));
        }
        self.filter(&mut parent, &pending);
        parent
    }

    /// How many times more rows the planner's extended statistics expect than independence does.
    fn dependence(&self, table: &Table, clauses: &[Rc<Clause>]) -> f64 {
        let is_covered = |id: &ColumnId| table.dependent.iter().any(|columns| columns.contains(&id.number));
        let mut covered: Vec<&Clause> = clauses.iter().map(Rc::as_ref).collect();
        covered.retain(|clause| !clause.columns.is_empty() && clause.columns.iter().all(is_covered));
        covered.sort_by_key(|clause| &clause.columns);
        let groups: Vec<&[&Clause]> = covered.chunk_by(|a, b| a.columns == b.columns).collect();
        if groups.len() < 2 {
            return 1.0;
        }
        let share = |clauses: &[&Clause]| {
            self.host.planner_selectivity(&clauses.iter().map(|clause| clause.expr).collect::<Vec<ExprId>>())
        };
        let independent: Option<f64> = groups.into_iter().map(share).product();
        share(&covered).zip(independent).map_or(1.0, |(joint, independent)| ratio(joint, independent))
    }
}
