//! Tells people how the keys of one program differ.

use std::collections::{BTreeMap, HashSet};

use crate::store::profile::{KeyPart, Profile};

const PROGRAM: &str = "program";
/// The one thing that selects a zygote and is not a part of the key.
const CGROUP: &str = "cgroup";

fn find<'a>(parts: &'a [KeyPart], name: &str) -> Option<&'a KeyPart> {
    parts.iter().find(|part| part.name == name)
}

fn is_same_program(ours: &[KeyPart], theirs: &[KeyPart]) -> bool {
    find(ours, PROGRAM).is_some_and(|program| !differs(program, theirs))
}

fn differs(part: &KeyPart, theirs: &[KeyPart]) -> bool {
    find(theirs, &part.name).is_none_or(|other| other.digest != part.digest)
}

/// Names the parts that keep this key from using the most similar zygote of its program, if there is one.
pub fn from_nearest(ours: &[KeyPart], zygotes: &[Profile]) -> Option<String> {
    let differing = |zygote: &Profile| -> Vec<&str> {
        ours.iter().filter(|part| differs(part, &zygote.parts)).map(|part| &part.name[..]).collect()
    };
    let siblings = zygotes.iter().filter(|zygote| is_same_program(ours, &zygote.parts));
    let (pid, names) =
        siblings.map(|zygote| (zygote.pid, differing(zygote))).min_by_key(|(_, names)| names.len())?;
    Some(format!(
        "zygote {pid} differs in {}",
        if names.is_empty() { CGROUP.into() } else { names.join(", ") }
    ))
}

/// The parts in which the zygotes of one program are not all alike, and what is particular to this one.
pub fn among(zygote: &Profile, zygotes: &[Profile]) -> BTreeMap<String, String> {
    let is_sibling =
        |other: &&Profile| other.pid != zygote.pid && is_same_program(&zygote.parts, &other.parts);
    let siblings: Vec<_> = zygotes.iter().filter(is_sibling).collect();
    let mut differences = BTreeMap::new();
    for part in zygote.parts.iter().filter(|part| siblings.iter().any(|other| differs(part, &other.parts))) {
        let theirs = siblings.iter().filter_map(|other| find(&other.parts, &part.name));
        let theirs: Vec<HashSet<_>> = theirs.map(|other| entries(other).collect()).collect();
        let particular = entries(part).filter(|entry| !theirs.iter().all(|other| other.contains(entry)));
        differences.insert(part.name.clone(), particular.collect::<Vec<_>>().join(" "));
    }
    let is_twin = |other: &&Profile| {
        other.is_foreground() == zygote.is_foreground()
            && !zygote.parts.iter().any(|part| differs(part, &other.parts))
    };
    if siblings.iter().any(is_twin) {
        differences.insert(CGROUP.into(), String::new());
    }
    differences
}

/// The options, names or files that a part lists.
fn entries(part: &KeyPart) -> impl Iterator<Item = &str> {
    part.shown.split(if part.name == "class path" { ':' } else { ' ' }).filter(|entry| !entry.is_empty())
}
