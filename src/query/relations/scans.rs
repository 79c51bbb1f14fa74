//! Scans of tables, subqueries, CTEs and UNION ALLs.

use crate::store::storage;
use cardest_core::data::host::Host;
use cardest_core::data::tree::{Block, Operator, Output};

use super::{Part, Relations, Sizer};
use crate::catalog::Table;
use crate::pg::hooks::relations::{Child, Condition, Level, Rel, Scanned};

impl Relations<'_> {
    /// A scan under some of its own conditions.
    pub fn scan(&self, level: Level, rel: Rel, conditions: &[Condition], size: Sizer) -> Option<Part> {
        let mut part = self.inputs.get_or(rel, || self.input(level, rel, size))?;
        // The planner has given a UNION ALL's conditions to its arms.
        if !matches!(level.scanned(rel), Scanned::UnionAll) {
            let (clauses, left) = self.translate(level, conditions);
            part.block.clauses = clauses;
            part.factor *= level.selectivity(rel, &left);
        }
        Some(part)
    }

    /// A scan, or a join that has been met, by the numbers of its scans.
    pub fn part(&self, level: Level, members: Vec<u32>, size: Sizer) -> Option<Part> {
        let only = if let [number] = members[..] { level.rel(number) } else { None };
        self.parts.get_or((level, members), || self.scan(level, only?, &only?.conditions(), size))
    }

    fn input(&self, level: Level, rel: Rel, size: Sizer) -> Option<Part> {
        let source = self.source(level, rel.number());
        let (operator, rows, most_factor) = match level.scanned(rel) {
            Scanned::Table { id, with_children } if storage::has(id) => {
                let table = self.sources.bind(source, id, with_children, |relation| match with_children {
                    true => Table::pruned(relation),
                    false => Table::new(relation, false, None),
                })?;
                self.sources.sample(table).ok().filter(|sampled| !sampled.stale)?;
                return Some(Part {
                    block: Block::of(source, Operator::Scan { table, parts: Vec::new() }),
                    factor: 1.0,
                });
            }
            Scanned::Query(query) => {
                let input = self.output(query, query.final_rows(), size)?;
                let most = if query.multiplies_rows() { f64::INFINITY } else { self.whole(query, size)?.factor };
                (Operator::Scale { input, factor: 1.0, note: None }, rel.unfiltered_rows(), most)
            }
            Scanned::UnionAll => {
                let mut most = 0.0;
                let arm = |child: Child| {
                    let Part { block, factor } = self.part(level, vec![child.rel.number()], size)?;
                    most = factor.max(most);
                    let columns = child.columns.iter().map(|&expr| self.column(level, expr)).collect();
                    Some(Output { block, columns })
                };
                let arms = level.children(rel).into_iter().map(arm).collect::<Option<_>>()?;
                (Operator::Append(arms), rel.rows(), most)
            }
            Scanned::List => {
                return Some(Part { block: Block::of(source, Operator::Values(level.constants(rel)?)), factor: 1.0 });
            }
            Scanned::Table { .. } | Scanned::Other => return None,
        };
        // The planner's rows are built on steered ones, and allow for a LIMIT or a window that the block leaves out.
        // But they may also hold a margin of caution, which each join above must not multiply by again.
        let block = Block::of(source, operator);
        let factor = (rows / size(&block).filter(|own| *own > 0.0)?).min(most_factor.max(1.0));
        Some(Part { block, factor })
    }
}
