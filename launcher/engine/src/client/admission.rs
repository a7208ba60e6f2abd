//! Decides whether a run that found no zygote starts one. A boot that is never used is a pure loss.

use anyhow::{Result, ensure};

use crate::store::budget::Budget;
use crate::store::history::{Demand, History};
use crate::store::profile::Profile;
use crate::store::runtime_dir::RuntimeDir;

/// With this many zygotes yet to serve a run, new command lines are taken to be one-offs.
const MOST_UNUSED: u32 = 4;
/// The score of a key that ran now, and once before within two half-lives.
const SEEN_TWICE: f64 = 1.25;
/// After this many wasted boots in a row, a key gets a zygote only on every so many runs.
const MOST_WASTED_BOOTS: u32 = 3;
const RUNS_BETWEEN_RETRIES: u32 = 4;

/// Counts this run towards its key, and fails with the reason if the key gets no zygote yet.
pub fn admit(directory: &RuntimeDir, name: &str, others: &[Profile]) -> Result<()> {
    let demand = History::update(directory, |history| {
        let demand = history.demand(name);
        demand.score.count_run();
        demand.misses = demand.misses.saturating_add(1);
        *demand
    });
    judge(&demand, others, Budget::from_environment())
}

/// How many background zygotes have yet to serve a run.
pub fn count_unused(zygotes: &[Profile]) -> u32 {
    zygotes.iter().filter(|zygote| !zygote.is_foreground() && !zygote.usage.has_served).count() as u32
}

fn judge(demand: &Demand, others: &[Profile], budget: Budget) -> Result<()> {
    let score = demand.score.current();
    ensure!(
        count_unused(others) < MOST_UNUSED || score >= SEEN_TWICE,
        "other new zygotes went unused, so this command gets one when it runs again"
    );
    ensure!(
        demand.wasted_boots < MOST_WASTED_BOOTS || demand.misses >= RUNS_BETWEEN_RETRIES,
        "its last zygotes ended unused or for lack of memory, so it gets one only every {RUNS_BETWEEN_RETRIES} runs"
    );
    let eviction = budget.eviction_for(budget.estimate(demand.memory_bytes), others);
    ensure!(eviction.is_justified_by(score), "{} leaves no room for one", eviction.bound);
    Ok(())
}
