//! One small value that all processes share, when the library is preloaded.

use std::sync::atomic::{AtomicBool, Ordering};

use pgrx::shmem::PGRXSharedMemory;
use pgrx::{PgLwLock, pg_guard, pg_shmem_init, pg_sys};
use serde::Serialize;
use serde::de::DeserializeOwned;

const ROOM: usize = 16 * 1024;

struct Encoded {
    length: usize,
    bytes: [u8; ROOM],
}

// SAFETY: it holds no pointer.
unsafe impl PGRXSharedMemory for Encoded {}

// SAFETY: nothing else in shared memory has this name.
static SHARED: PgLwLock<Encoded> = unsafe { PgLwLock::new(c"pg_cardest upkeep") };
static IS_RESERVED: AtomicBool = AtomicBool::new(false);

#[allow(unexpected_cfgs, reason = "the macro names versions that are not supported here")]
pub(super) fn reserve() {
    pg_shmem_init!(SHARED = Encoded { length: 0, bytes: [0; ROOM] });
    IS_RESERVED.store(true, Ordering::Relaxed);
}

/// Nothing if the library was not preloaded. A change that does not fit is dropped.
/// Other processes wait while `change` runs, so it must be quick, and call nothing of PostgreSQL's.
pub fn update<T: Default + Serialize + DeserializeOwned, R>(change: impl FnOnce(&mut T) -> R) -> Option<R> {
    let mut shared = IS_RESERVED.load(Ordering::Relaxed).then(|| SHARED.exclusive())?;
    let mut value = postcard::from_bytes(&shared.bytes[..shared.length]).unwrap_or_default();
    let result = change(&mut value);
    if let Some(bytes) = postcard::to_stdvec(&value).ok().filter(|bytes| bytes.len() <= ROOM) {
        shared.bytes[..bytes.len()].copy_from_slice(&bytes);
        shared.length = bytes.len();
    }
    Some(result)
}
