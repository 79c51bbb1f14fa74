//! From the planner's relations to the tree, while it plans. A scan's block is made when it is first
//! wanted, and a join's from the blocks of its two sides.

mod joins;
mod leaves;
mod levels;
mod prefixes;
mod scans;

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Instant;

use crate::pg::hooks::aside;
use crate::store::storage::Join;
use cardest_core::data::predicate::{Clause, ColumnId, SourceId};
use cardest_core::data::tree::{Block, Output};
use rustc_hash::FxHashMap;

use super::Sources;
use crate::pg::expr::{Expr, Shape};
use crate::pg::hooks::relations::{Condition, Level, Rel};

/// A relation whose tables all have stored rows that the role may read.
#[derive(Clone)]
pub struct Part {
    pub block: Block,
    /// The planner's figure for what the block leaves out, such as a condition on a parameter.
    pub factor: f64,
}

/// Gives the rows of a block.
pub type Sizer<'a> = &'a dyn Fn(&Block) -> Option<f64>;

/// Answers that are worked out once. Working one out may ask for others.
pub struct Memo<K, V>(RefCell<FxHashMap<K, V>>);

pub struct Relations<'a> {
    sources: &'a Sources,
    /// When to give up a function that is being called for its value.
    pub deadline: Cell<Instant>,
    /// Each level numbers its relations from 1, so each has a range of sources to itself.
    first_sources: Memo<Level, SourceId>,
    next_source: Cell<SourceId>,
    clauses: Memo<Condition, Option<Rc<Clause>>>,
    /// Scans before their conditions.
    inputs: Memo<Rel, Option<Part>>,
    parts: Memo<(Level, Vec<u32>), Option<Part>>,
    outputs: Memo<Level, Option<Output>>,
    computable: Memo<i32, bool>,
    found_shares: Memo<Vec<(ColumnId, ColumnId)>, Option<f64>>,
}

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Eq + std::hash::Hash, V: Clone> Memo<K, V> {
    pub fn get(&self, key: &K) -> Option<V> {
        self.0.borrow().get(key).cloned()
    }

    pub fn get_or(&self, key: K, make: impl FnOnce() -> V) -> V {
        self.get(&key).unwrap_or_else(|| {
            let made = make();
            self.0.borrow_mut().insert(key, made.clone());
            made
        })
    }
}

impl Part {
    /// Whether what the block leaves out changes its rows by no more than this factor.
    pub fn is_within(&self, factor: f64) -> bool {
        self.factor.max(self.factor.recip()) <= factor
    }
}

impl<'a> Relations<'a> {
    pub fn new(sources: &'a Sources) -> Self {
        Self {
            sources,
            deadline: Cell::new(Instant::now()),
            first_sources: Memo::default(),
            next_source: Cell::new(1),
            clauses: Memo::default(),
            inputs: Memo::default(),
            parts: Memo::default(),
            outputs: Memo::default(),
            computable: Memo::default(),
            found_shares: Memo::default(),
        }
    }

    /// The joins that have been met between tables with stored rows.
    pub fn joins(&self) -> Vec<Join> {
        let parts = self.parts.0.borrow();
        let blocks = parts.values().flatten().map(|part| &part.block);
        let clauses = blocks.flat_map(|block| block.clauses.iter().chain(block.sides.iter().flat_map(|side| &side.on)));
        let equalities: BTreeSet<_> = clauses.filter_map(|clause| clause.equality()).collect();
        self.sources.joins(equalities.into_iter().collect())
    }

    fn new_sources(&self, count: u32) -> SourceId {
        self.next_source.replace(self.next_source.get() + count)
    }

    fn source(&self, level: Level, number: u32) -> SourceId {
        self.first_sources.get_or(level, || self.new_sources(level.size())) + number
    }

    /// With its stable functions of constants called, if they give their values in time.
    fn folded(&self, level: Level, expr: Expr) -> Option<Expr> {
        (!expr.is_volatile() && !expr.has_subplan()).then(|| aside(self.deadline.get(), || level.fold(expr)))?
    }

    /// The expression on sources, if its value on a row depends on nothing but that row and stored ones.
    fn resolve(&self, level: Level, expr: Expr) -> Option<Expr> {
        let folded = self.folded(level, expr)?;
        let is_computable =
            |part: &Expr| matches!(part.shape(), Shape::PlanParameter(id) if self.is_computable(level, id));
        let is_known =
            || folded.rewrite(&mut |part| is_computable(&part).then(|| part.as_var(1, 1))).is_self_contained();
        (folded.is_self_contained() || is_known()).then(|| self.renumbered(level, folded))
    }

    fn renumbered(&self, level: Level, expr: Expr) -> Expr {
        expr.rewrite(&mut |part| {
            let id = part.column()?;
            Some(part.as_var(self.source(level, id.source) as i32, id.number as i16))
        })
    }

    /// The clauses of the conditions that stored rows can answer, and the conditions that are left.
    fn translate(&self, level: Level, conditions: &[Condition]) -> (Vec<Rc<Clause>>, Vec<Condition>) {
        let (mut clauses, mut left) = (Vec::new(), Vec::new());
        for &condition in conditions {
            let translated = self.clauses.get_or(condition, || {
                let expr = self.resolve(level, condition.expr())?;
                Some(Rc::new(Clause::new(
                    self.sources.predicate(expr),
                    self.sources.add_expr(expr),
                    condition.planner_share(level),
                )))
            });
            match translated {
                Some(clause) => clauses.push(clause),
                None => left.push(condition),
            }
        }
        (clauses, left)
    }
}
