//! What every worker needs to know about the template that it was forked from.

use anyhow::Result;
use jvm::vm::MainClass;
use os::limits::Limits;
use os::signals::SignalSet;
use os::title::MemoryMap;
use os::words::Word;
use snapshot::arguments::{CommandSlot, InputArguments};
use snapshot::loaded_classes::ClassMarks;

use crate::guest::open_file::OpenFile;
use crate::spec::Plan;
use crate::wire::protocol::Transcript;

pub struct Inheritance<'a, 'local> {
    pub plan: &'a Plan,
    pub program: Program<'local>,
    /// The working directory that the JDK believes the template to have.
    pub directory: Word,
    pub files: Vec<OpenFile>,
    /// Present if workers are to report the classes that they load.
    pub marks: Option<ClassMarks>,
    pub main_thread_mask: SignalSet,
    pub slots: VmSlots,
}

pub struct Program<'local> {
    /// `None` if each worker has to load it.
    pub main: Option<MainClass<'local>>,
    /// What each run prints before `main`.
    pub transcript: Transcript,
}

/// The state of the process and its VM that each worker replaces with its caller's.
pub struct VmSlots {
    pub memory_map: MemoryMap,
    pub command: CommandSlot,
    pub input_arguments: InputArguments,
    pub limits: Limits,
}

impl VmSlots {
    pub fn find() -> Result<Self> {
        Ok(Self {
            memory_map: MemoryMap::read()?,
            command: CommandSlot::find()?,
            input_arguments: InputArguments::find()?,
            limits: Limits::current()?,
        })
    }
}
