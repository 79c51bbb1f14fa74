//! Compares a statement's steered calls with its stock ones, and says which plan its next call gets.

use std::time::Duration;

use bytemuck::Zeroable;
use cardest_core::data::value::mix;

/// Steering must make a statement this many times faster, its planning included.
const GAIN: f64 = 1.1;
/// The calls of each kind before any verdict.
const LEAST_STEERED: f64 = 2.0;
const LEAST_STOCK: f64 = 3.0;
/// With this many calls of each kind, the means decide however much the calls vary. Older calls fade past it.
const ENOUGH: f64 = 12.0;
/// While steering pays, the stock plan is measured again for at most one part in this many of the time.
const CHECK_EVERY: f64 = 25.0;
/// A cancelled call would have gone on, and gave nothing, so its time counts this many times.
const CANCELLED_COST: u32 = 2;
/// Data and parameters change, so a verdict against steering stands for this many slow calls.
const RETRY_AFTER: u32 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arm {
    Stock,
    Steered,
}

pub struct Call {
    /// How many estimates steering changed; nothing if it was not tried.
    pub changes: Option<u32>,
    pub run: Duration,
    /// What steering added to its planning.
    pub planning: Duration,
    /// The shape of its plan, if it was slow.
    pub slow_shape: Option<u64>,
    pub is_cancelled: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Zeroable)]
#[repr(u8)]
pub enum State {
    #[default]
    Watching = 0,
    Trying,
    NothingToChange,
    Steered,
    SamePlan,
    Slower,
    NoGain,
}

/// A fading mean and variance, in milliseconds.
#[derive(Clone, Copy, Default, Zeroable)]
struct Times {
    calls: f64,
    mean: f64,
    variance: f64,
}

#[derive(Clone, Copy, Default, Zeroable)]
pub struct Trial {
    pub state: State,
    pub calls: u64,
    stock: Times,
    steered: Times,
    planning: Times,
    /// The mean lags behind a plan that has turned slow.
    latest_steered_run: f64,
    stock_shape: u64,
    /// Slow steered calls that had the stock plan anyway, and whether any call may have had another.
    same_plans: u32,
    has_differed: bool,
    steered_since_stock: f64,
    slow_since_verdict: u32,
}

impl State {
    pub fn text(self) -> &'static str {
        match self {
            Self::Watching => "watching",
            Self::Trying => "trying",
            Self::NothingToChange => "stock: no estimate to change, or no fresh synopsis",
            Self::Steered => "steered",
            Self::SamePlan => "stock: steering gives the same plan",
            Self::Slower => "stock: the steered plan is slower",
            Self::NoGain => "stock: steering does not pay for its planning time",
        }
    }

    fn is_given_up(self) -> bool {
        matches!(self, Self::SamePlan | Self::Slower | Self::NoGain)
    }
}

impl Times {
    fn add(&mut self, time: Duration) {
        self.calls = (self.calls + 1.0).min(ENOUGH);
        let step = time.as_secs_f64() * 1e3 - self.mean;
        self.mean += step / self.calls;
        self.variance = (1.0 - self.calls.recip()) * (self.variance + step * step / self.calls);
    }

    fn mean(self) -> Option<f64> {
        (self.calls > 0.0).then_some(self.mean)
    }

    /// Of the mean.
    fn error(self) -> f64 {
        (self.variance / (self.calls - 1.0).max(1.0)).sqrt()
    }
}

impl Trial {
    pub fn stock_ms(&self) -> Option<f64> {
        self.stock.mean()
    }

    /// With the planning time that steering adds.
    pub fn steered_ms(&self) -> Option<f64> {
        self.steered.mean()
    }

    pub fn next(&self) -> Arm {
        let is_steered = match self.state {
            State::SamePlan | State::Slower | State::NoGain => false,
            State::Steered => self.steered_since_stock < CHECK_EVERY * self.stock.mean,
            _ if self.steered.calls < LEAST_STEERED => true,
            _ if self.stock.calls < LEAST_STOCK => false,
            // By lot, since an application's heavy and light calls may themselves take turns.
            _ => mix(0, self.calls).is_multiple_of(2),
        };
        if is_steered { Arm::Steered } else { Arm::Stock }
    }

    /// `may_steer` is false where statements are only watched.
    pub fn add(&mut self, call: &Call, may_steer: bool) {
        self.calls += 1;
        let run = if call.is_cancelled { call.run * CANCELLED_COST } else { call.run };
        let is_unchanged = call.changes == Some(0);
        let has_nothing_to_try = is_unchanged && self.steered.calls == 0.0;
        if call.changes.is_none() || has_nothing_to_try {
            self.stock.add(run);
            self.stock_shape = call.slow_shape.unwrap_or(self.stock_shape);
            self.steered_since_stock = 0.0;
            self.slow_since_verdict += u32::from(call.slow_shape.is_some() && self.state.is_given_up());
        } else {
            self.steered.add(run + call.planning);
            // It must not take a second failure to go back to a stock plan that has been quicker.
            if call.is_cancelled && self.stock.mean < call.run.as_secs_f64() * 1e3 {
                self.steered.add(run + call.planning);
            }
            self.planning.add(call.planning);
            self.latest_steered_run = run.as_secs_f64() * 1e3;
            self.steered_since_stock += (call.run + call.planning).as_secs_f64() * 1e3;
            let is_same = call.slow_shape == Some(self.stock_shape) && !call.is_cancelled;
            self.same_plans += u32::from(is_same);
            self.has_differed |= !is_same && !is_unchanged;
        }
        if self.slow_since_verdict >= RETRY_AFTER {
            *self = Self { calls: self.calls, stock: self.stock, stock_shape: self.stock_shape, ..Self::default() };
        }
        if may_steer && !self.state.is_given_up() {
            self.state = if has_nothing_to_try { State::NothingToChange } else { self.verdict() };
        }
    }

    fn verdict(&self) -> State {
        let shortfall = self.steered.mean * GAIN - self.stock.mean;
        let is_clear = shortfall > self.stock.error().hypot(self.steered.error())
            || self.stock.calls.min(self.steered.calls) >= ENOUGH;
        if self.steered.calls < LEAST_STEERED {
            State::Trying
        } else if !self.has_differed && f64::from(self.same_plans) >= LEAST_STEERED {
            State::SamePlan
        } else if shortfall < 0.0 {
            State::Steered
        } else if self.stock.calls < LEAST_STOCK || !is_clear {
            State::Trying
        } else if (self.steered.mean - self.planning.mean).max(self.latest_steered_run) > self.stock.mean * GAIN {
            State::Slower
        } else {
            State::NoGain
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes calls that each run for `time(arm)` milliseconds. Returns the total.
    fn simulate(trial: &mut Trial, calls: usize, planning: f64, mut time: impl FnMut(Arm) -> f64) -> f64 {
        let call = |_| {
            let arm = if trial.calls == 0 { Arm::Stock } else { trial.next() };
            let (ms, is_steered) = (time(arm), arm == Arm::Steered);
            let [run, planning] = [ms, planning * f64::from(is_steered)].map(|ms| Duration::from_secs_f64(ms / 1e3));
            let slow_shape = (ms >= 20.0).then_some(1 + u64::from(is_steered));
            trial.add(&Call { changes: is_steered.then_some(1), run, planning, slow_shape, is_cancelled: false }, true);
            (run + planning).as_secs_f64() * 1e3
        };
        (0..calls).map(call).sum()
    }

    fn steady(stock: f64, steered: f64) -> impl Fn(Arm) -> f64 {
        move |arm| if arm == Arm::Stock { stock } else { steered }
    }

    #[test]
    fn steady_calls_have_a_verdict_after_five() {
        for (planning, stock, steered, state) in
            [(1.0, 500.0, 5.0, State::Steered), (1.0, 50.0, 90.0, State::Slower), (30.0, 50.0, 25.0, State::NoGain)]
        {
            let mut trial = Trial::default();
            simulate(&mut trial, 5, planning, steady(stock, steered));
            assert_eq!(trial.state, state);
        }
    }

    #[test]
    fn the_same_plan_is_given_up_at_once() {
        let mut trial = Trial::default();
        for changes in [None, Some(3), Some(3)] {
            let call = Call {
                changes,
                run: Duration::from_millis(40),
                planning: Duration::ZERO,
                slow_shape: Some(7),
                is_cancelled: false,
            };
            trial.add(&call, true);
        }
        assert_eq!((trial.state, trial.next()), (State::SamePlan, Arm::Stock));
    }

    #[test]
    fn a_heavy_parameter_is_no_verdict() {
        let mut random = fastrand::Rng::with_seed(1);
        let is_kept = |_: &u32| {
            let mut trial = Trial::default();
            simulate(&mut trial, 200, 1.0, |arm| {
                steady(100.0, 10.0)(arm) * if random.u8(..5) == 0 { 20.0 } else { 1.0 }
            });
            !trial.state.is_given_up()
        };
        assert!((0..200).filter(is_kept).count() >= 194);
    }

    #[test]
    fn checking_costs_little_and_finds_a_change() {
        let mut trial = Trial::default();
        let total = simulate(&mut trial, 10_000, 0.0, steady(100.0, 10.0));
        assert!(total < 1.05 * 10.0 * 10_000.0, "{total}");
        simulate(&mut trial, 60, 0.0, steady(100.0, 400.0));
        assert_eq!(trial.state, State::Slower);
        simulate(&mut trial, 600, 0.0, steady(100.0, 10.0));
        assert_eq!(trial.state, State::Steered);
    }
}
