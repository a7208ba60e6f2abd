//! `--workers`.

use anyhow::Result;

use super::spec_of;
use crate::cli::Command;

pub fn run_pool(command: &Command, size: u16) -> Result<i32> {
    engine::run_pool(&spec_of(command), size)
}
