//! Tells which classes HotSpot has loaded since a template froze.

use anyhow::Result;
use os::words::Word;

use crate::freeze::Frozen;
use crate::vm_structs::{field, read};

/// The newest class of each built-in loader at one moment. A loader lists its classes newest first, so
/// whatever comes before a mark was loaded later.
#[derive(Clone)]
pub struct ClassMarks {
    /// The address of each list's head, and the class that was there.
    lists: Vec<(usize, usize)>,
    next: usize,
    name: usize,
    name_length: usize,
    name_bytes: usize,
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
            name_length: field(&["Symbol::_length"])?,
            name_bytes: field(&["Symbol::_body"])?,
        })
    }

    /// The internal names of the classes loaded since.
    pub fn loaded_since(&self) -> Vec<Word> {
        // SAFETY: these lists grow only at the head, with complete classes, and their loaders are
        // never unloaded. A class is named by a `Symbol`: a 16-bit length and that many bytes.
        unsafe {
            let name = |class: usize| {
                let symbol: usize = read(class + self.name);
                let length = read::<u16>(symbol + self.name_length);
                std::slice::from_raw_parts((symbol + self.name_bytes) as *const u8, length.into()).to_vec()
            };
            let new = |&(head, mark): &(usize, usize)| {
                chain(read(head), self.next).take_while(move |&class| class != mark)
            };
            self.lists.iter().flat_map(new).map(name).collect()
        }
    }
}

/// # Safety
/// `first` is 0 or starts a list that is linked at offset `next` and outlives the iterator.
unsafe fn chain(first: usize, next: usize) -> impl Iterator<Item = usize> {
    let present = |node: usize| (node != 0).then_some(node);
    // SAFETY: the caller's promise.
    std::iter::successors(present(first), move |node| present(unsafe { read(node + next) }))
}
