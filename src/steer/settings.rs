//! The settings of steering.

use std::ffi::{c_int, c_void};
use std::time::Duration;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, PostgresGucEnum};

use crate::pg::hooks;

#[derive(Clone, Copy, PartialEq, Eq, PostgresGucEnum)]
pub enum Mode {
    #[name = c"off"]
    Off,
    #[name = c"watch"]
    Watch,
    #[name = c"auto"]
    Auto,
    #[name = c"on"]
    On,
}

/// Steering takes at most one part in this many of `statement_timeout`.
const TIMEOUT_PARTS: u32 = 4;

static MODE: GucSetting<Mode> = GucSetting::<Mode>::new(Mode::Off);
static THRESHOLD_MS: GucSetting<i32> = GucSetting::<i32>::new(20);
static BUDGET_MS: GucSetting<i32> = GucSetting::<i32>::new(500);

pub fn mode() -> Mode {
    MODE.get()
}

pub fn threshold() -> Duration {
    Duration::from_millis(THRESHOLD_MS.get() as u64)
}

pub fn budget() -> Duration {
    Duration::from_millis(BUDGET_MS.get() as u64)
        .min(hooks::statement_timeout().map_or(Duration::MAX, |time| time / TIMEOUT_PARTS))
}

/// Plans that were kept were made for another mode.
#[pgrx::pg_guard]
extern "C-unwind" fn on_mode(new: c_int, _extra: *mut c_void) {
    if new == Mode::Watch as c_int || new == Mode::Auto as c_int {
        hooks::enable_query_ids();
    }
    if new != mode() as c_int {
        hooks::replan_all();
    }
}

pub fn define() {
    let meaning = c"Whether the planner is given our row estimates: off, watch, auto or on.";
    hooks::define_mode(c"pg_cardest.steer", meaning, &MODE, on_mode);
    for (name, meaning, setting) in [
        (c"pg_cardest.steer_above", c"The run time from which watch and auto take note of a statement.", &THRESHOLD_MS),
        (c"pg_cardest.steer_budget", c"The most planning time that steering may add to one statement.", &BUDGET_MS),
    ] {
        GucRegistry::define_int_guc(name, meaning, c"", setting, 0, i32::MAX, GucContext::Userset, GucFlags::UNIT_MS);
    }
}
