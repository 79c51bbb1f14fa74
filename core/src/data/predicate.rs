//! Conditions on rows. NOT is already pushed down to the leaves, so only truth matters, never NULL.

use std::cmp::Ordering;
use std::rc::Rc;

use super::value::Value;

/// One appearance of a table, or one operator that makes new columns.
pub type SourceId = u32;
/// An expression that only the host understands.
pub type ExprId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ColumnId {
    pub source: SourceId,
    pub number: i32,
}

/// What a `ColumnId` stands for. It is packed into numbers so that the host can write it as a column reference.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// A column of a table or of an operator, numbered from 1.
    Own(i16),
    /// A system column, or the whole row.
    System,
    /// An expression on the source that stands as a column, by its place in the host's list of those.
    Derived(usize),
    /// Nothing is known of it, not even its source.
    Unknown,
}

impl ColumnId {
    /// Its source is past any that a host numbers.
    pub const UNKNOWN: Self = Self { source: i32::MAX as SourceId - 1, number: 1 };
    /// Derived columns count down from here, clear of the system columns.
    const FIRST_DERIVED: i32 = -100;

    pub fn derived(source: SourceId, place: usize) -> Self {
        Self { source, number: Self::FIRST_DERIVED - place as i32 }
    }

    pub fn field(self) -> Field {
        match self.number {
            _ if self.source == Self::UNKNOWN.source => Field::Unknown,
            1.. => Field::Own(self.number as i16),
            ..=Self::FIRST_DERIVED => Field::Derived((Self::FIRST_DERIVED - self.number) as usize),
            _ => Field::System,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Less,
    AtMost,
    Equal,
    NotEqual,
    AtLeast,
    Greater,
}

impl Comparison {
    pub fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::AtLeast => order.is_ge(),
            Self::Greater => order.is_gt(),
        }
    }

    /// The same comparison with its sides swapped.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::AtLeast => Self::AtMost,
            Self::Greater => Self::Less,
            same => same,
        }
    }

    pub fn is_range(self) -> bool {
        !matches!(self, Self::Equal | Self::NotEqual)
    }
}

/// A condition on one column.
#[derive(Clone)]
pub enum Test {
    /// `negated` records that the query wrote this as the NOT of its opposite.
    Compare {
        op: Comparison,
        value: Value,
        negated: bool,
    },
    /// IN, or NOT IN, a sorted list without repeats.
    Among {
        values: Rc<[Value]>,
        negated: bool,
    },
    IsNull(bool),
    /// A comparison with a value that is not known until the query runs.
    Unknown(Comparison),
    Opaque(ExprId),
}

#[derive(Clone)]
pub enum Predicate {
    And(Vec<Predicate>),
    Or(Vec<Predicate>),
    Constant(bool),
    Column(ColumnId, Test),
    Columns(ColumnId, Comparison, ColumnId),
    Opaque(ExprId, Vec<ColumnId>),
}

impl Predicate {
    /// The leaves, left to right.
    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::leaves).collect(),
            leaf => vec![leaf],
        }
    }

    pub fn columns(&self) -> Vec<ColumnId> {
        let mut columns = Vec::new();
        for leaf in self.leaves() {
            match leaf {
                Self::Column(column, _) => columns.push(*column),
                Self::Columns(left, _, right) => columns.extend([*left, *right]),
                Self::Opaque(_, used) => columns.extend(used),
                _ => {}
            }
        }
        columns.sort_unstable();
        columns.dedup();
        columns
    }

    /// Whether the core can tell where it holds without the host.
    pub fn is_decided(&self) -> bool {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().all(Self::is_decided),
            leaf => !matches!(leaf, Self::Opaque(..) | Self::Column(_, Test::Opaque(_) | Test::Unknown(_))),
        }
    }

    /// The column, if every leaf is a test of the same one.
    pub fn only_column(&self) -> Option<ColumnId> {
        match self {
            Self::Column(column, _) => Some(*column),
            Self::And(parts) | Self::Or(parts) => {
                let first = parts.first()?.only_column()?;
                parts[1..].iter().all(|part| part.only_column() == Some(first)).then_some(first)
            }
            _ => None,
        }
    }

    /// The chance that this holds, given the chances of its leaves and taking them as independent.
    pub fn chance(&self, of_leaf: &mut impl FnMut(&Self) -> f64) -> f64 {
        match self {
            Self::And(parts) => parts.iter().map(|part| part.chance(of_leaf)).product(),
            Self::Or(parts) => 1.0 - parts.iter().map(|part| 1.0 - part.chance(of_leaf)).product::<f64>(),
            Self::Constant(holds) => f64::from(*holds),
            leaf => of_leaf(leaf),
        }
    }
}

/// A column that a clause sets equal to one value.
#[derive(Clone, Copy)]
pub struct Pin {
    pub column: ColumnId,
    /// The value's id; nothing for a parameter.
    pub value: Option<i64>,
}

/// One conjunct of a WHERE or ON.
#[derive(Clone)]
pub struct Clause {
    pub predicate: Predicate,
    pub columns: Vec<ColumnId>,
    pub expr: ExprId,
    /// This clause's part of the selectivity that the planner gave its plan node.
    pub planner_share: f64,
    /// It is one of the comparisons of an IN, to which a NULL is not the same as false.
    pub is_membership: bool,
}

impl Clause {
    pub fn new(predicate: Predicate, expr: ExprId, planner_share: f64) -> Self {
        Self { columns: predicate.columns(), predicate, expr, planner_share, is_membership: false }
    }

    pub fn equality(&self) -> Option<(ColumnId, ColumnId)> {
        match self.predicate {
            Predicate::Columns(left, Comparison::Equal, right) => Some((left, right)),
            _ => None,
        }
    }

    /// Whether it says that one column is above another.
    pub fn is_ranking(&self) -> bool {
        matches!(self.predicate, Predicate::Columns(_, op, _) if op.is_range())
    }

    pub fn pin(&self) -> Option<Pin> {
        match self.predicate {
            Predicate::Column(column, Test::Compare { op: Comparison::Equal, ref value, .. }) => {
                Some(Pin { column, value: Some(value.id) })
            }
            Predicate::Column(column, Test::Unknown(Comparison::Equal)) => Some(Pin { column, value: None }),
            _ => None,
        }
    }

    pub fn is_within(&self, sources: &[SourceId]) -> bool {
        self.columns.iter().all(|column| sources.contains(&column.source))
    }
}

/// The sets of columns that a list of equalities makes equal, each sorted.
pub fn equivalence_classes<T: Copy + Ord>(equalities: impl IntoIterator<Item = (T, T)>) -> Vec<Vec<T>> {
    let mut classes: Vec<Vec<T>> = Vec::new();
    for (left, right) in equalities {
        let mut merged = vec![left, right];
        merged.extend(classes.extract_if(.., |class| class.contains(&left) || class.contains(&right)).flatten());
        merged.sort_unstable();
        merged.dedup();
        classes.push(merged);
    }
    classes.sort_unstable();
    classes
}
