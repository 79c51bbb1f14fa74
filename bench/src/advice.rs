//! Follows all advice about statistics on a workload, and sees what that does to the planner.

use anyhow::Result;

use crate::accuracy::{self, SUMMARY};
use crate::database::{Database, literal};
use crate::report::table;
use crate::workload::Query;

/// A change smaller than this may be just ANALYZE's new sample.
const NOTICEABLE: f64 = 1.5;

/// The database is the benchmark's own copy of the data, and is of no more use afterwards.
pub fn measure(mut database: Database, queries: &[Query]) -> Result<()> {
    let before = accuracy::errors(&mut database, queries, "planner")?;
    let (mut fixes, mut mended): (Vec<String>, Vec<usize>) = Default::default();
    for (place, query) in queries.iter().enumerate() {
        for row in database
            .client
            .query(&format!("SELECT fix FROM est_advise({}) WHERE fix ~ 'ANALYZE'", literal(&query.sql)), &[])?
        {
            fixes.push(row.get(0));
            mended.push(place);
        }
    }
    // One ANALYZE at the end does the work of the many in the fixes. Of two targets for one object, the higher goes last.
    let mut statements: Vec<&str> = fixes
        .iter()
        .flat_map(|fix| fix.split_inclusive("; "))
        .map(str::trim)
        .filter(|sql| !sql.starts_with("ANALYZE"))
        .collect();
    statements.sort_by_key(|sql| (!sql.starts_with("CREATE"), sql.len(), *sql));
    statements.dedup();
    statements.iter().try_for_each(|sql| database.run(sql))?;
    database.run("ANALYZE")?;
    let after = accuracy::errors(&mut database, queries, "planner")?;

    mended.dedup();
    let row = |name: &str, errors: &[f64]| [name.to_owned()].into_iter().chain(accuracy::summary(errors)).collect();
    let mut rows = vec![row("before", &before), row("after", &after)];
    for (name, errors) in [("those with a fix, before", &before), ("those with a fix, after", &after)]
        .into_iter()
        .filter(|_| !mended.is_empty())
    {
        rows.push(row(name, &mended.iter().map(|&place| errors[place]).collect::<Vec<_>>()));
    }
    table(&[&["planner"], &SUMMARY[..]].concat(), rows);
    let changed =
        |from: &[f64], to: &[f64]| from.iter().zip(to).filter(|(from, to)| **to > **from * NOTICEABLE).count();
    let (better, worse) = (changed(&after, &before), changed(&before, &after));
    println!(
        "{} queries got a fix, {} statements in all. By a factor of {NOTICEABLE} or more, {better} got better and {worse} got worse.\n",
        mended.len(),
        statements.len()
    );
    Ok(())
}
