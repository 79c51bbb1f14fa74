//! Whole numbers, each in as few bytes as the largest needs.

use std::ops::Range;
use std::rc::Rc;

#[derive(Clone)]
pub enum Packed {
    Bytes(Rc<[u8]>),
    Shorts(Rc<[u16]>),
    Words(Rc<[u32]>),
}

/// Runs `$body` on the slice, whatever its width, so that the loop inside is compiled once for each.
macro_rules! at_width {
    ($packed:expr, $numbers:ident => $body:expr) => {
        match $packed {
            Packed::Bytes($numbers) => $body,
            Packed::Shorts($numbers) => $body,
            Packed::Words($numbers) => $body,
        }
    };
}

#[inline]
fn widened(number: impl Into<u32>) -> u32 {
    number.into()
}

/// Clears the mask wherever the number is from `first` to `last`.
#[inline]
fn clear<T: Copy + Ord + TryFrom<u32>>(numbers: &[T], first: u32, last: u32, mask: &mut [u8]) {
    let Ok(first) = T::try_from(first) else { return };
    let (length, last) = (mask.len().min(numbers.len()), T::try_from(last).ok());
    let (mask, numbers) = (&mut mask[..length], &numbers[..length]);
    match last {
        Some(last) => {
            (0..length).for_each(|place| mask[place] &= u8::from((numbers[place] < first) | (numbers[place] > last)))
        }
        None => (0..length).for_each(|place| mask[place] &= u8::from(numbers[place] < first)),
    }
}

impl Packed {
    pub fn new(numbers: &[u32]) -> Self {
        match numbers.iter().fold(0, |bits, number| bits | number) {
            ..=0xFF => Self::Bytes(numbers.iter().map(|&number| number as u8).collect()),
            0x100..=0xFFFF => Self::Shorts(numbers.iter().map(|&number| number as u16).collect()),
            _ => Self::Words(numbers.into()),
        }
    }

    /// Little-endian. Nothing unless the bytes are `count` numbers of one width.
    pub fn from_bytes(bytes: &[u8], count: usize) -> Option<Self> {
        if bytes.len() == count {
            Some(Self::Bytes(bytes.into()))
        } else if bytes.len() == 2 * count {
            Some(Self::Shorts(bytes.as_chunks().0.iter().map(|&chunk| u16::from_le_bytes(chunk)).collect()))
        } else if bytes.len() == 4 * count {
            Some(Self::Words(bytes.as_chunks().0.iter().map(|&chunk| u32::from_le_bytes(chunk)).collect()))
        } else {
            None
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        at_width!(self, numbers => numbers.iter().flat_map(|number| number.to_le_bytes()).collect())
    }

    #[inline]
    pub fn len(&self) -> usize {
        at_width!(self, numbers => numbers.len())
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn bytes(&self) -> usize {
        at_width!(self, numbers => size_of_val(&**numbers))
    }

    #[inline]
    pub fn get(&self, place: usize) -> u32 {
        at_width!(self, numbers => widened(numbers[place]))
    }

    pub fn max(&self) -> u32 {
        at_width!(self, numbers => widened(numbers.iter().fold(0, |most, &number| number.max(most))))
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> + Clone {
        (0..self.len()).map(|place| self.get(place))
    }

    pub fn to_vec(&self) -> Vec<u32> {
        let mut all = vec![0; self.len()];
        at_width!(self, numbers => for (wide, &number) in all.iter_mut().zip(numbers.iter()) {
            *wide = widened(number);
        });
        all
    }

    /// The numbers at these places, with `absent` for a place past the end.
    pub fn gather(&self, places: &[u32], absent: u32) -> Vec<u32> {
        let mut found = places.to_vec();
        at_width!(self, numbers => for place in &mut found {
            *place = if (*place as usize) < numbers.len() { widened(numbers[*place as usize]) } else { absent };
        });
        found
    }

    /// The table's entries for the numbers at these places.
    pub fn look_up(&self, places: &[u32], table: &[f32]) -> Vec<f32> {
        let mut entries = vec![0.0; places.len()];
        at_width!(self, numbers => for (entry, &place) in entries.iter_mut().zip(places) {
            *entry = table[widened(numbers[place as usize]) as usize];
        });
        entries
    }

    /// Clears the mask wherever the number is in none of the ranges, which ascend. Numbers are compared at their
    /// own width, sixteen or eight to an instruction.
    pub fn keep_within(&self, ranges: &[Range<u32>], mask: &mut [u8]) {
        /// Past this many, a table with an entry for each number is quicker.
        const FEW_RANGES: usize = 6;
        if ranges.len() > FEW_RANGES {
            let mut is_within = vec![0; ranges[ranges.len() - 1].end as usize + 1];
            ranges.iter().for_each(|range| is_within[range.start as usize..range.end as usize].fill(1));
            let last = is_within.len() - 1;
            return at_width!(self, numbers => for (kept, &number) in mask.iter_mut().zip(numbers.iter()) {
                *kept &= is_within[(widened(number) as usize).min(last)];
            });
        }
        let ends = std::iter::once(0).chain(ranges.iter().map(|range| range.end));
        let starts = ranges.iter().map(|range| range.start).chain([u32::MAX]);
        for (start, end) in ends.zip(starts).filter(|(start, end)| start < end) {
            at_width!(self, numbers => clear(numbers, start, end - 1, mask));
        }
    }

    /// The same for places that ascend, so that as many as there are numbers must be all of them.
    pub fn select(&self, places: &[u32]) -> Vec<u32> {
        if places.len() == self.len() { self.to_vec() } else { self.gather(places, 0) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_the_numbers_within_any_ranges() {
        let mut random = fastrand::Rng::with_seed(1);
        for most in [200, 60_000, 100_000].repeat(50) {
            let numbers: Vec<u32> = (0..300).map(|_| random.u32(..most)).collect();
            let mut edges: Vec<u32> = (0..2 * random.usize(..10)).map(|_| random.u32(..2 * most)).collect();
            edges.sort_unstable();
            let (ranges, mut mask): (Vec<_>, _) =
                (edges.chunks(2).map(|pair| pair[0]..pair[1]).collect(), vec![1; 300]);
            Packed::new(&numbers).keep_within(&ranges, &mut mask);
            assert!(
                numbers
                    .iter()
                    .zip(mask)
                    .all(|(number, kept)| ranges.iter().any(|range| range.contains(number)) == (kept == 1))
            );
        }
    }

    #[test]
    fn keeps_numbers_at_the_edge_of_each_width() {
        for (most, width) in [(255, 1), (256, 2), (65_535, 2), (65_536, 4), (u32::MAX, 4)] {
            let bytes = Packed::new(&[0, most, 7]).to_bytes();
            assert_eq!(bytes.len(), 3 * width);
            assert_eq!(Packed::from_bytes(&bytes, 3).unwrap().gather(&[1, 3, 2], 9), [most, 9, 7]);
            assert!(Packed::from_bytes(&bytes[1..], 3).is_none());
        }
    }
}
