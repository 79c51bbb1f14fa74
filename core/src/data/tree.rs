//! The relational tree. Inner joins, filters, and the outer and semi joins that hang on them are
//! flattened into one `Block`, so that no estimate depends on the join order of a plan.

use std::rc::Rc;

use super::column::Column;
use super::predicate::{Clause, ColumnId, ExprId, Predicate, SourceId};
use super::shapes::{Aggregate, Recursion, Top, Window, WindowFunction};
use super::value::Value;

/// A table, as the host numbers them.
pub type TableId = usize;

/// A set of relations, the clauses that join and filter them, and what is joined to the result.
#[derive(Clone, Default)]
pub struct Block {
    pub inputs: Vec<Rc<Input>>,
    pub clauses: Vec<Rc<Clause>>,
    pub sides: Vec<Rc<Side>>,
}

/// A relation whose columns all belong to `source`.
pub struct Input {
    pub source: SourceId,
    pub operator: Operator,
}

pub enum Operator {
    /// For a partitioned or inherited table, `parts` are the unpruned children with their filters.
    Scan {
        table: TableId,
        parts: Vec<Block>,
    },
    /// Constants, by column.
    Values(Vec<Vec<Option<Value>>>),
    /// A known number of rows, or a part of the query that only the planner can size.
    Given {
        rows: f64,
        columns: Vec<Option<Column>>,
        note: Option<&'static str>,
    },
    Group(Group),
    Append(Vec<Output>),
    SetOperation {
        kind: SetKind,
        all: bool,
        left: Output,
        right: Output,
    },
    Full {
        left: Output,
        right: Output,
        on: Vec<Rc<Clause>>,
        planner_rows: f64,
    },
    Limit {
        input: Output,
        offset: f64,
        count: f64,
    },
    Top(Top),
    Window(Window),
    /// An operator whose input uses columns of outer rows. It gives about `planner_rows` for each of those.
    Lateral {
        operator: Box<Operator>,
        planner_rows: f64,
    },
    Recursive(Recursion),
    WorkTable {
        of: u32,
        planner_rows: f64,
    },
    /// The input's rows times a factor: a CTE as it is, or an operator that only the planner can size.
    Scale {
        input: Output,
        factor: f64,
        note: Option<&'static str>,
    },
}

/// A block and the columns that it gives the operator above, numbered from 1 there.
#[derive(Clone)]
pub struct Output {
    pub block: Block,
    pub columns: Vec<OutputColumn>,
}

impl Output {
    /// Whether it has a clause that no row can pass.
    pub fn is_empty(&self) -> bool {
        self.block.clauses.iter().any(|clause| matches!(clause.predicate, Predicate::Constant(false)))
    }
}

#[derive(Clone)]
pub enum OutputColumn {
    Column(ColumnId),
    /// With its value, if that is known and not NULL.
    Constant(Option<Value>),
    /// An expression with no profile of its own, over these columns.
    Computed(Vec<ColumnId>),
    /// The same, where the host can run it.
    Expression(ExprId, Vec<ColumnId>),
    /// The number of rows in the group.
    Count,
    Aggregate(Rc<Aggregate>),
    Window(WindowFunction),
}

#[derive(Clone)]
pub struct Group {
    pub input: Output,
    /// One list of keys, or several for GROUPING SETS.
    pub key_sets: Vec<Vec<OutputColumn>>,
    pub planner_groups: f64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SetKind {
    Union,
    Intersect,
    Except,
}

#[derive(Clone)]
pub struct Side {
    pub kind: SideKind,
    pub block: Block,
    pub on: Vec<Rc<Clause>>,
    /// The planner's output rows for each input row.
    pub planner_factor: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SideKind {
    Semi,
    Anti,
    /// An anti join in which a NULL on either side rejects the row.
    NotIn,
    Left,
}

impl OutputColumn {
    pub fn uses(&self) -> &[ColumnId] {
        match self {
            Self::Column(column) => std::slice::from_ref(column),
            Self::Computed(columns) | Self::Expression(_, columns) => columns,
            Self::Constant(_) | Self::Count | Self::Aggregate(_) => &[],
            Self::Window(_) => &[ColumnId::UNKNOWN],
        }
    }

    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Column(own), Self::Column(other)) => own == other && *own != ColumnId::UNKNOWN,
            (Self::Expression(own, _), Self::Expression(other, _)) => own == other,
            (Self::Constant(Some(own)), Self::Constant(Some(other))) => own.id == other.id,
            _ => false,
        }
    }

    pub fn aggregate(&self) -> Option<&Aggregate> {
        match self {
            Self::Aggregate(aggregate)
            | Self::Window(WindowFunction::Total(aggregate) | WindowFunction::Running(aggregate)) => Some(aggregate),
            _ => None,
        }
    }

    /// The profile of a constant over this many rows.
    pub fn constant(&self, rows: f64) -> Option<Column> {
        match self {
            Self::Constant(Some(value)) => Some(Column { rows, ..Column::counted([(Some(value.clone()), 1.0)]) }),
            Self::Constant(None) => Some(Column::uniform(rows, 1.0)),
            Self::Expression(_, columns) if columns.is_empty() => Some(Column::uniform(rows, 1.0)),
            _ => None,
        }
    }
}

impl Operator {
    /// What it reads.
    pub fn outputs(&self) -> Vec<&Output> {
        match self {
            Self::Scan { .. } | Self::Values(_) | Self::Given { .. } | Self::WorkTable { .. } => Vec::new(),
            Self::Group(Group { input, .. })
            | Self::Top(Top { input, .. })
            | Self::Window(Window { input, .. })
            | Self::Limit { input, .. }
            | Self::Scale { input, .. } => vec![input],
            Self::Append(arms) => arms.iter().collect(),
            Self::SetOperation { left, right, .. } | Self::Full { left, right, .. } => vec![left, right],
            Self::Lateral { operator, .. } => operator.outputs(),
            Self::Recursive(recursion) => vec![&recursion.start, &recursion.step],
        }
    }
}

impl Input {
    pub fn table(&self) -> Option<TableId> {
        match self.operator {
            Operator::Scan { table, .. } => Some(table),
            _ => None,
        }
    }

    /// Whether these are two scans of one CTE, one of which has all the rows of the other.
    pub fn is_twin_of(&self, other: &Self) -> bool {
        let (Operator::Scale { input: own, .. }, Operator::Scale { input: twin, .. }) =
            (&self.operator, &other.operator)
        else {
            return false;
        };
        let first = |output: &Output| output.block.inputs.first().map(Rc::as_ptr);
        self.source != other.source
            && first(own).is_some_and(|input| first(twin) == Some(input))
            && own.block.clauses.iter().zip(&twin.block.clauses).all(|(a, b)| Rc::ptr_eq(a, b))
    }
}

impl Block {
    pub fn of(source: SourceId, operator: Operator) -> Self {
        Self { inputs: vec![Rc::new(Input { source, operator })], ..Self::default() }
    }

    /// The cross product.
    pub fn times(mut self, other: Self) -> Self {
        self.inputs.extend(other.inputs);
        self.clauses.extend(other.clauses);
        self.sides.extend(other.sides);
        self
    }

    /// The operator, if the block is that and nothing more.
    pub fn only_operator(&self) -> Option<&Operator> {
        match &self.inputs[..] {
            [input] if self.clauses.is_empty() && self.sides.is_empty() => Some(&input.operator),
            _ => None,
        }
    }

    /// The sources of the inner join alone.
    pub fn inner_sources(&self) -> Vec<SourceId> {
        self.inputs.iter().map(|input| input.source).collect()
    }

    /// The sources of the inner join and of its sides.
    pub fn sources(&self) -> Vec<SourceId> {
        let mut sources = self.inner_sources();
        sources.extend(self.sides.iter().flat_map(|side| side.block.sources()));
        sources
    }

    pub fn has_lateral(&self) -> bool {
        self.inputs.iter().any(|input| matches!(input.operator, Operator::Lateral { .. }))
    }

    /// Its own clauses, and the conditions of its sides.
    pub fn all_clauses(&self) -> impl Iterator<Item = &Rc<Clause>> {
        self.clauses.iter().chain(self.sides.iter().flat_map(|side| &side.on))
    }

    /// Whether a clause uses a column from outside, as the inner side of a nested loop does.
    pub fn is_correlated(&self) -> bool {
        let sources = self.sources();
        self.all_clauses().any(|clause| !clause.is_within(&sources))
    }

    /// Joins `inner` to this block. Its clauses on outside columns become part of the condition.
    pub fn attach(mut self, kind: SideKind, mut inner: Self, mut on: Vec<Rc<Clause>>, planner_factor: f64) -> Self {
        let own = inner.sources();
        on.extend(inner.clauses.extract_if(.., |clause| !clause.is_within(&own)));
        inner.clauses.extend(on.extract_if(.., |clause| !clause.columns.is_empty() && clause.is_within(&own)));

        // A LEFT (B LEFT C) is (A LEFT B) LEFT C when only B is compared with A, and C's join is strict.
        let nested: Vec<SourceId> = own.into_iter().skip(inner.inputs.len()).collect();
        let uses_nested = |clause: &Rc<Clause>| clause.columns.iter().any(|column| nested.contains(&column.source));
        let is_strict_left =
            |side: &Rc<Side>| side.kind == SideKind::Left && side.on.iter().any(|on| on.equality().is_some());
        let rotates = kind == SideKind::Left
            && inner.sides.iter().all(is_strict_left)
            && !on.iter().chain(&inner.clauses).any(uses_nested);
        let hoisted = if rotates { std::mem::take(&mut inner.sides) } else { Vec::new() };

        self.sides.push(Rc::new(Side { kind, block: inner, on, planner_factor }));
        self.sides.extend(hoisted);
        self
    }
}
