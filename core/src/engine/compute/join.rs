//! A block: its inputs joined smallest first, each clause as soon as its columns are there, then its sides.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::frame::{Frame, NONE};
use super::partners::{Inner, missing};
use super::reach::sorted;
use super::{Run, table};
use crate::data::predicate::{Clause, ColumnId, SourceId};
use crate::data::tree::{Block, Input, Output, OutputColumn, Side, SideKind};
use crate::data::value::mix;
use crate::engine::numbered;

/// The clauses that are still to be applied, each with all the columns that it reads.
struct Pending(Vec<(Rc<Clause>, Vec<ColumnId>)>);

impl Pending {
    fn take(&mut self, frames: &[&Frame]) -> Vec<Rc<Clause>> {
        let is_there = |id: &ColumnId| frames.iter().any(|frame| frame.column(*id).is_some());
        self.0.extract_if(.., |(_, used)| used.iter().all(is_there)).map(|(clause, _)| clause).collect()
    }

    /// (the frame's column, the source's) for each equality between the two.
    fn keys(&self, frame: &Frame, source: SourceId) -> Vec<(ColumnId, ColumnId)> {
        let both_ways = self.0.iter().filter_map(|(clause, _)| clause.equality()).flat_map(|(a, b)| [(a, b), (b, a)]);
        both_ways.filter(|(own, other)| other.source == source && frame.column(*own).is_some()).collect()
    }
}

impl Run<'_> {
    /// The block's rows for each row of `outer`, with at least those columns in `need` that are its own.
    pub(super) fn block(&self, block: &Block, need: &[ColumnId], outer: &Frame) -> Option<Frame> {
        let mut pending =
            Pending(block.clauses.iter().map(|clause| (clause.clone(), self.reach.of_clause(clause))).collect());
        let mut wanted = need.to_vec();
        wanted.extend(block.all_clauses().flat_map(|clause| self.reach.of_clause(clause)));
        wanted.extend(block.inputs.iter().flat_map(|input| self.reach.outer_of_input(input)));
        wanted.extend(block.sides.iter().flat_map(|side| self.reach.outer_columns(&side.block, Vec::new())));
        let wanted = sorted(wanted);
        let own = |input: &Input| wanted.iter().copied().filter(|id| id.source == input.source).collect::<Vec<_>>();

        let mut frame = self.filter(outer.clone(), &pending.take(&[outer]))?;
        let (fixed, mut lateral): (Vec<&Rc<Input>>, Vec<_>) =
            block.inputs.iter().partition(|input| self.reach.outer_of_input(input).is_empty());
        let mut waiting: Vec<(SourceId, Frame)> = Vec::new();
        for input in fixed {
            let mut rows = self.fixed_input(input, &own(input))?;
            if rows.is_partial && !outer.columns.is_empty() {
                rows = self.looked_up(input, rows, outer, &pending.keys(outer, input.source));
            }
            let local = pending.take(&[&rows]);
            waiting.push((input.source, self.filter(rows, &local)?));
        }
        while let Some(next) = (0..waiting.len())
            .min_by_key(|&place| (pending.keys(&frame, waiting[place].0).is_empty(), waiting[place].1.size()))
        {
            let inner = Inner::fixed(&frame, waiting.swap_remove(next).1);
            frame = self.inner_join(&frame, &inner, &mut pending)?;
        }
        let mut sides = block.sides.iter();
        loop {
            let is_ready = |input: &&Rc<Input>| frame.all_of(&self.reach.outer_of_input(input)).is_some();
            if let Some(input) = lateral.iter().position(is_ready).map(|place| lateral.remove(place)) {
                let run = |outer: &Frame| self.input(input, &own(input), outer);
                let inner = self.per_outer_row(&frame, &self.reach.outer_of_input(input), run)?;
                frame = self.inner_join(&frame, &inner, &mut pending)?;
            } else if let Some(side) = sides.next() {
                frame = self.side(frame, side, &wanted)?;
                let ready = pending.take(&[&frame]);
                frame = self.filter(frame, &ready)?;
            } else {
                return (lateral.is_empty() && pending.0.is_empty()).then_some(frame);
            }
        }
    }

    fn inner_join(&self, frame: &Frame, inner: &Inner, pending: &mut Pending) -> Option<Frame> {
        let on = pending.take(&[frame, &inner.frame]);
        Some(self.pairs(frame, inner, &on)?.joined(frame, &inner.frame))
    }

    fn side(&self, frame: Frame, side: &Side, wanted: &[ColumnId]) -> Option<Frame> {
        // Looked up key by key, a sample knows which outer rows are padded.
        if side.kind == SideKind::Left
            && !side.on.is_empty()
            && self.expectation.is_some()
            && !self.reach.is_whole(&side.block)
        {
            let block = Block { clauses: [&side.block.clauses[..], &side.on].concat(), ..side.block.clone() };
            return self.side(frame, &Side { block, on: Vec::new(), ..*side }, wanted);
        }
        let used = self.reach.outer_columns(&side.block, Vec::new());
        let inner = self.per_outer_row(&frame, &used, |outer| self.block(&side.block, wanted, outer))?;
        let is_unproven = inner.frame.is_partial && used.is_empty();
        let kept = |keeps: Vec<bool>| {
            let rows: Vec<u32> = frame.rows().filter(|&row| keeps[row as usize]).collect();
            Frame { is_partial: frame.is_partial || inner.frame.is_partial, ..frame.gather(&rows) }
        };
        Some(match side.kind {
            SideKind::Left => {
                let mut pairs = self.pairs(&frame, &inner, &side.on)?;
                pairs.pad(frame.size());
                pairs.joined(&frame, &inner.frame)
            }
            // A sample cannot show that a row has no partner. A trial is after shares, which it takes to be unmoved.
            _ if is_unproven => {
                self.flaw(|flaws| flaws.skipped_a_side = true);
                Frame { is_partial: true, ..frame }
            }
            SideKind::Semi => kept(self.has_partner(&frame, &inner, &side.on)?),
            SideKind::Anti => {
                kept(self.has_partner(&frame, &inner, &side.on)?.into_iter().map(|found| !found).collect())
            }
            SideKind::NotIn => {
                let (tests, others): (Vec<_>, Vec<_>) =
                    side.on.iter().cloned().partition(|clause| clause.is_membership);
                let answers = self.is_among(&frame, &inner, &tests, &others)?;
                kept(answers.into_iter().map(|answer| answer == Some(false)).collect())
            }
        })
    }

    /// A sample's rows for the keys that outer rows look up, weighted to each key's counted rows. Another
    /// key's row stands in for those of a key that has none stored.
    fn looked_up(&self, input: &Input, rows: Frame, outer: &Frame, keys: &[(ColumnId, ColumnId)]) -> Frame {
        let counted = |&(own, other): &(ColumnId, ColumnId)| {
            let asked = outer.column(own)?;
            Some((asked, other, table::partner_counts(self.reach.host, asked, input.table()?, other.number)?))
        };
        let Some((asked, key, counts)) = keys.iter().find_map(counted).filter(|_| rows.size() > 0) else {
            self.flaw(|flaws| flaws.is_uncounted |= !keys.is_empty());
            return rows;
        };
        let mut stored: FxHashMap<i64, Vec<u32>> = FxHashMap::default();
        for (id, row) in rows.rows().filter_map(|row| Some((rows.column(key)?.id(row)?, row))) {
            stored.entry(id).or_default().push(row);
        }
        let (mut picks, mut askers, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        for asker in Frame::blank(outer.size()).classes(&[asked]).first_rows {
            let Some(id) = asked.id(asker).filter(|_| counts[asker as usize] > 0) else { continue };
            let own = stored.remove(&id).unwrap_or_else(|| vec![(mix(0, id as u64) % rows.size() as u64) as u32]);
            let scale = counts[asker as usize] as f32 / own.iter().map(|&row| rows.weights[row as usize]).sum::<f32>();
            weights.extend(own.iter().map(|&row| rows.weights[row as usize] * scale));
            picks.extend(own);
            askers.resize(picks.len(), asker);
        }
        let mut found = Frame { weights, ..rows.gather(&picks) };
        found.columns.iter_mut().filter(|(id, _)| *id == key).for_each(|(_, cells)| *cells = asked.gather(&askers));
        found
    }

    /// Its columns are those of the left side, then those of the right.
    pub(super) fn full_join(
        &self,
        sides: [&Output; 2],
        on: &[Rc<Clause>],
        need: &[ColumnId],
        outer: &Frame,
    ) -> Option<Frame> {
        let columns: Vec<(usize, &OutputColumn)> =
            (0..2).flat_map(|side| sides[side].columns.iter().map(move |column| (side, column))).collect();
        let wanted: Vec<(usize, &OutputColumn)> =
            need.iter().map(|&id| numbered(&columns, id).copied()).collect::<Option<_>>()?;
        let mut used = self.reach.of_columns(wanted.iter().map(|(_, column)| *column));
        used.extend(on.iter().flat_map(|clause| self.reach.of_clause(clause)));
        let (left, right) = (self.block(&sides[0].block, &used, outer)?, self.block(&sides[1].block, &used, outer)?);
        if left.is_partial || right.is_partial || !outer.columns.is_empty() {
            return None;
        }
        let inner = Inner::fixed(&left, right);
        let mut pairs = self.pairs(&left, &inner, on)?;
        pairs.pad(left.size());
        pairs.inner.extend(missing(&pairs.inner, inner.frame.size()));
        pairs.outer.resize(pairs.inner.len(), NONE);
        let parts = [(&left, &pairs.outer), (&inner.frame, &pairs.inner)];
        let column = |(&id, (side, column)): (&ColumnId, (usize, &OutputColumn))| {
            let (frame, rows) = parts[side];
            Some((id, self.cells(frame, column)?.gather(rows)))
        };
        Some(Frame {
            columns: need.iter().zip(wanted).map(column).collect::<Option<_>>()?,
            ..Frame::blank(pairs.outer.len())
        })
    }
}
