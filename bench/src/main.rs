//! Measures accuracy, speed and memory against the server that the PG* variables name.
//! Usage: pg_cardest_bench DATA CHART [PART...], where the parts are data, workload, plans, auto, growth, tpch and formulas.

mod accuracy;
mod advice;
mod chart;
mod database;
mod figures;
mod fixes;
mod generate;
mod growth;
mod plans;
mod race;
mod report;
mod speed;
mod steering;
mod suite;
mod tpch;
mod workload;

use std::path::Path;

use anyhow::{Context, Result, bail};

use database::Database;
use report::{heading, table};
use workload::Workload;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [data, chart, parts @ ..] = &arguments[..] else { bail!("usage: pg_cardest_bench DATA CHART [PART...]") };
    let wants = |part: &str| parts.is_empty() || parts.iter().any(|wanted| wanted == part);
    if parts.iter().any(|part| part == "tpch-check") {
        return tpch::check();
    }
    let data = Path::new(data);
    let in_each = |part: &str, file: &str, measure: &dyn Fn(&Path) -> Result<()>| -> Result<()> {
        let folders = if wants(part) { workload::folders(data, file)? } else { Vec::new() };
        folders.iter().try_for_each(|folder| measure(folder).with_context(|| format!("in {}", folder.display())))
    };
    in_each("data", "queries.tsv", &|folder| data_set(folder, Path::new(chart)))?;
    in_each("workload", "workload.tsv", &suite::measure)?;
    if wants("plans") {
        plans::measure(&data.join("../cases/plans"))?;
    }
    if wants("auto") {
        steering::sub_joins()?;
        steering::key_lookups()?;
    }
    in_each("auto", "queries.tsv", &steering::rounds)?;
    if wants("growth") {
        growth::scaling()?;
        growth::beside_writers()?;
    }
    if wants("tpch") {
        tpch::measure()?;
    }
    if wants("formulas") {
        speed::formulas()?;
        speed::large_schema()?;
    }
    Ok(())
}

fn data_set(folder: &Path, chart: &Path) -> Result<()> {
    let Workload { name, queries, joins, published } = Workload::read(folder)?;
    let mut database = Database::create(&name)?;
    database.run_script(folder, "load.sql")?;
    let generated = generate::queries(&mut database, &joins)?;

    let mut scores = accuracy::from_catalog(&mut database, &queries)?;
    let mut generated_scores = accuracy::from_catalog(&mut database, &generated)?;
    let build = speed::build(&mut database, &joins)?;
    scores.push(accuracy::score(&mut database, &queries, "synopsis")?);
    generated_scores.push(accuracy::score(&mut database, &generated, "synopsis")?);
    let has_published = !published.is_empty();
    scores
        .extend(published.into_iter().map(|(name, estimates)| accuracy::Score::published(name, &estimates, &queries)));

    heading(&format!("{name}: {} queries", queries.len()));
    accuracy::report(&mut database, &queries, &scores)?;
    table(&speed::Build::HEADINGS, vec![build.cells()]);
    growth::from_blocks(&mut database, &queries, &joins)?;
    heading(&format!("{name}: {} generated queries", generated.len()));
    accuracy::report(&mut database, &generated, &generated_scores)?;
    heading(&format!("{name}: advice"));
    let tried = queries.iter().map(|query| fixes::try_on(&mut database, &query.sql));
    fixes::report(&tried.collect::<Result<Vec<_>>>()?);
    advice::measure(database, &queries)?;
    if has_published {
        std::fs::write(chart, chart::draw(&name, queries.len(), &scores))?;
    }
    Ok(())
}
