//! A plan's nodes, root first, each with what a run's counts say of it.

use crate::pg::check_interrupts;
use crate::pg::instrument::{Counted, Run};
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
    pub counted: Counted,
    /// The processes that ran it side by side.
    pub processes: f64,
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
        why: Doubt,
    },
}

/// Why a count cannot be set beside an estimate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Doubt {
    StoppedEarly,
    NeverRan,
    NotCounted,
    PartialGroups,
    Reread,
}

impl Doubt {
    pub fn text(self) -> &'static str {
        match self {
            Self::StoppedEarly => "stopped early",
            Self::NeverRan => "never ran",
            Self::NotCounted => "not counted",
            Self::PartialGroups => "partial groups",
            Self::Reread => "read again by the merge",
        }
    }
}

impl Line {
    /// The rows of one loop, if the node ran to its end.
    pub fn complete_rows(&self) -> Option<f64> {
        if let Some(Actual::Complete { rows, .. }) = self.actual { Some(rows) } else { None }
    }

    /// The rows that it had given when it was stopped.
    pub fn rows_so_far(&self) -> Option<f64> {
        if let Some(Actual::Incomparable { rows, why: Doubt::StoppedEarly }) = self.actual { rows } else { None }
    }

    /// On the clock, over all its loops and with its children's.
    pub fn milliseconds(&self) -> f64 {
        self.counted.seconds * 1e3 / self.processes
    }
}

/// The places of a line and of those under it.
pub fn subtree(lines: &[Line], place: usize) -> std::ops::Range<usize> {
    place..(place + 1..lines.len()).find(|&next| lines[next].depth <= lines[place].depth).unwrap_or(lines.len())
}

/// The places of the lines above one, the nearest first.
pub fn ancestors(lines: &[Line], place: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(lines[place].parent, |&above| lines[above].parent)
}

/// What a node's ancestors do that its own counts do not show.
#[derive(Clone, Copy, Default)]
struct Above {
    gather_loops: f64,
    processes: Option<f64>,
    stopped_early: bool,
    /// It looks up at most one row, so to stop after that row is to finish.
    wants_one_row: bool,
    may_reread: bool,
}

struct Outline<'a> {
    translation: &'a Translation,
    run: Option<&'a Run>,
    lines: Vec<Line>,
}

pub fn lines(translation: &Translation, run: Option<&Run>) -> Vec<Line> {
    let mut outline = Outline { translation, run, lines: Vec::new() };
    let root = Line {
        node: translation.nodes.len() - 1,
        parent: None,
        depth: 0,
        name: None,
        is_input: true,
        outer: Block::default(),
        actual: None,
        counted: Counted::default(),
        processes: 1.0,
    };
    outline.add(root, Above::default());
    outline.lines
}

impl Outline<'_> {
    fn add(&mut self, line: Line, above: Above) {
        check_interrupts();
        let (node, place) = (&self.translation.nodes[line.node], self.lines.len());
        let counted = self.counted(line.node);
        let actual = counted.map(|counted| self.actual(line.node, counted, above));
        let (outer, depth) = (line.outer.clone(), line.depth + 1);
        self.lines.push(Line {
            actual,
            counted: counted.unwrap_or_default(),
            processes: above.processes.unwrap_or(1.0),
            ..line
        });
        let below = |node, name, is_input, outer| Line {
            node,
            parent: Some(place),
            depth,
            name,
            is_input,
            outer,
            actual: None,
            counted: Counted::default(),
            processes: 1.0,
        };

        let step = node.plan.step();
        let stopped_early = matches!(actual, Some(Actual::Incomparable { why: Doubt::StoppedEarly, .. }));
        for (side, &child) in node.children.iter().enumerate() {
            let mut next = Above {
                gather_loops: above.gather_loops,
                processes: above.processes,
                stopped_early,
                ..Above::default()
            };
            let mut context = outer.clone();
            match &step {
                Step::Gather { .. } => {
                    next.gather_loops = counted.map_or(1.0, |counted| counted.loops);
                    next.processes = self.counted(child).map(|own| (own.loops / next.gather_loops.max(1.0)).max(1.0));
                }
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
            self.add(
                below(*subplan, Some(name.clone()), name.starts_with("CTE"), Block::default()),
                Above { processes: above.processes, ..Above::default() },
            );
        }
    }

    fn counted(&self, id: NodeId) -> Option<Counted> {
        self.run.map(|run| run.nodes.get(&self.translation.nodes[id].plan.id()).copied().unwrap_or_default())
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
            _ if counted.loops == 0.0 => return Actual::Incomparable { rows: None, why: Doubt::NeverRan },
            Step::BitmapCombination(_) => return Actual::Incomparable { rows: None, why: Doubt::NotCounted },
            _ if node.has_partial_groups => Doubt::PartialGroups,
            _ if stopped_early && !above.wants_one_row => Doubt::StoppedEarly,
            // Workers hand in their counts only at the end.
            _ if node.divisor.is_some() && self.run.is_some_and(|run| run.rows.is_none()) => Doubt::StoppedEarly,
            _ if above.may_reread && rows > node.planner_rows() => Doubt::Reread,
            _ => return Actual::Complete { rows, loops },
        };
        Actual::Incomparable { rows: Some(rows), why }
    }
}
