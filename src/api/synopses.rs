//! Building and forgetting synopses.

use pgrx::{Array, pg_extern};

use super::arguments;
use crate::pg::call::Call;
use crate::pg::error::{Code, Report};
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, scope, text};
use crate::query::Query;
use crate::row;
use crate::store::storage::{Join, recipes};
use crate::store::upkeep::refresh;
use crate::store::{build, storage};

fn sorted(mut tables: Vec<Oid>) -> Vec<Oid> {
    tables.sort_unstable_by_key(|table| table.to_u32());
    tables.dedup();
    tables
}

fn refuse(rel: Oid) -> ! {
    Report::new(
        Code::ERRCODE_INSUFFICIENT_PRIVILEGE,
        format!("permission denied for the synopsis of {}", relation::display_name(rel)),
    )
    .hint("Only a role that may ANALYZE the table may build or forget it.")
    .raise()
}

/// The right is checked before the table is locked, and no lock is kept.
fn require_owner(rel: Oid) -> Relation {
    if relation::exists(rel) && !relation::may_analyze(rel) {
        refuse(rel);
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

/// What some queries show.
#[derive(Default)]
struct Workload {
    joins: Vec<Join>,
    tables: Vec<Oid>,
}

impl Workload {
    /// The texts may be anyone's, as those of `pg_stat_statements` are.
    fn of(queries: &Array<&[u8]>) -> Self {
        let mut workload = Self::default();
        scope::distrusting(|| {
            for text in queries.iter().flatten().map(text::decode) {
                for (joins, tables) in Query::each_usable(&text, |query| (query.translation().joins(), query.tables()))
                {
                    workload.joins.extend(joins);
                    workload.tables.extend(tables);
                }
            }
        });
        workload
    }

    /// Names those that the role may not ANALYZE. If that is all of them, it is an error.
    fn own_tables(&self) -> Vec<Oid> {
        let tables = sorted(self.tables.clone()).into_iter().filter(|&table| !relation::is_internal(table));
        let (own, others): (Vec<Oid>, Vec<Oid>) = tables.partition(|&table| relation::may_analyze(table));
        match others[..] {
            [] => {}
            [first, ..] if own.is_empty() => refuse(first),
            _ => {
                let names: Vec<String> = others.into_iter().map(relation::display_name).collect();
                Report::notice(format!("passing over {}, which this role may not ANALYZE", names.join(", "))).notify();
            }
        }
        own
    }
}

#[pg_extern(sql = false)]
fn est_analyze(rels: Option<Array<Oid>>, queries: Option<Array<&[u8]>>, call: Call) {
    scope::require_writable(c"est_analyze()");
    let workload = queries.as_ref().map(Workload::of);
    let is_own = |&rel: &Oid| relation::may_analyze(rel) && !relation::is_internal(rel);
    let tables = match (&rels, &workload) {
        (Some(rels), _) => arguments::elements("rels", rels.iter()),
        (None, Some(workload)) => workload.own_tables(),
        (None, None) => relation::on_search_path().into_iter().filter(is_own).collect(),
    };
    let is_wanted = |&rel: &Oid| {
        let relation = if rels.is_some() { Some(require_owner(rel)) } else { Relation::peek(rel) };
        relation.is_some_and(|relation| is_readable(&relation, rels.is_some()))
    };
    let tables: Vec<Oid> = sorted(tables).into_iter().filter(is_wanted).collect();
    let mut joins = workload.unwrap_or_default().joins;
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
