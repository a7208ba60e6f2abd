//! The settings that a saved checkpoint has read from its surroundings. Its objects hold them, as a logger's formatter
//! holds the time zone, so no restore can replace them. It says which of them differ instead.

use borsh::{BorshDeserialize, BorshSerialize};
use os::file_stamps::checksum_of;
use os::machine_size::MachineSize;
use os::words::{self, Word};

use super::machine::Machine;
use crate::spec::Spec;
use crate::spec::per_run::is_the_jdks;
use crate::spec::vm_inputs::VmInputs;

#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub struct Settings {
    /// `TZ`, or else the checksum of the system's zone.
    time_zone: Result<Word, u128>,
    /// The locales that give the encodings and formats, and the language.
    locales: [Word; 2],
    has_ipv6: bool,
    /// Each as `name=value`, and the JDK's only.
    properties: Vec<Word>,
}

fn locale(category: &str) -> Word {
    let chosen =
        ["LC_ALL", category, "LANG"].into_iter().filter_map(words::variable).find(|it| !it.is_empty());
    chosen.filter(|name| name != b"POSIX").unwrap_or_else(|| "C".into())
}

fn shown(text: &[u8]) -> String {
    String::from_utf8_lossy(text).escape_debug().to_string()
}

impl Settings {
    pub fn current(spec: &Spec) -> Self {
        let inputs = VmInputs::of(&spec.invocation);
        Self {
            time_zone: words::variable("TZ")
                .filter(|zone| !zone.is_empty())
                .ok_or_else(|| checksum_of(&std::fs::read("/etc/localtime").unwrap_or_default())),
            locales: ["LC_CTYPE", "LC_MESSAGES"].map(locale),
            has_ipv6: os::network::has_ipv6(),
            properties: inputs.values(b"-D").filter(|it| is_the_jdks(it)).map(Word::from).collect(),
        }
    }

    /// One line on what differs here, or in the `-D` options of this restore. It quotes no value of a property.
    pub fn differences(&self, spec: &Spec, machine: &Machine, options: &[Word]) -> Option<String> {
        let (here, mut kept) = (Self::current(spec), Vec::<(String, String)>::new());
        let has_property = |start: &str| self.properties.iter().any(|it| it.starts_with(start.as_bytes()));
        if self.time_zone != here.time_zone && !has_property("user.timezone=") {
            let zone = self.time_zone.as_ref().map_or("of the saving system".into(), |zone| shown(zone));
            kept.push((format!("the time zone {zone}"), "this TZ".into()));
        }
        if let Some((locale, _)) = self.locales.iter().zip(&here.locales).find(|(own, here)| own != here) {
            kept.push((
                format!("the locale {} and its encoding", shown(locale)),
                "this LANG and LC_ALL".into(),
            ));
        }
        if self.has_ipv6 != here.has_ipv6 && !has_property("java.net.preferIPv4Stack=true") {
            let (state, network) = if self.has_ipv6 { ("use", "no IPv6") } else { ("lack", "IPv6") };
            kept.push((format!("its {state} of IPv6"), format!("{network} on the saving machine")));
        }
        if let Some(count) = machine.other_processors(&MachineSize::current()) {
            let threads = format!("thread pools and virtual-thread carriers for {count}");
            kept.push((threads, "-XX:ActiveProcessorCount".into()));
        }
        let given = options.iter().filter_map(|option| option.strip_prefix(b"-D"));
        for property in given.filter(|it| is_the_jdks(it) && !self.properties.iter().any(|own| own == it)) {
            let name = shown(words::split_once(property, b'=').0);
            kept.push((format!("the old {name}"), format!("-D{name}")));
        }
        let (kept, remedies): (Vec<_>, Vec<_>) = kept.into_iter().unzip();
        (!kept.is_empty()).then(|| {
            format!(
                "cannot restore with all of the settings here. Where the program has used them, it keeps {}. \
                 Save it with {}.",
                kept.join("; "),
                remedies.join("; ")
            )
        })
    }
}
