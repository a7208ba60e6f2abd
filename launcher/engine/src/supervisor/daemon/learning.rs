//! Decides when a daemon has learned enough classes to build a new template.

use std::time::Duration;

use os::poll::{Deadline, after};
use os::words::Word;

use crate::store::classes::LearnedClasses;
use crate::store::runtime_dir::RuntimeDir;

/// Fewer new classes than this do not pay for a new template.
const WORTHWHILE: usize = 20;
const FIRST_DELAY: Duration = Duration::from_millis(50);
const LONGEST_DELAY: Duration = Duration::from_secs(300);

pub struct Learning<'a> {
    directory: &'a RuntimeDir,
    /// `None` once a template has failed with these classes.
    classes: Option<LearnedClasses>,
    pub in_template: usize,
    not_in_template: usize,
    delay: Duration,
    pub rebuild_at: Deadline,
}

impl<'a> Learning<'a> {
    pub fn load(directory: &'a RuntimeDir, name: &str) -> Self {
        let classes = Some(LearnedClasses::read(Some(directory), name));
        Self { directory, classes, in_template: 0, not_in_template: 0, delay: FIRST_DELAY, rebuild_at: None }
    }

    /// `loaded` holds internal names, newest first.
    pub fn note(&mut self, loaded: &[Word]) {
        let Some(classes) = &mut self.classes else { return };
        let names = loaded.iter().rev().filter_map(|name| Some(str::from_utf8(name).ok()?.replace('/', ".")));
        self.not_in_template += classes.add(Some(self.directory), names);
        if self.rebuild_at.is_none() && self.not_in_template >= WORTHWHILE {
            self.rebuild_at = after(self.delay);
            self.delay = (self.delay * 4).min(LONGEST_DELAY);
        }
    }

    /// Drops the list, here and on disk, and learns no more. Returns whether the last template had used it.
    pub fn give_up(&mut self) -> bool {
        self.classes.take().into_iter().for_each(|classes| classes.forget(self.directory));
        self.rebuild_at = None;
        std::mem::take(&mut self.in_template) > 0
    }

    pub fn names(&self) -> Vec<String> {
        self.classes.as_ref().map(LearnedClasses::names).unwrap_or_default()
    }

    /// Takes over the classes of a template that is restored from an image.
    pub fn adopt(&mut self, names: &[String]) {
        self.classes
            .iter_mut()
            .for_each(|classes| _ = classes.add(Some(self.directory), names.iter().cloned()));
        self.in_template = names.len();
    }

    /// The classes for a template that is about to be built.
    pub fn for_template(&mut self) -> Vec<String> {
        let names = self.names();
        (self.in_template, self.not_in_template, self.rebuild_at) = (names.len(), 0, None);
        names
    }
}
