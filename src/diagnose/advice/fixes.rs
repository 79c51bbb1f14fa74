//! Writes the statements that mend an estimate, and none that would fail or do harm.

use super::Advisor;
use super::subject::Subject;
use crate::pg::expr::{Expr, Shape};

use crate::pg::text::{quote_identifier, quote_literal};
use crate::pg::{Oid, datum, default_statistics_target, execute, scope, statistics};
use cardest_core::data::predicate::Comparison;
use cardest_core::data::value::mix;

const MAX_NAME_BYTES: usize = 63;

/// Of extended statistics.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Mcv,
    Distinct,
    Dependencies,
    /// On a single expression.
    Expression,
}

impl Kind {
    /// As in `pg_statistic_ext.stxkind`.
    pub fn code(self) -> char {
        match self {
            Self::Mcv => 'm',
            Self::Distinct => 'd',
            Self::Dependencies => 'f',
            Self::Expression => 'e',
        }
    }

    fn keyword(self) -> Option<&'static str> {
        match self {
            Self::Mcv => Some("mcv"),
            Self::Distinct => Some("ndistinct"),
            Self::Dependencies => Some("dependencies"),
            Self::Expression => None,
        }
    }
}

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
    /// Not even a superuser may change a system catalog's statistics.
    fn is_mendable(&self) -> bool {
        !["pg_catalog", "pg_toast"].contains(&self.table.relation.schema().as_str())
    }

    pub fn analyze(&self) -> Option<String> {
        self.is_mendable().then(|| format!("ANALYZE {};", self.table.relation.qualified_name()))
    }

    pub fn alter_column(&self, column: Expr, change: &str) -> Option<String> {
        let (table, name) = (self.table.relation.qualified_name(), self.sql(column));
        column.column().filter(|id| id.number > 0)?;
        Some(format!("ALTER TABLE {table} ALTER COLUMN {name} {change}; {}", self.analyze()?))
    }

    pub fn has_index_on(&self, column: Expr) -> bool {
        let first = column.column().map(|id| id.number as i16);
        let indexes = self.table.relation.indexes();
        indexes.iter().any(|index| index.is_valid && !index.is_partial && index.columns.first().copied() == first)
    }

    /// An index that leads straight to the rows that pass `filters`, in the order of the index that is walked now.
    pub fn index_fix(&self, filters: &[Expr], walked: Option<Oid>) -> Option<String> {
        let is_column = |expr: Expr| expr.column().is_some_and(|id| id.number > 0);
        let bare = |expr: Expr| if let Shape::Relabel(inner) = expr.shape() { inner } else { expr };
        let (mut keys, mut flags) = (Vec::new(), Vec::new());
        for &filter in filters {
            match filter.shape() {
                Shape::Operator(test) if datum::comparison(test.id, test.left.type_id()) == Some(Comparison::Equal) => {
                    let sides = [(bare(test.left), test.right), (bare(test.right), test.left)];
                    let (key, _) = sides.into_iter().find(|(key, value)| is_column(*key) && value.vars().is_empty())?;
                    keys.push(self.sql(Some(key).filter(|key| key.kind().is_ordered())?));
                }
                Shape::Not(operand) | Shape::NullTest { operand, .. } if is_column(operand) => flags.push(filter),
                Shape::Var { .. } => flags.push(filter),
                _ => return None,
            }
        }
        for column in walked.map_or(Some(Vec::new()), ordering_of)? {
            keys.extend((!keys.contains(&column)).then_some(column));
        }
        let relation = &self.table.relation;
        let is_indexable = self.is_mendable() && relation.blocks().is_some() && !keys.is_empty();
        let partial = if flags.is_empty() { String::new() } else { format!(" WHERE {}", self.conjunction(&flags)) };
        is_indexable.then(|| format!("CREATE INDEX ON {} ({}){partial};", relation.qualified_name(), keys.join(", ")))
    }

    /// The transaction that wrote the statistics of one of the table's own columns.
    pub fn analysed_by(&self, number: i32) -> Option<u32> {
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
    /// Nothing if that has been done already.
    fn statistics_sql(&self, keys: &[Expr], kind: Kind, target: f64) -> Option<String> {
        let written: Vec<String> = keys.iter().map(|&key| self.sql(key)).collect();
        let is_same = |object: &Existing| {
            object.kinds.contains(kind.code())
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
                let kind = kind.keyword().map(|word| format!(" ({word})")).unwrap_or_default();
                let raised = if target > default_statistics_target() { raise(&name) } else { String::new() };
                format!("CREATE STATISTICS IF NOT EXISTS {name}{kind} ON {on} FROM {table}; {raised}")
            }
        };
        Some(change + &self.analyze()?)
    }

    /// Readable where it can be, and with a hash where two sets of keys could otherwise share it.
    fn statistics_name(&self, keys: &[String], kind: Kind) -> String {
        let relation = &self.table.relation;
        let words = keys
            .iter()
            .flat_map(|key| key.split(|letter: char| !letter.is_alphanumeric() && letter != '_'))
            .filter(|word| !word.is_empty());
        let mut name = format!(
            "{}_{}_{}",
            relation.name(),
            words.collect::<Vec<_>>().join("_"),
            kind.keyword().unwrap_or("stats")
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

impl Advisor<'_> {
    pub(super) fn statistics_fix(&self, subject: &Subject, keys: &[Expr], kind: Kind, target: f64) -> Option<String> {
        let is_sound = subject.is_mendable() && keys.iter().all(|&key| self.can_have_statistics(subject, key));
        is_sound.then(|| subject.statistics_sql(keys, kind, target))?
    }

    /// ANALYZE computes an expression on rows that the query's other conditions keep from it. One that fails on any of
    /// them would fail every later ANALYZE of the table, so it must be seen to work on all.
    fn can_have_statistics(&self, subject: &Subject, key: Expr) -> bool {
        let works = || {
            let sql =
                format!("SELECT pg_catalog.count({})::float8 FROM {}", subject.sql(key), subject.table.sql_name());
            self.measurer.number(&sql).is_some()
        };
        key.columns().iter().all(|id| id.number > 0)
            && key.is_storable()
            && key.kind().is_ordered()
            && (key.column().is_some() || works())
    }
}

/// Tells the planner how many rows a function returns, unless it is built in or works that out itself.
pub fn function_rows_fix(function: Oid, rows: f64) -> Option<String> {
    let sql = format!(
        "SELECT oid::regprocedure::text FROM pg_proc
         WHERE oid = {} AND proretset AND prosupport = 0 AND pronamespace <> 'pg_catalog'::regnamespace",
        function.to_u32()
    );
    let name = scope::with_safe_path(|| execute::collect(&sql, |row| row.text(0))).pop()?;
    Some(format!("ALTER FUNCTION {name} ROWS {:.0};", rows.max(1.0)))
}

/// The key columns of a whole B-tree, as CREATE INDEX writes them.
fn ordering_of(index: Oid) -> Option<Vec<String>> {
    let sql = format!(
        "SELECT pg_get_indexdef(indexrelid, k, false)
             || CASE WHEN pg_index_column_has_property(indexrelid, k, 'desc') THEN ' DESC' ELSE '' END
             || CASE pg_index_column_has_property(indexrelid, k, 'nulls_first')
                WHEN pg_index_column_has_property(indexrelid, k, 'desc') THEN '' WHEN true THEN ' NULLS FIRST' ELSE ' NULLS LAST' END
         FROM pg_index, generate_series(1, indnkeyatts) k
         WHERE indexrelid = {} AND indpred IS NULL AND pg_index_column_has_property(indexrelid, k, 'orderable') ORDER BY k",
        index.to_u32()
    );
    Some(scope::with_safe_path(|| execute::collect(&sql, |row| row.text(0)))).filter(|columns| !columns.is_empty())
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
