//! Summaries of many measurements.

pub fn q_error(estimate: f64, actual: f64) -> f64 {
    (estimate.max(1.0) / actual.max(1.0)).max(actual.max(1.0) / estimate.max(1.0))
}

/// Interpolated, as `percentile_cont` is.
pub fn percentile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    if sorted.is_empty() {
        return f64::NAN;
    }
    let place = share * (sorted.len() - 1) as f64;
    sorted[place as usize] + (sorted[place.ceil() as usize] - sorted[place as usize]) * place.fract()
}

pub fn geomean(errors: &[f64]) -> f64 {
    (errors.iter().map(|error| error.ln()).sum::<f64>() / errors.len() as f64).exp()
}
