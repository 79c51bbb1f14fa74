//! What the catalog says of a table as a whole.

use std::rc::Rc;

use super::cache::{self, Part};
use crate::pg::error::{Code, Report};
use crate::pg::planner::Planner;
use crate::pg::relation::{ForeignKey, Relation};
use crate::pg::{scope, statistics};

/// `pg_statistic_ext.stxkind` for counts of combinations, and for expressions.
const NDISTINCT: u8 = b'd';
const EXPRESSIONS: u8 = b'e';

pub struct Facts {
    pub is_analysed: bool,
    pub keys: Vec<Vec<i32>>,
    pub foreign_keys: Vec<ForeignKey>,
    pub combinations: Vec<(Vec<i32>, f64)>,
    pub dependent: Vec<Vec<i32>>,
    /// An index or a statistics object keeps statistics on some expression.
    pub has_expressions: bool,
}

impl Facts {
    pub fn of(relation: &Relation, with_children: bool) -> Rc<Self> {
        cache::get_or_make(relation.id(), Part::Facts(with_children), || {
            let facts = Self::read(relation, with_children);
            let lists = facts.keys.len() + facts.foreign_keys.len() + facts.combinations.len() + facts.dependent.len();
            (facts, 64 * lists)
        })
    }

    fn read(relation: &Relation, with_children: bool) -> Self {
        let indexes = relation.indexes();
        let has_expression_index = indexes.iter().any(|index| index.has_expression());
        let unique = indexes.iter().filter(|index| index.is_key());
        let mut keys: Vec<Vec<i32>> =
            unique.map(|index| index.columns.iter().map(|&column| column.into()).collect()).collect();
        let mut foreign_keys = relation.foreign_keys();
        // Unlike partitions, inheriting tables are not bound by their parent's constraints.
        if with_children && !relation.is_partitioned() {
            keys.clear();
            foreign_keys.clear();
        }
        let read_extended = || {
            let objects = Planner::new(&[(relation, with_children, 1.0)]).extended(with_children);
            let counting = objects.iter().filter(|object| object.kind == NDISTINCT);
            let combinations = counting.flat_map(|object| statistics::combinations(object.id, with_children)).collect();
            (objects, combinations)
        };
        // DROP STATISTICS waits for no reader, so an object can go while it is read. Its invalidation then follows.
        let (objects, combinations) = match relation.has_extended_statistics() && relation.is_reachable() {
            true => scope::attempt(read_extended).unwrap_or_else(|failure| match failure.code {
                Code::ERRCODE_INTERNAL_ERROR => Default::default(),
                code => Report::new(code, failure.message).raise(),
            }),
            false => Default::default(),
        };
        let dependent = objects.iter().filter(|object| ![NDISTINCT, EXPRESSIONS].contains(&object.kind));
        Self {
            is_analysed: (1..=relation.width())
                .any(|number| statistics::written_by(relation.id(), number, with_children).is_some()),
            keys,
            foreign_keys,
            combinations,
            dependent: dependent.map(|object| object.columns.clone()).collect(),
            has_expressions: has_expression_index || objects.iter().any(|object| object.kind == EXPRESSIONS),
        }
    }
}
