//! Which tables are built together: those that joins connect, as far as their finished samples fit in
//! memory. To a later batch, an earlier one's tables are partners that have synopses.

use rustc_hash::{FxHashMap, FxHashSet};

use super::attendance::Attendance;
use super::joins::Join;
use crate::pg::heap::locks;
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, maintenance_work_mem_bytes};
use crate::store::settings;
use cardest_core::data::predicate::equivalence_classes;

/// A batch's tables are all locked at once, and the server has room for only a few thousand locks.
const MAX_TABLES: usize = 1000;
/// What a finished sample holds of each row, roughly: for each column, and for each join.
const COLUMN_BYTES: usize = 4;
const JOIN_BYTES: usize = 8;
const ROWS_IN_BLOCK: f64 = 100.0;

pub struct Batch {
    /// Sorted by OID, as is the list below.
    pub sampled: Vec<Oid>,
    /// They and the tables that they are joined to.
    pub members: Vec<Oid>,
    pub joins: Vec<Join>,
}

pub fn of(tables: &[Oid], joins: &[Join], attendance: &Attendance) -> Vec<Batch> {
    let mut joins_of: FxHashMap<Oid, Vec<&Join>> = tables.iter().map(|&table| (table, Vec::new())).collect();
    for join in joins {
        join.tables().iter().for_each(|table| joins_of.get_mut(table).into_iter().for_each(|own| own.push(join)));
    }
    let pairs = tables.iter().map(|&table| [table; 2]).chain(joins.iter().map(Join::tables));
    let groups = equivalence_classes(pairs.map(|[left, right]| (left.to_u32(), right.to_u32())));
    let mut batches = Vec::new();
    for group in groups {
        let sampled: Vec<Oid> = group.into_iter().map(Oid::from).filter(|table| joins_of.contains_key(table)).collect();
        let parts = if sampled.len() > 1 { split(sampled, &joins_of, attendance) } else { vec![sampled] };
        batches.extend(parts.into_iter().map(|sampled| Batch::new(sampled, joins)));
    }
    batches
}

/// The largest tables come first, so that the smaller can store the rows that they refer to.
fn split(tables: Vec<Oid>, joins_of: &FxHashMap<Oid, Vec<&Join>>, attendance: &Attendance) -> Vec<Vec<Oid>> {
    let measure = |table: Oid| {
        let relation = relation::may_analyze(table).then(|| attendance.open(|| locks::open_if_free(table))).flatten();
        let blocks = |relation: &Relation| if relation.has_children() { None } else { relation.blocks() };
        let rows = relation
            .as_ref()
            .map_or(0.0, |relation| blocks(relation).map_or(f64::MAX, |blocks| blocks * ROWS_IN_BLOCK));
        let row_bytes = COLUMN_BYTES * relation.map_or(0, |relation| relation.width() as usize)
            + JOIN_BYTES * joins_of[&table].len();
        Measured { table, rows, bytes: rows.min(settings::SAMPLE_ROWS.get().into()) as usize * row_bytes }
    };
    let mut measured: Vec<Measured> = tables.into_iter().map(measure).collect();
    measured.sort_by(|a, b| b.rows.total_cmp(&a.rows));
    let (mut batches, mut batch, mut held) = (Vec::new(), Vec::new(), 0);
    for Measured { table, bytes, .. } in measured {
        if !batch.is_empty() && (held + bytes > maintenance_work_mem_bytes() || batch.len() == MAX_TABLES) {
            batches.push(std::mem::take(&mut batch));
            held = 0;
        }
        batch.push(table);
        held += bytes;
    }
    batches.push(batch);
    batches
}

struct Measured {
    table: Oid,
    rows: f64,
    bytes: usize,
}

impl Batch {
    fn new(mut sampled: Vec<Oid>, joins: &[Join]) -> Self {
        sampled.sort_unstable_by_key(|table| table.to_u32());
        let own: FxHashSet<Oid> = sampled.iter().copied().collect();
        let joins: Vec<Join> =
            joins.iter().filter(|join| join.tables().iter().any(|table| own.contains(table))).cloned().collect();
        let mut members: Vec<Oid> = joins.iter().flat_map(Join::tables).chain(own).collect();
        members.sort_unstable_by_key(|table| table.to_u32());
        members.dedup();
        Self { sampled, members, joins }
    }
}
