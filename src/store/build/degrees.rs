//! The third scan: for each stored row and each join, the number of its partners.

use rustc_hash::FxHashMap;

use super::draw::{Counts, KeyedRows};
use super::member::Edge;
use crate::pg::relation;
use crate::store::format::StoredLink;
use crate::store::scan::key_hash;
use cardest_core::data::column::ratio;
use cardest_core::data::sample::draw::{Met, Seeker, Thinning};

/// A link from one member to the one that was scanned.
pub struct Linked {
    pub member: usize,
    pub edge: Edge,
    pub link: StoredLink,
}

#[derive(Clone, Default)]
struct KeyTally {
    /// The hashes that stored rows have.
    met: FxHashMap<u64, Met>,
    fingerprint: u64,
    /// Hashes and their blocks. Looking up many of one key together misses the cache far less.
    waiting: Vec<(u64, u32)>,
}

impl KeyTally {
    const MAX_WAITING: usize = 4096;

    #[inline]
    fn add(&mut self, hash: u64, block: u32) {
        self.fingerprint = self.fingerprint.wrapping_add(hash);
        self.waiting.push((hash, block));
        if self.waiting.len() == Self::MAX_WAITING {
            self.flush();
        }
    }

    fn flush(&mut self) {
        for (hash, block) in self.waiting.drain(..) {
            if let Some(met) = self.met.get_mut(&hash) {
                met.add(block);
            }
        }
    }
}

impl Counts<'_> {
    /// The edges that lead to a member from those that have stored rows, each with the member that it starts at.
    pub fn askers(&self, place: usize, samples: &[Option<KeyedRows>]) -> Vec<(usize, Edge)> {
        let is_sampled = |member: usize| self.members[member].is_sampled;
        let asks = |edge: &&Edge| {
            (is_sampled(place) || is_sampled(edge.partner))
                && samples[edge.partner]
                    .as_ref()
                    .is_some_and(|rows| rows.keys[edge.partner_key].len() == rows.weights.len())
        };
        // Edges come in pairs, so the member's own lead to all who ask for its keys.
        let reversed =
            |edge: &Edge| (edge.partner, Edge { key: edge.partner_key, partner: place, partner_key: edge.key });
        self.members[place].edges.iter().filter(asks).map(reversed).collect()
    }

    pub fn links_to(&self, place: usize, samples: &[Option<KeyedRows>], pace: &dyn Fn()) -> Vec<Linked> {
        let member = &self.members[place];
        let askers = self.askers(place, samples);
        let asking = || askers.iter().filter_map(|&(asker, edge)| Some((asker, edge, samples[asker].as_ref()?)));
        let mut tallies = vec![KeyTally::default(); member.keys.len()];
        for (_, edge, rows) in asking() {
            tallies[edge.partner_key]
                .met
                .extend(rows.keys[edge.key].iter().flatten().map(|&hash| (hash, Met::default())));
        }
        member.source.scan(&member.key_places(), pace, |row| {
            for (tally, key) in tallies.iter_mut().zip(&member.keys) {
                if let Some(hash) = key_hash(row.cells, key) {
                    tally.add(hash, row.block);
                }
            }
        });
        tallies.iter_mut().for_each(KeyTally::flush);
        let linked = |(asker, edge, rows): (usize, Edge, &KeyedRows)| {
            let (tally, attributes) = (&tallies[edge.partner_key], &member.source.columns.attributes);
            let columns = self.members[asker].key_numbers(edge.key).zip(&member.keys[edge.partner_key]);
            let link = StoredLink {
                partner_identity: relation::identity(member.source.relation.id()),
                columns: columns
                    .map(|(own, &other)| (own, attributes[other].number, attributes[other].name.clone()))
                    .collect(),
                fingerprint: tally.fingerprint,
                degrees: self.degrees(asker, edge, rows, tally),
            };
            Linked { member: asker, edge, link }
        };
        asking().map(linked).collect()
    }

    fn degrees(&self, asker: usize, edge: Edge, rows: &KeyedRows, tally: &KeyTally) -> Vec<u32> {
        let (own, partner) =
            (&self.censuses[asker].keys[edge.key], &self.censuses[edge.partner].keys[edge.partner_key]);
        let keys = &rows.keys[edge.key];
        let seek = |(key, &weight): (&Option<u64>, &f32)| {
            key.map(|key| Seeker { key, weight: weight.into(), met: tally.met[&key] })
        };
        let seekers: Vec<Seeker> = keys.iter().zip(&rows.weights).filter_map(seek).collect();
        let is_own = (asker, edge.key) == (edge.partner, edge.partner_key);
        let thinning = Thinning {
            is_own,
            is_unique: partner.is_strictly_unique(),
            most_total: if own.is_strictly_unique() { partner.rows } else { f64::INFINITY },
            ..Thinning::new(self.members[edge.partner].source.sample.share())
        };
        let mut degrees = thinning.degrees(&seekers);
        if is_own && thinning.share < 1.0 {
            // Neighbouring blocks are never both read, so a sorted key seems to have fewer rows than it has.
            let keys: f64 =
                seekers.iter().zip(&degrees).map(|(seeker, &degree)| seeker.weight / f64::from(degree.max(1))).sum();
            let factor = ratio(keys, own.distinct).max(1.0);
            degrees.iter_mut().for_each(|degree| *degree = (f64::from(*degree) * factor).round() as u32);
        }
        let mut degrees = degrees.into_iter();
        keys.iter().map(|key| key.and_then(|_| degrees.next()).unwrap_or(0)).collect()
    }
}
