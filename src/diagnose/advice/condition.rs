//! Why the planner misjudges the conditions on one column or expression.

use super::filters::Part;
use super::fixes::Kind;
use super::remedies::{CLOSE_ENOUGH, UNMEASURED_TARGET};
use super::spectrum::{Listing, Spectrum, TARGETS};
use super::subject::Subject;
use super::{Advisor, Cause, Finding, MATERIAL, Miss};
use crate::pg::datum;
use crate::pg::expr::{Expr, Shape};
use cardest_core::data::column::ratio;
use cardest_core::q_error;

/// A histogram places a range to within about this many buckets.
const BUCKETS_OF_DOUBT: f64 = 3.0;

impl Advisor<'_> {
    /// Whether the planner multiplies the conditions on one column, and would be wrong even with each of them right.
    fn overlaps(&self, subject: &Subject, part: &Part, rows: f64) -> bool {
        let planned: f64 = part.conditions.iter().map(|&condition| subject.selectivity(&[condition])).product();
        let share = |&condition: &Expr| Some(ratio(self.measurer.rows(&subject.filtered(&[condition]))?, rows));
        part.conditions.len() > 1
            && (ratio(planned, part.planned) - 1.0).abs() < 1e-6
            && part
                .conditions
                .iter()
                .map(share)
                .product::<Option<f64>>()
                .is_some_and(|product| q_error(product * rows, part.share * rows) >= MATERIAL)
    }

    pub(super) fn condition_cause(&self, subject: &Subject, part: &Part, rows: f64, miss: Miss) -> Finding {
        let key = match part.keys.as_deref() {
            Some(&[key]) => key,
            Some(_) => return self.correlated(subject, &[part], miss.truth, miss).0,
            None if part.conditions[0].vars().len() > 1 => {
                return miss.beyond_repair(
                    Cause::Unknown,
                    "rows",
                    "statistics do not serve a comparison of one column with another, so it takes a default",
                );
            }
            None => {
                return miss.beyond_repair(
                    Cause::Expression,
                    "rows",
                    "statistics do not serve a function that is not compared with a constant",
                );
            }
        };
        let (name, is_column) = (subject.sql(key), key.column().is_some());
        if self.overlaps(subject, part, rows) {
            let why =
                format!("it takes the conditions on {name} to be independent, though they overlap. Write them as one");
            return miss.beyond_repair(Cause::Unknown, "rows", &why);
        }
        let has_statistics = is_column || subject.table.planner().statistics(key).is_some();
        let current = if is_column { subject.column_target(key) } else { TARGETS[0] };
        let is_plain = part.conditions.iter().all(|&condition| is_plain(condition));
        if has_statistics {
            let missing = if miss.truth > miss.planned { &part.conditions[..] } else { &[] };
            let changed = self.changed_rows(subject, missing, (miss.truth - miss.planned).abs());
            // No fresh statistics could be this far off on a plain comparison.
            // A count of values that was set by hand could.
            let is_counted_right =
                || !part.is_equality() || self.combinations(subject, &[key]).is_none_or(|values| !values.is_material());
            if changed.is_some()
                || (is_plain
                    && is_counted_right()
                    && (part.share - part.planned).abs() > BUCKETS_OF_DOUBT / current.min(TARGETS[0]))
            {
                return self.stale(subject, changed, miss, "rows");
            }
        }
        let is_served =
            is_plain || part.is_equality() || part.conditions.iter().all(|condition| is_pattern(*condition));
        if !is_served || !key.kind().is_ordered() || rows == 0.0 {
            return miss.beyond_repair(
                if is_column { Cause::Unknown } else { Cause::Expression },
                "rows",
                &format!("its estimator for this operator on {name} is rough"),
            );
        }
        let spectrum = Spectrum::measure(&self.measurer, subject, &[key], &part.conditions);
        let is_close = |listing: &Listing, values: f64| {
            let unlisted = listing.other_matching_values.max(f64::from(miss.truth == 0.0));
            let predicted = listing.matching_rows + unlisted * ratio(listing.other_rows, values);
            part.is_equality() && q_error(predicted, miss.truth) < CLOSE_ENOUGH
        };
        if let Some(spectrum) = spectrum.as_ref().filter(|_| is_column && part.is_equality()) {
            let values = Miss { planned: subject.planned_groups(&[key]), truth: spectrum.values() };
            if values.is_material()
                && spectrum.listing(current).is_some_and(|listing| is_close(&listing, listing.other_values))
            {
                return self.wrong_count(subject, key, values, miss, "rows");
            }
        }
        let suffices = |target: f64| match &spectrum {
            None => target >= UNMEASURED_TARGET,
            Some(spectrum) => spectrum.listing(target).is_some_and(|listing| {
                let unseen = spectrum.values() - spectrum.estimated_values(target);
                let bucket = listing.other_rows / target;
                is_close(&listing, listing.other_values - unseen)
                    || (!part.is_equality() && BUCKETS_OF_DOUBT * bucket <= miss.truth.max(1.0))
            }),
        };
        let target = TARGETS.into_iter().find(|&target| (target > current || !has_statistics) && suffices(target));
        let lead = miss.in_words("rows");
        if !has_statistics {
            let fix = self.statistics_fix(subject, &[key], Kind::Expression, target.unwrap_or(UNMEASURED_TARGET));
            return Finding {
                cause: Cause::Expression,
                detail: format!("{lead}: it has no statistics on {name}, and takes a fixed default."),
                fix,
            };
        }
        if spectrum.is_none()
            || (part.is_equality() && spectrum.as_ref().is_some_and(|own| !own.is_uneven()) && miss.truth > 0.0)
        {
            return miss.beyond_repair(Cause::Unknown, "rows", &format!("no count of the values of {name} shows why"));
        }
        let why = match part.is_equality() {
            true if miss.truth == 0.0 => {
                format!("no row has that value of {name}, which is taken to be as frequent as the rest")
            }
            true => format!(
                "the value is not among the common values of {name}, and is taken to be as frequent as the rest"
            ),
            false => format!("the histogram of {name} is too coarse for rows that lie so unevenly"),
        };
        let raise = |target| {
            if is_column {
                subject.alter_column(key, &format!("SET STATISTICS {target}"))
            } else {
                self.statistics_fix(subject, &[key], Kind::Expression, target)
            }
        };
        let fix = target.and_then(raise);
        let more = if fix.is_some() { "" } else { " No statistics target is high enough to mend that." };
        Finding { cause: Cause::Skew, detail: format!("{lead}: {why}.{more}"), fix }
    }
}

/// A test whose share fresh statistics give to within a bucket.
fn is_plain(condition: Expr) -> bool {
    match condition.shape() {
        Shape::Not(operand) => is_plain(operand),
        Shape::NullTest { .. } | Shape::Var { .. } => true,
        _ => is_comparison(condition),
    }
}

/// LIKE, a regular expression, or a list or OR of comparisons: what the planner tries on its statistics' own values.
fn is_pattern(condition: Expr) -> bool {
    matches!(condition.shape(), Shape::Or(_) | Shape::Quantified { .. })
        || condition
            .operation_name()
            .is_some_and(|name| name.trim_start_matches('!').starts_with(['~', '^']) || is_comparison(condition))
}

fn is_comparison(condition: Expr) -> bool {
    matches!(condition.shape(), Shape::Operator(operator) if datum::comparison(operator.id, operator.left.type_id()).is_some())
}
