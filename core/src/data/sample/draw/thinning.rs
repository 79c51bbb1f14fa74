//! A key's rows in a whole table, from those met in a sample of its blocks. Scaling each count up is right
//! on average, but would give most keys no partner and a few keys many. So the keys lend each other
//! strength: how many were met in 0, 1, 2... blocks tells what each is still owed (Robbins, "An empirical
//! Bayes approach to statistics", 1956).

use crate::data::column::ratio;
use crate::data::value::{mix, unit_interval};

/// Robbins's formula serves the keys met in fewer blocks than this, if this many stored rows are alike in it.
const RARE_BLOCKS: usize = 3;
const ENOUGH_ROWS: f64 = 30.0;
/// A look-up that finds its row this nearly always, beyond the error of the count, is taken to always find it.
const NEARLY_ALWAYS: f64 = 0.95;

/// Where a key was met.
#[derive(Clone, Copy, Default)]
pub struct Met {
    pub rows: u32,
    pub blocks: u32,
    last_block: u32,
}

/// A stored row, whose key is not NULL.
pub struct Seeker {
    pub key: u64,
    pub weight: f64,
    pub met: Met,
}

pub struct Thinning {
    /// Of the blocks, that were read.
    pub share: f64,
    /// Each seeker is one of the rows that were read, so its own block was sure to be.
    pub is_own: bool,
    /// No key has more than one row.
    pub is_unique: bool,
    /// What the seekers' weighted degrees can add up to.
    pub least_total: f64,
    pub most_total: f64,
}

/// The seekers whose keys were met in some number of blocks.
#[derive(Clone, Copy, Default)]
struct Class {
    seekers: f64,
    weight: f64,
    rows: f64,
}

impl Met {
    /// Blocks come one after another.
    #[inline]
    pub fn add(&mut self, block: u32) {
        self.blocks += u32::from(self.rows == 0 || block != self.last_block);
        (self.rows, self.last_block) = (self.rows.saturating_add(1), block);
    }
}

impl Thinning {
    pub fn new(share: f64) -> Self {
        Self { share, is_own: false, is_unique: false, least_total: 0.0, most_total: f64::INFINITY }
    }

    /// Seekers with one key get one degree.
    pub fn degrees(&self, seekers: &[Seeker]) -> Vec<u32> {
        if self.share >= 1.0 || (self.is_own && self.is_unique) {
            return seekers.iter().map(|seeker| seeker.met.rows).collect();
        }
        let mut classes = [Class::default(); RARE_BLOCKS + 1];
        for seeker in seekers {
            if let Some(class) = classes.get_mut(self.chance_blocks(seeker) as usize) {
                class.seekers += 1.0;
                class.weight += seeker.weight;
                class.rows += seeker.weight * f64::from(seeker.met.rows);
            }
        }
        let owed = self.owed(seekers, &classes);
        let absent = self.absent_share(&classes);
        let certain = NEARLY_ALWAYS - 3.0 / classes[1].seekers.max(ENOUGH_ROWS).sqrt();
        let degree = |(seeker, owed): (&Seeker, f64)| {
            let draw = |turn: u64| unit_interval(mix(turn, seeker.key));
            let present = if seeker.met.rows > 0 { 1.0 } else { (1.0 - absent).min(owed) };
            match self.is_unique {
                true => u32::from(seeker.met.rows > 0 || owed >= certain || draw(1) < owed),
                false if draw(1) < present => seeker.met.rows.saturating_add((owed / present + draw(2)) as u32),
                false => 0,
            }
        };
        seekers.iter().zip(owed).map(degree).collect()
    }

    /// The blocks of its key that were read by chance.
    fn chance_blocks(&self, seeker: &Seeker) -> u32 {
        seeker.met.blocks.saturating_sub(self.is_own.into())
    }

    /// Blocks not read for each one that was.
    fn odds(&self) -> f64 {
        self.share.recip() - 1.0
    }

    /// The expected rows of each seeker's key in the blocks that were not read.
    fn owed(&self, seekers: &[Seeker], classes: &[Class]) -> Vec<f64> {
        let total = |of: &dyn Fn(&Seeker) -> f64| seekers.iter().map(|seeker| seeker.weight * of(seeker)).sum::<f64>();
        let blocks = |seeker: &Seeker| f64::from(self.chance_blocks(seeker));
        let rows_in_block = |seeker: &Seeker| match seeker.met.blocks {
            0 => ratio(classes[1].rows, classes[1].weight).max(1.0),
            blocks => f64::from(seeker.met.rows) / f64::from(blocks),
        };
        let weight = total(&|_| 1.0);
        let mean = ratio(total(&blocks), weight);
        let variance = ratio(total(&|seeker| (blocks(seeker) - mean).powi(2)), weight);
        // The part of the counts' spread that the sampling does not explain.
        let credibility = (1.0 - ratio((1.0 - self.share) * mean, variance)).max(0.0);
        let guess = |seeker: &Seeker| {
            let met = self.chance_blocks(seeker) as usize;
            let unread = match classes.get(met..=met + 1) {
                _ if self.is_unique => f64::from(met == 0),
                Some([own, next]) if own.seekers >= ENOUGH_ROWS => {
                    self.odds() * (met + 1) as f64 * next.weight / own.weight
                }
                _ => ((mean + credibility * (met as f64 - mean)) / self.share - met as f64).max(0.0),
            };
            unread * rows_in_block(seeker)
        };
        // Whatever is guessed of each, the total is the one that is right on average.
        let met = total(&|seeker| seeker.met.rows.into());
        let unbiased = met + self.odds() * total(&|seeker| blocks(seeker) * rows_in_block(seeker));
        let missing = (unbiased.max(self.least_total).min(self.most_total) - met).max(0.0);
        let guessed = total(&guess);
        let owed = |seeker| if guessed > 0.0 { guess(seeker) * missing / guessed } else { ratio(missing, weight) };
        seekers.iter().map(owed).collect()
    }

    /// The share of the keys never met that have no row at all, if the counts follow Katz's family: binomial,
    /// Poisson or negative binomial.
    fn absent_share(&self, classes: &[Class]) -> f64 {
        let first = ratio(classes[1].weight, classes[0].weight);
        let slope = ratio(2.0 * classes[2].weight, classes[1].weight) - first;
        match classes[1].seekers {
            0.0 => 0.0,
            seekers if seekers < ENOUGH_ROWS || slope.abs() < 1e-6 => (-self.odds() * first).exp(),
            _ => (1.0 + self.odds() * slope).max(0.0).powf(-first / slope),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    const KEYS: u64 = 20_000;

    /// The mean degree and the share of keys with none, when a tenth of the blocks are read.
    fn estimated(thinning: Thinning, rows_of: impl Fn(u64) -> u64, block_of: impl Fn(u64, u64) -> u64) -> (f64, f64) {
        let seeker = |key: u64| {
            let mut met = Met::default();
            let blocks = (0..rows_of(key)).map(|row| block_of(key, row));
            blocks.filter(|&block| mix(9, block).is_multiple_of(10)).for_each(|block| met.add(block as u32));
            Seeker { key, weight: 1.0, met }
        };
        let degrees = thinning.degrees(&(0..KEYS).map(seeker).collect::<Vec<_>>());
        let mean = |of: fn(u32) -> f64| degrees.iter().copied().map(of).sum::<f64>() / KEYS as f64;
        (mean(f64::from), mean(|degree| f64::from(degree == 0)))
    }

    #[test]
    fn keys_that_were_not_met_get_their_share() {
        let scattered = |key, row| key * 100 + row;
        let (mean, none) = estimated(Thinning::new(0.1), |_| 5, scattered);
        assert_close(mean, 5.0, 0.03);
        assert!(none < 0.03, "{none}");
        // Geometric counts: half the keys have no row, and the mean is 1.
        let (mean, none) = estimated(Thinning::new(0.1), |key| mix(1, key).trailing_zeros().into(), scattered);
        assert_close(mean, 1.0, 0.06);
        assert_close(none, 0.5, 0.12);
    }

    #[test]
    fn rows_in_one_block_are_met_together() {
        let (mean, none) = estimated(Thinning::new(0.1), |_| 6, |key, _| key);
        assert_close(mean, 6.0, 0.06);
        assert!(none < 0.08, "{none}");
    }

    #[test]
    fn a_look_up_finds_one_row_or_none() {
        let unique = || Thinning { is_unique: true, ..Thinning::new(0.1) };
        assert_eq!(estimated(unique(), |_| 1, |key, _| key), (1.0, 0.0));
        assert_close(estimated(unique(), |key| key % 2, |key, _| key).0, 0.5, 0.08);
    }
}
