//! Fits prose and SQL to a terminal.

use std::time::Duration;

use crate::diagnose::explain::label::single_line;
use crate::pg::statement::{display_width, tokens};
use crate::query::words;

/// psql adds a column on each side, which makes 100.
pub const WIDTH: usize = 98;

/// The longest start of a text that fits, but at least one letter.
fn fitting(text: &str, room: usize) -> &str {
    let mut used = 0;
    let mut is_over = |&(offset, letter): &(usize, char)| {
        used += display_width(letter.encode_utf8(&mut [0; 4]));
        used > room && offset > 0
    };
    &text[..text.char_indices().find(&mut is_over).map_or(text.len(), |(offset, _)| offset)]
}

/// The first line starts with `lead`, and the others with `hang`.
fn fill<'a>(words: impl IntoIterator<Item = &'a str>, lead: &str, hang: &str) -> Vec<String> {
    let (mut lines, mut line, mut is_empty) = (Vec::new(), lead.to_owned(), true);
    for word in words {
        if !is_empty && display_width(&line) + 1 + display_width(word) > WIDTH {
            lines.push(std::mem::replace(&mut line, hang.to_owned()));
        } else if !is_empty {
            line.push(' ');
        }
        line += word;
        is_empty = false;
    }
    lines.push(line);
    lines
}

/// Breaks between words, and inside one that is too long for a line.
pub fn prose(text: &str, lead: &str, hang: &str) -> Vec<String> {
    let (text, room) = (single_line(text), WIDTH.saturating_sub(display_width(lead).max(display_width(hang))));
    let pieces = |mut word| {
        std::iter::from_fn(move || {
            let piece = Some(fitting(word, room)).filter(|piece| !piece.is_empty())?;
            word = &word[piece.len()..];
            Some(piece)
        })
    };
    fill(text.split(' ').flat_map(pieces), lead, hang)
}

/// One statement to a line where it fits, and broken only where that leaves its meaning as it is.
pub fn sql(statements: &str, lead: &str) -> Vec<String> {
    let hang = format!("{lead}    ");
    let room = WIDTH - hang.len();
    let words = words(statements);
    let lines = |statement: &[String]| {
        let pieces: Vec<String> = statement.iter().flat_map(|word| breakable(word, room)).collect();
        // The pieces of a string are joined only across a line break.
        let runs = pieces.split_inclusive(|piece| piece.ends_with('\n')).enumerate();
        let fill = |(place, run): (usize, &[String])| {
            fill(run.iter().map(|piece| piece.trim_end_matches('\n')), if place == 0 { lead } else { &hang }, &hang)
        };
        runs.flat_map(fill).collect::<Vec<_>>()
    };
    words.split_inclusive(|word| word.ends_with(';')).flat_map(lines).collect()
}

/// A run of tokens in pieces that fit. One that must end its line ends in a line break.
fn breakable(word: &str, room: usize) -> Vec<String> {
    if display_width(word) <= room {
        return vec![word.to_owned()];
    }
    let (mut pieces, mut piece) = (Vec::new(), String::new());
    for token in tokens(word) {
        let is_string = token.text.starts_with('\'') || token.text.starts_with("E'");
        let parts = match token.text.strip_suffix('\'') {
            Some(open) if is_string && display_width(token.text) > room => string_pieces(open, room),
            _ => vec![token.text.to_owned()],
        };
        for part in parts {
            if !piece.is_empty() && (piece.ends_with('\n') || display_width(&piece) + display_width(&part) > room) {
                pieces.push(std::mem::take(&mut piece));
            }
            piece += &part;
        }
    }
    pieces.push(piece);
    pieces
}

/// `open` is a quoted string less its closing quote.
fn string_pieces(open: &str, room: usize) -> Vec<String> {
    let (prefix, mut rest) = open.split_once('\'').unwrap_or(("", open));
    let mut pieces = Vec::new();
    while !rest.is_empty() {
        let most = fitting(rest, room - "E''".len());
        let at_space = most.rfind(' ').filter(|_| most.len() < rest.len()).map(|space| space + 1);
        // A doubled quote or backslash stays in one piece.
        let halves = |mark: char| (most.len() - most.trim_end_matches(mark).len()) % 2;
        let length = at_space.unwrap_or(most.len() - halves('\'') - if prefix.is_empty() { 0 } else { halves('\\') });
        let (piece, later) = rest.split_at(length);
        let start = if pieces.is_empty() { prefix } else { "" };
        pieces.push(format!("{start}'{piece}'{}", if later.is_empty() { "" } else { "\n" }));
        rest = later;
    }
    pieces
}

/// In at most six letters.
pub fn brief(number: f64) -> String {
    match number {
        _ if number < 9.95 && number.fract() >= 0.05 && number.fract() < 0.95 => format!("{number:.1}"),
        _ if number < 999_999.5 => format!("{number:.0}"),
        _ if number < 99.95e6 => format!("{:.1}M", number / 1e6),
        _ if number < 99.9e9 => format!("{:.0}M", number / 1e6),
        _ => format!("{number:.0e}"),
    }
}

pub fn milliseconds(time: f64) -> String {
    if time < 99.95 { format!("{time:.1}") } else { brief(time) }
}

pub fn time(time: Duration) -> String {
    format!("{} ms", milliseconds(time.as_secs_f64() * 1e3))
}
