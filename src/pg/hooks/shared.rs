//! One block of plain data that all connections share if the library is preloaded, and that is each
//! connection's own otherwise.

use std::cell::Cell;
use std::ffi::CStr;
use std::marker::PhantomData;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicU64, Ordering};

use bytemuck::Zeroable;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, LWLock, LWLockMode, Oid};

use super::OnDrop;

const NAME: &CStr = c"pg_cardest statements";
const FILTER_WORDS: usize = 1024;

/// Says without a lock that a key is not there.
pub struct Filter([AtomicU64; FILTER_WORDS]);

#[repr(C)]
struct Block<T> {
    filter: Filter,
    data: T,
}

/// There is one of these in the extension.
pub struct Shared<T>(PhantomData<fn() -> T>);

thread_local! {
    static BYTES: Cell<usize> = const { Cell::new(0) };
    static BLOCK: Cell<*mut u8> = const { Cell::new(null_mut()) };
    static LOCK: Cell<*mut LWLock> = const { Cell::new(null_mut()) };
    static IS_BORROWED: Cell<bool> = const { Cell::new(false) };
}

static mut NEXT_REQUEST: pg_sys::shmem_request_hook_type = None;
static mut NEXT_STARTUP: pg_sys::shmem_startup_hook_type = None;

#[pg_guard]
unsafe extern "C-unwind" fn request() {
    // SAFETY: this is the hook in which to ask.
    unsafe {
        NEXT_REQUEST.into_iter().for_each(|next| crate::pg::guarded(|| next()));
        pg_sys::RequestAddinShmemSpace(BYTES.get());
        pg_sys::RequestNamedLWLockTranche(NAME.as_ptr(), 1);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn startup() {
    // SAFETY: only the postmaster runs this, before any backend, which inherits the pointers.
    unsafe {
        NEXT_STARTUP.into_iter().for_each(|next| crate::pg::guarded(|| next()));
        let mut is_found = false;
        BLOCK.set(pg_sys::ShmemInitStruct(NAME.as_ptr(), BYTES.get(), &mut is_found).cast());
        if !is_found {
            BLOCK.get().write_bytes(0, BYTES.get());
        }
        LOCK.set(&raw mut (*pg_sys::GetNamedLWLockTranche(NAME.as_ptr())).lock);
    }
}

impl<T: Zeroable> Shared<T> {
    pub const fn new() -> Self {
        Self(PhantomData)
    }

    /// Call while the library is loaded.
    pub fn reserve(&self) {
        BYTES.set(size_of::<Block<T>>());
        // SAFETY: a backend has one thread, and the library is never unloaded.
        unsafe {
            if pg_sys::process_shared_preload_libraries_in_progress {
                NEXT_REQUEST = (&raw mut pg_sys::shmem_request_hook).replace(Some(request));
                NEXT_STARTUP = (&raw mut pg_sys::shmem_startup_hook).replace(Some(startup));
            }
        }
    }

    fn block(&self) -> *mut Block<T> {
        assert_eq!(BYTES.get(), size_of::<Block<T>>());
        if BLOCK.get().is_null() {
            let layout = std::alloc::Layout::new::<Block<T>>();
            // SAFETY: the layout is not empty. The system hands the pages over only as they are written.
            BLOCK.set(unsafe { std::alloc::alloc_zeroed(layout) });
            assert!(!BLOCK.get().is_null(), "out of memory");
        }
        BLOCK.get().cast()
    }

    pub fn filter(&self) -> &Filter {
        // SAFETY: the block lasts as long as the process, and the filter is all atomics.
        unsafe { &(*self.block()).filter }
    }

    /// `work` should be short, and must not use the catalog.
    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let (block, lock) = (self.block(), LOCK.get());
        assert!(!IS_BORROWED.replace(true));
        let _done = OnDrop(|| IS_BORROWED.set(false));
        // SAFETY: zeros are a valid `T`, and the lock and the flag make this the only reference.
        // After a panic, the abort releases the lock.
        unsafe {
            if !lock.is_null() {
                pg_sys::LWLockAcquire(lock, LWLockMode::LW_EXCLUSIVE);
            }
            let result = work(&mut (*block).data);
            if !lock.is_null() {
                pg_sys::LWLockRelease(lock);
            }
            result
        }
    }
}

impl Filter {
    fn place(hash: u64) -> (usize, u64) {
        ((hash >> 6) as usize % FILTER_WORDS, 1 << (hash % 64))
    }

    pub fn may_hold(&self, hash: u64) -> bool {
        let (word, bit) = Self::place(hash);
        self.0[word].load(Ordering::Relaxed) & bit != 0
    }

    /// Call under the lock.
    pub fn set_to(&self, hashes: impl Iterator<Item = u64>) {
        let mut words = [0; FILTER_WORDS];
        hashes.map(Self::place).for_each(|(word, bit)| words[word] |= bit);
        self.0.iter().zip(words).for_each(|(word, bits)| word.store(bits, Ordering::Relaxed));
    }
}

pub fn current_database() -> Oid {
    // SAFETY: reads the backend's state.
    unsafe { pg_sys::MyDatabaseId }
}

/// Whether the current role may see all roles' statements, as in `pg_stat_statements`.
pub fn may_read_all_statistics() -> bool {
    // SAFETY: takes OIDs.
    unsafe { pg_sys::has_privs_of_role(pg_sys::GetUserId(), pg_sys::ROLE_PG_READ_ALL_STATS.into()) }
}

pub fn is_superuser() -> bool {
    // SAFETY: reads the current role.
    unsafe { pg_sys::superuser() }
}
