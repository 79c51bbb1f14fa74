//! A table's stored rows, by column.

pub mod column;
pub mod draw;
pub mod growth;
mod note;
mod packed;
pub mod pairing;
pub mod sightings;
pub mod species;

use std::cell::{OnceCell, RefCell};
use std::rc::{Rc, Weak};

use super::column::ratio;
use super::host::Sampled;
pub use column::SampleColumn;
use draw::Coverage;
pub use note::SampleNote;
pub use packed::Packed;
use pairing::Pairing;

/// What a table whose changes cannot be counted is taken to have had: this share of its rows, and a few rows.
const UNWATCHED_SHARE: f64 = 0.05;
const UNWATCHED_ROWS: f64 = 3.0;

pub struct Sample {
    /// The table, as links name it.
    pub relation: u32,
    /// When it was drawn, on any rising scale.
    pub drawn_at: i64,
    pub rows: f64,
    /// How many of the table's rows each stored row stands for; they sum to `rows`.
    pub weights: Vec<f32>,
    pub links: Vec<Link>,
    pub coverage: Coverage,
    /// Nothing if every block was read.
    pub blocks: Option<Rc<Blocks>>,
    /// The rows from here on were read after the build, and the links do not cover them.
    pub first_new_row: usize,
    /// The weight of a stored row that is like the typical row which is not stored.
    pub grain: f64,
    /// Single-precision weights miss the exact size by this factor.
    pub weight_correction: f64,
    /// Σ w (w - 1) over the weights.
    pub weight_variance: f64,
    pub pairings: RefCell<Vec<Rc<Pairing>>>,
    /// The weights that pairings have given its rows.
    pub paired_weights: RefCell<Vec<Weak<[f32]>>>,
}

/// For each stored row, the exact number of rows with its key in a table, which may be its own.
#[derive(Clone)]
pub struct Link {
    /// (own column, the partner's), sorted.
    pub columns: Vec<(i32, i32)>,
    pub partner: u32,
    /// Changes when the partner's keys do.
    pub fingerprint: u64,
    /// Pairings keep what they need of the degrees, so the host may leave them where they are stored.
    pub read: Rc<dyn Fn() -> Option<Vec<u32>>>,
}

/// Which of the stored rows lay in one block.
pub struct Blocks {
    /// Of the table's blocks, those that were read.
    pub share: f64,
    read: Box<dyn Fn() -> Option<Packed>>,
    numbers: OnceCell<Option<Packed>>,
}

impl Blocks {
    pub fn new(share: f64, read: impl Fn() -> Option<Packed> + 'static) -> Self {
        Self { share, read: Box::new(read), numbers: OnceCell::new() }
    }

    /// One for each row that the build stored; nothing if they cannot be read.
    pub fn numbers(&self) -> Option<&Packed> {
        self.numbers.get_or_init(&self.read).as_ref()
    }
}

impl Link {
    pub fn new(columns: Vec<(i32, i32)>, partner: u32, fingerprint: u64, degrees: Vec<u32>) -> Self {
        Self { columns, partner, fingerprint, read: Rc::new(move || Some(degrees.clone())) }
    }

    /// Nothing if they cannot be read.
    pub fn degrees(&self) -> Option<Vec<u32>> {
        (self.read)()
    }
}

impl Sample {
    pub fn new(relation: u32, drawn_at: i64, rows: f64, weights: Vec<f32>, links: Vec<Link>) -> Self {
        let (mut total, mut weight_variance, mut unstored) = (0.0, 0.0, 0.0);
        for weight in weights.iter().copied().map(f64::from) {
            total += weight;
            weight_variance += weight * (weight - 1.0);
            unstored += weight - 1.0;
        }
        Self {
            relation,
            drawn_at,
            rows,
            links,
            coverage: Coverage::default(),
            blocks: None,
            first_new_row: weights.len(),
            weights,
            grain: ratio(weight_variance, unstored).max(1.0),
            weight_correction: ratio(rows, total),
            weight_variance,
            pairings: RefCell::default(),
            paired_weights: RefCell::default(),
        }
    }

    pub fn is_complete(&self) -> bool {
        self.weights.len() as f64 >= self.rows && self.coverage.share >= 1.0
    }

    /// The link toward `partner` on exactly these columns, unless its keys have changed since.
    pub fn current_link(&self, partner: &Sample, columns: &[(i32, i32)]) -> Option<&Link> {
        let link = self.link(partner.relation, columns)?;
        let is_unchanged = || {
            let own: Vec<_> = columns.iter().map(|&(_, other)| (other, other)).collect();
            partner.link(partner.relation, &own).is_some_and(|own| own.fingerprint == link.fingerprint)
        };
        (self.drawn_at >= partner.drawn_at || is_unchanged()).then_some(link)
    }

    pub fn is_counted(&self, partner: &Sample, columns: &[(i32, i32)]) -> bool {
        self.current_link(partner, columns).is_some()
    }

    pub fn degrees(&self, partner: &Sample, columns: &[(i32, i32)]) -> Option<Vec<u32>> {
        self.current_link(partner, columns)?.degrees()
    }

    fn link(&self, partner: u32, columns: &[(i32, i32)]) -> Option<&Link> {
        let is_on_columns =
            |link: &Link| link.columns.len() == columns.len() && columns.iter().all(|pair| link.columns.contains(pair));
        self.links.iter().find(|link| link.partner == partner && is_on_columns(link))
    }

    /// The variance of one of the degrees that were counted in this table, for each row counted.
    pub fn count_variance(&self) -> f64 {
        (self.coverage.share.recip() - 1.0) * self.coverage.design_effect
    }

    /// One copy of these weights for all the pairings that come to the same.
    fn shared(&self, weights: Vec<f32>) -> Rc<[f32]> {
        let mut known = self.paired_weights.borrow_mut();
        known.retain(|known| known.strong_count() > 0);
        let equal = known.iter().filter_map(Weak::upgrade).find(|known| **known == *weights);
        equal.unwrap_or_else(|| {
            let kept = Rc::from(weights);
            known.push(Rc::downgrade(&kept));
            kept
        })
    }

    /// The memory that its pairings take.
    pub fn pairing_bytes(&self) -> usize {
        self.pairings.borrow().iter().map(|pairing| pairing.bytes()).sum()
    }
}

impl Sampled {
    pub fn growth(&self) -> f64 {
        if self.sample.rows > 0.0 { self.rows_now / self.sample.rows } else { 1.0 }
    }

    /// The factor by which rows that changed since may have moved an estimate.
    pub fn drift(&self) -> f64 {
        let unwatched = if self.is_watched { 0.0 } else { UNWATCHED_SHARE };
        (1.0 + unwatched + self.rows_changed / self.sample.rows.max(1.0)) * (1.0 + self.sample.coverage.rows_error)
    }

    /// The rows that may have come to pass any filter, or ceased to, without the sample's knowing.
    pub fn unseen_changes(&self) -> f64 {
        self.rows_changed + if self.is_watched { 0.0 } else { UNWATCHED_ROWS }
    }
}
