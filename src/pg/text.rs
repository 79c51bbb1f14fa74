//! Text between Rust's UTF-8 and the database's encoding, which pgrx takes to be the same.

use std::ffi::{CStr, CString, c_char};

use pgrx::FromDatum;
use pgrx::pg_sys::{self, pg_enc};

/// A byte that is part of no Unicode character, as in SQL_ASCII any past ASCII is, stands here as the
/// private character this far above it. No server encoding but UTF-8 has those.
const RAW_BYTES: u32 = 0xF700;
/// The most that a conversion can lengthen a text.
const MAX_GROWTH: usize = 4;

fn encoding() -> pg_enc::Type {
    // SAFETY: reads the backend's state.
    unsafe { pg_sys::GetDatabaseEncoding() as pg_enc::Type }
}

/// Converts as much of the start of `bytes` as can be, and says how much that was.
fn convert_start(bytes: &[u8], from: pg_enc::Type, to: pg_enc::Type) -> (Vec<u8>, usize) {
    let mut converted = vec![0u8; bytes.len() * MAX_GROWTH + 1];
    let (Ok(length), Ok(room)) = (i32::try_from(bytes.len()), i32::try_from(converted.len())) else {
        return (Vec::new(), 0);
    };
    // SAFETY: both buffers have the stated lengths, and the source is only read.
    let used = unsafe {
        match pg_sys::FindDefaultConversionProc(from as i32, to as i32) {
            pg_sys::Oid::INVALID => 0,
            function => {
                let (source, target) = (bytes.as_ptr().cast_mut(), converted.as_mut_ptr());
                pg_sys::pg_do_encoding_conversion_buf(
                    function,
                    from as i32,
                    to as i32,
                    source,
                    length,
                    target,
                    room,
                    true,
                )
            }
        }
    };
    converted.truncate(converted.iter().position(|&byte| byte == 0).unwrap_or(0));
    (converted, used as usize)
}

/// `encode` gives the same bytes back, even those that Unicode has no character for.
pub fn decode(mut bytes: &[u8]) -> String {
    if bytes.is_ascii() || encoding() == pg_enc::PG_UTF8 {
        return String::from_utf8_lossy(bytes).into_owned();
    }
    let raw =
        |&byte: &u8| char::from_u32(RAW_BYTES + u32::from(byte)).filter(|_| !byte.is_ascii()).unwrap_or(byte.into());
    if encoding() == pg_enc::PG_SQL_ASCII {
        return bytes.iter().map(raw).collect();
    }
    let mut text = String::new();
    while !bytes.is_empty() {
        let (converted, used) = convert_start(bytes, encoding(), pg_enc::PG_UTF8);
        text.push_str(&String::from_utf8_lossy(&converted));
        bytes = &bytes[used..];
        if !bytes.is_empty() {
            // SAFETY: in a server's encoding, the first byte tells a character's length.
            let width = unsafe { pg_sys::pg_encoding_mblen(encoding() as i32, bytes.as_ptr().cast()) } as usize;
            let (stray, rest) = bytes.split_at(width.clamp(1, bytes.len()));
            text.extend(stray.iter().map(raw));
            bytes = rest;
        }
    }
    text
}

/// Raises an error for a character that the database's encoding lacks.
pub fn encode(text: &str) -> CString {
    let mut bytes = Vec::with_capacity(text.len() + 1);
    if text.is_ascii() || encoding() == pg_enc::PG_UTF8 {
        bytes.extend(text.bytes());
    } else {
        let raw =
            |letter: char| u8::try_from(u32::from(letter).checked_sub(RAW_BYTES)?).ok().filter(|byte| !byte.is_ascii());
        let text = text.replace('\0', "");
        for piece in text.split_inclusive(|letter| raw(letter).is_some()) {
            let last = piece.chars().next_back().and_then(raw);
            bytes.extend(from_unicode(piece.trim_end_matches(|letter| raw(letter).is_some())));
            bytes.extend(last);
        }
    }
    bytes.retain(|&byte| byte != 0);
    CString::new(bytes).unwrap_or_default()
}

fn from_unicode(text: &str) -> Vec<u8> {
    if text.is_ascii() || encoding() == pg_enc::PG_SQL_ASCII {
        return text.into();
    }
    // SAFETY: the encodings differ, so the result is a new C string.
    unsafe {
        CStr::from_ptr(pg_sys::pg_any_to_server(text.as_ptr().cast(), text.len() as i32, pg_enc::PG_UTF8 as i32))
            .to_bytes()
            .to_vec()
    }
}

/// # Safety
/// `text` is null or a C string.
pub(super) unsafe fn from_c(text: *const c_char) -> Option<String> {
    // SAFETY: the caller's promise.
    (!text.is_null()).then(|| decode(unsafe { CStr::from_ptr(text) }.to_bytes()))
}

/// A copy in the current memory context.
pub(super) fn to_c(text: &str) -> *mut c_char {
    let encoded = encode(text);
    // SAFETY: the argument is a C string.
    unsafe { pg_sys::pstrdup(encoded.as_ptr()) }
}

pub fn quote_identifier(name: &str) -> String {
    // SAFETY: C strings in and out.
    unsafe { from_c(pg_sys::quote_identifier(to_c(name))).unwrap_or_default() }
}

pub fn quote_literal(text: &str) -> String {
    // SAFETY: C strings in and out.
    unsafe { from_c(pg_sys::quote_literal_cstr(to_c(text))).unwrap_or_default() }
}

/// A single identifier as SQL would read it: folded to lower case unless quoted.
pub fn parse_identifier(text: &str) -> Option<String> {
    let mut names = std::ptr::null_mut();
    // SAFETY: the function cuts up our own copy, and lists pointers into it.
    unsafe {
        let is_valid = pg_sys::SplitIdentifierString(to_c(text), b'.' as c_char, &mut names);
        let mut names = super::list::pointers::<c_char>(names);
        if is_valid && names.len() == 1 { from_c(names.next()?) } else { None }
    }
}

/// The elements of an array literal. Raises PostgreSQL's error if it is none.
pub fn parse_array(text: &str) -> Vec<Option<String>> {
    // SAFETY: `array_in` returns an array of the element type that it is given, whose values are varlenas.
    let array = unsafe {
        let datum = pg_sys::OidInputFunctionCall(pg_sys::F_ARRAY_IN.into(), to_c(text), pg_sys::TEXTOID, -1);
        pgrx::Array::<&[u8]>::from_datum(datum, false)
    };
    array.iter().flat_map(|array| array.iter()).map(|element| element.map(decode)).collect()
}
