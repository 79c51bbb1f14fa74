//! Values as they are stored. Stored bytes may be anything, so they become a datum only for a type whose
//! every value can be checked here; the others go through their type's input function.

use std::rc::Rc;

use pgrx::pg_sys;

use super::{Borrowed, Kind, Numeric, datum_of, word_of};
use crate::pg::scope;
use cardest_core::data::value::{Raw, Value};

/// Far below the largest varlena, and far above any value that a build stores.
const MAX_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Word,
    Bytes,
    Text,
}

impl Kind {
    pub fn form(&self) -> Form {
        match self.type_id {
            _ if self.is_native() => Form::Word,
            pg_sys::TEXTOID
            | pg_sys::VARCHAROID
            | pg_sys::BPCHAROID
            | pg_sys::BYTEAOID
            | pg_sys::UUIDOID
            | pg_sys::NUMERICOID => Form::Bytes,
            _ => Form::Text,
        }
    }

    /// The bytes that the value takes in a dictionary. Its text may be far longer than it is.
    pub fn stored_width(&self, value: Borrowed) -> usize {
        match self.form() {
            Form::Text => scope::in_scratch_memory(|| self.print(&self.copy(value)).len()),
            _ => self.width(value),
        }
    }

    /// For a value that was copied from this type, whose form is `Bytes`.
    pub fn bytes_of<'a>(&self, raw: &'a Raw) -> &'a [u8] {
        assert!(self.form() == Form::Bytes && self.fits(raw));
        // SAFETY: a copy is expanded, so its payload lies within it.
        self.payload(unsafe { Borrowed::new(datum_of(raw)) })
    }

    /// Nothing unless the bytes are a value of this type, whose form is `Bytes`.
    pub fn value_of_bytes(self: &Rc<Self>, bytes: &[u8]) -> Option<Value> {
        let is_sound = match self.type_id {
            _ if bytes.len() > MAX_BYTES => false,
            // SAFETY: the function reads just these bytes, and is told to raise no error.
            pg_sys::TEXTOID | pg_sys::VARCHAROID | pg_sys::BPCHAROID => unsafe {
                bytes.iter().all(|byte| (1..0x80).contains(byte))
                    || pg_sys::pg_verifymbstr(bytes.as_ptr().cast(), bytes.len() as i32, true)
            },
            pg_sys::NUMERICOID => Numeric::read(bytes).is_some_and(|number| number.is_sound()),
            pg_sys::UUIDOID => bytes.len() == self.length as usize,
            other => other == pg_sys::BYTEAOID,
        };
        if !is_sound {
            return None;
        }
        let words: Rc<[u64]> = if self.length == -1 {
            let (start, rest) = bytes.split_at(bytes.len().min(8 - pg_sys::VARHDRSZ));
            let (mut first, mut header) = ([0; 8], 0u32);
            // SAFETY: writes four bytes.
            unsafe { pgrx::set_varsize_4b((&raw mut header).cast(), (pg_sys::VARHDRSZ + bytes.len()) as i32) };
            first[..pg_sys::VARHDRSZ].copy_from_slice(&header.to_ne_bytes());
            first[pg_sys::VARHDRSZ..][..start.len()].copy_from_slice(start);
            std::iter::once(u64::from_ne_bytes(first)).chain(rest.chunks(8).map(word_of)).collect()
        } else {
            bytes.chunks(8).map(word_of).collect()
        };
        Some(self.value_of_raw(Raw::Block(words)))
    }
}
