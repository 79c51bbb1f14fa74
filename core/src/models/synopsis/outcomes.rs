//! A number for each stored row. Most are zero once a filter has run, so only the others are kept.

use std::rc::Rc;

#[derive(Clone)]
pub struct Outcomes {
    /// They ascend.
    pub rows: Rc<Vec<u32>>,
    pub values: Vec<f32>,
}

impl Outcomes {
    pub fn all(rows: usize) -> Self {
        Self { rows: Rc::new((0..rows as u32).collect()), values: vec![1.0; rows] }
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub fn bytes(&self) -> usize {
        self.len() * (size_of::<u32>() + size_of::<f32>())
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, f32)> {
        self.rows.iter().copied().zip(self.values.iter().copied())
    }

    pub fn get(&self, row: u32) -> f32 {
        self.rows.binary_search(&row).map_or(0.0, |place| self.values[place])
    }

    pub fn to_dense(&self, rows: usize) -> Vec<f32> {
        let mut dense = vec![0.0; rows];
        self.iter().for_each(|(row, value)| dense[row as usize] = value);
        dense
    }

    /// Each outcome times the factor at its place.
    pub fn times(&self, mut factors: Vec<f32>) -> Self {
        factors.iter_mut().zip(&self.values).for_each(|(factor, value)| *factor *= value);
        self.replaced(factors)
    }

    /// The same rows with these values, less those that are now zero.
    pub fn replaced(&self, values: Vec<f32>) -> Self {
        let alive = values.iter().map(|&value| u32::from(value > 0.0)).sum::<u32>() as usize;
        if alive == values.len() {
            return Self { rows: self.rows.clone(), values };
        }
        // Each row is written and only a live one is kept, as a branch would be mispredicted half the time.
        let (mut rows, mut kept, mut next) = (vec![0; alive + 1], vec![0.0; alive + 1], 0);
        for (&row, &value) in self.rows.iter().zip(&values) {
            (rows[next], kept[next]) = (row, value);
            next += usize::from(value > 0.0);
        }
        rows.pop();
        kept.pop();
        Self { rows: Rc::new(rows), values: kept }
    }

    /// The entries of a list with one for each stored row that belong to these rows.
    pub fn picked<'a>(&self, all: &'a [f32]) -> std::borrow::Cow<'a, [f32]> {
        if self.len() == all.len() { all.into() } else { self.rows.iter().map(|&row| all[row as usize]).collect() }
    }
}

/// The sums of `N` terms over two lists. Separate running sums let the compiler use vector instructions.
#[inline]
pub fn sums<const N: usize>(left: &[f32], right: &[f32], terms: impl Fn(f64, f64) -> [f64; N]) -> [f64; N] {
    const LANES: usize = 4;
    let ((left, left_rest), (right, right_rest)) =
        (left.as_chunks::<LANES>(), right[..left.len()].as_chunks::<LANES>());
    let mut totals = [[0.0; LANES]; N];
    let mut add = |lane: usize, left: f32, right: f32| {
        totals.iter_mut().zip(terms(left.into(), right.into())).for_each(|(total, term)| total[lane] += term);
    };
    for (left, right) in left.iter().zip(right) {
        (0..LANES).for_each(|lane| add(lane, left[lane], right[lane]));
    }
    left_rest.iter().zip(right_rest).for_each(|(&left, &right)| add(0, left, right));
    totals.map(|lanes| lanes.iter().sum())
}
