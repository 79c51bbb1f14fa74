//! Which figure to give the planner. Too few rows cost far more than too many: they pick a nested loop
//! whose cost grows with the product of the errors.

use cardest_core::data::measured::Certainty;
use cardest_core::engine::Estimate;

/// An interval whose ends are further apart than this factor rests on a handful of stored rows.
const THIN: f64 = 4.0;
/// A smaller difference changes no plan for the better, and is not worth making paths again.
const MATERIAL: f64 = 1.15;

/// A guess may lower the planner's figure to this many times itself. Far too many rows are not safe either:
/// under a LIMIT they promise that a nested loop stops early.
const GUESS_MARGIN: f64 = 2.0;

/// Nothing if the planner's figure should stay. The estimate is to be multiplied by `factor`, and only
/// evidence may take it below `floor`.
pub fn figure(estimate: &Estimate, factor: f64, planned: f64, floor: f64) -> Option<f64> {
    let rows = estimate.rows? * factor;
    let (low, high) = estimate.interval.map_or((0.0, f64::INFINITY), |(low, high)| (low * factor, high * factor));
    // Weak evidence may raise the planner's figure, but lowers it only as far as it proves.
    let cautious = match estimate.certainty {
        Certainty::Guessed => planned.min(GUESS_MARGIN * rows).max(floor).min(high),
        _ if high > THIN * low.max(1.0) => planned.max(floor).min(high),
        _ => rows,
    };
    material(rows.max(cautious), planned)
}

pub fn material(rows: f64, planned: f64) -> Option<f64> {
    (rows.is_finite() && cardest_core::q_error(rows, planned) >= MATERIAL).then_some(rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sampled(rows: f64, low: f64, high: f64) -> Estimate {
        Estimate { rows: Some(rows), interval: Some((low, high)), certainty: Certainty::Sampled, notes: Vec::new() }
    }

    #[test]
    fn firm_evidence_moves_the_figure_either_way() {
        assert_eq!(figure(&sampled(5000.0, 4500.0, 5500.0), 1.0, 1.0, 0.0), Some(5000.0));
        assert_eq!(figure(&sampled(5000.0, 4500.0, 5500.0), 0.5, 1e6, 0.0), Some(2500.0));
        assert_eq!(figure(&sampled(5000.0, 4500.0, 5500.0), 1.0, 5200.0, 0.0), None);
    }

    #[test]
    fn a_sample_that_matched_nothing_does_not_prove_one_row() {
        assert_eq!(figure(&sampled(1.0, 0.0, 200.0), 1.0, 80.0, 0.0), None);
        assert_eq!(figure(&sampled(1.0, 0.0, 200.0), 1.0, 1e5, 0.0), Some(200.0));
    }

    #[test]
    fn a_guess_keeps_a_margin_and_a_floor() {
        let guess = Estimate { interval: None, certainty: Certainty::Guessed, ..sampled(50.0, 0.0, 0.0) };
        assert_eq!(figure(&guess, 1.0, 80.0, 0.0), None);
        assert_eq!(figure(&guess, 1.0, 1e4, 0.0), Some(100.0));
        assert_eq!(figure(&guess, 1.0, 1.0, 0.0), Some(50.0));
        assert_eq!(figure(&guess, 1.0, 1.0, 900.0), Some(900.0));
    }
}
