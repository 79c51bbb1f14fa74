//! Times, each as a ratio within one run where there is something to compare with.

use anyhow::{Context, Result};

use crate::database::{Database, literal};
use crate::figures::percentile;
use crate::report::{figure, heading, table};

const REPEATS: usize = 5;

/// The median times of two statements that take turns.
pub fn by_turns(
    mut time: impl FnMut(&str) -> Result<f64>,
    first: &str,
    second: &str,
    repeats: usize,
) -> Result<(f64, f64)> {
    let (mut firsts, mut seconds) = (Vec::new(), Vec::new());
    for _ in 0..repeats {
        firsts.push(time(first)?);
        seconds.push(time(second)?);
    }
    Ok((percentile(&firsts, 0.5), percentile(&seconds, 0.5)))
}

/// The mean milliseconds of a warm `est_rows`, and that over a plain EXPLAIN's.
pub fn estimates<'a>(
    database: &mut Database,
    queries: impl Iterator<Item = &'a str>,
    model: &str,
) -> Result<(f64, f64)> {
    let (mut explaining, mut estimating, mut count) = (0.0, 0.0, 0.0);
    for query in queries {
        let (explain, estimate) = by_turns(
            |sql| database.server_time(sql),
            &format!("EXPLAIN {query}"),
            &format!("SELECT est_rows({}, '{model}')", literal(query)),
            REPEATS,
        )?;
        (explaining, estimating, count) = (explaining + explain, estimating + estimate, count + 1.0);
    }
    Ok((estimating / count, estimating / explaining))
}

pub struct Build {
    pub ms: f64,
    analyze_ms: f64,
    bytes: f64,
    most_rows: f64,
}

pub fn analyze_sql(joins: &[String]) -> String {
    format!(
        "SELECT est_analyze(queries => ARRAY[{}]::text[])",
        joins.iter().map(|join| literal(join)).collect::<Vec<_>>().join(", ")
    )
}

/// Builds the synopses. The ANALYZE that it is compared with is rolled back.
pub fn build(database: &mut Database, joins: &[String]) -> Result<Build> {
    database.run(&analyze_sql(joins))?;
    let tables: String = database.client.query_one("SELECT string_agg(rel::text, ', ') FROM est_synopses", &[])?.get(0);
    let (analyze_ms, ms) =
        by_turns(|sql| database.time(sql), &format!("BEGIN; ANALYZE {tables}; ROLLBACK"), &analyze_sql(joins), 3)?;
    let mut total =
        |what: &str| database.number(&format!("SELECT {what} FROM est_synopses"))?.context("no synopsis was built");
    Ok(Build { ms, analyze_ms, bytes: total("sum(bytes)")?, most_rows: total("max(stored_rows)")? })
}

impl Build {
    pub const HEADINGS: [&str; 4] = ["est_analyze, s", "× ANALYZE", "MB stored", "most rows a table"];

    pub fn cells(&self) -> Vec<String> {
        [self.ms / 1e3, self.ms / self.analyze_ms, self.bytes / 1e6, self.most_rows].map(figure).into()
    }
}

/// The most private memory that the backend gains while it runs a statement, in MB.
pub fn peak_memory(database: &mut Database, sql: &str) -> Result<f64> {
    database.reconnect()?;
    database.run("SELECT FROM est_models")?;
    let status = format!("/proc/{}/status", database.number("pg_backend_pid()")?.unwrap_or(0.0));
    let private = || {
        let text = std::fs::read_to_string(&status).unwrap_or_default();
        text.lines()
            .find_map(|line| line.strip_prefix("RssAnon:")?.trim_end_matches("kB").trim().parse::<f64>().ok())
            .unwrap_or(f64::NAN)
            / 1024.0
    };
    let (before, mut peak) = (private(), 0.0f64);
    std::thread::scope(|scope| {
        let running = scope.spawn(|| database.run(sql));
        while !running.is_finished() {
            peak = peak.max(private());
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    Ok(peak - before)
}

pub fn formulas() -> Result<()> {
    const CALLS: f64 = 20_000.0;
    let mut database = Database::create("formulas")?;
    let mut rows = Vec::new();
    for call in [
        "est_zipf_compression(1e12, 1e9, s)",
        "est_zipf_compression(1e12, 1e9, s, 0.5)",
        "est_zipf_compression(1e12, 1e9, s, 1)",
        "est_zipf_compression(1e12, 1e9, s, 3)",
        "est_zipf_compression(1e12, 1e9, s, 1, 0.01, 1000)",
        "est_skewed_compression(1e9, s)",
        "est_common_values(1e9 * s, 1e9, 2e9)",
        "est_gardy_puech(1e12 * s, 1e9, 1e18)",
        "est_blocks_touched(1e15, 1e9, 1e9 * s)",
    ] {
        let ms = database.time(&format!(
            "SELECT sum({call}) FROM (SELECT g / 1e5::float8 FROM generate_series(1, {CALLS}) g) t (s)"
        ))?;
        rows.push(vec![format!("`{call}`"), figure(ms * 1e3 / CALLS)]);
    }
    heading("Formulas at 1e9 distinct values");
    table(&["call", "µs"], rows);

    let mut rows = Vec::new();
    for call in [
        "est_entropy(p)",
        "est_majorizes(p, p)",
        "est_join_vectors(p, p, 1e9, 1e9)",
        "est_sample_distinct(n, 1e6)",
        "est_hash_overflow(p, 1e7, 10)",
    ] {
        let mut row = vec![format!("`{call}`")];
        for size in ["1e5", "1e6"] {
            let vector = format!(
                "SELECT n, n / sum(n) OVER () AS p FROM (SELECT (g * 7919 % {size})::float8 + 1 FROM generate_series(1, {size}) g) t (n)"
            );
            database.run(&format!(
                "CREATE TABLE IF NOT EXISTS v{size} AS SELECT array_agg(n) AS n, array_agg(p) AS p FROM ({vector}) v"
            ))?;
            row.push(figure(database.time(&format!("SELECT {call} FROM v{size}"))?));
        }
        rows.push(row);
    }
    table(&["call", "ms, 100,000 elements", "ms, 1,000,000"], rows);
    Ok(())
}

/// The views on 1,000 tables, and a join of 20 of them.
pub fn large_schema() -> Result<()> {
    let mut database = Database::create("large_schema")?;
    for number in 0..1000 {
        let (parent, rows) = ((number - 1).max(0), if number < 20 { 5000 } else { 500 });
        database.run(&format!(
            "CREATE TABLE t{number} (id int PRIMARY KEY, parent int REFERENCES t{parent}, kind int, name text, day date);
             INSERT INTO t{number} SELECT g, 1 + g * g % {rows}, ln(g), 'n' || g % 150, date '2020-01-01' + g % 300 FROM generate_series(1, {rows}) g;
             ANALYZE t{number}"
        ))?;
    }
    let mut rows = Vec::new();
    for view in ["est_tables", "est_columns", "est_foreign_keys"] {
        database.reconnect()?;
        rows.push(vec![format!("`{view}`"), figure(database.time(&format!("SELECT * FROM {view}"))? / 1e3)]);
    }
    heading("A schema of 1,000 tables");
    table(&["view, in a new connection", "s"], rows);
    let mut rows = Vec::new();
    for (shape, partner) in
        [("chain", (|number| format!("t{}.id", number - 1)) as fn(i32) -> String), ("one key", |_| "t0.id".to_owned())]
    {
        let joins: String =
            (1..20).map(|number| format!(" JOIN t{number} ON t{number}.parent = {}", partner(number))).collect();
        let (ms, ratio) = estimates(
            &mut database,
            [format!("SELECT * FROM t0{joins} WHERE t0.kind = 8 AND t19.day > '2020-03-01'").as_str()].into_iter(),
            "frequency",
        )?;
        rows.push(vec![shape.to_owned(), figure(ms), figure(ratio)]);
    }
    table(&["20-table join, `frequency`", "ms", "× EXPLAIN"], rows);
    Ok(())
}
