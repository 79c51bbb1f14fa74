//! Raising errors and notices.

use pgrx::pg_sys::panic::{CaughtError, ErrorReport};
use pgrx::{PgLogLevel, PgSqlErrorCode};

use super::text;

pub type Code = PgSqlErrorCode;

#[derive(Clone)]
pub struct Report {
    pub code: Code,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
}

impl Report {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), detail: None, hint: None }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Code::ERRCODE_INVALID_PARAMETER_VALUE, message)
    }

    pub fn notice(message: impl Into<String>) -> Self {
        Self::new(Code::ERRCODE_SUCCESSFUL_COMPLETION, message)
    }

    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    pub fn raise(self) -> ! {
        self.send(PgLogLevel::ERROR);
        unreachable!("an ERROR does not return")
    }

    pub fn notify(self) {
        self.send(PgLogLevel::NOTICE);
    }

    pub fn warn(self) {
        self.send(PgLogLevel::WARNING);
    }

    fn send(self, level: PgLogLevel) {
        // SAFETY: pgrx only copies these strings' bytes to `ereport`, which wants the database's encoding.
        let encoded = |part: &str| unsafe { String::from_utf8_unchecked(text::encode(part).into_bytes()) };
        let mut report = ErrorReport::new(self.code, encoded(&self.message), "pg_cardest");
        if let Some(detail) = &self.detail {
            report = report.set_detail(encoded(detail));
        }
        if let Some(hint) = &self.hint {
            report = report.set_hint(encoded(hint));
        }
        report.report(level);
    }
}

/// The SQLSTATE of an ERROR; nothing for a Rust panic, which is a bug and is never swallowed.
pub(super) fn code_of(error: &CaughtError) -> Option<Code> {
    match error {
        CaughtError::PostgresError(report) | CaughtError::ErrorReport(report) => Some(report.sql_error_code()),
        CaughtError::RustPanic { .. } => None,
    }
}
