//! Lets the host stop a long loop or a deep recursion without the core knowing the host.

use std::sync::OnceLock;

static CHECK: OnceLock<fn()> = OnceLock::new();

/// `check` unwinds if the work must stop.
pub fn install(check: fn()) {
    CHECK.get_or_init(|| check);
}

pub fn check() {
    if let Some(check) = CHECK.get() {
        check();
    }
}
