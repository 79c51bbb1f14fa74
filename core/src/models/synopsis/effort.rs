//! How hard to try, for a full answer and for a rough one.

use crate::engine::Detail;

pub struct Effort {
    pub roots: usize,
    /// Another root is tried only while the relative standard error is above this.
    pub good_enough: f64,
    /// With this many matching rows in a join, nothing else is asked.
    pub enough_hits: f64,
    /// The same in one table, where the catalog rests on a larger sample.
    pub enough_scan_hits: f64,
    /// About how many joined rows a condition is tried on, and groups are counted in.
    pub tuples: usize,
}

impl Effort {
    pub fn of(detail: Detail) -> Self {
        match detail {
            Detail::Full => {
                Self { roots: 3, good_enough: 0.05, enough_hits: 50.0, enough_scan_hits: 2000.0, tuples: 50_000 }
            }
            Detail::Rough => {
                Self { roots: 2, good_enough: 0.25, enough_hits: 10.0, enough_scan_hits: 30.0, tuples: 1500 }
            }
        }
    }
}
