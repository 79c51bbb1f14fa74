//! An open table: its columns, size, keys, and what the current role may do with it.

use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, AclResult, Oid};

use super::expr::Expr;
use super::{compat, guarded, list, scope, text};
use cardest_core::data::value::mix;

unsafe extern "C-unwind" {
    fn GetSystemIdentifier() -> u64;
    fn find_all_inheritors(parent: Oid, lock: pg_sys::LOCKMODE, parents: *mut *mut pg_sys::List) -> *mut pg_sys::List;
}

const SHARE_LOCK: pg_sys::LOCKMODE = pg_sys::AccessShareLock as pg_sys::LOCKMODE;

pub struct Relation {
    entry: NonNull<pg_sys::RelationData>,
    /// The lock to release on closing; none if it is held until the transaction ends.
    release: pg_sys::LOCKMODE,
}

#[derive(Clone)]
pub struct Attribute {
    pub number: i16,
    pub name: String,
    pub type_id: Oid,
    pub modifier: i32,
    pub collation: Oid,
}

pub struct ForeignKey {
    pub referenced: Oid,
    /// (own column, the referenced one)
    pub columns: Vec<(i16, i16)>,
}

impl Drop for Relation {
    fn drop(&mut self) {
        // While an error unwinds, the abort that follows closes it.
        if !std::thread::panicking() {
            // SAFETY: it was opened once and is closed once.
            unsafe { pg_sys::relation_close(self.entry.as_ptr(), self.release) }
        }
    }
}

impl Relation {
    /// Nothing if it does not exist. The lock keeps it from being dropped or altered, and blocks
    /// no reader or writer; as in a query, it is held until the transaction ends.
    pub fn open(id: Oid) -> Option<Self> {
        // SAFETY: takes an OID.
        NonNull::new(unsafe { pg_sys::try_relation_open(id, SHARE_LOCK) })
            .map(|entry| Self { entry, release: pg_sys::NoLock as i32 })
    }

    /// Releases the lock on closing, so that a pass over a whole schema does not fill the lock table.
    pub fn peek(id: Oid) -> Option<Self> {
        Self::open(id).map(|mut relation| {
            relation.release = SHARE_LOCK;
            relation
        })
    }

    pub(super) fn pointer(&self) -> pg_sys::Relation {
        self.entry.as_ptr()
    }

    fn class(&self) -> pg_sys::FormData_pg_class {
        // SAFETY: an open relation's row. It is copied, since an invalidation replaces it.
        unsafe { *(*self.pointer()).rd_rel }
    }

    pub fn id(&self) -> Oid {
        // SAFETY: the relation is open.
        unsafe { (*self.pointer()).rd_id }
    }

    /// `pg_class.relkind`.
    pub fn kind(&self) -> u8 {
        self.class().relkind as u8
    }

    pub fn is_partitioned(&self) -> bool {
        self.kind() == pg_sys::RELKIND_PARTITIONED_TABLE
    }

    /// Whether it is of a kind that ANALYZE takes.
    pub fn is_table(&self) -> bool {
        [pg_sys::RELKIND_RELATION, pg_sys::RELKIND_MATVIEW, pg_sys::RELKIND_FOREIGN_TABLE].contains(&self.kind())
            || self.is_partitioned()
    }

    pub fn is_view(&self) -> bool {
        self.kind() == pg_sys::RELKIND_VIEW
    }

    /// Another session's temporary table cannot be read, nor an unlogged one on a standby.
    pub fn is_reachable(&self) -> bool {
        let class = self.class();
        // SAFETY: both read the backend's state.
        unsafe {
            let is_lost =
                class.relpersistence as u8 != pg_sys::RELPERSISTENCE_PERMANENT && pg_sys::RecoveryInProgress();
            !is_lost && !pg_sys::isOtherTempNamespace(class.relnamespace)
        }
    }

    pub fn is_populated(&self) -> bool {
        self.class().relispopulated
    }

    pub fn has_children(&self) -> bool {
        self.is_partitioned() || (self.class().relhassubclass && self.family().len() > 1)
    }

    /// It and all its descendants, which are not locked.
    pub fn family(&self) -> Vec<Oid> {
        let id = self.id();
        // SAFETY: the function returns a list of OIDs.
        unsafe { list::oids(guarded(|| find_all_inheritors(id, pg_sys::NoLock as i32, null_mut()))) }
    }

    pub fn owner(&self) -> Oid {
        self.class().relowner
    }

    /// Changes when the table is rewritten or truncated.
    pub fn file(&self) -> u32 {
        self.class().relfilenode.to_u32()
    }

    pub fn name(&self) -> String {
        name_of(self.id())
    }

    pub fn schema(&self) -> String {
        // SAFETY: the function returns a C string or null.
        unsafe { text::from_c(pg_sys::get_namespace_name_or_temp(self.class().relnamespace)) }.unwrap_or_default()
    }

    pub fn qualified_name(&self) -> String {
        format!("{}.{}", text::quote_identifier(&self.schema()), text::quote_identifier(&self.name()))
    }

    /// As `regclass` prints it: quoted, and qualified if the search path does not find it.
    pub fn display_name(&self) -> String {
        // SAFETY: takes an OID.
        if unsafe { pg_sys::RelationIsVisible(self.id()) } {
            text::quote_identifier(&self.name())
        } else {
            self.qualified_name()
        }
    }

    pub fn width(&self) -> i16 {
        self.class().relnatts
    }

    /// Nothing for a dropped column, or a number that is no column's.
    pub fn attribute(&self, number: i16) -> Option<Attribute> {
        // SAFETY: the index is within the descriptor, and the name is a C string.
        unsafe {
            let form = (1..=self.width())
                .contains(&number)
                .then(|| *compat::attribute((*self.pointer()).rd_att, number as usize - 1))?;
            let name = text::from_c(form.attname.data.as_ptr()).filter(|_| !form.attisdropped)?;
            Some(Attribute {
                number,
                name,
                type_id: form.atttypid,
                modifier: form.atttypmod,
                collation: form.attcollation,
            })
        }
    }

    pub fn attributes(&self) -> Vec<Attribute> {
        (1..=self.width()).filter_map(|number| self.attribute(number)).collect()
    }

    /// The transaction that last changed the column's definition.
    pub fn attribute_version(&self, number: i16) -> u32 {
        // SAFETY: the tuple is read before its release.
        unsafe {
            let row = pg_sys::SearchSysCacheAttNum(self.id(), number);
            let Some(version) = row.as_ref().map(|row| (*row.t_data).t_choice.t_heap.t_xmin.into_inner()) else {
                return 0;
            };
            pg_sys::ReleaseSysCache(row);
            version
        }
    }

    /// The rows that the last ANALYZE or VACUUM recorded, or -1 if none has.
    pub fn recorded_rows(&self) -> f64 {
        self.class().reltuples.into()
    }

    /// The planner's figure for the table's own rows: the recorded density times the blocks there are now.
    pub fn planned_rows(&self) -> f64 {
        let (mut blocks, mut rows, mut visible) = (0, 0.0, 0.0);
        if self.is_reachable() && !self.is_partitioned() {
            // SAFETY: the relation is open, and the outputs are valid.
            unsafe { pg_sys::estimate_rel_size(self.pointer(), null_mut(), &mut blocks, &mut rows, &mut visible) };
        }
        rows.max(0.0)
    }

    /// Nothing if it has no storage of its own.
    pub fn blocks(&self) -> Option<f64> {
        let has_storage =
            [pg_sys::RELKIND_RELATION, pg_sys::RELKIND_MATVIEW].contains(&self.kind()) && self.is_reachable();
        // SAFETY: the relation is open and has storage.
        has_storage.then(|| {
            unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.pointer(), pg_sys::ForkNumber::MAIN_FORKNUM) }.into()
        })
    }

    /// The columns of each valid unique index on all rows, and whether any index is on an expression.
    pub fn unique_keys(&self) -> (Vec<Vec<i32>>, bool) {
        let (mut keys, mut has_expression) = (Vec::new(), false);
        // SAFETY: each index is open while its row is read, and the row has `indnkeyatts` key columns.
        unsafe {
            for index in list::oids(pg_sys::RelationGetIndexList(self.pointer())).into_iter().filter_map(Self::peek) {
                let is_partial = !pg_sys::RelationGetIndexPredicate(index.pointer()).is_null();
                let form = (*index.pointer()).rd_index;
                let columns = list::array((&raw const (*form).indkey.values).cast::<i16>(), (*form).indnkeyatts.into());
                has_expression |= columns.contains(&0);
                if (*form).indisunique && (*form).indisvalid && !is_partial && !columns.contains(&0) {
                    keys.push(columns.iter().map(|&column| column.into()).collect());
                }
            }
        }
        (keys, has_expression)
    }

    pub fn has_extended_statistics(&self) -> bool {
        // SAFETY: the relation is open.
        !unsafe { pg_sys::RelationGetStatExtList(self.pointer()) }.is_null()
    }

    pub fn foreign_keys(&self) -> Vec<ForeignKey> {
        // SAFETY: the list belongs to the relation's cache entry, and is copied with no catalog access between.
        unsafe {
            let keys = list::pointers::<pg_sys::ForeignKeyCacheInfo>(pg_sys::RelationGetFKeyList(self.pointer()))
                .map(|key| &*key);
            let columns = |key: &pg_sys::ForeignKeyCacheInfo| {
                key.conkey.into_iter().zip(key.confkey).take(key.nkeys as usize).collect()
            };
            keys.map(|key| ForeignKey { referenced: key.confrelid, columns: columns(key) }).collect()
        }
    }

    /// The conditions of a partial index, on relation 1.
    pub fn index_predicate(&self) -> Vec<Expr> {
        // SAFETY: the function returns a copy of a list of expressions, for an index.
        if self.kind() == pg_sys::RELKIND_INDEX {
            unsafe { Expr::all(pg_sys::RelationGetIndexPredicate(self.pointer())) }
        } else {
            Vec::new()
        }
    }

    /// Whether row security filters what the current role sees.
    pub fn has_row_security(&self) -> bool {
        // SAFETY: takes OIDs, and is told not to raise an error.
        unsafe {
            pg_sys::check_enable_rls(self.id(), Oid::INVALID, true) == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
        }
    }

    /// The test that `pg_stats` makes, for one column or, without one, for any.
    pub fn may_read(&self, column: Option<i16>) -> bool {
        self.is_granted(column) && !self.has_row_security()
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
        self.may_name()
            && self.may_read(None)
            && self.attributes().iter().all(|column| self.may_read(Some(column.number)))
    }

    /// Whether the role could name it in a query of its own.
    pub fn may_name(&self) -> bool {
        compat::may_use_schema(self.class().relnamespace, scope::current_role())
    }

    pub fn may_analyze(&self) -> bool {
        let role = scope::current_role();
        compat::may_maintain(self.id(), role) || (!self.class().relisshared && compat::owns_database(role))
    }
}

impl Attribute {
    pub fn var(&self, relation: i32) -> Expr {
        Expr::var(relation, self.number, self.type_id, self.modifier, self.collation)
    }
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

/// A table in the extension's schema.
pub fn extension_table(name: &str) -> Option<Oid> {
    let schema = super::execute::collect(
        "SELECT extnamespace FROM pg_catalog.pg_extension WHERE extname OPERATOR(pg_catalog.=) 'pg_cardest'",
        |row| row.get::<Oid>(0),
    );
    // SAFETY: takes a C string and an OID.
    Some(unsafe { pg_sys::get_relname_relid(text::to_c(name), *schema.first()?) }).filter(|id| *id != Oid::INVALID)
}

/// Waits for other transactions that hold the same pair, and holds it until this one ends.
pub fn lock_pair(class: Oid, object: Oid) {
    // SAFETY: takes OIDs, which only make up the lock's tag.
    unsafe { pg_sys::LockDatabaseObject(class, object, 0, pg_sys::ExclusiveLock as i32) }
}

/// Tells a table from one with the same OID in another database or cluster.
pub fn identity(table: Oid) -> u64 {
    // SAFETY: both read the backend's state.
    let (cluster, database) = unsafe { (guarded(|| GetSystemIdentifier()), pg_sys::MyDatabaseId) };
    mix(mix(cluster, database.to_u32().into()), table.to_u32().into())
}

pub fn column_number(table: Oid, name: &str) -> Option<i16> {
    // SAFETY: takes an OID and a C string.
    Some(unsafe { pg_sys::get_attnum(table, text::to_c(name)) }).filter(|number| *number > 0)
}

/// Each declared foreign key in the database, with the table that has it.
pub fn all_foreign_keys() -> Vec<(Oid, ForeignKey)> {
    let sql = "SELECT conrelid, confrelid, conkey, confkey FROM pg_constraint WHERE contype = 'f' AND conparentid = 0";
    scope::with_safe_path(|| {
        super::execute::collect(sql, |row| {
            let columns = row.get::<Vec<i16>>(2)?.into_iter().zip(row.get::<Vec<i16>>(3)?).collect();
            Some((row.get(0)?, ForeignKey { referenced: row.get(1)?, columns }))
        })
    })
}

/// The tables in the schemas of the search path, this session's temporary ones too.
pub fn on_search_path() -> Vec<Oid> {
    let sql = "SELECT c.oid FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid OPERATOR(pg_catalog.=) relnamespace
        WHERE relkind OPERATOR(pg_catalog.=) ANY ('{r,p,m}') AND nspname OPERATOR(pg_catalog.<>) 'pg_catalog'
        AND nspname OPERATOR(pg_catalog.=) ANY (pg_catalog.current_schemas(true))";
    super::execute::collect(sql, |row| row.get(0))
}
