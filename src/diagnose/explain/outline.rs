//! A plan's nodes, root first, each with what a run's counts say of it.

use rustc_hash::FxHashMap;

use crate::pg::check_interrupts;
use crate::pg::instrument::Counted;
use crate::pg::plan::Operation;
use crate::pg::plan::Step;
use crate::query::Translation;
use crate::query::plan::node::NodeId;
use cardest_core::data::tree::Block;

pub struct Line {
    pub node: NodeId,
    pub parent: Option<usize>,
    pub depth: usize,
    /// EXPLAIN's name for it, if it is the top of a subplan.
    pub name: Option<String>,
    /// Its rows go into its parent's.
    pub is_input: bool,
    /// The outer sides of the nested loops that it is inside.
    pub outer: Block,
    pub actual: Option<Actual>,
}

#[derive(Clone, Copy)]
pub enum Actual {
    /// The rows of one loop, over all parallel processes.
    Complete {
        rows: f64,
        loops: f64,
    },
    Incomparable {
        rows: Option<f64>,
        why: &'static str,
    },
}

const STOPPED_EARLY: &str = "stopped early";

/// What a node's ancestors do that its own counts do not show.
#[derive(Clone, Copy, Default)]
struct Above {
    gather_loops: f64,
    stopped_early: bool,
    /// It looks up at most one row, so to stop after that row is to finish.
    wants_one_row: bool,
    may_reread: bool,
}

struct Outline<'a> {
    translation: &'a Translation,
    counts: Option<&'a FxHashMap<i32, Counted>>,
    lines: Vec<Line>,
}

pub fn lines(translation: &Translation, counts: Option<&FxHashMap<i32, Counted>>) -> Vec<Line> {
    let mut outline = Outline { translation, counts, lines: Vec::new() };
    let root = Line {
        node: translation.nodes.len() - 1,
        parent: None,
        depth: 0,
        name: None,
        is_input: true,
        outer: Block::default(),
        actual: None,
    };
    outline.add(root, Above::default());
    outline.lines
}

impl Outline<'_> {
    fn add(&mut self, line: Line, above: Above) {
        check_interrupts();
        let (node, place) = (&self.translation.nodes[line.node], self.lines.len());
        let counted = self.counts.map(|counts| counts.get(&node.plan.id()).copied().unwrap_or_default());
        let actual = counted.map(|counted| self.actual(line.node, counted, above));
        let (outer, depth) = (line.outer.clone(), line.depth + 1);
        self.lines.push(Line { actual, ..line });
        let below = |node, name, is_input, outer| Line {
            node,
            parent: Some(place),
            depth,
            name,
            is_input,
            outer,
            actual: None,
        };

        let step = node.plan.step();
        let stopped_early = matches!(actual, Some(Actual::Incomparable { why: STOPPED_EARLY, .. }));
        for (side, &child) in node.children.iter().enumerate() {
            let mut next = Above { gather_loops: above.gather_loops, stopped_early, ..Above::default() };
            let mut context = outer.clone();
            match &step {
                Step::Gather { .. } => next.gather_loops = counted.map_or(1.0, |counted| counted.loops),
                Step::Join(join) if side == 1 => {
                    next.wants_one_row = join.inner_unique && join.conditions.is_empty();
                    next.may_reread = join.is_merge && !join.inner_unique;
                    if !join.parameters.is_empty() {
                        context = context.times(self.translation.nodes[node.children[0]].block.clone());
                    }
                }
                Step::Unchanged if node.plan.operation() == Operation::Memoize => {
                    next.wants_one_row = above.wants_one_row
                }
                _ => {}
            }
            self.add(below(child, None, true, context), next);
        }
        for (name, subplan) in &node.subplans {
            self.add(below(*subplan, Some(name.clone()), name.starts_with("CTE"), Block::default()), Above::default());
        }
    }

    fn actual(&self, id: NodeId, counted: Counted, above: Above) -> Actual {
        let node = &self.translation.nodes[id];
        let loops = if node.divisor.is_some() { above.gather_loops.max(1.0) } else { counted.loops };
        let rows = counted.rows / loops;
        // A node that this process never asked for a row was run by workers, or all at once as a Hash is.
        let is_in_one_go = matches!(node.plan.operation(), Operation::Hash | Operation::BitmapIndexScan);
        let stopped_early =
            if counted.starts == 0 { above.stopped_early && !is_in_one_go } else { counted.ends < counted.starts };
        let why = match node.plan.step() {
            _ if counted.loops == 0.0 => return Actual::Incomparable { rows: None, why: "never ran" },
            Step::BitmapCombination(_) => return Actual::Incomparable { rows: None, why: "not counted" },
            _ if node.has_partial_groups => "partial groups",
            _ if stopped_early && !above.wants_one_row => STOPPED_EARLY,
            _ if above.may_reread && rows > node.planner_rows() => "read again by the merge",
            _ => return Actual::Complete { rows, loops },
        };
        Actual::Incomparable { rows: Some(rows), why }
    }
}
