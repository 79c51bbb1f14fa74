//! A safe view of expression nodes.

mod call;
mod domains;

use std::ffi::c_void;
use std::ptr::NonNull;
use std::rc::Rc;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, BoolExprType, Node, NodeTag, Oid, SubLinkType};

use super::datum::{Borrowed, Kind};
use super::{compat, list, text};
pub use call::Home;
use cardest_core::data::predicate::ColumnId;
use cardest_core::data::value::Value;

/// Always points to a valid expression.
#[derive(Clone, Copy)]
pub struct Expr(NonNull<Node>);

pub enum Shape {
    Var {
        relation: i32,
        column: i16,
    },
    Const,
    /// A value that one part of the plan passes to another.
    PlanParameter(i32),
    /// `$1` and the like.
    QueryParameter,
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Expr),
    Operator(Operator),
    /// `left op ANY (right)`, or ALL.
    Quantified {
        operator: Operator,
        any: bool,
    },
    Array(Vec<Expr>),
    NullTest {
        operand: Expr,
        is_null: bool,
    },
    /// A change of type that leaves the value as it is.
    Relabel(Expr),
    Cast(Expr),
    Aggregate,
    WindowFunction,
    SubPlan(SubPlan),
    Other,
}

#[derive(Clone, Copy)]
pub struct Operator {
    pub id: Oid,
    pub collation: Oid,
    pub left: Expr,
    pub right: Expr,
    /// Its place in the query's text, or -1.
    pub location: i32,
}

pub struct SubPlan {
    pub id: i32,
    pub name: String,
    pub use_: SubPlanUse,
    /// Compares the outer row with `outputs`, the parameters that hold the subquery's row.
    pub test: Option<Expr>,
    pub outputs: Vec<i32>,
    /// The parameters that hold its answers, if it is an InitPlan.
    pub results: Vec<i32>,
    /// The parameters that the subquery reads, and their values.
    pub inputs: Vec<(i32, Expr)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SubPlanUse {
    Exists,
    In,
    All,
    /// Its only row.
    Value,
    Other,
}

impl Expr {
    /// # Safety
    /// `node` is null or a valid expression in the current call's memory.
    pub(super) unsafe fn new<T>(node: *mut T) -> Option<Self> {
        NonNull::new(node.cast()).map(Self)
    }

    /// # Safety
    /// `nodes` is a list of such expressions.
    pub(super) unsafe fn all(nodes: *const pg_sys::List) -> Vec<Self> {
        // SAFETY: the caller's promise.
        unsafe { list::pointers::<Node>(nodes).filter_map(|node| Self::new(node)).collect() }
    }

    pub(super) fn pointer(self) -> *mut Node {
        self.0.as_ptr()
    }

    pub(super) fn list(exprs: &[Self]) -> *mut pg_sys::List {
        list::of(exprs.iter().map(|expr| expr.pointer()))
    }

    pub fn var(relation: i32, column: i16, type_id: Oid, modifier: i32, collation: Oid) -> Self {
        // SAFETY: the function allocates a node and never returns null.
        Self(unsafe {
            NonNull::new_unchecked(pg_sys::makeVar(relation, column, type_id, modifier, collation, 0).cast())
        })
    }

    /// A column reference of this expression's type.
    pub fn as_var(self, relation: i32, column: i16) -> Self {
        // SAFETY: the node is an expression.
        Self::var(relation, column, self.type_id(), unsafe { pg_sys::exprTypmod(self.pointer()) }, self.collation())
    }

    /// The node as the struct that its tag names.
    ///
    /// # Safety
    /// `T` is that struct.
    unsafe fn fields<'a, T>(self) -> &'a T {
        // SAFETY: the caller's promise.
        unsafe { self.0.cast().as_ref() }
    }

    fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { self.0.as_ref().type_ }
    }

    pub fn shape(self) -> Shape {
        self.known_shape().unwrap_or(Shape::Other)
    }

    fn known_shape(self) -> Option<Shape> {
        // SAFETY: each arm reads the struct that its tag names, whose fields hold valid expressions.
        unsafe {
            let operator = |id, collation, operands, location| match Self::all(operands)[..] {
                [left, right] => Some(Operator { id, collation, left, right, location }),
                _ => None,
            };
            Some(match self.tag() {
                NodeTag::T_Var => Shape::Var {
                    relation: self.fields::<pg_sys::Var>().varno,
                    column: self.fields::<pg_sys::Var>().varattno,
                },
                NodeTag::T_Const => Shape::Const,
                NodeTag::T_Param => match self.fields::<pg_sys::Param>() {
                    node if node.paramkind == pg_sys::ParamKind::PARAM_EXEC => Shape::PlanParameter(node.paramid),
                    _ => Shape::QueryParameter,
                },
                NodeTag::T_BoolExpr => {
                    let node = self.fields::<pg_sys::BoolExpr>();
                    match node.boolop {
                        BoolExprType::AND_EXPR => Shape::And(Self::all(node.args)),
                        BoolExprType::OR_EXPR => Shape::Or(Self::all(node.args)),
                        _ => Shape::Not(Self::all(node.args).pop()?),
                    }
                }
                NodeTag::T_OpExpr => {
                    let node = self.fields::<pg_sys::OpExpr>();
                    Shape::Operator(operator(node.opno, node.inputcollid, node.args, node.location)?)
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    let node = self.fields::<pg_sys::ScalarArrayOpExpr>();
                    Shape::Quantified {
                        operator: operator(node.opno, node.inputcollid, node.args, node.location)?,
                        any: node.useOr,
                    }
                }
                NodeTag::T_ArrayExpr => Shape::Array(Self::all(
                    Some(self.fields::<pg_sys::ArrayExpr>()).filter(|node| !node.multidims)?.elements,
                )),
                NodeTag::T_NullTest => {
                    let node = Some(self.fields::<pg_sys::NullTest>()).filter(|node| !node.argisrow)?;
                    Shape::NullTest {
                        operand: Self::new(node.arg)?,
                        is_null: node.nulltesttype == pg_sys::NullTestType::IS_NULL,
                    }
                }
                NodeTag::T_RelabelType => Shape::Relabel(Self::new(self.fields::<pg_sys::RelabelType>().arg)?),
                NodeTag::T_FuncExpr => {
                    let node = self.fields::<pg_sys::FuncExpr>();
                    let is_cast =
                        [pg_sys::CoercionForm::COERCE_EXPLICIT_CAST, pg_sys::CoercionForm::COERCE_IMPLICIT_CAST]
                            .contains(&node.funcformat);
                    Shape::Cast(Self::all(node.args).pop().filter(|_| is_cast && (*node.args).length == 1)?)
                }
                NodeTag::T_Aggref | NodeTag::T_GroupingFunc => Shape::Aggregate,
                NodeTag::T_WindowFunc => Shape::WindowFunction,
                NodeTag::T_SubPlan => {
                    let node = self.fields::<pg_sys::SubPlan>();
                    let use_ = match node.subLinkType {
                        SubLinkType::EXISTS_SUBLINK => SubPlanUse::Exists,
                        // The planner has turned an EXISTS into a hashed IN, for which NULL is false.
                        SubLinkType::ANY_SUBLINK if node.unknownEqFalse => SubPlanUse::Exists,
                        SubLinkType::ANY_SUBLINK => SubPlanUse::In,
                        SubLinkType::ALL_SUBLINK => SubPlanUse::All,
                        SubLinkType::EXPR_SUBLINK => SubPlanUse::Value,
                        SubLinkType::ROWCOMPARE_SUBLINK if !node.setParam.is_null() => SubPlanUse::Value,
                        _ => SubPlanUse::Other,
                    };
                    let inputs = list::integers(node.parParam).into_iter().zip(Self::all(node.args)).collect();
                    let (name, outputs) =
                        (text::from_c(node.plan_name).unwrap_or_default(), list::integers(node.paramIds));
                    Shape::SubPlan(SubPlan {
                        id: node.plan_id,
                        name,
                        use_,
                        test: Self::new(node.testexpr),
                        outputs,
                        results: list::integers(node.setParam),
                        inputs,
                    })
                }
                _ => return None,
            })
        }
    }

    pub fn type_id(self) -> Oid {
        // SAFETY: the node is an expression.
        unsafe { pg_sys::exprType(self.pointer()) }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: the node is an expression.
        unsafe { pg_sys::exprCollation(self.pointer()) }
    }

    /// Its place in the query's text, or -1.
    pub fn location(self) -> i32 {
        // SAFETY: the node is an expression.
        unsafe { pg_sys::exprLocation(self.pointer()) }
    }

    pub fn kind(self) -> Rc<Kind> {
        Kind::new(self.type_id(), self.collation())
    }

    pub fn equals(self, other: Self) -> bool {
        // SAFETY: both are nodes.
        unsafe { pg_sys::equal(self.pointer().cast(), other.pointer().cast()) }
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: the node is an expression.
        unsafe { pg_sys::contain_volatile_functions(self.pointer()) }
    }

    /// The declared cost of running it once, in plain operators.
    pub fn cost(self) -> f64 {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: the node is an expression, and the planner's state is optional.
        unsafe {
            pg_sys::cost_qual_eval_node(&mut cost, self.pointer(), std::ptr::null_mut());
            cost.per_tuple / pg_sys::cpu_operator_cost.max(f64::MIN_POSITIVE)
        }
    }

    pub fn implies(self, other: Self) -> bool {
        // SAFETY: both are lists of expressions.
        unsafe { pg_sys::predicate_implied_by(Self::list(&[other]), Self::list(&[self]), false) }
    }

    fn datum(self) -> Option<Borrowed<'static>> {
        // SAFETY: the tag is checked, and the datum lives as long as the node.
        let node = (self.tag() == NodeTag::T_Const).then(|| unsafe { self.fields::<pg_sys::Const>() })?;
        // SAFETY: it is not NULL, and the callers give it to the kind of the node's type.
        (!node.constisnull).then(|| unsafe { Borrowed::new(node.constvalue) })
    }

    /// A constant's value under `collation`; nothing for NULL or for what is no constant.
    pub fn value(self, collation: Oid) -> Option<Value> {
        self.datum().map(|datum| Kind::new(self.type_id(), collation).value(datum))
    }

    pub fn element_type(self) -> Oid {
        // SAFETY: takes an OID.
        unsafe { pg_sys::get_base_element_type(self.type_id()) }
    }

    /// The same for the elements of a constant array.
    pub fn elements(self, collation: Oid) -> Option<Vec<Option<Value>>> {
        let element = Some(self.element_type()).filter(|element| *element != Oid::INVALID)?;
        self.datum().map(|datum| Kind::new(element, collation).elements(datum))
    }

    /// Calls `visit` on this and on each part of it, parents first.
    pub fn walk(self, mut visit: &mut dyn FnMut(Self)) {
        #[pg_guard]
        unsafe extern "C-unwind" fn walker(node: *mut Node, context: *mut c_void) -> bool {
            // SAFETY: the context is the closure below, and the nodes are the expression's own.
            unsafe {
                Expr::new(node).into_iter().for_each(&mut *context.cast::<&mut dyn FnMut(Expr)>());
                pg_sys::expression_tree_walker(node, Some(walker), context)
            }
        }
        visit(self);
        // SAFETY: the context outlives the walk.
        unsafe { pg_sys::expression_tree_walker(self.pointer(), Some(walker), (&raw mut visit).cast()) };
    }

    /// A copy in which the parts that `replace` answers for are replaced, and not looked into.
    pub fn rewrite(self, mut replace: &mut dyn FnMut(Self) -> Option<Self>) -> Self {
        #[pg_guard]
        unsafe extern "C-unwind" fn mutator(node: *mut Node, context: *mut c_void) -> *mut Node {
            // SAFETY: the context is the closure below, and the nodes are the expression's own.
            unsafe {
                let replaced = Expr::new(node).and_then(&mut *context.cast::<&mut dyn FnMut(Expr) -> Option<Expr>>());
                replaced.map_or_else(|| compat::mutate_children(node, mutator, context), Expr::pointer)
            }
        }
        // SAFETY: the context outlives the walk, and a copy of a node is a node.
        replace(self).unwrap_or_else(|| unsafe {
            Self(NonNull::new_unchecked(compat::mutate_children(self.pointer(), mutator, (&raw mut replace).cast())))
        })
    }

    /// The column that it is a reference to.
    pub fn column(self) -> Option<ColumnId> {
        // SAFETY: the tag names the struct.
        let var = (self.tag() == NodeTag::T_Var).then(|| unsafe { self.fields::<pg_sys::Var>() })?;
        Some(ColumnId { source: var.varno as u32, number: var.varattno.into() })
    }

    /// Its column references, each once and in order.
    pub fn vars(self) -> Vec<Self> {
        let mut vars: Vec<Self> = Vec::new();
        self.walk(&mut |part| vars.extend(part.column().map(|_| part)));
        vars.sort_by_key(|var| var.column());
        vars.dedup_by_key(|var| var.column());
        vars
    }

    pub fn columns(self) -> Vec<ColumnId> {
        self.vars().into_iter().filter_map(Self::column).collect()
    }

    /// Whether it may differ from row to row, as even a constant does on the nullable side of an outer join.
    pub fn varies(self) -> bool {
        // SAFETY: the node is an expression.
        self.is_volatile() || unsafe { pg_sys::contain_var_clause(self.pointer()) }
    }

    pub fn has_subplan(self) -> bool {
        // SAFETY: the node is an expression.
        unsafe { pg_sys::contain_subplans(self.pointer()) }
    }

    /// Whether it can be computed from its columns alone, with the same result each time.
    pub fn is_self_contained(self) -> bool {
        const NEED_A_PLAN: [NodeTag; 9] = [
            NodeTag::T_PlaceHolderVar,
            NodeTag::T_SubLink,
            NodeTag::T_AlternativeSubPlan,
            NodeTag::T_Param,
            NodeTag::T_SubPlan,
            NodeTag::T_Aggref,
            NodeTag::T_GroupingFunc,
            NodeTag::T_WindowFunc,
            NodeTag::T_CurrentOfExpr,
        ];
        // SAFETY: the tag names the struct.
        let is_outer =
            |part: Self| part.tag() == NodeTag::T_Var && unsafe { part.fields::<pg_sys::Var>() }.varlevelsup > 0;
        let mut needs_plan = false;
        self.walk(&mut |part| needs_plan |= NEED_A_PLAN.contains(&part.tag()) || is_outer(part));
        // SAFETY: the node is an expression.
        !needs_plan && !self.is_volatile() && !unsafe { pg_sys::expression_returns_set(self.pointer()) }
    }

    /// The name of its outermost operator or function.
    pub fn operation_name(self) -> Option<String> {
        // SAFETY: each arm reads the struct that its tag names.
        unsafe {
            match self.tag() {
                NodeTag::T_OpExpr => text::from_c(pg_sys::get_opname(self.fields::<pg_sys::OpExpr>().opno)),
                NodeTag::T_FuncExpr => text::from_c(pg_sys::get_func_name(self.fields::<pg_sys::FuncExpr>().funcid))
                    .map(|name| name + "()"),
                _ => None,
            }
        }
    }
}
