//! The classes that runs have loaded, for the next template to load ahead of them.

use std::collections::HashSet;
use std::time::Duration;

use crate::store::runtime_dir::{CLASSES, RuntimeDir};
use os::poll::{Deadline, after, has_passed};
use os::words::Word;

const MOST_CLASSES: usize = 50_000;
/// Fewer new classes than this do not pay for a new template.
const WORTHWHILE: usize = 20;
const FIRST_DELAY: Duration = Duration::from_millis(50);
const LONGEST_DELAY: Duration = Duration::from_secs(300);

pub struct Learning {
    /// In the order first loaded.
    names: Vec<String>,
    known: HashSet<String>,
    in_template: usize,
    delay: Duration,
    rebuild_at: Deadline,
    /// Set once a template has failed with these classes.
    has_given_up: bool,
}

impl Learning {
    pub fn load(directory: &RuntimeDir, name: &str) -> Self {
        let mut learning = Self {
            names: Vec::new(),
            known: HashSet::new(),
            in_template: 0,
            delay: FIRST_DELAY,
            rebuild_at: None,
            has_given_up: false,
        };
        let saved = std::fs::read_to_string(directory.file(name, CLASSES)).unwrap_or_default();
        saved.lines().for_each(|class| learning.add(class));
        learning
    }

    fn add(&mut self, class: &str) {
        // Arrays and generated classes cannot be loaded by name.
        let is_generated =
            class.contains(['[', '+', '\n', '\0']) || class.contains("$$Lambda") || class.contains(".0x");
        if !is_generated && self.names.len() < MOST_CLASSES && self.known.insert(class.into()) {
            self.names.push(class.into());
        }
    }

    /// `loaded` holds internal names, newest first.
    pub fn note(&mut self, loaded: &[Word], directory: &RuntimeDir, name: &str) {
        if self.has_given_up {
            return;
        }
        let before = self.names.len();
        loaded
            .iter()
            .rev()
            .filter_map(|class| str::from_utf8(class).ok())
            .for_each(|class| self.add(&class.replace('/', ".")));
        if self.names.len() > before {
            let _ = directory.write(name, CLASSES, self.names.join("\n").as_bytes());
        }
        if self.rebuild_at.is_none() && self.names.len() >= self.in_template + WORTHWHILE {
            self.rebuild_at = after(self.delay);
            self.delay = (self.delay * 4).min(LONGEST_DELAY);
        }
    }

    /// Drops the list, here and on disk, and learns no more. Returns whether the last template had used it.
    pub fn give_up(&mut self, directory: &RuntimeDir, name: &str) -> bool {
        directory.remove(name, CLASSES);
        (self.names, self.rebuild_at, self.has_given_up) = (Vec::new(), None, true);
        std::mem::take(&mut self.in_template) > 0
    }

    pub fn deadline(&self) -> Deadline {
        self.rebuild_at
    }

    pub fn is_due(&self) -> bool {
        has_passed(self.rebuild_at)
    }

    /// The classes for a template that is about to be built.
    pub fn for_template(&mut self) -> Vec<String> {
        (self.in_template, self.rebuild_at) = (self.names.len(), None);
        self.names.clone()
    }

    pub fn class_count(&self) -> usize {
        self.in_template
    }
}
