//! Reads a table's rows with each value's id, and keeps copies of values. Builds and peeks share it.

use std::hash::Hasher;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHasher};

use crate::pg::datum::{Borrowed, Kind};
use crate::pg::heap::{self, Position, Purpose, Read, Tuple};
use crate::pg::relation::{self, Attribute, Relation};
use crate::pg::{Oid, check_interrupts, execute, scope, text};
use cardest_core::data::value::{Raw, Value, mix};

/// Like ANALYZE, this does not look into wider values.
pub const MAX_WIDTH: usize = 1024;

/// A table's stored columns. A column's place is its index here.
pub struct Columns {
    table: Oid,
    pub attributes: Vec<Attribute>,
    pub kinds: Vec<Rc<Kind>>,
}

/// A value that is not NULL.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub datum: Borrowed<'a>,
    pub width: usize,
    /// Nothing if it is too wide.
    pub id: Option<u64>,
}

/// A cell for each place. Those that were not asked for are NULL.
pub type Cells<'a> = [Option<Cell<'a>>];

/// A row in its block.
pub struct HeapRow<'a> {
    pub tuple: &'a Tuple<'a>,
    columns: &'a Columns,
    /// Each place's column in this part.
    numbers: &'a [Option<i16>],
}

impl<'a> HeapRow<'a> {
    /// Those that were not asked for too.
    pub fn all_cells(&self) -> Vec<Option<Cell<'a>>> {
        let cell =
            |(place, number): (usize, &Option<i16>)| Some(self.columns.cell(place, self.tuple.cell((*number)?)?));
        self.numbers.iter().enumerate().map(cell).collect()
    }

    /// Far quicker than `row_hash`, but equal rows may lie differently, after ALTER TABLE or with values out of line.
    pub fn hash(&self) -> u64 {
        let mut hasher = FxHasher::default();
        hasher.write(self.tuple.bytes);
        mix(0, hasher.finish())
    }
}

/// The blocks to read of one of a table's parts.
pub struct Stretch<'a, Blocks> {
    pub part: &'a Relation,
    pub from: Position,
    pub blocks: Blocks,
}

/// The hash of the values at these places; nothing if one is NULL, which joins nothing.
#[inline]
pub fn key_hash(cells: &Cells, places: &[usize]) -> Option<u64> {
    places.iter().try_fold(0, |hash, &place| Some(mix(hash, cells[place]?.id?)))
}

#[inline]
pub fn row_hash(cells: &Cells) -> u64 {
    cells.iter().fold(0, |hash, cell| cell.map_or(!hash, |cell| mix(hash, cell.id.unwrap_or(cell.width as u64))))
}

/// Keeps a list's memory for the cells of another row.
fn emptied<'b>(mut cells: Vec<Option<Cell>>) -> Vec<Option<Cell<'b>>> {
    cells.clear();
    cells.into_iter().map(|_| None).collect()
}

impl Columns {
    pub fn of(relation: &Relation) -> Self {
        let mut attributes = relation.attributes();
        attributes.retain(|attribute| heap::is_stored(relation, attribute.number));
        let kinds = attributes.iter().map(|attribute| Kind::new(attribute.type_id, attribute.collation)).collect();
        Self { table: relation.id(), attributes, kinds }
    }

    pub fn place(&self, number: i16) -> Option<usize> {
        self.attributes.binary_search_by_key(&number, |attribute| attribute.number).ok()
    }

    pub fn all(&self) -> Vec<usize> {
        (0..self.attributes.len()).collect()
    }

    #[inline(always)]
    fn cell<'a>(&self, place: usize, datum: Borrowed<'a>) -> Cell<'a> {
        let (kind, width) = (&self.kinds[place], self.kinds[place].width(datum));
        Cell { datum, width, id: if width <= MAX_WIDTH { Some(kind.id(datum) as u64) } else { None } }
    }

    pub fn read_blocks(
        &self,
        places: &[usize],
        stretch: Stretch<impl Iterator<Item = u32> + Clone>,
        purpose: &mut Purpose,
        mut each_row: impl FnMut(&Cells, &HeapRow),
    ) {
        let Stretch { part, from, blocks } = stretch;
        let in_part = |attribute: &Attribute| relation::same_column(self.table, attribute.number, part.id());
        let numbers: Vec<Option<i16>> = self.attributes.iter().map(in_part).collect();
        let wanted: Vec<(usize, i16)> = places.iter().filter_map(|&place| Some((place, numbers[place]?))).collect();
        let width = wanted.iter().map(|&(_, number)| number).max().unwrap_or(0);
        let mut spare = Vec::new();
        Read { relation: part, from, width, purpose }.run(blocks, |tuple| {
            let mut cells = emptied(std::mem::take(&mut spare));
            cells.resize(self.kinds.len(), None);
            for &(place, number) in &wanted {
                if let Some(datum) = tuple.cell(number) {
                    cells[place] = Some(self.cell(place, datum));
                }
            }
            each_row(&cells, &HeapRow { tuple, columns: self, numbers: &numbers });
            spare = emptied(cells);
        });
    }

    /// For a part that has no blocks to read. As in ANALYZE, the query is its owner's.
    pub fn read_by_query(&self, places: &[usize], part: &Relation, mut each_row: impl FnMut(&Cells)) {
        let names: Vec<String> =
            places.iter().map(|&place| text::quote_identifier(&self.attributes[place].name)).collect();
        let sql = format!("SELECT {} FROM ONLY {}", names.join(", "), part.qualified_name());
        let mut on_row = |row: &execute::Row| {
            let mut cells = vec![None; self.kinds.len()];
            for (column, &place) in places.iter().enumerate() {
                cells[place] = row.cell(column).map(|datum| self.cell(place, datum));
            }
            each_row(&cells);
        };
        let settings = [(c"jit", c"off"), (c"row_security", c"off")];
        part.as_owner(|| scope::with_settings(&settings, || execute::select(&sql, false, &mut on_row)));
    }
}

/// A cell that outlives its row.
pub enum Kept {
    Null,
    Wide,
    Value { id: i64, raw: Raw },
}

impl Kept {
    pub fn of(cell: &Option<Cell>, kind: &Kind, is_narrow: impl FnOnce(&Cell) -> bool) -> Self {
        match cell {
            None => Self::Null,
            Some(cell @ Cell { id: Some(id), .. }) if is_narrow(cell) => {
                Self::Value { id: *id as i64, raw: kind.copy(cell.datum) }
            }
            Some(_) => Self::Wide,
        }
    }

    /// An order in which equal values are neighbours.
    pub fn rank(&self) -> (u8, i64) {
        match self {
            Self::Value { id, .. } => (0, *id),
            Self::Null => (1, 0),
            Self::Wide => (2, 0),
        }
    }

    pub fn hash(&self) -> u64 {
        let (class, id) = self.rank();
        mix(class.into(), id as u64)
    }
}

/// The different values of some cells, sorted, and a code for each cell. Past the values come NULL and too wide.
pub fn encode<'a>(kind: &Rc<Kind>, cells: impl Iterator<Item = &'a Kept> + Clone) -> (Vec<Value>, Vec<u32>) {
    check_interrupts();
    // Equal values may differ, as 1.0 and 1.00 do, and an expression can tell them apart.
    let form = |raw: &'a Raw| -> &'a [u64] {
        match raw {
            Raw::Word(word) => std::slice::from_ref(word),
            Raw::Block(words) => words,
        }
    };
    let mut codes: FxHashMap<&[u64], u32> = FxHashMap::default();
    let mut values: Vec<(&[u64], Value)> = Vec::new();
    scope::in_scratch_memory(|| {
        for cell in cells.clone() {
            if let Kept::Value { raw, .. } = cell
                && codes.insert(form(raw), 0).is_none()
            {
                values.push((form(raw), kind.value_of_copy(raw)));
            }
        }
        values.sort_by(|(form, value), (other_form, other)| value.compare(other).then(form.cmp(other_form)));
    });
    codes.extend(values.iter().map(|&(form, _)| form).zip(0..));
    let code = |cell: &'a Kept| match cell {
        Kept::Value { raw, .. } => codes[form(raw)],
        Kept::Null => values.len() as u32,
        Kept::Wide => values.len() as u32 + 1,
    };
    let codes = cells.map(code).collect();
    (values.into_iter().map(|(_, value)| value).collect(), codes)
}
