//! The parts of a type that can change while its values stay: an enum's labels and a composite's fields.

use std::ffi::CStr;

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, Oid};

use super::identity::hash_of;
use super::{Identity, Kind};
use crate::pg::list;
use cardest_core::data::value::mix;

impl Kind {
    /// Whether it is an array, range or composite with a domain somewhere in it.
    pub fn holds_domain(&self) -> bool {
        holds_domain(self.type_id)
    }

    /// A hash of those parts; zero for a type that has none.
    pub fn definition(&self) -> u64 {
        // SAFETY: the entry is valid. The descriptor is released when it is dropped.
        unsafe {
            match (&self.identity, (*self.entry).typtype as u8) {
                (Identity::Array(inner) | Identity::Range(inner) | Identity::Multirange(inner), _) => {
                    inner.definition()
                }
                (_, pg_sys::TYPTYPE_ENUM) => labels(self.type_id),
                (_, pg_sys::TYPTYPE_COMPOSITE) => {
                    let descriptor = PgTupleDesc::from_pg(pg_sys::lookup_rowtype_tupdesc(self.type_id, -1));
                    descriptor.iter().filter(|field| !field.attisdropped).fold(1, |hash, field| {
                        mix(mix(hash, field.attnum as u64), Kind::new(field.atttypid, field.attcollation).definition())
                    })
                }
                _ => 0,
            }
        }
    }
}

pub fn holds_domain(type_id: Oid) -> bool {
    // SAFETY: each function takes the OID of a type of its sort. The descriptor is released when it is dropped.
    unsafe {
        match pg_sys::get_typtype(type_id) as u8 {
            pg_sys::TYPTYPE_DOMAIN => true,
            pg_sys::TYPTYPE_RANGE => holds_domain(pg_sys::get_range_subtype(type_id)),
            pg_sys::TYPTYPE_MULTIRANGE => holds_domain(pg_sys::get_multirange_range(type_id)),
            pg_sys::TYPTYPE_COMPOSITE => PgTupleDesc::from_pg(pg_sys::lookup_rowtype_tupdesc(type_id, -1))
                .iter()
                .any(|field| !field.attisdropped && holds_domain(field.atttypid)),
            _ => Some(pg_sys::get_element_type(type_id))
                .is_some_and(|element| element != Oid::INVALID && holds_domain(element)),
        }
    }
}

fn labels(enum_type: Oid) -> u64 {
    let cache = pg_sys::SysCacheIdentifier::ENUMTYPOIDNAME as i32;
    // SAFETY: the list's members are rows of pg_enum, which are read before its release.
    unsafe {
        let found = pg_sys::SearchSysCacheList(cache, 1, enum_type.into(), Datum::null(), Datum::null());
        let label = |&member: &*mut pg_sys::CatCTup| {
            let row = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_enum>(&raw mut (*member).tuple);
            mix(row.oid.to_u32().into(), hash_of(CStr::from_ptr(row.enumlabel.data.as_ptr()).to_bytes()))
        };
        let hash =
            list::array((*found).members.as_ptr(), (*found).n_members).iter().map(label).fold(1, u64::wrapping_add);
        pg_sys::ReleaseCatCacheList(found);
        hash
    }
}
