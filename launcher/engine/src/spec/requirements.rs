//! What a run requires of the zygote that serves it.

use anyhow::Result;

use super::caller::{Caller, StandIns};
use super::identity::Identity;
use super::key::Key;
use super::vm_inputs::VmInputs;
use super::{Plan, Purpose, Spec, eligibility};

/// A supervisor keeps the requirements of the client that started it, and compares later clients to them.
#[derive(Clone)]
pub struct Requirements {
    pub plan: Plan,
    pub caller: Caller,
    pub identity: Identity,
    pub key: Key,
}

impl Requirements {
    /// Those of this process. Fails if no zygote could serve it faithfully.
    pub fn of(spec: &Spec, stand_ins: &StandIns) -> Result<Self> {
        let inputs = VmInputs::of(&spec.invocation);
        eligibility::check(spec, &inputs)?;
        let caller = Caller::observe(stand_ins)?;
        let plan = Plan::new(spec, Purpose::Runs, &caller);
        let identity = Identity::of("self", &caller.status)?;
        let key = Key::of(&plan, &inputs, &caller, &identity)?;
        Ok(Self { plan, caller, identity, key })
    }
}
