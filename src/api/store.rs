//! The functions behind the store's own objects: a dump's recipes, and `est_synopsis_store`.

use pgrx::pg_extern;

use crate::pg::call::{Call, Returned};
use crate::pg::error::{Code, Report};

use crate::pg::{invalidation, relation, scope, upgrade};
use crate::row;

use crate::store::storage::{self, recipes, whole};
use crate::store::upkeep::restore;

/// No grant opens the store: that takes the privileges of the role that installed the extension.
fn owns_store() -> bool {
    storage::id().is_some_and(relation::owns)
}

fn require_store_owner() {
    if !owns_store() {
        Report::new(Code::ERRCODE_INSUFFICIENT_PRIVILEGE, "permission denied for the store of synopses")
            .hint("Use est_analyze, est_forget and est_synopses.")
            .raise();
    }
}

#[pg_extern(sql = false)]
fn est_current_recipes(call: Call) {
    call.return_rows(recipes::current().into_iter().map(|recipe| row![recipe]));
}

#[pg_extern(sql = false)]
fn est_build_from_recipes() -> i64 {
    require_store_owner();
    scope::require_writable(c"a restore");
    restore::build_waiting() as i64
}

#[pg_extern(sql = false)]
fn est_stored_parts(call: Call) {
    require_store_owner();
    storage::hand_over(call.row_sink());
}

#[pg_extern(sql = false)]
fn est_stored_synopses(call: Call) {
    let mut add_row = call.row_sink();
    for entry in storage::list().into_iter().filter(|_| owns_store()) {
        scope::in_scratch_memory(|| {
            entry.read(0..entry.bytes).into_iter().for_each(|data| add_row(whole::fields(&entry, &data)))
        });
    }
}

/// Passes a change to `est_synopsis_store` on to the store. In a database that is still at release
/// 0.1.0 that is the store, and the backends' caches need only hear of it.
#[pg_extern(sql = false)]
fn est_synopsis_changed(call: Call) -> Returned {
    let Some(trigger) = call.trigger().filter(|trigger| relation::is_ours(trigger.table)) else {
        Report::new(
            Code::ERRCODE_E_R_I_E_TRIGGER_PROTOCOL_VIOLATED,
            "est_synopsis_changed is only for est_synopsis_store",
        )
        .raise()
    };
    if storage::id() == Some(trigger.table) {
        invalidation::announce(trigger.table);
        return trigger.done;
    }
    require_store_owner();
    if let Some(old) = trigger.old.as_ref().and_then(whole::entry) {
        storage::lock_all(&[old.table]);
        storage::remove(old.table);
    }
    if let Some(row) = &trigger.new {
        let Some((entry, data)) = whole::entry(row).zip(whole::data(row)) else {
            Report::new(Code::ERRCODE_NOT_NULL_VIOLATION, "a row of est_synopsis_store must not hold NULL").raise()
        };
        let is_from_dump = trigger.old.is_none() && !upgrade::is_in_extension_script();
        restore::import(entry, data, is_from_dump);
    }
    trigger.done
}
