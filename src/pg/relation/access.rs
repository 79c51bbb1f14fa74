//! What the current role may do with a table.

use pgrx::pg_sys::{self, AclResult, Oid};

use super::{Relation, lookup};
use crate::pg::{compat, scope};

/// Takes no lock, so that a role cannot make others wait on a table that is none of its business.
pub fn may_analyze(table: Oid) -> bool {
    let role = scope::current_role();
    lookup::class_of(table).is_some_and(|class| {
        owns(table) || compat::is_granted_maintain(table, role) || (!class.relisshared && compat::owns_database(role))
    })
}

pub fn owns(table: Oid) -> bool {
    // SAFETY: takes OIDs.
    lookup::class_of(table)
        .is_some_and(|class| unsafe { pg_sys::has_privs_of_role(scope::current_role(), class.relowner) })
}

/// Whether the role may SELECT at least one column, leaving row security aside. Takes no lock.
pub fn may_select_from(table: Oid) -> bool {
    let (role, select, mut is_missing) = (scope::current_role(), pg_sys::ACL_SELECT as pg_sys::AclMode, false);
    // SAFETY: these take OIDs, and refuse a table that has gone.
    lookup::class_of(table).is_some_and(|class| unsafe {
        compat::may_use_schema(class.relnamespace, role)
            && (pg_sys::pg_class_aclcheck_ext(table, role, select, &mut is_missing) == AclResult::ACLCHECK_OK
                || pg_sys::pg_attribute_aclcheck_all(table, role, select, pg_sys::AclMaskHow::ACLMASK_ANY)
                    == AclResult::ACLCHECK_OK)
    })
}

impl Relation {
    /// Whether row security filters what the current role sees.
    pub fn has_row_security(&self) -> bool {
        // SAFETY: takes OIDs, and is told not to raise an error.
        self.class().relrowsecurity
            && unsafe { pg_sys::check_enable_rls(self.id(), Oid::INVALID, true) }
                == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
    }

    /// Whether a query of the role's own would be shown every row of one column or, without one, of any.
    pub fn may_read(&self, column: Option<i16>) -> bool {
        self.is_granted(column) && self.may_name() && !self.has_row_security()
    }

    pub fn is_granted(&self, column: Option<i16>) -> bool {
        let (id, role, select) = (self.id(), scope::current_role(), pg_sys::ACL_SELECT as pg_sys::AclMode);
        // SAFETY: these take OIDs; the column is checked to exist.
        unsafe {
            pg_sys::pg_class_aclcheck(id, role, select) == AclResult::ACLCHECK_OK
                || match column {
                    Some(column) => {
                        self.attribute(column).is_some()
                            && pg_sys::pg_attribute_aclcheck(id, column, role, select) == AclResult::ACLCHECK_OK
                    }
                    None => {
                        pg_sys::pg_attribute_aclcheck_all(id, role, select, pg_sys::AclMaskHow::ACLMASK_ANY)
                            == AclResult::ACLCHECK_OK
                    }
                }
        }
    }

    /// Whether a query of all its columns would be allowed, and would see every row.
    pub fn may_read_all(&self) -> bool {
        self.may_read(None) && self.attributes().iter().all(|column| self.is_granted(Some(column.number)))
    }

    /// Whether the role could name it in a query of its own.
    pub fn may_name(&self) -> bool {
        compat::may_use_schema(self.class().relnamespace, scope::current_role())
    }

    pub fn may_analyze(&self) -> bool {
        may_analyze(self.id())
    }

    /// For work that may run the expressions which the table's owner wrote.
    pub fn as_owner<T>(&self, work: impl FnOnce() -> T) -> T {
        if self.owner() == scope::current_role() { work() } else { scope::as_role(self.owner(), work) }
    }

    /// Whether planning a query on it can run its owner's code, CHECK constraints aside.
    pub fn has_owners_code(&self) -> bool {
        self.class().relrowsecurity
            || self.has_extended_statistics()
            || self.has_partition_expression()
            || self.indexes().iter().any(|index| index.is_partial || index.has_expression())
    }

    fn has_partition_expression(&self) -> bool {
        let cache = pg_sys::SysCacheIdentifier::PARTRELID as i32;
        // SAFETY: a partitioned table has a row of pg_partitioned_table, which is read before its release.
        self.is_partitioned()
            && unsafe {
                let row = pg_sys::SearchSysCache1(cache, self.id().into());
                let is_plain = pg_sys::heap_attisnull(row, PARTITION_EXPRESSIONS, std::ptr::null_mut());
                pg_sys::ReleaseSysCache(row);
                !is_plain
            }
    }
}

/// The number of `pg_partitioned_table.partexprs`.
const PARTITION_EXPRESSIONS: i32 = 8;
