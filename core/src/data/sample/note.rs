//! Why stored rows could not answer in full.

use crate::data::host::Host;
use crate::data::predicate::ExprId;
use crate::data::tree::TableId;

#[derive(Clone, Copy, PartialEq)]
pub enum SampleNote {
    Stale(TableId),
    Unwatched(TableId),
    FewRows,
    /// No stored row passes all the conditions, and the estimate is made from fewer at a time.
    Stepwise,
    UnknownJoin(TableId, TableId),
    TooWide(ExprId),
    CannotRun(ExprId),
}

impl SampleNote {
    pub fn text(self, host: &dyn Host) -> String {
        let name = |table| host.table(table).name.clone();
        let guessed = |expr, cause| format!("{} {cause}; took the planner's figure", host.describe(expr));
        match self {
            Self::Stale(table) => format!("the synopsis of {} is stale; run est_analyze", name(table)),
            Self::Unwatched(table) => format!("changes to {} cannot be counted here", name(table)),
            Self::Stepwise => "combined smaller joins, which more stored rows match".to_owned(),
            Self::FewRows => "few stored rows match; leaned on the catalog".to_owned(),
            Self::UnknownJoin(left, right) => format!(
                "no coordinated sample joins {} to {}; pass the join to est_analyze(queries => ...)",
                name(left),
                name(right)
            ),
            Self::TooWide(expr) => guessed(expr, "meets values too wide to store"),
            Self::CannotRun(expr) => guessed(expr, "cannot be run on the stored rows"),
        }
    }
}
