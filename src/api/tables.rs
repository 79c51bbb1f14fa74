//! Functions of tables and columns.

use pgrx::{Array, pg_extern};
use serde_json::json;

use super::arguments;
use super::results::or_notice;
use crate::catalog::Table;
use crate::pg::Oid;
use crate::pg::call::{self, Call, Returned, Text};
use crate::pg::datum::{self, Kind};
use crate::pg::error::{Code, Report};
use crate::pg::relation::{Attribute, Relation};
use crate::pg::text::quote_identifier;
use crate::query::{Query, Sources};
use crate::row;
use cardest_core::data::column::{Column, ratio};
use cardest_core::data::predicate::ColumnId;
use cardest_core::formula::storage;
use cardest_core::models::join_profile::join_profile;
use cardest_core::models::model::{Method, Model};

/// The condition that joins `a` to `b`.
fn equalities(left: &[Attribute], right: &[Attribute]) -> String {
    let operand = |table: &str, column: &Attribute| {
        let base = datum::base_type(column.type_id);
        let cast = if base == column.type_id { String::new() } else { format!("::{}", datum::type_name(base)) };
        format!("{table}.{}{cast}", quote_identifier(&column.name))
    };
    let equality = |(own, other): (&Attribute, &Attribute)| {
        let is_alike = datum::base_type(own.type_id) == datum::base_type(other.type_id);
        let operator = is_alike
            .then(|| datum::equality_sql(own.type_id))
            .flatten()
            .unwrap_or_else(|| "OPERATOR(pg_catalog.=)".to_owned());
        format!("{} {operator} {}", operand("a", own), operand("b", other))
    };
    left.iter().zip(right).map(equality).collect::<Vec<_>>().join(" AND ")
}

pub fn join_sql(left: &Relation, left_columns: &[Attribute], right: &Relation, right_columns: &[Attribute]) -> String {
    format!(
        "SELECT FROM {} a JOIN {} b ON {}",
        left.qualified_name(),
        right.qualified_name(),
        equalities(left_columns, right_columns)
    )
}

/// Unlike a query, these questions have no other part to answer for, so one missing piece makes the answer NULL.
fn answer(sql: &str, model: &Model, about: &[(&Relation, &[Attribute])]) -> Option<f64> {
    let query = Query::generated(sql);
    let mut estimate = query.estimate(model);
    let lacks = |(relation, columns): &(&Relation, &[Attribute])| {
        let table = relation.is_table().then(|| arguments::table(relation.id()))?;
        let has_rows = query.translation().sources.has_sample(table.id());
        let has_parts = table.with_children && table.profile().missing.is_some() && !table.profile().hidden;
        columns
            .iter()
            .filter(|_| !has_rows && !has_parts && table.rows > 0.0)
            .find_map(|column| profile_of(&table, column).err())
    };
    if let Some(cause) =
        about.iter().filter(|_| matches!(model.method, Method::Rules(..)) && estimate.rows.is_some()).find_map(lacks)
    {
        (estimate.rows, estimate.notes) = (None, vec![cause]);
    }
    or_notice(estimate)
}

/// A column's profile, or why there is none and the cure.
pub fn profile_of(table: &Table, column: &Attribute) -> Result<Column, String> {
    table.column(column.number.into()).ok_or_else(|| {
        let (profile, name) = (table.profile(), quote_identifier(&column.name));
        profile.missing.clone().unwrap_or_else(|| match table.may_read(Some(column.number.into())) {
            true if table.rows == 0.0 => format!("{} is empty", profile.name),
            true => format!("{}.{name} has no statistics; run ANALYZE {}", profile.name, profile.name),
            false => format!("this role may not see the statistics of {}.{name}", profile.name),
        })
    })
}

fn profile_or_notice(table: &Table, column: &Attribute) -> Option<Column> {
    profile_of(table, column).map_err(|cause| Report::notice(cause).notify()).ok()
}

/// A table and some columns of it, with the privileges that EXPLAIN would ask for.
fn readable<const N: usize>(rel: Oid, names: [&str; N]) -> (Table, [Attribute; N]) {
    let table = arguments::table(rel);
    let columns = names.map(|name| arguments::column(&table.relation, name));
    if let Some(column) = columns.iter().find(|column| !table.relation.is_granted(Some(column.number))) {
        Report::new(
            Code::ERRCODE_INSUFFICIENT_PRIVILEGE,
            format!("permission denied for table {}", table.relation.name()),
        )
        .hint(format!("It takes SELECT on the column {}.", quote_identifier(&column.name)))
        .raise();
    }
    (table, columns)
}

#[pg_extern(sql = false)]
fn est_join_card(left_rel: Oid, left_col: Text, right_rel: Oid, right_col: Text, model: Text) -> Option<f64> {
    let own = arguments::one_or_many(&arguments::relation(left_rel), "left_col", &left_col.0);
    let other = arguments::one_or_many(&arguments::relation(right_rel), "right_col", &right_col.0);
    join_card(left_rel, &own, right_rel, &other, &model.0)
}

#[pg_extern(sql = false)]
fn est_join_card_of_arrays(
    left_rel: Oid,
    left_col: Array<&[u8]>,
    right_rel: Oid,
    right_col: Array<&[u8]>,
    model: Text,
) -> Option<f64> {
    join_card(
        left_rel,
        &arguments::texts("left_col", &left_col),
        right_rel,
        &arguments::texts("right_col", &right_col),
        &model.0,
    )
}

fn join_card(left: Oid, own: &[String], right: Oid, other: &[String], model: &str) -> Option<f64> {
    let (left, right) = (arguments::relation(left), arguments::relation(right));
    let (own, other) = (arguments::columns(&left, "left_col", own), arguments::columns(&right, "right_col", other));
    if own.len() != other.len() {
        Report::invalid(format!("expected {} columns in right_col, not {}", own.len(), other.len()))
            .hint("Each left column is joined to the right one at its place.")
            .raise();
    }
    answer(&join_sql(&left, &own, &right, &other), arguments::model(model), &[(&left, &own), (&right, &other)])
}

#[pg_extern(sql = false)]
fn est_project_size(rel: Oid, cols: Array<&[u8]>, model: Text) -> Option<f64> {
    let relation = arguments::relation(rel);
    let mut columns = arguments::columns(&relation, "cols", &arguments::texts("cols", &cols));
    columns.sort_by_key(|column| column.number);
    columns.dedup_by_key(|column| column.number);
    let names: Vec<String> = columns.iter().map(|column| quote_identifier(&column.name)).collect();
    answer(
        &format!("SELECT DISTINCT {} FROM {}", names.join(", "), relation.qualified_name()),
        arguments::model(&model.0),
        &[(&relation, &columns)],
    )
}

#[pg_extern(sql = false)]
fn est_join_compression(
    rel: Oid,
    col: Text,
    join_col: Text,
    other_rel: Oid,
    other_col: Text,
    model: Text,
) -> Option<f64> {
    let (relation, other, model) =
        (arguments::relation(rel), arguments::relation(other_rel), arguments::model(&model.0));
    let own = [arguments::column(&relation, &col.0), arguments::column(&relation, &join_col.0)];
    let (name, key) = (quote_identifier(&own[0].name), [arguments::column(&other, &other_col.0)]);
    let all = format!("SELECT DISTINCT a.{name} FROM {} a WHERE a.{name} IS NOT NULL", relation.qualified_name());
    let left =
        format!("{all} AND EXISTS (SELECT FROM {} b WHERE {})", other.qualified_name(), equalities(&own[1..], &key));
    Some(ratio(answer(&left, model, &[(&relation, &own), (&other, &key)])?, answer(&all, model, &[])?).min(1.0))
}

#[pg_extern(sql = false)]
fn est_compression_factor(
    rel: Option<Oid>,
    col: Option<Text>,
    selectivity: Option<f64>,
    model: Option<Text>,
    filter_col: Option<Text>,
) -> Option<f64> {
    let (selectivity, model, col) =
        (arguments::share("selectivity", selectivity?), arguments::model(&model?.0), col?.0);
    let (table, [column, filter]) = readable(rel?, [&col, filter_col.as_ref().map_or(&col, |name| &name.0)]);
    let sources = Sources::default();
    let id = sources.add(table);
    let table = sources.table(id);
    let Some(estimator) = model.estimator(&sources) else {
        if !table.may_read(Some(column.number.into())) {
            return profile_or_notice(&table, &column).and(None);
        }
        let groups = |share: f64| table.planner().groups(&[column.var(1)], (share * table.rows).max(1.0));
        return Some(if selectivity > 0.0 { (groups(selectivity) / groups(1.0)).min(1.0) } else { 0.0 });
    };
    let id_of = |column: &Attribute| ColumnId { source: 1, number: column.number.into() };
    let found = estimator.compression(id, id_of(&column), filter_col.map(|_| id_of(&filter)), selectivity);
    let mut answer = sources.answer(found.estimate);
    if answer.notes.is_empty() {
        answer.notes.extend(profile_of(&table, &column).err());
    }
    if found.lacks_dependence && answer.rows.is_some() {
        let (own, other, name) =
            (quote_identifier(&column.name), quote_identifier(&filter.name), table.relation.display_name());
        let object = quote_identifier(&format!("{}_{}_{}", table.relation.name(), filter.name, column.name));
        Report::notice(format!("nothing says how {own} depends on {other}, so they are taken to be independent"))
            .hint(format!("CREATE STATISTICS {object} (ndistinct) ON {other}, {own} FROM {name}; ANALYZE {name};"))
            .notify();
    }
    or_notice(answer)
}

#[pg_extern(sql = false)]
fn est_join_profile(left_rel: Oid, left_col: Text, right_rel: Oid, right_col: Text, call: Call) -> Option<Returned> {
    let ((left, [own]), (right, [other])) = (readable(left_rel, [&left_col.0]), readable(right_rel, [&right_col.0]));
    let query = Query::generated(&join_sql(
        &left.relation,
        std::slice::from_ref(&own),
        &right.relation,
        std::slice::from_ref(&other),
    ));
    let stored = [(&left, &own), (&right, &other)].map(|(table, column)| {
        (table.rows == 0.0 && table.profile().missing.is_none())
            .then(|| Column::uniform(0.0, 0.0))
            .or_else(|| profile_or_notice(table, column))
    });
    let [Some(left_column), Some(right_column)] = stored else { return None };
    // Where the join casts a key, it is the cast values that meet.
    let [left_column, right_column] = match datum::family(own.type_id) == datum::family(other.type_id) {
        true => [left_column, right_column],
        false => query
            .translation()
            .joined_columns()
            .unwrap_or_else(|| [left_column, right_column].map(|column| column.without_values())),
    };
    let join = join_profile(&left_column, &right_column, right.blocks());
    Some(call.record(row![
        join.estimate,
        join.low,
        join.high,
        join.distinct_values,
        join.left_matched,
        join.right_matched,
        join.index_blocks
    ]))
}

#[pg_extern(sql = false)]
fn est_block_selectivity(rel: Oid, col: Text, selectivity: f64) -> Option<f64> {
    let (selectivity, (table, [column])) = (arguments::share("selectivity", selectivity), readable(rel, [&col.0]));
    let correlation = profile_or_notice(&table, &column)?.correlation;
    Some(storage::block_selectivity(
        table.rows.max(1.0),
        table.blocks().clamp(1.0, table.rows.max(1.0)),
        selectivity,
        correlation,
    ))
}

#[pg_extern(sql = false)]
fn est_profile(rel: Oid) -> Option<Returned> {
    let table = arguments::table(rel);
    let (profile, attributes) = (table.profile(), table.relation.attributes());
    if let Some(missing) = &profile.missing {
        Report::notice(missing).notify();
        return None;
    }
    let names =
        |numbers: &[i32]| numbers.iter().filter_map(|&number| Some(table.attribute(number)?.name)).collect::<Vec<_>>();
    let describe = |attribute: &Attribute| {
        let (column, kind) =
            (table.column(attribute.number.into())?, Kind::new(attribute.type_id, attribute.collation));
        let described = json!({
            "type": datum::type_name(attribute.type_id),
            "null_share": column.null_share,
            "distinct_values": column.distinct(),
            "zipf": column.zipf_exponent(),
            "correlation": column.correlation,
            "common_values": column.values.iter().map(|value| kind.print(&value.raw)).collect::<Vec<_>>(),
            "common_shares": column.common.iter().map(|each| each.share).collect::<Vec<_>>(),
            "histogram": column.tail.bounds.iter().map(|value| kind.print(&value.raw)).collect::<Vec<_>>(),
        });
        Some((attribute.name.clone(), described))
    };
    call::jsonb(&json!({
        "table": profile.name,
        "rows": table.rows,
        "blocks": table.blocks(),
        "keys": profile.keys.iter().map(|key| names(key)).collect::<Vec<_>>(),
        "combinations": profile.combinations.iter().map(|(columns, count)| json!({"columns": names(columns), "distinct_values": count})).collect::<Vec<_>>(),
        "columns": attributes.iter().filter_map(describe).collect::<serde_json::Map<_, _>>(),
    }))
}
