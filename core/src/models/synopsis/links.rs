//! The pairing by which two tables are joined.

use std::rc::Rc;

use super::Synopses;
use super::graph::Node;
use crate::data::predicate::ColumnId;
use crate::data::sample::SampleNote;
use crate::data::sample::pairing::{Keyed, Pairing};
use crate::data::value::mix;

/// (the parent's column, the child's)
pub type Pair = (i32, i32);

pub struct KeyLink {
    pub pairing: Rc<Pairing>,
    /// The columns that the pairing is on.
    pub pairs: Vec<Pair>,
}

impl Synopses<'_> {
    /// Pairs two tables on all of `pairs`, or else on the most of them whose partners were counted,
    /// with any `pinned` ones that the count needs.
    pub(super) fn link(&self, parent: &Node, child: &Node, pairs: &[Pair], pinned: &[Pair]) -> Option<Rc<KeyLink>> {
        let hash = |start, pairs: &[Pair]| {
            pairs
                .iter()
                .fold(mix(start, pairs.len() as u64), |hash, &(own, other)| mix(mix(hash, own as u64), other as u64))
        };
        let key = hash(hash(mix(mix(0, parent.table as u64), child.table as u64), pairs), pinned);
        let link = self
            .links
            .borrow_mut()
            .entry(key)
            .or_insert_with(|| self.pair(parent, child, pairs, pinned).map(Rc::new))
            .clone()?;
        // A sample joined to itself finds each row's own partner far too often.
        if !link.pairing.counted && parent.sample().relation == child.sample().relation {
            self.note(SampleNote::UnknownJoin(parent.table, child.table));
            return None;
        }
        Some(link)
    }

    fn pair(&self, parent: &Node, child: &Node, pairs: &[Pair], pinned: &[Pair]) -> Option<KeyLink> {
        let (own, other) = (&parent.sampled.sample, &child.sampled.sample);
        let counted = own.links.iter().map(|link| &link.columns).filter(|columns| {
            !other.is_complete()
                && columns.iter().all(|pair| pairs.contains(pair) || pinned.contains(pair))
                && own.is_counted(other, columns)
        });
        let pairs = counted
            .max_by_key(|columns| (columns.iter().filter(|pair| pairs.contains(pair)).count(), columns.len()))
            .map_or_else(|| pairs.to_vec(), Vec::clone);
        let (own_numbers, other_numbers): (Vec<i32>, Vec<i32>) = pairs.iter().copied().unzip();
        let columns = |node: &Node, numbers: Vec<i32>| {
            let column = |number| self.sample_column(node.table, ColumnId { source: node.source, number });
            let stored = |number| Some((number, column(number).filter(|column| !column.has_wide)?));
            numbers.into_iter().map(stored).collect::<Option<Vec<_>>>()
        };
        let parent = Keyed { sample: own, columns: columns(parent, own_numbers)? };
        let pairing = Pairing::between(&parent, &Keyed { sample: other, columns: columns(child, other_numbers)? })?;
        Some(KeyLink { pairing, pairs })
    }
}
