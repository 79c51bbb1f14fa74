//! What the catalog says of a table, found without opening or locking it.

use std::ffi::CStr;
use std::ptr::NonNull;

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

use crate::pg::{execute, guarded, text};
use cardest_core::data::value::mix;

unsafe extern "C-unwind" {
    fn GetSystemIdentifier() -> u64;
}

/// A copy of the table's row of `pg_class`.
pub(super) fn class_of(table: Oid) -> Option<pg_sys::FormData_pg_class> {
    // SAFETY: the row is copied before its release.
    unsafe {
        let row = NonNull::new(pg_sys::SearchSysCache1(SysCacheIdentifier::RELOID as i32, table.into()))?.as_ptr();
        let class = *pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_class>(row);
        pg_sys::ReleaseSysCache(row);
        Some(class)
    }
}

pub(super) fn attribute_version(table: Oid, number: i16) -> Option<u32> {
    // SAFETY: the row is read before its release.
    unsafe {
        let row = NonNull::new(pg_sys::SearchSysCacheAttNum(table, number))?.as_ptr();
        let version = (*(*row).t_data).t_choice.t_heap.t_xmin.into_inner();
        pg_sys::ReleaseSysCache(row);
        Some(version)
    }
}

/// The transaction that made the table: no later command rewrites the rows of its system columns.
pub fn created_by(table: Oid) -> Option<u32> {
    attribute_version(table, pg_sys::MaxCommandIdAttributeNumber as i16)
}

pub fn exists(table: Oid) -> bool {
    class_of(table).is_some()
}

pub fn row_type(table: Oid) -> Option<Oid> {
    class_of(table).map(|class| class.reltype)
}

pub fn is_plain_table(table: Oid) -> bool {
    class_of(table).is_some_and(|class| class.relkind as u8 == pg_sys::RELKIND_RELATION)
}

pub fn is_temporary(table: Oid) -> bool {
    class_of(table).is_some_and(|class| class.relpersistence as u8 == pg_sys::RELPERSISTENCE_TEMP)
}

/// Whether it belongs to another connection, and cannot be read from this one.
pub fn is_others_temporary(table: Oid) -> bool {
    // SAFETY: takes an OID.
    class_of(table).is_some_and(|class| unsafe { pg_sys::isOtherTempNamespace(class.relnamespace) })
}

pub fn schema_of(table: Oid) -> Option<String> {
    // SAFETY: the function returns a C string or null.
    unsafe { text::from_c(pg_sys::get_namespace_name(class_of(table)?.relnamespace)) }
}

pub fn column_name(table: Oid, number: i16) -> Option<String> {
    attribute_version(table, number)?;
    // SAFETY: the function returns a C string or null.
    unsafe { text::from_c(pg_sys::get_attname(table, number, true)) }
}

pub struct ColumnType {
    pub id: Oid,
    pub collation: Oid,
}

pub fn column_type(table: Oid, number: i16) -> Option<ColumnType> {
    // SAFETY: the row is one of pg_attribute, and is read before its release.
    unsafe {
        let row = NonNull::new(pg_sys::SearchSysCacheAttNum(table, number))?.as_ptr();
        let form = *pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_attribute>(row);
        pg_sys::ReleaseSysCache(row);
        (number > 0).then_some(ColumnType { id: form.atttypid, collation: form.attcollation })
    }
}

/// No privilege is checked.
pub fn find(schema: &str, name: &str) -> Option<Oid> {
    // SAFETY: both take C strings, and return no OID for a name that is unknown.
    let table =
        unsafe { pg_sys::get_relname_relid(text::to_c(name), pg_sys::get_namespace_oid(text::to_c(schema), true)) };
    (table != Oid::INVALID).then_some(table)
}

/// Whether it is one of the extension's own objects, and not a user's that has the same name.
pub fn is_ours(table: Oid) -> bool {
    // SAFETY: these take OIDs and a C string.
    unsafe {
        let extension = pg_sys::getExtensionOfObject(pg_sys::RelationRelationId, table);
        extension != Oid::INVALID && extension == pg_sys::get_extension_oid(c"pg_cardest".as_ptr(), true)
    }
}

/// Whether it is PostgreSQL's or the extension's, and so no table of a user's.
pub fn is_internal(table: Oid) -> bool {
    table.to_u32() < pg_sys::FirstNormalObjectId
        || schema_of(table).is_none_or(|schema| schema == "information_schema")
        || is_ours(table)
}

/// The relations called `name` in each schema that has a function called `function`.
pub fn beside_function(function: &CStr, name: &CStr) -> Vec<Oid> {
    // SAFETY: a search by the cache's first key. Its members are rows of pg_proc, read before the release.
    unsafe {
        let none = pg_sys::Datum::null();
        let found = pg_sys::SearchSysCacheList(
            SysCacheIdentifier::PROCNAMEARGSNSP as i32,
            1,
            function.as_ptr().into(),
            none,
            none,
        );
        let schema_of = |&member: &*mut pg_sys::CatCTup| {
            (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_proc>(&raw mut (*member).tuple)).pronamespace
        };
        let schemas: Vec<Oid> = (*found).members.as_slice((*found).n_members as usize).iter().map(schema_of).collect();
        pg_sys::ReleaseCatCacheList(found);
        let tables = schemas.into_iter().map(|schema| pg_sys::get_relname_relid(name.as_ptr(), schema));
        tables.filter(|table| *table != Oid::INVALID).collect()
    }
}

/// Changes in `pg_upgrade`, which keeps the tables' OIDs and columns.
pub fn cluster() -> u64 {
    // SAFETY: reads the backend's state.
    unsafe { guarded(|| GetSystemIdentifier()) }
}

/// As `regclass` prints it: quoted, and qualified if the search path does not find it.
pub fn display_name(table: Oid) -> String {
    // SAFETY: the function takes an OID, and returns a C string even for one that names nothing.
    unsafe { text::from_c(pg_sys::OidOutputFunctionCall(pg_sys::F_REGCLASSOUT.into(), table.into())) }
        .unwrap_or_default()
}

pub fn name_of(id: Oid) -> String {
    // SAFETY: the function returns a C string or null.
    unsafe { text::from_c(pg_sys::get_rel_name(id)) }.unwrap_or_else(|| id.to_u32().to_string())
}

/// The number in `to` of the column that `from` has under this number. Partitions need not agree.
pub fn same_column(from: Oid, number: i16, to: Oid) -> Option<i16> {
    if from == to || number <= 0 {
        return Some(number);
    }
    // SAFETY: the first returns a C string or null, and the second takes one.
    unsafe {
        NonNull::new(pg_sys::get_attname(from, number, true))
            .map(|name| pg_sys::get_attnum(to, name.as_ptr()))
            .filter(|found| *found != 0)
    }
}

/// Tells a table from one with the same OID in another database or cluster.
pub fn identity(table: Oid) -> u64 {
    // SAFETY: reads the backend's state.
    let database = unsafe { pg_sys::MyDatabaseId };
    mix(mix(cluster(), database.to_u32().into()), table.to_u32().into())
}

pub fn column_number(table: Oid, name: &str) -> Option<i16> {
    // SAFETY: takes an OID and a C string.
    Some(unsafe { pg_sys::get_attnum(table, text::to_c(name)) }).filter(|number| *number > 0)
}

/// The tables in the schemas of the search path, this session's temporary ones too.
pub fn on_search_path() -> Vec<Oid> {
    let sql = "SELECT c.oid FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid OPERATOR(pg_catalog.=) relnamespace
        WHERE relkind OPERATOR(pg_catalog.=) ANY ('{r,p,m}') AND nspname OPERATOR(pg_catalog.<>) 'pg_catalog'
        AND nspname OPERATOR(pg_catalog.=) ANY (pg_catalog.current_schemas(true))";
    execute::collect(sql, |row| row.get(0))
}
