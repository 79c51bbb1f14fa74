//! A database of the benchmark's own.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use postgres::{Client, Config, NoTls};

const TIMER: &str = "CREATE FUNCTION bench_time(statement text) RETURNS float8 LANGUAGE plpgsql AS $$
    DECLARE start timestamptz := clock_timestamp();
    BEGIN EXECUTE statement; RETURN 1e3 * extract(epoch FROM clock_timestamp() - start); END $$";

pub const PRIVATE_MB: &str = r"substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\s*(\d+)')::int / 1024.0";

pub struct Database {
    pub client: Client,
    name: String,
}

fn connect(name: &str) -> Result<Client> {
    let variable = |name: &str| std::env::var(name).with_context(|| format!("{name} is not set; run `make bench`"));
    Ok(Config::new().host_path(variable("PGHOST")?).user(&variable("PGUSER")?).dbname(name).connect(NoTls)?)
}

/// Where programs that make data are installed.
pub fn tools() -> Result<PathBuf> {
    Ok(std::env::current_dir()?.join("target/tools"))
}

/// Restarts the benchmark's own server with these settings in place of any earlier ones.
pub fn restart(settings: &[&str]) -> Result<()> {
    let mut server = connect("postgres")?;
    server.batch_execute("LOAD 'pg_cardest'")?;
    server.batch_execute("ALTER SYSTEM RESET ALL")?;
    settings.iter().try_for_each(|setting| server.batch_execute(&format!("ALTER SYSTEM SET {setting}")))?;
    let script = ". scripts/server.sh && server_stop main fast && server_start main $PGPORT";
    ensure!(Command::new("bash").args(["-c", script]).status()?.success(), "the server did not restart");
    Ok(())
}

pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

impl Database {
    pub fn create(name: &str) -> Result<Self> {
        let name =
            format!("bench_{}", name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_").to_lowercase());
        let mut server = connect("postgres")?;
        server.batch_execute(&format!("DROP DATABASE IF EXISTS {name}"))?;
        server.batch_execute(&format!("CREATE DATABASE {name}"))?;
        let mut database = Self { client: connect(&name)?, name };
        database.run("CREATE EXTENSION pg_cardest")?;
        database.run(TIMER)?;
        Ok(database)
    }

    pub fn another_connection(&self) -> Result<Self> {
        Ok(Self { client: connect(&self.name)?, name: self.name.clone() })
    }

    /// Makes a setting the default of new connections, and of this one.
    pub fn configure(&mut self, setting: &str) -> Result<()> {
        self.run(&format!("ALTER DATABASE {} SET {setting}; SET {setting}", self.name))
    }

    pub fn reconnect(&mut self) -> Result<()> {
        self.client = connect(&self.name)?;
        Ok(())
    }

    pub fn run(&mut self, sql: &str) -> Result<()> {
        self.client.batch_execute(sql).with_context(|| sql.chars().take(500).collect::<String>())
    }

    pub fn run_script(&self, folder: &Path, script: &str) -> Result<()> {
        let mut psql = Command::new("psql");
        psql.args(["-Xq", "-v", "ON_ERROR_STOP=1", "-d", &self.name, "-f", script])
            .env("PATH", format!("{}:{}/bin", std::env::var("PATH")?, tools()?.display()))
            .current_dir(folder)
            .stdout(Stdio::null());
        ensure!(psql.status()?.success(), "{script} failed");
        Ok(())
    }

    pub fn number(&mut self, sql: &str) -> Result<Option<f64>> {
        Ok(self.client.query_one(&format!("SELECT ({sql})::float8"), &[]).with_context(|| sql.to_owned())?.get(0))
    }

    /// Milliseconds inside the server, where no round trip dilutes a ratio.
    pub fn server_time(&mut self, sql: &str) -> Result<f64> {
        Ok(self.client.query_one("SELECT bench_time($1)", &[&sql])?.get(0))
    }

    pub fn planning_time(&mut self, sql: &str) -> Result<f64> {
        let lines = self.client.query(&format!("EXPLAIN (SUMMARY) {sql}"), &[])?;
        let time =
            lines.iter().find_map(|line| line.get::<_, &str>(0).strip_prefix("Planning Time: ")?.strip_suffix(" ms"));
        Ok(time.context("EXPLAIN gave no planning time")?.parse()?)
    }

    /// Milliseconds from sending a statement to having its result.
    pub fn time(&mut self, sql: &str) -> Result<f64> {
        let start = Instant::now();
        self.run(sql)?;
        Ok(start.elapsed().as_secs_f64() * 1e3)
    }
}
