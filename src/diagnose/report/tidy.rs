//! Takes out of a condition what PostgreSQL writes only so that it could read it back.

use crate::pg::statement::tokens;

/// What may follow the first word of a type's name.
const TYPE_WORDS: [&str; 8] = ["with", "without", "time", "zone", "precision", "varying", "[", "]"];

/// Without the brackets around all of it, unless they keep an OR apart from the conditions beside it.
pub fn bare(sql: &str, is_one_of_several: bool) -> &str {
    let (tokens, mut depth, mut has_or) = (tokens(sql), 0, false);
    for (place, token) in tokens.iter().enumerate() {
        depth += i32::from(token.text == "(") - i32::from(token.text == ")");
        has_or |= depth == 1 && token.is_any(&["or"]);
        if depth == 0 {
            let is_whole = place > 0 && place + 1 == tokens.len() && !(has_or && is_one_of_several);
            return if is_whole { &sql[1..token.start] } else { sql };
        }
    }
    sql
}

/// Without the types of its quoted constants.
pub fn without_casts(sql: &str) -> String {
    let (tokens, mut kept, mut done) = (tokens(sql), String::new(), 0);
    for (place, run) in tokens.windows(3).enumerate() {
        if run[0].text.ends_with('\'') && run[1].text == "::" {
            let last = tokens[place + 3..].iter().take_while(|token| token.is_any(&TYPE_WORDS)).count() + place + 2;
            // A name with a schema or a length stays, as does the bracket that ends an ARRAY[...].
            let open = tokens[place + 3..=last].iter().filter(|token| token.text == "[").count();
            let last =
                last - tokens[place + 3..=last].iter().filter(|token| token.text == "]").count().saturating_sub(open);
            if !tokens.get(last + 1).is_some_and(|next| next.is_any(&[".", "("])) {
                kept += &sql[done..run[0].end()];
                done = tokens[last].end();
            }
        }
    }
    kept + &sql[done..]
}
