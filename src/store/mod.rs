//! Building, storing and loading synopses.

pub mod build;
mod drift;
mod format;
mod load;
mod settings;
pub mod storage;
pub mod upkeep;

use std::rc::Rc;

use crate::catalog::Table;
use cardest_core::data::host::{Sampled, Unsampled};
use cardest_core::data::sample::SampleColumn;

use drift::Baseline;
use load::Synopsis;

pub fn initialize() {
    settings::define();
    upkeep::initialize();
}

/// A table's synopsis as one call sees it.
pub struct Current {
    pub sampled: Sampled,
    pub synopsis: Rc<Synopsis>,
}

impl Current {
    pub fn of(table: &Table) -> Result<Self, Unsampled> {
        let name = || table.relation.display_name();
        let absent = |text: String| Unsampled { text, is_fault: false };
        if table.is_child() || table.with_children != table.relation.has_children() {
            return Err(absent(format!("a synopsis does not tell {} from the rest of its family", name())));
        }
        let synopsis = match &*load::cached(&table.relation) {
            Ok(None) => return Err(absent(format!("{} has no synopsis; run est_analyze", name()))),
            _ if !table.may_read(None) => {
                return Err(absent(format!("this role may not read the stored rows of {}", name())));
            }
            Ok(Some(synopsis)) => synopsis.clone(),
            Err(fault) => {
                return Err(Unsampled {
                    text: format!("the synopsis of {} {fault}; run est_analyze", name()),
                    is_fault: true,
                });
            }
        };
        let sample = synopsis.sample.clone();
        let (rows_now, rows_changed) = synopsis.baseline.drift(&Baseline::of(table), sample.rows);
        let stale = synopsis.has_lost_columns() || rows_changed > settings::STALE_FRACTION.get() * sample.rows;
        Ok(Self { sampled: Sampled { sample, rows_now, rows_changed, stale, is_watched: true }, synopsis })
    }

    /// Stored rows are user data, so each column takes the privilege that a SELECT of it would.
    pub fn column(&self, table: &Table, number: i32) -> Option<Rc<SampleColumn>> {
        table.may_read(Some(number)).then(|| self.synopsis.column(&table.relation, number.try_into().ok()?))?
    }
}
