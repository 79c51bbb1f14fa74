//! A rough answer leaves out what barely matters, and so finds most sub-joins among those solved already.

use std::rc::Rc;

use super::Synopses;
use super::join::Solved;
use super::stepwise::{Part, without};
use super::tree::Graph;
use crate::data::column::ratio;
use crate::data::measured::Measured;
use crate::data::predicate::{Clause, ColumnId};
use crate::data::tree::{Block, Input};
use crate::engine::Ask;

/// A look-up that finds a row this often is taken to do so whatever the other tables' filters are.
const MOSTLY_FOUND: f64 = 0.9;
/// How far off a condition's share may be, for the tables that were left out in finding it.
const APART_SPREAD: f64 = 2.0;

/// What joining an unfiltered table by its key does to the rows.
#[derive(Clone, Copy)]
pub struct Lookup {
    found: f64,
    /// The least share of any set of rows that can be taken to find one.
    least: f64,
}

impl Synopses<'_> {
    /// The block as one without its look-ups, if it has any.
    pub(super) fn by_lookups(&self, block: &Block, ask: &Ask) -> Option<Solved> {
        let (mut rest, mut found, mut least) = (None, 1.0, 1.0);
        loop {
            let before: &Block = rest.as_ref().unwrap_or(block);
            let Some((source, lookup)) =
                before.inputs.iter().rev().find_map(|input| Some((input.source, self.lookup(before, input)?)))
            else {
                break;
            };
            (found, least) = (found * lookup.found, least * lookup.least);
            rest = Some(without(before, Part::Table(source)));
        }
        let Solved { measured: Measured { rows, low, high }, is_dry } = self.solve(&rest?, ask)?;
        Some(Solved { measured: Measured { rows: rows * found, low: low * least, high }, is_dry })
    }

    /// Nothing unless the block's only use of the input is to equate one of its columns with others.
    fn lookup(&self, block: &Block, input: &Input) -> Option<Lookup> {
        let mentions = |clause: &&Rc<Clause>| clause.columns.iter().any(|id| id.source == input.source);
        let mut ends = block.clauses.iter().filter(mentions).map(|clause| {
            let (left, right) = clause.equality().filter(|(left, right)| left.source != right.source)?;
            Some(if left.source == input.source { (left, right) } else { (right, left) })
        });
        let (own, other) = ends.next()??;
        if !ends.all(|end| end.is_some_and(|(column, _)| column == own))
            || block.sides.iter().flat_map(|side| &side.on).any(|clause| mentions(&clause))
        {
            return None;
        }
        let partner = block.inputs.iter().find(|input| input.source == other.source)?;
        let known = self.lookups.borrow().get(&(own, other)).copied();
        known.unwrap_or_else(|| {
            let (lookup, notes) = self.notes.apart(|| self.lookup_by(partner, other, input, own));
            // A table that needs a note is not left out.
            let lookup = lookup.filter(|_| notes.is_empty());
            self.lookups.borrow_mut().insert((own, other), lookup);
            lookup
        })
    }

    fn lookup_by(&self, parent: &Input, from: ColumnId, child: &Input, to: ColumnId) -> Option<Lookup> {
        let (parent, child) = (self.node(&Block::default(), parent)?, self.node(&Block::default(), child)?);
        self.sample_column(child.table, to)?.distinct.filter(|&values| values >= MOSTLY_FOUND * child.sample().rows)?;
        let pairing = self.link(&parent, &child, &[(from.number, to.number)], &[])?.pairing.clone();
        let found = pairing.mean_partners * child.sampled.growth().min(1.0);
        let is_sure = parent.sample().is_complete() && child.sampled.unseen_changes() == 0.0;
        let least = if is_sure { found * found } else { found * found * MOSTLY_FOUND.sqrt() };
        (pairing.counted && pairing.child_unique && found >= MOSTLY_FOUND).then_some(Lookup { found, least })
    }

    /// A condition across tables passes the share of the rows that it does in the smallest join that has its tables.
    pub(super) fn by_condition(&self, graph: &Graph, ask: &Ask) -> Option<Solved> {
        let block = graph.block;
        let places =
            |clause: &Clause| clause.columns.iter().map(|id| graph.place_of(id.source)).collect::<Option<Vec<_>>>();
        let (clause, mut needed) = graph
            .others
            .iter()
            .find_map(|clause| Some((clause, places(clause).filter(|places| !places.is_empty())?)))?;
        for (parent, child) in graph.spanning(needed[0]).into_iter().rev() {
            needed.extend(needed.contains(&child).then_some(parent));
        }
        let is_other = |own: &Rc<Clause>| graph.others.iter().any(|other| Rc::ptr_eq(own, other));
        let mut smallest = Block { sides: Vec::new(), ..block.clone() };
        smallest.clauses.retain(|own| !is_other(own));
        for (_, node) in graph.nodes.iter().enumerate().filter(|(place, _)| !needed.contains(place)) {
            smallest = without(&smallest, Part::Table(node.source));
        }
        if smallest.inputs.len() == block.inputs.len() && block.sides.is_empty() && graph.others.len() == 1 {
            return None;
        }
        let before = self.solve(&smallest, ask)?.measured;
        smallest.clauses.push(clause.clone());
        let after = self.solve(&smallest, ask)?;
        let mut rest = block.clone();
        rest.clauses.retain(|own| !Rc::ptr_eq(own, clause));
        let Solved { measured, is_dry } = self.solve(&rest, ask)?;
        let share = |rows: f64| if before.rows > 0.0 { ratio(rows, before.rows).min(1.0) } else { 1.0 };
        let measured = Measured {
            rows: measured.rows * share(after.measured.rows),
            low: measured.low * share(after.measured.low) / APART_SPREAD,
            high: measured.high * share(after.measured.high * APART_SPREAD),
        };
        Some(Solved { measured, is_dry: is_dry || after.is_dry })
    }
}
