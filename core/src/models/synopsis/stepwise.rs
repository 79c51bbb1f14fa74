//! What to expect of a join in which few stored rows are left. Two of its parts are taken to be independent
//! given all the rest, so that rows(all) = rows(all - a) · rows(all - b) / rows(all - a - b). The smaller
//! joins are estimated in the same way, so each keeps its exact counts and every correlation that has support.
//! The catalog speaks only for what cannot be made smaller.

use std::rc::Rc;

use super::Synopses;
use super::graph::{Node, Tree};
use super::tree::{Graph, is_own};
use crate::data::column::ratio;
use crate::data::measured::Measured;
use crate::data::predicate::{Clause, ColumnId, Comparison, Predicate, SourceId, equivalence_classes};
use crate::data::sample::SampleNote;
use crate::data::tree::{Block, Side};
use crate::engine::{Ask, Detail};

/// How many times more rows there may be than if two parts were independent.
const DEPENDENCE_SPREAD: f64 = 4.0;

pub struct Expectation {
    pub rows: f64,
    pub high: f64,
    /// A smaller join had run dry as well.
    pub is_dry: bool,
    pub note: SampleNote,
}

impl Expectation {
    /// When no stored row can be followed at all.
    pub fn blind(&self) -> Measured {
        Measured { rows: self.rows, low: 0.0, high: self.high }
    }
}

/// Something that a block can do without.
#[derive(Clone, Copy)]
pub enum Part<'b> {
    Table(SourceId),
    Side(&'b Rc<Side>),
    Filter(SourceId),
}

impl Synopses<'_> {
    pub(super) fn expect(&self, graph: &Graph, tree: &Tree, ask: &Ask) -> Expectation {
        // What is expected need not be precise.
        let ask = &Ask { detail: Detail::Rough, ..*ask };
        let stepwise = || match tree.residual.is_empty() {
            true => self.by_parts(graph, tree, ask),
            false => self.by_residual(graph.block, &tree.residual, ask),
        };
        let (expected, _) = self.notes.apart(|| {
            (self.budget.get() > 0).then(stepwise).flatten().unwrap_or_else(|| {
                let Measured { rows, high, .. } = (ask.join)(graph.block);
                Expectation { rows, high, is_dry: false, note: SampleNote::FewRows }
            })
        });
        if tree.root.is_blind() {
            self.note(expected.note);
        }
        expected
    }

    fn by_parts(&self, graph: &Graph, tree: &Tree, ask: &Ask) -> Option<Expectation> {
        let (block, [first, second]) = (graph.block, parts(graph, tree)?);
        let without_first = without(block, first);
        let [a, b] = [self.solve(&without_first, ask)?, self.solve(&without(block, second), ask)?];
        let shared = self.solve(&without(&without_first, second), ask)?.measured.rows;
        let high = (a.measured.high * b.measured.rows).max(a.measured.rows * b.measured.high);
        Some(Expectation {
            rows: ratio(a.measured.rows * b.measured.rows, shared),
            high: if shared > 0.0 { high / shared * DEPENDENCE_SPREAD } else { a.measured.high.min(b.measured.high) },
            is_dry: a.is_dry || b.is_dry,
            note: SampleNote::Stepwise,
        })
    }

    /// The tree's own rows, of which the catalog says what share pass the clauses that it cannot hold.
    fn by_residual(&self, block: &Block, residual: &[Rc<Clause>], ask: &Ask) -> Option<Expectation> {
        let mut rest = block.clone();
        rest.clauses.retain(|clause| !residual.iter().any(|other| Rc::ptr_eq(clause, other)));
        let solved = self.solve(&rest, ask)?;
        let share = ratio((ask.join)(block).rows, (ask.join)(&rest).rows).min(1.0);
        Some(Expectation {
            rows: solved.measured.rows * share,
            high: solved.measured.high * (share * DEPENDENCE_SPREAD).min(1.0),
            is_dry: solved.is_dry,
            note: SampleNote::FewRows,
        })
    }
}

/// The two ends of the tree that leave the fewest rows; in a join of two tables, their filters.
fn parts<'b>(graph: &Graph<'b>, tree: &Tree) -> Option<[Part<'b>; 2]> {
    let block = graph.block;
    if let ([left, right], []) = (&graph.nodes[..], &block.sides[..]) {
        // Filters on the join's own columns are anything but independent.
        let is_key = |id: &ColumnId| graph.classes.iter().any(|class| class.contains(id));
        let is_apart = |node: &Node| {
            node.filtered.share < 1.0 && !node.filtered.clauses.iter().flat_map(|clause| &clause.columns).any(is_key)
        };
        let is_pinned_alike = graph.classes.is_empty();
        return (is_apart(left) && is_apart(right) && tree.root.is_counted() && !is_pinned_alike)
            .then_some([Part::Filter(left.source), Part::Filter(right.source)]);
    }
    if block.inputs.len() + block.sides.len() < 3 {
        return None;
    }
    let mut ends: Vec<(f64, SourceId, Part)> = Vec::new();
    for node in tree.root.nodes() {
        let neighbours = node.edges.len() + usize::from(node.source != tree.root.source);
        let side = block.sides.iter().find(|side| side.block.inputs.iter().any(|input| input.source == node.source));
        match side {
            Some(side) if is_end(block, side) && !ends.iter().any(|(_, _, part)| part.is(side)) => {
                ends.push((node.share(), node.source, Part::Side(side)));
            }
            None if neighbours == 1 && graph.place_of(node.source).is_some() && block.inputs.len() > 1 => {
                ends.push((node.filtered.share, node.source, Part::Table(node.source)));
            }
            _ => {}
        }
    }
    ends.sort_by(|(a, a_source, _), (b, b_source, _)| a.total_cmp(b).then(a_source.cmp(b_source)));
    match ends[..] {
        [(_, _, first), (_, _, second), ..] => Some([first, second]),
        _ => None,
    }
}

impl Part<'_> {
    fn is(&self, side: &Rc<Side>) -> bool {
        matches!(self, Self::Side(own) if Rc::ptr_eq(own, side))
    }
}

/// Whether no other side hangs on this one.
fn is_end(block: &Block, side: &Rc<Side>) -> bool {
    let sources = side.block.sources();
    let others = block.sides.iter().filter(|other| !Rc::ptr_eq(other, side));
    !others.flat_map(|other| &other.on).flat_map(|clause| &clause.columns).any(|id| sources.contains(&id.source))
}

pub fn without(block: &Block, part: Part) -> Block {
    let mut rest = block.clone();
    match part {
        Part::Side(_) => rest.sides.retain(|side| !part.is(side)),
        Part::Filter(source) => rest.clauses.retain(|clause| !is_own(clause, source)),
        Part::Table(source) => {
            rest.inputs.retain(|input| input.source != source);
            let gone: Vec<_> =
                rest.clauses.extract_if(.., |clause| clause.columns.iter().any(|id| id.source == source)).collect();
            // Columns that equalled one of the table's still equal one another.
            for mut class in equivalence_classes(gone.iter().filter_map(|clause| clause.equality())) {
                class.retain(|id| id.source != source);
                let equal = |pair: &[ColumnId]| {
                    Rc::new(Clause::new(Predicate::Columns(pair[0], Comparison::Equal, pair[1]), gone[0].expr, 1.0))
                };
                rest.clauses.extend(class.windows(2).map(equal));
            }
        }
    }
    rest
}
