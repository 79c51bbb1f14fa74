//! Why a scan's estimate is wrong: the table's size, one column's conditions, or how they combine.

use super::fixes::Kind;
use super::remedies::{CLOSE_ENOUGH, MAX_STATISTICS_COLUMNS, UNMEASURED_TARGET};
use super::spectrum::{Listing, Spectrum, TARGETS};
use super::subject::Subject;
use super::{Advisor, Cause, Finding, MATERIAL, Miss};
use crate::pg::datum;
use crate::pg::expr::{Expr, Shape};
use crate::query::plan::node::NodeId;
use cardest_core::data::column::ratio;
use cardest_core::data::predicate::Comparison;
use cardest_core::q_error;

/// Up to this target, a list of combinations is preferred to a functional dependency, which is blind to the constants.
const CHEAP_TARGET: f64 = 1000.0;

/// The conditions on one column or expression, or on one set of them, with the share that passes.
pub(super) struct Part {
    pub conditions: Vec<Expr>,
    /// What the conditions compare with constants; nothing if statistics could not serve them.
    pub keys: Option<Vec<Expr>>,
    pub planned: f64,
    pub share: f64,
}

impl Part {
    pub fn is_equality(&self) -> bool {
        let is_equality = |condition: &Expr| match condition.shape() {
            Shape::Operator(operator) | Shape::Quantified { operator, any: true } => {
                datum::comparison(operator.id, operator.left.type_id()) == Some(Comparison::Equal)
            }
            _ => false,
        };
        self.conditions.iter().any(is_equality)
    }
}

/// The columns and expressions that a condition compares with constants.
fn keys_of(condition: Expr) -> Option<Vec<Expr>> {
    let bare = |expr: Expr| if let Shape::Relabel(inner) = expr.shape() { inner } else { expr };
    let mut keys: Vec<Expr> = match condition.shape() {
        Shape::And(parts) | Shape::Or(parts) => parts.into_iter().map(keys_of).collect::<Option<Vec<_>>>()?.concat(),
        Shape::Not(operand) => keys_of(operand)?,
        Shape::Var { .. } => vec![condition],
        Shape::NullTest { operand, .. } => vec![bare(operand)],
        Shape::Operator(operator) | Shape::Quantified { operator, .. } if operator.right.vars().is_empty() => {
            vec![bare(operator.left)]
        }
        Shape::Operator(operator) if operator.left.vars().is_empty() => vec![bare(operator.right)],
        _ => return None,
    };
    deduplicate(&mut keys);
    Some(keys)
}

fn deduplicate(keys: &mut Vec<Expr>) {
    let mut unique: Vec<Expr> = Vec::new();
    for key in keys.drain(..) {
        if !unique.iter().any(|known| known.equals(key)) {
            unique.push(key);
        }
    }
    *keys = unique;
}

fn conditions_of(parts: &[&Part]) -> Vec<Expr> {
    parts.iter().flat_map(|part| &part.conditions).copied().collect()
}

impl Advisor<'_> {
    /// The error in a scan's own conditions, and its causes if it reaches `threshold`. Conditions
    /// that take a value from elsewhere in the plan are left to the join that supplies it.
    pub(super) fn scan_findings(&self, id: NodeId, threshold: f64) -> (Option<Miss>, Vec<Finding>) {
        let node = &self.nodes[id];
        let Some(table) = node.scanned.map(|table| self.sources.table(table)).filter(|table| table.may_read(None))
        else {
            return (None, Vec::new());
        };
        let subject = Subject { table };
        let mut conditions = subject.own_conditions(self.sources, node);
        conditions.retain(|condition| condition.is_self_contained());
        let is_all = conditions.len() == node.clauses.len() && node.block.sides.is_empty();
        let planned = if is_all { node.planner_rows() } else { subject.table.rows * subject.selectivity(&conditions) };
        let counted = self.counted(id).filter(|_| is_all);
        let Some(truth) = counted.or_else(|| self.measurer.rows(&subject.filtered(&conditions))) else {
            return (None, Vec::from_iter(self.no_statistics(&subject, &conditions, None, "rows")));
        };
        let miss = Miss { planned, truth };
        let mut findings = if miss.size() >= threshold {
            self.filter_causes(&subject, &conditions, miss)
        } else {
            return (Some(miss), Vec::new());
        };
        if findings.is_empty() {
            findings.push(miss.beyond_repair(
                Cause::Unknown,
                "rows",
                "no one of its conditions is far off, but their small errors add up",
            ));
        }
        (Some(miss), findings)
    }

    fn filter_causes(&self, subject: &Subject, conditions: &[Expr], miss: Miss) -> Vec<Finding> {
        if let Some(finding) = self.no_statistics(subject, conditions, Some(miss), "rows") {
            return vec![finding];
        }
        let rows = self.measurer.rows(&subject.filtered(&[])).unwrap_or(subject.table.rows);
        let size = Miss { planned: subject.table.rows, truth: rows };
        let mut causes: Vec<(f64, Finding)> = Vec::new();
        if size.is_material() {
            causes.push((size.size(), self.stale(subject, self.changed_rows(subject, &[], 0.0), miss, "rows")));
        }
        let parts = self.parts(subject, conditions, rows, miss);
        let (dependence, mended) = self.dependence(subject, &parts, rows, miss).unzip();
        causes.extend(dependence);
        for (place, part) in parts.iter().enumerate() {
            let own = Miss { planned: part.planned * rows, truth: part.share * rows };
            if own.is_material() && !mended.as_ref().is_some_and(|mended| mended.contains(&place)) {
                let mut finding = self.condition_cause(subject, part, rows, own);
                if parts.len() > 1 {
                    let passing = format!(" to pass {} and there ", subject.conjunction(&part.conditions));
                    finding.detail = finding.detail.replacen(" and there ", &passing, 1);
                }
                causes.push((own.size(), finding));
            }
        }
        causes.sort_by(|a, b| b.0.total_cmp(&a.0));
        causes.into_iter().map(|cause| cause.1).collect()
    }

    fn parts(&self, subject: &Subject, conditions: &[Expr], rows: f64, miss: Miss) -> Vec<Part> {
        let mut parts: Vec<Part> = Vec::new();
        for &condition in conditions {
            let keys = keys_of(condition);
            let is_same = |part: &&mut Part| matches!((part.keys.as_deref(), keys.as_deref()), (Some([a]), Some([b])) if a.equals(*b));
            match parts.iter_mut().find(is_same) {
                Some(part) => part.conditions.push(condition),
                None => parts.push(Part { conditions: vec![condition], keys, planned: 0.0, share: 0.0 }),
            }
        }
        let is_alone = parts.len() == 1;
        for part in &mut parts {
            part.planned = subject.selectivity(&part.conditions);
            let passing =
                if is_alone { Some(miss.truth) } else { self.measurer.rows(&subject.filtered(&part.conditions)) };
            part.share = passing.map_or(part.planned, |passing| ratio(passing, rows));
        }
        parts
    }

    /// The error that would be left if each part alone were right, and the parts that its fix also mends.
    fn dependence(
        &self,
        subject: &Subject,
        parts: &[Part],
        rows: f64,
        miss: Miss,
    ) -> Option<((f64, Finding), Vec<usize>)> {
        let repaired = |parts: &[&Part]| {
            parts.iter().fold(rows * subject.selectivity(&conditions_of(parts)), |rows, part| {
                rows * ratio(part.share, part.planned)
            })
        };
        let mut at_fault: Vec<&Part> = parts.iter().collect();
        let whole = repaired(&at_fault);
        let size = q_error(whole, miss.truth);
        if parts.len() < 2 || size < MATERIAL {
            return None;
        }
        let mut truth = miss.truth;
        for part in parts {
            let rest: Vec<&Part> = at_fault.iter().copied().filter(|other| !std::ptr::eq(*other, part)).collect();
            let passing =
                (rest.len() > 1).then(|| self.measurer.rows(&subject.filtered(&conditions_of(&rest)))).flatten();
            if let Some(passing) =
                passing.filter(|&passing| q_error(whole * ratio(passing, repaired(&rest)), miss.truth) < CLOSE_ENOUGH)
            {
                (at_fault, truth) = (rest, passing);
            }
        }
        let (finding, is_listed) = self.correlated(subject, &at_fault, truth, miss);
        let is_mended = |place: &usize| is_listed && at_fault.iter().any(|part| std::ptr::eq(*part, &parts[*place]));
        Some(((size, finding), (0..parts.len()).filter(is_mended).collect()))
    }

    /// `truth` is the rows that pass just these parts. Also says whether the fix lists their combinations.
    pub(super) fn correlated(&self, subject: &Subject, parts: &[&Part], truth: f64, miss: Miss) -> (Finding, bool) {
        let conditions = conditions_of(parts);
        let mut columns: Vec<Expr> = conditions.iter().flat_map(|condition| condition.vars()).collect();
        deduplicate(&mut columns);
        let keys = parts.iter().map(|part| part.keys.clone()).collect::<Option<Vec<_>>>().map(|keys| keys.concat());
        let keys = keys.map(|mut keys| {
            deduplicate(&mut keys);
            keys
        });
        let named = subject.list(keys.as_ref().unwrap_or(&columns), ", ");
        let lead = format!(
            "{}: it takes the conditions on {named} to be independent, and they are not.",
            miss.in_words("rows")
        );
        let finding =
            |more: &str, fix| Finding { cause: Cause::CorrelatedColumns, detail: format!("{lead}{more}"), fix };
        let Some(keys) = keys.filter(|keys| {
            (2..=MAX_STATISTICS_COLUMNS).contains(&keys.len()) && keys.iter().all(|key| key.kind().is_ordered())
        }) else {
            return (
                finding(
                    " Extended statistics serve only comparisons of two to eight ordered columns with constants.",
                    None,
                ),
                false,
            );
        };
        let planned = subject.table.rows * subject.selectivity(&conditions);
        let spectrum = Spectrum::measure(&self.measurer, subject, &keys, &conditions);
        let target = spectrum.as_ref().map_or(Some(UNMEASURED_TARGET), |spectrum| {
            let predicted = |listing: Listing| listing.matching_rows + planned * listing.other_rows / spectrum.rows();
            TARGETS.into_iter().find(|&target| {
                spectrum.listing(target).is_some_and(|listing| q_error(predicted(listing), truth) < CLOSE_ENOUGH)
            })
        });
        if target.is_none_or(|target| target > CHEAP_TARGET || spectrum.is_none())
            && self.is_functional(subject, parts, &keys, truth)
            && let Some(fix) = self.statistics_fix(subject, &keys, Kind::Dependencies, 0.0)
        {
            return (finding("", Some(fix)), false);
        }
        match target.and_then(|target| self.statistics_fix(subject, &keys, Kind::Mcv, target)) {
            Some(fix) => (finding("", Some(fix)), true),
            None => (
                finding(" They have too many combinations for extended statistics to list the ones that match.", None),
                false,
            ),
        }
    }

    /// Whether the rarest of some equalities decides the others, with no list of combinations to overrule that.
    fn is_functional(&self, subject: &Subject, parts: &[&Part], keys: &[Expr], truth: f64) -> bool {
        let Some(rarest) = parts.iter().min_by(|a, b| a.share.total_cmp(&b.share)) else { return false };
        let count = |keys: &[Expr]| self.measurer.rows(&subject.keys(keys, true));
        let names: Vec<String> = keys.iter().map(|&key| subject.sql(key)).collect();
        parts.iter().all(|part| part.is_equality())
            && q_error(rarest.share * subject.table.rows, truth) < CLOSE_ENOUGH
            && !subject.existing().iter().any(|object| {
                object.kinds.contains(Kind::Mcv.code())
                    && names.iter().filter(|name| object.keys.contains(name)).count() > 1
            })
            && rarest.keys.as_deref().and_then(count).zip(count(keys)).is_some_and(|(own, all)| all <= 1.02 * own)
    }
}
