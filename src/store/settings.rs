//! The settings of synopses.

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

pub static SAMPLE_ROWS: GucSetting<i32> = GucSetting::<i32>::new(10_000);
pub static STALE_FRACTION: GucSetting<f64> = GucSetting::<f64>::new(0.2);

pub fn define() {
    GucRegistry::define_int_guc(
        c"pg_cardest.sample_rows",
        c"The most rows that est_analyze stores for one table.",
        c"",
        &SAMPLE_ROWS,
        100,
        1_000_000,
        GucContext::Userset,
        GucFlags::default(),
    );
    GucRegistry::define_float_guc(
        c"pg_cardest.stale_fraction",
        c"The share of a table's rows that may change before its synopsis is stale.",
        c"",
        &STALE_FRACTION,
        0.0,
        1e6,
        GucContext::Userset,
        GucFlags::default(),
    );
}
