//! The compression factor of a column of a whole table.

use super::{Estimate, Estimator};
use crate::data::column::{Column, ratio};
use crate::data::predicate::ColumnId;
use crate::data::profile::Profile;
use crate::data::rules::Dependence;
use crate::data::tree::TableId;

pub struct Compression {
    /// Its `rows` are the factor.
    pub estimate: Estimate,
    /// The dependence on the filtered column would have counted, and nothing says what it is.
    pub lacks_dependence: bool,
}

impl Estimator<'_> {
    pub fn compression(&self, table: TableId, id: ColumnId, filter: Option<ColumnId>, selectivity: f64) -> Compression {
        let need: Vec<ColumnId> = std::iter::once(id).chain(filter).collect();
        let profile = self.scan(id.source, table, &[], &[], &need, 0.0);
        let sampled = self.sampler.as_ref().zip(filter.filter(|filter| *filter != id));
        let sampled = sampled.and_then(|(sampler, filter)| sampler.compression(table, id, filter, selectivity));
        let dependence = filter.and_then(|filter| self.spreading(&profile, table, id, filter));
        let modelled = |column: &Column| match column.distinct() > 0.0 && selectivity > 0.0 {
            true => (self.rules.compression)(column, selectivity, dependence),
            false => selectivity,
        };
        let factor =
            sampled.or_else(|| profile.column(id).map(modelled)).or((profile.rows == 0.0).then_some(selectivity));
        let mut estimate = self.conclude(Profile::bare(factor.unwrap_or(0.0).min(1.0)));
        estimate.rows = factor.and(estimate.rows);
        // A model heeds dependence if the strongest one changes its answer.
        let heeds = |column: &Column| {
            let strongest = Dependence { spreading: 0.01, filter_values: 100.0 };
            (self.rules.compression)(column, 0.1, Some(strongest)) != (self.rules.compression)(column, 0.1, None)
        };
        let is_unknown = filter.is_some() && sampled.is_none() && dependence.is_none();
        Compression { estimate, lacks_dependence: is_unknown && heeds(&Column::uniform(1e4, 100.0)) }
    }

    /// r = distinct(both) / (distinct(filter) · distinct(column)), from a key or extended statistics.
    fn spreading(&self, profile: &Profile, table: TableId, id: ColumnId, filter: ColumnId) -> Option<Dependence> {
        let groups = |id| profile.column(id).map(|column| column.groups());
        let (values, filter_values) = (groups(id)?, groups(filter)?);
        let is_pair = |known: &&(Vec<i32>, f64)| {
            known.0.len() == 2 && known.0.contains(&id.number) && known.0.contains(&filter.number)
        };
        let both = if id == filter { values } else { self.host.table(table).combinations.iter().find(is_pair)?.1 };
        let spreading = ratio(both.max(values).max(filter_values), values * filter_values).min(1.0);
        Some(Dependence { spreading, filter_values })
    }
}
