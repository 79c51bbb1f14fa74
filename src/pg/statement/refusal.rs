//! Errors in a query's text, with their places.

use std::cell::Cell;
use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, panic::CaughtError};

use crate::pg::error::{Code, Report, code_of};
use crate::pg::{scope, text};

/// An error that was caught with no subtransaction around it. Unless it came from the scanner or
/// the grammar, which hold nothing but memory, it must be raised again.
pub struct Refusal {
    error: Box<CaughtError>,
    placed: Option<Box<Placed>>,
}

struct Placed {
    report: Report,
    letters_before: usize,
}

/// pgrx passes an error on without its position, and reads its text as UTF-8. An error in a user's
/// query needs both, so it is copied as it is raised.
pub(super) fn trapped<T>(work: impl FnOnce() -> T) -> Result<T, Refusal> {
    struct Seen {
        memory: pg_sys::MemoryContext,
        error: Cell<*mut pg_sys::ErrorData>,
    }
    unsafe extern "C-unwind" fn copy_error(seen: *mut c_void) {
        // SAFETY: the argument is `seen` below. The copy must not be made in the error's own context.
        unsafe {
            let seen = &*seen.cast::<Seen>();
            let errors = pg_sys::MemoryContextSwitchTo(seen.memory);
            seen.error.set(pg_sys::CopyErrorData());
            pg_sys::MemoryContextSwitchTo(errors);
        }
    }
    // SAFETY: the callback is on the stack only while `seen` lives, and the copy's fields are C strings.
    unsafe {
        let seen = Seen { memory: pg_sys::CurrentMemoryContext, error: Cell::new(null_mut()) };
        let previous = pg_sys::error_context_stack;
        let arg = (&raw const seen).cast_mut().cast();
        let mut callback = pg_sys::ErrorContextCallback { previous, callback: Some(copy_error), arg };
        pg_sys::error_context_stack = &mut callback;
        let result = scope::caught(work);
        pg_sys::error_context_stack = previous;
        let place = |data: &pg_sys::ErrorData| {
            let report = Report::new(Code::from(data.sqlerrcode), text::from_c(data.message).unwrap_or_default());
            let report = Report { hint: text::from_c(data.hint), detail: text::from_c(data.detail), ..report };
            Box::new(Placed { report, letters_before: data.cursorpos as usize - 1 })
        };
        result.map_err(|error| {
            let data = seen.error.get().as_ref().filter(|data| data.cursorpos > 0);
            Refusal { placed: data.map(place).filter(|placed| Some(placed.report.code) == code_of(&error)), error }
        })
    }
}

impl Refusal {
    pub(super) fn is_interruption(&self) -> bool {
        !matches!(
            code_of(&self.error),
            Some(
                Code::ERRCODE_SYNTAX_ERROR
                    | Code::ERRCODE_INVALID_ESCAPE_SEQUENCE
                    | Code::ERRCODE_FEATURE_NOT_SUPPORTED
                    | Code::ERRCODE_CHARACTER_NOT_IN_REPERTOIRE
                    | Code::ERRCODE_NONSTANDARD_USE_OF_ESCAPE_CHARACTER
            )
        )
    }

    /// Its place in the text, in bytes.
    pub(super) fn offset(&self, sql: &str) -> Option<usize> {
        let letters = self.placed.as_ref()?.letters_before;
        Some(sql.char_indices().nth(letters).map_or(sql.len(), |(offset, _)| offset))
    }

    /// `sql` is the text, if a user wrote it.
    pub(super) fn raise(self, sql: Option<&str>) -> ! {
        let before = sql.and_then(|sql| Some(&sql[..self.offset(sql)?]));
        let Some(Placed { report, .. }) = self.placed.map(|placed| *placed) else { self.error.rethrow() };
        let place = before.map(|before| {
            let column = before.chars().rev().take_while(|&letter| letter != '\n').count() + 1;
            format!("At line {}, column {column} of the query.", before.matches('\n').count() + 1)
        });
        let detail = report.detail.clone().into_iter().chain(place).reduce(|detail, place| format!("{detail} {place}"));
        Report { detail, ..report }.raise()
    }
}
