//! The time that hangs on a finding.

use super::tree::Tree;
use super::wrap::{milliseconds, time};
use crate::diagnose::advice::Observed;
use crate::diagnose::advice::finding::{Advice, Cause, amount};
use crate::diagnose::explain::birth::Origin;
use crate::diagnose::explain::label::label;
use crate::diagnose::explain::outline::{ancestors, subtree};
use crate::pg::plan::Operation;

/// A loop that runs this many times more often than planned was chosen on a false belief.
const OVERRUN: f64 = 2.0;

/// What a finding has made slow.
struct Blame {
    words: String,
    milliseconds: f64,
}

pub fn cost(plan: &Observed, tree: &Tree, advice: &Advice) -> Option<String> {
    let total = time(plan.run.as_ref()?.time);
    let place = tree.lines.iter().position(|line| line.node == advice.node)?;
    let own = |words: &str| Blame { words: words.to_owned(), milliseconds: tree.lines[place].milliseconds() };
    let blame = match advice.finding.cause {
        Cause::GenericPlan => return None,
        Cause::LateRows => own("the search for them takes"),
        Cause::Subquery => own("with the subquery, this node takes"),
        _ => {
            let is_low = advice.miss?.error() < 1.0;
            is_low.then(|| costliest_loop(plan, tree, place)).flatten().unwrap_or_else(|| heirs(plan, tree, place))
        }
    };
    Some(format!("Cost: {} {} of the {total}.", blame.words, milliseconds(blame.milliseconds)))
}

/// Too few rows mislead the planner most in a nested loop, on either of its sides.
fn costliest_loop(plan: &Observed, tree: &Tree, place: usize) -> Option<Blame> {
    let (lines, nodes) = (&tree.lines, &plan.query.translation().nodes);
    let blame = |(side, join): (usize, usize)| {
        let is_input = |&own: &usize| lines[own].parent == Some(join) && lines[own].name.is_none();
        let [outer, inner] = subtree(lines, join).filter(is_input).collect::<Vec<_>>()[..] else { return None };
        let runs = lines[inner].counted.loops;
        let planned =
            nodes[lines[outer].node].planner_rows() * (lines[join].counted.loops / lines[join].processes).max(1.0);
        if nodes[lines[join].node].plan.operation() != Operation::NestLoop || runs < OVERRUN {
            None
        } else if side == inner {
            let words = format!("a nested loop goes through these rows {}, which takes", amount(runs, "times"));
            Some(Blame { words, milliseconds: lines[join].milliseconds() - lines[outer].milliseconds() })
        } else {
            let name = label(&plan.query, &nodes[lines[inner].node]);
            let words = format!("{name} runs {runs:.0} times where the planner counted on {planned:.0}, which takes");
            let milliseconds = lines[join].milliseconds() - lines[outer].milliseconds();
            (runs >= OVERRUN * planned).then_some(Blame { words, milliseconds })
        }
    };
    let path = std::iter::once(place).chain(ancestors(lines, place)).zip(ancestors(lines, place));
    let worst = path.filter_map(blame).max_by(|a, b| a.milliseconds.total_cmp(&b.milliseconds))?;
    Some(Blame { milliseconds: worst.milliseconds.max(0.0), ..worst })
}

/// The part of the plan that was chosen with the wrong figure.
fn heirs(plan: &Observed, tree: &Tree, place: usize) -> Blame {
    let top = ancestors(&tree.lines, place).take_while(|&above| tree.origins[above] == Some(Origin::Inherited)).last();
    let words = match top {
        Some(top) => {
            let name = label(&plan.query, &plan.query.translation().nodes[tree.lines[top].node]);
            format!("the error is passed up to {name}, and the plan up to there takes")
        }
        None => "the plan up to this node takes".to_owned(),
    };
    Blame { words, milliseconds: tree.lines[top.unwrap_or(place)].milliseconds() }
}
