//! Walks over parse trees, with closures.

use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Node, NodeTag, Query};

/// # Safety
/// `node` is null or a node, and `T` is the struct that `tag` names.
pub unsafe fn cast<'a, T>(node: *mut Node, tag: NodeTag) -> Option<&'a mut T> {
    // SAFETY: the caller's promise.
    unsafe { node.as_ref().filter(|node| node.type_ == tag).and(node.cast::<T>().as_mut()) }
}

/// # Safety
/// `node` is null, a node or a list of nodes.
pub unsafe fn copy<T>(node: *mut T) -> *mut T {
    // SAFETY: the caller's promise.
    unsafe { pg_sys::copyObjectImpl(node.cast()).cast() }
}

/// The nodes of a raw statement or expression, itself first.
///
/// # Safety
/// `node` is null, or a SELECT, a statement that writes, or a part of one, as the grammar made it.
pub unsafe fn raw_parts(node: *mut Node) -> Vec<*mut Node> {
    #[pg_guard]
    unsafe extern "C-unwind" fn walker(node: *mut Node, parts: *mut c_void) -> bool {
        // SAFETY: the context is the vector below.
        !node.is_null()
            && unsafe {
                (*parts.cast::<Vec<*mut Node>>()).push(node);
                pg_sys::raw_expression_tree_walker(node, Some(walker), parts)
            }
    }
    let mut parts: Vec<*mut Node> = Vec::new();
    // SAFETY: the caller's promise.
    unsafe { walker(node, (&raw mut parts).cast()) };
    parts
}

/// Calls `visit` on each node of an analysed query, its range table's too, parents first. The number is of the
/// levels of subqueries that the node lies in.
///
/// # Safety
/// `query` is valid, and `visit` leaves it so.
pub unsafe fn walk(query: *mut Query, visit: &mut dyn FnMut(*mut Node, u32)) {
    const FLAGS: i32 = pg_sys::QTW_EXAMINE_RTES_BEFORE as i32;
    struct Walk<'a> {
        visit: &'a mut dyn FnMut(*mut Node, u32),
        level: u32,
    }
    #[pg_guard]
    unsafe extern "C-unwind" fn walker(node: *mut Node, context: *mut c_void) -> bool {
        // SAFETY: the context is the walk below, and no reference to it is held across a call of the walker.
        unsafe {
            let Some(tag) = node.as_ref().map(|node| node.type_) else { return false };
            let walk = context.cast::<Walk>();
            let level = (*walk).level;
            ((*walk).visit)(node, level);
            if tag == NodeTag::T_Query {
                (*walk).level = level + 1;
                pg_sys::query_tree_walker(node.cast(), Some(walker), context, FLAGS);
                (*walk).level = level;
            } else if tag != NodeTag::T_RangeTblEntry {
                pg_sys::expression_tree_walker(node, Some(walker), context);
            }
            false
        }
    }
    visit(query.cast(), 0);
    let mut walk = Walk { visit, level: 0 };
    // SAFETY: the caller's promise.
    unsafe { pg_sys::query_tree_walker(query, Some(walker), (&raw mut walk).cast(), FLAGS) };
}
