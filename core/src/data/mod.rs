//! What the engine and the models work on: values, predicates, the relational tree, profiles and samples.

pub mod cells;
pub mod column;
pub mod derived;
pub mod executor;
pub mod host;
pub mod measured;
pub mod note;
pub mod predicate;
pub mod profile;
pub mod rules;
pub mod sample;
pub mod shapes;
pub mod summary;
pub mod tree;
pub mod value;

/// The planner's own ceiling, which keeps any product of row counts finite.
pub const MAX_ROWS: f64 = 1e100;
