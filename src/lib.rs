//! pg_cardest: cardinality estimators as SQL functions. `docs/architecture.md` maps the modules.

mod advice;
mod api;
mod catalog;
mod explain;
mod model;
mod pg;
mod query;
mod settings;
mod synopsis;

pgrx::pg_module_magic!();

#[pgrx::pg_guard]
pub extern "C-unwind" fn _PG_init() {
    settings::define();
    pg::initialize();
    pg::invalidation::listen(catalog::cache::invalidate);
    model::interrupt::install(pg::check_interrupts);
}
