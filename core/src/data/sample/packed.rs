//! Whole numbers, each in as few bytes as the largest needs.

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

fn widened(number: impl Into<u32>) -> u32 {
    number.into()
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
        at_width!(self, numbers => numbers.iter().map(|&number| widened(number)).collect())
    }

    /// The numbers at these places, with `absent` for a place past the end.
    pub fn gather(&self, places: &[u32], absent: u32) -> Vec<u32> {
        at_width!(self, numbers => {
            places.iter().map(|&place| numbers.get(place as usize).map_or(absent, |&number| widened(number))).collect()
        })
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
    fn keeps_numbers_at_the_edge_of_each_width() {
        for (most, width) in [(255, 1), (256, 2), (65_535, 2), (65_536, 4), (u32::MAX, 4)] {
            let bytes = Packed::new(&[0, most, 7]).to_bytes();
            assert_eq!(bytes.len(), 3 * width);
            assert_eq!(Packed::from_bytes(&bytes, 3).unwrap().gather(&[1, 3, 2], 9), [most, 9, 7]);
            assert!(Packed::from_bytes(&bytes[1..], 3).is_none());
        }
    }
}
