//! Keeping a domain's checks from running on stored rows.

use pgrx::pg_sys::{self, NodeTag, Oid};

use super::Expr;
use crate::pg::datum::holds_domain;

impl Expr {
    /// The same without its casts to domains, whose checks may be volatile though PostgreSQL does not count them
    /// so. Nothing if some other part makes a value of a user's domain, and so may run those checks.
    pub fn without_domain_checks(self) -> Option<Self> {
        fn uncast(part: Expr) -> Option<Expr> {
            // SAFETY: the tag names the struct, whose argument is an expression.
            let argument = (part.tag() == NodeTag::T_CoerceToDomain)
                .then(|| unsafe { Expr::new(part.fields::<pg_sys::CoerceToDomain>().arg) })??;
            Some(argument.rewrite(&mut uncast))
        }
        const PASS_VALUES_ON: [NodeTag; 12] = [
            NodeTag::T_Var,
            NodeTag::T_Const,
            NodeTag::T_List,
            NodeTag::T_CaseExpr,
            NodeTag::T_CaseTestExpr,
            NodeTag::T_CoalesceExpr,
            NodeTag::T_MinMaxExpr,
            NodeTag::T_NullIfExpr,
            NodeTag::T_FieldSelect,
            NodeTag::T_SubscriptingRef,
            NodeTag::T_ArrayExpr,
            NodeTag::T_RowExpr,
        ];
        // An anonymous record does not tell the types of its fields.
        let may_hold =
            |id: Oid| id == pg_sys::RECORDOID || (id.to_u32() >= pg_sys::FirstNormalObjectId && holds_domain(id));
        let makes_domain = |part: Self| !PASS_VALUES_ON.contains(&part.tag()) && may_hold(part.type_id());
        let (bare, mut is_checked) = (self.rewrite(&mut uncast), false);
        bare.walk(&mut |part| is_checked |= makes_domain(part));
        (!is_checked).then_some(bare)
    }
}
