//! The papers' formulas: numbers in, numbers out. Callers check the arguments.

pub mod distinct_series;
pub mod miss;
pub mod sampling;
pub mod series;
pub mod storage;
pub mod vectors;
pub mod zipf;
