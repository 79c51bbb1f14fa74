//! How estimates are shown.

use crate::diagnose::explain::label::single_line;
use crate::pg::error::Report;
use crate::query::Answer;
use cardest_core::q_error;

/// To two decimals, or to two significant digits where that is more.
pub fn rounded(rows: f64) -> f64 {
    if !(1e-100..1e13).contains(&rows) {
        return if rows >= 1e13 { rows } else { 0.0 };
    }
    let scale = 10f64.powf((1.0 - rows.log10().floor()).max(2.0));
    (rows * scale).round() / scale
}

pub fn rounded_q(estimate: Option<f64>, actual: Option<f64>) -> Option<f64> {
    Some(rounded(q_error(estimate?, actual?)))
}

pub fn note(notes: &[String]) -> Option<String> {
    (!notes.is_empty()).then(|| single_line(&notes.join("; ")))
}

/// For a function with no `note` column: the cause and the cure of a NULL go into a NOTICE.
pub fn or_notice(estimate: Answer) -> Option<f64> {
    if estimate.rows.is_none() {
        estimate.notes.iter().for_each(|note| Report::notice(note).notify());
    }
    estimate.rows
}
