//! The diagnosis as a page for a terminal: the plan, what is wrong in it, and what to type.

mod tree;
mod wrap;

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::advice::finding::{Advice, Cause, amount};
use super::advice::steering::STEER;
use super::advice::{Diagnosis, Observed};
use super::explain::birth::Origin;
use super::explain::label::label;
use super::explain::outline::{self, ancestors};
use crate::pg::plan::Operation;
use crate::pg::text::quote_literal;
use crate::query::plan::node::NodeId;
use crate::query::words;
use tree::Tree;
use wrap::{brief, milliseconds, prose};

const INDENT: &str = "    ";

pub fn report(diagnosis: &Diagnosis) -> Vec<String> {
    let Diagnosis { plan, advice, .. } = diagnosis;
    let (gaps, findings): (Vec<&Advice>, Vec<&Advice>) =
        advice.iter().partition(|advice| advice.finding.cause == Cause::Unchecked);
    let tree = Tree::new(plan, &diagnosis.estimates);
    let mut sections = vec![prose(&opening(diagnosis), "", ""), tree.draw(&marks(&findings))];
    if let Some(generic) = &diagnosis.generic {
        sections.push(prose(&format!("The generic plan {}.", outcome(generic)), "", ""));
        sections.push(Tree::new(generic, &FxHashMap::default()).draw(&FxHashMap::default()));
    }
    for (advice, number) in findings.iter().zip(1..) {
        let node = label(&plan.query, &plan.query.translation().nodes[advice.node]);
        let mut text = prose(
            &format!("{}, at {node}", advice.finding.cause.name()),
            &format!("{:<4}", format!("[{number}]")),
            INDENT,
        );
        let sentences = [Some(advice.finding.detail.clone()), cost(diagnosis, &tree, advice)];
        text.extend(sentences.iter().flatten().flat_map(|sentence| prose(sentence, INDENT, INDENT)));
        sections.push(text);
    }
    sections.extend(gaps.iter().map(|gap| prose(&gap.finding.detail, "Not checked: ", INDENT)));
    sections.push(what_to_type(diagnosis, &findings, !gaps.is_empty()));
    sections.join(&String::new())
}

fn time(time: Duration) -> String {
    format!("{} ms", milliseconds(time.as_secs_f64() * 1e3))
}

fn outcome(plan: &Observed) -> String {
    match &plan.run {
        Some(run) => match run.rows {
            Some(rows) => format!("ran in {} and gave {}", time(run.time), amount(rows, "rows")),
            None => format!("was stopped after {}", time(run.time)),
        },
        None => "was not run".to_owned(),
    }
}

fn opening(diagnosis: &Diagnosis) -> String {
    let subject = match diagnosis.generic {
        Some(_) => "A plan made for these values",
        None if diagnosis.plan.query.stands_in() => "The search for the statement's rows",
        None => "The query",
    };
    let values = diagnosis.examples.as_ref().map(|examples| format!(", with {examples}")).unwrap_or_default();
    let harmless = if diagnosis.plan.query.stands_in() { " No row was written or locked." } else { "" };
    format!("{subject} {}{values}.{harmless}", outcome(&diagnosis.plan))
}

fn marks(findings: &[&Advice]) -> FxHashMap<NodeId, String> {
    let mut marks: FxHashMap<NodeId, Vec<String>> = FxHashMap::default();
    for (advice, number) in findings.iter().zip(1..).filter(|(advice, _)| advice.finding.cause != Cause::GenericPlan) {
        let what = match (advice.finding.cause, advice.miss) {
            (Cause::LateRows, Some(miss)) => format!("reads {}x more than planned", brief(miss.size())),
            (Cause::Subquery, _) => "runs a subquery for each row".to_owned(),
            (_, Some(miss)) => {
                format!(
                    "error born here: {}x too {}",
                    brief(miss.size()),
                    if miss.error() < 1.0 { "low" } else { "high" }
                )
            }
            (_, None) => "the planner is guessing".to_owned(),
        };
        let own = marks.entry(advice.node).or_default();
        match own.iter_mut().find(|mark| mark.ends_with(&what)) {
            Some(mark) => mark.insert_str(mark.len() - what.len(), &format!("[{number}] ")),
            None => own.push(format!("[{number}] {what}")),
        }
    }
    marks.into_iter().map(|(node, own)| (node, own.join("; "))).collect()
}

/// The time that hangs on a finding.
fn cost(diagnosis: &Diagnosis, tree: &Tree, advice: &Advice) -> Option<String> {
    let (lines, nodes) = (&tree.lines, &diagnosis.plan.query.translation().nodes);
    let total = time(diagnosis.plan.run.as_ref().filter(|_| advice.finding.cause != Cause::GenericPlan)?.time);
    let place = lines.iter().position(|line| line.node == advice.node)?;
    let children =
        |parent: usize| outline::subtree(lines, parent).filter(move |&own| lines[own].parent == Some(parent));
    let inputs = |parent: usize| children(parent).filter(|&own| lines[own].name.is_none());

    // Too few rows mislead the planner most where it then runs something once for each.
    let is_low = advice.miss.is_some_and(|miss| miss.error() < 1.0) && advice.finding.cause != Cause::LateRows;
    let path = std::iter::once(place).chain(ancestors(lines, place)).zip(ancestors(lines, place));
    let loops = path.filter(|_| is_low).filter_map(|(outer, join)| {
        let is_loop = nodes[lines[join].node].plan.operation() == Operation::NestLoop;
        let [first, inner] = inputs(join).collect::<Vec<_>>()[..] else { return None };
        let planned =
            nodes[lines[outer].node].planner_rows() * (lines[join].counted.loops / lines[join].processes).max(1.0);
        (is_loop && first == outer && lines[inner].counted.loops >= 2.0 * planned).then_some((inner, planned))
    });
    if let Some((inner, planned)) =
        loops.max_by(|(a, _), (b, _)| lines[*a].milliseconds().total_cmp(&lines[*b].milliseconds()))
    {
        return Some(format!(
            "Cost: {} runs {} where the planner counted on {planned:.0}, and takes {} of the {total}.",
            label(&diagnosis.plan.query, &nodes[lines[inner].node]),
            amount(lines[inner].counted.loops, "times"),
            milliseconds(lines[inner].milliseconds()),
        ));
    }
    let heirs: Vec<usize> =
        ancestors(lines, place).take_while(|&above| tree.origins[above] == Some(Origin::Inherited)).collect();
    let (who, top) = match heirs.last() {
        Some(&top) => {
            (format!("this node and the {} above it that inherit the error take, with their inputs,", heirs.len()), top)
        }
        None => ("this node takes, with its inputs,".to_owned(), place),
    };
    Some(format!("Cost: {who} {} of the {total}.", milliseconds(lines[top].milliseconds())))
}

fn what_to_type(diagnosis: &Diagnosis, findings: &[&Advice], has_gaps: bool) -> Vec<String> {
    let mut fixes: Vec<(&str, Vec<String>)> = Vec::new();
    for (advice, number) in findings.iter().zip(1..) {
        let Some(fix) = &advice.finding.fix else { continue };
        match fixes.iter_mut().find(|(own, _)| own == fix) {
            Some((_, numbers)) => numbers.push(format!("[{number}]")),
            None => fixes.push((fix, vec![format!("[{number}]")])),
        }
    }
    let mut text = Vec::new();
    let mut add = |comment: String, sql: &str| {
        text.extend(prose(&comment, "    -- ", "    -- "));
        text.extend(wrap::sql(sql, INDENT));
    };
    for (fix, numbers) in &fixes {
        let mut comment = format!("for {}", numbers.join(" "));
        if *fix == STEER {
            let steered = diagnosis.steered.as_ref().and_then(|steered| steered.time);
            comment.extend(steered.map(|steered| format!(": the steered plan ran in {}", time(steered))));
            comment += "; in production, use 'auto'";
        }
        add(comment, fix);
    }
    let is_unmended = findings.iter().any(|advice| advice.finding.fix.is_none() && advice.miss.is_some());
    if let Some(steered) = diagnosis.steered.as_ref().filter(|steered| is_unmended && !steered.lacking.is_empty()) {
        let query = quote_literal(&words(diagnosis.plan.query.text()).join(" "));
        let comment = format!("there is no synopsis of {}; ask again after this", steered.lacking.join(", "));
        add(comment, &format!("SELECT est_analyze(queries => ARRAY[{query}]);"));
    }
    let closing = match findings.is_empty() {
        _ if !text.is_empty() => "What to type:",
        true if has_gaps => "Nothing to type: no error was found in what could be checked.",
        true => "Nothing to type: the plan was checked, and no estimate is far off.",
        false => "Nothing to type: neither statistics nor steering would mend this.",
    };
    text.insert(0, closing.to_owned());
    text
}
