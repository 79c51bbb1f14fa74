//! Bad plans. Each file builds a database, and its header has `-- query:` and `-- mendable:` lines.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::database::Database;
use crate::fixes::{self, Outcome};
use crate::race;
use crate::report::{figure, heading, table};
use crate::workload::name_of;

/// Where the synopses are built, if not at the end. What follows is newer than they are.
const MARK: &str = "-- est_analyze here";

pub fn measure(folder: &Path) -> Result<()> {
    let Ok(entries) = folder.read_dir() else {
        println!("There are no bad plans in {}.\n", folder.display());
        return Ok(());
    };
    let mut files: Vec<PathBuf> = entries.filter_map(|entry| Some(entry.ok()?.path())).collect();
    files.sort();
    let rows = files.iter().map(|file| case(file).with_context(|| format!("in {}", file.display())));
    let (rows, outcomes): (Vec<_>, Vec<_>) = rows.collect::<Result<_>>()?;
    heading("Bad plans");
    table(&["case", "mendable", "stock, ms", "steered, ms", "× faster", "× faster, `enable_nestloop = off`"], rows);
    fixes::report(&outcomes);
    Ok(())
}

fn case(file: &Path) -> Result<(Vec<String>, Outcome)> {
    let text = read_to_string(file)?;
    let header = |name: &str| text.lines().find_map(|line| line.strip_prefix(name)).context("the header is incomplete");
    let (before, after) = text.split_once(MARK).unwrap_or((&text, ""));
    let mut database = Database::create("plans")?;
    for script in [before, "SELECT est_analyze()", after] {
        database.run(script)?;
    }
    // The first line may end in "(run it with $1 = 99)." or "(run it after SET ...)."
    let how = |words: &str| text.lines().next()?.split_once(words)?.1.strip_suffix(").");
    let mut query = header("-- query: ")?.to_owned();
    if let Some(value) = how("(run it with $1 = ") {
        database.run(&format!("PREPARE bad AS {query}; SET plan_cache_mode = force_generic_plan"))?;
        query = format!("EXECUTE bad({value})");
    }
    database.run(how("(run it after ").unwrap_or_default())?;
    let stock = race::lap(&mut database, race::STOCK, &query)?;
    let steered = race::lap(&mut database, race::STEERED, &query)?;
    let without_loops = race::lap(&mut database, race::NO_NESTED_LOOPS, &query)?;
    ensure!(query.contains("LIMIT") || !steered.differs_from(stock), "steering changed the result");
    let figures = [stock.ms, steered.ms, stock.ms / steered.ms, stock.ms / without_loops.ms].map(figure);

    let cells = [name_of(file)?, header("-- mendable: ")?.to_owned()].into_iter().chain(figures).collect();
    Ok((cells, fixes::try_on(&mut database, &query)?))
}
