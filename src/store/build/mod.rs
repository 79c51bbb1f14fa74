//! Builds synopses in three scans of each table: a census, the draw, and a count of each stored
//! row's partners. All scans share the statement's snapshot, and take only a reader's lock.

mod census;
mod degrees;
mod density;
mod draw;
pub mod joins;
mod scan;

use std::rc::Rc;

use super::drift::Baseline;
use super::format::{self, Described, Header};
use super::storage;
use crate::catalog::Table;
use crate::pg::error::Report;
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, maintenance_work_mem_bytes};
use cardest_core::data::predicate::equivalence_classes;
use census::Census;
use draw::Drawn;
use joins::{Join, Key};
use scan::Scanner;
pub use scan::reader;

pub struct Built {
    pub table: Oid,
    pub rows: f64,
    pub stored_rows: usize,
    pub bytes: usize,
    pub joins: usize,
}

/// A table that is being sampled, or that one such is joined to.
struct Member {
    scanner: Scanner,
    is_sampled: bool,
    /// The lists of columns that it is joined on.
    keys: Vec<Vec<i16>>,
    /// (own key, the partner, the partner's key)
    edges: Vec<(usize, usize, usize)>,
}

/// `tables` are sorted by OID, and the role may ANALYZE and read each.
pub fn build(tables: &[Oid], declared: Vec<Join>) -> Vec<Built> {
    storage::lock_all(tables);
    storage::purge();
    let joins = joins::complete(tables, declared);
    let alone = tables.iter().map(|&table| (table, table));
    let groups = equivalence_classes(
        alone.chain(joins.iter().map(|join| (join.0.table, join.1.table))).map(|(a, b)| (a.to_u32(), b.to_u32())),
    );
    let mut progress = Progress { done: 0, total: tables.len() };
    let mut built: Vec<Built> =
        groups.iter().flat_map(|group| build_group(&members(group, tables, &joins), &joins, &mut progress)).collect();
    built.sort_by_key(|built| built.table.to_u32());
    built
}

struct Progress {
    done: usize,
    total: usize,
}

impl Progress {
    /// Only a scan of this many blocks is long enough to be worth a message of its own.
    const LONG_SCAN: f64 = 20_000.0;

    fn sampling(&mut self, table: &Table) {
        self.done += 1;
        Report::notice(format!("sampling {} ({} of {})", table.relation.display_name(), self.done, self.total))
            .notify();
    }

    fn scanning(what: &str, table: &Table) {
        if table.blocks() > Self::LONG_SCAN {
            Report::notice(format!("counting the {what} of {}", table.relation.display_name())).notify();
        }
    }
}

fn members(group: &[u32], sampled: &[Oid], joins: &[Join]) -> Vec<Member> {
    let open = |&id: &u32| {
        let table = Table::new(Rc::new(Relation::open(id.into())?), true, None);
        Some(Member {
            is_sampled: sampled.contains(&table.id()),
            scanner: Scanner::new(table)?,
            keys: Vec::new(),
            edges: Vec::new(),
        })
    };
    let mut members: Vec<Member> = group.iter().filter_map(open).collect();
    let place_of = |key: &Key| members.iter().position(|member| member.scanner.table.id() == key.table);
    let present: Vec<(&Join, usize, usize)> =
        joins.iter().filter_map(|join| Some((join, place_of(&join.0)?, place_of(&join.1)?))).collect();
    for &(join, left, right) in &present {
        members[left].keys.push(join.0.columns.clone());
        members[right].keys.push(join.1.columns.clone());
    }
    // In a fixed order, so that a synopsis does not depend on how its joins came to be known.
    members.iter_mut().for_each(|member| sort_and_merge(&mut member.keys));
    for (join, left, right) in present {
        let [left, right] = [(left, &join.0), (right, &join.1)]
            .map(|(place, key)| (place, members[place].keys.partition_point(|known| *known < key.columns)));
        for ((own, key), (partner, partner_key)) in [(left, right), (right, left), (left, left), (right, right)] {
            members[own].edges.push((key, partner, partner_key));
        }
    }
    members.iter_mut().for_each(|member| sort_and_merge(&mut member.edges));
    members
}

fn sort_and_merge<T: Ord>(items: &mut Vec<T>) {
    items.sort_unstable();
    items.dedup();
}

/// Tables that joins connect are built together, and their memory is freed before the next.
fn build_group(members: &[Member], known: &[Join], progress: &mut Progress) -> Vec<Built> {
    let memory = maintenance_work_mem_bytes();
    let baselines: Vec<Baseline> = members.iter().map(|member| Baseline::of(&member.scanner.table)).collect();
    let keys: usize = members.iter().map(|member| member.keys.len()).sum();
    let count = |member: &Member| {
        Progress::scanning("rows", &member.scanner.table);
        Census::take(member, memory / 4, memory / 4 / keys.max(1))
    };
    let censuses: Vec<Census> = members.iter().map(count).collect();

    let mut drawn: Vec<Option<Drawn>> = members.iter().map(|_| None).collect();
    for place in draw::order(members, &censuses).into_iter().filter(|&place| members[place].is_sampled) {
        progress.sampling(&members[place].scanner.table);
        drawn[place] = Some(Drawn::new(place, members, &censuses, &drawn, memory / 2));
    }
    let links = degrees::count(members, &drawn);

    let mut built = Vec::new();
    for ((((member, census), drawn), links), baseline) in
        members.iter().zip(censuses).zip(drawn).zip(links).zip(baselines)
    {
        let Some(Drawn { weights, packed, .. }) = drawn else { continue };
        let relation = &member.scanner.table.relation;
        let describe = |(attribute, column): (&relation::Attribute, &census::Counted)| {
            Described::of(relation, attribute, column.distinct)
        };
        let columns = member.scanner.attributes.iter().zip(&census.columns).map(describe).collect();
        let partners = member.edges.iter().map(|edge| members[edge.1].scanner.table.id()).collect();
        let header = Header {
            identity: relation::identity(relation.id()),
            rows: census.rows,
            weights,
            columns,
            links,
            coverage: Default::default(),
        };
        let data = format::encode(&header, &packed);
        let joins = member.edges.len() - member.keys.len();
        built.push(Built {
            table: relation.id(),
            rows: census.rows,
            stored_rows: header.weights.len(),
            bytes: data.len(),
            joins,
        });
        storage::put(
            relation.id(),
            storage::Synopsis { partners, joins: known, baseline: baseline.to_numbers(), data: &data },
        );
    }
    built
}
