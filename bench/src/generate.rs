//! Draws queries of every kind over a schema's joins, with constants from real rows.

use anyhow::Result;
use fastrand::Rng;

use crate::database::{Database, literal};
use crate::workload::Query;

const KINDS: [&str; 7] = ["filter", "join", "distinct", "join_distinct", "semi", "anti", "outer"];
const QUERIES_OF_A_KIND: usize = 40;
const ROWS_TO_DRAW_FROM: usize = 200;

struct Table {
    name: String,
    alias: String,
    /// Each with whether it is a number or a time.
    columns: Vec<(String, bool)>,
    rows: Vec<Vec<Option<String>>>,
}

struct Generator {
    tables: Vec<Table>,
    edges: Vec<([usize; 2], String)>,
    random: Rng,
}

/// Uses the joins that are written as `SELECT * FROM a x JOIN b y ON condition`.
pub fn queries(database: &mut Database, joins: &[String]) -> Result<Vec<Query>> {
    let mut generator = Generator { tables: Vec::new(), edges: Vec::new(), random: Rng::with_seed(1) };
    for join in joins {
        let words: Vec<&str> = join.split_whitespace().collect();
        if let ["SELECT", "*", "FROM", left, left_alias, "JOIN", right, right_alias, "ON", ref on @ ..] = words[..]
            && !on.contains(&"JOIN")
        {
            let ends = [generator.table(database, left, left_alias)?, generator.table(database, right, right_alias)?];
            generator.edges.push((ends, on.join(" ")));
        }
    }
    let mut queries = Vec::new();
    database.run("SET statement_timeout = '20 s'")?;
    for kind in KINDS.into_iter().filter(|_| !joins.is_empty()) {
        let drawn = (0..20 * QUERIES_OF_A_KIND).filter_map(|_| {
            let sql = generator.query(kind)?;
            let actual = database
                .number(&format!("SELECT count(*) FROM ({sql}) q"))
                .ok()
                .flatten()
                .filter(|&actual| actual > 0.0)?;
            Some(Query { kind: kind.to_owned(), actual, sql })
        });
        queries.extend(drawn.take(QUERIES_OF_A_KIND));
    }
    database.run("RESET statement_timeout")?;
    Ok(queries)
}

impl Generator {
    fn table(&mut self, database: &mut Database, name: &str, alias: &str) -> Result<usize> {
        if let Some(known) = self.tables.iter().position(|table| table.alias == alias) {
            return Ok(known);
        }
        let sql = format!(
            "SELECT quote_ident(attname), typcategory IN ('N', 'D') FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
             WHERE attrelid = {}::regclass AND attnum > 0 AND typcategory IN ('N', 'D', 'S', 'B', 'E') ORDER BY attnum",
            literal(name)
        );
        let columns: Vec<(String, bool)> =
            database.client.query(&sql, &[])?.iter().map(|row| (row.get(0), row.get(1))).collect();
        let cells = columns.iter().map(|column| format!("{}::text", column.0)).collect::<Vec<_>>().join(", ");
        let sql = format!("SELECT ARRAY[{cells}] FROM {name} ORDER BY md5(ctid::text) LIMIT {ROWS_TO_DRAW_FROM}");
        let rows = database.client.query(&sql, &[])?.iter().map(|row| row.get(0)).collect();
        self.tables.push(Table { name: name.to_owned(), alias: alias.to_owned(), columns, rows });
        Ok(self.tables.len() - 1)
    }

    fn column(&mut self, table: usize) -> (usize, String) {
        let table = &self.tables[table];
        let place = self.random.usize(..table.columns.len());
        (place, format!("{}.{}", table.alias, table.columns[place].0))
    }

    /// A condition that the table's row of this number passes.
    fn condition(&mut self, table: usize, row: usize) -> Option<String> {
        let (place, column) = self.column(table);
        let Table { columns, rows, .. } = &self.tables[table];
        let Some(own) = rows.get(row % rows.len().max(1))?[place].as_deref() else {
            return Some(format!("{column} IS NULL"));
        };
        let (value, other) =
            (literal(own), literal(rows[self.random.usize(..rows.len())][place].as_deref().unwrap_or(own)));
        Some(match (self.random.usize(..10), columns[place].1) {
            (0..=2, _) | (5..=7, false) => format!("{column} = {value}"),
            (3, _) => format!("{column} IN ({value}, {other})"),
            (4, _) => format!("({column} = {value} OR {})", self.condition(table, row + 1)?),
            (5 | 6, true) => format!("{column} <= {value}"),
            (7 | 8, true) => format!("{column} >= {value}"),
            (_, true) => format!("{column} BETWEEN SYMMETRIC {value} AND {other}"),
            (_, false) => {
                format!("{column}::text LIKE {}", literal(&format!("{}%", own.chars().take(2).collect::<String>())))
            }
        })
    }

    fn conditions(&mut self, tables: &[usize], least: usize, most: usize) -> Option<String> {
        let row = self.random.usize(..ROWS_TO_DRAW_FROM);
        let count = self.random.usize(least..=most);
        let mut condition = |_| {
            let table = tables[self.random.usize(..tables.len())];
            self.condition(table, row)
        };
        let parts: Vec<String> = (0..count).map(&mut condition).collect::<Option<_>>()?;
        Some(if parts.is_empty() { "true".to_owned() } else { parts.join(" AND ") })
    }

    fn named(&self, table: usize) -> String {
        format!("{} {}", self.tables[table].name, self.tables[table].alias)
    }

    /// A join that leads from the tables to one more.
    fn step(&mut self, tables: &[usize]) -> Option<(usize, String)> {
        let open: Vec<_> =
            self.edges.iter().filter(|(ends, _)| tables.contains(&ends[0]) != tables.contains(&ends[1])).collect();
        let (ends, on) = self.random.choice(open)?;
        Some((ends[usize::from(tables.contains(&ends[0]))], on.clone()))
    }

    fn query(&mut self, kind: &str) -> Option<String> {
        let mut tables = vec![self.random.choice(0..self.tables.len())?];
        let mut from = self.named(tables[0]);
        for _ in 0..if kind.starts_with("join") { self.random.usize(1..=3) } else { 0 } {
            let (next, on) = self.step(&tables)?;
            from += &format!(" JOIN {} ON {on}", self.named(next));
            tables.push(next);
        }
        if ["semi", "anti", "outer"].contains(&kind) {
            let (other, on) = self.step(&tables)?;
            let (own, inner, other) =
                (self.conditions(&tables, 0, 1)?, self.conditions(&[other], 0, 2)?, self.named(other));
            return Some(match kind {
                "outer" => format!("SELECT * FROM {from} LEFT JOIN {other} ON {on} AND {inner} WHERE {own}"),
                _ => format!(
                    "SELECT * FROM {from} WHERE {own} AND {}EXISTS (SELECT FROM {other} WHERE {on} AND {inner})",
                    if kind == "anti" { "NOT " } else { "" }
                ),
            });
        }
        if !kind.ends_with("distinct") {
            return Some(format!("SELECT * FROM {from} WHERE {}", self.conditions(&tables, 1, 3)?));
        }
        let count = self.random.usize(1..=2);
        let mut key = |_| {
            let table = tables[self.random.usize(..tables.len())];
            self.column(table).1
        };
        let keys: Vec<String> = (0..count).map(&mut key).collect();
        Some(format!("SELECT DISTINCT {} FROM {from} WHERE {}", keys.join(", "), self.conditions(&tables, 0, 2)?))
    }
}
