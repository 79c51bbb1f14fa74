//! The bounded record of slow statements.

use std::time::Duration;

use bytemuck::Zeroable;
use cardest_core::data::value::mix;

use super::settings::Mode;
use super::trial::{Arm, Call, Trial};
use super::worst::Misestimate;
use crate::pg::hooks::StatementId;
use crate::pg::hooks::shared::{Shared, current_database, is_superuser, may_read_all_statistics};
use crate::pg::{Oid, scope};

const STATEMENTS: usize = 500;

const TEXT_BYTES: usize = 16 << 10;
const NODE_BYTES: usize = 192;

static RECORD: Shared<Record> = Shared::new();

/// The keys lie apart from the entries, so that a search reads little memory.
#[derive(Zeroable)]
struct Record {
    length: usize,
    clock: u64,
    keys: [Key; STATEMENTS],
    entries: [Entry; STATEMENTS],
    texts: [Text<TEXT_BYTES>; STATEMENTS],
}

#[derive(Clone, Copy, PartialEq, Eq, Zeroable)]
pub struct Key {
    statement: i64,
    database: u32,
    role: u32,
}

#[derive(Clone, Copy, Zeroable)]
pub struct Entry {
    pub trial: Trial,
    last_slow: u64,
    slowest_ms: f64,
    /// Empty until a slow call's rows have been counted.
    node: Text<NODE_BYTES>,
    planner: f64,
    actual: f64,
}

#[derive(Clone, Copy, Zeroable)]
struct Text<const BYTES: usize> {
    length: usize,
    bytes: [u8; BYTES],
}

/// The slowest call, and the misestimate in a slow call with the stock plan.
pub struct Slowest {
    pub text: String,

    pub worst: Option<Misestimate>,
}

pub struct Statement {
    pub id: i64,
    pub calls: u64,
    pub stock_ms: Option<f64>,
    pub steered_ms: Option<f64>,
    pub state: &'static str,
    /// Nothing if it is another role's, and this one may not see those.
    pub slowest: Option<Slowest>,
}

impl<const BYTES: usize> Text<BYTES> {
    fn set(&mut self, text: &str) {
        self.length = text.floor_char_boundary(BYTES);
        self.bytes[..self.length].copy_from_slice(&text.as_bytes()[..self.length]);
    }

    fn get(&self) -> String {
        String::from_utf8_lossy(&self.bytes[..self.length]).into_owned()
    }
}

impl Key {
    pub fn of(statement: StatementId) -> Self {
        Self::of_role(statement, scope::current_role())
    }

    pub fn of_role(statement: StatementId, role: Oid) -> Self {
        Self { statement: statement.0, database: current_database().to_u32(), role: role.to_u32() }
    }

    fn hash(&self) -> u64 {
        mix(self.statement as u64, u64::from(self.database) << 32 | u64::from(self.role))
    }

    fn is_visible(&self, own: Self, sees_all: bool) -> bool {
        self.database == own.database && (sees_all || self.role == own.role)
    }
}

impl Entry {
    /// Under `auto`, counting would slow one of the two plans that are being compared.
    pub fn wants_rows(&self, mode: Mode) -> bool {
        mode == Mode::Watch || (self.node.length == 0 && self.trial.next() == Arm::Stock)
    }

    pub fn is_outdone_by(&self, time: Duration) -> bool {
        self.node.length == 0 || time.as_secs_f64() * 1e3 > self.slowest_ms
    }
}

impl Record {
    fn place(&self, key: Key) -> Option<usize> {
        self.keys[..self.length].iter().position(|known| *known == key)
    }

    /// When it is full, the statement that was last slow longest ago makes room.
    fn insert(&mut self, key: Key) -> usize {
        let oldest = (0..self.length).min_by_key(|&place| self.entries[place].last_slow);
        let place = oldest.filter(|_| self.length == STATEMENTS).unwrap_or(self.length);
        (self.keys[place], self.entries[place], self.length) = (key, Entry::zeroed(), self.length.max(place + 1));
        self.texts[place].set("");
        self.refilter();
        place
    }

    fn refilter(&self) {
        RECORD.filter().set_to(self.keys[..self.length].iter().map(Key::hash));
    }

    fn slowest(&self, place: usize) -> Slowest {
        let text = self.texts[place].get();
        let Entry { node, planner, actual, .. } = self.entries[place];
        Slowest { text, worst: (node.length > 0).then(|| Misestimate { node: node.get(), planner, actual }) }
    }
}

pub fn reserve() {
    RECORD.reserve();
}

/// Takes no lock for a statement that has not been slow.
pub fn find<T>(key: Key, read: impl FnOnce(&Entry) -> T) -> Option<T> {
    RECORD
        .filter()
        .may_hold(key.hash())
        .then(|| RECORD.with(|record| Some(read(&record.entries[record.place(key)?]))))?
}

/// Returns which plan the statement's next call gets.
pub fn add(key: Key, call: &Call, slowest: Option<Slowest>, may_steer: bool) -> Arm {
    RECORD.with(|record| {
        let place = record.place(key).unwrap_or_else(|| record.insert(key));
        let (entry, ms) = (&mut record.entries[place], call.run.as_secs_f64() * 1e3);
        entry.trial.add(call, may_steer);
        record.clock += 1;
        // One that steering has made quick must keep its place.
        if call.slow_shape.is_some() || call.changes.is_some() {
            entry.last_slow = record.clock;
        }
        if let Some(Slowest { text, .. }) = slowest.as_ref().filter(|_| ms > entry.slowest_ms) {
            entry.slowest_ms = ms;
            record.texts[place].set(text);
        }
        if let Some(worst) = slowest.and_then(|slowest| slowest.worst) {
            entry.node.set(&worst.node);
            (entry.planner, entry.actual) = (worst.planner, worst.actual);
        }
        entry.trial.next()
    })
}

/// Those of this database, the slowest first.
pub fn statements() -> Vec<Statement> {
    let (own, sees_all) = (Key::of(StatementId::default()), may_read_all_statistics());
    let describe = |record: &Record, place: usize| {
        let (key, trial) = (record.keys[place], &record.entries[place].trial);
        let slowest = key.is_visible(own, sees_all).then(|| record.slowest(place));
        let (stock_ms, steered_ms) = (trial.stock_ms(), trial.steered_ms());
        Statement { id: key.statement, calls: trial.calls, stock_ms, steered_ms, state: trial.state.text(), slowest }
    };
    let mut statements: Vec<Statement> = RECORD.with(|record| {
        let places = (0..record.length).filter(|&place| record.keys[place].database == own.database);
        places.map(|place| describe(record, place)).collect()
    });
    statements.sort_by(|a, b| b.stock_ms.unwrap_or(0.0).total_cmp(&a.stock_ms.unwrap_or(0.0)));
    statements
}

/// Forgets this role's statements in this database, or for a superuser every role's. Returns how many.
pub fn forget() -> usize {
    let (own, is_superuser) = (Key::of(StatementId::default()), is_superuser());
    RECORD.with(|record| {
        let before = record.length;
        for place in (0..before).rev() {
            if record.keys[place].is_visible(own, is_superuser) {
                let last = record.length - 1;
                (record.keys[place], record.entries[place]) = (record.keys[last], record.entries[last]);
                (record.texts[place], record.length) = (record.texts[last], last);
            }
        }
        record.refilter();
        before - record.length
    })
}
