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
        Operator::Top(Top {
            input,
            order: self.child_order(node, ties.as_deref()),
            offset,
            count,
            with_ties: ties.is_some(),
        })
    }

    /// The order of the child's rows, or that on just these columns.
    fn child_order(&self, node: &Node, columns: Option<&[i16]>) -> Vec<SortKey> {
        let child = node.children[0];
        let mut known = self.nodes[child].plan.order();
        known.retain(|key| columns.is_none_or(|columns| columns.contains(&key.column)));
        let others = columns.unwrap_or_default().iter().filter(|&&column| known.iter().all(|key| key.column != column));
        let keys =
            known.iter().map(|key| (key.column, Some(key.direction))).chain(others.map(|&column| (column, None)));
        let column = |number| {
            self.output(child, number)
                .map_or(OutputColumn::Column(ColumnId::UNKNOWN), |expr| self.sources.exact_column(expr))
        };
        keys.map(|(number, direction)| SortKey { column: column(number), direction }).collect()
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
            input.columns.push(function.map_or(OutputColumn::Column(ColumnId::UNKNOWN), OutputColumn::Window));
        }
        node.columns = Columns::Sealed { source: self.own_source(node.plan), widths, calls };
        self.seal(node, [0, 0], Operator::Window(Window { input, partition, order }));
        let own_output = &mut |part: Expr| node.plan.target(part.column()?.number as i16);
        window.run_conditions.iter().map(|condition| condition.rewrite(own_output)).collect()
    }

    fn window_function(&self, node: &Node, call: Expr, frame: Frame) -> Option<WindowFunction> {
        let aggregate = || self.sources.aggregate_call(call, &|part| self.resolve(node, part)).map(Rc::new);
        let parts = call.call()?;
        let number = |argument: &Expr| argument.value(argument.collation()).map(|value| value.id);
        let shifted = |direction: i64| {
            let by = parts.arguments.get(1).map_or(Some(1), number).filter(|_| parts.arguments.len() <= 2)?;
            let argument = self.sources.exact_column(self.resolve(node, *parts.arguments.first()?));
            Some(WindowFunction::Shifted(Box::new(argument), direction * by))
        };
        match (parts.builtin_name()?.as_str(), frame) {
            ("lag", _) => shifted(-1),
            ("lead", _) => shifted(1),
            ("ntile", _) => number(parts.arguments.first()?)
                .filter(|&tiles| tiles > 0)
                .map(|tiles| WindowFunction::Tiles(tiles as usize)),
            (name, _) if let Some(ranking) = Ranking::named(name) => Some(WindowFunction::Ranking(ranking)),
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
