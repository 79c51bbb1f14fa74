//! Samples of tables that have grown since they were built.

use super::pairing::Keyed;

/// For each of `own`'s rows, the number of `partner`'s rows with its key, if those were counted.
pub fn degrees(own: &Keyed, partner: &Keyed) -> Option<Vec<u32>> {
    own.sample.degrees(partner.sample, &own.pairs_with(partner))
}
