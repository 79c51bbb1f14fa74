//! A number for each stored row. Most are zero once a filter has run, so only the others are kept.

use std::borrow::Cow;
use std::rc::Rc;

#[derive(Clone)]
pub struct Outcomes {
    /// They ascend.
    pub rows: Rc<Vec<u32>>,
    pub values: Rc<Vec<f32>>,
}

impl Outcomes {
    pub fn all(rows: usize) -> Self {
        Self { rows: Rc::new((0..rows as u32).collect()), values: Rc::new(vec![1.0; rows]) }
    }

    /// The rows at which the mask is 1.
    pub fn of_mask(mask: &[u8]) -> Self {
        /// For each pattern of eight rows, the places of those that pass.
        const PLACES: [[u8; 8]; 256] = {
            let (mut places, mut pattern) = ([[0; 8]; 256], 0);
            while pattern < places.len() {
                let (mut bits, mut next) = (pattern, 0);
                while bits != 0 {
                    places[pattern][next] = bits.trailing_zeros() as u8;
                    (bits, next) = (bits & (bits - 1), next + 1);
                }
                pattern += 1;
            }
            places
        };
        /// Multiplying by these gathers the low bits of a word's bytes in its top byte, or adds them up there.
        const GATHER: u64 = 0x0102_0408_1020_4080;
        const ADD: u64 = 0x0101_0101_0101_0101;
        let (words, rest) = mask.as_chunks::<8>();
        let count = |word: u64| (word.wrapping_mul(ADD) >> 56) as usize;
        let alive: usize = words.iter().map(|&word| count(u64::from_le_bytes(word))).sum();
        let (mut rows, mut next) = (vec![0; alive + 8], 0);
        for (place, &word) in words.iter().enumerate() {
            let word = u64::from_le_bytes(word);
            let (places, rows) = (&PLACES[(word.wrapping_mul(GATHER) >> 56) as usize], &mut rows[next..next + 8]);
            for lane in 0..8 {
                rows[lane] = 8 * place as u32 + u32::from(places[lane]);
            }
            next += count(word);
        }
        rows.truncate(alive);
        rows.extend((8 * words.len() as u32..).zip(rest).filter(|(_, kept)| **kept == 1).map(|(row, _)| row));
        Self { values: Rc::new(vec![1.0; rows.len()]), rows: Rc::new(rows) }
    }

    #[inline]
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
        factors.iter_mut().zip(self.values.iter()).for_each(|(factor, value)| *factor *= value);
        self.replaced(factors)
    }

    /// The same rows with these values, less those that are now zero.
    pub fn replaced(&self, values: Vec<f32>) -> Self {
        let mut alive = 0;
        for &value in &values {
            alive += u32::from(value > 0.0);
        }
        let alive = alive as usize;
        if alive == values.len() {
            return Self { rows: self.rows.clone(), values: Rc::new(values) };
        }
        // Each row is written and only a live one is kept, as a branch would be mispredicted half the time.
        let (mut rows, mut kept, mut next) = (vec![0; alive + 1], vec![0.0; alive + 1], 0);
        for (&row, &value) in self.rows.iter().zip(&values) {
            (rows[next], kept[next]) = (row, value);
            next += usize::from(value > 0.0);
        }
        rows.pop();
        kept.pop();
        Self { rows: Rc::new(rows), values: Rc::new(kept) }
    }

    /// The entries of a list with one for each stored row that belong to these rows.
    pub fn picked<'a>(&self, all: &'a [f32]) -> Cow<'a, [f32]> {
        if self.len() == all.len() {
            return all.into();
        }
        let mut picked = vec![0.0; self.len()];
        for (entry, &row) in picked.iter_mut().zip(self.rows.iter()) {
            *entry = all[row as usize];
        }
        picked.into()
    }

    /// The same for a list that is left empty when every entry is 1.
    pub fn picked_or_ones<'a>(&self, all: &'a [f32]) -> Cow<'a, [f32]> {
        if all.is_empty() { vec![1.0; self.len()].into() } else { self.picked(all) }
    }
}

/// The sums of `N` terms over two lists. Separate running sums let the compiler use vector instructions.
#[inline]
pub fn sums<const N: usize>(left: &[f32], right: &[f32], terms: impl Fn(f64, f64) -> [f64; N]) -> [f64; N] {
    const LANES: usize = 4;
    let ((left, left_rest), (right, right_rest)) =
        (left.as_chunks::<LANES>(), right[..left.len()].as_chunks::<LANES>());
    let mut totals = [[0.0; LANES]; N];
    for (left, right) in left.iter().zip(right) {
        let term = |lane: usize| terms(left[lane].into(), right[lane].into());
        let terms = [term(0), term(1), term(2), term(3)];
        for place in 0..N {
            for lane in 0..LANES {
                totals[place][lane] += terms[lane][place];
            }
        }
    }
    for (&left, &right) in left_rest.iter().zip(right_rest) {
        totals.iter_mut().zip(terms(left.into(), right.into())).for_each(|(total, term)| total[0] += term);
    }
    totals.map(|lanes| lanes.iter().sum())
}
