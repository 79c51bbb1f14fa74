//! Results that are worked out once, and what working them out said about the evidence.

use std::cell::RefCell;
use std::hash::Hash;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Estimator;
use crate::data::note::Note;
use crate::interrupt;

pub struct Memo<K, T>(RefCell<FxHashMap<K, T>>);

/// A key that is the same only for the very same object. It keeps the object, so that no other takes its address.
pub struct Address<T>(Rc<T>);

/// What an estimate has met on its way.
#[derive(Clone, Default)]
pub struct Trace {
    pub notes: Vec<Note>,
    /// Whether any table had the evidence that the model needs, and whether any lacked it.
    pub found_evidence: bool,
    pub lacked_evidence: bool,
    pub used_stored_rows: bool,
}

impl<K, T> Default for Memo<K, T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Hash + Eq, T: Clone> Memo<K, T> {
    pub fn get_or(&self, key: K, make: impl FnOnce() -> T) -> T {
        if let Some(known) = self.0.borrow().get(&key) {
            return known.clone();
        }
        interrupt::check();
        let made = make();
        self.0.borrow_mut().insert(key, made.clone());
        made
    }
}

impl<T> Address<T> {
    pub fn of(object: &Rc<T>) -> Self {
        Self(object.clone())
    }

    pub fn all(objects: &[Rc<T>]) -> Vec<Self> {
        objects.iter().map(Self::of).collect()
    }
}

impl<T> PartialEq for Address<T> {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }
}

impl<T> Eq for Address<T> {}

impl<T> Hash for Address<T> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        Rc::as_ptr(&self.0).hash(state);
    }
}

impl Estimator<'_> {
    pub(super) fn take_trace(&self) -> Trace {
        self.sampler.iter().flat_map(|sampler| sampler.take_notes()).for_each(|note| self.notes.add(note));
        Trace {
            notes: self.notes.take(),
            found_evidence: self.found_evidence.take(),
            lacked_evidence: self.lacked_evidence.take(),
            used_stored_rows: self.sampler.as_ref().is_some_and(|sampler| sampler.take_used()),
        }
    }

    pub(super) fn replay(&self, trace: &Trace) {
        trace.notes.iter().for_each(|note| self.notes.add(note.clone()));
        self.found_evidence.update(|found| found || trace.found_evidence);
        self.lacked_evidence.update(|lacked| lacked || trace.lacked_evidence);
        self.sampler.iter().filter(|_| trace.used_stored_rows).for_each(|sampler| sampler.mark_used());
    }

    /// Keeps what `work` meets apart from the rest of the estimate.
    pub(super) fn traced<T>(&self, work: impl FnOnce() -> T) -> (T, Trace) {
        let before = self.take_trace();
        let result = (work(), self.take_trace());
        self.replay(&before);
        result
    }

    pub(super) fn quietly<T>(&self, work: impl FnOnce() -> T) -> T {
        self.traced(work).0
    }
}
