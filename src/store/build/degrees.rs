//! The third scan: for each stored row and each join, the exact number of its partners.

use rustc_hash::FxHashMap;

use super::draw::Drawn;
use super::scan::key_hash;
use super::{Member, Progress};
use crate::pg::relation;
use crate::store::format::StoredLink;

/// Each member's links, in the order of its edges.
pub fn count(members: &[Member], drawn: &[Option<Drawn>]) -> Vec<Vec<StoredLink>> {
    let mut links: Vec<Vec<Option<StoredLink>>> =
        members.iter().map(|member| member.edges.iter().map(|_| None).collect()).collect();
    for (place, member) in members.iter().enumerate() {
        // Edges come in pairs, so the member's own lead to all who ask for its keys.
        let askers = || {
            member.edges.iter().filter_map(|&(key, other, other_key)| {
                Some((key, other, other_key, &drawn[other].as_ref()?.keys[other_key]))
            })
        };
        let mut counts: Vec<(FxHashMap<u64, u32>, u64)> = member.keys.iter().map(|_| Default::default()).collect();
        askers().for_each(|(key, _, _, hashes)| counts[key].0.extend(hashes.iter().flatten().map(|&hash| (hash, 0))));
        if askers().next().is_none() {
            continue;
        }
        Progress::scanning("keys", &member.scanner.table);
        let places = member.scanner.places(&member.keys);
        member.scanner.scan(Some(&places), |cells| {
            for ((counts, fingerprint), key) in counts.iter_mut().zip(&places) {
                let Some(hash) = key_hash(cells, key) else { continue };
                *fingerprint = fingerprint.wrapping_add(hash);
                counts.get_mut(&hash).into_iter().for_each(|count| *count = count.saturating_add(1));
            }
        });
        for (key, other, other_key, hashes) in askers() {
            let (counts, fingerprint) = &counts[key];
            let names = places[key].iter().map(|&column| &member.scanner.attributes[column]);
            let link = StoredLink {
                partner_identity: relation::identity(member.scanner.table.id()),
                columns: members[other].keys[other_key]
                    .iter()
                    .zip(names)
                    .map(|(&own, column)| (own, column.number, column.name.clone()))
                    .collect(),
                fingerprint: *fingerprint,
                degrees: hashes.iter().map(|hash| hash.map_or(0, |hash| counts[&hash])).collect(),
            };
            if let Some(edge) = members[other].edges.iter().position(|edge| *edge == (other_key, place, key)) {
                links[other][edge] = Some(link);
            }
        }
    }
    links.into_iter().map(|links| links.into_iter().flatten().collect()).collect()
}
