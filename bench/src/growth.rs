//! Large and changing tables.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};

use crate::database::{self, Database};
use crate::figures::percentile;
use crate::report::{figure, heading, table};
use crate::workload::Query;
use crate::{accuracy, speed};

/// Builds a data set's synopses from a tenth of its largest table's blocks, and then in full again.
pub fn from_blocks(database: &mut Database, queries: &[Query], joins: &[String]) -> Result<()> {
    let p95 = |database: &mut Database| {
        database.run(&speed::analyze_sql(joins))?;
        accuracy::errors(database, queries, "synopsis").map(|errors| figure(percentile(&errors, 0.95)))
    };
    let bytes = database.number("SELECT max(pg_relation_size(rel)) FROM est_synopses")?.context("no synopsis")?;
    database.run(&format!("SET pg_cardest.scan_limit = '{:.0}kB'", bytes / 10.0 / 1024.0))?;
    let limited = p95(database)?;
    database.run("RESET pg_cardest.scan_limit")?;
    println!(
        "With `scan_limit` at a tenth of the largest table, the p95 is {limited}; in full it is {}.\n",
        p95(database)?
    );
    Ok(())
}

/// Two tables past `scan_limit`, one with ten times the rows.
pub fn scaling() -> Result<()> {
    let mut database = Database::create("scaling")?;
    database.configure("pg_cardest.scan_limit = '32MB'")?;
    let mut rows = Vec::new();
    for size in [1_000_000, 10_000_000] {
        database.run(&format!(
            "CREATE UNLOGGED TABLE t{size} AS SELECT g AS id, g / 40 AS batch, hashint4(g) % 1000 AS kind, 'n' || g % 5000 AS name
             FROM generate_series(1, {size}) g"
        ))?;
        database.run(&format!("VACUUM ANALYZE t{size}"))?;
        let build = format!("SELECT est_analyze('{{t{size}}}')");
        let times: Vec<f64> = (0..3).map(|_| database.time(&build)).collect::<Result<_>>()?;
        rows.push(vec![
            size.to_string(),
            figure(percentile(&times, 0.5) / 1e3),
            figure(speed::peak_memory(&mut database, &build)?),
        ]);
    }
    heading("Building with a `scan_limit` of 32 MB");
    table(&["rows", "s", "most private MB gained, of 64"], rows);
    Ok(())
}

/// A new tenant arrives every second until the tables have grown by half, and is queried at once.
pub fn beside_writers() -> Result<()> {
    const TENANTS: u32 = 40;
    database::restart(&["shared_preload_libraries = pg_cardest", "pg_cardest.refresh_interval = '2s'"])?;
    let mut steered = Database::create("writers")?;
    let load = |first: u32, last: u32| {
        format!(
            "INSERT INTO invoices SELECT t * 2000 + n, t, n % 7 FROM generate_series({first}, {last}) t, generate_series(0, 1999) n;
             INSERT INTO payments SELECT tenant, id FROM invoices WHERE tenant BETWEEN {first} AND {last} AND state > 1"
        )
    };
    steered.run(
        "CREATE TABLE invoices (id int PRIMARY KEY, tenant int, state int); CREATE INDEX ON invoices (tenant);
         CREATE TABLE payments (tenant int, invoice int REFERENCES invoices); CREATE INDEX ON payments (tenant)",
    )?;
    steered.run(&format!("{}; ANALYZE; SELECT est_analyze()", load(1, TENANTS)))?;
    let (mut stock, mut writer) = (steered.another_connection()?, steered.another_connection()?);
    steered.run("SELECT est_steer('auto')")?;
    let first_build =
        steered.number("SELECT extract(epoch FROM max(built_at)) FROM est_synopses")?.context("no synopsis")?;
    let (is_done, mut milliseconds) = (AtomicBool::new(false), [0.0; 2]);
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| {
            let mut arrivals = TENANTS + 1..=TENANTS * 3 / 2;
            let outcome =
                arrivals.try_for_each(|tenant| writer.run(&format!("{}; SELECT pg_sleep(1)", load(tenant, tenant))));
            is_done.store(true, Ordering::Relaxed);
            outcome
        });
        while !is_done.load(Ordering::Relaxed) {
            let newest = stock.number("SELECT max(tenant) FROM invoices")?.unwrap_or(0.0);
            for tenant in [newest, 1.0] {
                let sql = format!(
                    "SELECT count(*) FROM invoices i WHERE tenant = {tenant}
                     AND NOT EXISTS (SELECT FROM payments p WHERE p.tenant = {tenant} AND p.invoice = i.id)"
                );
                milliseconds = [milliseconds[0] + stock.time(&sql)?, milliseconds[1] + steered.time(&sql)?];
            }
        }
        writing.join().expect("the writer does not panic")
    })?;
    let rebuilt = steered
        .number(&format!("SELECT count(*) FROM est_synopses WHERE built_at > to_timestamp({first_build} + 1)"))?;
    heading("Beside writers, with the worker on");
    let [stock_ms, steered_ms] = milliseconds;
    let row = vec![figure(stock_ms / 1e3), figure(steered_ms / stock_ms), rebuilt.unwrap_or(0.0).to_string()];
    table(&["stock, s", "under `auto`, × stock", "synopses rebuilt"], vec![row]);
    drop((stock, steered, writer));
    database::restart(&[])
}
