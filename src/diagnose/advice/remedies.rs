//! The causes that scans, joins and groupings share, and the statements that mend them.

use super::fixes::Kind;
use super::spectrum::{Spectrum, TARGETS};
use super::subject::Subject;
use super::{Advisor, Cause, Finding, Miss};
use crate::pg::expr::Expr;
use cardest_core::q_error;

/// A fix is chosen to bring the estimate this close, which leaves room for ANALYZE's own sampling.
pub const CLOSE_ENOUGH: f64 = 1.3;
/// The target to suggest when there was no time to measure a better one.
pub const UNMEASURED_TARGET: f64 = 1000.0;
pub const MAX_STATISTICS_COLUMNS: usize = 8;
/// `reltuples` is itself an estimate, good to about this.
const ROW_COUNT_NOISE: f64 = 0.02;
impl Advisor<'_> {
    /// `exprs` are what the estimate rests on; with none, only the table's size.
    pub(super) fn no_statistics(
        &self,
        subject: &Subject,
        exprs: &[Expr],
        miss: Option<Miss>,
        unit: &str,
    ) -> Option<Finding> {
        let table = &subject.table;
        let unanalysed = exprs
            .iter()
            .flat_map(|expr| expr.vars())
            .find(|var| var.column().is_some_and(|id| id.number > 0 && subject.analysed_by(id.number).is_none()));
        let name = subject.name();
        let (what, fix) = match unanalysed {
            _ if (1..=table.relation.width()).all(|number| subject.analysed_by(number.into()).is_none()) => {
                // ANALYZE leaves an empty table without statistics.
                if table.relation.recorded_rows() == 0.0
                    && (table.rows == 0.0 || miss.is_some_and(|miss| miss.truth == 0.0))
                {
                    return None;
                }
                let why = match table.relation.schema().as_str() {
                    "pg_temp" => ", and autovacuum never analyses a temporary table",
                    _ if table.relation.is_partitioned() => ", and autovacuum never analyses a partitioned table",
                    _ => "",
                };
                (format!("{name} has no statistics{why}"), subject.analyze())
            }
            Some(column) if subject.column_target(column) == 0.0 => (
                format!("{name}.{} has its statistics turned off", subject.sql(column)),
                subject.alter_column(column, "SET STATISTICS -1"),
            ),
            Some(column) => (format!("{name}.{} has no statistics", subject.sql(column)), subject.analyze()),
            None => return None,
        };
        let detail = miss.map_or_else(
            || format!("The planner is guessing: {what}."),
            |miss| format!("{}: {what}.", miss.in_words(unit)),
        );
        Some(Finding { cause: Cause::NoStatistics, detail, fix })
    }

    /// How many of the rows that pass `conditions` were written after the last ANALYZE.
    fn newer_rows(&self, subject: &Subject, conditions: &[Expr]) -> f64 {
        let Some(analysed) = (1..=subject.table.relation.width()).find_map(|number| subject.analysed_by(number.into()))
        else {
            return 0.0;
        };
        let is_newer = format!("pg_catalog.age(xmin) BETWEEN 0 AND pg_catalog.age('{analysed}'::xid) - 1");
        self.measurer.count(&format!("{} AND {is_newer}", subject.filtered(conditions))).unwrap_or(0.0)
    }

    /// The rows that came, went or changed since the last ANALYZE, if they are enough to explain a gap
    /// of this many. Where rows are missing from the estimate, `conditions` say which.
    pub(super) fn changed_rows(&self, subject: &Subject, conditions: &[Expr], gap: f64) -> Option<f64> {
        let recorded = subject.table.relation.recorded_rows();
        let is_recorded = recorded >= 0.0 && (subject.table.relation.is_partitioned() || !subject.table.with_children);
        let rows = self.measurer.count(&subject.filtered(&[])).unwrap_or(subject.table.rows);
        let growth =
            Some(rows - recorded).filter(|growth| is_recorded && growth.abs() > ROW_COUNT_NOISE * rows).unwrap_or(0.0);
        let newer = self.newer_rows(subject, &[]);
        let changed = (newer - growth.min(0.0)).max(growth);
        let telling =
            if newer > 0.0 && !conditions.is_empty() { self.newer_rows(subject, conditions) } else { changed };
        (telling >= gap / 2.0 && changed > 0.0).then_some(changed)
    }

    pub(super) fn stale(&self, subject: &Subject, changed: Option<f64>, miss: Miss, unit: &str) -> Finding {
        let what = changed.map_or_else(|| "the rows".to_owned(), |changed| format!("{changed:.0} rows"));
        let detail = format!(
            "{}: {what} of {} have changed since its last ANALYZE. Set autovacuum_analyze_scale_factor to 0.02 on it, with autovacuum on, to keep up.",
            miss.in_words(unit),
            subject.name()
        );
        Finding { cause: Cause::StaleStatistics, detail, fix: subject.analyze() }
    }

    /// Why the planner's count of a column's or an expression's values is wrong. `lead` opens the detail.
    pub(super) fn wrong_count(&self, subject: &Subject, key: Expr, values: Miss, miss: Miss, unit: &str) -> Finding {
        let (lead, name) = (miss.in_words(unit), subject.sql(key));
        let counts = format!("{:.0} distinct values, where there are {:.0}", values.planned, values.truth);
        if key.column().is_none() {
            let fix = self
                .counting_target(subject, &[key])
                .and_then(|target| self.statistics_fix(subject, &[key], Kind::Expression, target));
            return Finding {
                cause: Cause::Expression,
                detail: format!("{lead}: it takes the expression {name} to have {counts}."),
                fix,
            };
        }
        if let Some(changed) =
            self.changed_rows(subject, &[], (values.truth - values.planned).abs().max(0.1 * subject.table.rows))
        {
            return self.stale(subject, Some(changed), miss, unit);
        }
        // As ANALYZE does, give a count that is large for the table as a share, so that it grows with it.
        let rows = self.measurer.rows(&subject.filtered(&[])).unwrap_or(subject.table.rows).max(values.truth);
        let value =
            if values.truth > 0.1 * rows { -(values.truth / rows * 1e4).round() / 1e4 } else { values.truth.round() };
        let option = if subject.table.with_children { "n_distinct_inherited" } else { "n_distinct" };
        let fix = subject.alter_column(key, &format!("SET ({option} = {value})"));
        Finding {
            cause: Cause::WrongDistinct,
            detail: format!("{lead}: it takes {}.{name} to have {counts}.", subject.name()),
            fix,
        }
    }

    /// The least target at which ANALYZE would count these keys' combinations about right.
    pub(super) fn counting_target(&self, subject: &Subject, keys: &[Expr]) -> Option<f64> {
        let Some(spectrum) = Spectrum::measure(&self.measurer, subject, keys, &[]) else {
            return Some(UNMEASURED_TARGET);
        };
        TARGETS.into_iter().find(|&target| q_error(spectrum.estimated_values(target), spectrum.values()) < CLOSE_ENOUGH)
    }

    /// The planner's count of some keys' combinations in the whole table, and the true one.
    pub(super) fn combinations(&self, subject: &Subject, keys: &[Expr]) -> Option<Miss> {
        Some(Miss { planned: subject.planned_groups(keys), truth: self.measurer.rows(&subject.keys(keys, true))? })
    }
}
