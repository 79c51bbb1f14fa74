//! How often a table's values occur, and from that, what ANALYZE would make of them at each
//! statistics target. That is how a fix is sized without trying it.

use super::MATERIAL;
use super::measure::Measurer;
use super::subject::Subject;
use crate::pg::expr::Expr;
use cardest_core::formula::miss::at_least_once;

pub const TARGETS: [f64; 7] = [100.0, 250.0, 500.0, 1000.0, 2500.0, 5000.0, 10_000.0];
const ROWS_PER_TARGET: f64 = 300.0;
/// ANALYZE lists a value that it met about this often in a small sample.
const SIGHTINGS_TO_LIST: f64 = 30.0;
/// With this many matching rows in its sample, an estimate is good to about a tenth.
const SIGHTINGS_TO_TRUST: f64 = 100.0;

/// Values that each have `size` rows.
#[derive(Clone, Copy)]
struct Class {
    size: f64,
    values: f64,
    matching_rows: f64,
    matching_values: f64,
}

/// The commonest first.
pub struct Spectrum(Vec<Class>);

/// What a list of common values holds and leaves out.
#[derive(Default)]
pub struct Listing {
    pub matching_rows: f64,
    /// Of the sum of the squared sizes, which is what a join on the values comes to.
    pub pairs_share: f64,
    pub other_rows: f64,
    pub other_values: f64,
    pub other_matching_values: f64,
}

impl Spectrum {
    pub fn measure(measurer: &Measurer, subject: &Subject, keys: &[Expr], conditions: &[Expr]) -> Option<Self> {
        let filled =
            if let [only] = keys { format!(" WHERE {} IS NOT NULL", subject.sql(*only)) } else { String::new() };
        let sql = format!(
            "SELECT n::float8, count(*)::float8, sum(m)::float8, (count(*) FILTER (WHERE m > 0))::float8
             FROM (SELECT count(*) AS n, count(*) FILTER (WHERE {}) AS m FROM {}{filled} GROUP BY {}) sizes GROUP BY n ORDER BY n DESC",
            subject.conjunction(conditions),
            subject.table.sql_name(),
            subject.list(keys, ", ")
        );
        let class =
            |row: Vec<f64>| Class { size: row[0], values: row[1], matching_rows: row[2], matching_values: row[3] };
        Some(Self(measurer.numbers(&sql, 4)?.into_iter().map(class).collect()))
    }

    fn total(&self, of: impl Fn(&Class) -> f64) -> f64 {
        self.0.iter().map(of).sum()
    }

    pub fn rows(&self) -> f64 {
        self.total(|class| class.size * class.values)
    }

    pub fn values(&self) -> f64 {
        self.total(|class| class.values)
    }

    /// Whether the commonest value has clearly more rows than the rarest.
    pub fn is_uneven(&self) -> bool {
        self.0.first().zip(self.0.last()).is_some_and(|(most, least)| most.size >= MATERIAL * least.size)
    }

    /// How many times larger the values' join with themselves is than if they were even.
    pub fn crowding(&self) -> f64 {
        self.total(|class| class.size * class.size * class.values) * self.values() / self.rows().powi(2).max(1.0)
    }

    fn sampled(&self, target: f64) -> f64 {
        (ROWS_PER_TARGET * target / self.rows()).min(1.0)
    }

    /// Nothing if so few matching rows would be sampled that the result is a matter of luck.
    pub fn listing(&self, target: f64) -> Option<Listing> {
        let sampled = self.sampled(target);
        // Values near the end of a full list may fall off it by chance.
        let mut room = if self.values() <= target || sampled == 1.0 { target } else { target / 1.25 };
        let (mut listing, pairs) = (Listing::default(), self.total(|class| class.size * class.size * class.values));
        for class in &self.0 {
            room -= class.values;
            // It never lists a value that it met once.
            if room >= 0.0 && class.size > 1.0 && class.size * sampled >= SIGHTINGS_TO_LIST * (1.0 - sampled) {
                listing.matching_rows += class.matching_rows;
                listing.pairs_share += class.size * class.size * class.values / pairs;
            } else {
                listing.other_rows += class.size * class.values;
                listing.other_values += class.values;
                listing.other_matching_values += class.matching_values;
            }
        }
        (listing.matching_rows == 0.0 || listing.matching_rows * sampled >= SIGHTINGS_TO_TRUST * (1.0 - sampled))
            .then_some(listing)
    }

    /// The count that ANALYZE would come to, by Haas and Stokes's estimator.
    pub fn estimated_values(&self, target: f64) -> f64 {
        let (share, drawn) = (self.sampled(target), self.sampled(target) * self.rows());
        let seen = self.total(|class| class.values * at_least_once(share, class.size));
        let once = self.total(|class| class.values * class.size * share * (1.0 - share).powf(class.size - 1.0));
        drawn * seen / (drawn - once + once * share)
    }
}
