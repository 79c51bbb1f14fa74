//! The derived profile that one operator hands to the next.

use std::rc::Rc;

use super::MAX_ROWS;
use super::column::{Column, ratio};
use super::measured::{Certainty, Measured};
use super::predicate::{ColumnId, Pin, SourceId};
use super::tree::{Input, TableId};
use crate::formula::miss::at_least_once;

/// A relation's rows are spread over a result's if there are at least this many for each of those.
const SPREAD_SHARE: f64 = 0.5;

#[derive(Clone)]
pub struct Profile {
    pub rows: f64,
    /// A 95% interval for `rows`.
    pub low: f64,
    pub high: f64,
    pub footing: Footing,
    pub columns: Vec<(ColumnId, Column)>,
    pub origins: Vec<Origin>,
    /// Sets of columns that joins have made equal.
    pub classes: Vec<Vec<ColumnId>>,
    pub pins: Vec<Pin>,
}

/// What a profile's rows rest on. Only `Profile::measure` can make it better.
#[derive(Clone, Copy)]
pub struct Footing {
    pub certainty: Certainty,
    /// The share of the rows that conditions of unknown effect were taken to keep. They may keep none or all.
    pub blind_share: f64,
    /// Not so once a step that can give any number of rows has been guessed at.
    pub is_bounded: bool,
}

impl Footing {
    pub const EXACT: Self = Self { certainty: Certainty::Exact, blind_share: 1.0, is_bounded: true };

    /// The footing of a figure that is made from two others.
    pub fn and(self, other: Self) -> Self {
        Self {
            certainty: self.certainty.max(other.certainty),
            blind_share: self.blind_share * other.blind_share,
            is_bounded: self.is_bounded && other.is_bounded,
        }
    }
}

/// A relation that went into the profile, and the share of its rows that are still there.
#[derive(Clone)]
pub struct Origin {
    pub source: SourceId,
    pub table: Option<TableId>,
    /// What made its rows, if it is no table.
    pub operator: Option<Rc<Input>>,
    pub rows: f64,
    pub kept: f64,
}

impl Profile {
    pub fn of(source: SourceId, table: Option<TableId>, rows: f64) -> Self {
        Self { origins: vec![Origin { source, table, operator: None, rows, kept: 1.0 }], ..Self::bare(rows) }
    }

    pub fn bare(rows: f64) -> Self {
        Self {
            rows,
            low: rows,
            high: rows,
            footing: Footing::EXACT,
            columns: Vec::new(),
            origins: Vec::new(),
            classes: Vec::new(),
            pins: Vec::new(),
        }
    }

    pub fn column(&self, id: ColumnId) -> Option<&Column> {
        self.columns.iter().find(|entry| entry.0 == id).map(|entry| &entry.1)
    }

    pub fn origin(&self, source: SourceId) -> Option<&Origin> {
        self.origins.iter().find(|origin| origin.source == source)
    }

    pub fn set_column(&mut self, id: ColumnId, column: Column) {
        match self.columns.iter_mut().find(|entry| entry.0 == id) {
            Some(entry) => entry.1 = column,
            None => self.columns.push((id, column)),
        }
    }

    pub fn set_optional(&mut self, id: ColumnId, column: Option<Column>) {
        if let Some(column) = column {
            self.set_column(id, column);
        }
    }

    /// The columns known to equal this one, itself included.
    pub fn equals(&self, id: ColumnId) -> Vec<ColumnId> {
        self.classes.iter().find(|class| class.contains(&id)).cloned().unwrap_or_else(|| vec![id])
    }

    /// Keeps a share of the rows, chosen by columns of the `deciding` sources. A row of any other
    /// source is lost only if every copy of it is.
    pub fn thin(&mut self, share: f64, deciding: &[SourceId]) {
        self.thin_by(
            share,
            |source, copies| if deciding.contains(&source) { share } else { at_least_once(share, copies) },
        );
    }

    /// The same when the kept rows are spread as evenly as they can be, as a further column of a key spreads them.
    pub fn thin_evenly(&mut self, share: f64) {
        self.thin_by(share, |_, copies| (share * copies).min(1.0));
    }

    fn thin_by(&mut self, share: f64, survival: impl Fn(SourceId, f64) -> f64) {
        if share >= 1.0 {
            return;
        }
        let rows = self.rows;
        let survival = |source: SourceId, left: f64| survival(source, ratio(rows, left).max(1.0));
        for (id, column) in &mut self.columns {
            column.kept *= survival(id.source, column.rows_left());
        }
        for origin in &mut self.origins {
            origin.kept *= survival(origin.source, origin.rows * origin.kept);
        }
        self.set_rows(rows * share);
    }

    /// Takes a better figure for the rows, and makes the columns fit it.
    pub fn rescale(&mut self, rows: f64) {
        if rows < self.rows {
            return self.thin(rows / self.rows, &[]);
        }
        if self.origins.len() == 1 && self.rows > 0.0 {
            let growth = rows / self.rows;
            for (_, column) in &mut self.columns {
                let left = column.rows_left() * growth;
                column.rows = column.rows.max(left);
                column.kept = ratio(left, column.rows);
            }
            self.origins[0].kept = (self.origins[0].kept * growth).min(1.0);
        } else if self.rows > 0.0 {
            self.regrow(rows / self.rows);
        }
        self.set_rows(rows);
    }

    /// Where joins had left about one row of a relation for each row of the result, more rows mean more of its rows
    /// and values. One that its own filter cut stays as it is.
    fn regrow(&mut self, growth: f64) {
        let is_spread = |left: f64| left >= SPREAD_SHARE * self.rows;
        for origin in self.origins.iter_mut().filter(|origin| is_spread(origin.rows * origin.kept)) {
            origin.kept = (origin.kept * growth).min(1.0);
        }
        for (_, column) in self.columns.iter_mut().filter(|(_, column)| is_spread(column.distinct_in(column.kept))) {
            let kept = (column.kept * growth).min(1.0);
            let rest = ratio(column.kept * growth, kept).max(1.0);
            (column.kept, column.rows) = (kept, column.rows * rest);
            raise_presence(column, rest);
        }
    }

    /// Keeps up to `factor` times more of what one of a join's inputs had, and no more than the join has rows.
    pub fn restore(&mut self, input: &Self, factor: f64) {
        let raise = |now: f64, most: f64| ratio(most.min(self.rows), now).clamp(1.0, factor);
        for origin in &mut self.origins {
            let most = input.origin(origin.source).map_or(0.0, |had| had.rows * had.kept);
            origin.kept *= raise(origin.rows * origin.kept, most);
        }
        for (id, column) in &mut self.columns {
            let Some(had) = input.column(*id) else { continue };
            column.kept = (column.kept * raise(column.rows_left(), had.rows_left())).min(1.0);
            if self.classes.iter().any(|class| class.contains(id)) {
                let growth = raise(column.distinct(), had.distinct_in(had.kept));
                column.rows = column.rows.max((column.rows * growth).min(self.rows));
                raise_presence(column, growth);
            }
        }
    }

    /// Changes the rows, and the interval in proportion.
    pub fn set_rows(&mut self, rows: f64) {
        let rows = rows.min(MAX_ROWS);
        (self.low, self.high) = match self.rows > 0.0 {
            true => (self.low / self.rows * rows, self.high / self.rows * rows),
            false => (rows, self.high.max(rows)),
        };
        self.rows = rows;
    }

    /// Applies a rising function to the rows and to both ends of the interval.
    pub fn mapped(mut self, size: impl Fn(f64) -> f64) -> Self {
        let (low, high) = (size(self.low), size(self.high));
        self.rescale(size(self.rows));
        Self { low, high, ..self }
    }

    pub fn doubted(self, factor: f64) -> Self {
        let mut doubted = Self { low: self.low / factor, high: self.high * factor, ..self };
        doubted.guess();
        doubted
    }

    /// Takes what stored rows say in place of all that was assumed.
    pub fn measure(&mut self, measured: Measured) {
        self.rescale(measured.rows);
        (self.low, self.high) = (measured.low, measured.high);
        let certainty = if measured.low < measured.high { Certainty::Sampled } else { Certainty::Exact };
        self.footing = Footing { certainty, ..Footing::EXACT };
    }

    /// Records that the last step rested on an assumption.
    pub fn guess(&mut self) {
        self.footing.certainty = Certainty::Guessed;
    }

    /// Puts another profile's columns beside these; the rows are the caller's to set.
    pub fn absorb(&mut self, other: Self) {
        self.footing = self.footing.and(other.footing);
        self.columns.extend(other.columns);
        self.origins.extend(other.origins);
        self.classes.extend(other.classes);
        self.pins.extend(other.pins);
    }
}

/// Makes each of the values that may be there so many times more likely to be.
pub fn raise_presence(column: &mut Column, factor: f64) {
    column.common.iter_mut().for_each(|each| each.present = (each.present * factor).min(1.0));
    column.tail.present = (column.tail.present * factor).min(1.0);
}
