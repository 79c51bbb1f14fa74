//! The rows of a block whose tables all have samples. Each block is solved once.

use super::Synopses;
use super::blend::{self, Observation, Trust};
use super::effort::Effort;
use super::graph::{Node, Tree};
use super::messages::Measure;
use super::tree::Graph;
use super::tuples::Passing;
use super::variance::Showing;
use crate::data::column::ratio;
use crate::data::measured::Measured;
use crate::data::note::Note;
use crate::data::sample::SampleNote;
use crate::data::tree::Block;
use crate::engine::{Ask, Detail, signature};

/// A join's rows come in clumps, most of which a sample misses, and so it understates its own variance.
/// Its interval is this much wider on a log scale.
const SKEW_ALLOWANCE: f64 = 1.15;
/// With fewer matching rows than this a sample has run dry.
const DRY_HITS: f64 = 0.5;

#[derive(Clone, Copy)]
pub struct Solved {
    pub measured: Measured,
    pub is_dry: bool,
}

pub struct Solution {
    /// Its inputs and clauses must stay where they are while their addresses name it.
    _block: Block,
    solved: Option<Solved>,
    notes: Vec<Note>,
}

/// What the stored rows show from one root.
struct View {
    tree: Tree,
    root_rows: Measured,
    showing: Showing,
    /// Of the residual clauses.
    passing: Option<Passing>,
}

impl View {
    /// `prior` is what is expected of the whole block.
    fn observation(&self, prior: f64) -> Observation {
        let growth = self.tree.root.sampled.growth();
        let Some(passing) = &self.passing else {
            return self.showing.observation(&self.tree.root, prior / growth.max(1e-9)).scaled(growth);
        };
        let before = self.showing.observation(&self.tree.root, prior / growth.max(1e-9));
        let mut observed = Observation { grain: before.grain, ..before.scaled(passing.share) };
        observed.variance += observed.total.powi(2) * passing.relative_variance;
        if passing.share == 0.0 {
            observed.grain = observed.grain.max(before.total * passing.grain);
        }
        observed.scaled(growth)
    }

    /// When nothing is expected but what is seen.
    fn alone(&self) -> Observation {
        let share = self.passing.as_ref().map_or(1.0, |passing| passing.share);
        self.observation((self.showing.total * share).max(1.0) * self.tree.root.sampled.growth())
    }

    /// Lower is better.
    fn doubt(&self) -> (bool, f64) {
        let (below, above) = self.root_rows.relative();
        let root_error = ratio(above, below.max(0.1)).ln() / (2.0 * blend::QUANTILE);
        (!self.tree.root.is_counted(), self.alone().relative_variance() + root_error.powi(2))
    }
}

impl Synopses<'_> {
    pub(super) fn solve(&self, block: &Block, ask: &Ask) -> Option<Solved> {
        let key = signature(block).wrapping_add(ask.detail as u64);
        if !self.solutions.borrow().contains_key(&key) {
            self.budget.set(self.budget.get().saturating_sub(1));
            let (solved, notes) = self.notes.apart(|| self.solve_anew(block, ask));
            self.solutions.borrow_mut().insert(key, Solution { _block: block.clone(), solved, notes });
        }
        let solutions = self.solutions.borrow();
        solutions[&key].notes.iter().for_each(|note| self.notes.add(note.clone()));
        solutions[&key].solved
    }

    fn solve_anew(&self, block: &Block, ask: &Ask) -> Option<Solved> {
        let is_rough = ask.detail == Detail::Rough;
        if is_rough && let Some(solved) = self.by_lookups(block, ask) {
            return Some(solved);
        }
        let graph = self.graph(block)?;
        if let ([only], [], []) = (&graph.nodes[..], &graph.others[..], &block.sides[..]) {
            let catalog = || (ask.scan)(block, only.source);
            let measured = self.filtered_rows(only.table, &only.filtered.clauses, ask.detail, &catalog)?;
            return Some(Solved { measured, is_dry: only.is_blind() });
        }
        if let Some(solved) =
            is_rough.then(|| self.by_condition(&graph, ask)).flatten().or_else(|| self.by_arms(&graph, ask))
        {
            return Some(solved);
        }
        let effort = Effort::of(ask.detail);
        let mut roots = graph.roots();
        if let Some(hub) = graph.hub().filter(|_| is_rough && graph.nodes.len() > 2) {
            roots.sort_by_key(|&root| root != hub);
        }
        let mut trees = roots.into_iter().filter_map(|root| self.tree(&graph, root)).take(effort.roots);
        let first = trees.next()?;
        // Without a row of some table to follow, the stored rows say nothing of its joins.
        if first.root.is_blind() {
            self.note_uncounted_joins(&first.root);
            let measured = if first.root.is_proven_empty() {
                Measured::exactly(0.0)
            } else {
                self.expect(&graph, &first, ask).blind()
            };
            return Some(Solved { measured: with_changes(measured, &first.root), is_dry: true });
        }
        let mut best = self.view(block, first, &effort, ask);
        if best.showing.total == 0.0 && best.tree.root.is_proven_empty() {
            return Some(Solved { measured: with_changes(Measured::exactly(0.0), &best.tree.root), is_dry: true });
        }
        while best.doubt() >= (false, effort.good_enough.powi(2))
            && let Some(tree) = trees.next().filter(|tree| !tree.root.is_blind())
        {
            let view = self.view(block, tree, &effort, ask);
            best = if view.doubt() < best.doubt() { view } else { best };
        }
        Some(self.conclude_join(&graph, &best, &effort, ask))
    }

    /// The root's passing rows are estimated on their own, so this need only see what becomes of each.
    fn view(&self, block: &Block, tree: Tree, effort: &Effort, ask: &Ask) -> View {
        let root = &tree.root;
        let root_rows = root.filtered.rows.get().copied().unwrap_or_else(|| {
            let select = || {
                self.selection(root.table, &root.sampled, &root.filtered, ask.detail, &|| {
                    (ask.scan)(block, root.source)
                })
            };
            let (rows, _) = self.notes.apart(select);
            *root.filtered.rows.get_or_init(|| rows)
        });
        let evaluated = self.evaluate(root, Measure::Count);
        let showing = Showing::of(root, &evaluated, ratio(root_rows.rows, root.sampled.growth()), ask.detail);
        let is_tried = showing.total > 0.0 && !tree.residual.is_empty();
        let passing = is_tried.then(|| self.passing_share(root, &evaluated, &tree.residual, effort.tuples));
        View { tree, root_rows, showing, passing }
    }

    fn conclude_join(&self, graph: &Graph, view: &View, effort: &Effort, ask: &Ask) -> Solved {
        let (root, alone) = (&view.tree.root, view.alone());
        self.note_uncounted_joins(root);
        let is_dry = alone.grain > 0.0 && alone.hits() < DRY_HITS;
        let is_decided = alone.relative_variance() <= effort.enough_hits.recip();
        let measured = if !alone.total.is_finite() {
            // The smaller joins may be past the cap on rows too, and their ratios would mean nothing.
            blend::blend(alone, (ask.join)(graph.block).rows, Trust::Join)
        } else if is_decided && !view.showing.needs_prior() {
            blend::blend(alone, 0.0, Trust::Join)
        } else {
            let expected = self.expect(graph, &view.tree, ask);
            let observed = view.observation(expected.rows);
            if observed.grain > 0.0 && observed.hits() < super::FEW_ROWS {
                self.note(expected.note);
            }
            let blended = blend::blend(observed, expected.rows, Trust::Join);
            match is_dry && expected.is_dry {
                // The smaller join was dry already, and has paid for that.
                true => Measured { rows: expected.rows, high: blended.high.max(expected.high), ..blended }
                    .at_least(blended.low),
                false => blended,
            }
        };
        let (below, above) = measured.relative();
        let measured = match measured.rows > 0.0 {
            true => Measured {
                low: measured.rows * below.powf(SKEW_ALLOWANCE),
                high: measured.rows * above.powf(SKEW_ALLOWANCE),
                ..measured
            },
            false => measured,
        };
        let (below, above) = view.root_rows.relative();
        Solved { measured: with_changes(measured.with_error(below, above), root), is_dry }
    }

    pub(super) fn note_uncounted_joins(&self, node: &Node) {
        for edge in &node.edges {
            if !edge.pairing.counted || edge.has_partial_key {
                // The note must not depend on which table was the root.
                let mut pair = [node, &edge.child];
                pair.sort_by_key(|node| node.sample().relation);
                self.note(SampleNote::UnknownJoin(pair[0].table, pair[1].table));
            }
            self.note_uncounted_joins(&edge.child);
        }
    }
}

/// Allows for guesses, and for changed rows, each of which may join as many others as a passing row does.
pub fn with_changes(measured: Measured, root: &Node) -> Measured {
    fn changed(node: &Node, rows: f64) -> f64 {
        let copies = (rows / (node.filtered.share * node.sampled.rows_now).max(1.0)).max(1.0);
        node.sampled.unseen_changes() * copies + node.edges.iter().map(|edge| changed(&edge.child, rows)).sum::<f64>()
    }
    measured.widened(root.doubt()).give_or_take(changed(root, measured.rows))
}
