//! The tables of one build, and the joins between them.

use super::joins::{Join, Key};
use super::source::Source;

/// A table that is being sampled, or that one such is joined to.
pub struct Member {
    pub source: Source,
    pub is_sampled: bool,
    /// The lists of columns that it is joined on, by their places.
    pub keys: Vec<Vec<usize>>,
    /// Each key has one to itself too.
    pub edges: Vec<Edge>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Edge {
    pub key: usize,
    pub partner: usize,
    pub partner_key: usize,
}

impl Member {
    pub fn new(source: Source, is_sampled: bool) -> Self {
        Self { source, is_sampled, keys: Vec::new(), edges: Vec::new() }
    }

    /// The places of the columns that any key has.
    pub fn key_places(&self) -> Vec<usize> {
        sorted(self.keys.concat())
    }

    pub fn key_numbers(&self, key: usize) -> impl Iterator<Item = i16> {
        self.keys[key].iter().map(|&place| self.source.columns.attributes[place].number)
    }
}

/// In a fixed order, so that a synopsis does not depend on how its joins came to be known.
fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort_unstable();
    items.dedup();
    items
}

/// Both ends of each join between members, as a member and the places of its columns. Members are sorted by OID.
fn ends(members: &[Member], joins: &[Join]) -> Vec<[(usize, Vec<usize>); 2]> {
    let end = |key: &Key| {
        let member =
            members.binary_search_by_key(&key.table.to_u32(), |member| member.source.relation.id().to_u32()).ok()?;
        let places = key.columns.iter().map(|&number| members[member].source.columns.place(number));
        Some((member, places.collect::<Option<_>>()?))
    };
    joins.iter().filter_map(|join| Some([end(&join.0)?, end(&join.1)?])).collect()
}

pub fn find_keys(members: &mut [Member], joins: &[Join]) {
    for (member, places) in ends(members, joins).into_iter().flatten() {
        members[member].keys.push(places);
    }
    members.iter_mut().for_each(|member| member.keys = sorted(std::mem::take(&mut member.keys)));
}

/// The keys have been found, perhaps among more members.
pub fn find_edges(members: &mut [Member], joins: &[Join]) {
    for pair in ends(members, joins) {
        let [left, right] =
            pair.map(|(member, places)| (member, members[member].keys.partition_point(|key| *key < places)));
        for ((own, key), (partner, partner_key)) in [(left, right), (right, left), (left, left), (right, right)] {
            members[own].edges.push(Edge { key, partner, partner_key });
        }
    }
    members.iter_mut().for_each(|member| member.edges = sorted(std::mem::take(&mut member.edges)));
}
