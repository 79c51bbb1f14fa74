//! Counts rows within a time budget, and estimates what it could not count.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;

use crate::pg::{execute, scope};
use crate::query::{Answer, Query};
use cardest_core::models::registry::AUTO;

/// Less time than this is not worth starting a count in.
const LEAST_TIME: Duration = Duration::from_millis(2);

/// What a figure rests on, from best to worst.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    #[default]
    Counted,
    Synopsis,
    Catalog,
}

impl Basis {
    pub fn of(estimate: &Answer) -> Self {
        if estimate.interval.is_some() { Self::Synopsis } else { Self::Catalog }
    }

    pub fn source(self) -> Option<&'static str> {
        match self {
            Self::Counted => None,
            Self::Synopsis => Some("the synopsis"),
            Self::Catalog => Some("the catalog"),
        }
    }
}

type Numbers = Vec<Vec<f64>>;

pub struct Measurer {
    counts_until: Instant,
    estimates_until: Instant,
    basis: Cell<Basis>,
    is_out_of_time: Cell<bool>,
    known: RefCell<FxHashMap<String, Option<Numbers>>>,
}

impl Measurer {
    pub fn new(counts_until: Instant, estimates_until: Instant) -> Self {
        let (basis, is_out_of_time, known) = Default::default();
        Self { counts_until, estimates_until, basis, is_out_of_time, known }
    }

    /// The worst basis of any figure since this was last asked.
    pub fn take_basis(&self) -> Basis {
        self.basis.take()
    }

    pub fn estimates_until(&self) -> Instant {
        self.estimates_until
    }

    /// Whether anything has gone unmeasured for lack of time.
    pub fn is_out_of_time(&self) -> bool {
        self.is_out_of_time.get()
    }

    pub fn record(&self, estimate: &Answer) -> Option<f64> {
        estimate.rows.inspect(|_| self.basis.set(self.basis.get().max(Basis::of(estimate))))
    }

    /// Nothing if `work` fails or is late.
    fn until<T>(&self, deadline: Instant, work: impl FnOnce() -> T) -> Option<T> {
        let in_time = deadline > Instant::now() + LEAST_TIME;
        let outcome = in_time.then(|| scope::before(deadline, || scope::attempt(work).ok())).flatten();
        self.is_out_of_time.set(self.is_out_of_time() || outcome.is_none());
        outcome?
    }

    /// Work that reads tables gets half the time that is left.
    pub fn counting<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        let now = Instant::now();
        self.until(now + self.counts_until.saturating_duration_since(now) / 2, work)
    }

    /// An estimate may run a slow condition on each stored row.
    pub fn estimating<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        self.until(self.estimates_until, work)
    }

    /// The result of a query of `float8` columns.
    pub fn numbers(&self, sql: &str, columns: usize) -> Option<Numbers> {
        let known = self.known.borrow().get(sql).cloned();
        known.unwrap_or_else(|| {
            let read = |row: &execute::Row| Some((0..columns).map(|place| row.get(place).unwrap_or(0.0)).collect());
            let numbers = self.counting(|| execute::collect(sql, read));
            self.known.borrow_mut().insert(sql.to_owned(), numbers.clone());
            numbers
        })
    }

    pub fn number(&self, sql: &str) -> Option<f64> {
        self.numbers(sql, 1)?.first()?.first().copied()
    }

    pub fn count(&self, sql: &str) -> Option<f64> {
        self.number(&format!("SELECT pg_catalog.count(*)::float8 FROM ({sql}) counted"))
    }

    pub fn estimate(&self, sql: &str) -> Option<f64> {
        self.record(&self.estimating(|| Query::generated(sql).estimate(&AUTO))?)
    }

    pub fn rows(&self, sql: &str) -> Option<f64> {
        self.count(sql).or_else(|| self.estimate(sql))
    }

    pub fn planned(&self, sql: &str) -> Option<f64> {
        self.estimating(|| execute::plan(sql, false).root().rows())
    }
}
