//! The causes that scans, joins and groupings share, and the statements that mend them.

use super::spectrum::{Spectrum, TARGETS};
use super::subject::Subject;
use super::{Advisor, Finding, Miss};
use crate::pg::expr::Expr;
use crate::pg::text::{quote_identifier, quote_literal};
use crate::pg::{default_statistics_target, execute, scope, statistics};
use cardest_core::data::value::mix;
use cardest_core::q_error;

/// A fix is chosen to bring the estimate this close, which leaves room for ANALYZE's own sampling.
pub const CLOSE_ENOUGH: f64 = 1.3;
/// The target to suggest when there was no time to measure a better one.
pub const UNMEASURED_TARGET: f64 = 1000.0;
pub const MAX_STATISTICS_COLUMNS: usize = 8;
/// `reltuples` is itself an estimate, good to about this.
const ROW_COUNT_NOISE: f64 = 0.02;
const MAX_NAME_BYTES: usize = 63;

/// An extended statistics object that is already there.
pub struct Existing {
    pub name: String,
    /// `pg_statistic_ext.stxkind`.
    pub kinds: String,
    pub target: f64,
    pub is_built: bool,
    /// Its columns and expressions, as SQL.
    pub keys: Vec<String>,
}

impl Subject {
    pub fn analyze(&self) -> String {
        format!("ANALYZE {};", self.table.relation.qualified_name())
    }

    pub fn alter_column(&self, column: Expr, change: &str) -> String {
        format!(
            "ALTER TABLE {} ALTER COLUMN {} {change}; {}",
            self.table.relation.qualified_name(),
            self.sql(column),
            self.analyze()
        )
    }

    /// The transaction that wrote the statistics of one of the table's own columns.
    fn analysed_by(&self, number: i32) -> Option<u32> {
        statistics::written_by(self.table.id(), number as i16, self.table.with_children)
    }

    pub fn column_target(&self, column: Expr) -> f64 {
        let number = column.column().map_or(0, |id| id.number);
        let sql = format!(
            "SELECT attstattarget::float8 FROM pg_attribute WHERE (attrelid, attnum) = ({}, {number})",
            self.table.id().to_u32()
        );
        scope::with_safe_path(|| execute::collect(&sql, |row| row.get(0)))
            .pop()
            .filter(|target| *target >= 0.0)
            .unwrap_or_else(default_statistics_target)
    }

    pub fn existing(&self) -> Vec<Existing> {
        let built = self.table.planner().extended(self.table.with_children);
        let sql = format!(
            "SELECT s.oid, format('%I.%I', nspname, stxname), array_to_string(stxkind, ''), stxstattarget::float8, key
             FROM pg_statistic_ext s JOIN pg_namespace n ON n.oid = stxnamespace,
             unnest(ARRAY(SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = stxrelid AND attnum = ANY (stxkeys))
                    || pg_get_statisticsobjdef_expressions(s.oid)) key
             WHERE stxrelid = {} ORDER BY 1",
            self.table.id().to_u32()
        );
        let mut objects: Vec<Existing> = Vec::new();
        let read =
            |row: &execute::Row| Some((row.get(0)?, row.text(1)?, row.text(2)?, row.get::<f64>(3), row.text(4)?));
        for (id, name, kinds, target, key) in scope::with_safe_path(|| execute::collect(&sql, read)) {
            if objects.last().is_none_or(|last| last.name != name) {
                let target = target.filter(|target| *target >= 0.0).unwrap_or_else(default_statistics_target);
                objects.push(Existing {
                    name,
                    kinds,
                    target,
                    is_built: built.iter().any(|object| object.id == id),
                    keys: Vec::new(),
                });
            }
            objects.last_mut().into_iter().for_each(|object| object.keys.push(without_brackets(&key)));
        }
        objects
    }

    /// Creates statistics of a kind on these keys, or raises the target of an object that has them.
    /// Nothing if that has been done already. `kind` is empty for a single expression.
    pub fn statistics_fix(&self, keys: &[Expr], kind: &str, target: f64) -> Option<String> {
        let code = match kind {
            "mcv" => 'm',
            "ndistinct" => 'd',
            "dependencies" => 'f',
            _ => 'e',
        };
        let written: Vec<String> = keys.iter().map(|&key| self.sql(key)).collect();
        let is_same = |object: &Existing| {
            object.kinds.contains(code)
                && object.keys.len() == keys.len()
                && written.iter().all(|key| object.keys.contains(&without_brackets(key)))
        };
        let raise = |name: &str| format!("ALTER STATISTICS {name} SET STATISTICS {target}; ");
        let change = match self.existing().into_iter().find(is_same) {
            Some(object) if object.target < target => raise(&object.name),
            Some(object) if object.is_built => return None,
            Some(_) => String::new(),
            None => {
                let (name, table) = (self.statistics_name(&written, kind), self.table.relation.qualified_name());
                let bracketed = |(key, sql): (&Expr, &String)| {
                    if key.column().is_some() || is_bracketed(sql) { sql.clone() } else { format!("({sql})") }
                };
                let on = keys.iter().zip(&written).map(bracketed).collect::<Vec<_>>().join(", ");
                let kind = if kind.is_empty() { String::new() } else { format!(" ({kind})") };
                let raised = if target > default_statistics_target() { raise(&name) } else { String::new() };
                format!("CREATE STATISTICS IF NOT EXISTS {name}{kind} ON {on} FROM {table}; {raised}")
            }
        };
        Some(change + &self.analyze())
    }

    /// Readable where it can be, and with a hash where two sets of keys could otherwise share it.
    fn statistics_name(&self, keys: &[String], kind: &str) -> String {
        let relation = &self.table.relation;
        let words = keys
            .iter()
            .flat_map(|key| key.split(|letter: char| !letter.is_alphanumeric() && letter != '_'))
            .filter(|word| !word.is_empty());
        let mut name = format!(
            "{}_{}_{}",
            relation.name(),
            words.collect::<Vec<_>>().join("_"),
            if kind.is_empty() { "stats" } else { kind }
        );
        let sql = format!("SELECT 1 FROM pg_statistic_ext WHERE stxname::text = {}", quote_literal(&name));
        let is_plain = keys.iter().all(|key| key.chars().all(|letter| letter.is_alphanumeric() || letter == '_'));
        if !is_plain
            || name.len() > MAX_NAME_BYTES
            || !scope::with_safe_path(|| execute::collect(&sql, |_| Some(()))).is_empty()
        {
            let hash = keys.join(",").bytes().chain(name.bytes()).map(u64::from).fold(0, mix);
            name.truncate(name.floor_char_boundary(MAX_NAME_BYTES - 7));
            name += &format!("_{:06x}", hash >> 40);
        }
        format!("{}.{}", quote_identifier(&relation.schema()), quote_identifier(&name))
    }
}

fn is_bracketed(sql: &str) -> bool {
    let depths = sql.chars().scan(0, |depth, letter| {
        *depth += i32::from(letter == '(') - i32::from(letter == ')');
        Some(*depth)
    });
    !sql.contains('\'') && sql.starts_with('(') && depths.filter(|&depth| depth == 0).count() == 1
}

/// PostgreSQL prints one expression with more or fewer brackets in different places.
fn without_brackets(sql: &str) -> String {
    sql.replace(['(', ')'], "")
}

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
            .find(|var| var.column().is_some_and(|id| subject.analysed_by(id.number).is_none()));
        let name = subject.name();
        let (what, fix) = match unanalysed {
            _ if (1..=table.relation.width()).all(|number| subject.analysed_by(number.into()).is_none()) => {
                // ANALYZE leaves an empty table without statistics.
                if table.relation.recorded_rows() == 0.0 && miss.is_some_and(|miss| miss.truth == 0.0) {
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
        Some(Finding { cause: "no_statistics", detail, fix: Some(fix) })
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
        Finding { cause: "stale_statistics", detail, fix: Some(subject.analyze()) }
    }

    /// Why the planner's count of a column's or an expression's values is wrong. `lead` opens the detail.
    pub(super) fn wrong_count(&self, subject: &Subject, key: Expr, values: Miss, miss: Miss, unit: &str) -> Finding {
        let (lead, name) = (miss.in_words(unit), subject.sql(key));
        let counts = format!("{:.0} distinct values, where there are {:.0}", values.planned, values.truth);
        if key.column().is_none() {
            let fix =
                self.counting_target(subject, &[key]).and_then(|target| subject.statistics_fix(&[key], "", target));
            return Finding {
                cause: "expression",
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
            cause: "wrong_distinct",
            detail: format!("{lead}: it takes {}.{name} to have {counts}.", subject.name()),
            fix: Some(fix),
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
