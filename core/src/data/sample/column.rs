//! One column of a sample: a code for each row, and a sorted dictionary that is read only as far as it is needed.

use std::cell::OnceCell;
use std::rc::Rc;

use super::{Packed, Sample, sightings};
use crate::data::column::Column;
use crate::data::summary::{self, Point};
use crate::data::value::Value;
use crate::formula::series::Series;
use crate::interrupt;

/// A value seen this often among the stored rows is listed as common.
const COMMON_SIGHTINGS: u32 = 4;

/// Room for values is made this many at a time.
const PAGE_VALUES: usize = 16;

type Page = OnceCell<Box<[OnceCell<Option<Value>>; PAGE_VALUES]>>;

/// A column's values by code. Equal values are neighbours, in order where the type has one.
pub trait Dictionary {
    /// Nothing if it cannot be read.
    fn value(&self, code: u32) -> Option<Value>;

    /// The value's id, if that can be had without making the value.
    fn quick_id(&self, _code: u32) -> Option<i64> {
        None
    }

    /// The ids of the first `size` values.
    fn ids(&self, size: u32) -> Option<Vec<i64>> {
        (0..size).map(|code| Some(self.value(code)?.id)).collect()
    }
}

impl Dictionary for Rc<[Value]> {
    fn value(&self, code: u32) -> Option<Value> {
        self.get(code as usize).cloned()
    }
}

pub struct SampleColumn {
    /// Past the dictionary come NULL, then a value that was too wide to store.
    pub codes: Packed,
    /// The same, but that values which are equal and written differently, as 1.0 and 1.00, have one code.
    pub keys: Packed,
    pub has_wide: bool,
    /// Over the whole table.
    pub distinct: Option<f64>,
    pub series: Option<Rc<Series>>,
    size: u32,
    dictionary: Rc<dyn Dictionary>,
    /// The values that have been lent out: all of them, or some pages.
    values: OnceCell<Rc<[Value]>>,
    pages: OnceCell<Box<[Page]>>,
    ids: OnceCell<Option<Vec<i64>>>,
    profile: Rc<OnceCell<Option<Column>>>,
}

/// The codes of sorted values that equal the one before.
pub fn repeats(values: &[Value]) -> Vec<u32> {
    (1..).zip(values.windows(2)).filter(|(_, pair)| pair[0].id == pair[1].id).map(|(code, _)| code).collect()
}

impl SampleColumn {
    /// `codes` index `values`, in any order; the two codes past its end are NULL and too wide.
    pub fn new(values: Vec<Value>, mut codes: Vec<u32>, distinct: Option<f64>, series: Option<Rc<Series>>) -> Self {
        let mut sorted: Vec<(usize, Value)> = values.into_iter().enumerate().collect();
        sorted.sort_by(|a, b| a.1.compare(&b.1));
        let mut renumbered: Vec<u32> = (0..sorted.len() as u32 + 2).collect();
        sorted.iter().zip(0..).for_each(|((old, _), new)| renumbered[*old] = new);
        codes.iter_mut().for_each(|code| *code = renumbered[*code as usize]);
        let values: Rc<[Value]> = sorted.into_iter().map(|(_, value)| value).collect();
        let column = Self::sorted(Packed::new(&codes), values.len() as u32, &repeats(&values), Rc::new(values.clone()));
        Self { distinct, series, values: values.into(), ..column }
    }

    /// For a dictionary of `size` values, whose `repeats` ascend. No code is past `size + 1`.
    pub fn sorted(codes: Packed, size: u32, repeats: &[u32], dictionary: Rc<dyn Dictionary>) -> Self {
        let keys = if repeats.is_empty() {
            codes.clone()
        } else {
            let mut firsts: Vec<u32> = (0..size + 2).collect();
            repeats.iter().for_each(|&code| firsts[code as usize] = firsts[code as usize - 1]);
            Packed::new(&codes.iter().map(|code| firsts[code as usize]).collect::<Vec<_>>())
        };
        let (has_wide, values, pages) = (codes.max() > size, OnceCell::new(), OnceCell::new());
        Self {
            codes,
            keys,
            has_wide,
            distinct: None,
            series: None,
            size,
            dictionary,
            values,
            pages,
            ids: OnceCell::new(),
            profile: Rc::default(),
        }
    }

    /// The same column, which keeps the values that it lends out to itself. Those take many times the memory
    /// of the dictionary, and go when it does.
    pub fn borrowed(&self) -> Self {
        Self {
            codes: self.codes.clone(),
            keys: self.keys.clone(),
            series: self.series.clone(),
            dictionary: self.dictionary.clone(),
            values: self.values.clone(),
            pages: OnceCell::new(),
            ids: OnceCell::new(),
            profile: self.profile.clone(),
            ..*self
        }
    }

    pub fn with_counts(self, distinct: f64, series: Option<Series>) -> Self {
        Self { distinct: Some(distinct), series: series.map(Rc::new), ..self }
    }

    pub fn null_code(&self) -> u32 {
        self.size
    }

    pub fn wide_code(&self) -> u32 {
        self.size + 1
    }

    pub fn code(&self, row: usize) -> u32 {
        self.codes.get(row)
    }

    /// The whole dictionary, which is then kept; empty if it cannot be read.
    pub fn values(&self) -> &[Value] {
        let read = |code| {
            interrupt::check();
            self.dictionary.value(code)
        };
        self.values.get_or_init(|| (0..self.size).map(read).collect::<Option<_>>().unwrap_or_default())
    }

    pub fn value(&self, code: u32) -> Option<&Value> {
        if let Some(values) = self.values.get() {
            return values.get(code as usize);
        }
        let (size, place) = (self.size as usize, (code < self.size).then_some(code as usize)?);
        let pages = self.pages.get_or_init(|| (0..size.div_ceil(PAGE_VALUES)).map(|_| Page::new()).collect());
        let page = pages[place / PAGE_VALUES].get_or_init(Box::default);
        page[place % PAGE_VALUES].get_or_init(|| self.dictionary.value(code)).as_ref()
    }

    pub fn id(&self, code: u32) -> Option<i64> {
        (code < self.size).then(|| self.dictionary.quick_id(code).or_else(|| Some(self.value(code)?.id)))?
    }

    pub fn cell(&self, row: usize) -> Option<&Value> {
        self.value(self.code(row))
    }

    /// One value, without reading or keeping the others.
    pub fn fetch(&self, code: u32) -> Option<Value> {
        match self.values.get() {
            Some(values) => values.get(code as usize).cloned(),
            None => (code < self.size).then(|| self.dictionary.value(code))?,
        }
    }

    pub fn is_readable(&self) -> bool {
        self.size == 0 || self.fetch(0).is_some()
    }

    pub fn ids(&self) -> Option<Vec<i64>> {
        self.dictionary.ids(self.size)
    }

    /// The same for one who will ask again.
    pub fn kept_ids(&self) -> Option<&[i64]> {
        self.ids.get_or_init(|| self.ids()).as_deref()
    }

    /// The first code from `low` on whose value is not `is_before`.
    pub fn partition_point(&self, mut low: u32, is_before: impl Fn(&Value) -> bool) -> Option<u32> {
        let mut high = self.size;
        while low < high {
            let middle = low + (high - low) / 2;
            if is_before(&self.fetch(middle)?) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        Some(low)
    }

    pub fn profile(&self, sample: &Sample) -> Option<Column> {
        let build = || {
            let cells = self.keys.iter().zip(&sample.weights).map(|(code, &weight)| (code, f64::from(weight)));
            let distinct = || self.distinct.unwrap_or_else(|| sightings::values_of(sample, self));
            (!self.has_wide && self.is_readable()).then(|| self.summarize(cells, distinct(), sample.is_complete()))
        };
        self.profile.get_or_init(build).clone()
    }

    /// The profile of weighted `keys`. `complete` says that they are all the rows there are.
    pub fn summarize(&self, cells: impl Iterator<Item = (u32, f64)>, distinct: f64, complete: bool) -> Column {
        let codes = self.size as usize + 2;
        let (mut sightings, mut rows) = (vec![0; codes], vec![0.0; codes]);
        for (code, weight) in cells.filter(|(_, weight)| *weight > 0.0) {
            sightings[code as usize] += 1;
            rows[code as usize] += weight;
        }
        let point = |code: u32| {
            let (sightings, rows) = (sightings[code as usize], rows[code as usize]);
            (sightings > 0).then_some(Point { value: code, rows, exact: complete || sightings >= COMMON_SIGHTINGS })
        };
        let points = (0..self.size).filter_map(point).collect();
        let mut column =
            summary::of_distinct(points, rows[self.size as usize], distinct, u32::cmp, |&code| self.fetch(code));
        if !complete {
            column.mark_partial(1.0);
        }
        column
    }
}
