//! The options that only a `--workers` pool takes.

use anyhow::Result;

/// Whether the next word is this option's value.
pub fn takes_value(_option: &str) -> bool {
    false
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct PoolOptions {}

impl PoolOptions {
    /// False if `name` is not one of these options.
    pub fn set(&mut self, _name: &str, _value: Option<&[u8]>) -> Result<bool> {
        Ok(false)
    }

    /// Rejects options that were given without `--workers`.
    pub fn check(&self, _is_pool: bool) -> Result<()> {
        Ok(())
    }
}
