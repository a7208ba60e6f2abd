//! Finds a JDK, understands `java`'s options, and starts a VM in this process.

pub mod class_file;
mod invocation;
pub mod jar;
pub mod jdk;
pub mod jvmti;
pub mod lists;
pub mod options;
pub mod original_natives;
pub mod static_method;
pub mod statics;
pub mod vm;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub mod whitebox;

pub use invocation::{Hooks, Invocation};

/// Property tests run the same cases every time.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
