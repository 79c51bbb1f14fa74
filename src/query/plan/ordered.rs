//! Limits and windows, which take their child's rows in an order.

use std::rc::Rc;

use cardest_core::data::column::ratio;
use cardest_core::data::predicate::ColumnId;
use cardest_core::data::shapes::{Ranking, SortKey, Top, Window, WindowFunction};
use cardest_core::data::tree::{Operator, Output, OutputColumn};

use super::node::{Columns, Node};
use super::translate::Translator;
use crate::pg::expr::{Expr, Shape};
use crate::pg::plan::{self, Frame};

impl Translator<'_> {
    pub fn limit(&self, node: &Node, input: Output, offset: Option<Expr>, count: Option<Expr>) -> Operator {
        let factor = ratio(node.planner_rows(), self.nodes[node.children[0]].planner_rows());
        let Some((offset, count)) = bound(offset, 0.0).zip(bound(count, f64::INFINITY)) else {
            return Operator::Scale { input, factor, note: Some("a LIMIT that is not a constant") };
        };
        let ties = node.plan.tie_columns();
        match self.child_order(node, ties.as_deref()) {
            Some(order) => Operator::Top(Top { input, order, offset, count, with_ties: ties.is_some() }),
            None => Operator::Scale { input, factor, note: Some("FETCH FIRST with ties") },
        }
    }

    /// The order of the child's rows, or the part of it that is on these columns, if it has them all.
    fn child_order(&self, node: &Node, columns: Option<&[i16]>) -> Option<Vec<SortKey>> {
        let child = node.children[0];
        let mut order = self.nodes[child].plan.order();
        if let Some(columns) = columns {
            order.retain(|key| columns.contains(&key.column));
            columns.iter().all(|&column| order.iter().any(|key| key.column == column)).then_some(())?;
        }
        let key = |key: plan::Ordered| {
            let column = self.sources.exact_column(self.output(child, key.column)?);
            Some(SortKey { column, is_descending: key.is_descending, nulls_first: key.nulls_first })
        };
        order.into_iter().map(key).collect()
    }

    /// Makes a window's functions into columns. Returns the conditions on them that stop it early.
    pub fn window(&self, node: &mut Node, window: &plan::Window, mut input: Output) -> Vec<Expr> {
        let calls = node.calls(|shape| matches!(shape, Shape::WindowFunction));
        let order = self.child_order(node, Some(&window.order));
        let column = |&number: &i16| input.columns.get(number as usize - 1).cloned();
        let partition = window.partition.iter().filter_map(column).collect();
        let widths = [input.columns.len() as i16, 0];
        for &call in &calls {
            let function = self.window_function(node, call, window.frame);
            let is_known = |function: &WindowFunction| order.is_some() || matches!(function, WindowFunction::Total(_));
            input
                .columns
                .push(function.filter(is_known).map_or(OutputColumn::Column(ColumnId::UNKNOWN), OutputColumn::Window));
        }
        node.columns = Columns::Sealed { source: self.own_source(node.plan), widths, calls };
        self.seal(node, [0, 0], Operator::Window(Window { input, partition, order: order.unwrap_or_default() }));
        let own_output = &mut |part: Expr| node.plan.target(part.column()?.number as i16);
        window.run_conditions.iter().map(|condition| condition.rewrite(own_output)).collect()
    }

    fn window_function(&self, node: &Node, call: Expr, frame: Frame) -> Option<WindowFunction> {
        let aggregate = || self.sources.aggregate_call(call, &|part| self.resolve(node, part)).map(Rc::new);
        match (call.call()?.builtin_name()?.as_str(), frame) {
            ("row_number", _) => Some(WindowFunction::Ranking(Ranking::RowNumber)),
            ("rank", _) => Some(WindowFunction::Ranking(Ranking::Rank)),
            ("dense_rank", _) => Some(WindowFunction::Ranking(Ranking::DenseRank)),
            (_, Frame::Partition) => aggregate().map(WindowFunction::Total),
            (_, Frame::UpToLastPeer) => aggregate().map(WindowFunction::Running),
            (_, Frame::Other) => None,
        }
    }
}

/// A constant LIMIT or OFFSET, or `absent` if there is none.
fn bound(expr: Option<Expr>, absent: f64) -> Option<f64> {
    let Some(expr) = expr else { return Some(absent) };
    matches!(expr.shape(), Shape::Const)
        .then(|| expr.value(expr.collation()).map_or(absent, |value| value.position.max(0.0)))
}
