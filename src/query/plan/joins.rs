//! Join nodes. However the planner chose to run a join, its block is the same.

use std::rc::Rc;

use super::node::{Node, NodeId};
use super::translate::Translator;
use crate::pg::expr::Expr;
use crate::pg::plan::{Join, JoinKind};
use cardest_core::data::column::ratio;
use cardest_core::data::executor::Executor;
use cardest_core::data::predicate::{Clause, ColumnId};
use cardest_core::data::tree::{Operator, OutputColumn, Side, SideKind};

impl Translator<'_> {
    /// Returns the planner's rows before the node's filters.
    pub fn join(&mut self, node: &mut Node, join: &Join, workers: Option<i32>) -> f64 {
        node.children.extend(node.plan.outer().map(|outer| self.node(outer, workers)));
        for &(id, value) in &join.parameters {
            self.parameters.insert(id, self.resolve(node, value));
        }
        node.children.extend(node.plan.inner().map(|inner| self.node(inner, None)));
        let [outer, inner] = node.children[..] else { return 1.0 };
        node.divisor = self.nodes[outer].divisor;
        let conditions: Vec<Expr> = join.conditions.iter().map(|&condition| self.resolve(node, condition)).collect();
        self.add_subplans(node, &conditions);

        let [kept, other] = if join.swapped { [inner, outer] } else { [outer, inner] };
        let (kept_rows, rows) = (self.nodes[kept].planner_rows(), node.planner_rows());
        let share = ratio(rows, kept_rows * self.nodes[other].planner_rows()).min(1.0);
        let (own, joined) = (self.nodes[kept].block.clone(), self.nodes[other].block.clone());
        let kind = match join.kind {
            JoinKind::Inner => {
                node.block = own.times(joined);
                self.restrict(node, &conditions, share);
                self.sources.drop_extracted(&mut node.block, &conditions);
                [outer, inner].into_iter().for_each(|side| self.read_as_semi_join(node, side));
                return rows;
            }
            JoinKind::Full => {
                node.clauses = self.sources.clauses(&conditions, share);
                let (left, right) = (self.outputs(outer), self.outputs(inner));
                let widths = [left.columns.len(), right.columns.len()];
                self.seal(node, widths, Operator::Full { left, right, on: node.clauses.clone(), planner_rows: rows });
                return rows;
            }
            JoinKind::Left => SideKind::Left,
            JoinKind::Semi => SideKind::Semi,
            JoinKind::Anti => SideKind::Anti,
        };
        node.clauses = self.sources.clauses(&conditions, share);
        if kind == SideKind::Left {
            self.sources.pad(&joined.sources());
        }
        node.block = own.attach(kind, joined, node.clauses.clone(), ratio(rows, kept_rows));
        rows
    }

    /// The planner may run a semi join as an inner join with the subquery's distinct keys.
    fn read_as_semi_join(&mut self, node: &mut Node, side: NodeId) {
        let distinct = &self.nodes[side].block;
        let Some(Operator::Group(group)) = distinct.only_operator() else { return };
        let (source, block) = (distinct.inputs[0].source, &node.block);
        let is_used = |clause: &Rc<Clause>| clause.columns.iter().any(|id| id.source == source);
        let is_plain = |column: &OutputColumn| matches!(column, OutputColumn::Column(id) if *id != ColumnId::UNKNOWN);
        let [keys] = &group.key_sets[..] else { return };
        if !group.input.columns.iter().chain(keys).all(is_plain)
            || block.sides.iter().flat_map(|side| &side.on).any(is_used)
        {
            return;
        }
        // (the grouping's column, the key behind it, the column that it is joined to, the clause)
        let mut joins: Vec<(ColumnId, ColumnId, ColumnId, &Clause)> = Vec::new();
        for clause in block.clauses.iter().filter(|clause| is_used(clause)) {
            let Some((left, right)) = clause.equality() else { return };
            let (own, partner) = if left.source == source { (left, right) } else { (right, left) };
            let key = usize::try_from(own.number - 1).ok().and_then(|place| group.input.columns.get(place));
            let Some(key) = key.map(|key| key.uses()[0]).filter(|key| keys.iter().any(|known| known.uses() == [*key]))
            else {
                return;
            };
            if partner.source == source || !block.inner_sources().contains(&partner.source) {
                return;
            }
            joins.push((own, key, partner, clause));
        }
        if keys.is_empty() || !keys.iter().all(|key| joins.iter().any(|join| key.uses() == [join.1])) {
            return;
        }
        let mut rewritten = block.clone();
        rewritten.inputs.retain(|input| input.source != source);
        rewritten.clauses.retain(|clause| !is_used(clause));
        let mut on = Vec::new();
        for &(own, key, partner, clause) in &joins {
            let first = joins.iter().find(|first| first.1 == key).filter(|first| first.2 != partner);
            let other = OutputColumn::Column(first.map_or(key, |first| first.2));
            let Some(equality) = self.sources.substituted(clause, &|id| (id == own).then(|| other.clone())) else {
                return;
            };
            match first {
                Some(_) => rewritten.clauses.extend(equality),
                None => on.extend(equality),
            }
            self.aliases.extend(self.sources.column_expr(partner, clause.expr).map(|expr| (own, expr)));
        }
        let others: f64 =
            node.children.iter().filter(|&&child| child != side).map(|&child| self.nodes[child].planner_rows()).sum();
        let planner_factor = ratio(node.planner_rows(), others).min(1.0);
        rewritten.sides.push(Rc::new(Side {
            kind: SideKind::Semi,
            block: group.input.block.clone(),
            on,
            planner_factor,
        }));
        node.block = rewritten;
    }
}
