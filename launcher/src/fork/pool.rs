//! `--workers`, `--save` and `--restore`.

use anyhow::{Context, Result};
use engine::PoolSpec;
use os::words::Word;

use super::spec_of;
use crate::cli::{Command, CommandLine, PoolOptions};

fn pool_of(options: &PoolOptions, size: u16, properties: Vec<Word>) -> PoolSpec {
    PoolSpec {
        size,
        user: options.user.clone(),
        max_age: options.max_age,
        ready_timeout: options.ready_timeout(),
        checkpoint: options.checkpoint || options.restore.is_some(),
        saved: options.restore.clone(),
        properties,
    }
}

pub fn run_pool(command: &Command, size: u16) -> Result<i32> {
    engine::run_pool(&spec_of(command), &pool_of(&command.options.pool, size, Vec::new()))
}

pub fn save(command: &Command) -> Result<i32> {
    let options = &command.options.pool;
    engine::save_checkpoint(
        &spec_of(command),
        options.save.as_ref().context("no file is named")?,
        options.ready_timeout(),
    )
}

/// With no `size`, this process itself continues the program.
pub fn restore(command_line: &CommandLine, size: Option<u16>) -> Result<i32> {
    let (options, properties) = (&command_line.options.pool, command_line.properties());
    let file = options.restore.as_ref().context("no file is named")?;
    match size {
        Some(size) => {
            engine::run_pool(&engine::saved_program(file, &properties)?, &pool_of(options, size, properties))
        }
        None => match engine::restore_alone(file, &properties)? {},
    }
}
