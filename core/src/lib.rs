//! The estimation core: plain Rust over profiles, with no knowledge of PostgreSQL.
#![forbid(unsafe_code)]

pub mod data;
pub mod engine;
pub mod formula;
pub mod interrupt;
pub mod models;
#[cfg(test)]
mod testing;

/// The factor by which two row counts differ, with both raised to at least 1.
pub fn q_error(estimate: f64, actual: f64) -> f64 {
    let (estimate, actual) = (estimate.max(1.0), actual.max(1.0));
    (estimate / actual).max(actual / estimate)
}
