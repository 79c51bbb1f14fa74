//! Hands our estimates to the planner, and keeps the record of slow statements.

mod caution;
mod navigator;
mod record;
mod settings;
mod text;
mod trial;
mod worst;

use std::cell::RefCell;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::pg::hooks::running::{Finished, Watch};
use crate::pg::hooks::{self, Course, Guidance, Guide, Policy, StatementId};
use crate::query::Sources;
use crate::store::upkeep;
use navigator::Navigator;
use record::{Key, Slowest};
pub use record::{forget, statements};
use settings::Mode;
use trial::{Arm, Call};

/// How many quick statements a connection remembers, so as not to count their rows again.
const QUICK_PLACES: usize = 512;

const UNKNOWN_SHAPE: u64 = 0;

struct Steerer;

thread_local! {
    static QUICK: RefCell<[StatementId; QUICK_PLACES]> = const { RefCell::new([StatementId(0); QUICK_PLACES]) };
    /// Planning time that steering has added, which the statement's next run accounts for.
    static UNCHARGED: RefCell<FxHashMap<StatementId, Duration>> = RefCell::default();
}

pub fn initialize() {
    record::reserve();
    settings::define();
    hooks::install(&Steerer);
}

fn quick_place(statement: StatementId) -> usize {
    statement.0 as usize % QUICK_PLACES
}

impl Policy for Steerer {
    fn course(&self, statement: &dyn Fn() -> StatementId) -> Course {
        match settings::mode() {
            Mode::Off | Mode::Watch => Course::Untouched,
            Mode::On => Course::Steered,
            Mode::Auto => match record::find(Key::of(statement()), |entry| entry.trial.next()) {
                Some(Arm::Steered) => Course::SteeredEachCall,
                _ => Course::Stock,
            },
        }
    }

    fn guide(&self, statement: StatementId, plan: &mut dyn FnMut(&dyn Guide)) -> Guidance {
        let sources = Sources::default();
        let navigator = Navigator::new(&sources, settings::budget());
        plan(&navigator);
        let guidance = navigator.guidance();
        if settings::mode() == Mode::Auto && record::find(Key::of(statement), |_| ()).is_some() {
            UNCHARGED.with_borrow_mut(|times| times.insert(statement, guidance.time));
            upkeep::suggest(&navigator.joins());
        }
        guidance
    }

    fn is_watching(&self) -> bool {
        matches!(settings::mode(), Mode::Watch | Mode::Auto)
    }

    fn watch(&self, statement: StatementId) -> Watch {
        let wants_rows = record::find(Key::of(statement), |entry| entry.wants_rows(settings::mode()))
            .unwrap_or_else(|| QUICK.with_borrow(|quick| quick[quick_place(statement)] != statement));
        if wants_rows { Watch::TimeAndRows } else { Watch::Time }
    }

    fn finished(&self, run: &Finished) {
        let (key, is_slow) = (Key::of_role(run.statement, run.role), run.time >= settings::threshold());
        let is_slowest = record::find(key, |entry| entry.is_outdone_by(run.time));
        if is_slowest.is_none() && !is_slow {
            return QUICK.with_borrow_mut(|quick| quick[quick_place(run.statement)] = run.statement);
        }
        let changes = run.marks().changes;
        let is_stock = changes.is_none_or(|changes| changes == 0);
        let root = is_slow.then(|| run.root()).flatten();
        let slowest = root.as_ref().filter(|_| is_slowest != Some(false)).and_then(|root| {
            let worst = is_stock.then(|| run.safely(|| worst::find(run, root))).flatten().flatten();
            Some(Slowest { text: text::of(run)?, worst })
        });
        if is_slowest.is_none() && slowest.is_none() {
            return;
        }
        account(run, root.map(|root| root.shape()), false, slowest);
    }

    fn cancelled(&self, run: &Finished) {
        if run.time >= settings::threshold() {
            let text = String::from_utf8_lossy(run.bytes()).trim().to_owned();
            account(run, Some(UNKNOWN_SHAPE), true, Some(Slowest { text, worst: None }));
        }
    }
}

/// Adds a call to the record, and has a kept plan made again if the next call is to get the other one.
fn account(run: &Finished, slow_shape: Option<u64>, is_cancelled: bool, slowest: Option<Slowest>) {
    let (changes, is_auto) = (run.marks().changes, settings::mode() == Mode::Auto);
    let planning = UNCHARGED.with_borrow_mut(|times| times.remove(&run.statement)).unwrap_or_default();
    let call = Call { changes, run: run.time, planning, slow_shape, is_cancelled };
    let next = record::add(Key::of_role(run.statement, run.role), &call, slowest, is_auto);
    let is_outdated = match changes {
        None => next == Arm::Steered,
        // There may be a synopsis by the next call.
        Some(0) if slow_shape.is_some() => true,
        Some(_) => next == Arm::Stock,
    };
    if is_auto && is_outdated {
        hooks::replan(run.statement);
    }
}
