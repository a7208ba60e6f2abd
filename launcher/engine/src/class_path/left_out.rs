//! Names the parts of a program that a template leaves to its workers, because they change from run to run.
//!
//! A part is written as a class's internal name, as `a/b/*` for one package, or as `a/b/` for a package with all
//! that are inside it. The empty text is the whole program.

use os::words::Word;

use super::contents::package_of;

pub const EVERYTHING: &[u8] = b"";

/// A worker loads this many classes in about 10 ms.
const FEW_CLASSES: usize = 32;
/// Leaving one class in this many to the workers costs a run a few percent, while an outdated template costs it all.
const SMALL_SHARE: usize = 25;

pub fn covers(part: &[u8], class: &[u8]) -> bool {
    match part {
        [] | [.., b'/'] => class.starts_with(part),
        [folder @ .., b'*'] => class.strip_prefix(folder).is_some_and(|name| !name.contains(&b'/')),
        _ => class == part,
    }
}

pub fn package(class: &[u8]) -> Word {
    let package = package_of(class);
    if package.is_empty() { b"*".into() } else { [package, b"/*"].concat() }
}

/// How many of so many classes can be left to the workers at no real cost.
pub fn few_of(classes: usize) -> usize {
    FEW_CLASSES.max(classes / SMALL_SHARE)
}

/// The parts that hold a class, widest first. A first word such as `org` is shared by unrelated projects.
pub fn parts_around(class: &[u8]) -> impl Iterator<Item = Word> {
    let ends: Vec<_> = (0..class.len()).filter(|&at| class[at] == b'/').collect();
    let unrelated = usize::from(ends.len() > 1);
    ends.into_iter().skip(unrelated).map(|end| class[..=end].to_vec()).chain([package(class)])
}

pub fn count(part: &[u8], classes: &[&[u8]]) -> usize {
    classes.iter().filter(|class| covers(part, class)).count()
}

/// The widest part around `class` that has only a few of `classes`. An edit of `class` suggests edits in all of it.
pub fn small_part_around(class: &[u8], classes: &[&[u8]]) -> Option<Word> {
    parts_around(class).find(|part| count(part, classes) <= few_of(classes.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_project_is_told_from_the_framework_whose_name_it_shares() {
        let names: Vec<_> = (0..990)
            .map(|n| format!("org/frame/core/C{n}"))
            .chain((0..10).map(|n| format!("org/frame/samples/shop/web/C{n}")))
            .collect();
        let classes: Vec<_> = names.iter().map(String::as_bytes).collect();
        let around = |class: &str| {
            small_part_around(class.as_bytes(), &classes).map(|it| String::from_utf8(it).unwrap())
        };
        assert_eq!(around("org/frame/samples/shop/Main").unwrap(), "org/frame/samples/");
        assert_eq!(around("org/frame/Main").unwrap(), "org/frame/*");
        assert_eq!(around("shop/Main").unwrap(), "shop/");
        assert_eq!(around("Main").unwrap(), "*");
        assert_eq!(around("org/frame/core/Main"), None);
    }

    #[test]
    fn each_kind_of_part_covers_only_its_own_classes() {
        let covered =
            |part: &str| ["A", "a/B", "a/Bc", "a/b/C"].map(|class| covers(part.as_bytes(), class.as_bytes()));
        assert_eq!(covered(""), [true; 4]);
        assert_eq!(covered("*"), [true, false, false, false]);
        assert_eq!(covered("a/"), [false, true, true, true]);
        assert_eq!(covered("a/*"), [false, true, true, false]);
        assert_eq!(covered("a/B"), [false, true, false, false]);
    }
}
