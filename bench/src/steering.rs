//! What steering costs where it has nothing to gain.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::database::Database;
use crate::figures::percentile;
use crate::report::{figure, heading, table};
use crate::workload::Workload;
use crate::{race, speed};

const ROUNDS: usize = 5;

/// The planner considers one sub-join of a star for each set of its dimensions, and here each has a filter.
pub fn sub_joins() -> Result<()> {
    const DIMENSIONS: u32 = 8;
    let each = |text: &str| (1..=DIMENSIONS).map(|number| text.replace('#', &number.to_string())).collect::<String>();
    let mut database = Database::create("star")?;
    database.run(&format!(
        "CREATE TABLE facts AS SELECT g{} FROM generate_series(1, 300000) g; {} ANALYZE; SELECT est_analyze()",
        each(", abs(hashint4(g * 8 + #) % 1000) AS k#"),
        each(
            "CREATE TABLE d# (id int PRIMARY KEY, v int); INSERT INTO d# SELECT g, g % 10 FROM generate_series(0, 999) g;
             ALTER TABLE facts ADD FOREIGN KEY (k#) REFERENCES d#;"
        )
    ))?;
    let sql = format!("SELECT FROM facts{} WHERE true{}", each(", d#"), each(" AND d#.id = k# AND d#.v < 6"));
    let time = |settings: &str| database.run(settings).and_then(|()| database.planning_time(&sql));
    let (stock, steered) = speed::by_turns(time, race::STOCK, race::STEERED, 11)?;
    let count = f64::from(2u32.pow(DIMENSIONS) - 1);
    heading(&format!("Planning a star with {count} sub-joins"));
    let row = [stock, steered, (steered - stock) / count].map(figure);
    table(&["stock, ms", "steered, ms", "ms more for each sub-join"], vec![row.into()]);
    Ok(())
}

/// Keeps a process or thread on the first processor that this one may use.
fn pin(id: &str) -> Result<()> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let allowed = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).context("no processors")?;
    let first = allowed.trim().split([',', '-']).next().unwrap_or_default();
    ensure!(Command::new("taskset").args(["-pc", first, id]).output()?.status.success(), "taskset failed");
    Ok(())
}

/// On a thread of its own, which is pinned.
pub fn key_lookups() -> Result<()> {
    std::thread::spawn(pinned_key_lookups).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Two connections take turns. One never loads the library. They share the client's processor, since to wake a
/// process on another takes a good part of a look-up's time.
fn pinned_key_lookups() -> Result<()> {
    const BATCHES: usize = 400;
    const CALLS: i32 = 100;
    let mut steered = Database::create("lookups")?;
    steered.run(
        "CREATE TABLE accounts AS SELECT g AS id, g % 100 AS branch FROM generate_series(1, 100000) g;
         ALTER TABLE accounts ADD PRIMARY KEY (id); ANALYZE accounts; SELECT est_analyze()",
    )?;
    // Both connections are new, so that neither has the caches and the memory of the load.
    steered.reconnect()?;
    steered.run("SELECT est_steer('auto')")?;
    let mut stock = steered.another_connection()?;
    for database in [&mut stock, &mut steered] {
        pin(&database.number("pg_backend_pid()")?.context("no process")?.to_string())?;
    }
    pin(&std::fs::read_link("/proc/thread-self")?.file_name().context("no thread")?.to_string_lossy())?;
    let mut rows = Vec::new();
    for is_prepared in [false, true] {
        let sql = "SELECT branch FROM accounts WHERE id = $1";
        let statements = [stock.client.prepare(sql)?, steered.client.prepare(sql)?];
        let (mut times, mut ratios) = (Vec::new(), Vec::new());
        for _ in 0..BATCHES {
            let mut pair = [0.0; 2];
            for ((database, statement), time) in [&mut stock, &mut steered].into_iter().zip(&statements).zip(&mut pair)
            {
                let start = Instant::now();
                for id in (1..=CALLS).map(|call| call * 997) {
                    match is_prepared {
                        true => _ = database.client.query_one(statement, &[&id])?,
                        false => database.run(&sql.replace("$1", &id.to_string()))?,
                    }
                }
                *time = start.elapsed().as_secs_f64() * 1e6 / f64::from(CALLS);
            }
            times.push(pair[0]);
            ratios.push(pair[1] / pair[0]);
        }
        let name = if is_prepared { "prepared" } else { "as text" };
        rows.push(vec![name.to_owned(), figure(percentile(&times, 0.5)), figure(percentile(&ratios, 0.5))]);
    }
    heading("Primary-key look-ups");
    table(&["look-up", "µs without the library", "× that, under `auto`"], rows);
    Ok(())
}

/// Runs a data set's queries in rounds under `auto`, the last by turns with stock, and once under `on`.
pub fn rounds(folder: &Path) -> Result<()> {
    let Workload { name, queries, joins, .. } = Workload::read(folder)?;
    let mut steered = Database::create(&name)?;
    steered.run_script(folder, "load.sql")?;
    steered.run(&speed::analyze_sql(&joins))?;
    // A parallel DISTINCT can take a thousand times as long in one run as in the next, with the same stock plan.
    steered.configure("max_parallel_workers_per_gather = 0")?;
    let mut stock = steered.another_connection()?;
    let count = |database: &mut Database, query: &crate::workload::Query| {
        let start = Instant::now();
        let rows = database.number(&format!("SELECT count(*) FROM ({}) counted", query.sql))?;
        ensure!(rows == Some(query.actual), "{} gave {rows:?} rows", query.sql);
        Ok(start.elapsed().as_secs_f64())
    };
    steered.run("SELECT est_steer('auto')")?;
    for query in (1..ROUNDS).flat_map(|_| &queries) {
        count(&mut steered, query)?;
    }
    let mut always = steered.another_connection()?;
    always.run("SELECT est_steer('on')")?;
    let mut seconds = [0.0; 3];
    for query in &queries {
        for (database, total) in [&mut stock, &mut steered, &mut always].into_iter().zip(&mut seconds) {
            *total += count(database, query)?;
        }
    }
    let [stock, auto, on] = seconds;
    heading(&format!("{name}: every count is right under steering"));
    table(
        &["stock, s", "round 5 under `auto`, × stock", "under `on`, × stock"],
        vec![[stock, auto / stock, on / stock].map(figure).into()],
    );
    Ok(())
}
