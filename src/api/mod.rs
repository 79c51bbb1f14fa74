//! The SQL functions: check the arguments, call, shape the result. `sql/install` declares them.

mod arguments;
mod formulas;
mod queries;
mod results;
mod series;
mod steering;
mod store;
mod synopses;
mod tables;
mod views;
