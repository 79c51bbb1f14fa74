//! Why a join's estimate is wrong: its keys, which the join of the whole tables shows, or else the
//! rows that reach it.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::spectrum::{Spectrum, TARGETS};
use super::subject::Subject;
use super::{Advisor, Cause, Finding, MATERIAL, Miss};
use crate::diagnose::explain::birth;
use crate::pg::datum::equality_sql;
use crate::pg::expr::Expr;
use crate::query::plan::node::Node;
use cardest_core::data::predicate::{ColumnId, SourceId};
use cardest_core::data::tree::SideKind;
use cardest_core::q_error;

/// The share of a join's pairs that the listed values must hold for the planner to get it right.
const LISTED_PAIRS: f64 = 0.85;

/// Two tables and the keys that they are joined on. A semi or anti join keeps the first.
pub(super) struct Pair {
    pub sides: [(Subject, Vec<Expr>); 2],
    kind: Option<SideKind>,
}

impl Pair {
    fn condition(&self) -> String {
        let equality = |(place, key): (usize, &Expr)| {
            format!("a.k{place} {} b.k{place}", equality_sql(key.type_id()).unwrap_or_else(|| "=".to_owned()))
        };
        self.sides[0].1.iter().enumerate().map(equality).collect::<Vec<_>>().join(" AND ")
    }

    fn sql(&self, kind: Option<SideKind>, distinct: bool) -> String {
        let ([a, b], on) =
            (self.sides.each_ref().map(|(subject, keys)| subject.keys(keys, distinct)), self.condition());
        match kind {
            Some(SideKind::Semi) => format!("SELECT FROM ({a}) a WHERE EXISTS (SELECT FROM ({b}) b WHERE {on})"),
            Some(SideKind::Anti) => format!("SELECT FROM ({a}) a WHERE NOT EXISTS (SELECT FROM ({b}) b WHERE {on})"),
            _ => format!("SELECT FROM ({a}) a JOIN ({b}) b ON {on}"),
        }
    }

    /// Sums the products of the keys' counts, which takes no longer however many pairs there are.
    fn size_sql(&self) -> String {
        let columns = (0..self.sides[0].1.len()).map(|place| format!("k{place}")).collect::<Vec<_>>().join(", ");
        let counted = |(subject, keys): &(Subject, Vec<Expr>)| {
            format!("SELECT {columns}, count(*)::float8 AS n FROM ({}) s GROUP BY {columns}", subject.keys(keys, false))
        };
        format!(
            "SELECT sum(a.n * b.n) FROM ({}) a JOIN ({}) b ON {}",
            counted(&self.sides[0]),
            counted(&self.sides[1]),
            self.condition()
        )
    }

    fn key_names(&self, side: usize) -> String {
        let (subject, keys) = &self.sides[side];
        format!("{} ({})", subject.name(), subject.list(keys, ", "))
    }
}

impl Advisor<'_> {
    /// `own` is the part of the error that its inputs do not explain.
    pub(super) fn join(&self, node: &Node, miss: Miss, own: f64) -> Vec<Finding> {
        let pairs = self.pairs(node);
        let sides = || pairs.iter().flat_map(|pair| &pair.sides);
        let mut findings: Vec<Finding> =
            sides().filter_map(|(subject, keys)| self.no_statistics(subject, keys, Some(miss), "rows")).collect();
        if !findings.is_empty() || pairs.is_empty() {
            return findings;
        }
        let (mut left, mut are_keys_measured) = (own, true);
        for pair in &pairs {
            let sql = pair.sql(pair.kind, false);
            let counted =
                if pair.kind.is_some() { self.measurer.count(&sql) } else { self.measurer.number(&pair.size_sql()) };
            let Some((planned, truth)) =
                self.measurer.planned(&sql).zip(counted.or_else(|| self.measurer.estimate(&sql)))
            else {
                are_keys_measured = false;
                continue;
            };
            let whole = Miss { planned, truth };
            if whole.is_material() && birth::size(left / whole.error()) < birth::size(left) {
                left /= whole.error();
                findings.push(self.key_cause(pair, whole, miss));
            }
        }

        if birth::size(left) >= if findings.is_empty() { MATERIAL } else { self.threshold }
            && !self.has_other_condition(node)
            && are_keys_measured
            && (findings.is_empty() || (left < 1.0) == (own < 1.0))
        {
            let (first, second) = (pairs[0].key_names(0), pairs[0].key_names(1));
            let why = format!(
                "it takes the rows that reach the join of {first} with {second} to have typical keys, and they have {} ones. No statistics span tables",
                if (left < 1.0) != (pairs[0].kind == Some(SideKind::Anti)) { "busier" } else { "quieter" }
            );
            let place = if birth::size(left).powi(2) > birth::size(own) { 0 } else { findings.len() };
            findings.insert(place, miss.beyond_repair(Cause::CrossTableCorrelation, "rows", &why));
        }
        findings
    }

    /// The equalities that this node is the first to have both sides of.
    pub(super) fn pairs(&self, node: &Node) -> Vec<Pair> {
        let children: Vec<_> = node.children.iter().map(|&child| &self.nodes[child].block).collect();
        let side = node
            .block
            .sides
            .iter()
            .find(|side| !children.iter().flat_map(|child| &child.sides).any(|known| Rc::ptr_eq(known, side)));
        let is_new = |ids: &(ColumnId, ColumnId)| {
            !children.iter().any(|child| [ids.0, ids.1].iter().all(|id| child.sources().contains(&id.source)))
        };
        let mut keys: BTreeMap<(SourceId, SourceId), Vec<[ColumnId; 2]>> = BTreeMap::new();
        for (left, right) in side
            .map_or(&node.block.clauses, |side| &side.on)
            .iter()
            .filter_map(|clause| clause.equality())
            .filter(is_new)
        {
            let is_swapped = side.map_or(left > right, |side| side.block.sources().contains(&left.source));
            let ids = if is_swapped { [right, left] } else { [left, right] };
            keys.entry((ids[0].source, ids[1].source)).or_default().push(ids);
        }
        let pair = |ids: Vec<[ColumnId; 2]>| {
            let of_side = |side: usize| {
                let (subjects, keys): (Vec<Subject>, Vec<Expr>) =
                    ids.iter().map(|ids| Subject::of_column(self.sources, ids[side])).collect::<Option<_>>()?;
                Some((subjects.into_iter().next()?, keys))
            };
            Some(Pair {
                sides: [of_side(0)?, of_side(1)?],
                kind: side.map(|side| side.kind).filter(|kind| *kind != SideKind::Left),
            })
        };
        keys.into_values().filter_map(pair).collect()
    }

    /// `whole` is the error in the join of the whole tables.
    fn key_cause(&self, pair: &Pair, whole: Miss, miss: Miss) -> Finding {
        let (first, second) = (pair.key_names(0), pair.key_names(1));
        let finds_fewer = (whole.truth < whole.planned) != (pair.kind == Some(SideKind::Anti));
        if pair.sides[0].1.len() > 1 && !finds_fewer {
            let why = format!(
                "it takes the columns that join {first} with {second} to be independent. Extended statistics do not reach join clauses"
            );
            return miss.beyond_repair(Cause::CorrelatedColumns, "rows", &why);
        }
        let values = pair.sides.each_ref().map(|(subject, keys)| self.combinations(subject, keys));
        let most = |of: fn(&Miss) -> f64| values.iter().flatten().map(of).fold(1.0, f64::max);
        let is_mended_by_counts = pair.kind.is_some()
            || q_error(whole.planned * most(|values| values.planned) / most(|values| values.truth), whole.truth)
                < MATERIAL;
        for ((subject, keys), values) in pair.sides.iter().zip(values) {
            if let (&[key], Some(values)) =
                (&keys[..], values.filter(|values| values.is_material() && is_mended_by_counts))
                && (pair.kind.is_some()
                    || values.planned.max(values.truth) >= most(|values| values.planned.min(values.truth)))
            {
                return self.wrong_count(subject, key, values, miss, "rows");
            }
        }
        let fewest = values.iter().flatten().map(|values| values.truth).fold(f64::INFINITY, f64::min);
        let common = self.measurer.rows(&pair.sql(None, true)).filter(|_| fewest.is_finite());
        if let Some(common) = common
            .filter(|&common| finds_fewer && common < fewest * if pair.kind.is_some() { 1.0 } else { 1.0 / MATERIAL })
        {
            let why = format!(
                "it takes the smaller set of keys to lie inside the larger, but {first} and {second} share {common:.0} of its {fewest:.0}. No statistics record that"
            );
            return miss.beyond_repair(Cause::KeyOverlap, "rows", &why);
        }
        for (subject, _) in &pair.sides {
            if let Some(changed) = self.changed_rows(subject, &[], 0.2 * subject.table.rows) {
                return self.stale(subject, Some(changed), miss, "rows");
            }
        }
        self.key_skew(pair, miss)
    }

    fn key_skew(&self, pair: &Pair, miss: Miss) -> Finding {
        let (first, second) = (pair.key_names(0), pair.key_names(1));
        let spectra =
            pair.sides.each_ref().map(|(subject, keys)| Spectrum::measure(&self.measurer, subject, keys, &[]));
        if !spectra.iter().flatten().any(|spectrum| spectrum.crowding() >= MATERIAL) {
            let why = format!("it misjudges the join of {first} with {second}, and no count of their keys shows why");
            return miss.beyond_repair(Cause::Unknown, "rows", &why);
        }
        // The planner pairs the two lists, so both must hold the busy keys. Nothing stands for a list that already does.
        let raise = |((subject, keys), spectrum): (&(Subject, Vec<Expr>), &Option<Spectrum>)| {
            let (&[key], Some(spectrum)) = (&keys[..], spectrum) else { return None };
            let suffices = |&target: &f64| spectrum.listing(target).is_some_and(|own| own.pairs_share >= LISTED_PAIRS);
            match TARGETS.into_iter().find(suffices).filter(|_| key.column().is_some() && pair.kind.is_none())? {
                target if target <= subject.column_target(key) => Some(None),
                target => subject.alter_column(key, &format!("SET STATISTICS {target}")).map(Some),
            }
        };
        let fixes = pair.sides.iter().zip(&spectra).map(raise).collect::<Option<Vec<_>>>();
        let mut fixes: Vec<String> = fixes.into_iter().flatten().flatten().collect();
        fixes.dedup();
        let why = format!("the keys of {first} and {second} are uneven beyond what their lists of common values hold");
        match fixes.is_empty() {
            true => miss.beyond_repair(Cause::Skew, "rows", &format!("{why}. No statistics target mends that")),
            false => Finding { fix: Some(fixes.join(" ")), ..miss.beyond_repair(Cause::Skew, "rows", &why) },
        }
    }
}
