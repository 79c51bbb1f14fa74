//! The diagnosis as a page for a terminal: the plan, what is wrong in it, and what to type.

mod cost;
mod tidy;
mod tree;
mod wrap;

use rustc_hash::FxHashMap;

use super::advice::finding::{Advice, Cause, amount};
use super::advice::trials::Remedy;
use super::advice::{Diagnosis, Observed};

use super::explain::label::label;

use crate::pg::text::quote_literal;
use crate::query::plan::node::NodeId;
use crate::query::words;
use tree::Tree;
use wrap::{brief, prose, time};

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
        let is_first_here = findings[..number - 1].iter().all(|earlier| earlier.node != advice.node);
        let cost = is_first_here.then(|| cost::cost(&diagnosis.plan, &tree, advice)).flatten();
        let sentences = [Some(advice.finding.detail.clone()), cost];
        text.extend(sentences.iter().flatten().flat_map(|sentence| prose(sentence, INDENT, INDENT)));
        sections.push(text);
    }
    sections.extend(gaps.iter().map(|gap| prose(&gap.finding.detail, "Not checked: ", INDENT)));
    sections.push(what_to_type(diagnosis, &findings, !gaps.is_empty()));
    sections.join(&String::new())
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
        let trial = diagnosis.trials.iter().find(|trial| trial.remedy.statement() == *fix);
        comment
            .extend(trial.and_then(|trial| trial.time()).map(|tried| format!(": with this it ran in {}", time(tried))));
        if trial.is_some_and(|trial| trial.remedy == Remedy::Steer) {
            comment += "; in production, use 'auto'";
        } else if fix.starts_with("CREATE INDEX") {
            comment += "; on a busy table, add CONCURRENTLY";
        }
        add(comment, fix);
    }
    if !diagnosis.lacking.is_empty() && findings.iter().any(|advice| advice.awaits_remedy()) {
        let query = quote_literal(&words(diagnosis.plan.query.text()).join(" "));
        let comment = format!("there is no synopsis of {}; ask again after this", diagnosis.lacking.join(", "));
        add(comment, &format!("SELECT est_analyze(queries => ARRAY[{query}]);"));
    }
    let closing = match findings.is_empty() {
        _ if !text.is_empty() => "What to type:",
        true if has_gaps => "Nothing to type: no error was found in what could be checked.",
        true => "Nothing to type: the plan was checked, and no estimate is far off.",
        false => "Nothing to type: neither statistics nor steering was seen to mend this.",
    };
    text.insert(0, closing.to_owned());
    text
}
