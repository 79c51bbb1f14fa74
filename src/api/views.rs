//! The rows of the views. Each function passes over a table that has gone or that the role may not see.

use std::rc::Rc;

use pgrx::{Array, pg_extern};

use super::results::{note, rounded};
use super::tables::{join_sql, profile_of};
use crate::catalog::Table;
use crate::pg::call::{Call, Field};
use crate::pg::error::{Code, Report};
use crate::pg::relation::{self, Attribute, Relation};
use crate::pg::{Oid, scope};
use crate::query::Query;
use crate::row;
use crate::store::{Freshness, storage};
use cardest_core::data::column::{Column, ratio};
use cardest_core::formula::vectors;
use cardest_core::models::registry::{self, MODELS};

/// The columns of `est_foreign_keys`: the models that define a join.
const JOIN_MODELS: [&str; 7] =
    ["planner", "textbook", "chen_yu", "hypergeometric", "legendre", "frequency", "synopsis"];

/// The place among them of `frequency`, whose notes are shown.
const NOTED_MODEL: usize = 5;

/// PostgreSQL's own tables and the extension's would only be in the way.
fn listed(rel: Oid) -> Option<Table> {
    let relation = (!relation::is_internal(rel)).then(|| visible(rel))??;
    Some(Table::new(relation, true, None))
}

fn visible(rel: Oid) -> Option<Rc<Relation>> {
    let relation = is_open_to_role(rel).then(|| Relation::peek(rel))??;
    (relation.is_table() && relation.is_reachable() && relation.may_read(None)).then(|| Rc::new(relation))
}

/// Asked before the table is locked, so that nobody waits for one that they may not see.
fn is_open_to_role(rel: Oid) -> bool {
    relation::may_select_from(rel) && !relation::is_others_temporary(rel)
}

#[pg_extern(sql = false)]
fn est_model_rows(call: Call) {
    call.return_rows(
        MODELS.iter().map(|model| row![model.name, model.assumes, model.source, model.operations, model.base]),
    );
}

#[pg_extern(sql = false)]
fn est_table_rows(rel: Oid, call: Call) {
    call.return_rows(listed(rel).map(|table| row![table.rows, table.blocks(), table.profile().missing.clone()]));
}

#[pg_extern(sql = false)]
fn est_column_rows(rel: Oid, call: Call) {
    let Some(table) = listed(rel) else { return call.return_rows([]) };
    let describe = |attribute: Attribute| {
        let profile = profile_of(&table, &attribute);
        let figures =
            profile.as_ref().map_or([None; 6], |column| figures(column).map(|figure| Some(significant(figure))));
        row![attribute.name].into_iter().chain(figures.map(Field::from)).chain(row![profile.err()]).collect()
    };
    call.return_rows(
        table
            .relation
            .attributes()
            .into_iter()
            .filter(|attribute| table.may_read(Some(attribute.number.into())))
            .map(describe),
    );
}

fn figures(column: &Column) -> [f64; 6] {
    let filled = 1.0 - column.null_share;
    let shares = column.classes().map(|class| (class.values, ratio(class.each.share, filled)));
    let top = column.classes().map(|class| class.each.share).fold(0.0, f64::max);

    [
        column.distinct().round(),
        column.null_share,
        column.zipf_exponent(),
        vectors::entropy(shares),
        top,
        column.unevenness(),
    ]
}

fn significant(figure: f64) -> f64 {
    if figure >= 0.01 { (figure * 1e4).round() / 1e4 } else { rounded(figure) }
}

#[pg_extern(sql = false)]
fn est_foreign_key_rows(rel: Oid, columns: Array<i16>, referenced: Oid, referenced_columns: Array<i16>, call: Call) {
    let side = |rel: Oid, numbers: &Array<i16>| {
        let relation = Relation::open(rel)?;
        let readable = |number: Option<i16>| relation.attribute(number?).filter(|_| relation.is_granted(number));
        let attributes: Vec<Attribute> = numbers.iter().map(readable).collect::<Option<_>>()?;
        Some((relation, attributes))
    };
    let estimate = || {
        let ((left, own), (right, other)) = (side(rel, &columns)?, side(referenced, &referenced_columns)?);
        let query = plan_as_owner(&join_sql(&left, &own, &right, &other), [&left, &right]);
        Some(JOIN_MODELS.map(|name| registry::find(name).map(|model| query.estimate(model))))
    };
    // The subtransaction gives the tables' locks back, and keeps one table's fault from ending the view.
    let estimates = (is_open_to_role(rel) && is_open_to_role(referenced)).then(|| scope::attempt(estimate).transpose());
    call.return_rows(estimates.flatten().map(|estimates| {
        let (rows, note) = match estimates {
            Ok(estimates) => {
                let notes = estimates[NOTED_MODEL].as_ref().and_then(|estimate| note(&estimate.notes));
                (estimates.map(|estimate| estimate?.rows), notes)
            }
            Err(failure) => ([None; JOIN_MODELS.len()], Some(failure.message)),
        };
        rows.map(|rows| Field::from(rows.map(f64::round))).into_iter().chain(row![note]).collect()
    }));
}

/// Planning folds the expressions that the tables' owners wrote, and reading a view must not run those as the reader.
fn plan_as_owner(sql: &str, tables: [&Relation; 2]) -> Query {
    let members = tables.into_iter().flat_map(Relation::family).filter_map(Relation::open);
    let mut owners: Vec<Oid> = members.filter(Relation::has_owners_code).map(|member| member.owner()).collect();
    owners.dedup();
    let plan = || scope::with_settings(&[(c"constraint_exclusion", c"off")], || Query::generated(sql));
    match owners[..] {
        [] => plan(),
        [owner] => scope::as_role(owner, plan),
        _ => Report::new(
            Code::ERRCODE_INSUFFICIENT_PRIVILEGE,
            "planning this join would run one owner's expressions as another; use est_join_card",
        )
        .raise(),
    }
}

#[pg_extern(sql = false)]
fn est_synopsis_rows(call: Call) {
    let describe = |entry: storage::Entry| {
        let freshness = Freshness::of(&visible(entry.table)?);
        let known = freshness.as_ref().ok();
        Some(row![
            entry.table,
            known.map(|known| known.stored_rows as i64),
            entry.bytes as i64,
            Field::timestamp(entry.built_at),
            known.map(|known| known.rows_changed.round() as i64),
            known.is_none_or(|known| known.is_stale),
            freshness.map_or_else(|fault| Some(fault.text), |known| known.note)
        ])
    };
    call.return_rows(storage::list().into_iter().filter_map(describe).collect::<Vec<_>>());
}
