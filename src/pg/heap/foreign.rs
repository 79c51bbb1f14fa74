//! Foreign tables, whose rows depend on who asks.

use pgrx::pg_sys::{self, Oid};

use crate::pg::{relation, scope};

/// Whether the server would give the current role the rows that it gives the table's owner, as far as can be
/// told here: the role has the owner's privileges, or neither has a user mapping of its own. Takes no lock.
pub fn shows_owners_rows(table: Oid) -> bool {
    // SAFETY: these take OIDs, and the table's row is read before its release.
    unsafe {
        let row = pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::RELOID as i32, table.into());
        if row.is_null() {
            return true;
        }
        let class = *pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_class>(row);
        pg_sys::ReleaseSysCache(row);
        if class.relkind as u8 != pg_sys::RELKIND_FOREIGN_TABLE || relation::owns(table) {
            return true;
        }
        let (server, none) = (pg_sys::GetForeignServerIdByRelId(table), pg_sys::Datum::null());
        let mappings = pg_sys::SysCacheIdentifier::USERMAPPINGUSERSERVER as i32;
        let is_mapped = |role: Oid| pg_sys::SearchSysCacheExists(mappings, role.into(), server.into(), none, none);
        !is_mapped(class.relowner) && !is_mapped(scope::current_role())
    }
}
