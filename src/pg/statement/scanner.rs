//! The tokens of a text, by PostgreSQL's own scanner.

use std::ffi::{CStr, CString};

use pgrx::pg_sys;

use super::refusal::trapped;
use crate::pg::check_interrupts;

/// Comments and white space lie between tokens.
#[derive(Clone, Copy)]
pub struct Token<'a> {
    /// In bytes.
    pub start: usize,
    pub text: &'a str,
}

impl Token<'_> {
    pub fn end(self) -> usize {
        self.start + self.text.len()
    }

    /// The n of `$n`.
    pub fn parameter(self) -> Option<usize> {
        self.text.strip_prefix('$')?.parse().ok()
    }

    /// A string, or a name in double quotes.
    pub fn is_quoted(self) -> bool {
        self.text.ends_with(['\'', '"']) || (self.text.starts_with('$') && self.text.ends_with('$'))
    }

    pub fn is_any(self, words: &[&str]) -> bool {
        words.iter().any(|word| self.text.eq_ignore_ascii_case(word))
    }
}

/// As far as the text can be read. The parser is left to say what is wrong with the rest.
pub fn tokens(sql: &str) -> Vec<Token<'_>> {
    // The scanner takes any byte past ASCII for a letter, so it cuts UTF-8 at the right places in any database.
    let Ok(source) = CString::new(sql) else { return Vec::new() };
    let mut tokens = Vec::new();
    // SAFETY: the state outlives the scanner, which ends each token in its own copy of the text with a NUL.
    let scanned = trapped(|| unsafe {
        let (mut state, mut value, mut start) = (pg_sys::core_yy_extra_type::default(), Default::default(), 0);
        let state = &raw mut state;
        let (words, codes) = (&raw const pg_sys::ScanKeywords, (&raw const pg_sys::ScanKeywordTokens).cast());
        let scanner = pg_sys::scanner_init(source.as_ptr(), state, words, codes);
        (*state).escape_string_warning = false;
        while pg_sys::core_yylex(&mut value, &mut start, scanner) != 0 {
            check_interrupts();
            let start = start as usize;
            let length = CStr::from_ptr((*state).scanbuf.add(start)).count_bytes();
            tokens.extend(sql.get(start..start + length).map(|text| Token { start, text }));
        }
        pg_sys::scanner_finish(scanner);
    });
    if let Err(refusal) = scanned
        && refusal.is_interruption()
    {
        refusal.raise(None);
    }
    tokens
}
