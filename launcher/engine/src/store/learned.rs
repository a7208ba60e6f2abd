//! The classes and methods that workers have needed, which the next template loads and compiles ahead of them.
//!
//! The file has a line for each class. A method's line has its class, a tab and its name. A line that starts with a
//! tab names a part of the program that is left out.

use std::collections::{HashSet, VecDeque};
use std::hash::Hash;

use bstr::ByteSlice;
use os::words::Word;

use super::runtime_dir::{CLASSES, RuntimeDir};
use crate::wire::learned::{Learned, Method};

/// Past this the oldest go, since they may belong to an earlier release of the program.
const MOST_OF_A_KIND: usize = 50_000;

/// In the order in which they were first reported.
struct Recent<T> {
    ordered: VecDeque<T>,
    known: HashSet<T>,
}

impl<T: Clone + Eq + Hash> Recent<T> {
    fn new() -> Self {
        Self { ordered: VecDeque::new(), known: HashSet::new() }
    }

    /// Returns how many of them are new.
    fn add(&mut self, items: impl IntoIterator<Item = T>) -> usize {
        let before = self.ordered.len();
        self.ordered.extend(items.into_iter().filter(|item| self.known.insert(item.clone())));
        let added = self.ordered.len() - before;
        for oldest in self.ordered.drain(..self.ordered.len().saturating_sub(MOST_OF_A_KIND)) {
            self.known.remove(&oldest);
        }
        added
    }

    fn to_vec(&self) -> Vec<T> {
        self.ordered.iter().cloned().collect()
    }
}

/// How many of each kind were new.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Added {
    pub classes: usize,
    pub methods: usize,
    pub left_out: usize,
}

pub struct LearnedList {
    /// It is saved under each of these.
    file_names: Vec<String>,
    classes: Recent<String>,
    methods: Recent<Method>,
    left_out: Recent<Word>,
}

impl LearnedList {
    /// Starts from the first of these files that exists. Without a runtime directory, the list starts empty and lasts
    /// only as long as this process.
    pub fn read(directory: Option<&RuntimeDir>, file_names: &[&str]) -> Self {
        let read = |name: &&str| std::fs::read(directory?.file(name, CLASSES)).ok();
        let (text, mut saved) = (file_names.iter().find_map(read).unwrap_or_default(), Learned::default());
        for line in text.lines() {
            match line.split_once_str("\t").map(|(class, name)| (class.to_str_lossy(), name)) {
                None => saved.classes.push(line.to_str_lossy().into()),
                Some((class, part)) if class.is_empty() => saved.left_out.push(part.into()),
                Some((class, name)) => {
                    saved.methods.push(Method { class: class.into(), name: name.to_str_lossy().into() })
                }
            }
        }
        let file_names = file_names.iter().map(|&name| name.into()).collect();
        let mut list =
            Self { file_names, classes: Recent::new(), methods: Recent::new(), left_out: Recent::new() };
        list.add(None, saved);
        list
    }

    pub fn learned(&self) -> Learned {
        let (classes, methods, left_out) =
            (self.classes.to_vec(), self.methods.to_vec(), self.left_out.to_vec());
        Learned { classes, methods, left_out, may_take_risks: false }
    }

    pub fn left_out(&self) -> Vec<Word> {
        self.left_out.to_vec()
    }

    /// Saves the list if anything is new.
    pub fn add(&mut self, directory: Option<&RuntimeDir>, reported: Learned) -> Added {
        let can_be_compiled =
            |Method { class, name }: &Method| can_be_loaded(class) && !name.contains(char::is_control);
        let added = Added {
            classes: self.classes.add(reported.classes.into_iter().filter(|name| can_be_loaded(name))),
            methods: self.methods.add(reported.methods.into_iter().filter(can_be_compiled)),
            left_out: self.left_out.add(reported.left_out),
        };
        if let Some(directory) = directory.filter(|_| added != Added::default()) {
            let text = self.text();
            if let Err(error) =
                self.file_names.iter().try_for_each(|name| directory.write(name, CLASSES, &text))
            {
                tracing::info!("cannot save the learned classes: {error:#}");
            }
        }
        added
    }

    fn text(&self) -> Vec<u8> {
        let classes = self.classes.ordered.iter().map(|name| Word::from(&name[..]));
        let methods = self.methods.ordered.iter().map(|it| format!("{}\t{}", it.class, it.name).into());
        let left_out = self.left_out.ordered.iter().map(|part| [b"\t", &part[..]].concat());
        classes.chain(methods).chain(left_out).collect::<Vec<_>>().join(&b'\n')
    }

    pub fn forget(self, directory: &RuntimeDir) {
        self.file_names.iter().for_each(|name| directory.remove(name, CLASSES));
    }
}

/// Arrays and generated classes cannot be loaded by name.
fn can_be_loaded(name: &str) -> bool {
    let is_generated = name.contains(['[', '+']) || name.contains("$$Lambda") || name.contains(".0x");
    !(name.is_empty() || is_generated || name.contains(char::is_control))
}

#[cfg(test)]
mod tests {
    use std::os::fd::OwnedFd;

    use super::*;

    fn classes(names: impl IntoIterator<Item = String>) -> Learned {
        Learned { classes: names.into_iter().collect(), ..Learned::default() }
    }

    #[test]
    fn new_names_push_out_the_oldest_and_generated_ones_are_left_out() {
        let mut list = LearnedList::read(None, &["list"]);
        let many = classes((0..MOST_OF_A_KIND).map(|number| format!("a.C{number}")));
        assert_eq!(list.add(None, many).classes, MOST_OF_A_KIND);
        assert_eq!(
            list.add(None, classes(["a.C7", "[La.B;", "a.B$$Lambda$1", "a.B"].map(String::from))).classes,
            1
        );
        let names = list.learned().classes;
        assert_eq!([&names[0], &names[MOST_OF_A_KIND - 1]], ["a.C1", "a.B"]);
        assert_eq!(list.add(None, classes(["a.C0".into()])).classes, 1);
    }

    #[test]
    fn a_list_is_read_back_under_any_of_its_names() {
        let folder = tempfile::tempdir().unwrap();
        let directory = RuntimeDir::from(OwnedFd::from(std::fs::File::open(folder.path()).unwrap()));
        let methods = vec![Method { class: "a.B".into(), name: "a test([I)V".into() }];
        let learned = Learned { methods, left_out: vec!["a/".into(), "".into()], ..classes(["a.B".into()]) };
        LearnedList::read(Some(&directory), &["own", "shared"]).add(Some(&directory), learned.clone());
        let read = LearnedList::read(Some(&directory), &["other", "shared"]).learned();
        assert_eq!(borsh::to_vec(&read).unwrap(), borsh::to_vec(&learned).unwrap());
    }
}
