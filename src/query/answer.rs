//! An estimate as a user reads it.

use cardest_core::engine::Estimate;

use super::Sources;

pub struct Answer {
    pub rows: Option<f64>,
    pub interval: Option<(f64, f64)>,
    pub notes: Vec<String>,
}

impl Sources {
    pub fn answer(&self, estimate: Estimate) -> Answer {
        let mut notes = Vec::new();
        for text in estimate.notes.iter().map(|note| note.text(self)) {
            if !notes.contains(&text) {
                notes.push(text);
            }
        }
        Answer { rows: estimate.rows, interval: estimate.interval, notes }
    }
}
