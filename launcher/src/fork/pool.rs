//! `--workers`.

use anyhow::Result;
use engine::PoolSpec;

use super::spec_of;
use crate::cli::Command;

pub fn run_pool(command: &Command, size: u16) -> Result<i32> {
    let options = &command.options.pool;
    let pool = PoolSpec {
        size,
        user: options.user.clone(),
        max_age: options.max_age,
        ready_timeout: options.ready_timeout,
        checkpoint: options.checkpoint,
    };
    engine::run_pool(&spec_of(command), &pool)
}
