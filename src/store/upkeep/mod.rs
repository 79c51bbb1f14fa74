//! Keeps synopses built with nobody tending them.

pub fn initialize() {}
