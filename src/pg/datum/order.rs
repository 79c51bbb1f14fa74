//! A type's own order.

use std::cmp::Ordering;

use pgrx::pg_sys;

use super::{Borrowed, Kind, datum_of};
use crate::pg::check_interrupts;
use cardest_core::data::value::{Order, Value};

/// How many bytes of a string place it between two others.
const DIGITS: usize = 6;

impl Order for Kind {
    fn compare(&self, a: &Value, b: &Value) -> Ordering {
        check_interrupts();
        // SAFETY: values are compared only within a family, whose members have one layout. A value
        // has this order only if the type has a comparison function.
        let sign = unsafe {
            pg_sys::FunctionCall2Coll(
                &raw mut (*self.entry).cmp_proc_finfo,
                self.collation,
                datum_of(&a.raw),
                datum_of(&b.raw),
            )
        };
        (sign.value() as i32).cmp(&0)
    }

    /// Reads the bytes after the bounds' common prefix as the digits of a fraction, as the planner does.
    fn locate(&self, low: &Value, high: &Value, value: &Value) -> f64 {
        if !matches!(self.identity, super::Identity::Text) && self.type_id != pg_sys::UUIDOID {
            return 0.5;
        }
        // SAFETY: the values are of this family, and outlive the slices.
        let [low, high, value] =
            [low, high, value].map(|each| self.payload(unsafe { Borrowed::new(datum_of(&each.raw)) }));
        let common = low.iter().zip(high).take_while(|(a, b)| a == b).count();
        let digits =
            || [low, high, value].into_iter().flat_map(|bytes| bytes.iter().skip(common).take(DIGITS)).copied();
        let (mut least, mut most) = (digits().min().unwrap_or(0), digits().max().unwrap_or(0));
        for (first, last) in [(b'0', b'9'), (b'A', b'Z'), (b'a', b'z')] {
            if least <= last && most >= first {
                (least, most) = (least.min(first), most.max(last));
            }
        }
        let base = f64::from(most - least) + 1.0;
        let number = |bytes: &[u8]| {
            bytes.iter().skip(common).take(DIGITS).rev().fold(0.0, |sum, &byte| (sum + f64::from(byte - least)) / base)
        };
        (number(value) - number(low)) / (number(high) - number(low))
    }
}
