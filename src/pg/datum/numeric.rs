//! Reads a `numeric` as `numeric.c` lays it out, a form that pg_upgrade binds PostgreSQL to keep.

use cardest_core::data::value::mix;

const BASE: u16 = 10_000;
const FORM_MASK: u16 = 0xC000;
const NEGATIVE: u16 = 0x4000;
const SHORT: u16 = 0x8000;
const SHORT_NEGATIVE: u16 = 0x2000;
const NAN: u16 = 0xC000;
const INFINITY: u16 = 0xD000;
const MINUS_INFINITY: u16 = 0xF000;
/// The powers of the base that a float holds exactly.
const POWERS: [f64; 6] = [1.0, 1e4, 1e8, 1e12, 1e16, 1e20];

pub enum Numeric<'a> {
    Special(u16),
    /// `weight` is the power of the base that the first digit stands for.
    Finite {
        is_negative: bool,
        weight: i16,
        digits: &'a [[u8; 2]],
    },
}

impl<'a> Numeric<'a> {
    /// `payload` is without the varlena header.
    #[inline]
    pub fn read(payload: &'a [u8]) -> Option<Self> {
        let (words, []) = payload.as_chunks() else { return None };
        let (header, rest) = words.split_first()?;
        let header = u16::from_ne_bytes(*header);
        Some(match header & FORM_MASK {
            FORM_MASK => return rest.is_empty().then_some(Self::Special(header)),
            // The weight is the low seven bits, with their sign.
            SHORT => Self::Finite {
                is_negative: header & SHORT_NEGATIVE != 0,
                weight: (header << 9) as i16 >> 9,
                digits: rest,
            },
            sign => {
                let (weight, digits) = rest.split_first()?;
                Self::Finite { is_negative: sign == NEGATIVE, weight: i16::from_ne_bytes(*weight), digits }
            }
        })
    }

    /// Whether PostgreSQL could have made it.
    pub fn is_sound(&self) -> bool {
        match *self {
            Self::Special(header) => [NAN, INFINITY, MINUS_INFINITY].contains(&header),
            Self::Finite { is_negative, weight, digits: [] } => !is_negative && weight == 0,
            Self::Finite { digits, .. } => {
                digits.iter().all(|&digit| u16::from_ne_bytes(digit) < BASE)
                    && ![digits[0], digits[digits.len() - 1]].contains(&[0; 2])
            }
        }
    }

    /// It leaves out the display scale, in which equal numbers may differ.
    #[inline]
    pub fn id(&self) -> u64 {
        match *self {
            Self::Special(header) => mix(1, header.into()),
            Self::Finite { digits: [], .. } => 0,
            Self::Finite { is_negative, weight, digits } => {
                let start = mix(2 + u64::from(is_negative), weight as u64);
                digits.as_flattened().chunks(8).fold(start, |hash, chunk| mix(hash, super::word_of(chunk)))
            }
        }
    }

    /// The nearest float, where one operation on exact operands gives it. NaN sorts last.
    #[inline]
    pub fn position(&self) -> Option<f64> {
        match *self {
            Self::Special(MINUS_INFINITY) => Some(f64::NEG_INFINITY),
            Self::Special(_) => Some(f64::INFINITY),
            Self::Finite { digits, .. } if digits.len() > 4 => None,
            Self::Finite { is_negative, weight, digits } => {
                let whole =
                    digits.iter().fold(0, |sum, &digit| sum * u64::from(BASE) + u64::from(u16::from_ne_bytes(digit)));
                let exponent = i32::from(weight) + 1 - digits.len() as i32;
                let power =
                    POWERS.get(exponent.unsigned_abs() as usize).filter(|_| whole < 1 << f64::MANTISSA_DIGITS)?;
                let size = if exponent < 0 { whole as f64 / power } else { whole as f64 * power };
                Some(if is_negative { -size } else { size })
            }
        }
    }
}
