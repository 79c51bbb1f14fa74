//! Turning steering on, and seeing what it does.

use cardest_core::q_error;
use pgrx::pg_extern;

use super::results::rounded;
use crate::pg::call::{Call, Text};
use crate::pg::error::Report;
use crate::pg::hooks;
use crate::store::storage;
use crate::{row, steer};

const MODES: [&str; 4] = ["off", "watch", "auto", "on"];

#[pg_extern(sql = false)]
fn est_steer(mode: Text) -> &'static str {
    let Some(name) = MODES.into_iter().find(|name| name.eq_ignore_ascii_case(mode.0.trim())) else {
        Report::invalid(format!("unknown mode \"{}\"", mode.0))
            .hint(format!("The modes are {}.", MODES.join(", ")))
            .raise()
    };
    hooks::set_for_connection(c"pg_cardest.steer", name);
    if ["auto", "on"].contains(&name) && storage::list().is_empty() {
        Report::notice("there is no synopsis to steer by").hint("Run SELECT est_analyze();").notify();
    }
    name
}

#[pg_extern(sql = false)]
fn est_statement_rows(call: Call) {
    call.return_rows(steer::statements().into_iter().map(|statement| {
        let query =
            statement.slowest.as_ref().map_or("<insufficient privilege>".to_owned(), |slowest| slowest.text.clone());
        let worst = statement.slowest.as_ref().and_then(|slowest| slowest.worst.as_ref());
        row![
            statement.id,
            query,
            statement.calls as i64,
            statement.stock_ms.map(rounded),
            statement.steered_ms.map(rounded),
            worst.map(|worst| worst.node.as_str()),
            worst.map(|worst| worst.planner),
            worst.map(|worst| rounded(worst.actual)),
            worst.map(|worst| rounded(q_error(worst.planner, worst.actual))),
            statement.state
        ]
    }));
}

#[pg_extern(sql = false)]
fn est_statements_reset() -> i64 {
    hooks::replan_all();
    steer::forget() as i64
}
