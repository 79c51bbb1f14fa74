//! From resolved expressions to the core's predicates. Only a type's own comparisons, under the
//! column's own collation, are taken apart; the rest stays opaque and is run by PostgreSQL.

use std::rc::Rc;

use pgrx::pg_sys::{BOOLOID, DEFAULT_INEQ_SEL, FLOAT8OID, NUMERICOID};

use super::Sources;
use crate::pg::datum::{self, Family, family};
use crate::pg::expr::{Expr, Operator, Shape};
use crate::pg::planner::Planner;
use crate::pg::{Oid, check_interrupts, evaluate};
use cardest_core::data::predicate::Clause;
use cardest_core::data::predicate::{ColumnId, Comparison, Predicate, Test};
use cardest_core::data::tree::Block;
use cardest_core::data::value::Value;

/// The planner's guess at the length of an array that it cannot see.
const UNKNOWN_ELEMENTS: usize = 10;
/// A longer list of comparisons that is not a plain IN is left to the executor.
const MAX_EXPANDED: usize = 200;
/// Up to here a float holds every integer.
const EXACT_INTEGERS: f64 = 9e15;

/// The column side of a comparison.
#[derive(Clone, Copy)]
struct Operand {
    id: ColumnId,
    expr: Expr,
    /// It is an integer that the query casts to a type with fractions.
    is_widened: bool,
}

impl Sources {
    /// `share` is the planner's selectivity for all the conditions together.
    pub fn clauses(&self, conditions: &[Expr], share: f64) -> Vec<Rc<Clause>> {
        let conjuncts =
            |condition: &Expr| if let Shape::And(parts) = condition.shape() { parts } else { vec![*condition] };
        let conjuncts: Vec<Expr> = conditions.iter().flat_map(conjuncts).collect();
        let each = share.powf(1.0 / conjuncts.len() as f64);
        let clause = |expr: Expr| {
            let id = self.add_expr(expr);
            let is_range = matches!(expr.shape(), Shape::Operator(operator)
                if datum::comparison(operator.id, operator.left.type_id()).is_some_and(Comparison::is_range));
            let predicate = self.predicate(expr);
            let share = if is_range && predicate.only_column().is_none() { DEFAULT_INEQ_SEL } else { each };
            Rc::new(Clause::new(predicate, id, share))
        };
        conjuncts.into_iter().map(clause).collect()
    }

    /// From an OR across tables the planner extracts what it implies for each one. A single column's
    /// profile takes that in its stride, but on several columns it would be counted twice.
    pub fn drop_extracted(&self, block: &mut Block, conditions: &[Expr]) {
        for condition in conditions {
            let Shape::Or(arms) = condition.shape() else { continue };
            block.clauses.retain(|clause| {
                let is_local = clause.columns.len() > 1 && clause.is_within(&[clause.columns[0].source]);
                !is_local || !arms.iter().all(|arm| arm.implies(self.expr(clause.expr)))
            });
        }
    }

    pub fn predicate(&self, expr: Expr) -> Predicate {
        check_interrupts();
        let known = match expr.shape() {
            Shape::And(parts) => Some(Predicate::And(parts.into_iter().map(|part| self.predicate(part)).collect())),
            Shape::Or(parts) => Some(Predicate::Or(parts.into_iter().map(|part| self.predicate(part)).collect())),
            Shape::Const => Some(Predicate::Constant(is_true(expr.value(Oid::INVALID)))),
            Shape::Var { .. } => self.flag(expr, true),
            Shape::Not(operand) => self.flag(operand, false),
            Shape::NullTest { operand, is_null } => {
                self.column_of(operand, Oid::INVALID, false).map(|id| Predicate::Column(id, Test::IsNull(is_null)))
            }
            Shape::Operator(operator) => self.comparison(operator),
            Shape::Quantified { operator, any } => self.quantified(operator, any),
            _ => None,
        };
        known.unwrap_or_else(|| self.opaque(expr))
    }

    fn opaque(&self, expr: Expr) -> Predicate {
        let columns = expr.columns();
        if let Some(mut results) = columns.is_empty().then(|| evaluate::evaluate(expr, &[], 1, &|_, _| None)).flatten()
        {
            return Predicate::Constant(is_true(results.remove(0)));
        }
        let id = self.add_expr(expr);
        match columns[..] {
            [only] => Predicate::Column(only, Test::Opaque(id)),
            _ => Predicate::Opaque(id, columns),
        }
    }

    fn flag(&self, expr: Expr, wanted: bool) -> Option<Predicate> {
        let id = expr.column().filter(|_| datum::base_type(expr.type_id()) == BOOLOID)?;
        Some(Predicate::Column(
            id,
            Test::Compare { op: Comparison::Equal, value: Value::integer(wanted.into()), negated: false },
        ))
    }

    /// The column that an expression is, as far as equality under `collation` can tell. An expression on
    /// one table is a column of its own if it has statistics, or if `derive` asks for that.
    pub fn column_of(&self, expr: Expr, collation: Oid, derive: bool) -> Option<ColumnId> {
        let bare = stripped(expr);
        let is_alike = bare.collation() == collation
            || (datum::is_deterministic(bare.collation()) && datum::is_deterministic(collation));
        match bare.column() {
            Some(id) if is_alike || collation == Oid::INVALID => Some(id),
            _ if expr.collation() == collation || collation == Oid::INVALID => self.derive(expr, derive),
            _ => None,
        }
    }

    fn operand(&self, expr: Expr, op: Comparison, collation: Oid, derive: bool) -> Option<Operand> {
        if let Shape::Cast(inner) = expr.shape()
            && !derive
            && [NUMERICOID, FLOAT8OID].contains(&expr.type_id())
            && family(inner.type_id()) == Family::Integer
        {
            return Some(Operand { id: stripped(inner).column()?, expr: inner, is_widened: true });
        }
        let is_in_order = !op.is_range() || stripped(expr).collation() == collation;
        let id = if is_in_order { self.column_of(expr, collation, derive) } else { None }?;
        Some(Operand { id, expr: stripped(expr), is_widened: false })
    }

    fn comparison(&self, operator: Operator) -> Option<Predicate> {
        let Operator { left, right, collation, .. } = operator;
        let op = datum::comparison(operator.id, left.type_id())?;
        let (own, op, other) = match (left.columns(), right.columns()) {
            (_, others) if others.is_empty() => (left, op, right),
            (others, _) if others.is_empty() => (right, op.mirrored(), left),
            (first, second) => {
                let derive = op == Comparison::Equal && first[0].source != second[0].source;
                let (left, right) =
                    (self.operand(left, op, collation, derive)?, self.operand(right, op, collation, derive)?);
                let is_alike =
                    family(left.expr.type_id()) == family(right.expr.type_id()) && left.is_widened == right.is_widened;
                return is_alike.then_some(Predicate::Columns(left.id, op, right.id));
            }
        };
        let operand = self.operand(own, op, collation, false)?;
        let other = folded(other);
        match other.shape() {
            Shape::Const => compare(
                operand,
                op,
                other.value(operand.expr.collation()),
                other.type_id(),
                self.negated.contains(&operator.location),
            ),
            _ => Some(Predicate::Column(operand.id, Test::Unknown(op))),
        }
    }

    fn quantified(&self, operator: Operator, any: bool) -> Option<Predicate> {
        let combine = if any { Predicate::Or } else { Predicate::And };
        let op =
            datum::comparison(operator.id, operator.left.type_id()).filter(|_| operator.right.columns().is_empty())?;
        let operand = self.operand(operator.left, op, operator.collation, false)?;
        let array = folded(operator.right);
        let parts: Vec<Predicate> = match array.shape() {
            Shape::Const => {
                let Some(elements) = array.elements(operand.expr.collation()) else {
                    return Some(Predicate::Constant(false));
                };
                let element_type = array.element_type();
                elements
                    .into_iter()
                    .map(|value| compare(operand, op, value, element_type, false))
                    .collect::<Option<_>>()?
            }
            Shape::Array(elements) if elements.len() <= MAX_EXPANDED => elements
                .into_iter()
                .map(|right| self.comparison(Operator { right, ..operator }))
                .collect::<Option<_>>()?,
            Shape::Array(_) => return None,
            _ => vec![Predicate::Column(operand.id, Test::Unknown(op)); UNKNOWN_ELEMENTS],
        };
        if op != if any { Comparison::Equal } else { Comparison::NotEqual } {
            return (parts.len() <= MAX_EXPANDED).then(|| combine(parts));
        }
        let (mut values, mut others) = (Vec::new(), Vec::new());
        for part in parts {
            match part {
                Predicate::Column(_, Test::Compare { value, .. }) => values.push(value),
                Predicate::Constant(false) if any => {}
                other => others.push(other),
            }
        }
        values.sort_by(Value::compare);
        values.dedup_by_key(|value| value.id);
        others.extend(
            (!values.is_empty())
                .then(|| Predicate::Column(operand.id, Test::Among { values: values.into(), negated: !any })),
        );
        Some(if others.len() == 1 { others.remove(0) } else { combine(others) })
    }
}

fn is_true(value: Option<Value>) -> bool {
    value.is_some_and(|value| value.id != 0)
}

/// Without the changes of type that keep each value's id and order.
fn stripped(expr: Expr) -> Expr {
    match expr.shape() {
        Shape::Relabel(inner) if family(inner.type_id()) == family(expr.type_id()) => stripped(inner),
        Shape::Cast(inner) if [inner, expr].iter().all(|side| family(side.type_id()) == Family::Integer) => {
            stripped(inner)
        }
        _ => expr,
    }
}

fn folded(expr: Expr) -> Expr {
    if matches!(expr.shape(), Shape::Const) { expr } else { Planner::new(&[]).fold(expr) }
}

/// A comparison with a constant, once that is a value of the column's own family.
fn compare(operand: Operand, op: Comparison, value: Option<Value>, type_id: Oid, negated: bool) -> Option<Predicate> {
    let Some(value) = value else { return Some(Predicate::Constant(false)) };
    let test = |op, value| Some(Predicate::Column(operand.id, Test::Compare { op, value, negated }));
    if operand.is_widened {
        let x = Some(value.position).filter(|x| x.abs() < EXACT_INTEGERS)?;
        return match op {
            _ if x.fract() == 0.0 => test(op, Value::integer(x as i64)),
            Comparison::Less | Comparison::AtMost => test(Comparison::AtMost, Value::integer(x.floor() as i64)),
            Comparison::Greater | Comparison::AtLeast => test(Comparison::AtLeast, Value::integer(x.ceil() as i64)),
            Comparison::Equal => Some(Predicate::Constant(false)),
            Comparison::NotEqual => Some(Predicate::Column(operand.id, Test::IsNull(false))),
        };
    }
    match family(operand.expr.type_id()) == family(type_id) {
        true => test(op, value),
        false => test(op, operand.expr.kind().convert_time(&value)?),
    }
}
