//! Runs one statement under different settings. Every time includes planning.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Instant;

use anyhow::Result;
use postgres::SimpleQueryMessage;
use postgres::error::SqlState;

use crate::database::Database;
use crate::figures::percentile;

pub const CAP_MS: f64 = 30_000.0;
pub const STOCK: &str = "SET pg_cardest.steer = off; RESET enable_nestloop";
pub const STEERED: &str = "SET pg_cardest.steer = on; RESET enable_nestloop";
pub const NO_NESTED_LOOPS: &str = "SET pg_cardest.steer = off; SET enable_nestloop = off";
/// A statement is run again, up to this many times, until it has taken a second in all.
const REPEATS: usize = 5;

#[derive(Clone, Copy)]
pub struct Lap {
    pub ms: f64,
    /// Of its rows in any order; nothing if it reached the cap.
    pub digest: Option<u64>,
}

fn once(database: &mut Database, sql: &str) -> Result<Lap> {
    let start = Instant::now();
    let messages = match database.client.simple_query(sql) {
        Err(error) if error.code() == Some(&SqlState::QUERY_CANCELED) => return Ok(Lap { ms: CAP_MS, digest: None }),
        other => other?,
    };
    let ms = start.elapsed().as_secs_f64() * 1e3;
    let hash = |message: &SimpleQueryMessage| {
        let mut hasher = DefaultHasher::new();
        if let SimpleQueryMessage::Row(row) = message {
            (0..row.len()).for_each(|column| row.get(column).hash(&mut hasher));
        }
        hasher.finish()
    };
    Ok(Lap { ms, digest: Some(messages.iter().map(hash).fold(0, u64::wrapping_add)) })
}

/// The median time.
pub fn lap(database: &mut Database, settings: &str, sql: &str) -> Result<Lap> {
    database.run(&format!("{settings}; SET statement_timeout = {CAP_MS}"))?;
    let first = once(database, sql)?;
    let mut times = vec![first.ms];
    while times.len() < REPEATS && times.iter().sum::<f64>() < 1e3 {
        times.push(once(database, sql)?.ms);
    }
    database.run(&format!("RESET statement_timeout; {STOCK}"))?;
    Ok(Lap { ms: percentile(&times, 0.5), ..first })
}

impl Lap {
    pub fn differs_from(self, other: Self) -> bool {
        self.digest.zip(other.digest).is_some_and(|(own, other)| own != other)
    }
}
