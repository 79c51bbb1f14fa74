//! Where a plan's estimates go wrong, why, and what mends them.

pub mod advice;
pub mod explain;
pub mod race;
pub mod report;
