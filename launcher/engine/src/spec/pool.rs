//! What the user asks of a pool, and the part of it that shapes the template.

use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::time::Duration;

use borsh::{BorshDeserialize, BorshSerialize};
use os::account::Account;
use os::words::{self, Word};

pub struct PoolSpec {
    pub size: u16,
    /// `USER[:GROUP]`.
    pub user: Option<String>,
    pub max_age: Option<Duration>,
    pub ready_timeout: Duration,
    pub checkpoint: bool,
    /// The saved checkpoint to continue from.
    pub saved: Option<PathBuf>,
    /// `-D` options for a program that continues from one.
    pub properties: Vec<Word>,
}

#[derive(Clone, Default)]
pub struct CheckpointPlan {
    /// Whom the workers run as.
    pub account: Option<Account>,
    /// How long the program has to reach its checkpoint.
    pub time: Duration,
    /// The file that the checkpoint is to be written to.
    pub save_to: Option<PathBuf>,
    /// The file that the template is restored from.
    pub saved: Option<PathBuf>,
}

impl CheckpointPlan {
    /// Whether workers tell the next template which classes to load. Another user's may not, since the
    /// template runs as root.
    pub fn learns_classes(&self) -> bool {
        self.account.is_none() && self.saved.is_none()
    }
}

impl BorshSerialize for CheckpointPlan {
    fn serialize<W: Write>(&self, out: &mut W) -> io::Result<()> {
        let files = [&self.save_to, &self.saved].map(|file| file.as_deref().map(words::of));
        (&self.account, self.time.as_secs(), files).serialize(out)
    }
}

impl BorshDeserialize for CheckpointPlan {
    fn deserialize_reader<R: Read>(source: &mut R) -> io::Result<Self> {
        let (account, seconds, files): (_, _, [Option<Word>; 2]) =
            BorshDeserialize::deserialize_reader(source)?;
        let [save_to, saved] = files.map(|file| file.map(|name| words::path(&name).into()));
        Ok(Self { account, time: Duration::from_secs(seconds), save_to, saved })
    }
}
