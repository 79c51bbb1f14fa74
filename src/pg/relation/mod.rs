//! An open table: its columns, size, keys, and what the current role may do with it.

mod access;
pub mod direct;
mod keys;
pub mod lock;
mod lookup;

use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, Oid};

use super::expr::Expr;
use super::{compat, guarded, list, text};
pub use access::{may_analyze, may_select_from, owns};
pub use keys::{ForeignKey, all_foreign_keys};
pub use lookup::*;

unsafe extern "C-unwind" {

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
        display_name(self.id())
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
        lookup::attribute_version(self.id(), number).unwrap_or(0)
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
}

impl Attribute {
    pub fn var(&self, relation: i32) -> Expr {
        Expr::var(relation, self.number, self.type_id, self.modifier, self.collation)
    }
}
