//! What backends, the launcher and its workers leave for each other in shared memory.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::pg::Oid;
use crate::pg::worker::{self, shared};
use crate::store::storage::{Join, StoredJoin};

/// A suggestion that finds no room is made again by the next slow run of its statement.
const MAX_SUGGESTIONS: usize = 256;
const MAX_SETBACKS: usize = 128;
/// A table whose build has failed is left alone for this long, so that it does not fill the log.
const RETRY_AFTER: Duration = Duration::from_secs(600);

#[derive(Default, Serialize, Deserialize)]
struct Board {
    suggestions: Vec<Suggestion>,
    setbacks: Vec<Setback>,
    /// Of the worker that ran last.
    outcome: Outcome,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct Suggestion {
    database: u32,
    join: StoredJoin,
}

#[derive(Serialize, Deserialize)]
struct Setback {
    database: u32,
    table: u32,
    until: SystemTime,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    /// It gave way to another session, or never started.
    #[default]
    Unfinished,
    Done,
    NothingToTend,
}

fn with_board<T: Default>(change: impl FnOnce(&mut Board) -> T) -> T {
    shared::update(change).unwrap_or_default()
}

/// Asks the worker to count these joins, where both tables have a synopsis. Raises no error, reads
/// no catalog, and does nothing unless the library is preloaded.
pub fn suggest(joins: &[Join]) {
    let database = worker::current_database().to_u32();
    with_board(|board| {
        for suggestion in joins.iter().map(|join| Suggestion { database, join: join.into() }) {
            if board.suggestions.len() < MAX_SUGGESTIONS && !board.suggestions.contains(&suggestion) {
                board.suggestions.push(suggestion);
            }
        }
    });
}

pub fn has_suggestions(database: Oid) -> bool {
    with_board(|board| board.suggestions.iter().any(|suggestion| suggestion.database == database.to_u32()))
}

/// Those for the current database.
pub fn take_suggestions() -> Vec<Join> {
    let database = worker::current_database().to_u32();
    with_board(|board| {
        board.suggestions.extract_if(.., |each| each.database == database).map(|each| each.join.into()).collect()
    })
}

/// Drops what was left for databases that have gone.
pub fn keep_only(databases: &[Oid]) {
    with_board(|board| board.suggestions.retain(|suggestion| databases.contains(&suggestion.database.into())));
}

pub fn record_setback(table: Oid) {
    let setback = Setback {
        database: worker::current_database().to_u32(),
        table: table.to_u32(),
        until: SystemTime::now() + RETRY_AFTER,
    };
    with_board(|board| {
        board.setbacks.insert(0, setback);
        board.setbacks.truncate(MAX_SETBACKS);
    });
}

/// The current database's tables that are not to be tried again yet.
pub fn set_back_tables() -> Vec<Oid> {
    let (database, now) = (worker::current_database().to_u32(), SystemTime::now());
    with_board(|board| {
        board.setbacks.retain(|setback| setback.until > now);
        board
            .setbacks
            .iter()
            .filter(|setback| setback.database == database)
            .map(|setback| setback.table.into())
            .collect()
    })
}

pub fn report(outcome: Outcome) {
    with_board(|board| board.outcome = outcome);
}

pub fn take_outcome() -> Outcome {
    with_board(|board| std::mem::take(&mut board.outcome))
}
