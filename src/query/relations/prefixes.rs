//! The first stretches of a scan that goes through a table in some order.

use std::rc::Rc;

use cardest_core::data::host::Host;
use cardest_core::data::predicate::{Clause, ColumnId, Comparison, Predicate, Test};
use cardest_core::data::tree::Block;

use super::Relations;
use crate::pg::hooks::WalkOrder;

/// The shares of a column's values at which a scan is cut.
const CUTS: [f64; 5] = [0.1, 0.3, 0.5, 0.7, 0.9];
/// A key that follows the rows' physical order this closely stands for that order.
const CLUSTERED: f64 = 0.9;

impl Relations<'_> {
    /// Clauses that keep ever more of a block of one table, from its start in this order, or else in its own.
    pub fn prefixes(&self, block: &Block, order: Option<WalkOrder>) -> Option<Vec<Rc<Clause>>> {
        let input = block.inputs.first()?;
        let (table, id_of) = (input.table()?, |number| ColumnId { source: input.source, number });
        let physical = || {
            Host::table(self.sources, table).keys.iter().find_map(|key| {
                let correlation = self.sources.column(table, id_of(*key.first()?))?.correlation;
                (correlation.abs() >= CLUSTERED).then(|| WalkOrder { column: key[0], is_descending: correlation < 0.0 })
            })
        };
        let WalkOrder { column, is_descending } = order.or_else(physical)?;
        let id = id_of(column);
        let (bounds, var) = (self.sources.column(table, id)?.tail.bounds, self.sources.table_expr(id)?);
        let cut = |share: f64| {
            let (op, share) =
                if is_descending { (Comparison::Greater, 1.0 - share) } else { (Comparison::Less, share) };
            let value = bounds.get((share * bounds.len() as f64) as usize)?.clone();
            let predicate = Predicate::Column(id, Test::Compare { op, value, negated: false });
            Some(Rc::new(Clause::new(predicate, self.sources.add_expr(var), share)))
        };
        CUTS.into_iter().map(cut).collect()
    }
}
