//! A call's text as a statement that can be run by itself.

use crate::pg::hooks::running::Finished;
use crate::pg::statement::tokens;
use crate::query::{inner_text, write_in};

/// Nothing if it cannot be had at this point of the transaction.
pub fn of(run: &Finished) -> Option<String> {
    let with_values = || with_variables(run).unwrap_or_else(|| write_in(inner_text(&run.text()), &run.parameters()));
    run.safely(with_values)
        .or_else(|| run.safely(|| run.text()))
        .map(|text| text.trim().trim_end_matches(';').to_owned())
}

fn with_variables(run: &Finished) -> Option<String> {
    let (variables, mut text) = (run.variables()?, run.text());
    let tokens = tokens(&text);
    // A variable may be qualified, as `NEW.id` is.
    let end_of = |start: usize| {
        let rest = &tokens[tokens.iter().position(|token| token.start == start)?..];
        let dots = rest.iter().skip(1).step_by(2).take_while(|token| token.text == ".").count();
        Some(rest.get(2 * dots)?.end())
    };
    let spans: Vec<_> =
        variables.iter().map(|variable| Some(variable.start..end_of(variable.start)?)).collect::<Option<_>>()?;
    for (span, variable) in spans.into_iter().zip(&variables).rev() {
        text.replace_range(span, &format!("({})", variable.literal));
    }
    Some(text)
}
