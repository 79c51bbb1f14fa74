//! Text as people paste it and as logs hold it. Only the scanner reads it here.

use crate::pg::statement::{Token, tokens};

/// A byte-order mark, or a blank of a web page or a chat, all of which the scanner takes for letters.
fn is_stray(letter: char) -> bool {
    matches!(letter, '\u{feff}' | '\u{200b}'..='\u{200f}' | '\u{2060}')
        || (letter.is_whitespace() && !letter.is_ascii())
}

/// With a space for each stray blank outside quotes, so that an error's line and column stay right.
pub fn without_stray_blanks(sql: &str) -> String {
    let sql = sql.strip_prefix('\u{feff}').unwrap_or(sql);
    if !sql.contains(is_stray) {
        return sql.to_owned();
    }
    let mut blanked = String::with_capacity(sql.len());
    for letter in sql.chars() {
        if is_stray(letter) {
            blanked.extend(std::iter::repeat_n(' ', letter.len_utf8()))
        } else {
            blanked.push(letter)
        }
    }
    let mut quoted = tokens(&blanked).into_iter().filter(|token| token.is_quoted()).peekable();
    let kept = |(offset, letter): (usize, char)| {
        while quoted.next_if(|token| token.end() <= offset).is_some() {}
        if is_stray(letter) && quoted.peek().is_none_or(|token| token.start > offset) { ' ' } else { letter }
    };
    sql.char_indices().map(kept).collect()
}

/// Each token, with whether white space or a comment stands before it.
fn spaced(sql: &str) -> impl Iterator<Item = (bool, Token<'_>)> {
    let mut end = None;
    tokens(sql).into_iter().map(move |token| (end.replace(token.end()).is_some_and(|end| end < token.start), token))
}

/// The runs of tokens between which a line may break. Comments are left out.
pub fn words(sql: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for (is_apart, token) in spaced(sql) {
        match words.last_mut() {
            Some(word) if !is_apart => word.push_str(token.text),
            _ => words.push(token.text.to_owned()),
        }
    }
    words
}

/// The statement inside an EXPLAIN, PREPARE, DECLARE or CREATE ... AS, or else the whole text.
pub fn inner_text(sql: &str) -> &str {
    const STARTS: [&str; 10] =
        ["select", "with", "values", "table", "insert", "update", "delete", "merge", "execute", "("];
    let tokens = tokens(sql);
    let (mut start, mut end) = (0, tokens.len());
    let after = |from: usize, word: &str| {
        let mut depth = 0;
        let mut is_found = |token: &Token| {
            depth += i32::from(token.text == "(") - i32::from(token.text == ")");
            depth == 0 && token.is_any(&[word])
        };
        tokens[from..].iter().position(&mut is_found).map(|place| from + place + 1)
    };
    while let Some(&first) = tokens.get(start) {
        let next = |ahead: usize, words: &[&str]| tokens.get(start + ahead).is_some_and(|token| token.is_any(words));
        let inner = match first.text.to_ascii_lowercase().as_str() {
            "explain" if next(1, &["("]) && !next(2, &STARTS) => after(start + 1, ")"),
            "explain" => (1..).find(|&ahead| !next(ahead, &["analyze", "analyse", "verbose"])).map(|own| start + own),
            "prepare" => after(start, "as"),
            "declare" => after(start, "for"),
            "create" => {
                end -= usize::from(tokens[end - 1].text == ";");
                let ends_with = |words: &[&str]| {
                    let tail = tokens[..end].iter().rev().zip(words.iter().rev());
                    (end > words.len() && tail.into_iter().all(|(token, word)| token.is_any(&[word])))
                        .then_some(words.len())
                };
                end -= ends_with(&["with", "data"]).or_else(|| ends_with(&["with", "no", "data"])).unwrap_or(0);
                after(start, "as").filter(|&inner| tokens.get(inner).is_some_and(|token| token.is_any(&STARTS)))
            }
            _ => None,
        };
        match inner.filter(|&inner| inner < end) {
            Some(inner) => start = inner,
            None => break,
        }
    }
    if start == 0 { sql } else { &sql[tokens[start].start..tokens[end - 1].end()] }
}

/// The text with each `$n` replaced by the nth literal, where there is one.
pub fn write_in(sql: &str, literals: &[Option<String>]) -> String {
    replace_parameters(sql, |token| literals.get(token.parameter()?.checked_sub(1)?)?.clone())
}

pub fn replace_parameters(sql: &str, mut literal: impl FnMut(Token) -> Option<String>) -> String {
    let (tokens, mut written, mut done) = (tokens(sql), String::new(), 0);
    for (place, &token) in tokens.iter().enumerate().filter(|(_, token)| token.parameter().is_some()) {
        let Some(literal) = literal(token) else { continue };
        // Before these, the grammar takes a `$n` but no cast.
        let needs_brackets = tokens.get(place + 1).is_some_and(|next| next.is_any(&["[", ".", "row", "rows"]));
        written += &sql[done..token.start];
        written += &if needs_brackets { format!("({literal})") } else { literal };
        done = token.end();
    }
    written + &sql[done..]
}
