//! Builds synopses in three scans of each table: a census, the draw, and a count of each stored row's
//! partners. Tables that joins connect are built together, under one snapshot and a reader's lock, and
//! their locks and memory are freed before the next such batch.

mod attendance;
mod batches;
mod census;
mod degrees;
mod density;
mod draw;
pub mod joins;
mod member;
mod partners;
mod source;

use std::cell::Cell;
use std::time::Instant;

use super::drift::Baseline;
use super::format::{self, Described, Header};
use super::storage;
use crate::pg::error::{Code, Report};
use crate::pg::heap::locks::{self, Busy};
use crate::pg::relation::{self, Relation};
use crate::pg::{Oid, maintenance_work_mem_bytes, scope};
use attendance::{Attendance, attempt};
use batches::Batch;
use census::Census;
use degrees::Linked;
use draw::{Contents, Counts, Drawn, KeyedRows};
use joins::Join;
use member::Member;
use source::Source;

/// `maintenance_work_mem` in eighths: the keys' counts and their importance take two each, and the rest
/// goes first to a table's sketches and then to its sample.
const EIGHTHS_FOR_KEY_COUNTS: usize = 2;
const EIGHTHS_FOR_SKETCHES: usize = 4;
const EIGHTHS_FOR_SAMPLE: usize = 4;

pub struct Built {
    pub table: Oid,
    pub rows: f64,
    pub stored_rows: usize,
    pub bytes: usize,
    pub joins: usize,
}

/// `tables` are sorted by OID, and need not be locked. One that fails is named in a warning and left out.
pub fn build(tables: &[Oid], declared: Vec<Join>) -> Vec<Built> {
    build_all(tables, declared, &Attendance::Attended { done: Cell::new(0), total: tables.len() })
}

/// The same without notices. Rather than wait for a table, or keep another waiting, it raises `lock_not_available`.
pub fn build_in_background(tables: &[Oid], declared: Vec<Join>) -> Vec<Built> {
    build_all(tables, declared, &Attendance::Background { looked: Cell::new(Instant::now()) })
}

/// The role by whose right a build may read all of a table: the caller, or for one who may ANALYZE it, the owner.
pub fn reader(relation: &Relation) -> Option<Oid> {
    if !relation.is_table() || !relation.is_reachable() || !relation.is_populated() {
        return None;
    }
    let as_owner =
        || (relation.may_analyze() && relation.as_owner(|| relation.may_read_all())).then(|| relation.owner());
    relation.may_read_all().then(scope::current_role).or_else(as_owner)
}

fn build_all(tables: &[Oid], declared: Vec<Join>, attendance: &Attendance) -> Vec<Built> {
    // Whoever has a table locked may yet want to build its synopsis, so wait for them before locking that.
    for batch in batches::of(tables, &joins::complete(tables, declared.clone()), attendance) {
        scope::in_scratch_memory(|| drop(attendance.open(|| open_all(&batch))));
    }
    storage::lock_all(tables);
    storage::purge();
    let Results { mut built, mut outdated } = build_locked(tables, declared, attendance);
    outdated.sort_unstable_by_key(|table| table.to_u32());
    outdated.dedup();
    for partner in outdated.into_iter().filter(|partner| !tables.contains(partner) && relation::may_analyze(*partner)) {
        let attendance = attendance.redrawing(partner);
        partners::as_last_built(partner, || build_locked(&[partner], Vec::new(), &attendance));
    }
    built.sort_by_key(|built| built.table.to_u32());
    built
}

#[derive(Default)]
struct Results {
    built: Vec<Built>,
    /// Partners whose samples no longer suit the tables that were built.
    outdated: Vec<Oid>,
}

/// The caller holds the locks on the tables' synopses.
fn build_locked(tables: &[Oid], declared: Vec<Join>, attendance: &Attendance) -> Results {
    let joins = joins::complete(tables, declared);
    let mut results = Results::default();
    for batch in batches::of(tables, &joins, attendance) {
        scope::in_scratch_memory(|| {
            let members = attendance.open(|| open_all(&batch)).into_iter().filter(is_readable).collect();
            // A snapshot from before the locks would see nothing of a table that was rewritten meanwhile.
            scope::with_latest_snapshot(|| build_batch(members, &batch.joins, attendance, &mut results));
        });
    }
    results
}

/// The right is checked before a lock is taken, and again after.
fn is_allowed(table: Oid, is_sampled: bool) -> bool {
    relation::may_analyze(table) || (!is_sampled && relation::may_select_from(table))
}

fn open_all(batch: &Batch) -> Result<Vec<Member>, Busy> {
    let mut members = Vec::new();
    for &table in &batch.members {
        let is_sampled = batch.sampled.contains(&table);
        if is_allowed(table, is_sampled)
            && let Some(relation) = locks::open_if_free(table)?
        {
            members.push(Member::new(Source::new(relation)?, is_sampled));
        }
    }
    Ok(members)
}

fn is_readable(member: &Member) -> bool {
    let relation = &member.source.relation;
    let is_readable = is_allowed(relation.id(), member.is_sampled) && reader(relation).is_some();
    if member.is_sampled && !is_readable {
        let message = format!("cannot read all the rows of {}", relation.display_name());
        Report::new(Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, message).warn();
    }
    is_readable
}

fn memory(eighths: usize) -> usize {
    maintenance_work_mem_bytes() / 8 * eighths
}

/// Leaves out the members that cannot be read.
fn take_censuses(mut members: Vec<Member>, joins: &[Join], attendance: &Attendance) -> (Vec<Member>, Vec<Census>) {
    member::find_keys(&mut members, joins);
    let keys: usize = members.iter().map(|member| member.keys.len()).sum();
    let key_bytes = memory(EIGHTHS_FOR_KEY_COUNTS) / keys.max(1);
    let pace = || attendance.pace(members.iter().flat_map(|member| member.source.relations()));
    let take = |member: &Member| {
        (member.is_sampled || !member.keys.is_empty()).then(|| attendance.counting("rows", &member.source))?;
        attempt(&member.source, || Census::take(member, memory(EIGHTHS_FOR_SKETCHES), key_bytes, &pace))
    };
    let censuses: Vec<Option<Census>> = members.iter().map(take).collect();
    let (mut members, censuses): (Vec<Member>, Vec<Census>) =
        members.into_iter().zip(censuses).filter_map(|(member, census)| Some((member, census?))).unzip();
    member::find_edges(&mut members, joins);
    (members, censuses)
}

/// What is to become of a member's synopsis.
enum Outcome {
    Unchanged,
    Replaced(Contents),
    Relinked { built_at: i64 },
}

fn build_batch(members: Vec<Member>, joins: &[Join], attendance: &Attendance, results: &mut Results) {
    let (members, censuses) = take_censuses(members, joins, attendance);
    let counts = Counts { members: &members, censuses: &censuses };
    let pace = || attendance.pace(members.iter().flat_map(|member| member.source.relations()));

    let stored = |member: &Member| match (!member.is_sampled).then(|| partners::stored_rows(member)).flatten() {
        Some((rows, built_at)) => (Some(rows), Outcome::Relinked { built_at }),
        None => (None, Outcome::Unchanged),
    };
    let (mut samples, mut outcomes): (Vec<Option<KeyedRows>>, Vec<Outcome>) = members.iter().map(stored).unzip();
    for place in counts.order().into_iter().filter(|&place| members[place].is_sampled) {
        attendance.sampling(&members[place].source);
        let draw = || counts.draw(place, &samples, memory(EIGHTHS_FOR_SAMPLE), &pace);
        if let Some(Drawn { rows, contents }) = attempt(&members[place].source, draw) {
            (samples[place], outcomes[place]) = (Some(rows), Outcome::Replaced(contents));
        }
    }

    let mut links: Vec<Vec<Linked>> = members.iter().map(|_| Vec::new()).collect();
    for (place, member) in members.iter().enumerate().filter(|&(place, _)| !counts.askers(place, &samples).is_empty()) {
        attendance.counting("keys", &member.source);
        match attempt(&member.source, || counts.links_to(place, &samples, &pace)) {
            Some(found) => found.into_iter().for_each(|linked| links[linked.member].push(linked)),
            None => outcomes[place] = Outcome::Unchanged,
        }
    }

    let is_outdated = |place: usize| !members[place].is_sampled && partners::lacks_busy_rows(place, &samples, &links);
    let are_outdated: Vec<bool> = (0..members.len()).map(is_outdated).collect();
    for (place, ((outcome, rows), mut links)) in outcomes.into_iter().zip(samples).zip(links).enumerate() {
        pace();
        links.sort_by_key(|linked| linked.edge);
        match (outcome, rows) {
            (Outcome::Replaced(contents), Some(rows)) => {
                results.built.push(store(&counts, place, Drawn { rows, contents }, links, joins));
            }
            (Outcome::Relinked { built_at }, _) => {
                let fresh = links.into_iter().map(|linked| linked.link).collect();
                if partners::relink(&members[place], built_at, fresh) && are_outdated[place] {
                    results.outdated.push(members[place].source.relation.id());
                }
            }
            _ => {}
        }
    }
}

fn store(counts: &Counts, place: usize, drawn: Drawn, links: Vec<Linked>, joins: &[Join]) -> Built {
    let (source, census) = (&counts.members[place].source, &counts.censuses[place]);
    let table = source.relation.id();
    let partners = links.iter().map(|linked| counts.members[linked.edge.partner].source.relation.id()).collect();
    let is_join = |linked: &&Linked| (linked.edge.partner, linked.edge.partner_key) != (place, linked.edge.key);
    let join_count = links.iter().filter(is_join).count();
    let columns = source.columns.attributes.iter().zip(&census.columns);
    let header = Header {
        identity: relation::identity(table),
        // A foreign table need not give the same rows twice.
        rows: census.rows.max(drawn.rows.weights.len() as f64),
        weights: drawn.rows.weights,
        columns: columns
            .map(|(attribute, column)| Described::of(&source.relation, attribute, column.distinct))
            .collect(),
        links: links.into_iter().map(|linked| linked.link).collect(),
        coverage: drawn.contents.coverage,
        blocks: drawn.contents.blocks,
    };
    let (data, baseline) =
        (format::encode(&header, &drawn.contents.columns), Baseline::numbers_of(census.parts.clone()));
    storage::put(table, storage::Synopsis { partners, joins, baseline, data: &data });
    Built { table, rows: header.rows, stored_rows: header.weights.len(), bytes: data.len(), joins: join_count }
}
