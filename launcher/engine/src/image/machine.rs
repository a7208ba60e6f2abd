//! What a VM has found out about its machine as it booted, and has built itself around.

use anyhow::{Result, ensure};
use borsh::{BorshDeserialize, BorshSerialize};
use os::limits::{Limit, Resource};
use os::machine_size::MachineSize;
use os::words::Word;
use snapshot::image::Processor;

use crate::spec::Spec;
use crate::spec::vm_inputs::VmInputs;
use crate::wire::protocol::Needs;

/// Machines of one kind report slightly different amounts of memory. The largest heap differs by as much.
const MEMORY_TOLERANCE: u64 = 50;
/// With two processors and this much memory, HotSpot chooses G1 and not the serial collector.
const LEAST_MEMORY_FOR_G1: u64 = 1792 << 20;

#[derive(BorshSerialize, BorshDeserialize)]
pub struct Machine {
    processor: Processor,
    size: MachineSize,
    reliance: Reliance,
    needs: Needs,
    user: Option<[Word; 2]>,
    has_ipv6: bool,
    /// Whether `--prepare` has made it.
    pub is_prepared: bool,
}

/// What the VM has taken from the machine, because no option has told it.
#[derive(BorshSerialize, BorshDeserialize)]
struct Reliance {
    processors: bool,
    weight: bool,
    heap: bool,
    collector: bool,
    /// The network library of JDK 11 and 12 cannot be made to look again.
    ipv6: bool,
}

impl Reliance {
    fn of(spec: &Spec) -> Self {
        let (inputs, jdk) = (VmInputs::of(&spec.invocation), &spec.invocation.jdk);
        let has = |start: &str| inputs.values(start.as_bytes()).next().is_some();
        // Zero and -1 ask for the default.
        let is_set = |start: &str| {
            inputs.values(start.as_bytes()).last().is_some_and(|value| matches!(value, [b'1'..=b'9', ..]))
        };
        let collectors = ["Serial", "Parallel", "G1", "Shenandoah", "Epsilon", "ConcMarkSweep"];
        let processors = !is_set("-XX:ActiveProcessorCount=");
        Self {
            processors,
            weight: processors && (jdk.counts_processors_by_weight() || has("-XX:+UseContainerCpuShares")),
            heap: !["-Xmx", "-XX:MaxHeapSize=", "-XX:MaxRAM="].into_iter().any(is_set),
            collector: !collectors.iter().any(|name| has(&format!("-XX:+Use{name}GC")))
                && inputs.values(b"-XX:ActiveProcessorCount=").last() != Some(b"1"),
            ipv6: jdk.version < 13 && !has("-Djava.net.preferIPv4Stack=true"),
        }
    }
}

fn processors(count: u32) -> String {
    format!("{count} processor{}", if count == 1 { "" } else { "s" })
}

impl Machine {
    pub fn current(spec: &Spec, needs: Needs) -> Self {
        Self {
            processor: if needs.tie_to_processor.is_none() {
                Processor::baseline()
            } else {
                Processor::current()
            },
            size: MachineSize::current(),
            reliance: Reliance::of(spec),
            needs,
            user: os::account::own_name_and_home(),
            has_ipv6: os::network::has_ipv6(),
            is_prepared: spec.prepares,
        }
    }

    /// Fails if the saved process cannot go on here.
    pub fn check_can_run(&self) -> Result<()> {
        self.processor.check()?;
        ensure!(
            self.needs.descriptors <= Limit::of(Resource::RLIMIT_NOFILE).hard,
            "it needs a limit of {} open files or more; raise ulimit -n",
            self.needs.descriptors
        );
        Ok(())
    }

    /// Fails if the heap that the VM has chosen for itself could outgrow the memory here.
    pub fn check_heap_fits(&self) -> Result<()> {
        let (heap, memory) = (self.needs.largest_heap, MachineSize::current().memory[1]);
        ensure!(
            !self.reliance.heap || heap <= memory,
            "its heap may grow to {} MiB, and there are only {} here; save it with -Xmx",
            heap >> 20,
            memory >> 20
        );
        Ok(())
    }

    /// The number of processors that its threads were counted for, if a new JVM would find another here.
    pub fn other_processors(&self, here: &MachineSize) -> Option<String> {
        let is_alike = self.size.processors == here.processors
            && (!here.is_short_of_time || self.size.time_groups == here.time_groups)
            && (!self.reliance.weight || self.size.weight == here.weight);
        (self.reliance.processors && !is_alike).then(|| processors(self.size.processors[1]))
    }

    /// Also fails if a new JVM would have another size here, or another user.
    pub fn check_is_alike(&self) -> Result<()> {
        self.check_can_run()?;
        let (saved, here) = (&self.size, MachineSize::current());
        if let Some(count) = self.other_processors(&here) {
            anyhow::bail!(
                "it is for {count} and their limits; -XX:ActiveProcessorCount makes one for any number"
            );
        }
        let has_same_memory = saved
            .memory
            .iter()
            .zip(here.memory)
            .all(|(own, here)| own.abs_diff(here) <= here / MEMORY_TOLERANCE);
        let mebibytes = saved.memory[1] >> 20;
        ensure!(
            has_same_memory || !self.reliance.heap,
            "it is for {mebibytes} MiB of memory; -Xmx makes one for other sizes"
        );
        // A new JVM would start with a small heap, and might never need more.
        ensure!(
            has_same_memory || self.needs.largest_heap <= here.memory[1],
            "its heap is larger than the memory here; lower -Xmx"
        );
        let has_g1 = |size: &MachineSize, view: usize| {
            (size.processors[view] >= 2 || !self.reliance.processors)
                && size.memory[view] >= LEAST_MEMORY_FOR_G1
        };
        ensure!(
            !self.reliance.collector || (0..2).all(|view| has_g1(saved, view) == has_g1(&here, view)),
            "a new JVM would choose another collector here; choose one, such as -XX:+UseSerialGC"
        );
        ensure!(
            !self.reliance.ipv6 || self.has_ipv6 == os::network::has_ipv6(),
            "it is for a network {} IPv6; -Djava.net.preferIPv4Stack=true makes one for any",
            if self.has_ipv6 { "with" } else { "without" }
        );
        ensure!(
            self.user == os::account::own_name_and_home(),
            "it is for another user name or home directory"
        );
        Ok(())
    }

    /// Tells people for which sizes of machine the image is, and how to make one that serves more.
    pub fn sizes_served(&self) -> String {
        let Reliance { processors: counts, heap, collector, .. } = self.reliance;
        let memory = format!("{} MiB of memory", self.size.memory[1] >> 20);
        let parts = [
            (counts, processors(self.size.processors[1]), "-XX:ActiveProcessorCount=N"),
            (heap, memory, "-XmxSIZE"),
            (collector, "its choice of a collector".into(), "-XX:+UseSerialGC"),
        ];
        let (ties, options): (Vec<_>, Vec<_>) =
            parts.into_iter().filter(|(applies, ..)| *applies).map(|(_, tie, option)| (tie, option)).unzip();
        match ties.is_empty() {
            true => "it suits any number of processors, and any memory that holds its heap".into(),
            false => format!(
                "it is sized for this machine ({}); for other sizes, give {} to this command and to its runs",
                ties.join(", "),
                options.join(" ")
            ),
        }
    }

    pub fn processors_served(&self) -> String {
        match &self.needs.tie_to_processor {
            None => "it runs on any x86-64 processor with AVX2".into(),
            Some(reason) => format!("it runs only on processors like this one, since {reason}"),
        }
    }
}
