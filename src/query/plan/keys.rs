//! The joins in a plan, for a build to coordinate its samples on.

use std::collections::BTreeMap;

use cardest_core::data::predicate::{ColumnId, Comparison, Field, Predicate, SourceId, Test, equivalence_classes};

use super::Translation;
use crate::pg::expr::Shape;
use crate::query::Sources;
use crate::store::build::joins::{Join, all_pairs};

impl Translation {
    /// The equalities between tables in the query.
    pub fn joins(&self) -> Vec<Join> {
        let sides = self.nodes.iter().flat_map(|node| node.block.sides.last()).flat_map(|side| &side.on);
        let clauses: Vec<_> = self.nodes.iter().flat_map(|node| &node.clauses).chain(sides).collect();
        let mut equalities: Vec<(ColumnId, ColumnId)> = clauses.iter().filter_map(|clause| clause.equality()).collect();
        // The planner turns `a = b AND a = 5` into two filters, which share the one constant in the text.
        let mut pinned: BTreeMap<i32, ColumnId> = BTreeMap::new();
        for clause in clauses {
            if let Predicate::Column(id, Test::Compare { op: Comparison::Equal, .. } | Test::Unknown(Comparison::Equal)) =
                clause.predicate
                && let Shape::Operator(operator) = self.sources.expr(clause.expr).shape()
                && let Some(constant) = [operator.left, operator.right]
                    .into_iter()
                    .find(|side| side.vars().is_empty() && side.location() >= 0)
            {
                equalities.push((*pinned.entry(constant.location()).or_insert(id), id));
            }
        }
        self.sources.joins(equalities)
    }
}

impl Sources {
    /// The joins of tables that these equalities imply.
    pub fn joins(&self, equalities: Vec<(ColumnId, ColumnId)>) -> Vec<Join> {
        let mut pairs: BTreeMap<(SourceId, SourceId), Vec<(i16, i16)>> = BTreeMap::new();
        for mut class in equivalence_classes(equalities) {
            class.retain(|id| matches!(id.field(), Field::Own(_)));
            class.dedup_by_key(|id| id.source);
            for (left, right) in all_pairs(&class) {
                pairs.entry((left.source, right.source)).or_default().push((left.number as i16, right.number as i16));
            }
        }
        let table = |source| Some(self.table(self.of_source(source)?).id());
        pairs
            .into_iter()
            .filter_map(|((left, right), pairs)| Some(Join::new(table(left)?, table(right)?, pairs)))
            .collect()
    }
}
