//! The estimation core: plain Rust over profiles, with no knowledge of PostgreSQL.
#![forbid(unsafe_code)]

mod cells;
mod chen_yu;
pub mod column;
pub mod derived;
pub mod engine;
pub mod formula;
mod frequency;
mod gardy_puech;
pub mod host;
mod hypergeometric;
pub mod interrupt;
pub mod join_profile;
mod legendre;
mod originality;
pub mod predicate;
pub mod registry;
pub mod rules;
pub mod summary;
pub mod synopsis;
#[cfg(test)]
mod testing;
mod textbook;
pub mod tree;
pub mod value;

/// The factor by which two row counts differ, with both raised to at least 1.
pub fn q_error(estimate: f64, actual: f64) -> f64 {
    let (estimate, actual) = (estimate.max(1.0), actual.max(1.0));
    (estimate / actual).max(actual / estimate)
}
