//! Why the estimate of a DISTINCT or GROUP BY is wrong.

use super::fixes::Kind;
use super::remedies::{CLOSE_ENOUGH, MAX_STATISTICS_COLUMNS};
use super::subject::{Subject, block_sql};
use super::{Advisor, Cause, Finding, MATERIAL, Miss};
use crate::pg::expr::Expr;
use crate::query::plan::node::Node;
use cardest_core::data::predicate::ColumnId;
use cardest_core::data::tree::{Block, Group, OutputColumn};
use cardest_core::formula::miss::at_least_once;
use cardest_core::q_error;

impl Advisor<'_> {
    pub(super) fn grouping(&self, node: &Node, group: &Group, mut miss: Miss) -> Vec<Finding> {
        if !node.block.clauses.is_empty() {
            let before = Block { inputs: node.block.inputs.clone(), ..Block::default() };
            let truth = block_sql(self.sources, &before).and_then(|sql| self.measurer.rows(&sql));
            match truth
                .map(|truth| Miss { planned: group.planner_groups, truth })
                .filter(|groups| groups.size() >= self.threshold)
            {
                Some(groups) => miss = groups,
                None => {
                    return vec![miss.beyond_repair(
                        Cause::Unknown,
                        "groups",
                        "it has no statistics on aggregates, and takes a default for HAVING",
                    )];
                }
            }
        }
        let mut ids: Vec<ColumnId> = group.key_sets.iter().flatten().flat_map(OutputColumn::uses).copied().collect();
        ids.sort_unstable();
        ids.dedup();
        let of_table = |ids: &[ColumnId]| {
            let (subjects, keys): (Vec<Subject>, Vec<Expr>) =
                ids.iter().map(|&id| Subject::of_column(self.sources, id)).collect::<Option<_>>()?;
            Some((subjects.into_iter().next()?, keys))
        };
        let Some(tables) = ids.chunk_by(|a, b| a.source == b.source).map(of_table).collect::<Option<Vec<_>>>() else {
            return Vec::new();
        };
        let unanalysed: Vec<Finding> = tables
            .iter()
            .filter_map(|(subject, keys)| self.no_statistics(subject, keys, Some(miss), "groups"))
            .collect();
        if !unanalysed.is_empty() {
            return unanalysed;
        }

        // What the planner would expect with true counts, as it thins them by the rows that reach the grouping.
        let input = block_sql(self.sources, &group.input.block);
        let input = self.input_rows(node).or_else(|| self.measurer.rows(&input?)).unwrap_or(f64::INFINITY);
        let thinned = |(subject, keys): &(Subject, Vec<Expr>)| {
            let (values, rows) = (self.combinations(subject, keys)?.truth.max(1.0), subject.table.rows.max(1.0));
            Some(values * at_least_once((input / rows).min(1.0), rows / values))
        };
        let Some(repaired) = tables.iter().map(thinned).product::<Option<f64>>() else { return Vec::new() };
        if q_error(repaired.min(input), miss.truth) < MATERIAL || group.key_sets.len() > 1 {
            return tables.iter().flat_map(|(subject, keys)| self.count_causes(subject, keys, miss)).collect();
        }
        let named = tables.iter().map(|(subject, keys)| subject.list(keys, ", ")).collect::<Vec<_>>().join(", ");
        vec![match group.input.block.sources().len() {
            1 => {
                let why = format!(
                    "it takes the filter to pick rows at random, but it picks certain values of {named}, and statistics do not link a filter to a grouping"
                );
                miss.beyond_repair(Cause::CorrelatedColumns, "groups", &why)
            }
            _ => {
                let why =
                    format!("it takes the joins to leave typical values of {named}, and no statistics span tables");
                miss.beyond_repair(Cause::CrossTableCorrelation, "groups", &why)
            }
        }]
    }

    /// The counted rows that go into a grouping, below any partial one.
    fn input_rows(&self, node: &Node) -> Option<f64> {
        let child = *node.children.first()?;
        if self.nodes[child].has_partial_groups { self.input_rows(&self.nodes[child]) } else { self.counted(child) }
    }

    fn count_causes(&self, subject: &Subject, keys: &[Expr], miss: Miss) -> Vec<Finding> {
        let Some(all) = self.combinations(subject, keys).filter(|all| all.is_material()) else { return Vec::new() };
        let singles: Vec<(Expr, Miss)> =
            keys.iter().filter_map(|&key| Some((key, self.combinations(subject, &[key])?))).collect();
        // The planner multiplies the counts, and doubts a product above a tenth of the rows.
        let planner_product = |counts: &[f64]| {
            let most = counts.iter().copied().fold(0.1 * subject.table.rows, f64::max);
            counts.iter().product::<f64>().min(most)
        };
        if keys.len() == 1
            || q_error(planner_product(&singles.iter().map(|single| single.1.truth).collect::<Vec<_>>()), all.truth)
                < CLOSE_ENOUGH
        {
            let wrong = singles.iter().filter(|single| single.1.size() >= CLOSE_ENOUGH);
            return wrong.map(|&(key, values)| self.wrong_count(subject, key, values, miss, "groups")).collect();
        }
        let (mut at_fault, mut apart) = (keys.to_vec(), Vec::new());
        for &(key, values) in &singles {
            let rest: Vec<Expr> = at_fault.iter().copied().filter(|other| !other.equals(key)).collect();
            let Some(together) = (rest.len() > 1).then(|| self.combinations(subject, &rest)).flatten() else {
                continue;
            };
            if q_error(planner_product(&[&apart[..], &[values.planned, together.truth]].concat()), all.truth)
                < CLOSE_ENOUGH
            {
                at_fault = rest;
                apart.push(values.planned);
            }
        }
        let target =
            (at_fault.len() <= MAX_STATISTICS_COLUMNS).then(|| self.counting_target(subject, &at_fault)).flatten();
        let fix = target.and_then(|target| self.statistics_fix(subject, &at_fault, Kind::Distinct, target));
        let more = if fix.is_some() { "" } else { " Extended statistics cannot count them any better." };
        let (lead, named) = (miss.in_words("groups"), subject.list(&at_fault, ", "));
        let detail = format!("{lead}: it does not know how the values of {named} go together.{more}");
        vec![Finding { cause: Cause::CorrelatedColumns, detail, fix }]
    }
}
