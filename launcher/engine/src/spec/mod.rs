//! What a template is built from, and the key that selects one.

pub mod agents;
pub mod caller;
pub mod eligibility;
pub mod identity;
pub mod key;
pub mod per_run;
mod plan;
pub mod pool;
pub mod portability;
mod rehearsal;
mod requirements;
pub mod secrets;
pub mod settings;
pub mod vm_inputs;

pub use plan::{Kind, Plan, Spec};
pub use rehearsal::Rehearsal;
pub use requirements::Requirements;
