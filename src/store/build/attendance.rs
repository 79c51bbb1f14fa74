//! How a build treats the people around it: whether it tells of its progress, and who waits for whom.

use std::cell::Cell;
use std::time::{Duration, Instant};

use super::source::Source;
use crate::pg::error::{Code, Report};
use crate::pg::heap::locks::{self, Busy};
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, scope};

/// Only a scan of this many blocks is long enough to be worth a message of its own.
const LONG_SCAN: u64 = 20_000;
/// How often a build in the background looks for someone who is waiting for it.
const PATIENCE: Duration = Duration::from_millis(20);

pub enum Attendance {
    /// Someone has asked for it, and is told which of their tables it has reached.
    Attended { done: Cell<usize>, total: usize },
    /// It gives way to anyone who wants one of its tables exclusively.
    Background { looked: Cell<Instant> },
}

impl Attendance {
    /// Takes locks that `open` does not wait for, and waits for a busy table with none of them held. Waiting
    /// with them could deadlock with a transaction that alters two tables, and abort it.
    pub fn open<T>(&self, open: impl Fn() -> Result<T, Busy>) -> T {
        let mut awaited = None;
        loop {
            let opened = open();
            drop(awaited);
            awaited = match (opened, self) {
                (Ok(opened), _) => return opened,
                (Err(Busy(table)), Self::Attended { .. }) => Relation::peek(table),
                (Err(Busy(table)), Self::Background { .. }) => give_way(table),
            };
        }
    }

    pub fn pace<'a>(&self, mut locked: impl Iterator<Item = &'a Relation>) {
        if let Self::Background { looked } = self
            && looked.get().elapsed() > PATIENCE
        {
            looked.set(Instant::now());
            if let Some(awaited) = locked.find(|relation| locks::is_awaited(relation)) {
                give_way(awaited.id());
            }
        }
    }

    /// For the build of a partner that nobody asked for.
    pub fn redrawing(&self, partner: Oid) -> Self {
        match self {
            Self::Attended { .. } => {
                let name = relation::display_name(partner);
                Report::notice(format!("the synopsis of {name} lacks rows that now have many partners")).notify();
                Self::Attended { done: Cell::new(0), total: 1 }
            }
            Self::Background { looked } => Self::Background { looked: looked.clone() },
        }
    }

    pub fn sampling(&self, source: &Source) {
        let Self::Attended { done, total } = self else { return };
        done.update(|done| done + 1);
        let part = match source.sample.share() {
            1.0 => String::new(),
            share => format!(", from {:.1}% of its blocks", 100.0 * share),
        };
        Report::notice(format!("sampling {} ({} of {total}){part}", source.relation.display_name(), done.get()))
            .notify();
    }

    pub fn counting(&self, what: &str, source: &Source) {
        if matches!(self, Self::Attended { .. }) && source.sample.chosen() > LONG_SCAN {
            Report::notice(format!("counting the {what} of {}", source.relation.display_name())).notify();
        }
    }
}

fn give_way(table: Oid) -> ! {
    let message = format!("gave way to a transaction that locks {}", relation::display_name(table));
    Report::new(Code::ERRCODE_LOCK_NOT_AVAILABLE, message).raise()
}

/// Runs one step on one table. If it fails, the table is named in a warning and the build goes on.
pub fn attempt<T>(source: &Source, step: impl FnOnce() -> T) -> Option<T> {
    let warn = |failure: scope::Failure| {
        let message = format!("could not read {}: {}", source.relation.display_name(), failure.message);
        Report::new(failure.code, message).detail("Its synopsis, if it has one, stays as it was.").warn();
    };
    scope::attempt(step).map_err(warn).ok()
}
