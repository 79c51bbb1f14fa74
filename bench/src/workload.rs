//! Reads a data set's folder: `load.sql`, `joins.sql`, `queries.tsv`, and perhaps `published.tsv`.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

pub struct Query {
    pub kind: String,
    pub actual: f64,
    pub sql: String,
}

pub struct Workload {
    pub name: String,
    pub queries: Vec<Query>,
    pub joins: Vec<String>,
    /// Other systems' estimates, in the order of the queries.
    pub published: Vec<(String, Vec<f64>)>,
}

/// The folder itself and those in it, as far as they have this file.
pub fn folders(data: &Path, file: &str) -> Result<Vec<PathBuf>> {
    let entries = data
        .read_dir()
        .with_context(|| format!("cannot read {}; set DATA, as docs/benchmarks.md says", data.display()))?;
    let mut folders: Vec<PathBuf> =
        entries.filter_map(|entry| Some(entry.ok()?.path())).chain([data.to_owned()]).collect();
    folders.retain(|folder| folder.join(file).is_file());
    folders.sort();
    Ok(folders)
}

pub fn name_of(path: &Path) -> Result<String> {
    Ok(path.canonicalize()?.file_stem().unwrap_or_default().to_string_lossy().into_owned())
}

pub fn rows(text: &str) -> Vec<Vec<&str>> {
    text.lines().filter(|line| !line.trim().is_empty()).map(|line| line.split('\t').collect()).collect()
}

impl Workload {
    pub fn read(folder: &Path) -> Result<Self> {
        let (listed, joins) = (read_to_string(folder.join("queries.tsv"))?, read_to_string(folder.join("joins.sql"))?);
        let (mut ids, mut queries) = (Vec::new(), Vec::new());
        for row in rows(&listed).into_iter().skip(1) {
            let [id, kind, actual, sql] = row[..] else { bail!("expected id, kind, actual and query, not {row:?}") };
            ids.push(id);
            queries.push(Query { kind: kind.to_owned(), actual: actual.parse()?, sql: sql.to_owned() });
        }
        let published = read_to_string(folder.join("published.tsv")).unwrap_or_default();
        let published = rows(&published);
        let system = |(column, name): (usize, &&str)| {
            let estimate = |id: &&str| published.iter().find(|row| row[0] == *id)?.get(column)?.parse().ok();
            Ok((
                (*name).to_owned(),
                ids.iter().map(estimate).collect::<Option<_>>().with_context(|| format!("{name} lacks an estimate"))?,
            ))
        };
        Ok(Self {
            name: name_of(folder)?,
            published: published
                .first()
                .into_iter()
                .flatten()
                .enumerate()
                .skip(1)
                .map(system)
                .collect::<Result<_>>()?,
            joins: joins.split(';').map(str::trim).filter(|join| !join.is_empty()).map(str::to_owned).collect(),
            queries,
        })
    }
}
