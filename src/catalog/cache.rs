//! What a backend keeps between calls. Nothing here depends on the role: callers check privileges
//! on every use, so a change of role or of grants takes effect at once.

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};
use rustc_hash::FxHashMap;

use crate::pg::invalidation::Change;
use crate::pg::{Oid, datum};
use cardest_core::data::value::{Raw, Value};

static CACHE_KILOBYTES: GucSetting<i32> = GucSetting::<i32>::new(64 * 1024);

/// The bookkeeping and the small fields of any entry.
const ENTRY_BYTES: usize = 512;

/// The flags say whether the table's children count.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    Facts(bool),
    Column(bool, i16),
    Synopsis,
    /// The rows that are newer than the synopsis.
    Growth,
}

struct Entry {
    value: Rc<dyn Any>,
    /// Of the kind of evidence that it was made from.
    version: u64,
    bytes: usize,
}

/// A table whose entry is being made.
struct InProgress {
    table: Oid,
    has_changed: bool,
}

#[derive(Default)]
struct Shelf {
    entries: FxHashMap<Part, Entry>,
    last_use: u64,
}

#[derive(Default)]
struct Cache {
    shelves: FxHashMap<Oid, Shelf>,
    bytes: usize,
    clock: u64,
    /// The invalidations so far of statistics, and of the table that holds synopses.
    statistics_version: u64,
    synopsis_version: u64,
    store: Option<Oid>,
    building: Vec<InProgress>,
}

thread_local!(static CACHE: RefCell<Cache> = RefCell::default());

impl Cache {
    fn version(&self, part: Part) -> u64 {
        if part == Part::Synopsis { self.synopsis_version } else { self.statistics_version }
    }

    fn remove(&mut self, table: Oid) {
        let entries = self.shelves.remove(&table).unwrap_or_default().entries;
        self.bytes -= entries.values().map(|entry| entry.bytes).sum::<usize>();
    }

    /// Drops the tables that were used longest ago.
    fn trim(&mut self) {
        let room = CACHE_KILOBYTES.get() as usize * 1024;
        if self.bytes > room {
            let mut tables: Vec<(u64, Oid)> =
                self.shelves.iter().map(|(&table, shelf)| (shelf.last_use, table)).collect();
            tables.sort_unstable_by_key(|&(last_use, _)| std::cmp::Reverse(last_use));
            while let Some((_, table)) = tables.pop().filter(|_| self.bytes > room - room / 8) {
                self.remove(table);
            }
        }
    }
}

/// Leaves the list of entries being made, even after an error.
struct Building;

impl Drop for Building {
    fn drop(&mut self) {
        CACHE.with_borrow_mut(|cache| cache.building.pop());
    }
}

/// `make` gives the entry and its size in bytes.
pub fn get_or_make<T: 'static>(table: Oid, part: Part, make: impl FnOnce() -> (T, usize)) -> Rc<T> {
    let (known, version) = CACHE.with_borrow_mut(|cache| {
        cache.clock += 1;
        let version = cache.version(part);
        let known = cache.shelves.get_mut(&table).and_then(|shelf| {
            shelf.last_use = cache.clock;
            shelf.entries.get(&part).filter(|entry| entry.version == version)?.value.clone().downcast().ok()
        });
        (known, version)
    });
    known.unwrap_or_else(|| {
        CACHE.with_borrow_mut(|cache| cache.building.push(InProgress { table, has_changed: false }));
        let _building = Building;
        let (value, bytes) = make();
        let (value, bytes) = (Rc::new(value), bytes + ENTRY_BYTES);
        CACHE.with_borrow_mut(|cache| {
            if cache.building.last().is_some_and(|entry| !entry.has_changed) {
                let shelf = cache.shelves.entry(table).or_default();
                shelf.last_use = cache.clock;
                let replaced = shelf.entries.insert(part, Entry { value: value.clone(), version, bytes });
                cache.bytes = cache.bytes + bytes - replaced.map_or(0, |entry| entry.bytes);
                cache.trim();
            }
        });
        value
    })
}

/// Records that an entry has grown.
pub fn charge(table: Oid, part: Part, bytes: usize) {
    CACHE.with_borrow_mut(|cache| {
        if let Some(entry) = cache.shelves.get_mut(&table).and_then(|shelf| shelf.entries.get_mut(&part)) {
            entry.bytes += bytes;
            cache.bytes += bytes;
            cache.trim();
        }
    });
}

/// The table that holds the synopses, a change to which outdates them all.
pub fn store(find: impl FnOnce() -> Option<Oid>) -> Option<Oid> {
    CACHE.with_borrow(|cache| cache.store).or_else(|| {
        let store = find();
        CACHE.with_borrow_mut(|cache| cache.store = store);
        store
    })
}

pub fn initialize() {
    crate::pg::invalidation::listen(invalidate);
    GucRegistry::define_int_guc(
        c"pg_cardest.cache_size",
        c"The memory that each backend may keep decoded profiles and synopses in.",
        c"",
        &CACHE_KILOBYTES,
        0,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_KB,
    );
}

fn invalidate(change: Change) {
    CACHE.with_borrow_mut(|cache| match change {
        Change::Statistics => cache.statistics_version += 1,
        Change::Relation(table) if cache.store == Some(table) => {
            (cache.store, cache.synopsis_version) = (None, cache.synopsis_version + 1);
        }
        Change::Relation(table) if !datum::is_row_type_in_use(table) => {
            cache.remove(table);
            cache.building.iter_mut().for_each(|entry| entry.has_changed |= entry.table == table);
        }
        // Any table may hold values of a composite type that has changed.
        Change::Everything | Change::Relation(_) => {
            let building = cache.building.iter().map(|entry| InProgress { has_changed: true, ..*entry }).collect();
            *cache = Cache { building, ..Cache::default() };
        }
    });
}

pub fn size_of_values<'a>(values: impl IntoIterator<Item = &'a Value>) -> usize {
    let payload = |value: &Value| if let Raw::Block(words) = &value.raw { 32 + 8 * words.len() } else { 0 };
    values.into_iter().map(|value| size_of::<Value>() + payload(value)).sum()
}
