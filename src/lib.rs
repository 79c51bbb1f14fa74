pgrx::pg_module_magic!();
pub mod model;
