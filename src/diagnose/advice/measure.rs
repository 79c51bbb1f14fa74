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

type Numbers = Vec<Vec<f64>>;

pub struct Measurer {
    deadline: Instant,
    basis: Cell<Basis>,
    known: RefCell<FxHashMap<String, Option<Numbers>>>,
}

impl Measurer {
    pub fn new(deadline: Instant) -> Self {
        Self { deadline, basis: Cell::default(), known: RefCell::default() }
    }

    /// The worst basis of any figure since this was last asked.
    pub fn take_basis(&self) -> Basis {
        self.basis.take()
    }

    pub fn record(&self, estimate: &Answer) -> Option<f64> {
        let basis = if estimate.interval.is_some() { Basis::Synopsis } else { Basis::Catalog };
        estimate.rows.inspect(|_| self.basis.set(self.basis.get().max(basis)))
    }

    /// The result of a query of `float8` columns; nothing if it fails, or takes half the time that is left.
    pub fn numbers(&self, sql: &str, columns: usize) -> Option<Numbers> {
        let known = self.known.borrow().get(sql).cloned();
        known.unwrap_or_else(|| {
            let time =
                Some(self.deadline.saturating_duration_since(Instant::now()) / 2).filter(|time| *time > LEAST_TIME)?;
            let run =
                || execute::collect(sql, |row| Some((0..columns).map(|place| row.get(place).unwrap_or(0.0)).collect()));
            let numbers = scope::before(Instant::now() + time, || scope::attempt(run).ok()).flatten();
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
        self.record(&scope::attempt(|| Query::new(sql).estimate(&AUTO)).ok()?)
    }

    pub fn rows(&self, sql: &str) -> Option<f64> {
        self.count(sql).or_else(|| self.estimate(sql))
    }

    pub fn planned(&self, sql: &str) -> Option<f64> {
        scope::attempt(|| execute::plan(sql, false).root().rows()).ok()
    }
}
