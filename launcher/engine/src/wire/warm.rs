//! What a warm template assumes about a run, and what it is told about each.

use std::path::Path;

use borsh::{BorshDeserialize, BorshSerialize};
use os::terminal::Terminals;
use os::words::{self, Word};

use super::protocol::PerRun;

/// What may differ between the runs of one zygote.
#[derive(Clone, Debug, Default, PartialEq, BorshSerialize, BorshDeserialize)]
pub struct Surroundings {
    pub arguments: Vec<Word>,
    pub environment: Vec<Word>,
    pub directory: Word,
    pub per_run: PerRun,
    pub terminals: Terminals,
    /// The folder of the user's own recipes.
    pub recipes: Option<Word>,
    /// The cache directory.
    pub cache: Option<Word>,
}

impl Surroundings {
    pub fn variable(&self, name: &[u8]) -> Option<&[u8]> {
        self.environment.iter().find_map(|entry| entry.strip_prefix(name)?.strip_prefix(b"="))
    }

    /// Whether samples may be taken from this run, and used for it.
    pub fn allows_learning(&self) -> bool {
        self.variable(b"LAUNCHER_LEARN") != Some(b"0")
    }

    /// Whether the machine is taken to be gone before a rehearsal could pay off.
    pub fn is_short_lived(&self) -> bool {
        !matches!(self.variable(b"CI"), None | Some(b"" | b"0" | b"false"))
    }

    /// The name and the value of each property that is set for this run. The last of a name counts.
    pub fn properties(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.per_run.properties.iter().map(|property| {
            let (name, value) =
                words::split_once(property.option.get(b"-D".len()..).unwrap_or_default(), b'=');
            (name, value.unwrap_or_default())
        })
    }

    pub fn property(&self, wanted: &[u8]) -> Option<Word> {
        match wanted {
            b"java.class.path" => Some(self.per_run.class_path.text()),
            _ => self.properties().filter(|(name, _)| *name == wanted).last().map(|(_, value)| value.into()),
        }
    }
}

/// What the program read once as it was rehearsed, and so may have kept. A run that differs in it is not warm.
#[derive(Clone, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Assumptions {
    pub variables: Vec<Word>,
    pub properties: Vec<Word>,
    pub all_properties: bool,
    /// No stream may be a terminal, as none was in the rehearsal.
    pub no_terminal: bool,
    /// Paths that must not exist in the working directory.
    pub absent_files: Vec<Word>,
    /// Paths that must not exist in the entries that a run adds to the class path.
    pub absent_resources: Vec<Word>,
}

impl Assumptions {
    /// How `run` differs from the run whose surroundings were `rehearsed`, if it does in what matters.
    pub fn first_difference(&self, rehearsed: &Surroundings, run: &Surroundings) -> Option<String> {
        let shown = |name: &Word| String::from_utf8_lossy(name).escape_debug().to_string();
        if let Some(name) = self.variables.iter().find(|name| rehearsed.variable(name) != run.variable(name))
        {
            return Some(format!("the variable {}", shown(name)));
        }
        if let Some(name) = self.properties.iter().find(|name| rehearsed.property(name) != run.property(name))
        {
            return Some(format!("the property {}", shown(name)));
        }
        if self.all_properties && !rehearsed.properties().eq(run.properties()) {
            return Some("its properties".into());
        }
        None
    }

    /// A file that exists for this run and would not be noticed.
    pub fn first_unexpected_file(&self, run: &Surroundings) -> Option<String> {
        let directory = words::path(&run.directory);
        let first_in = |folder: &Path, absent: &[Word]| {
            absent.iter().map(|file| folder.join(words::path(file))).find(|file| file.exists())
        };
        let on_class_path = || {
            let mut entries = run.per_run.class_path.per_run().map(|entry| directory.join(entry));
            entries.find_map(|entry| match entry.is_file() {
                true => Some(entry).filter(|_| !self.absent_resources.is_empty()),
                false => first_in(&entry, &self.absent_resources),
            })
        };
        first_in(directory, &self.absent_files).or_else(on_class_path).map(|file| format!("{file:?}"))
    }
}

/// Checker to supervisor.
#[derive(BorshSerialize, BorshDeserialize)]
pub enum CheckEvent {
    /// Comes with a connection, on which a confined worker is to expect its run.
    NeedsWorker,
    /// With the options that a run must have to be warm, because a sample went wrong without them.
    Passed(Vec<Word>),
    /// The sample with this index does not work even in a new JVM.
    Unusable(u32, String),
    /// A warm run of the sample with this index went wrong.
    Failed(u32, String),
    /// A run has not ended in time, which may be due to a busy machine.
    TimedOut(String),
}

/// A class loader that a warm run has created.
#[derive(Clone, PartialEq, BorshSerialize, BorshDeserialize, serde::Serialize, serde::Deserialize)]
pub struct UsedLoader {
    pub first_jar: String,
    pub has_twin: bool,
    /// The rehearsal had an equal loader and could not keep it, so another rehearsal would not help.
    pub was_dropped: bool,
}
