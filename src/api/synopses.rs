//! Building and forgetting synopses.

use pgrx::{Array, pg_extern};

use super::arguments;
use crate::pg::call::{Call, Returned};
use crate::pg::error::{Code, Report};
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, invalidation, scope};
use crate::query::Query;
use crate::row;
use crate::store::{build, storage};

fn sorted(mut tables: Vec<Oid>) -> Vec<Oid> {
    tables.sort_unstable_by_key(|table| table.to_u32());
    tables.dedup();
    tables
}

fn require_owner(rel: Oid) -> std::rc::Rc<Relation> {
    let relation = arguments::table(rel).relation;
    if !relation.may_analyze() {
        Report::new(
            Code::ERRCODE_INSUFFICIENT_PRIVILEGE,
            format!("permission denied for the synopsis of {}", relation.display_name()),
        )
        .hint("Only a role that may ANALYZE the table may build or forget it.")
        .raise();
    }
    relation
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
            true => require_owner(rel),
            false => {
                match Relation::open(rel).filter(|relation| relation.may_analyze() && Some(rel) != storage::id()) {
                    Some(relation) => relation.into(),
                    None => return false,
                }
            }
        };
        let is_readable = build::reader(&relation).is_some();
        if !is_readable {
            let report = Report::new(
                Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                format!("cannot read all the rows of {}", relation.display_name()),
            );
            let report = report.hint("A table with forced row security takes a role that bypasses it; a materialized view must be populated.");
            if rels.is_some() { report.raise() } else { report.notify() }
        }
        is_readable
    };
    let tables: Vec<Oid> = sorted(tables).into_iter().filter(is_wanted).collect();
    let describe = |built: build::Built| {
        // Forced row security aside, a role that may ANALYZE a table need not be able to count it.
        let rows =
            Relation::open(built.table).is_some_and(|relation| relation.may_read(None)).then_some(built.rows as i64);
        row![built.table, rows, rows.map(|_| built.stored_rows as i64), built.bytes as i64, built.joins as i32]
    };
    call.return_rows(build::build(&tables, joins).into_iter().map(describe).collect::<Vec<_>>());
}

#[pg_extern(sql = false)]
fn est_forget(rels: Option<Array<Oid>>) -> i64 {
    scope::require_writable(c"est_forget()");
    let is_own = |rel: &Oid| Relation::peek(*rel).is_some_and(|relation| relation.may_analyze());
    let tables = match rels {
        Some(rels) => arguments::elements("rels", rels.iter()).into_iter().map(|rel| require_owner(rel).id()).collect(),
        None => storage::list().into_iter().map(|entry| entry.table).filter(is_own).collect(),
    };
    let tables = sorted(tables);
    tables.iter().for_each(|&table| storage::lock(table));
    storage::purge();
    tables.into_iter().filter(|&table| storage::remove(table)).count() as i64
}

/// Any change to the stored rows, a restore's too, must reach every backend's cache.
#[pg_extern(sql = false)]
fn est_synopsis_changed(call: Call) -> Returned {
    call.trigger_table().into_iter().for_each(invalidation::announce);
    Returned::no_row()
}
