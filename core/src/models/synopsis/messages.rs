//! Passes sums up the join tree. A node takes its edges one at a time, and each step is kept, so that
//! a sub-join costs only the steps that no earlier one took.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Synopses;
use super::chances::chances;
use super::graph::{Edge, Node};
use super::outcomes::{Outcomes, sums};
use super::reflexive;
use super::tally::{Borrowed, Tally};
use crate::data::column::ratio;
use crate::data::predicate::SourceId;
use crate::data::sample::pairing::{Key, Pairing};
use crate::data::tree::SideKind;
use crate::data::value::mix;
use crate::engine::address;
use crate::interrupt;

/// Past this the steps are dropped, and taken again as they are needed.
const MAX_KEPT_BYTES: usize = 4 << 20;

#[derive(Clone, Copy)]
pub enum Measure<'a> {
    /// How many result rows a stored row is in.
    Count,
    /// The same, counting only rows that differ in these tables. With none, the chance of being in any.
    Distinct(&'a [SourceId]),
}

const EXISTS: Measure = Measure::Distinct(&[]);

/// A node after its filter and some of its edges.
pub struct Evaluated {
    /// A hash of all that went into it.
    id: u64,
    /// The measure for each of the node's stored rows.
    pub outcomes: Outcomes,
    pub messages: Vec<Rc<Message>>,
}

/// What one edge tells the parent's rows that were still passing when it was taken.
pub struct Message {
    pub tally: Rc<Tally>,
    pub borrowed: Borrowed,
    /// A row comes out once for each passing partner, times this; nothing if only their existence counts.
    scale: Option<f32>,
    /// For each key, the chance that it has a passing row; empty unless the kind of join needs it.
    pub chance: Vec<f32>,
    /// In a self-join, what each of the parent's rows adds to its key's count.
    corrections: Vec<f32>,
    /// In a left join, the share of the partners past a row's first that count.
    further: f32,
    /// For NOT IN, the chance that the child has no NULL key.
    no_null: f32,
}

#[derive(Default)]
pub struct Steps {
    evaluated: FxHashMap<u64, Rc<Evaluated>>,
    tallies: FxHashMap<u64, Rc<Tally>>,
    bytes: usize,
}

impl Steps {
    fn make_room(&mut self, bytes: usize) {
        if self.bytes + bytes > MAX_KEPT_BYTES {
            *self = Self::default();
        }
        self.bytes += bytes;
    }
}

impl Evaluated {
    pub fn start(id: u64, outcomes: Outcomes) -> Self {
        Self { id, outcomes, messages: Vec::new() }
    }
}

impl Synopses<'_> {
    pub(super) fn evaluate(&self, node: &Node, measure: Measure) -> Rc<Evaluated> {
        node.edges.iter().fold(node.filtered.evaluated.clone(), |before, edge| self.step(node, &before, edge, measure))
    }

    fn step(&self, parent: &Node, before: &Evaluated, edge: &Edge, measure: Measure) -> Rc<Evaluated> {
        let multiplies = matches!(edge.kind, None | Some(SideKind::Left))
            && match measure {
                Measure::Count => true,
                Measure::Distinct(sources) => edge.child.holds_any(sources),
            };
        let child = self.evaluate(&edge.child, if multiplies { measure } else { EXISTS });
        let manner = [edge.kind.map_or(0, |kind| kind as u64 + 1), multiplies.into(), edge.is_ranking.into()];
        let parts =
            [child.id, address(&edge.pairing), edge.gate.as_ref().map_or(0, address), edge.passing.to_bits().into()];
        let id = manner.into_iter().chain(parts).fold(before.id, mix);
        if let Some(known) = self.steps.borrow().evaluated.get(&id) {
            return known.clone();
        }
        interrupt::check();
        let demand = &before.outcomes;
        let keys = edge.pairing.parent_keys.select(&demand.rows);
        let message = self.message(parent, edge, self.tally(edge, child), multiplies, demand, &keys);
        let outcomes = demand.times(message.factors(edge, &demand.rows, &keys));
        let bytes = outcomes.bytes() + size_of_val(&message.chance[..]) + size_of_val(&message.corrections[..]);
        let messages = before.messages.iter().cloned().chain([Rc::new(message)]).collect();
        let evaluated = Rc::new(Evaluated { id, outcomes, messages });
        let mut steps = self.steps.borrow_mut();
        steps.make_room(bytes + size_of::<Message>());
        steps.evaluated.insert(id, evaluated.clone());
        evaluated
    }

    fn tally(&self, edge: &Edge, child: Rc<Evaluated>) -> Rc<Tally> {
        let (id, mut steps) = (mix(child.id, address(&edge.pairing)), self.steps.borrow_mut());
        steps.tallies.get(&id).cloned().unwrap_or_else(|| {
            let tally = Rc::new(Tally::new(edge, child));
            steps.make_room(size_of::<Tally>() + size_of_val(&tally.sums[..]));
            steps.tallies.insert(id, tally.clone());
            tally
        })
    }

    /// `keys` are those of the parent's rows in `demand`.
    fn message(
        &self,
        parent: &Node,
        edge: &Edge,
        tally: Rc<Tally>,
        multiplies: bool,
        demand: &Outcomes,
        keys: &[u32],
    ) -> Message {
        let (pairing, outcomes) = (&edge.pairing, &tally.child.outcomes);
        // A key has at most one row, whose chance of passing is its expected count.
        let is_lookup = edge.kind.is_none()
            && pairing.child_unique
            && outcomes.values.iter().fold(true, |all, &value| all & (value <= 1.0));
        let is_count = edge.kind.is_none() && (multiplies || is_lookup);
        let borrowed = match is_count && !pairing.has_unseen {
            true => Borrowed { means: [0.0; _], variance: 0.0 },
            false => tally.borrowed(parent, edge, demand, keys),
        };
        let scale = (multiplies || is_lookup).then(|| edge.growth(parent) * edge.passing);
        let chance = if is_count {
            Vec::new()
        } else if !multiplies || edge.child.edges.is_empty() {
            chances(edge, outcomes, &borrowed, keys)
        } else {
            let exists = self.tally(edge, self.evaluate(&edge.child, EXISTS));
            chances(edge, &exists.child.outcomes, &exists.borrowed(parent, edge, demand, keys), keys)
        };
        let corrections = match multiplies && pairing.is_reflexive && tally.unevenness > 0.0 {
            true => reflexive::corrections(edge, &tally, demand),
            false => Vec::new(),
        };
        let nulls = || outcomes.iter().filter(|&(row, _)| pairing.child_keys.get(row as usize) == pairing.null_key);
        let no_null =
            if edge.kind == Some(SideKind::NotIn) { nulls().map(|(_, outcome)| 1.0 - outcome).product() } else { 1.0 };
        let mut message = Message { borrowed, scale, chance, corrections, further: 1.0, no_null, tally };
        if multiplies && edge.kind == Some(SideKind::Left) {
            message.further = message.further_share(parent, pairing, demand, keys);
        }
        message
    }
}

impl Message {
    /// A key whose stored rows all fail has a count of zero and yet a chance. Its row must still come out once, so
    /// what it is short of is taken from the other keys, whose counts are too high by as much.
    fn further_share(&self, parent: &Node, pairing: &Pairing, demand: &Outcomes, keys: &[u32]) -> f32 {
        let mut further = self.counts(pairing, &demand.rows, keys);
        for ((count, &key), outcome) in further.iter_mut().zip(keys).zip(demand.values.iter()) {
            *count = (*count - self.chance[key as usize]) * outcome;
        }
        let weights = demand.picked(&parent.sample().weights);
        let [all, above] = sums(&further, &weights, |further, weight| [further * weight, further.max(0.0) * weight]);
        ratio(all.max(0.0), above) as f32
    }

    pub fn multiplies(&self) -> bool {
        self.scale.is_some()
    }

    /// The outcome that a key's rows which no stored row speaks for are taken to have.
    #[inline]
    fn lent(&self, pairing: &Pairing, key: u32) -> f32 {
        let key = pairing.key(key);
        key.unseen() * self.borrowed.means[usize::from(key.stratum)]
    }

    /// The expected passing partners of one of the parent's rows.
    #[inline]
    pub fn count(&self, pairing: &Pairing, key: u32, row: u32) -> Option<f32> {
        let correction = self.corrections.get(row as usize).unwrap_or(&0.0);
        Some((self.scale? * (self.tally.sum(key) + self.lent(pairing, key) + correction)).max(0.0))
    }

    /// What this edge multiplies a parent row's outcome by.
    pub fn factor(&self, edge: &Edge, key: u32, row: u32) -> f32 {
        let gate = edge.gate.as_ref().map_or(1.0, |gate| gate.passing().get(row));
        let chance = self.chance.get(key as usize).map(|chance| chance * gate);
        let count = self.count(&edge.pairing, key, row).map(|count| count * gate);
        match edge.kind {
            None | Some(SideKind::Semi) => count.or(chance).unwrap_or(0.0),
            Some(SideKind::Left) => {
                count.zip(chance).map_or(1.0, |(count, chance)| 1.0 + (count - chance).max(0.0) * self.further)
            }
            Some(SideKind::NotIn) if key == edge.pairing.null_key => f32::from(self.tally.child.outcomes.is_empty()),
            Some(SideKind::Anti | SideKind::NotIn) => (1.0 - chance.unwrap_or(0.0)) * self.no_null,
        }
    }

    /// The same for many rows, which have these keys.
    pub fn factors(&self, edge: &Edge, rows: &[u32], keys: &[u32]) -> Vec<f32> {
        match edge.kind {
            _ if edge.gate.is_some() => {}
            None if self.multiplies() => return self.counts(&edge.pairing, rows, keys),
            None | Some(SideKind::Semi) => return keys.iter().map(|&key| self.chance[key as usize]).collect(),
            Some(SideKind::Anti) => return keys.iter().map(|&key| 1.0 - self.chance[key as usize]).collect(),
            Some(SideKind::Left) if !self.multiplies() => return vec![1.0; keys.len()],
            Some(_) => {}
        }
        keys.iter().zip(rows).map(|(&key, &row)| self.factor(edge, key, row)).collect()
    }

    /// `count` for many rows.
    pub fn counts(&self, pairing: &Pairing, rows: &[u32], keys: &[u32]) -> Vec<f32> {
        let (sums, scale) = (&self.tally.sums[..], self.scale.unwrap_or(0.0));
        if !self.corrections.is_empty() {
            return keys.iter().zip(rows).map(|(&key, &row)| self.count(pairing, key, row).unwrap_or(0.0)).collect();
        }
        if sums.is_empty() {
            return pairing.by_class(keys, |class| scale * class.rows);
        }
        let mut counts = self.lent_to(pairing, keys);
        for (count, &key) in counts.iter_mut().zip(keys) {
            *count = scale * (*count + sums[key as usize]);
        }
        counts
    }

    /// `lent` for many keys.
    pub fn lent_to(&self, pairing: &Pairing, keys: &[u32]) -> Vec<f32> {
        let lent = |class: &Key| class.unseen() * self.borrowed.means[usize::from(class.stratum)];
        if pairing.has_unseen { pairing.by_class(keys, lent) } else { vec![0.0; keys.len()] }
    }
}
