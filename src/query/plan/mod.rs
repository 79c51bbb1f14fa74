//! From a finished plan to the tree: which operator each node is.

mod condition;
mod joins;
mod keys;
mod lists;
pub mod node;
mod operators;
mod ordered;
mod resolve;
mod scans;
mod translate;

pub use translate::Translation;
