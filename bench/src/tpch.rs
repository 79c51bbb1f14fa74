//! TPC-H from the `tpchgen` crate: how the build and the estimates scale, and the breadth of its SQL.

use std::fmt::Display;
use std::io::{BufWriter, Write};

use anyhow::{Context, Result, ensure};
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator, PartSuppGenerator,
    RegionGenerator, SupplierGenerator,
};

use crate::database::{Database, literal};
use crate::report::{figure, heading, table};
use crate::{accuracy, generate, speed};

const SCHEMA: &str = include_str!("../tpch.sql");

const JOINS: [&str; 7] = [
    "nation n JOIN region r ON n.n_regionkey = r.r_regionkey",
    "supplier s JOIN nation n ON s.s_nationkey = n.n_nationkey",
    "partsupp ps JOIN supplier s ON ps.ps_suppkey = s.s_suppkey",
    "partsupp ps JOIN part p ON ps.ps_partkey = p.p_partkey",
    "orders o JOIN customer c ON o.o_custkey = c.c_custkey",
    "lineitem l JOIN orders o ON l.l_orderkey = o.o_orderkey",
    "lineitem l JOIN partsupp ps ON l.l_partkey = ps.ps_partkey AND l.l_suppkey = ps.ps_suppkey",
];

/// The specification's values for validating each query.
const PARAMETERS: [&str; 22] = [
    "90",
    "15|BRASS|EUROPE",
    "BUILDING|1995-03-15",
    "1993-07-01",
    "ASIA|1994-01-01",
    "1994-01-01|0.06|24",
    "FRANCE|GERMANY",
    "BRAZIL|AMERICA|ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "GERMANY|0.0001",
    "MAIL|SHIP|1994-01-01",
    "special|requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|9",
    "Brand#23|MED BOX",
    "300",
    "Brand#12|Brand#23|Brand#34|1|10|20",
    "forest|1994-01-01|CANADA",
    "SAUDI ARABIA",
    "13|31|23|29|30|18|17",
];

fn queries() -> Result<Vec<String>> {
    let query = |(parameters, number): (&str, i32)| {
        let mut sql = tpchgen::q_and_a::queries::query(number)
            .context("no such template")?
            .replace("day (3)", "day")
            .replace(":s", "");
        for (place, value) in parameters.split('|').enumerate().collect::<Vec<_>>().into_iter().rev() {
            sql = sql.replace(&format!(":{}", place + 1), value);
        }
        // Query 15 makes a view, uses it and drops it.
        Ok(match sql.trim().strip_prefix("create view").map(|rest| rest.split(';').collect::<Vec<_>>()) {
            Some(parts) => format!("WITH {}) {}", parts[0].replacen(") as", ") AS (", 1), parts[1]),
            None => sql,
        })
    };
    PARAMETERS.into_iter().zip(1..).map(query).collect()
}

fn copy(database: &mut Database, name: &str, rows: impl IntoIterator<Item = impl Display>) -> Result<()> {
    let mut copy = BufWriter::new(database.client.copy_in(&format!("COPY {name} FROM STDIN (DELIMITER '|')"))?);
    rows.into_iter().try_for_each(|row| writeln!(copy, "{}", row.to_string().trim_end_matches('|')))?;
    copy.into_inner().map_err(|error| error.into_error())?.finish()?;
    Ok(())
}

fn load(scale: f64) -> Result<Database> {
    let mut database = Database::create("tpch")?;
    let (tables, keys) = SCHEMA.split_once("-- After the load.").context("the schema has two parts")?;
    database.run(tables)?;
    copy(&mut database, "region", RegionGenerator::new(scale, 1, 1).iter())?;
    copy(&mut database, "nation", NationGenerator::new(scale, 1, 1).iter())?;
    copy(&mut database, "supplier", SupplierGenerator::new(scale, 1, 1).iter())?;
    copy(&mut database, "part", PartGenerator::new(scale, 1, 1).iter())?;
    copy(&mut database, "partsupp", PartSuppGenerator::new(scale, 1, 1).iter())?;
    copy(&mut database, "customer", CustomerGenerator::new(scale, 1, 1).iter())?;
    copy(&mut database, "orders", OrderGenerator::new(scale, 1, 1).iter())?;
    copy(&mut database, "lineitem", LineItemGenerator::new(scale, 1, 1).iter())?;
    database.run(keys)?;
    database.run("VACUUM ANALYZE")?;
    Ok(database)
}

pub fn measure() -> Result<()> {
    let (queries, joins) = (queries()?, JOINS.map(|join| format!("SELECT * FROM {join}")));
    let mut rows = Vec::new();
    for scale in [0.1, 1.0] {
        let mut database = load(scale)?;
        let generated = if scale < 1.0 { generate::queries(&mut database, &joins)? } else { Vec::new() };
        let mut scores = accuracy::from_catalog(&mut database, &generated)?;
        let build = speed::build(&mut database, &joins)?;
        let memory = speed::peak_memory(&mut database, &speed::analyze_sql(&joins))?;
        let mut row = [vec![scale.to_string()], build.cells(), vec![figure(memory)]].concat();
        for model in ["frequency", "synopsis"] {
            let (ms, ratio) = speed::estimates(&mut database, queries.iter().map(String::as_str), model)?;
            row.push(format!("{} ({}×)", figure(ms), figure(ratio)));
        }
        rows.push(row);
        if !generated.is_empty() {
            scores.push(accuracy::score(&mut database, &generated, "synopsis")?);
            heading(&format!("TPC-H at scale {scale}: {} generated queries", generated.len()));
            accuracy::report(&mut database, &generated, &scores)?;
        }
    }
    heading("TPC-H: scaling, with maintenance_work_mem at 64 MB");
    table(
        &[&["scale"], &speed::Build::HEADINGS[..], &["MB of memory", "frequency, ms", "synopsis, ms"]].concat(),
        rows,
    );
    Ok(())
}

/// A test: each of the 22 queries gets an estimate from every model, and at every node.
pub fn check() -> Result<()> {
    let mut database = load(0.01)?;
    database.run("SELECT est_analyze()")?;
    for (query, number) in queries()?.iter().zip(1..) {
        for function in ["est_compare", "est_explain"] {
            let sql = format!(
                "SELECT count(*) FILTER (WHERE estimate IS NULL OR estimate NOT BETWEEN 0 AND 1e12) FROM {function}({}, true)",
                literal(query)
            );
            ensure!(
                database.number(&sql)? == Some(0.0),
                "{function} has no estimate for a part of TPC-H query {number}"
            );
        }
        database.run(&format!("SELECT est_advise({})", literal(query)))?;
        println!("test tpch_query_{number} ... ok");
    }
    Ok(())
}
