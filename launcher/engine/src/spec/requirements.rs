//! What a run requires of the zygote that serves it.

use anyhow::Result;
use os::{libc_state, words};

use super::caller::{Caller, StandIns};
use super::identity::Identity;
use super::key::{self, Key, Part};
use super::settings::cache_path;
use super::vm_inputs::VmInputs;
use super::{Plan, Spec, eligibility, per_run};
use crate::recipe::library;
use crate::wire::warm::Surroundings;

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
        let mut caller = Caller::observe(stand_ins)?;
        let mut plan = Plan::for_runs(spec, &caller);
        caller.per_run = per_run::extract(&mut plan)?;
        let inputs = VmInputs::of(&plan.spec.invocation);
        eligibility::check(&plan.spec, &inputs)?;
        caller.check_forkable()?;
        plan.is_tied_to_directory = spec.runs_code_early() || inputs.depend_on_directory();
        let identity = Identity::of("self", &caller.status)?;
        let key = Key::of(&plan, &caller, &identity)?;
        Ok(Self { plan, caller, identity, key })
    }

    /// What the key leaves open about this run.
    pub fn surroundings(&self) -> Surroundings {
        Surroundings {
            arguments: self.plan.spec.invocation.java.arguments.clone(),
            environment: libc_state::environment(),
            directory: words::of(&self.caller.directory).to_vec(),
            per_run: self.caller.per_run.clone(),
            terminals: self.caller.terminals,
            cache: cache_path().map(|folder| words::of(&folder).to_vec()),
            recipes: library::user_folder().map(|folder| words::of(&folder).to_vec()),
        }
    }

    /// Options that run code early take precedence over recipes.
    pub fn allow_recipes(&self) -> bool {
        let spec = &self.plan.spec;
        spec.warm && !spec.runs_code_early() && !spec.invocation.hooks.runs_embedder_code
    }

    /// What selects an image.
    pub fn portable_key(&self) -> u64 {
        key::portable_digest(&self.plan, &self.caller, &self.identity)
    }

    /// The key in named parts, to tell people how two keys differ.
    pub fn key_parts(&self) -> Vec<Part> {
        key::parts(&self.plan, &self.caller, &self.identity)
    }
}
