//! Tells which classes HotSpot has loaded since a template froze, and which methods have become hot.

use std::collections::HashMap;

use anyhow::Result;
use os::words::Word;

use crate::freeze::Frozen;
use crate::hot_methods::{COMPILED, MethodLayout};
use crate::vm_structs::{Symbols, field, read};

/// The newest class of each built-in loader at one moment. A loader lists its classes newest first, so
/// whatever comes before a mark was loaded later.
#[derive(Clone)]
pub struct ClassMarks {
    /// The address of each list's head, and the class that was there.
    lists: Vec<(usize, usize)>,
    next: usize,
    name: usize,
    symbols: Symbols,
    /// `None` if this VM does not describe its methods.
    methods: Option<MethodLayout>,
    /// By its address, the number of calls up to which a hot method is no news.
    known_methods: HashMap<usize, u32>,
}

impl ClassMarks {
    pub fn take(_: &Frozen) -> Result<Self> {
        // Boot, platform and application. They are the oldest, and never unloaded.
        const BUILT_IN_LOADERS: usize = 3;
        let (head, next_loader) =
            (field(&["ClassLoaderDataGraph::_head"])?, field(&["ClassLoaderData::_next"])?);
        let classes = field(&["ClassLoaderData::_klasses"])?;
        let is_hidden =
            field(&["ClassLoaderData::_has_class_mirror_holder", "ClassLoaderData::_is_anonymous"])?;
        // SAFETY: the VM is frozen, so its list of loaders holds still.
        let lists = unsafe {
            let loaders: Vec<usize> =
                chain(read(head), next_loader).filter(|loader| read::<u8>(loader + is_hidden) == 0).collect();
            loaders
                .iter()
                .rev()
                .take(BUILT_IN_LOADERS)
                .map(|loader| (loader + classes, read(loader + classes)))
                .collect()
        };
        Ok(Self {
            lists,
            next: field(&["Klass::_next_link"])?,
            name: field(&["Klass::_name"])?,
            symbols: Symbols::find()?,
            methods: MethodLayout::find().ok(),
            known_methods: HashMap::new(),
        })
    }

    /// Fails with the reason if [`Self::new_hot_methods`] will never find any in this VM.
    pub fn check_methods() -> Result<()> {
        MethodLayout::find().map(drop)
    }

    /// The internal names of the classes that were loaded since the last call, oldest first for each loader.
    pub fn new_classes(&mut self) -> Vec<Word> {
        let mut names = Vec::new();
        for (head, mark) in &mut self.lists {
            // SAFETY: these lists grow only at the head, and their loaders are never unloaded.
            unsafe {
                let new = chain(read(*head), self.next).take_while(|class| class != mark);
                let new: Vec<usize> = new.collect();
                // A class that another thread is loading has no name yet. One that fails to load leaves its list
                // again, and without the mark the next call only repeats some names.
                *mark = new.first().copied().unwrap_or(*mark);
                names.extend(
                    new.iter().rev().map(|class| self.symbols.text(read(class + self.name)).to_vec()),
                );
            }
        }
        names
    }

    /// Visits each hot method with its class and its calls.
    fn visit_hot_methods(&self, mut visit: impl FnMut(&MethodLayout, usize, (usize, u32))) {
        let Some(layout) = &self.methods else { return };
        // SAFETY: as above. If an agent redefines a class meanwhile, the VM keeps its old methods at least until a
        // later collection unloads classes, and the methods of one class are read in microseconds.
        unsafe {
            for class in self.lists.iter().flat_map(|&(head, _)| chain(read(head), self.next)) {
                layout.hot_in(class).for_each(|method| visit(layout, class, method));
            }
        }
    }

    /// From now on, a method that is hot already is news only if it has no compiled code, and is called again.
    pub fn mark_hot_methods(&mut self) {
        let mut known = HashMap::new();
        self.visit_hot_methods(|_, _, (method, calls)| _ = known.insert(method, calls));
        self.known_methods = known;
    }

    /// The methods that have become hot since the last call: each class's internal name, and the method's name with
    /// its descriptor.
    pub fn new_hot_methods(&mut self) -> Vec<(Word, Word)> {
        let (mut known, mut found) = (std::mem::take(&mut self.known_methods), Vec::new());
        self.visit_hot_methods(|layout, class, (method, calls)| {
            if known.get(&method).is_none_or(|&before| calls > before) {
                known.insert(method, COMPILED);
                // SAFETY: both have just been found in a loader's list.
                found.push(unsafe {
                    (self.symbols.text(read(class + self.name)).to_vec(), layout.name(method, &self.symbols))
                });
            }
        });
        self.known_methods = known;
        found
    }
}

/// # Safety
/// `first` is 0 or starts a list that is linked at offset `next` and outlives the iterator.
unsafe fn chain(first: usize, next: usize) -> impl Iterator<Item = usize> {
    let present = |node: usize| (node != 0).then_some(node);
    // SAFETY: the caller's promise.
    std::iter::successors(present(first), move |node| present(unsafe { read(node + next) }))
}
