//! What a model is: one rule for each operation. The engine applies them along the tree.

use super::column::Column;
use super::host::Host;
use super::note::{Note, Notes, Unknown};
use super::predicate::{ColumnId, Comparison, ExprId, Predicate};
use super::tree::{SetKind, TableId};

#[derive(Clone, Copy)]
pub struct Rules {
    pub select: fn(&Selection) -> Selected,
    /// The share of pairs of rows for which a comparison of two columns holds.
    pub compare: fn(&Column, Comparison, &Column) -> f64,
    /// The equijoin of a whole equivalence class.
    pub join: fn(Context, &[&Column]) -> Joined,
    /// The share of a column's distinct values that a selection leaves.
    pub compression: fn(&Column, f64, Option<Dependence>) -> f64,
    pub project: fn(&Grouping) -> f64,
    pub set_size: fn(SetKind, bool, &SetSizes) -> f64,
    /// Whether to correct the rules above with unique keys and extended statistics.
    pub joint: bool,
}

/// What a model reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Evidence {
    Catalog,
    /// The catalog, and the series of a fresh synopsis.
    Series,
    Synopsis,
    /// A synopsis where there is a fresh one.
    Best,
}

/// What a rule may consult beside its arguments.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub host: &'a dyn Host,
    pub rules: &'static Rules,
    pub notes: &'a Notes,
}

impl Context<'_> {
    /// The planner's selectivity for a condition that the model cannot estimate.
    pub fn planner_share(&self, expr: ExprId) -> Option<f64> {
        self.notes.add(Note::PlannerFigure(Unknown::Condition(expr)));
        self.host.planner_selectivity(&[expr])
    }

    /// The most of a part's columns that extended statistics have counted together, and that count.
    pub fn known_combination(&self, part: &KeyPart) -> Option<(Vec<i32>, f64)> {
        let table = self.host.table(part.table?);
        let has = |number: &i32| part.columns.iter().any(|(id, _)| id.number == *number);
        table.combinations.iter().filter(|known| known.0.iter().all(has)).max_by_key(|known| known.0.len()).cloned()
    }
}

pub struct Selection<'a> {
    pub context: Context<'a>,
    pub id: ColumnId,
    pub column: &'a Column,
    /// Tests of this column alone.
    pub predicate: &'a Predicate,
}

pub struct Selected {
    pub share: f64,
    pub column: Column,
}

pub struct Joined {
    /// The share of the cross product that is left.
    pub selectivity: f64,
    /// For each member, the share of its rows that find a partner in all the others.
    pub matched: Vec<f64>,
    pub column: Column,
}

/// How a column depends on the filtered one.
#[derive(Clone, Copy)]
pub struct Dependence {
    /// The share of this column's values that each value of the filtered column occurs with.
    pub spreading: f64,
    pub filter_values: f64,
}

pub struct Grouping<'a> {
    pub context: Context<'a>,
    pub rows: f64,
    pub parts: Vec<KeyPart<'a>>,
}

/// The grouping columns that come from one relation.
pub struct KeyPart<'a> {
    pub table: Option<TableId>,
    pub columns: Vec<(ColumnId, &'a Column)>,
    /// The relation's rows at the start, and how many of them reach the grouping.
    pub base_rows: f64,
    pub rows: f64,
    /// The columns include a unique key.
    pub unique: bool,
}

pub struct SetSizes {
    pub rows: (f64, f64),
    pub distinct: (f64, f64),
    /// Distinct rows on both sides.
    pub common: f64,
    /// Rows that pair off one to one.
    pub common_rows: f64,
}

impl Joined {
    /// The join of columns whose `values` are equally frequent, when they share `common` of them.
    pub fn of_uniform(members: &[&Column], values: &[f64], common: f64) -> Self {
        let filled = |member: &Column| 1.0 - member.null_share;
        let each: Vec<f64> =
            members.iter().zip(values).map(|(member, values)| filled(member) / values.max(1.0)).collect();
        let selectivity = common * each.iter().product::<f64>();
        Self {
            selectivity,
            matched: each.iter().map(|share| (share * common).min(1.0)).collect(),
            column: Column::uniform(joined_rows(members, selectivity), common),
        }
    }
}

/// The selectivity comes first, so that a long product does not overflow on the way.
pub fn joined_rows(members: &[&Column], selectivity: f64) -> f64 {
    members.iter().fold(selectivity, |rows, member| (rows * member.rows_left()).min(super::MAX_ROWS))
}

impl Grouping<'_> {
    pub fn columns(&self) -> impl Iterator<Item = &Column> {
        self.parts.iter().flat_map(|part| part.columns.iter().map(|entry| entry.1))
    }

    /// A column's groups, NULL being one, by this model's compression factor.
    pub fn groups_of(&self, column: &Column) -> f64 {
        column.distinct() * (self.context.rules.compression)(column, column.kept, None) + column.null_in(column.kept)
    }
}
