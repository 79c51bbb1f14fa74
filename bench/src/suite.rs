//! A workload of whole queries, such as TPC-DS: a folder with `load.sql` and `workload.tsv`.

use std::fs::read_to_string;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::accuracy::{SUMMARY, summary};
use crate::database::{self, Database, literal};
use crate::figures::{geomean, percentile, q_error};
use crate::race::{self, Lap};
use crate::report::{figure, heading, table};
use crate::{speed, workload};

/// A query that is slower by less than this is not counted as slower.
const NOISE_MS: f64 = 20.0;

struct Query {
    id: String,
    sql: String,
}

pub fn measure(folder: &Path) -> Result<()> {
    let text = read_to_string(folder.join("workload.tsv"))?;
    let query = |row: &Vec<&str>| Some(Query { id: (*row.first()?).to_owned(), sql: (*row.get(1)?).to_owned() });
    let queries: Vec<Query> =
        workload::rows(&text).iter().skip(1).map(query).collect::<Option<_>>().context("expected id and query")?;
    if read_to_string(folder.join("load.sql"))?.contains("tpcgen-cli") {
        install_generator()?;
    }
    database::restart(&["shared_buffers = '1GB'"])?;
    let name = workload::name_of(folder)?;
    let mut database = Database::create(&name)?;
    database.run_script(folder, "load.sql")?;
    for setting in ["work_mem = '64MB'", "max_parallel_workers_per_gather = 0", "jit = off"] {
        database.configure(setting)?;
    }
    heading(&format!("{name}: {} queries", queries.len()));
    let texts: Vec<String> = queries.iter().map(|query| query.sql.clone()).collect();
    table(&speed::Build::HEADINGS, vec![speed::build(&mut database, &texts)?.cells()]);
    estimating(&mut database, &queries)?;
    planning(&mut database, &queries)?;
    let stock = racing(&mut database, &queries)?;
    let finishing = queries.iter().zip(stock).filter(|(_, lap)| lap.digest.is_some()).map(|(query, _)| query);
    nodes(&mut database, finishing)?;
    drop(database);
    database::restart(&[])
}

fn install_generator() -> Result<()> {
    let tools = database::tools()?;
    if !tools.join("bin/tpcgen-cli").exists() {
        let mut pip = Command::new("python3");
        pip.args(["-m", "pip", "install", "--quiet", "tpcgen-cli==4.0.0", "--target"]).arg(tools);
        ensure!(pip.status()?.success(), "cannot install tpcgen-cli");
    }
    Ok(())
}

fn estimating(database: &mut Database, queries: &[Query]) -> Result<()> {
    let statements = |query: &Query| {
        [format!("EXPLAIN {}", query.sql), format!("SELECT est_rows({}, 'synopsis')", literal(&query.sql))]
    };
    let (mut cold, mut warm) = (Vec::new(), Vec::new());
    for [explain, estimate] in queries.iter().map(statements) {
        let first_call = |sql: &str| database.another_connection()?.server_time(sql);
        cold.push(speed::by_turns(first_call, &explain, &estimate, 3)?);
    }
    database.reconnect()?;
    let mut private_after = |side: usize| {
        queries.iter().try_for_each(|query| database.run(&statements(query)[side]))?;
        database.number(database::PRIVATE_MB)?.context("no figure for memory")
    };
    let (before, after) = (private_after(0)?, private_after(1)?);
    for [explain, estimate] in queries.iter().map(statements) {
        warm.push(speed::by_turns(|sql| database.server_time(sql), &explain, &estimate, 5)?);
    }
    let row = |name: &str, times: &[(f64, f64)]| {
        let median = |of: fn(&(f64, f64)) -> f64| figure(percentile(&times.iter().map(of).collect::<Vec<_>>(), 0.5));
        vec![name.to_owned(), median(|(_, estimate)| *estimate), median(|(explain, estimate)| estimate / explain)]
    };
    table(&["`synopsis`, median", "ms", "× EXPLAIN"], vec![row("warm", &warm), row("first in a connection", &cold)]);
    println!("Estimating them all adds {} MB to the backend's private memory.\n", figure(after - before));
    Ok(())
}

fn planning(database: &mut Database, queries: &[Query]) -> Result<()> {
    let all = |settings: &str| {
        database.run(settings)?;
        queries.iter().map(|query| database.planning_time(&query.sql)).sum::<Result<f64>>()
    };
    let (stock, steered) = speed::by_turns(all, race::STOCK, race::STEERED, 5)?;
    println!(
        "Planning them all takes {} ms, and {} ms when steered: {}×.\n",
        figure(stock),
        figure(steered),
        figure(steered / stock)
    );
    Ok(())
}

/// Returns the stock laps.
fn racing(database: &mut Database, queries: &[Query]) -> Result<Vec<Lap>> {
    let (mut stock, mut steered, mut without_loops) = (Vec::new(), Vec::new(), Vec::new());
    for query in queries {
        stock.push(race::lap(database, race::STOCK, &query.sql)?);
        steered.push(race::lap(database, race::STEERED, &query.sql)?);
        without_loops.push(race::lap(database, race::NO_NESTED_LOOPS, &query.sql)?);
    }
    let row = |name: &str, laps: &[Lap]| {
        let ids = |picks: fn(Lap, Lap) -> bool| {
            let picked = queries.iter().zip(stock.iter().zip(laps)).filter(|(_, (stock, lap))| picks(**stock, **lap));
            picked.map(|(query, _)| query.id.as_str()).collect::<Vec<_>>().join(" ")
        };
        let gains: Vec<f64> = stock.iter().zip(laps).map(|(stock, lap)| stock.ms / lap.ms).collect();
        vec![
            name.to_owned(),
            figure(laps.iter().map(|lap| lap.ms).sum::<f64>() / 1e3),
            figure(geomean(&gains)),
            ids(|stock, lap| stock.ms >= 2.0 * lap.ms),
            ids(|stock, lap| lap.ms >= 2.0 * stock.ms && lap.ms > stock.ms + NOISE_MS),
            ids(|_, lap| lap.digest.is_none()),
            ids(Lap::differs_from),
        ]
    };
    table(
        &["plan", "s in all", "× faster, geomean", "2× faster", "2× slower", "capped", "other rows"],
        vec![row("stock", &stock), row("steered", &steered), row("`enable_nestloop = off`", &without_loops)],
    );
    let moved =
        queries.iter().zip(stock.iter().zip(&steered)).filter(|(_, (stock, lap))| q_error(stock.ms, lap.ms) >= 1.7);
    let rows = moved.map(|(query, (stock, lap))| vec![query.id.clone(), figure(stock.ms), figure(lap.ms)]);
    table(&["query", "stock, ms", "steered, ms"], rows.collect());
    Ok(stock)
}

fn nodes<'a>(database: &mut Database, queries: impl Iterator<Item = &'a Query>) -> Result<()> {
    let mut found = Vec::new();
    for query in queries {
        let sql =
            "SELECT node, q_planner, q_estimate FROM est_explain($1, true, 'synopsis') WHERE q_estimate IS NOT NULL";
        found.extend(database.client.query(sql, &[&query.sql])?);
    }
    let mut rows = Vec::new();
    for (kind, words) in [("joins", ["Join", "Nested Loop"]), ("CTE and subquery scans", ["CTE Scan", "Subquery Scan"])]
    {
        let is_of_kind = |row: &&postgres::Row| words.iter().any(|word| row.get::<_, &str>("node").contains(word));
        for (estimator, column) in [("planner", "q_planner"), ("synopsis", "q_estimate")] {
            let errors: Vec<f64> = found.iter().filter(is_of_kind).map(|row| row.get(column)).collect();
            rows.push(
                [format!("{} {kind}", errors.len()), estimator.to_owned()]
                    .into_iter()
                    .chain(summary(&errors))
                    .collect(),
            );
        }
    }
    table(&[&["nodes", "estimator"], &SUMMARY[..]].concat(), rows);
    Ok(())
}
