//! Calls of functions and aggregates, and constants that are made from values.

use std::ptr::NonNull;

use cardest_core::data::value::Value;
use pgrx::pg_sys::{self, Datum, NodeTag, Oid};

use super::Expr;
use crate::pg::datum::datum_of;
use crate::pg::{list, text};

pub struct Call {
    pub function: Oid,
    pub arguments: Vec<Expr>,
    pub filter: Option<Expr>,
    pub is_distinct: bool,
    /// It merges the states of a partial aggregate, which its argument refers to.
    pub combines: bool,
}

impl Call {
    /// Nothing for a function that is not PostgreSQL's own.
    pub fn builtin_name(&self) -> Option<String> {
        // SAFETY: takes an OID, and returns null or a C string.
        (self.function.to_u32() < pg_sys::FirstGenbkiObjectId)
            .then(|| unsafe { text::from_c(pg_sys::get_func_name(self.function)) })?
    }
}

impl Expr {
    /// Nothing unless it is a function, a window function, or an aggregate that takes its rows in no order.
    pub fn call(self) -> Option<Call> {
        // SAFETY: each arm reads the struct that its tag names. An aggregate's arguments are target entries.
        unsafe {
            match self.tag() {
                NodeTag::T_Aggref => {
                    let node = Some(self.fields::<pg_sys::Aggref>()).filter(|node| node.aggorder.is_null())?;
                    let arguments = list::pointers::<pg_sys::TargetEntry>(node.args);
                    Some(Call {
                        function: node.aggfnoid,
                        arguments: arguments.filter_map(|entry| Self::new((*entry).expr)).collect(),
                        filter: Self::new(node.aggfilter),
                        is_distinct: !node.aggdistinct.is_null(),
                        combines: node.aggsplit & pg_sys::AGGSPLITOP_COMBINE != 0,
                    })
                }
                NodeTag::T_WindowFunc => {
                    let node = self.fields::<pg_sys::WindowFunc>();
                    let (arguments, filter) = (Self::all(node.args), Self::new(node.aggfilter));
                    Some(Call { function: node.winfnoid, arguments, filter, is_distinct: false, combines: false })
                }
                NodeTag::T_FuncExpr => {
                    let node = self.fields::<pg_sys::FuncExpr>();
                    let arguments = Self::all(node.args);
                    Some(Call { function: node.funcid, arguments, filter: None, is_distinct: false, combines: false })
                }
                _ => None,
            }
        }
    }

    /// A constant of this expression's type, from a value of that type's family, or NULL.
    pub fn as_constant(self, value: Option<&Value>) -> Self {
        let (mut length, mut by_value) = (0, false);
        let value = value.filter(|value| self.kind().fits(&value.raw));
        // SAFETY: the value is laid out as the type's are, and the node gets its own copy.
        unsafe {
            pg_sys::get_typlenbyval(self.type_id(), &mut length, &mut by_value);
            let datum = value.map_or(Datum::null(), |value| match &value.raw {
                cardest_core::data::value::Raw::Block(words) => {
                    let copy = pg_sys::palloc(size_of_val(&**words)).cast::<u64>();
                    copy.copy_from_nonoverlapping(words.as_ptr(), words.len());
                    Datum::from(copy)
                }
                word => datum_of(word),
            });
            let node = pg_sys::makeConst(
                self.type_id(),
                -1,
                self.collation(),
                length.into(),
                datum,
                value.is_none(),
                by_value,
            );
            Self(NonNull::new_unchecked(node.cast()))
        }
    }

    /// Whether it is an array whose elements `unnest` does not take apart into columns.
    pub fn has_plain_elements(self) -> bool {
        // SAFETY: takes an OID.
        self.element_type() != Oid::INVALID && !unsafe { pg_sys::type_is_rowtype(self.element_type()) }
    }

    /// Whether it is sure to be NULL when all its columns are.
    pub fn is_strict(self) -> bool {
        // SAFETY: the node is an expression.
        !self.vars().is_empty() && !unsafe { pg_sys::contain_nonstrict_functions(self.pointer()) }
    }
}

/// The memory that was current when this was made. Expressions that must outlast a subtransaction are made in it.
pub struct Home(pg_sys::MemoryContext);

impl Default for Home {
    fn default() -> Self {
        // SAFETY: reads the backend's state.
        Self(unsafe { pg_sys::CurrentMemoryContext })
    }
}

impl Home {
    pub fn within<T>(&self, work: impl FnOnce() -> T) -> T {
        // SAFETY: like a handle to a node, this is not kept past the call whose memory it names. After an error,
        // the abort sets the current memory.
        unsafe {
            let outer = pg_sys::MemoryContextSwitchTo(self.0);
            let result = work();
            pg_sys::MemoryContextSwitchTo(outer);
            result
        }
    }
}
