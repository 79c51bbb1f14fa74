//! Keeps synopses built with nobody tending them.

mod plan;
pub mod recipes;

use super::storage;

pub fn initialize() {
    storage::initialize();
}
