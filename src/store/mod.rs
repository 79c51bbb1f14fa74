//! Building, storing and loading synopses.

pub mod build;
mod drift;
mod format;
mod load;
mod peek;
mod scan;
mod settings;
pub mod storage;
pub mod upkeep;

use std::rc::Rc;

use crate::catalog::Table;
use crate::pg::heap::foreign;
use crate::pg::relation::Relation;
use cardest_core::data::host::{Sampled, Unsampled};
use cardest_core::data::sample::SampleColumn;

use drift::Survey;
use load::Synopsis;
use peek::{Grown, Peek};

pub fn initialize() {
    settings::define();
    upkeep::initialize();
}

/// A table's synopsis as one call sees it, with the rows that have been added since.
pub struct Current {
    pub sampled: Sampled,
    pub synopsis: Rc<Synopsis>,
    grown: Option<Rc<Grown>>,
}

/// Whether a synopsis is due to be rebuilt. Finding out reads no table.
pub struct Freshness {
    pub stored_rows: usize,
    /// When it was built.
    pub rows: f64,
    /// Unlike an estimate's, these count the new rows that it could read.
    pub rows_changed: f64,
    pub is_stale: bool,
    /// Why more may have changed.
    pub note: Option<String>,
}

fn absent(text: String) -> Unsampled {
    Unsampled { text, is_fault: false }
}

fn readable_synopsis(relation: &Rc<Relation>) -> Result<Rc<Synopsis>, Unsampled> {
    let name = || relation.display_name();
    match &*load::cached(relation) {
        Ok(None) => Err(absent(format!("{} has no synopsis; run est_analyze", name()))),
        _ if !relation.may_read(None) => Err(absent(format!("this role may not read the stored rows of {}", name()))),
        Ok(Some(synopsis)) => Ok(synopsis.clone()),
        Err(fault) => {
            Err(Unsampled { text: format!("the synopsis of {} {fault}; run est_analyze", name()), is_fault: true })
        }
    }
}

fn is_stale(synopsis: &Synopsis, rows_changed: f64, rows: f64) -> bool {
    synopsis.has_lost_columns() || rows_changed > settings::STALE_FRACTION.get() * rows
}

impl Current {
    pub fn of(table: &Table) -> Result<Self, Unsampled> {
        let relation = &table.relation;
        if table.is_child() || table.with_children != relation.has_children() {
            let name = relation.display_name();
            return Err(absent(format!("a synopsis does not tell {name} from the rest of its family")));
        }
        let synopsis = readable_synopsis(relation)?;
        let survey = Survey::take(&synopsis.baseline, relation, synopsis.sample.rows);
        if !survey.foreign.iter().copied().all(foreign::shows_owners_rows) {
            let name = relation.display_name();
            return Err(absent(format!("the stored rows of {name} came through another role's user mapping")));
        }
        // Its new rows cannot save a synopsis whose old ones have changed too much.
        let is_worth_reading = !survey.tails.is_empty() && {
            let most_rows = synopsis.sample.rows + survey.drift(None).rows_changed;
            !is_stale(&synopsis, survey.rows_altered(), most_rows)
        };
        let peek = is_worth_reading.then(|| Peek::of(relation, &synopsis, &survey.tails)).flatten();
        let drift = survey.drift(peek.as_ref().map(|peek| peek.appended));
        let grown = peek.and_then(|peek| peek.grown.clone());
        let sample = grown.as_ref().map_or(&synopsis.sample, |grown| &grown.sample).clone();
        let sampled = Sampled {
            rows_now: drift.rows_now,
            rows_changed: drift.rows_changed,
            stale: is_stale(&synopsis, drift.rows_changed, synopsis.sample.rows.max(drift.rows_now.min(sample.rows))),
            is_watched: survey.is_watched,
            sample,
        };
        Ok(Self { sampled, synopsis, grown })
    }

    /// Stored rows are user data, so each column takes the privilege that a SELECT of it would.
    pub fn column(&self, table: &Table, number: i32) -> Option<Rc<SampleColumn>> {
        let number = i16::try_from(number).ok().filter(|_| table.may_read(Some(number)))?;
        let stored = self.synopsis.column(&table.relation, number)?;
        match &self.grown {
            Some(grown) => grown.column(&table.relation, number, &stored),
            None => Some(stored),
        }
    }
}

impl Freshness {
    pub fn of(relation: &Rc<Relation>) -> Result<Self, Unsampled> {
        let synopsis = readable_synopsis(relation)?;
        let (rows, stored_rows) = (synopsis.sample.rows, synopsis.sample.weights.len());
        let survey = Survey::take(&synopsis.baseline, relation, rows);
        let rows_changed = survey.drift(None).rows_changed;
        let note =
            || format!("not every change to {} since its synopsis was built can be counted", relation.display_name());
        let is_stale = is_stale(&synopsis, rows_changed, rows);
        Ok(Self { stored_rows, rows, rows_changed, is_stale, note: (!survey.is_watched).then(note) })
    }
}
