//! Keeps synopses built with nobody tending them: after a restore, by `est_refresh`, and in the background.

mod board;
mod launcher;
mod plan;
pub mod refresh;
pub mod restore;
mod visit;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

use super::storage;
use crate::pg::{upgrade, worker};
pub use board::suggest;

static AUTO_REFRESH: GucSetting<bool> = GucSetting::<bool>::new(true);
static REFRESH_SECONDS: GucSetting<i32> = GucSetting::<i32>::new(10);

pub fn initialize() {
    storage::initialize();
    upgrade::skip_refreshes_in(storage::SCHEMA);
    GucRegistry::define_bool_guc(
        c"pg_cardest.auto_refresh",
        c"Whether a background worker rebuilds stale synopses.",
        c"It runs only if pg_cardest is in shared_preload_libraries.",
        &AUTO_REFRESH,
        GucContext::Suset,
        GucFlags::default(),
    );
    GucRegistry::define_int_guc(
        c"pg_cardest.refresh_interval",
        c"The least time that the background worker rests between its rounds.",
        c"",
        &REFRESH_SECONDS,
        1,
        86_400,
        GucContext::Sighup,
        GucFlags::UNIT_S,
    );
    worker::register_launcher("pg_cardest launcher", "pg_cardest_launcher");
}
