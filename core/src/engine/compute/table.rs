//! Makes a table of a frame, so that the sampler can join it like one that is stored whole.

use std::rc::Rc;

use super::frame::{Cells, Classes, Dictionary, Frame, key_of};
use super::reach::Reach;
use crate::data::executor::ComputedTable;
use crate::data::host::{Host, Sampled, Table};
use crate::data::predicate::ColumnId;
use crate::data::sample::{Link, Sample, SampleColumn};
use crate::data::tree::TableId;
use crate::data::value::Value;

pub fn register(reach: &Reach, frame: &Frame) -> TableId {
    let rows = frame.size() as f64;
    let columns: Vec<(ColumnId, Rc<SampleColumn>)> =
        frame.columns.iter().map(|(id, cells)| (*id, Rc::new(stored(cells)))).collect();
    let is_key = |(_, column): &&(ColumnId, Rc<SampleColumn>)| column.distinct == Some(rows);
    let keys = columns.iter().filter(is_key).map(|(id, _)| vec![id.number]).collect();
    // A column that holds a table's keys knows the partners that were counted for them.
    let (mut links, mut drawn_at) = (Vec::new(), i64::MAX);
    for (id, cells) in &frame.columns {
        let Dictionary::Stored { table, number, .. } = &cells.dictionary else { continue };
        let Ok(Sampled { sample, .. }) = reach.host.sample(*table) else { continue };
        drawn_at = drawn_at.min(sample.drawn_at);
        for link in sample.links.iter().filter(|link| matches!(link.columns[..], [(own, _)] if own == *number)) {
            let (cells, original) = (cells.clone(), link.clone());
            let read = Rc::new(move || by_cell(&cells, &original.degrees()?));
            links.push(Link { columns: vec![(id.number, link.columns[0].1)], read, ..link.clone() });
        }
    }
    reach.executor.computed_tables().add(|id| {
        let sample = Rc::new(Sample::new(id as u32, drawn_at, rows, frame.weights.clone(), links));
        ComputedTable {
            profile: Rc::new(Table { name: "a subquery".to_owned(), rows, keys, ..Table::default() }),
            sampled: Sampled { sample, rows_now: rows, rows_changed: 0.0, stale: false, is_watched: true },
            columns,
        }
    })
}

fn stored(cells: &Cells) -> SampleColumn {
    let filled: Vec<u32> = (0..cells.codes.len() as u32).filter(|&row| cells.id(row).is_some()).collect();
    let classes = Classes::of(filled.iter().map(|&row| key_of(0, &[cells], row)));
    let values: Vec<Value> =
        classes.first_rows.iter().filter_map(|&place| cells.get(filled[place as usize]).cloned()).collect();
    let mut codes = vec![values.len() as u32; cells.codes.len()];
    filled.iter().zip(classes.of_row).for_each(|(&row, code)| codes[row as usize] = code);
    let distinct = values.len() as f64;
    SampleColumn::new(values, codes, Some(distinct), None)
}

/// For each of a stored column's cells, the rows that were counted with its value in another table's column.
pub fn partner_counts(host: &dyn Host, cells: &Cells, partner: TableId, partner_column: i32) -> Option<Vec<u32>> {
    let Dictionary::Stored { table, number, .. } = cells.dictionary else { return None };
    let (own, other) = (host.sample(table).ok()?.sample, host.sample(partner).ok()?.sample);
    by_cell(cells, &own.degrees(&other, &[(number, partner_column)])?)
}

/// From a number for each stored row to one for each cell.
fn by_cell(cells: &Cells, degrees: &[u32]) -> Option<Vec<u32>> {
    let Dictionary::Stored { column, .. } = &cells.dictionary else { return None };
    let mut by_code = vec![0; column.wide_code() as usize + 1];
    column.codes.iter().zip(degrees).for_each(|(code, &degree)| by_code[code as usize] = degree);
    Some(cells.codes.iter().map(|&code| by_code.get(code as usize).copied().unwrap_or(0)).collect())
}
