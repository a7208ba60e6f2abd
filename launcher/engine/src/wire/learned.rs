//! What runs tell their zygote about the code that they used, and what the next template is told of that.

use borsh::{BorshDeserialize, BorshSerialize};
use os::words::Word;

/// What a run has used since its last report. Classes have their internal names.
#[derive(Default, BorshSerialize, BorshDeserialize)]
pub struct Usage {
    pub classes: Vec<Word>,
    /// Each class, and the name and descriptor of a method.
    pub hot_methods: Vec<(Word, Word)>,
    /// Each class that the application's loader was given, with the CRC of its bytes.
    pub definitions: Vec<(Word, u32)>,
    /// Every class so far whose instances an agent could use to change classes.
    pub transformers: Vec<Word>,
    pub has_agent: bool,
    pub has_ended: bool,
}

#[derive(Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct Method {
    /// A binary name.
    pub class: String,
    /// Followed by the descriptor.
    pub name: String,
}

#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub struct Learned {
    /// Binary names, in the order in which they were first reported.
    pub classes: Vec<String>,
    pub methods: Vec<Method>,
    /// The [parts](crate::class_path::left_out) that each worker loads for itself.
    pub left_out: Vec<Word>,
    /// Whether a run has had `--warm`, so that the template may load classes where a run could notice that.
    pub may_take_risks: bool,
}

impl Learned {
    pub fn internal_names(&self) -> Vec<Word> {
        self.classes.iter().map(|name| name.replace('.', "/").into()).collect()
    }
}
