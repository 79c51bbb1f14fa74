//! Reads a sample of the rows that are newer than a table's synopsis, and keeps it while it is valid.
//! What is kept does not depend on the role, and never leaves the backend.

mod read;

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::{Rc, Weak};
use std::time::{Duration, Instant};

use super::drift::{Appended, Tail};
use super::load::Synopsis;
use super::{scan, settings};
use crate::catalog::cache;
use crate::pg::heap::visibility::{self, OwnWrites, Unsettled};
use crate::pg::relation::Relation;
use crate::pg::scope;
use cardest_core::data::sample::{Sample, SampleColumn};
use read::NewRows;

/// While other sessions keep writing, reading again for each estimate would cost more than it gains. So
/// for this long, what was read may lack this share of the new rows.
const GRACE: Duration = Duration::from_secs(1);
const GRACE_SHARE: f64 = 0.125;
/// For each row of a grown sample: its weight and its part of the pairings.
const ROW_BYTES: usize = 32;

/// A synopsis with the new rows.
pub struct Grown {
    pub sample: Rc<Sample>,
    rows: NewRows,
    columns: Vec<OnceCell<Option<Rc<SampleColumn>>>>,
    bytes: Cell<usize>,
}

pub struct Peek {
    pub appended: Appended,
    /// Nothing if no new row was found.
    pub grown: Option<Rc<Grown>>,
    synopsis: Weak<Synopsis>,
    tails: Vec<Tail>,
    most_blocks: u64,
    unsettled: Unsettled,
    own_writes: OwnWrites,
    read_at: Instant,
}

/// A table's place in the cache. It is charged for the largest peek that it has held.
#[derive(Default)]
struct Slot {
    peek: RefCell<Option<Rc<Peek>>>,
    charged: Cell<usize>,
}

impl Slot {
    fn of(relation: &Relation) -> Rc<Self> {
        cache::get_or_make(relation.id(), cache::Part::Growth, || (Self::default(), 0))
    }

    fn charge(&self, relation: &Relation, grown: &Grown) {
        let more = grown.bytes.get().saturating_sub(self.charged.get());
        self.charged.update(|charged| charged + more);
        cache::charge(relation.id(), cache::Part::Growth, more);
    }
}

impl Peek {
    /// Nothing if the tails may not or cannot be read.
    pub fn of(relation: &Relation, synopsis: &Rc<Synopsis>, tails: &[Tail]) -> Option<Rc<Self>> {
        let most_blocks = settings::PEEK_BLOCKS.get() as u64;
        if tails.is_empty() || most_blocks == 0 || !visibility::has_snapshot() {
            return None;
        }
        let slot = Slot::of(relation);
        let last = slot.peek.borrow().clone().filter(|last| last.synopsis.as_ptr() == Rc::as_ptr(synopsis));
        if last.as_ref().is_some_and(|last| last.most_blocks == most_blocks && last.is_valid(tails)) {
            return last;
        }
        let (rows, unsettled) = scope::attempt(|| NewRows::read(relation, tails, most_blocks)).ok()??;
        let appended = rows.appended();
        // The same rows keep the columns and the pairings that were made of them.
        let same = last.and_then(|last| last.grown.clone()).filter(|last| last.rows.is_same_as(&rows));
        let grown = same.or_else(|| (rows.count > 0).then(|| Rc::new(Grown::new(synopsis, rows))));
        grown.iter().for_each(|grown| slot.charge(relation, grown));
        let peek = Rc::new(Self {
            appended,
            grown,
            synopsis: Rc::downgrade(synopsis),
            tails: tails.to_vec(),
            most_blocks,
            unsettled,
            own_writes: OwnWrites::now(),
            read_at: Instant::now(),
        });
        slot.peek.replace(Some(peek.clone()));
        Some(peek)
    }

    fn is_valid(&self, tails: &[Tail]) -> bool {
        let pairs = || self.tails.iter().zip(tails);
        let is_same_part =
            |(then, now): (&Tail, &Tail)| (then.now.table, then.now.file) == (now.now.table, now.now.file);
        if self.unsettled.has_own_ended() || self.tails.len() != tails.len() || !pairs().all(is_same_part) {
            return false;
        }
        let settled = self.unsettled.rows_settled();
        if settled == 0.0 && self.tails == tails {
            return true;
        }
        let density = self.appended.rows / self.tails.iter().map(Tail::blocks).sum::<u64>() as f64;
        let written = |tail: &Tail| tail.now.activity.inserted + tail.now.activity.updated + tail.now.activity.deleted;
        let missed = |(then, now): (&Tail, &Tail)| {
            (written(now) - written(then)).abs().max((now.now.blocks - then.now.blocks).abs() * density.max(1.0))
        };
        self.own_writes == OwnWrites::now()
            && self.read_at.elapsed() < GRACE
            && settled * self.row_weight() + pairs().map(missed).sum::<f64>() < GRACE_SHARE * self.appended.rows
    }

    fn row_weight(&self) -> f64 {
        self.grown.as_ref().map_or(1.0, |grown| grown.rows.coverage.share.recip())
    }
}

impl Grown {
    fn new(synopsis: &Synopsis, rows: NewRows) -> Self {
        let sample = Rc::new(synopsis.sample.grown(rows.count, rows.coverage));
        let bytes = Cell::new(rows.bytes + ROW_BYTES * sample.weights.len());
        Self { sample, columns: rows.cells.iter().map(|_| OnceCell::new()).collect(), rows, bytes }
    }

    /// `stored` is the synopsis's column of that number.
    pub fn column(&self, relation: &Relation, number: i16, stored: &SampleColumn) -> Option<Rc<SampleColumn>> {
        let place = self.rows.columns.place(number)?;
        if self.columns[place].get().is_none() {
            let (values, codes) = scan::encode(&self.rows.columns.kinds[place], self.rows.cells[place].iter());
            let column = scope::in_scratch_memory(|| stored.grown(&self.sample, values, &codes));
            let size = |column: &SampleColumn| size_of_val(column.values()) + 2 * column.codes.bytes();
            self.bytes.update(|bytes| bytes + column.as_ref().map_or(0, size));
            Slot::of(relation).charge(relation, self);
            self.columns[place].get_or_init(|| column.map(Rc::new));
        }
        self.columns[place].get()?.clone()
    }
}
