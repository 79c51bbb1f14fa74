//! pg_cardest: cardinality estimators as SQL functions. `docs/architecture.md` maps the modules.

mod api;
mod catalog;
mod diagnose;
mod pg;
mod query;
mod steer;
mod store;

pgrx::pg_module_magic!();

#[pgrx::pg_guard]
pub extern "C-unwind" fn _PG_init() {
    catalog::cache::initialize();
    store::initialize();
    steer::initialize();
    pg::initialize();
    cardest_core::interrupt::install(pg::check_interrupts);
}
