//! Whether a node's error is its own or its inputs'.

/// The q-error from which an estimate counts as wrong, unless the caller sets another.
pub const THRESHOLD: f64 = 3.0;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Origin {
    Born,
    Inherited,
}

/// The estimate over the truth, with both raised to at least 1.
pub fn error(estimate: f64, truth: f64) -> f64 {
    estimate.max(1.0) / truth.max(1.0)
}

/// An error's size in either direction.
pub fn size(error: f64) -> f64 {
    error.max(error.recip())
}

/// The part of an error that its inputs' cannot explain. A node may pass on all of those or none.
pub fn own_error(error: f64, inputs: &[f64]) -> f64 {
    let passed = || inputs.iter().copied().chain([1.0, inputs.iter().product()]);
    error / error.clamp(passed().fold(1.0, f64::min), passed().fold(1.0, f64::max))
}

/// Nothing if the estimate is not wrong. Small errors that add up to a large one are born where they do.
pub fn origin(error: f64, inputs: &[f64], threshold: f64) -> Option<Origin> {
    let is_born = size(own_error(error, inputs)) >= threshold || inputs.iter().all(|&input| size(input) < threshold);
    (size(error) >= threshold).then_some(if is_born { Origin::Born } else { Origin::Inherited })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_is_born_where_the_inputs_do_not_explain_it() {
        assert_eq!(origin(2.9, &[], 3.0), None);
        assert_eq!(origin(0.01, &[], 3.0), Some(Origin::Born));
        assert_eq!(origin(0.01, &[0.02, 1.0], 3.0), Some(Origin::Inherited));
        assert_eq!(origin(0.001, &[0.02, 1.0], 3.0), Some(Origin::Born));
        assert_eq!(origin(50.0, &[0.02], 3.0), Some(Origin::Born));
        assert_eq!(origin(4.0, &[2.0, 2.0], 3.0), Some(Origin::Born));
    }
}
