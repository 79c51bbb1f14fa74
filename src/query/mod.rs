//! Into the core's relational tree, from a finished plan or from the planner's relations. Both share
//! `Sources`, which translates clauses and answers the core's questions.

mod answer;
mod evidence;
pub mod plan;
mod predicate;
pub mod relations;
mod sources;
mod text;

pub use answer::Answer;
pub use plan::Translation;
pub use sources::{Sources, renumbered};
pub use text::*;
