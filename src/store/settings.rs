//! The settings of synopses.

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

pub static SAMPLE_ROWS: GucSetting<i32> = GucSetting::<i32>::new(10_000);
pub static STALE_FRACTION: GucSetting<f64> = GucSetting::<f64>::new(0.2);
/// Half a megabyte of new rows is read in a few milliseconds, and is about as many as a synopsis stores.
pub static PEEK_BLOCKS: GucSetting<i32> = GucSetting::<i32>::new(64);
/// In blocks: 128 MB of the usual ones. They hold about a million rows, a hundred for each that is stored.
pub static SCAN_LIMIT: GucSetting<i32> = GucSetting::<i32>::new(16_384);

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
    GucRegistry::define_int_guc(
        c"pg_cardest.peek_blocks",
        c"The most blocks that an estimate reads of a table's rows that are newer than its synopsis.",
        c"With 0, an estimate never reads a table.",
        &PEEK_BLOCKS,
        0,
        10_000,
        GucContext::Userset,
        GucFlags::default(),
    );
    GucRegistry::define_int_guc(
        c"pg_cardest.scan_limit",
        c"How much of a larger table a build reads, as a sample of its blocks.",
        c"With 0, a build reads every table whole.",
        &SCAN_LIMIT,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_BLOCKS,
    );
}
