//! How much a key is in use: a count of its runs, in which older runs count for less.

use std::time::{Duration, SystemTime};

use borsh::{BorshDeserialize, BorshSerialize};

const HALF_LIFE: Duration = Duration::from_secs(600);
/// Without a cap, a burst of runs would protect a zygote for hours after it was last used.
const HIGHEST: f64 = 32.0;

/// Milliseconds since 1970.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    BorshSerialize,
    BorshDeserialize,
    serde::Serialize,
    serde::Deserialize,
)]
pub struct Timestamp(u64);

impl Timestamp {
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    /// Zero if the clock has been set back.
    pub fn age(self) -> Duration {
        Duration::from_millis(Self::now().0.saturating_sub(self.0))
    }
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        Self(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as u64)
    }
}

#[derive(Clone, Copy, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Score {
    value: f64,
    at: Timestamp,
}

impl Score {
    pub fn of_one_run(at: Timestamp) -> Self {
        Self { value: 1.0, at }
    }

    /// It falls in a straight line from one halving to the next. `powf` would make every client load libm.
    pub fn current(self) -> f64 {
        let half_lives = self.at.age().div_duration_f64(HALF_LIFE);
        let whole = half_lives as i32;
        self.value * 0.5f64.powi(whole) * (1.0 - (half_lives - f64::from(whole)) / 2.0)
    }

    pub fn count_run(&mut self) {
        *self = Self { value: (self.current() + 1.0).min(HIGHEST), at: Timestamp::now() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_runs_count_for_less_and_a_burst_is_capped() {
        let mut score = Score::of_one_run((SystemTime::now() - 2 * HALF_LIFE).into());
        score.count_run();
        assert!((score.current() - 1.25).abs() < 0.1, "{score:?}");
        (0..1000).for_each(|_| score.count_run());
        assert!(score.current() <= HIGHEST);
    }
}
