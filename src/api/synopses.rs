//! Building and forgetting synopses.

use pgrx::{Array, pg_extern};

use super::arguments;
use crate::pg::call::Call;
use crate::pg::error::{Code, Report};
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, scope};
use crate::query::Query;
use crate::row;
use crate::store::storage::recipes;
use crate::store::upkeep::refresh;
use crate::store::{build, storage};

fn sorted(mut tables: Vec<Oid>) -> Vec<Oid> {
    tables.sort_unstable_by_key(|table| table.to_u32());
    tables.dedup();
    tables
}

/// The right is checked before the table is locked, and no lock is kept.
fn require_owner(rel: Oid) -> Relation {
    if relation::row_type(rel).is_some() && !relation::may_analyze(rel) {
        Report::new(
            Code::ERRCODE_INSUFFICIENT_PRIVILEGE,
            format!("permission denied for the synopsis of {}", relation::display_name(rel)),
        )
        .hint("Only a role that may ANALYZE the table may build or forget it.")
        .raise();
    }
    arguments::require_table(arguments::readable(rel, Relation::peek(rel)))
}

/// Says why a table is passed over. For one that was asked for by name, that is an error.
fn is_readable(relation: &Relation, is_named: bool) -> bool {
    let is_readable = build::reader(relation).is_some();
    if !is_readable {
        let message = format!("cannot read all the rows of {}", relation.display_name());
        let report = Report::new(Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message).hint(
            "A table with forced row security takes a role that bypasses it; a materialized view must be populated.",
        );
        if is_named { report.raise() } else { report.notify() }
    }
    is_readable
}

#[pg_extern(sql = false)]
fn est_analyze(rels: Option<Array<Oid>>, queries: Option<Array<&[u8]>>, call: Call) {
    scope::require_writable(c"est_analyze()");
    let (mut joins, mut used) = (Vec::new(), Vec::new());
    for text in queries.iter().flat_map(|queries| arguments::texts("queries", queries)) {
        scope::in_scratch_memory(|| {
            for query in Query::all(&text) {
                joins.extend(query.translation().joins());
                used.extend(query.tables());
            }
        });
    }
    let tables = match (&rels, &queries) {
        (Some(rels), _) => arguments::elements("rels", rels.iter()),
        (None, Some(_)) => used,
        (None, None) => relation::on_search_path(),
    };
    let is_wanted = |&rel: &Oid| {
        let relation = match rels.is_some() || queries.is_some() {
            true => Some(require_owner(rel)),
            false => (relation::may_analyze(rel) && !relation::is_ours(rel)).then(|| Relation::peek(rel)).flatten(),
        };
        relation.is_some_and(|relation| is_readable(&relation, rels.is_some()))
    };
    let tables: Vec<Oid> = sorted(tables).into_iter().filter(is_wanted).collect();
    let describe = |built: build::Built| {
        // Forced row security aside, a role that may ANALYZE a table need not be able to count it.
        let rows =
            Relation::peek(built.table).is_some_and(|relation| relation.may_read(None)).then_some(built.rows as i64);
        row![built.table, rows, rows.map(|_| built.stored_rows as i64), built.bytes as i64, built.joins as i32]
    };
    joins.extend(recipes::take_joins(&tables));
    call.return_rows(build::build(&tables, joins).into_iter().map(describe).collect::<Vec<_>>());
}

#[pg_extern(sql = false)]
fn est_forget(rels: Option<Array<Oid>>) -> i64 {
    scope::require_writable(c"est_forget()");

    let tables = match rels {
        Some(rels) => arguments::elements("rels", rels.iter()).into_iter().map(|rel| require_owner(rel).id()).collect(),
        None => refresh::tended_tables(),
    };
    let tables = sorted(tables);
    storage::lock_all(&tables);
    recipes::discard(&tables);
    storage::purge();
    tables.into_iter().filter(|&table| storage::remove(table)).count() as i64
}

/// Inside a transaction block it cannot commit, and does all its work in that transaction.
#[pg_extern(sql = false)]
fn est_refresh(call: Call) {
    scope::require_writable(c"est_refresh()");
    let procedure = call.procedure();
    let batches = procedure.step(|| {
        storage::purge();
        refresh::due()
    });
    let rebuilt: usize = batches.iter().map(|batch| procedure.step(|| batch.build(build::build).done.len())).sum();
    procedure.finish();
    match (batches.len(), rebuilt) {
        (0, _) => Report::notice("no synopsis is stale"),
        (_, 1) => Report::notice("rebuilt 1 synopsis"),
        _ => Report::notice(format!("rebuilt {rebuilt} synopses")),
    }
    .notify();
}
