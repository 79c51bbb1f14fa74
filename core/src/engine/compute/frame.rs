//! Rows in the making, by column.

use std::cmp::Ordering;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::data::predicate::ColumnId;
use crate::data::sample::SampleColumn;
use crate::data::shapes::Direction;
use crate::data::tree::TableId;
use crate::data::value::{Value, mix};

/// Past the end of every dictionary and of every frame: the code of NULL, and the row that an outer join pads with.
pub const NONE: u32 = u32::MAX;

#[derive(Clone)]
pub enum Dictionary {
    Stored {
        table: TableId,
        number: i32,
        column: Rc<SampleColumn>,
    },
    /// A value may be there more than once.
    Made(Rc<[Value]>),
}

#[derive(Clone)]
pub struct Cells {
    pub dictionary: Dictionary,
    pub codes: Vec<u32>,
}

/// A correlated part of a query is run for all its outer rows at once. Each row's seed says which it belongs to.
#[derive(Clone, Default)]
pub struct Frame {
    pub columns: Vec<(ColumnId, Cells)>,
    pub seeds: Vec<u32>,
    /// How many rows each stands for.
    pub weights: Vec<f32>,
    /// Some table under it is not stored whole.
    pub is_partial: bool,
}

/// Rows sorted into classes, which are numbered as they first appear.
pub struct Classes {
    pub of_row: Vec<u32>,
    pub first_rows: Vec<u32>,
}

impl Cells {
    pub fn of(cells: impl IntoIterator<Item = Option<Value>>) -> Self {
        let mut values = Vec::new();
        let mut code = |value| {
            values.push(value);
            values.len() as u32 - 1
        };
        let codes = cells.into_iter().map(|cell| cell.map_or(NONE, &mut code)).collect();
        Self { dictionary: Dictionary::Made(values.into()), codes }
    }

    pub fn integers(numbers: impl IntoIterator<Item = Option<i64>>) -> Self {
        Self::of(numbers.into_iter().map(|number| number.map(Value::integer)))
    }

    pub fn get(&self, row: u32) -> Option<&Value> {
        let code = *self.codes.get(row as usize).filter(|&&code| code != NONE)?;
        match &self.dictionary {
            Dictionary::Stored { column, .. } => column.value(code),
            Dictionary::Made(values) => values.get(code as usize),
        }
    }

    pub fn id(&self, row: u32) -> Option<i64> {
        let code = *self.codes.get(row as usize).filter(|&&code| code != NONE)?;
        match &self.dictionary {
            Dictionary::Stored { column, .. } => column.id(code),
            Dictionary::Made(values) => values.get(code as usize).map(|value| value.id),
        }
    }

    pub fn is_null(&self, row: u32) -> bool {
        let code = self.codes.get(row as usize).copied().unwrap_or(NONE);
        match &self.dictionary {
            Dictionary::Stored { column, .. } => code >= column.null_code(),
            Dictionary::Made(values) => code as usize >= values.len(),
        }
    }

    pub fn is_true(&self, row: u32) -> bool {
        self.id(row).is_some_and(|id| id != 0)
    }

    pub fn gather(&self, rows: &[u32]) -> Self {
        let codes = rows.iter().map(|&row| self.codes.get(row as usize).copied().unwrap_or(NONE)).collect();
        Self { dictionary: self.dictionary.clone(), codes }
    }

    pub fn concat(parts: &[&Self]) -> Self {
        let stored = |part: &Self| match &part.dictionary {
            Dictionary::Stored { column, .. } => Some(Rc::as_ptr(column)),
            Dictionary::Made(_) => None,
        };
        match parts.first() {
            Some(first) if stored(first).is_some() && parts.iter().all(|part| stored(part) == stored(first)) => Self {
                dictionary: first.dictionary.clone(),
                codes: parts.iter().flat_map(|part| &part.codes).copied().collect(),
            },
            _ => Self::of(parts.iter().flat_map(|part| (0..part.codes.len() as u32).map(|row| part.get(row).cloned()))),
        }
    }

    pub fn compare(&self, a: u32, b: u32, Direction { is_descending, nulls_first }: Direction) -> Ordering {
        match (self.get(a), self.get(b)) {
            (Some(a), Some(b)) if is_descending => b.compare(a),
            (Some(a), Some(b)) => a.compare(b),
            (a, b) if nulls_first => a.is_some().cmp(&b.is_some()),
            (a, b) => b.is_some().cmp(&a.is_some()),
        }
    }
}

/// A hash of a row's seed and keys, in which NULL equals NULL.
pub fn key_of(seed: u32, keys: &[&Cells], row: u32) -> u64 {
    keys.iter().fold(mix(0, seed.into()), |hash, key| chained(hash, key.id(row)))
}

/// The same for all the rows, a column at a time.
pub fn keys_of(seeds: &[u32], keys: &[&Cells]) -> Vec<u64> {
    let mut hashes: Vec<u64> = seeds.iter().map(|&seed| mix(0, seed.into())).collect();
    for key in keys {
        // Reading a whole dictionary is several times quicker for each value than asking for one.
        let ids = match &key.dictionary {
            Dictionary::Stored { column, .. } if 2 * hashes.len() >= column.null_code() as usize => column.kept_ids(),
            _ => None,
        };
        match ids {
            Some(ids) => (hashes.iter_mut().zip(&key.codes))
                .for_each(|(hash, &code)| *hash = chained(*hash, ids.get(code as usize).copied())),
            None => hashes.iter_mut().zip(0..).for_each(|(hash, row)| *hash = chained(*hash, key.id(row))),
        }
    }
    hashes
}

#[inline]
fn chained(hash: u64, id: Option<i64>) -> u64 {
    id.map_or(mix(!hash, hash), |id| mix(hash, id as u64))
}

impl Classes {
    pub fn of(keys: impl Iterator<Item = u64>) -> Self {
        let (mut numbers, mut first_rows) =
            (FxHashMap::with_capacity_and_hasher(keys.size_hint().0, FxBuildHasher), Vec::new());
        let number = |(key, row)| {
            *numbers.entry(key).or_insert_with(|| {
                first_rows.push(row);
                first_rows.len() as u32 - 1
            })
        };
        let of_row = keys.zip(0..).map(number).collect();
        Self { of_row, first_rows }
    }

    pub fn members(&self) -> Vec<Vec<u32>> {
        let mut members = vec![Vec::new(); self.first_rows.len()];
        self.of_row.iter().zip(0..).for_each(|(&class, row)| members[class as usize].push(row));
        members
    }
}

impl Frame {
    /// Rows without columns, all for one outer row.
    pub fn blank(rows: usize) -> Self {
        Self { seeds: vec![0; rows], weights: vec![1.0; rows], ..Self::default() }
    }

    pub fn size(&self) -> usize {
        self.seeds.len()
    }

    pub fn rows(&self) -> std::ops::Range<u32> {
        0..self.size() as u32
    }

    pub fn total(&self) -> f64 {
        self.weights.iter().copied().map(f64::from).sum()
    }

    pub fn column(&self, id: ColumnId) -> Option<&Cells> {
        self.columns.iter().find(|(own, _)| *own == id).map(|(_, cells)| cells)
    }

    pub fn all_of(&self, ids: &[ColumnId]) -> Option<Vec<&Cells>> {
        ids.iter().map(|&id| self.column(id)).collect()
    }

    /// Its rows by their seeds and these keys.
    pub fn classes(&self, keys: &[&Cells]) -> Classes {
        Classes::of(keys_of(&self.seeds, keys).into_iter())
    }

    /// These of its rows, without their columns.
    pub fn bare(&self, rows: &[u32]) -> Self {
        Self {
            columns: Vec::new(),
            seeds: rows.iter().map(|&row| self.seeds.get(row as usize).copied().unwrap_or(0)).collect(),
            weights: rows.iter().map(|&row| self.weights.get(row as usize).copied().unwrap_or(1.0)).collect(),
            is_partial: self.is_partial,
        }
    }

    pub fn gather(&self, rows: &[u32]) -> Self {
        Self { columns: self.columns.iter().map(|(id, cells)| (*id, cells.gather(rows))).collect(), ..self.bare(rows) }
    }

    /// Row for row, with the other's columns that it lacks.
    pub fn beside(mut self, other: &Self, rows: &[u32]) -> Self {
        for (id, cells) in &other.columns {
            if self.column(*id).is_none() {
                self.columns.push((*id, cells.gather(rows)));
            }
        }
        for (weight, &row) in self.weights.iter_mut().zip(rows) {
            *weight *= other.weights.get(row as usize).unwrap_or(&1.0);
        }
        Self { is_partial: self.is_partial || other.is_partial, ..self }
    }

    /// The parts have the same columns in the same order.
    pub fn concat(parts: &[Self]) -> Self {
        let column = |(place, (id, _)): (usize, &(ColumnId, Cells))| {
            (*id, Cells::concat(&parts.iter().map(|part| &part.columns[place].1).collect::<Vec<_>>()))
        };
        Self {
            columns: parts.iter().take(1).flat_map(|first| first.columns.iter().enumerate().map(column)).collect(),
            seeds: parts.iter().flat_map(|part| &part.seeds).copied().collect(),
            weights: parts.iter().flat_map(|part| &part.weights).copied().collect(),
            is_partial: parts.iter().any(|part| part.is_partial),
        }
    }
}
