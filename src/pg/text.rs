//! Text between Rust's UTF-8 and the database's encoding, which pgrx takes to be the same.

use std::ffi::{CStr, CString, c_char};

use pgrx::FromDatum;
use pgrx::pg_sys::{self, pg_enc};

/// In SQL_ASCII, bytes past ASCII have no known meaning, and stand here for the private characters from this one.
const RAW_BYTES: u32 = 0xF700;

fn encoding() -> pg_enc::Type {
    // SAFETY: reads the backend's state.
    unsafe { pg_sys::GetDatabaseEncoding() as pg_enc::Type }
}

pub fn decode(bytes: &[u8]) -> String {
    if bytes.is_ascii() || encoding() == pg_enc::PG_UTF8 {
        return String::from_utf8_lossy(bytes).into_owned();
    }
    if encoding() == pg_enc::PG_SQL_ASCII {
        let raw = |byte: u8| char::from_u32(RAW_BYTES + u32::from(byte)).filter(|_| !byte.is_ascii());
        return bytes.iter().map(|&byte| raw(byte).unwrap_or(byte.into())).collect();
    }
    // SAFETY: the encodings differ, so the result is a new C string.
    unsafe {
        let converted = pg_sys::pg_server_to_any(bytes.as_ptr().cast(), bytes.len() as i32, pg_enc::PG_UTF8 as i32);
        CStr::from_ptr(converted).to_string_lossy().into_owned()
    }
}

/// Raises an error for a character that the database's encoding lacks.
pub fn encode(text: &str) -> CString {
    let mut bytes: Vec<u8> = text.bytes().filter(|&byte| byte != 0).collect();
    if !text.is_ascii() && encoding() == pg_enc::PG_SQL_ASCII {
        bytes.clear();
        for letter in text.chars().filter(|&letter| letter != '\0') {
            match u32::from(letter)
                .checked_sub(RAW_BYTES)
                .and_then(|byte| u8::try_from(byte).ok())
                .filter(|byte| !byte.is_ascii())
            {
                Some(byte) => bytes.push(byte),
                None => bytes.extend(letter.encode_utf8(&mut [0; 4]).bytes()),
            }
        }
    } else if !text.is_ascii() && encoding() != pg_enc::PG_UTF8 {
        // SAFETY: the encodings differ, so the result is a new C string.
        return unsafe {
            CStr::from_ptr(pg_sys::pg_any_to_server(bytes.as_ptr().cast(), bytes.len() as i32, pg_enc::PG_UTF8 as i32))
                .to_owned()
        };
    }
    CString::new(bytes).unwrap_or_default()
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
