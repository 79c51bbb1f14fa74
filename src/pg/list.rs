//! PostgreSQL's lists and node allocation.

use pgrx::pg_sys::{self, List, ListCell, NodeTag, Oid};

/// # Safety
/// `list` is NIL or a valid list that outlives the slice and is not changed meanwhile.
unsafe fn cells<'a>(list: *const List) -> &'a [ListCell] {
    // SAFETY: a list has `length` initialised cells.
    unsafe { list.as_ref().map_or(&[], |list| std::slice::from_raw_parts(list.elements, list.length as usize)) }
}

/// # Safety
/// As `cells`, and the list holds pointers to `T`.
pub unsafe fn pointers<T>(list: *const List) -> impl ExactSizeIterator<Item = *mut T> + Clone {
    // SAFETY: the caller's promise.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// # Safety
/// As `cells`, and the list holds integers.
pub unsafe fn integers(list: *const List) -> Vec<i32> {
    // SAFETY: the caller's promise.
    unsafe { cells(list).iter().map(|cell| cell.int_value).collect() }
}

/// # Safety
/// As `cells`, and the list holds OIDs.
pub unsafe fn oids(list: *const List) -> Vec<Oid> {
    // SAFETY: the caller's promise.
    unsafe { cells(list).iter().map(|cell| cell.oid_value).collect() }
}

/// # Safety
/// `start` points to `length` initialised values, unless `length` is zero.
pub unsafe fn array<'a, T>(start: *const T, length: i32) -> &'a [T] {
    // SAFETY: the caller's promise.
    if length > 0 { unsafe { std::slice::from_raw_parts(start, length as usize) } } else { &[] }
}

pub fn of<T>(items: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: `lappend` stores the pointer without reading through it.
    items.into_iter().fold(std::ptr::null_mut(), |list, item| unsafe { pg_sys::lappend(list, item.cast()) })
}

/// C's `makeNode`.
///
/// # Safety
/// `T` is the struct that `tag` names.
pub unsafe fn make_node<T>(tag: NodeTag) -> *mut T {
    // SAFETY: every node starts with its tag, and is valid when otherwise zero.
    unsafe {
        let node = pg_sys::palloc0(size_of::<T>()).cast::<pg_sys::Node>();
        (*node).type_ = tag;
        node.cast()
    }
}
