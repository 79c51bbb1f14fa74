//! Profiles from `pg_class`, `pg_statistic`, extended statistics and constraints.

pub mod cache;
mod column;
mod facts;

use std::cell::OnceCell;
use std::rc::Rc;

use crate::pg::Oid;
use crate::pg::planner::Planner;
use crate::pg::relation::{self, Attribute, Relation};
use cardest_core::data::column::Column;
use cardest_core::data::host;
pub use column::from_statistics;
use facts::Facts;

/// A table as one call sees it.
pub struct Table {
    pub relation: Rc<Relation>,
    pub with_children: bool,
    /// The table that a query named, if this is one of its children. Its columns go by that
    /// table's numbers, and its privileges decide.
    root: Option<Rc<Relation>>,
    facts: Rc<Facts>,
    /// The planner's figure for its rows.
    pub rows: f64,
    /// How many times more rows it has than ANALYZE saw.
    growth: f64,
    profile: OnceCell<Rc<host::Table>>,
    planner: OnceCell<Planner>,
}

impl Table {
    pub fn new(relation: Rc<Relation>, with_children: bool, root: Option<Rc<Relation>>) -> Self {
        let with_children = with_children && relation.has_children();
        let recorded = relation.recorded_rows();
        // The planner takes a new or truncated table to have ten blocks, in case it is about to be filled.
        let own_rows = |member: &Relation| if member.blocks() == Some(0.0) { 0.0 } else { member.planned_rows() };
        let rows = if with_children { Self::family_sum(&relation, own_rows) } else { own_rows(&relation) };
        let is_recorded = recorded > 0.0 && (relation.is_partitioned() || !with_children);
        let facts = Facts::of(&relation, with_children);
        let growth = if is_recorded { rows / recorded } else { 1.0 };
        Self { relation, with_children, root, facts, rows, growth, profile: OnceCell::new(), planner: OnceCell::new() }
    }

    /// A table that a query names, when the plan has left only some of its children. Opening all
    /// the others would cost more than planning did, so their rows are taken from the last ANALYZE.
    pub fn pruned(relation: Rc<Relation>) -> Self {
        match relation.recorded_rows() {
            rows if rows > 0.0 && relation.is_partitioned() => {
                let facts = Facts::of(&relation, true);
                Self { with_children: true, facts, rows, ..Self::new(relation, false, None) }
            }
            _ => Self::new(relation, true, None),
        }
    }

    fn family_sum(relation: &Relation, of: impl Fn(&Relation) -> f64) -> f64 {
        relation.family().into_iter().filter_map(Relation::peek).map(|member| of(&member)).sum()
    }

    pub fn id(&self) -> Oid {
        self.relation.id()
    }

    pub fn blocks(&self) -> f64 {
        let own = |relation: &Relation| relation.blocks().unwrap_or(0.0);
        if self.with_children { Self::family_sum(&self.relation, own) } else { own(&self.relation) }
    }

    /// As it stands after FROM.
    pub fn sql_name(&self) -> String {
        let is_only = !self.with_children && self.relation.has_children();
        format!("{}{}", if is_only { "ONLY " } else { "" }, self.relation.qualified_name())
    }

    pub fn is_child(&self) -> bool {
        self.root.is_some()
    }

    fn named(&self) -> &Relation {
        self.root.as_ref().unwrap_or(&self.relation)
    }

    pub fn attribute(&self, number: i32) -> Option<Attribute> {
        self.relation.attribute(relation::same_column(self.named().id(), number.try_into().ok()?, self.id())?)
    }

    /// The test that `pg_stats` makes, for one column or, without one, for any.
    pub fn may_read(&self, number: Option<i32>) -> bool {
        self.named().may_read(number.map(|number| number.try_into().unwrap_or(0)))
    }

    pub fn column(&self, number: i32) -> Option<Column> {
        let attribute = self.attribute(number).filter(|_| self.may_read(Some(number)))?;
        let is_unique = self.facts.keys.iter().any(|key| key[..] == [i32::from(attribute.number)]);
        column::of(self, &attribute, is_unique)
    }

    pub fn has_expression_statistics(&self) -> bool {
        self.facts.has_expressions
    }

    pub fn references(&self, number: i32, other: Oid, other_number: i32) -> bool {
        let pair = [(number as i16, other_number as i16)];
        !self.is_child() && self.facts.foreign_keys.iter().any(|key| key.referenced == other && key.columns == pair)
    }

    /// The planner's state with this as its only table.
    pub fn planner(&self) -> Planner {
        *self.planner.get_or_init(|| Planner::new(&[(&self.relation, self.with_children, self.rows)]))
    }

    /// The same for any number of tables, which it numbers from 1.
    pub fn planner_of(tables: &[&Self]) -> Planner {
        match tables {
            [only] => only.planner(),
            _ => Planner::new(
                &tables.iter().map(|table| (&*table.relation, table.with_children, table.rows)).collect::<Vec<_>>(),
            ),
        }
    }

    pub fn profile(&self) -> Rc<host::Table> {
        self.profile.get_or_init(|| Rc::new(self.read_profile())).clone()
    }

    fn read_profile(&self) -> host::Table {
        let name = self.relation.display_name();
        let hidden = !self.may_read(None);
        let is_known_empty = self.rows == 0.0 && (self.is_child() || self.relation.recorded_rows() >= 0.0);
        let missing = match (hidden, self.facts.is_analysed || is_known_empty) {
            (true, _) => Some(format!("this role may not see the statistics of {}", self.named().display_name())),
            (_, false) => Some(format!("{name} has no statistics; run ANALYZE {name}")),
            _ => None,
        };
        let renumbered = |columns: &Vec<i32>| -> Option<Vec<i32>> {
            columns
                .iter()
                .map(|&own| relation::same_column(self.id(), own as i16, self.named().id()).map(i32::from))
                .collect()
        };
        let visible = |columns: &Vec<i32>| {
            renumbered(columns).filter(|columns| columns.iter().all(|&number| self.may_read(Some(number))))
        };
        // As for a single column, a count that is large for the table grows with it.
        let grown = |count: f64| if count * self.growth > 0.1 * self.rows { count * self.growth } else { count };
        host::Table {
            name,
            rows: self.rows,
            missing,
            hidden,
            keys: self.facts.keys.iter().filter_map(renumbered).collect(),
            combinations: self
                .facts
                .combinations
                .iter()
                .filter_map(|known| Some((visible(&known.0)?, grown(known.1))))
                .collect(),
            dependent: self.facts.dependent.iter().filter_map(visible).collect(),
        }
    }
}
